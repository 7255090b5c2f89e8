"""The task function, and the process that runs it for the pool: `python -m workers.tasks`.

The process reads one task a line from its standard input, and answers in lines of JSON: any number of
`["progress", fraction]`, then `["ended", ""]`, `["refused", message]` or `["crashed", cause]`.
"""

import json
import os
import queue
import sys
import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from time import monotonic, perf_counter
from zipfile import BadZipFile

import numpy as np

from surveillance.analysis import RESULT_VERSION, Analysis
from surveillance.errors import InputError
from surveillance.files import drafting, move, move_unless_beaten, new_file, read_json, remove, write_json
from surveillance.method import Piece
from surveillance.progress import listening
from surveillance.storage import read_study, write_result
from workers.job_folder import COMBINE, PLAN, JobFolder
from workers.logs import describe
from workers.paths import study_path

SECONDS = "__seconds__"  # stored among a piece's arrays
REPORT_SECONDS = 0.1

Answer = Callable[[str, str | float], None]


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
    if request["result_version"] != RESULT_VERSION:
        raise InputError(
            "This analysis was started by a different release of Prevalens than the worker's. "
            "Retry it; if that fails too, install the same release on the server and on every worker."
        )
    study = _study(study_path(job.root, job.study_id) / "data")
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


def _attempt(job: JobFolder, task: str, answer: Answer) -> None:
    reported = 0.0

    def report(fraction: float) -> None:
        nonlocal reported
        if monotonic() - reported > REPORT_SECONDS:
            reported = monotonic()
            if not job.active:
                raise Stopped
            answer("progress", round(min(max(float(fraction), 0.0), 1.0), 4))

    try:
        with listening(report):
            run_task(job, task)
    except Stopped:
        answer("ended", "")
    except InputError as error:
        answer("refused", str(error))
    except MemoryError:
        answer("crashed", "the worker ran out of memory")
    except Exception as error:
        answer("crashed", f"an internal error ({describe(error)})")
    else:
        answer("ended", "")


def main() -> None:
    if hasattr(os, "nice"):  # on a shared machine the page comes first; on Windows the pool sees to it
        os.nice(10)
    answers = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # a stray print must reach neither the pool nor a log
    # Unbuffered and apart from descriptor 0: on Windows, a waiting read there blocks the loading of DLLs.
    orders = os.fdopen(os.dup(0), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in orders:
            lines.put(line)
        os._exit(0)  # the pool is gone, however it ended

    def answer(kind: str, detail: str | float) -> None:
        try:
            print(json.dumps([kind, detail]), file=answers, flush=True)
        except OSError:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        study_id, job_id, task = json.loads(lines.get())
        _attempt(JobFolder(Path(sys.argv[1]), study_id, job_id), task, answer)


if __name__ == "__main__":
    main()
