"""The National Cancer Institute's county populations: lines of 26 characters, gzipped or not.

A line has the year (4), state (2), county FIPS code (5), registry (2), race, origin, sex (1 each), age (2)
and people (8). See https://seer.cancer.gov/popdata/popdic.html.
"""

import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.limits import Limits
from surveillance.intake.tables.bands import band_labels

_LINE = rb"\d{4}[A-Z]{2}\d{5}[\d ]{2}\d{3}\d{2}\d{8}\r?\n"
_FIELDS = {"year": (0, 4), "fips": (6, 11), "sex": (15, 16), "age": (16, 18), "population": (18, 26)}
_BLOCK_LINES = 500_000
_DAMAGE = (OSError, EOFError, zlib.error)


def read_seer(path: Path, magic: bytes) -> pd.DataFrame | None:
    """People by year, county, sex and age, summed over race and origin. None for any other file."""
    opener, first = gzip.open if magic.startswith(b"\x1f\x8b") else open, None
    with suppress(*_DAMAGE), opener(path, "rb") as file:
        first = re.match(_LINE, file.read(32))
    if not first:
        return None
    damaged = InputError(f"{path.name} is a SEER file that is damaged or cut short. Download it again.")
    width, parts, keys = first.end(), list[pd.Series](), [*_FIELDS][:-1]
    try:
        with opener(path, "rb") as file:
            while block := file.read(width * _BLOCK_LINES).rstrip():
                size = width * _BLOCK_LINES * len(parts)
                Limits().check("unpacked_bytes", size, f"{path.name} is too large", "Choose one state's file")
                block += first[0][26:]
                if len(block) % width:
                    raise damaged
                digits = np.frombuffer(block, np.uint8).reshape(-1, width) - np.uint8(ord("0"))
                fields = {name: digits[:, start:end] for name, (start, end) in _FIELDS.items()}
                if any((each > 9).any() for each in fields.values()):
                    raise damaged
                numbers = {name: each @ 10 ** np.arange(each.shape[1])[::-1] for name, each in fields.items()}
                parts.append(pd.DataFrame(numbers).groupby(keys)["population"].sum())
    except _DAMAGE:
        raise damaged from None
    # The file has no line for a stratum of nobody.
    people = pd.concat(parts).groupby(keys).sum().unstack(["sex", "age"], fill_value=0)
    frame = people.stack(["sex", "age"]).fillna(0).astype(int).rename("population").reset_index()
    return frame.assign(
        fips=frame["fips"].map("{:05d}".format),
        sex=frame["sex"].map({1: "Male", 2: "Female"}),
        age=frame["age"].map(dict(enumerate(_ages(int(frame["age"].max()), path.name)))),
    )


def _ages(last: int, file: str) -> list[str]:
    """The codes are 19 or 20 bands that begin with 0 and 1-4, or single years. The last is open."""
    if last not in (18, 19, 85, 90):
        raise InputError(
            f"The codes of age in {file} end at {last}, so they could be bands or single years. "
            "Give the file as it was downloaded, and choose ages with Filters (--where)."
        )
    return band_labels([0, 1, *range(5, 5 * last, 5)] if last < 20 else range(last + 1))
