"""Dates in their common spellings. A day and a month that could be swapped are never guessed."""

import re
from datetime import date

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError
from surveillance.intake.recipe import option
from surveillance.intake.tables.columns import Column, matches
from surveillance.intake.tables.markers import MISSING, declared_missing

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_CLOCK = (
    r"[t :,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|gmt|[a-z]{1,2}[sd]t|[+-]\d\d(:?\d\d)?)?"
)
EPOCHS = {"excel": -25569, "sas": -3653, "unix": 0}  # day 0 of each, in days since 1970
_PROGRAMS = {"excel": "Excel", "sas": "SAS or Stata", "unix": "R or Unix"}
_DAYS, _SECONDS = r"\d{5}([.,]\d+)?", r"(\d{9,10}|\d{13})(\.\d+)?"
_FIRST_DAY, _LAST_DAY = EPOCHS["excel"], 73_000
_EDGE_YEARS = "0001|1753|1800|1840|1899|1900|1901|1960|1969|1970|2099|2100|2999|9999"
ORDERS = ("mdy", "dmy")


def read_dates(columns: list[Column], order: str | None) -> list[np.ndarray]:
    """Each row's date in days since 1970, with the time of day as a fraction, or NaN.

    The columns come from one file, so evidence of the order of day and month in one settles all.
    """
    parts = [_Dates(column) for column in columns]
    _count_from_origin(parts)
    possible = [order] if order else [o for o in ORDERS if not any(part.failures(o).any() for part in parts)]
    chosen = possible[0] if possible else min(ORDERS, key=lambda o: sum(p.failures(o).sum() for p in parts))
    for part in parts:
        part.column.refuse_texts(
            part.failures(chosen),
            "this is not a date, or is not in the same order as the others",
            "Write it as year-month-day, such as 2024-01-31, or leave it blank",
            options=["date_order", "missing"],
        )
        part.column.refuse_texts(
            (len(possible) == 2) & (np.abs(part.days["mdy"] - part.days["dmy"]) > 0),
            "the day and the month could be either way round",
            f"Choose the {option('date_order')}: mdy or dmy",
            answers=[
                Answer("Month first: 01/31/2024", {"date_order": "mdy"}),
                Answer("Day first: 31/01/2024", {"date_order": "dmy"}),
            ],
        )
    return [part.column.spread(part.days[chosen] + part.time) for part in parts]


def placeholders(column: Column, order: str | None) -> np.ndarray:
    """Which distinct texts are dates that stand for none, such as 1900-01-01 or 9999-12-31.

    They are the first or last day of a year that programs count from or to, and lie apart from the others by
    more than a decade, and more than those others span.
    """
    found = column.matches(rf"(.*\D)?({_EDGE_YEARS})(\d{{4}}|\D.*)?") & ~column.matches(r"\d{4}\W?\d{0,2}")
    if not found.any():
        return found
    days = np.full(len(column.texts), np.nan)
    try:
        days[column.codes] = np.floor(read_dates([column], order)[0])
    except InputError:
        return found & False
    others = days[~found & ~np.isnan(days)]
    if not len(others) or _at_new_year(others).all():
        return found & False
    gap = np.maximum(others.min() - days, days - others.max())
    return found & _at_new_year(np.nan_to_num(days)) & (gap > max(np.ptp(others), 3653))


def order_shown(column: Column) -> str | None:
    """The order of day and month, if a date in the column can be read only one way."""
    above = r"(1[3-9]|2\d|3[01])"
    patterns = {"dmy": rf"{above}[-/.]\d\d?[-/.]\d\d.*", "mdy": rf"\d\d?[-/.]{above}[-/.]\d\d.*"}
    return next((order for order, pattern in patterns.items() if column.matches(pattern).any()), None)


def _at_new_year(days: np.ndarray) -> np.ndarray:
    later = (days.astype(int) + 2).astype("datetime64[D]")  # Excel's day 0 is the 30th of December
    return (later - later.astype("datetime64[Y]")).astype(int) <= 2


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
        self.counted = _day_numbers(texts)

    def failures(self, order: str) -> np.ndarray:
        return np.isnan(self.days[order]) & ~self.missing


def _day_numbers(texts: pd.Series) -> np.ndarray:
    """Days since an origin not yet known, from counts of days, seconds or milliseconds; otherwise NaN."""
    days = np.full(len(texts), np.nan)
    if (found := matches(texts, f"{_DAYS}|{_SECONDS}")).any():
        if found.sum() > len(texts) / 4:  # then 9000 is a birth in 1984, not a slip
            found |= matches(texts, r"-\d{1,5}|\d{1,4}") & ~matches(texts, r"0|-?9+|-1")
        count = texts[found].str.replace(",", ".").astype(float).to_numpy()
        days[found] = count / np.select([count >= 1e12, count >= 1e8], [86_400_000, 86_400], 1)
    return days


def _count_from_origin(parts: list[_Dates]) -> None:
    """Excel's origin goes without saying only if any other would put the dates in the future."""
    if not (numbered := [part for part in parts if not np.isnan(part.counted).all()]):
        return
    latest = max(numbered, key=lambda part: np.nanmedian(part.counted))
    middle, today = np.nanmedian(latest.counted), (date.today() - date(1970, 1, 1)).days
    origin = latest.column.style.date_origin or "excel"
    possible = [name for name, epoch in EPOCHS.items() if _FIRST_DAY < middle + epoch <= today + 366]
    if not latest.column.style.date_origin and set(possible) - {"excel"}:
        latest.column.refuse_texts(
            ~np.isnan(latest.counted),
            "these dates are numbers, which could count from 1900, 1960 or 1970",
            f"Choose the {option('date_origin')}: excel, sas (also Stata) or unix (also R)",
            answers=[
                Answer(
                    f"{_PROGRAMS[name]}: dates around {1970 + (middle + EPOCHS[name]) // 365.25:.0f}",
                    {"date_origin": name},
                )
                for name in reversed(possible)
            ],
        )
    for part in numbered:
        days = part.counted + EPOCHS[origin]
        for order in ORDERS:
            part.days[order] = np.where((days > _FIRST_DAY) & (days < _LAST_DAY), days, part.days[order])


def _day(text: str, order: str) -> float:
    try:
        year, month, day = _fields(text.lower(), order)
        if len(year) not in (2, 4):
            return np.nan
        full_year = int(year)
        if len(year) == 2:  # neither a birth nor a measurement lies in the future
            full_year += 2000 if 2000 + full_year <= date.today().year else 1900
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return np.nan


def _fields(text: str, order: str) -> tuple[str, str, str]:
    """Year, month and day. Raises ValueError for anything else."""
    if iso := _ISO.fullmatch(text):  # by far the commonest, so it is spared the rest
        return iso[1], iso[2], iso[3]
    if re.fullmatch(r"(19|20)\d{6}(\.0)?", text):
        return text[:4], text[4:6], text[6:8]
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    first, second, third = words = re.findall(r"\d+|[^\W\d]+", text)
    if names := [word for word in words if word.isalpha()]:
        (month,) = (str(i + 1) for i, name in enumerate(MONTHS) if name.startswith(names[0]) and names[0][2:])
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
