"""A project's indicators on several processes: fitted as jobs, and exported side by side."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from multiprocessing import get_context, parent_process
from pathlib import Path
from tempfile import TemporaryDirectory

from surveillance.errors import InputError
from surveillance.project.exporting import Done, Task
from surveillance.project.loading import Member
from surveillance.result import Result
from surveillance.storage import read_result
from workers.executor import ONE_THREAD
from workers.job_folder import JobFolder
from workers.jobs import ERRORS, JobFailed, Jobs, require_workers
from workers.paths import default_data_dir
from workers.pool import default_slots
from workers.store import Store


def fit_members(
    members: Iterable[Member],
    data_dir: Path | None = None,
    broker: str | None = None,
    on_fitted: Callable[[float], None] = lambda share: None,
) -> tuple[Member, ...]:
    """Each starts as soon as it is loaded. As with `run_job`, only a `data_dir` keeps the studies."""
    with ExitStack() as cleanup:
        folder = data_dir or (default_data_dir() if broker else cleanup.enter_context(TemporaryDirectory()))
        jobs = cleanup.enter_context(Jobs(Store(folder), broker, adopt=False))
        require_workers(jobs)
        started: list[tuple[Member, tuple[str, str] | None]] = []
        for member in members:
            job = None
            if member.study:
                study_id = jobs.store.add(member.study, reuse=bool(data_dir))
                if not data_dir:
                    cleanup.callback(jobs.store.delete, study_id)
                try:
                    job = study_id, jobs.submit(study_id, member.method, member.settings)
                    cleanup.callback(jobs.cancel, *job)
                except InputError as error:
                    member = replace(member, error=error)
            started.append((member, job))
        fitted = []
        for member, job in started:
            fitted.append(awaited(jobs, member, *job) if job else member)
            on_fitted(len(fitted) / len(started))
        return tuple(fitted)


def awaited(jobs: Jobs, member: Member, study_id: str, job_id: str) -> Member:
    status = jobs.wait(study_id, job_id)
    if status.state != "done" or not member.study:
        return replace(
            member, error=ERRORS.get(status.stop or "", JobFailed)(status.reason or "It was cancelled.")
        )
    return replace(
        member, result=read_result(JobFolder(jobs.store.root, study_id, job_id).result_path, member.study)
    )


def on_processes(work: Callable[[Task], Done], tasks: Sequence[Task]) -> Iterator[Done]:
    """As `map`. Each public export fits its indicator again, which takes longer than all else."""
    os.environ.update(ONE_THREAD)
    pool = ProcessPoolExecutor(
        min(default_slots(), max(len(tasks), 1)), get_context("spawn"), _end_with_parent
    )
    try:
        yield from pool.map(work, [(_unpacked(task[0]), *task[1:]) for task in tasks])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _unpacked(result: Result) -> Result:
    """A stored result reads its steps from files when asked, which another process could not."""
    return replace(result, steps=tuple(map(replace, result.steps)))


def _end_with_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = parent_process()
        assert parent
        parent.join()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
