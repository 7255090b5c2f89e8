"""Ages as bands of years, and the groups in which a study's bands and a standard's agree."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.report import listed
from surveillance.intake.strata.ranges import read_ranges

OLDEST_EVER = 122  # a greater age is a code
OLDEST = 100  # a last band that reaches this age is open
_UNIT = re.compile(r"(?i)(?<![a-z])((?P<months>months?|mos?|mths?|agemos)|days?)(?![a-z])")


def is_age(name: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return any(re.fullmatch(r"age(s|gr\w*|band|cat\w*|range|y\w*|mo\w*|at\w*)?", word) for word in words)


def per_year(text: str) -> float:
    """How many of the units that a column's name or a label mentions make a year."""
    found = _UNIT.search(text)
    return 1 if not found else 12 if found["months"] else 365.25


def read_bands(labels: Sequence[str], column: str) -> np.ndarray:
    """Each label's first age and the age that it stops short of. NaN for a label such as `unknown`."""
    plain = [_UNIT.sub("", label) for label in labels]
    bands = read_ranges(plain)
    known = np.flatnonzero(~np.isnan(bands[:, 0]))
    if odd := [each for each in np.delete(np.array(labels, str), known) if re.search(r"\d", each)]:
        raise InputError(
            f"In '{column}', {listed(odd)} cannot be read as ages. Write bands such as 0-4 and 85+.",
            options=["standard"],
        )
    order = known[np.argsort(bands[known, 0], kind="stable")]
    start, end = bands[order].T
    if len(order) > 1 and all(re.fullmatch(r"[\d.]+\+?", labels[row].strip()) for row in order):
        if re.search("(?i)from|start|lower", column) or np.median(np.diff(start)) > 1:
            end = np.append(start[1:], np.inf)
        elif re.search("(?i)gr(ou)?p|band|cat|code|class|range", column):
            raise InputError(
                f"'{column}' holds codes, which do not say what ages they stand for. Write them as bands, "
                "such as 0-4, or give --standard a file with a population for each code.",
                options=["standard"],
            )
    units = np.array([per_year(column if per_year(labels[row]) == 1 else labels[row]) for row in order])
    bands[order] = np.column_stack([start / units, np.where(end / units >= OLDEST + 1, np.inf, end / units)])
    ordered = order[np.argsort(bands[order, 0], kind="stable")]
    for first, second in pairwise(ordered):
        if bands[first, 1] > bands[second, 0]:
            raise InputError(
                f"In '{column}', the ages '{labels[first]}' and '{labels[second]}' overlap, so they cannot "
                "be standardised. Keep one set of bands with --where.",
                options=["where"],
            )
    return bands


def common_groups(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The group of each of our bands and of theirs, where one side's bands fit whole into the other's.

    Ours get -1 where they cut across theirs; theirs get -1 where we have no such ages.
    """

    def holds(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
        return (outer[:, :1] <= inner[:, 0]) & (inner[:, 1] <= outer[:, 1:])

    def is_filled(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
        width = [np.diff(np.minimum(bands, 1000))[:, 0] for bands in (outer, inner)]
        return np.isclose(holds(outer, inner) @ np.nan_to_num(width[1]), width[0])

    mine, other = np.full(len(ours), -1), np.full(len(theirs), -1)
    for band in np.flatnonzero(is_filled(theirs, ours)):
        mine[holds(theirs, ours)[band]] = other[band] = len(ours) + band
    for band in np.flatnonzero(is_filled(ours, theirs)):
        other[holds(ours, theirs)[band]] = mine[band] = band
    return mine, other
