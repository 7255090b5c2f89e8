"""One attempt at one task, and the process that makes attempts for the laptop's pool."""

import json
import logging
import os
import queue
import sys
import threading
from contextlib import redirect_stdout, suppress
from functools import lru_cache
from pathlib import Path
from time import monotonic, perf_counter, sleep
from zipfile import BadZipFile

import numpy as np

from surveillance.analysis import Analysis
from surveillance.errors import DamagedFileError, DiskFullError, InputError
from surveillance.files import drafting, move, move_unless_beaten, new_file, read_json, remove, write_json
from surveillance.method import Piece
from surveillance.progress import listening
from surveillance.storage import read_study, write_result
from workers.job_folder import COMBINE, PLAN, Claim, JobFolder, Stop
from workers.logs import describe, log
from workers.paths import GEOGRAPHIES, study_path

SECONDS = "__seconds__"  # stored among a piece's arrays
REPORT_SECONDS = 0.1
STOPS: dict[type, Stop] = {DiskFullError: "full", DamagedFileError: "damaged"}


class Stopped(BaseException):
    """Not an Exception, so that no method's own error handling swallows it."""


def run_task(job: JobFolder, task: str) -> None:
    """Compute one task and store its output. Doing so twice is harmless."""
    analysis = _analysis(job)
    started = perf_counter()
    if task == PLAN:
        write_json(job.output(PLAN), {"pieces": analysis.count_pieces(), "seconds": perf_counter() - started})
    elif task == COMBINE:
        plan = read_json(job.output(PLAN))
        pieces = [_read_piece(job.output(str(index))) for index in range(plan["pieces"])]
        seconds = plan["seconds"] + sum(float(piece.pop(SECONDS)) for piece in pieces)
        result = analysis.finish(pieces, seconds)
        with drafting(job.work_path) as draft:
            write_result(result, draft)
            move_unless_beaten(draft, job.result_path)
    else:
        piece = analysis.run_piece(int(task))
        _write_piece(piece | {SECONDS: np.array(perf_counter() - started)}, job.output(task))


_study = lru_cache(2)(read_study)


@lru_cache(2)
def _analysis(job: JobFolder) -> Analysis:
    request = job.request()
    study = _study(study_path(job.root, job.study_id) / "data", job.root / GEOGRAPHIES)
    return Analysis.of(study, request["method"], request["settings"])


def _write_piece(piece: Piece, path: Path) -> None:
    with drafting(path.parent) as draft:
        with new_file(draft) as file:
            np.savez(file, allow_pickle=False, **piece)
        move(draft, path)


def _read_piece(path: Path) -> Piece:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (BadZipFile, EOFError, ValueError):
        remove(path)  # so that it is computed again before the next attempt
        raise


def attempt(job: JobFolder, task: str, claim: Claim) -> bool:
    """Run a task and record how it ended. False if it was finished, claimed or no longer wanted."""
    reported = 0.0

    def report(fraction: float) -> None:
        nonlocal reported
        if monotonic() - reported > REPORT_SECONDS:
            reported = monotonic()
            if not (job.active and job.renew(task, claim._replace(fraction=min(max(float(fraction), 0), 1)))):
                raise Stopped

    try:
        if not job.claim(task, claim):
            return False
        with suppress(Stopped), listening(report), redirect_stdout(None):  # a stray print must reach no log
            run_task(job, task)
    except InputError as error:
        job.stop(STOPS.get(type(error), "refused"), str(error))
    except MemoryError:
        job.record_crash(task, claim, "the worker ran out of memory")
    except Exception as error:
        if not job.record_crash(task, claim, f"an internal error ({describe(error)})") and job.active:
            log.error("Job %s, task %s could not be claimed: %s", job, task, describe(error))
            sleep(2)  # or it would be tried again without pause
    finally:
        job.release(task, claim)
        job.tidy()
    return True


def main() -> None:
    """Read a task from each line of the standard input, and answer with lines to log and then `ended`."""
    if hasattr(os, "nice"):  # on a shared machine the page comes first; on Windows the pool sees to it
        os.nice(10)
    # Unbuffered and apart from descriptor 0: on Windows, a waiting read there blocks the loading of DLLs.
    orders = os.fdopen(os.dup(0), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in orders:
            lines.put(line)
        os._exit(0)  # the pool is gone, however it ended

    logging.basicConfig(stream=sys.stdout, format="%(levelno)d %(message)s")
    log.setLevel(logging.INFO)
    threading.Thread(target=listen, daemon=True).start()
    while True:
        study_id, job_id, task, claim = json.loads(lines.get())
        attempt(JobFolder(Path(sys.argv[1]), study_id, job_id), task, Claim(*claim))
        os.write(1, b"\nended\n")


if __name__ == "__main__":
    main()
