"""Whether a total may be known: take away the areas that are shown, and the withheld ones remain."""

import numpy as np

from surveillance.disclosure.reliability import is_small
from surveillance.study import Study

_LEEWAY = 2  # a sum this close to its least or greatest possible value all but fixes every part


def exposed(study: Study, hidden: np.ndarray, group: np.ndarray, threshold: int) -> np.ndarray:
    """Per group number: whether the group's total would give away a count of its `hidden` areas.

    It would if one area remains, if what remains is itself a small count, or if it can be split in only one
    way, as when twenty cases remain for two areas.
    """

    def remainder(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(group[hidden], values, group.max() + 1)

    cases, total = (study.observed[name].to_numpy()[hidden] for name in ("cases", "total"))
    members = remainder(None)
    if study.kind == "gaussian":
        return (members == 1) | is_small(remainder(total), threshold)
    others = total - cases if study.kind == "binomial" else np.full(len(cases), np.inf)
    fewer = np.minimum(cases, others)
    # A source that suppresses counts under 6 leaves only 6 to 10 to choose from.
    least = remainder((fewer > 0) * _least_count(study))
    most = remainder(np.minimum(cases + others, threshold))
    fixed = (remainder(fewer) - least < _LEEWAY) | (most - remainder(fewer) < _LEEWAY)
    small = is_small(remainder(cases), threshold) | is_small(remainder(others), threshold)
    return (members > 0) & ((members == 1) | small | fixed)


def sum_exposed(study: Study, hidden: np.ndarray, threshold: int) -> bool:
    """Whether the sum over all the `hidden` areas would give one of them away."""
    return bool(exposed(study, hidden, np.zeros(len(hidden), int), threshold)[0])


def _least_count(study: Study) -> float:
    if not (study.areas["status"] == "suppressed_in_source").any():
        return 1
    cases = study.observed["cases"]
    return float(cases[cases > 0].min()) if (cases > 0).any() else 1
