"""Runs tasks in spawned processes. A laptop has one pool, and so has each Celery worker.

A thread watches over each task. It keeps the claim alive and can kill the process, neither of which the
process could do for itself from inside a compiled kernel.
"""

import json
import logging
import os
import queue
import secrets
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

from surveillance.errors import InputError
from workers.job_folder import Claim, JobFolder

HOST = socket.gethostname()[:64]
SPARE = 2  # processes beyond the slots, so that a quick job can start while long ones fill them
BEAT_SECONDS = 0.2
GRACE_SECONDS = 0.5  # for a cancelled task to stop by itself, which saves starting a new process
DIED = "its process was ended, which most often means that the machine ran out of memory"
# Threads would fight the other processes for cores, and make sums depend on the machine.
ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
WINDOWS_FLAGS = ("CREATE_NEW_PROCESS_GROUP", "BELOW_NORMAL_PRIORITY_CLASS")

log = logging.getLogger("prevalens.jobs")


def default_slots() -> int:
    """One for each core that we may use, within what a laptop's memory can hold."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, 8)


class TaskProcess:
    """Our end of `workers.tasks`. Unlike multiprocessing, it does not import the main program again."""

    def __init__(self, root: Path) -> None:
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", "-m", "workers.tasks", str(root)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(ONE_THREAD, "1") | {"PYTHONPATH": search_path},
            # Ctrl+C is for the parent, which then ends its processes in good order.
            process_group=None if os.name == "nt" else 0,
            creationflags=sum(getattr(subprocess, flag, 0) for flag in WINDOWS_FLAGS),
        )
        self._answers: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def begin(self, job: JobFolder, task: str) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # it has died, which the next answer will say
            self._process.stdin.write(json.dumps([job.study_id, job.job_id, task]).encode() + b"\n")
            self._process.stdin.flush()

    def answer(self, timeout: float) -> list[Any]:
        try:
            return self._answers.get(timeout=timeout)
        except queue.Empty:
            return ["silent", ""]

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout
        with suppress(OSError), self._process:  # closes the pipes and collects the process
            for line in self._process.stdout:
                with suppress(ValueError):  # not ours: something printed while Python was starting
                    self._answers.put(json.loads(line))
        self._answers.put(["crashed", DIED])


class Pool:
    """`slots` tasks at a time, and `SPARE` more when the dispatcher asks. Processes start on first need."""

    def __init__(self, root: Path, slots: int | None = None) -> None:
        self.root, self.slots = root, slots or default_slots()
        self.name = f"{HOST}-{secrets.token_hex(4)}"
        self._idle: list[TaskProcess] = []
        self._busy: set[TaskProcess] = set()
        self._running = 0
        self._closed = False
        self._changed = threading.Condition()

    def workers(self) -> dict[str, int]:
        return {self.name: self.slots}

    def send(self, worker: str, job: JobFolder, task: str) -> None:
        threading.Thread(target=self.run, args=(job, task), daemon=True).start()

    def run(self, job: JobFolder, task: str) -> None:
        """Run a task to its end, unless it is finished, claimed or no longer wanted."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._running < self.slots + SPARE)
            if self._closed:
                return
            self._running += 1
        try:
            if claim := job.claim(task, self.name):
                self._attempt(job, task, claim)
        except InputError as error:
            job.stop("refused", str(error))
        except OSError as error:
            job.stop("crashed", f"A worker could not use the data folder: {error.strerror}.")
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    def warm(self, processes: int) -> None:
        """Have this many processes, since each takes seconds to start."""
        with self._changed:
            self._idle = [process for process in self._idle if process.alive]
            while not self._closed and len(self._idle) + len(self._busy) < processes:
                self._idle.insert(0, TaskProcess(self.root))

    def close(self) -> None:
        """End every process now. Their tasks are released, so they run again without counting as crashes."""
        with self._changed:
            self._closed = True
            for process in (*self._idle, *self._busy):
                process.kill()
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._running == 0, timeout=5)

    def _attempt(self, job: JobFolder, task: str, claim: Claim) -> None:
        started = monotonic()
        try:
            kind, detail = self._in_process(job, task, claim)
            if kind == "refused":
                job.stop("refused", detail)
            elif kind == "crashed" and job.active and not self._closed:
                job.record_crash(task, claim, detail)
            log.debug("Job %s, task %s: %s after %.2f s", job, task, kind, monotonic() - started)
        except OSError as error:
            job.record_crash(task, claim, f"the worker could not run it ({error.strerror})")
        finally:
            job.release(task, claim)
            job.tidy()

    def _in_process(self, job: JobFolder, task: str, claim: Claim) -> tuple[str, str]:
        with self._changed:
            if self._closed:
                return "ended", ""
            self.warm(max(self.slots, len(self._busy) + 1))
            process = self._idle.pop()  # the one used last, which has the study open
            self._busy.add(process)
        try:
            process.begin(job, task)
            return _watch(process, job, task, claim)
        except BaseException:
            process.kill()
            raise
        finally:
            with self._changed:
                self._busy.remove(process)
                self._idle.append(process)
                self.warm(len(self._idle) + len(self._busy))  # replaces the dead


def _watch(process: TaskProcess, job: JobFolder, task: str, claim: Claim) -> tuple[str, str]:
    wanted = monotonic()
    while True:
        kind, detail = process.answer(BEAT_SECONDS)
        if kind not in ("progress", "silent"):
            return kind, detail
        claim = replace(claim, beat=claim.beat + 1, fraction=detail if kind == "progress" else claim.fraction)
        if job.renew(task, claim) and (job.active or job.done):
            wanted = monotonic()
        elif monotonic() - wanted > GRACE_SECONDS:
            process.kill()
            return "ended", ""
