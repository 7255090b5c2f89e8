"""The one loop that compares the job folders with the workers, and sends whatever is missing.

It is the answer to every fault. A dead worker's claim goes stale, a lost message is never claimed, and a
restart finds the folders as they were: each time the task is simply missing, and is sent again. It sends
no more than the workers can start at once, so no queue forms for a quick job to wait in.
"""

import logging
import threading
from collections import Counter, deque
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Protocol

from workers.job_folder import Claim, JobFolder, Work, unfinished_jobs
from workers.logs import describe
from workers.pool import SPARE

BUSY_SECONDS, IDLE_SECONDS = 0.025, 0.5  # between rounds
ROLL_CALL_SECONDS = 0.5  # between looks at which workers are alive
SEARCH_SECONDS = 2  # between searches for jobs that another process started
UNCLAIMED_SECONDS = 3  # before a message counts as lost
STALE_SECONDS = 10  # before a silent claim counts as abandoned
QUICK_SECONDS = 20  # of work, up to which a job may use a spare process
VANISHED = "its worker stopped answering, perhaps because its machine ran out of memory or was restarted"

log = logging.getLogger("prevalens.jobs")


class Backend(Protocol):
    def workers(self) -> dict[str, int]:
        """The slots of each live worker, by name. This and `send` may raise ConnectionError."""

    def send(self, worker: str, job: JobFolder, task: str) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Sent:
    worker: str
    time: float
    crashes: int  # of the task, when it was sent


@dataclass
class Watch:
    """What the loop remembers of a job. Losing it costs nothing but a little time."""

    sent: dict[str, Sent] = field(default_factory=dict)
    claims: dict[str, tuple[Claim, float]] = field(default_factory=dict)  # and since when unchanged
    ready: deque[str] = field(default_factory=deque)
    history: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=120))  # time, progress
    crashes: Counter[str] = field(default_factory=Counter)
    spent: float = 0.0  # seconds of work

    def update(self, work: Work, now: float, elapsed: float) -> None:
        unclaimed, self.crashes = dict.fromkeys(work.unclaimed()), Counter(work.crashes)
        self.sent = {
            task: sent
            for task, sent in self.sent.items()
            if task in unclaimed
            and now - sent.time < UNCLAIMED_SECONDS
            and self.crashes[task] == sent.crashes
        }
        self.claims = {
            task: self.claims[task] if self.claims.get(task, (None,))[0] == claim else (claim, now)
            for task, claim in work.claims.items()
        }
        self.ready = deque(task for task in unclaimed if task not in self.sent)
        self.spent += elapsed * len(work.claims)
        if work.progress > 0 and (not self.history or now - self.history[-1][0] >= 0.5):
            self.history.append((now, work.progress))

    def busy_workers(self) -> list[str]:
        """A name for each task that is running or on its way."""
        return [claim.worker for claim, _ in self.claims.values()] + [s.worker for s in self.sent.values()]

    def seconds_left(self) -> float | None:
        """From the pace of the last minute, so that it follows workers coming and going."""
        history = self.history.copy()
        if not history:
            return None
        (start, first), (end, last) = history[0], history[-1]
        return (1 - last) * (end - start) / (last - first) if last > first and end - start >= 1 else None


