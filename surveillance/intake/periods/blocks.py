"""Periods of several years, as registries use. A table is read year by year, and its years are then joined.

So each year has its own population, and a period's denominator is the exact sum of their person-years.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.periods.populations import DAYS_A_YEAR, whole_years
from surveillance.intake.periods.reading import timed
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report, listed
from surveillance.notices import note, things, warning


def block_of(years: pd.DataFrame, length: int) -> np.ndarray:
    """Each year's period, numbered from 0. Periods of `length` years are counted back from the latest."""
    before = np.rint((years["start"].iloc[-1] - years["start"]).dt.days.to_numpy() / DAYS_A_YEAR)
    return np.unique(-(before // length), return_inverse=True)[1]


def in_blocks(rows: Rows, length: int, report: Report) -> Rows:
    """Rows by year, in periods of `length` years. A period that lacks some keeps those that it has."""
    if length == 1 or rows.periods is None or rows.period is None:
        return rows
    block = block_of(rows.periods, length)
    years = rows.periods.groupby(block)
    first, last, sizes = years["label"].first(), years["label"].last(), years.size()
    sign = "-" if rows.periods["label"].str.fullmatch(r"\d{4}").all() else " to "
    label = first.where(sizes == 1, first + sign + last)
    periods = pd.DataFrame({"label": label, "start": years["start"].first(), "end": years["end"].last()})

    template = "The years were joined into periods of {length}, counted back from the latest."
    report.add(note("years-joined", template, length=things(length, "year")))
    if rows.kind == "binomial" and not rows.are_patients:
        template = "The years' denominators were added up. For a population, rates are then per year."
        report.add(note("person-years", template))
    if (is_short := sizes < length).any():
        template = (
            "There are data for fewer than {length} in {labels}. That is kept as a shorter period, whose "
            "rates can be compared with the others', though its counts cannot. "
            "[advice] To leave it out, filter those years with Filters (--where)."
        )
        report.add(
            warning("period-short", template, length=things(length, "year"), labels=listed(label[is_short]))
        )
    return replace(rows, period=block[rows.period], periods=timed(periods))


def refuse_part_blocks(old: pd.DataFrame, new: pd.DataFrame, length: int) -> None:
    """A study's periods may have been published, so later years can only be added as whole periods."""
    if length > 1 and ((whole_years(new) != length).any() or new["start"].iloc[0] <= old["end"].iloc[-1]):
        raise InputError(
            f"The study has periods of {length} years, up to {old['label'].iloc[-1]}, and the file gives "
            f"{listed(new['label'])}. Add {length} later years at a time. To count back from a new latest "
            "year, start a new study from the whole table.",
            options=["data", "where"],
        )
