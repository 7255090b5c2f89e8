"""One job on disk. These files are the only truth about it; messages and memory may be lost at any time.

request.json        the method and its settings
active              renamed to say why the job stopped, which works even on a full disk
work/plan.json      how many pieces there are
work/<n>.npz        a finished piece
work/<task>.claim   who is running a task now; renamed to `<task>.<token>.crash` if the attempt dies
result/             the finished result, after which `work` and `active` are removed

A job's tasks are `plan`, then its pieces by number, then `combine`.
"""

from __future__ import annotations

import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from glob import glob
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from surveillance.errors import InputError
from surveillance.files import (
    DISK_FULL,
    drafting,
    move,
    move_unless_beaten,
    open_private,
    read_json,
    read_versioned,
    remove,
    reporting_damage,
    reporting_full_disk,
    write_json,
)
from workers.logs import describe, log
from workers.paths import NotFound, job_path

REQUEST_FORMAT = 1
PLAN, COMBINE = "plan", "combine"
ATTEMPTS = 3
PIECES_SHARE = 0.95  # of the progress bar; combining takes the rest
STALE_SECONDS = 10  # before a silent claim counts as abandoned
DIED = "its process was ended, which most often means that the machine ran out of memory"
VANISHED = "its worker stopped answering, perhaps because its machine ran out of memory or was restarted"

# refused: the analyst can fix the input. full: the disk. damaged: a stored file. crashed: anything else.
Stop = Literal["cancelled", "refused", "full", "damaged", "crashed"]
STOPS: tuple[Stop, ...] = get_args(Stop)


class Claim(NamedTuple):
    """Its holder's worker keeps touching the file, so an old one has been abandoned."""

    worker: str = ""
    token: str = ""
    fraction: float = 0.0

    def encode(self) -> bytes:
        return json.dumps(self._asdict()).encode().ljust(512)  # overwritten in place, so always as long


@dataclass(frozen=True)
class Work:
    """The unfinished job at one moment."""

    pieces: int | None  # unknown until the plan is made
    finished: frozenset[str]
    claims: dict[str, Claim]

    def unclaimed(self) -> Iterator[str]:
        """The tasks that could start now."""
        if self.pieces is None:
            tasks = [PLAN]
        else:
            tasks = [task for task in map(str, range(self.pieces)) if task not in self.finished] or [COMBINE]
        return (task for task in tasks if task not in self.claims)

    @property
    def progress(self) -> float:
        running = {task: claim.fraction for task, claim in self.claims.items() if task not in self.finished}
        combining = running.pop(COMBINE, 0.0)
        if not self.pieces:
            return combining
        share = min((len(self.finished) + sum(running.values())) / self.pieces, 1.0)
        return PIECES_SHARE * share + (1 - PIECES_SHARE) * combining


