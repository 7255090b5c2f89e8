"""The laptop's executor: spawned processes, each watched by a thread that can kill it inside a kernel."""

import json
import os
import queue
import secrets
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from time import monotonic

from workers import executor
from workers.executor import Worker, open_queues, urgency
from workers.job_folder import Claim, JobFolder, sweep
from workers.logs import log

NAME = "this computer"
IDLE_SECONDS = 300  # after which the processes end, and give back their memory
WINDOWS_FLAGS = ("CREATE_NEW_PROCESS_GROUP", "BELOW_NORMAL_PRIORITY_CLASS")


def default_slots() -> int:
    """One for each core that we may use, within what a laptop's memory can hold."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, 8)


class TaskProcess(subprocess.Popen[bytes]):
    """Our end of `workers.tasks`. Unlike multiprocessing, it does not import the main program again."""

    def __init__(self, root: Path) -> None:
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        super().__init__(
            [sys.executable, "-P", "-W", "ignore", "-m", "workers.tasks", str(root)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | executor.ONE_THREAD | {"PYTHONPATH": search_path},
            # Ctrl+C is for the parent, which then ends its processes in good order.
            process_group=None if os.name == "nt" else 0,
            creationflags=sum(getattr(subprocess, flag, 0) for flag in WINDOWS_FLAGS),
        )
        self._answers: queue.SimpleQueue[bool] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def run(self, job: JobFolder, task: str, claim: Claim) -> bool:
        """Wait for the task to end. False if the process ended first."""
        assert self.stdin
        with suppress(OSError, ValueError):  # it has died, which the next answer will say
            self.stdin.write(json.dumps([job.study_id, job.job_id, task, claim]).encode() + b"\n")
            self.stdin.flush()
        wanted = monotonic()
        while True:
            with suppress(queue.Empty):
                return self._answers.get(timeout=executor.BEAT_SECONDS)
            if job.active or job.done:
                wanted = monotonic()
            elif monotonic() - wanted > executor.GRACE_SECONDS:
                self.kill()

    def _listen(self) -> None:
        assert self.stdout
        with suppress(OSError), self:  # closes the pipes and collects the process
            for line in self.stdout:
                level, _, message = line.decode(errors="replace").strip().partition(" ")
                if level == "ended":
                    self._answers.put(True)
                elif level.isdigit():  # anything else is a stray print
                    log.log(int(level), message)
        self._answers.put(False)


class Pool:
    """It works on the jobs that it is given or, with `adopt`, on every unfinished one."""

    def __init__(self, root: Path, slots: int | None = None, *, adopt: bool) -> None:
        self._root, self._slots, self._adopt = root, slots or default_slots(), adopt
        self._jobs: list[JobFolder] = []
        self._running: dict[tuple[JobFolder, str], tuple[str, TaskProcess]] = {}
        self._idle: list[TaskProcess] = []
        self._last_busy = monotonic()
        self._changed, self._closed = threading.Condition(), threading.Event()
        executor.repeat(self._sweep, executor.SWEEP_SECONDS, self._closed)

    def workers(self) -> list[Worker]:
        return [Worker(NAME, self._slots)]

    def submit(self, job: JobFolder, *, fresh: bool) -> None:
        with self._changed:
            if job not in self._jobs:
                self._jobs.append(job)
            self._start_tasks()

    def close(self) -> None:
        """End every process now. Their tasks are released, so they run again without counting as crashes."""
        with self._changed:
            self._closed.set()
            for process in (*self._idle, *(process for _, process in self._running.values())):
                process.kill()
                process.wait()
            self._changed.wait_for(lambda: not self._running, timeout=5)

    def _ready(self) -> Iterator[tuple[int, str, JobFolder, str]]:
        for job in self._jobs:
            with suppress(OSError, ValueError):  # one unreadable job must not hold up the others
                work = job.work()
                for task in work.unclaimed():
                    if (job, task) not in self._running:
                        yield *urgency(task, work.pieces)[::-1], job, task

    def _start_tasks(self) -> None:
        self._jobs = [job for job in self._jobs if job.active and not self._closed.is_set()]
        for _, kind, job, task in sorted(self._ready(), key=itemgetter(0)):
            if kind not in open_queues([busy for busy, _ in self._running.values()], self._slots):
                return
            self._idle = [process for process in self._idle if process.poll() is None]
            while len(self._idle) < max(self._slots - len(self._running), 1):  # each takes seconds to start
                self._idle.insert(0, TaskProcess(self._root))
            process = self._idle.pop()  # the one used last, which has the study open
            self._running[job, task] = kind, process
            threading.Thread(target=self._run, args=(job, task, process), daemon=True).start()

    def _run(self, job: JobFolder, task: str, process: TaskProcess) -> None:
        claim = Claim(NAME, secrets.token_hex(8))
        try:
            if not process.run(job, task, claim):
                (job.release if self._closed.is_set() else job.record_death)(task, claim)
        finally:
            with self._changed:
                del self._running[job, task]
                self._idle.append(process)
                self._last_busy = monotonic()
                self._changed.notify_all()
                self._start_tasks()

    def _sweep(self) -> None:
        with self._changed:
            for job, task in self._running:  # first, or after a laptop's sleep they would seem abandoned
                job.beat(task)
            while self._idle and not self._running and monotonic() - self._last_busy > IDLE_SECONDS:
                self._idle.pop().kill()
        for job, _, _ in sweep(self._root):
            if self._adopt or job in self._jobs:
                self.submit(job, fresh=False)