class Dispatcher:
    """It works on the jobs that it is given or, with `adopt`, on every unfinished one."""

    def __init__(self, root: Path, backend: Backend, *, adopt: bool) -> None:
        self._root, self._backend, self._adopt = root, backend, adopt
        self._given: set[JobFolder] = set()
        self._watches: dict[JobFolder, Watch] = {}
        self._now = 0.0
        self._wake = threading.Event()
        self._closed = False
        self._search_due = self._roll_call_due = 0.0
        self._roll: dict[str, int] | ConnectionError = {}
        self._roll_called = threading.Event()
        self._thread = threading.Thread(target=self._loop, name="dispatcher", daemon=True)
        self._thread.start()

    def workers(self) -> dict[str, int]:
        """The backend's latest answer, or error. Callers thus never wait on a broker that hangs."""
        self._roll_called.wait(10)
        roll = self._roll
        if isinstance(roll, ConnectionError):
            raise ConnectionError(*roll.args)
        return roll

    def add(self, job: JobFolder) -> None:
        if not self._adopt:
            self._given.add(job)
        self._watches.setdefault(job, Watch())
        self._wake.set()

    def seconds_left(self, job: JobFolder) -> float | None:
        watch = self._watches.get(job)
        return watch.seconds_left() if watch else None

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self._thread.join()
        self._backend.close()

    def _loop(self) -> None:
        last = monotonic()
        while not self._closed:
            self._wake.clear()
            # Our own clock, which skips a laptop's sleep. Other hosts' clocks are never compared with it.
            elapsed, last = min(monotonic() - last, 1.0), monotonic()
            self._now += elapsed
            try:
                self._call_roll()
                self._look(elapsed)
                self._send()
            except ConnectionError:
                self._wake.wait(IDLE_SECONDS)  # `Jobs.health` reports it
            except Exception as error:
                log.error("The dispatcher met %s, and will try again", describe(error))
                self._wake.wait(SEARCH_SECONDS)
            self._wake.wait(BUSY_SECONDS if self._watches else IDLE_SECONDS)

    def _call_roll(self) -> None:
        if self._now < self._roll_call_due:
            return
        self._roll_call_due, before = self._now + ROLL_CALL_SECONDS, repr(self._roll)
        try:
            self._roll = self._backend.workers()
        except ConnectionError as error:
            self._roll = error
        if self._roll_called.is_set() and repr(self._roll) != before:
            if isinstance(self._roll, ConnectionError):
                log.warning("%s", self._roll)
            else:
                log.log(logging.INFO if self._roll else logging.WARNING, "Workers alive: %d", len(self._roll))
        self._roll_called.set()

    def _look(self, elapsed: float) -> None:
        if self._now >= self._search_due:
            self._search_due = self._now + SEARCH_SECONDS
            for job in unfinished_jobs(self._root):
                self._watches.setdefault(job, Watch())
        for job, watch in self._watches.copy().items():
            try:
                self._look_at(job, watch, elapsed)
            except (OSError, ValueError) as error:  # one unreadable job must not hold up the others
                del self._watches[job]
                log.error("Job %s cannot be read: %s", job, describe(error))

    def _look_at(self, job: JobFolder, watch: Watch, elapsed: float) -> None:
        if not job.active:
            job.tidy()
            del self._watches[job]
            return
        watch.update(job.work(), self._now, elapsed)
        for task, (claim, since) in watch.claims.items():
            if self._now - since > STALE_SECONDS:
                job.record_crash(task, claim, VANISHED)

    def _send(self) -> None:
        watches = self._watches.copy()
        ours = {job: watch for job, watch in watches.items() if self._adopt or job in self._given}
        if not any(watch.ready for watch in ours.values()):
            return
        free = Counter(self.workers())
        for watch in watches.values():
            free.subtract(worker for worker in watch.busy_workers() if worker in free)
        while free and (job := next_job(ours, max(free.values()))):
            worker, watch = free.most_common(1)[0][0], ours[job]
            task = watch.ready.popleft()
            watch.sent[task] = Sent(worker, self._now, watch.crashes[task])
            self._backend.send(worker, job, task)
            free[worker] -= 1


def next_job(watches: dict[JobFolder, Watch], free_slots: int) -> JobFolder | None:
    """Slots are shared equally, the youngest job first. A young job with none may take a spare process."""

    def may_start(watch: Watch) -> bool:
        quick = not watch.busy_workers() and watch.spent < QUICK_SECONDS
        return bool(watch.ready) and free_slots + (SPARE if quick else 0) > 0

    waiting = [job for job, watch in watches.items() if may_start(watch)]
    return min(waiting, key=lambda job: (len(watches[job].busy_workers()), watches[job].spent), default=None)
