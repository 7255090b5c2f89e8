"""Logs hold IDs, timings and places in the code, never an error's message: it may quote the data."""

import logging
import traceback
from pathlib import Path

OUR_PACKAGES = {"callbacks", "surveillance", "workers"}

log = logging.getLogger("prevalens.jobs")


def describe(error: BaseException) -> str:
    """The kind of error and where it arose: `KeyError in scan.py line 40, from analysis.py line 55`."""
    frames = traceback.extract_tb(error.__traceback__)[::-1]
    ours = [frame for frame in frames[1:] if OUR_PACKAGES.intersection(Path(frame.filename).parts[-3:])]
    places = [f"{Path(frame.filename).name} line {frame.lineno}" for frame in frames[:1] + ours[:2]]
    return f"{type(error).__name__} in {', from '.join(places) or 'an unknown place'}"
