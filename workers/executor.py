"""What the laptop's pool and Celery have in common: their interface, and which task goes first."""

import threading
from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

from workers.job_folder import JobFolder
from workers.logs import describe, log

# The most urgent first: what is not a piece, the pieces of short jobs, and those of long ones.
QUEUES = FITS, SHORT, LONG = "fits", "short", "long"
MOST_SHORT_PIECES = 8
SWEEP_SECONDS = 2
BEAT_SECONDS = 0.2
GRACE_SECONDS = 0.5  # for a cancelled task to stop by itself, which saves starting a new process
# Threads would fight the other processes for cores, and make sums depend on the machine.
ONE_THREAD = {
    f"{library}_THREADS": "1" for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}


class Worker(NamedTuple):
    name: str
    slots: int
    problem: str = ""  # why it takes no tasks, to follow its name in a sentence


class Executor(Protocol):
    def submit(self, job: JobFolder, *, fresh: bool) -> None:
        """See an active job through. Unless `fresh`, it was submitted before, perhaps by another process."""

    def workers(self) -> list[Worker]:
        """Those that are alive, or ConnectionError."""

    def close(self) -> None: ...


def urgency(task: str, pieces: int | None) -> tuple[str, int]:
    """A queue, and a priority from 0 to 9. A long job's falls as it goes on, so a newer one catches up."""
    if not (task.isdigit() and pieces):
        return FITS, 0
    return (SHORT, 1) if pieces <= MOST_SHORT_PIECES else (LONG, min(2 + (int(task) // 8).bit_length(), 9))


def open_queues(running: Collection[str], slots: int) -> tuple[str, ...]:
    """One spare process beyond the slots takes fits, and whatever is more urgent than a running task."""
    if len(running) != slots:
        return QUEUES if len(running) < slots else ()
    return QUEUES[: max(1, *map(QUEUES.index, running))]


def repeat(action: Callable[[], object], seconds: float, until: threading.Event) -> None:
    """Act now and then, in a thread that outlasts errors."""

    def loop() -> None:
        while not until.is_set():
            try:
                action()
            except ConnectionError:
                pass  # `Jobs.health` reports it
            except Exception as error:
                log.error("A routine check met %s, and will be made again", describe(error))
            until.wait(seconds)

    threading.Thread(target=loop, daemon=True).start()
