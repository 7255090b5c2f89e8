"""Project files on a timetable, under Celery beat. docs/unattended.md shows a module that uses it.

It is an application apart from the workers': a run waits for their jobs, so it must not take their place.
A message holds only an entry's name, so whoever can write to Redis cannot choose what is read or written.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from celery import Celery

from workers.broker import celery_settings

app = Celery("prevalens-schedule", fixups=[])
app.add_defaults(lambda: _settings(os.environ.get("PREVALENS_BROKER", "")))
_entries: dict[str, tuple[Sequence[str], Callable[[int], object] | None]] = {}


def run_at(
    name: str, when: Any, arguments: Sequence[str], then: Callable[[int], object] | None = None
) -> None:
    """Call `prevalens run` with these arguments, and `then` with its status. when: a crontab, or seconds."""
    _entries[name] = arguments, then
    app.add_periodic_task(when, run.s(name), name=name)


@app.task(name="prevalens.scheduled", shared=False)
def run(name: str) -> int:
    arguments, then = _entries[name]
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    status = subprocess.call(
        [sys.executable, "-P", "-m", "cli", "run", *arguments], env=os.environ | {"PYTHONPATH": search_path}
    )
    if then:
        then(status)
    return status


def _settings(url: str) -> dict[str, Any]:
    if not url:
        raise SystemExit("Set PREVALENS_BROKER to the team's Redis, as for the workers.")
    return celery_settings(url) | {
        "broker_connection_max_retries": None,
        "task_default_queue": "schedule",
        "worker_enable_remote_control": False,  # or it would answer the roll call of the workers
        "worker_pool": "solo",
    }
