"""Labels of age bands, and those that Excel took for dates: 5-9 becomes 9-May, and 10-14 becomes Oct-14."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from surveillance.intake.tables.columns import Column, fold
from surveillance.intake.tables.dates import EPOCHS, MONTHS
from surveillance.intake.tables.markers import is_blank

_MOST_BANDS = 60
_BAND = r"(ages? )?(\d+ ?(-|–|to) ?\d+|\d+ ?\+|\d+ (and|or) (over|older))( ?y\w*)?"
_AGE = r"(?<![a-z])age|edad|alter|leeftijd"
_MONTH = "|".join(month[:3] for month in MONTHS)


def restore_bands(column: Column) -> tuple[Column, dict[str, str]]:
    """The column with its bands written as bands again, and what each date became."""
    if len(column.texts) > _MOST_BANDS:
        return column, {}
    texts = column.texts.tolist()
    found = {text: band for text in texts if (band := _band(fold(text)))}
    if not found:
        return column, {}
    others = ~is_blank(column) & ~column.texts.isin(found).to_numpy()
    bands = column.matches(_BAND)[others]
    if re.search(_AGE, fold(column.name)):  # "age_recorded_on" has dates, and "age_days" serial numbers
        is_banded = bands.any() or all(re.fullmatch(r"\w{1,3}-\w{1,3}", text) for text in found)
    else:
        is_banded = 2 * bands.sum() > max(len(bands), 2)
    if not is_banded:
        return column, {}
    codes, distinct = pd.factorize(np.array([found.get(text, text) for text in texts], object))
    restored = pd.Series(distinct, dtype="str")
    return replace(column, texts=restored, codes=codes.astype(np.int32)[column.codes]), found


def band_labels(starts: Sequence[int]) -> list[str]:
    """From their first ages: 0, 1, 5 gives 0, 1-4, 5+."""
    closed = (f"{age}-{after - 1}" if after > age + 1 else str(age) for age, after in pairwise(starts))
    return [*closed, f"{starts[-1]}+"]


def _band(text: str) -> str | None:
    """Whichever way round the month and the other number were taken, the lower began the band."""
    if found := re.fullmatch(rf"(\d\d?)[-. /]+({_MONTH})\.?|({_MONTH})[-. /]+(\d\d?)", text):
        ends = [_MONTH.split("|").index(found[2] or found[3]) + 1, int(found[1] or found[4])]
    else:
        if re.fullmatch(r"4\d{4}", text):
            text = (date(1970, 1, 1) + timedelta(int(text) + EPOCHS["excel"])).isoformat()
        if found := re.fullmatch(r"20(\d\d)-(\d\d)-(\d\d)( 00:00:00(\.0+)?)?", text):
            year, *ends = map(int, found.groups()[:3])
        elif found := re.fullmatch(r"(\d\d?)[/.](\d\d?)[/.](?:20)?(\d\d)", text):
            *ends, year = map(int, found.groups())
        else:
            return None
        if min(ends) == 1 and max(ends) < year <= 19 and year > 12 and max(ends) >= 10:
            ends = [max(ends), year]  # 10-14 was taken as the first of October 2014
    return f"{min(ends)}-{max(ends)}" if min(ends) < max(ends) else None
