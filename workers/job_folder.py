"""One job on disk. These files are the only truth about it; messages and memory may be lost at any time.

request.json        the method and its settings
active              renamed to `cancelled`, `refused` or `crashed`, which works even on a full disk
work/plan.json      how many pieces there are
work/<n>.npz        a finished piece
work/<task>.claim   who is running a task now; renamed to `<task>.<token>.crash` if the attempt dies
result/             the finished result, after which `work` and `active` are removed

A job's tasks are `plan`, then its pieces by number, then `combine`.
"""

from __future__ import annotations

import json
import logging
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from glob import glob
from pathlib import Path
from typing import Any, Literal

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
from workers.paths import NotFound, job_path

REQUEST_FORMAT = 1
PLAN, COMBINE = "plan", "combine"
ATTEMPTS = 3
PIECES_SHARE = 0.95  # of the progress bar; combining takes the rest

# refused: the analyst can fix the cause. crashed: a fault of ours, or of the machine.
Stop = Literal["cancelled", "refused", "crashed"]
STOPS: tuple[Stop, ...] = ("cancelled", "refused", "crashed")

log = logging.getLogger("prevalens.jobs")


@dataclass(frozen=True)
class Claim:
    """Its holder rewrites it several times a second, so one that stays the same has been abandoned."""

    worker: str = ""
    token: str = ""
    beat: int = 0
    fraction: float = 0.0

    def encode(self) -> bytes:
        return json.dumps(vars(self)).encode().ljust(256)  # overwritten in place, so always as long


@dataclass(frozen=True)
class Work:
    """The unfinished job at one moment."""

    pieces: int | None  # unknown until the plan is made
    finished: frozenset[str]
    claims: dict[str, Claim]
    crashes: tuple[str, ...]  # a task for each attempt that died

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

    def resume(self) -> None:
        """Make a stopped job active again, with all its attempts."""
        if (stopped := self.stopped()) and not self.done:
            for crash in self.work_path.glob("*.crash"):
                remove(crash)
            with suppress(FileNotFoundError):
                move(self.path / stopped[0], self.path / "active")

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
        claims = {task: self._read_claim(task) for task, _, ending in names if ending == "claim"}
        return Work(
            pieces,
            finished=frozenset(task for task, _, ending in names if ending == "npz"),
            claims={task: claim for task, claim in claims.items() if claim},
            crashes=tuple(task for task, _, ending in names if ending.endswith(".crash")),
        )

    # Claims

    def claim(self, task: str, worker: str) -> Claim | None:
        """Take a task, unless it is taken, finished or no longer wanted."""
        if not self.active or self.output(task).exists():
            return None
        claim, path = Claim(worker, secrets.token_hex(8)), self._claim_path(task)
        try:
            with reporting_full_disk(), open_private(path) as file:
                file.write(claim.encode())
        except (FileExistsError, FileNotFoundError):
            return None
        except BaseException:
            remove(path)
            raise
        if self.output(task).exists():  # finished and released between the two looks
            remove(path)
            return None
        return claim

    def renew(self, task: str, claim: Claim) -> bool:
        """Show that the task is still running. False if the claim was taken away."""
        if not self._holds(task, claim):
            return False
        with suppress(OSError), self._claim_path(task).open("r+b") as file:
            file.write(claim.encode())
        return True

    def release(self, task: str, claim: Claim) -> None:
        if self._holds(task, claim):
            with suppress(FileNotFoundError), drafting(self.work_path) as released:
                move(self._claim_path(task), released)  # unlike unlink, this waits for readers on Windows

    def record_crash(self, task: str, claim: Claim, cause: str) -> None:
        """Count a dead attempt and free the task, or fail the job if that was the last attempt."""
        if not self._holds(task, claim):
            return
        attempt = self.work().crashes.count(task) + 1
        log.warning("Job %s, task %s, attempt %d: %s", self, task, attempt, cause)
        if attempt >= ATTEMPTS:  # stop first, or a fourth attempt could slip in
            self.stop("crashed", f"The analysis failed {ATTEMPTS} times at the same point: {cause}.")
        with suppress(FileNotFoundError):
            move(self._claim_path(task), self.work_path / f"{task}.{secrets.token_hex(8)}.crash")

    def _holds(self, task: str, claim: Claim) -> bool:
        found = self._read_claim(task)
        return found is not None and found.token == claim.token

    def _claim_path(self, task: str) -> Path:
        return self.work_path / f"{task}.claim"

    def _read_claim(self, task: str) -> Claim | None:
        try:
            return Claim(**read_json(self._claim_path(task)))
        except FileNotFoundError:
            return None
        except (ValueError, PermissionError):  # caught in the middle of a write
            return Claim()


def unfinished_jobs(root: Path) -> set[JobFolder]:
    # Unlike Path.glob, this passes over a folder that is deleted under it, and over hidden drafts.
    markers = map(Path, glob("*/jobs/*/active", root_dir=root / "studies"))  # noqa: PTH207
    return {JobFolder(root, marker.parts[0], marker.parts[2]) for marker in markers}
