"""Analyses as background jobs. No call here runs a fit, and only `wait` and `run_job` wait for one.

jobs = Jobs(Store(folder))                          # or Jobs(store, "redis://...") for Celery workers
job_id = jobs.submit(study_id, "scan", {"replicates": 999})
jobs.status(study_id, job_id).progress
jobs.result(study_id, job_id)                       # once the state is "done"
"""

from __future__ import annotations

import hashlib
import json
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, Self

from surveillance.analysis import RESULT_VERSION, Analysis
from surveillance.errors import InputError
from surveillance.result import Result
from surveillance.storage import read_result
from surveillance.study import Study
from workers.dispatcher import Backend, Dispatcher
from workers.job_folder import JobFolder
from workers.paths import ID_LENGTH, NotFound, default_data_dir, is_id
from workers.pool import Pool
from workers.store import Store

State = Literal["queued", "running", "done", "failed", "cancelled"]

WORKER_PATIENCE_SECONDS = 15
NO_WORKER = (
    "No worker is alive, so analyses cannot run. Start one with `prevalens worker`, "
    "giving it the same broker and the same data folder."
)

log = logging.getLogger("prevalens.jobs")


class JobFailed(RuntimeError):
    """A job crashed or was cancelled. The message is fit to show."""


@dataclass(frozen=True)
class Status:
    study_id: str
    id: str
    method: str
    settings: dict[str, Any]  # all of them, as `--set` names them
    submitted: float  # seconds since 1970
    state: State
    progress: float = 0.0  # from 0 to 1
    seconds_left: float | None = None  # unknown for the first second or so
    reason: str = ""  # why it failed, written for the analyst
    refused: bool = False  # it failed over its input or a full disk, not by crashing

    @property
    def finished(self) -> bool:
        return self.state not in ("queued", "running")


@dataclass(frozen=True)
class Health:
    broker: Literal["none", "up", "down"]
    workers: int
    slots: int  # tasks that can run at once
    problem: str = ""  # a sentence to show when jobs cannot run

    @property
    def ok(self) -> bool:
        return not self.problem