@dataclass(frozen=True)
class JobFolder:
    """Nothing here creates the study's folder, so a deleted study cannot come back in part."""

    root: Path
    study_id: str
    job_id: str

    def __str__(self) -> str:
        return f"{self.study_id}/{self.job_id}"

    @cached_property
    def path(self) -> Path:
        return job_path(self.root, self.study_id, self.job_id)

    @property
    def work_path(self) -> Path:
        return self.path / "work"

    @property
    def result_path(self) -> Path:
        return self.path / "result"

    def output(self, task: str) -> Path:
        """What a task leaves behind. Its presence means that the task is finished."""
        if task == COMBINE:
            return self.result_path
        return self.work_path / ("plan.json" if task == PLAN else f"{int(task)}.npz")

    # The job as a whole

    def create(self, request: dict[str, Any]) -> None:
        """Make the job, unless it is there already."""
        with drafting(self.path.parent) as draft:
            draft.parent.mkdir(mode=0o700, exist_ok=True)
            draft.mkdir(mode=0o700)
            (draft / "work").mkdir(mode=0o700)
            open_private(draft / "active").close()
            write_json(draft / "request.json", {"format": REQUEST_FORMAT, "submitted": time.time()} | request)
            move_unless_beaten(draft, self.path)

    def request(self) -> dict[str, Any]:
        with reporting_damage("analysis"):
            try:
                return read_versioned(self.path / "request.json", REQUEST_FORMAT)
            except FileNotFoundError:
                raise NotFound("analysis") from None

    @property
    def done(self) -> bool:
        return self.result_path.is_dir()

    @property
    def active(self) -> bool:
        return (self.path / "active").exists() and not self.done

    def stop(self, why: Stop, reason: str = "") -> None:
        """Stop an active job. Its finished pieces stay, for a retry."""
        with suppress(OSError), (self.path / "active").open("r+b") as file:
            file.truncate()
            file.write(reason.encode())
        with suppress(FileNotFoundError):
            move(self.path / "active", self.path / why)
            log.info("Job %s %s", self, why)  # not the reason, which may quote the data

    def stopped(self) -> tuple[Stop, str] | None:
        for why in STOPS:
            with suppress(FileNotFoundError):
                reason = (self.path / why).read_bytes().decode(errors="replace")
                return why, "" if why == "cancelled" else reason or DISK_FULL  # no room even for a reason
        return None

    def resume(self) -> bool:
        """Make a stopped job active again, with all its attempts. False if it was not stopped."""
        if (stopped := self.stopped()) and not self.done:
            for crash in self.work_path.glob("*.crash"):
                remove(crash)
            with suppress(FileNotFoundError):
                move(self.path / stopped[0], self.path / "active")
        return bool(stopped)

    def tidy(self) -> None:
        """Drop what a finished job no longer needs."""
        if self.done:
            for name in ("work", *STOPS, "active"):
                remove(self.path / name)

    def work(self) -> Work:
        try:
            names = [name.partition(".") for name in os.listdir(self.work_path)]  # noqa: PTH208
            pieces = read_json(self.output(PLAN))["pieces"] if (PLAN, ".", "json") in names else None
        except FileNotFoundError:
            names, pieces = [], None
        claims = {task: _read_claim(self._claim_path(task)) for task, _, ending in names if ending == "claim"}
        return Work(
            pieces,
            finished=frozenset(task for task, _, ending in names if ending == "npz"),
            claims={task: claim for task, claim in claims.items() if claim},
        )

    # Claims

    def wants(self, task: str) -> bool:
        return self.active and not self.output(task).exists()

    def claim(self, task: str, claim: Claim) -> bool:
        """Take a task, unless it is taken, finished or no longer wanted."""
        try:
            with reporting_full_disk(), open_private(self._claim_path(task)) as file:
                file.write(claim.encode())
        except (FileExistsError, FileNotFoundError):
            return False
        except InputError:
            remove(self._claim_path(task))
            raise
        return self.wants(task)

    def renew(self, task: str, claim: Claim) -> bool:
        """Record a task's progress. False if the claim was taken away."""
        if held := self._holds(task, claim):
            with suppress(OSError), self._claim_path(task).open("r+b") as file:
                file.write(claim.encode())
        return held

    def beat(self, task: str) -> None:
        """Show that a task is running, which its own process cannot do from inside a compiled kernel."""
        with suppress(OSError):
            os.utime(self._claim_path(task))

    def release(self, task: str, claim: Claim) -> None:
        if self._holds(task, claim):
            with suppress(OSError), drafting(self.work_path) as released:
                move(self._claim_path(task), released)  # unlike unlink, this waits for readers on Windows

    def crashed_on(self, task: str) -> list[str]:
        """The worker of each attempt that died."""
        return [(_read_claim(path) or Claim()).worker for path in self.work_path.glob(f"{task}.*.crash")]

    def record_crash(self, task: str, claim: Claim, cause: str) -> bool:
        """Count a dead attempt and free the task; the last attempt fails the job. False without the claim."""
        if not (self.active and self._holds(task, claim)):
            return False
        attempt = len(self.crashed_on(task)) + 1
        log.warning("Job %s, task %s, attempt %d on %s: %s", self, task, attempt, claim.worker, cause)
        if attempt >= ATTEMPTS:  # stop first, or a fourth attempt could slip in
            self.stop("crashed", f"The analysis failed {ATTEMPTS} times at the same point: {cause}.")
        with suppress(FileNotFoundError):
            move(self._claim_path(task), self.work_path / f"{task}.{secrets.token_hex(8)}.crash")
        return True

    def record_death(self, task: str, claim: Claim) -> None:
        """For a process that has ended, perhaps before it could claim its task."""
        with suppress(OSError, InputError):
            self.claim(task, claim)
            self.record_crash(task, claim, DIED)
        self.release(task, claim)

    def free_abandoned(self) -> Iterator[str]:
        os.utime(self.work_path)
        now = self.work_path.stat().st_mtime  # by the file system's clock, since the hosts' may differ
        for task, claim in self.work().claims.items():
            with suppress(FileNotFoundError):
                silent = now - self._claim_path(task).stat().st_mtime > STALE_SECONDS
                if silent and self.record_crash(task, claim, VANISHED):
                    yield task

    def _holds(self, task: str, claim: Claim) -> bool:
        found = _read_claim(self._claim_path(task))
        return found is not None and found[:2] == claim[:2]

    def _claim_path(self, task: str) -> Path:
        return self.work_path / f"{task}.claim"


def _read_claim(path: Path) -> Claim | None:
    try:
        return Claim(**read_json(path))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError, OSError):  # caught in the middle of a write, or an earlier release's
        return Claim()


def result_version() -> int:
    from surveillance.analysis import RESULT_VERSION  # a health check need not import the methods

    return RESULT_VERSION


def sweep(root: Path) -> Iterator[tuple[JobFolder, Work, set[str]]]:
    """Each job that this release should carry on with, its work, and the abandoned tasks just freed."""
    # Unlike Path.glob, this passes over a folder that is deleted under it, and over hidden drafts.
    for marker in map(Path, glob("*/jobs/*/active", root_dir=root / "studies")):  # noqa: PTH207
        job = JobFolder(root, marker.parts[0], marker.parts[2])
        try:
            job.tidy()
            if job.active and job.request()["result_version"] == result_version():
                abandoned = set(job.free_abandoned())
                yield job, job.work(), abandoned
        except (FileNotFoundError, NotFound):
            pass  # finished or deleted meanwhile
        except (OSError, ValueError) as error:  # one unreadable job must not hold up the others
            log.error("Job %s cannot be read: %s", job, describe(error))
