"""Dates in their common spellings. A day and a month that could be swapped are never guessed."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd

from surveillance.intake.recipe import option
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.numerals import MISSING, declared_missing

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = (
    r"[t :,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|gmt|[a-z]{1,2}[sd]t|[+-]\d\d(:?\d\d)?)?"
)
_EXCEL_EPOCH = date(1899, 12, 30)
ORDERS = ("mdy", "dmy")


def read_dates(columns: list[Column], order: str | None) -> list[np.ndarray]:
    """Each row's date in days since 1970, with the time of day as a fraction, or NaN.

    The columns come from one file, so evidence of the order of day and month in one settles all.
    """
    parts = [_Dates(column) for column in columns]
    possible = [order] if order else [o for o in ORDERS if not any(part.failures(o).any() for part in parts)]
    chosen = possible[0] if possible else min(ORDERS, key=lambda o: sum(p.failures(o).sum() for p in parts))
    for part in parts:
        part.column.refuse_texts(
            part.failures(chosen),
            "this is not a date, or is not in the same order as the others",
            "Write it as year-month-day, such as 2024-01-31, or leave it blank",
        )
        part.column.refuse_texts(
            (len(possible) == 2) & (np.abs(part.days["mdy"] - part.days["dmy"]) > 0),
            "the day and the month could be either way round",
            f"Choose the {option('date_order')}: mdy or dmy",
        )
    return [part.column.spread(part.days[chosen] + part.time) for part in parts]


class _Dates:
    """Distinct texts, read in both orders. Timestamps are many, but their days and times are few."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.missing = column.matches(MISSING) | declared_missing(column)
        texts = column.texts.mask(self.missing, "")
        codes, days = pd.factorize(texts.str.replace(f"(?i){_CLOCK}$", "", regex=True))
        self.days = {order: np.array([_day(day, order) for day in days], float)[codes] for order in ORDERS}
        codes, clocks = pd.factorize(texts.str.replace(f"(?i)^.*?({_CLOCK})?$", r"\1", regex=True))
        self.time = np.array([_time_of_day(clock) for clock in clocks], float)[codes]

    def failures(self, order: str) -> np.ndarray:
        return np.isnan(self.days[order]) & ~self.missing


def _day(text: str, order: str) -> float:
    try:
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):
            return (_EXCEL_EPOCH + timedelta(int(text[:5])) - date(1970, 1, 1)).days + float(
                "0" + text[5:].replace(",", ".")
            )
        year, month, day = _fields(text.lower(), order)
        if len(year) not in (2, 4):
            return np.nan
        full_year = int(year)
        if len(year) == 2:  # neither a birth nor a measurement lies in the future
            full_year += 2000 if 2000 + full_year <= date.today().year else 1900
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan


def _fields(text: str, order: str) -> tuple[str, str, str]:
    """Year, month and day. Raises ValueError for anything else."""
    if re.fullmatch(r"(19|20)\d{6}(\.0)?", text):
        return text[:4], text[4:6], text[6:8]
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    first, second, third = words = re.findall(r"\d+|[^\W\d]+", text)
    if names := [word for word in words if word.isalpha()]:
        (month,) = (
            str(i + 1) for i, name in enumerate(_MONTHS) if name.startswith(names[0]) and names[0][2:]
        )
        first, second = (word for word in words if word.isdigit())
        return (first, month, second) if len(first) == 4 else (second, month, first)
    if len(first) == 4:
        return first, second, third
    return (third, first, second) if order == "mdy" else (third, second, first)


def _time_of_day(clock: str) -> float:
    found = re.search(r"(\d+):(\d\d)(?::(\d\d)[.,\d]*)? ?([ap](?=\.?m))?", clock.lower())
    if not found:
        return 0.0
    hour = int(found[1]) if not found[4] else int(found[1]) % 12 + 12 * (found[4] == "p")
    return min(hour * 3600 + int(found[2]) * 60 + int(found[3] or 0), 86399) / 86400
