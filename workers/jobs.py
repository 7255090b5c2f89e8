"""Analyses as background jobs. No call here runs a fit, and only `wait` and `run_job` wait for one.

jobs = Jobs(Store(folder))                          # or Jobs(store, "redis://...") for Celery workers
job_id = jobs.submit(study_id, "scan", {"replicates": 999})
jobs.status(study_id, job_id).progress
jobs.result(study_id, job_id)                       # once the state is "done"
"""

from __future__ import annotations

import hashlib
import json
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, Self

from surveillance.analysis import RESULT_VERSION, Analysis
from surveillance.errors import DamagedFileError, DiskFullError, InputError
from surveillance.result import Result
from surveillance.storage import read_result
from surveillance.study import Study
from workers.executor import Executor, Worker
from workers.job_folder import JobFolder, Stop
from workers.logs import log
from workers.paths import ID_LENGTH, NotFound, default_data_dir, is_id
from workers.pool import Pool
from workers.store import Store

State = Literal["queued", "running", "done", "failed", "cancelled"]

WORKER_PATIENCE_SECONDS = 15
NO_WORKER = (
    "No worker is alive, so analyses cannot run. Start one with `prevalens worker`, "
    "giving it the same broker and the same data folder."
)
OUTDATED = "This analysis was started by a release of Prevalens that computed it differently. Retry it."
ERRORS = {"refused": InputError, "full": DiskFullError, "damaged": DamagedFileError}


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
    stop: Stop | None = None  # the kind of that reason

    @property
    def refused(self) -> bool:
        """It failed over its input or a full disk, which the analyst can mend."""
        return self.stop in ("refused", "full")

    @property
    def finished(self) -> bool:
        return self.state not in ("queued", "running")


@dataclass(frozen=True)
class Health:
    broker: Literal["none", "up", "down"]
    workers: int
    slots: int  # tasks that can run at once
    problem: str = ""  # a sentence to show when jobs cannot run
    broken: tuple[Worker, ...] = ()  # alive but taking no tasks, and not counted above

    @property
    def ok(self) -> bool:
        return not self.problem


class Jobs:
    """Safe to use from many threads. Close it, or use it in a `with` block.

    broker: a Redis URL. Without one, tasks run on a pool of `concurrency` processes of our own.
    adopt: the pool also carries on with the store's unfinished jobs, as Celery's workers always do.
    """

    def __init__(
        self, store: Store, broker: str | None = None, *, concurrency: int | None = None, adopt: bool = True
    ) -> None:
        self.store = store
        self._paces: dict[JobFolder, deque[tuple[float, float]]] = {}  # recent times, with the progress then
        self._executor: Executor
        if broker:
            from workers.broker import Broker, identity  # a laptop never pays for importing Celery

            self._executor = Broker(broker, store.root, identity(store.root)).watch()
        else:
            self._executor = Pool(store.root, concurrency, adopt=adopt)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """End our own processes. Unfinished jobs go on at the next start, or on Celery's workers."""
        self._executor.close()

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
        if new := not job.path.exists():
            self.store.require_room(self.store.entry(study_id).owner)
            try:
                job.create(request)
            except FileNotFoundError:
                raise NotFound("study") from None
            log.info("Job %s submitted: %s", job, analysis.method.name)
        self._executor.submit(job, fresh=job.resume() or new)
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
        pace = self._paces.pop(job, deque(maxlen=120))
        if done:
            return Status(*known, "done", 1.0)
        if stopped or request["result_version"] != RESULT_VERSION:
            why, reason = stopped or ("refused", OUTDATED)
            return Status(
                *known, "cancelled" if why == "cancelled" else "failed", work.progress, None, reason, why
            )
        if not work.claims and (work.pieces is None or not self.health().ok):
            return Status(*known, "queued", work.progress)
        left = seconds_left(pace, time.monotonic(), work.progress)
        self._paces[job] = pace
        return Status(*known, "running", work.progress, left)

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
        """Whether jobs can run, as of the last few seconds. It names no study or user."""
        try:
            workers = self._executor.workers()
        except ConnectionError as error:
            return Health("down", 0, 0, str(error))
        slots = [worker.slots for worker in workers if not worker.problem]
        broken = tuple(sorted(worker for worker in workers if worker.problem))
        problem = "" if slots else "No worker is fit to run analyses." if broken else NO_WORKER
        return Health(
            "none" if isinstance(self._executor, Pool) else "up", len(slots), sum(slots), problem, broken
        )

    def _folder(self, study_id: str, job_id: str) -> JobFolder:
        return JobFolder(self.store.root, study_id, job_id)


def seconds_left(pace: deque[tuple[float, float]], now: float, progress: float) -> float | None:
    """From the recent pace, so that it follows workers coming and going. This look is added to `pace`."""
    if progress > 0 and (not pace or now - pace[-1][0] >= 0.5):
        pace.append((now, progress))
    start, first = pace[0] if pace else (now, progress)
    return (
        (1 - progress) * (now - start) / (progress - first) if progress > first and now - start >= 1 else None
    )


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
        require_workers(jobs)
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
            raise ERRORS.get(status.stop or "", JobFailed)(status.reason or "The job was cancelled.")
        return read_result(JobFolder(jobs.store.root, study_id, job_id).result_path, study)


def require_workers(jobs: Jobs) -> None:
    """Workers that were started together with this run get a moment to appear."""
    deadline = time.monotonic() + WORKER_PATIENCE_SECONDS
    while not (health := jobs.health()).ok:
        if health.broker == "down" or time.monotonic() > deadline:
            raise InputError(" ".join([health.problem, *(f"{w.name} {w.problem}" for w in health.broken)]))
        time.sleep(0.2)