class Jobs:
    """Safe to use from many threads. Close it, or use it in a `with` block.

    broker: a Redis URL. Without one, tasks run on a pool of `concurrency` processes of our own.
    adopt: also carry on with the unfinished jobs that are already in the store.
    """

    def __init__(
        self, store: Store, broker: str | None = None, *, concurrency: int | None = None, adopt: bool = True
    ) -> None:
        self.store = store
        self._backend: Backend
        if broker:
            from workers.celery_app import Broker  # a laptop never pays for importing Celery

            self._backend = Broker(broker, store.root)
        else:
            self._backend = Pool(store.root, concurrency)
        self._dispatcher = Dispatcher(store.root, self._backend, adopt=adopt)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop sending tasks and end our own processes. Unfinished jobs go on at the next start."""
        self._dispatcher.close()

    def submit(
        self, study_id: str, method: str | None = None, settings: Mapping[str, Any] | None = None
    ) -> str:
        """Start an analysis and give its ID. Bad settings raise `InputError` here.

        The same request has the same ID: if it is done or under way nothing happens, and if it failed or
        was cancelled it starts again from the pieces that it has.
        """
        analysis = Analysis.of(self.store.open(study_id), method, settings)
        request = {
            "data": self.store.entry(study_id).digest,
            "method": analysis.method.name,
            "settings": analysis.plain_settings,
            "result_version": RESULT_VERSION,
        }
        digest = hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()
        job = self._folder(study_id, digest[:ID_LENGTH])
        if not job.path.exists():
            try:
                job.create(request)
            except FileNotFoundError:
                raise NotFound("study") from None
            log.info("Job %s submitted: %s", job, analysis.method.name)
        job.resume()
        self._dispatcher.add(job)
        return job.job_id

    def retry(self, study_id: str, job_id: str) -> str:
        """Start a failed or cancelled job again. Its ID changes only if a new release computes anew."""
        request = self._folder(study_id, job_id).request()
        return self.submit(study_id, request["method"], request["settings"])

    def cancel(self, study_id: str, job_id: str) -> None:
        """Stop a queued or running job; any other is left as it is."""
        if not self.status(study_id, job_id).finished:
            self._folder(study_id, job_id).stop("cancelled")

    def status(self, study_id: str, job_id: str) -> Status:
        job = self._folder(study_id, job_id)
        request = job.request()
        known = (study_id, job_id, request["method"], request["settings"], request["submitted"])
        # In this order, because finishing removes the first two.
        work, stopped, done = job.work(), job.stopped(), job.done
        if done:
            return Status(*known, "done", 1.0)
        if stopped:
            why, reason = stopped
            state: State = "cancelled" if why == "cancelled" else "failed"
            return Status(*known, state, work.progress, reason=reason, refused=why == "refused")
        if not work.claims and (work.pieces is None or not self.health().ok):
            return Status(*known, "queued", work.progress)
        return Status(*known, "running", work.progress, self._dispatcher.seconds_left(job))

    def list(self, study_id: str) -> list[Status]:
        """A study's jobs, newest first."""
        try:
            folders = tuple((self.store.folder(study_id) / "jobs").iterdir())
        except FileNotFoundError:
            self.store.entry(study_id)  # raises if it is the study that is missing
            folders = ()
        statuses = []
        for folder in folders:
            if is_id(folder.name):
                with suppress(ValueError):  # one damaged job must not hide the others
                    statuses.append(self.status(study_id, folder.name))
        return sorted(statuses, key=lambda status: -status.submitted)

    def result(self, study_id: str, job_id: str) -> Result:
        """A done job's result; any other raises `NotFound`. It is cached, so call this freely."""
        return self.store.open_result(study_id, job_id)

    def wait(
        self,
        study_id: str,
        job_id: str,
        timeout: float = float("inf"),
        on_progress: Callable[[Status], None] | None = None,
    ) -> Status:
        """Block until the job is done, failed or cancelled, or raise TimeoutError."""
        deadline = time.monotonic() + timeout
        while True:
            status = self.status(study_id, job_id)
            if on_progress:
                on_progress(status)
            if status.finished:
                return status
            if time.monotonic() > deadline:
                raise TimeoutError(f"The job is still {status.state} after {timeout:g} s.")
            time.sleep(0.05)

    def health(self) -> Health:
        """Whether jobs can run, as of the last second or so. It names no host, study or user."""
        try:
            workers = self._dispatcher.workers()
        except ConnectionError as error:
            return Health("down", 0, 0, str(error))
        broker: Literal["none", "up"] = "none" if isinstance(self._backend, Pool) else "up"
        return Health(broker, len(workers), sum(workers.values()), "" if workers else NO_WORKER)

    def _folder(self, study_id: str, job_id: str) -> JobFolder:
        return JobFolder(self.store.root, study_id, job_id)


def run_job(
    study: Study,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    data_dir: Path | str | None = None,
    broker: str | None = None,
    on_progress: Callable[[Status], None] | None = None,
) -> Result:
    """Fit on the pool or on Celery workers, and wait. Raises `InputError` or `JobFailed`.

    With `data_dir` the study and its result stay there, and an interrupted run resumes when repeated.
    Without, no copy is left; workers are then reached through the default data folder.
    """
    Analysis.of(study, method, settings)  # refuse bad settings before anything is stored
    with ExitStack() as cleanup:
        folder = data_dir or (default_data_dir() if broker else cleanup.enter_context(TemporaryDirectory()))
        jobs = cleanup.enter_context(Jobs(Store(folder), broker, adopt=False))
        _require_workers(jobs)
        study_id = jobs.store.add(study, reuse=bool(data_dir))
        if not data_dir:
            cleanup.callback(jobs.store.delete, study_id)
        job_id = jobs.submit(study_id, method, settings)
        try:
            status = jobs.wait(study_id, job_id, on_progress=on_progress)
        except BaseException:
            jobs.cancel(study_id, job_id)
            raise
        if status.state != "done":
            raise (InputError if status.refused else JobFailed)(status.reason or "The job was cancelled.")
        return read_result(JobFolder(jobs.store.root, study_id, job_id).result_path, study)


def _require_workers(jobs: Jobs) -> None:
    """Workers that were started together with this run get a moment to appear."""
    deadline = time.monotonic() + WORKER_PATIENCE_SECONDS
    while not (health := jobs.health()).ok:
        if health.broker == "down" or time.monotonic() > deadline:
            raise InputError(health.problem)
        time.sleep(0.2)
