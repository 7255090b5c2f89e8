"""Labels that stand for a range of whole numbers, such as 5-9, <1, 85+ or 2010-2014."""

import math
import re
from collections.abc import Sequence

import numpy as np

from surveillance.intake.tables.columns import fold

_UNITS = r"\b(aged?s?|y(ea)?rs?( old| of age)?|y/?o?)\b|(?<=\d)y(rs?|ears?)?\b"
# As Eurostat (Y_LT15, Y15-44), the RKI (A00-A04), R's cut ([80,Inf)) and others write them.
_SPELLINGS = {
    r"\b(age|[ya])(?=\d|(lt|ge|gt|le)\d)|\b(a[nñ]os?|ans|jahren?|jaar)\b|^de ": "",
    r"\bge ?(?=\d)": ">=",
    r"\bgt ?(?=\d)": ">",
    r"\ble ?(?=\d)": "<=",
    r"^\[(\d+), ?inf[)\]]$": r"\1+",
    r"^\((\d+), ?inf[)\]]$": r">\1",
    r"^\[(\d+), ?(\d+)\)$": r"\1 to under \2",
    r"^\[(\d+), ?(\d+)\]$": r"\1-\2",
    r"(?<=\d) +((a|à|bis|tot) +)?(?=\d)": "-",
    r"\b(e mais|y más|et plus|und älter|und mehr|of ouder)$": "+",
    r"^(menor( de)?|moins de|unter)\b": "<",
}
_N = r"(\d{1,4})"


def read_ranges(labels: Sequence[str]) -> np.ndarray:
    """Each label's first number and the one that it stops short of. NaN for any other label."""
    ranges = np.array([_range(label) for label in labels], float).reshape(-1, 2)
    start, end = ranges.T
    if not (start == 0).any() and ((start == 1) & (end > 2)).any() and not ((start == 2) & (end == 3)).any():
        ranges[(start == 1) & (end == 2)] = 0, 1  # beside 1-4, the code 1 is for those under one
    is_span = np.isfinite(end) & (end - start > 1) & (start > -np.inf)
    meets = [np.isin(end[is_span] - step, start[end - start > 1]).sum() for step in (0, 1)]
    first, last = start[is_span, None], end[is_span, None] - 1
    is_rolling = ((first < first.T) & (last > first.T) & (last < last.T)).any()
    if meets[1] > meets[0] and not is_rolling:  # 0-5, 5-10 and so on
        end[is_span] -= 1
    for row, label in enumerate(labels):  # "over 65" follows 45-64 as often as it does 45-65
        if (
            re.match(r">(?!=)|over|older than", fold(label))
            and start[row] - 1 in end
            and start[row] not in end
        ):
            start[row] -= 1
    return ranges


def _range(label: str) -> tuple[float, float]:
    text = fold(label).replace("_", " ")
    for spelling, plain in _SPELLINGS.items():
        text = re.sub(spelling, plain, text)
    text = " ".join(re.sub(_UNITS, " ", text).split())
    if found := re.fullmatch(rf"{_N} ?(?:-|to|through) ?(under |<)?{_N}|{_N}", text):
        first, last = int(found[1] or found[4]), int(found[3] or found[4])
        is_range = first <= last and (first < 1000) == (last < 1000)  # 2019-20 and 2019-03 are not
        return (first, last + (not found[2])) if is_range else (math.nan, math.nan)
    if found := re.fullmatch(rf"\({_N}, ?{_N}\]", text):
        return int(found[1]) + 1, int(found[2]) + 1
    if found := re.fullmatch(rf"(?:<|under|less than|below|lt) ?{_N}", text):
        return 0, int(found[1])
    if found := re.fullmatch(rf"(?:<=|≤) ?{_N}|{_N} (?:and|or) (?:under|younger|less|below)", text):
        return 0, int(found[1] or found[2]) + 1
    if found := re.fullmatch(
        rf"(?:>=|≥) ?{_N}|{_N} ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))", text
    ):
        return int(found[1] or found[2]), math.inf
    if found := re.fullmatch(rf"(?:>|over|older than) ?{_N}", text):
        return int(found[1]) + 1, math.inf
    return math.nan, math.nan
