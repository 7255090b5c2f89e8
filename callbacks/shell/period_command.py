"""`prevalens add-period`: the next version of a saved study or a bundle, and what changed in it."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from callbacks.shell.command_line import fail, progress_line, writing_to
from surveillance.intake.periods.adding import add_period
from surveillance.project.series import reading_of
from surveillance.publish import ExportOptions, read_bundle
from surveillance.publish.tables.spreadsheets import as_csv
from surveillance.result import Result
from workers import versions
from workers.jobs import Jobs, require_workers
from workers.paths import default_data_dir
from workers.store import Store


def run_add_period(
    arguments: argparse.Namespace,
    choices: dict[str, Any],
    asked: ExportOptions,
    export: Callable[[Result], None],
) -> None:
    """The version is kept only once its outputs and signals are written."""
    reading = reading_of(choices | {"data": arguments.data})
    with (
        writing_to(arguments.out),
        _saved_study(arguments) as (jobs, old_id),
        versions.adding(jobs, old_id, reading, lambda old: add_period(old, arguments.data, **choices)) as new,
    ):
        _wait(jobs, new.follows["study"], new.follows["before"])
        _wait(jobs, new.id, new.follows["after"])
        signals = versions.signals_of(jobs, new.id)
        if asked.audience == "public":
            jobs.store.keep_pools(new.id, asked.threshold)
        export(jobs.result(new.id, new.follows["after"]))
        if arguments.signals:
            arguments.signals.write_bytes(as_csv(signals.table))
        print("For internal use:", *signals.sentences(), sep="\n", flush=True)


@contextmanager
def _saved_study(arguments: argparse.Namespace) -> Iterator[tuple[Jobs, str]]:
    """The study with that ID or title; or a bundle's, analysed in a passing folder."""
    if Path(arguments.study).is_file():
        bundle = read_bundle(arguments.study)
        with TemporaryDirectory() as folder, Jobs(Store(folder)) as jobs:
            study_id = jobs.store.add(bundle.study)
            _wait(jobs, study_id, jobs.submit(study_id, bundle.method, bundle.settings))
            yield jobs, study_id
        return
    store = Store(arguments.data_dir or default_data_dir())
    study_id = versions.named(store, arguments.study).id
    with Jobs(store, arguments.broker, adopt=False) as jobs:
        require_workers(jobs)
        yield jobs, study_id


def _wait(jobs: Jobs, study_id: str, job_id: str) -> None:
    with progress_line() as show:
        status = jobs.wait(study_id, job_id, on_progress=lambda status: show(status.progress))
    if status.state != "done":
        sys.exit(fail(status.reason or "The job was cancelled.", 1))
