"""A method for fault drills: its pieces are random numbers, and it misbehaves as its settings say."""

import ctypes
import os
import time
from pathlib import Path
from typing import Literal

import numpy as np

from surveillance.errors import InputError
from surveillance.method import Method, piece_rng
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.settings import Settings

PATIENT_VALUE = "born 2014-03-09"


class DrillSettings(Settings):
    folder: str  # each attempt notes itself here, and gates are opened here
    pieces: int = 6
    held: tuple[int, ...] = ()  # pieces that wait until the file `open-<piece>` exists
    fault: Literal["", "exit", "raise", "refuse", "kernel"] = ""  # in piece 1, until `mended` exists
    seconds: float = 0


def run_piece(data, settings, index):
    folder = Path(settings.folder)
    (folder / f"began-{index}-{os.getpid()}-{time.time_ns()}").touch()
    if os.environ.get("DRILL_ALWAYS_RAISES"):
        misbehave("raise")
    if index == 1 and not (folder / "mended").exists():
        misbehave(settings.fault)
    deadline = time.monotonic() + 300
    while index in settings.held and not (folder / f"open-{index}").exists() and time.monotonic() < deadline:
        tick(0.5)
        time.sleep(0.02)
    time.sleep(settings.seconds)
    return {"draws": piece_rng(settings, index).normal(size=data.size)}


def misbehave(fault):
    if fault == "exit":
        os._exit(1)
    if fault == "raise":
        print(PATIENT_VALUE, flush=True)
        raise KeyError(PATIENT_VALUE)
    if fault == "refuse":
        raise InputError(f"The row with '{PATIENT_VALUE}' makes no sense.")
    if fault == "kernel":  # like a numba kernel, this never ticks and keeps every other thread from running
        ctypes.PyDLL(None).sleep(120)


def combine(data, settings, pieces):
    sums = np.cumsum([data.by_area(data.y), *(piece["draws"] for piece in pieces)], axis=0)
    steps = tuple(Step({"pieces": float(i)}, {}, {"baseline": row}) for i, row in enumerate(sums))
    return Result(data.study, data.rows, steps)


METHOD = Method(
    name="drill",
    title="Drill",
    question="",
    description="",
    citations=(),
    kinds=("binomial",),
    settings=DrillSettings,
    combine=combine,
    count_pieces=lambda data, settings: settings.pieces,
    run_piece=run_piece,
)
