"""Sets aside the rows that are not data, or not wanted: notes, totals and whatever a filter excludes."""

import operator
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.matching.area_ids import id_key
from surveillance.intake.recipe import option
from surveillance.intake.records.covariates import level_of
from surveillance.intake.report import Report, counted, listed
from surveillance.intake.tables.columns import Column, each, fold, take_rows
from surveillance.intake.tables.dates import read_dates
from surveillance.intake.tables.header import NOTE, name_key
from surveillance.intake.tables.numerals import NUMBER, is_blank, read_numbers, yes_or_no

TOTAL = (
    r"((grand|sub|state|county)[ -]?)?totals?:?|all|overall|totaal|totale|gesamt|insgesamt|(all )?persons"
    r"|(all|both|total)[ ,]+\(?(all )?(ages?|age groups|races?|sexes|genders|groups|payers|years"
    r"|people|population|ethnicities|origins|races?/ethnicit(y|ies)|categories)( combined)?\)?"
)
_TOTAL_ID = (
    rf"{TOTAL}|(grand |sub-?)?totals?\b.*|.*\b(sub)?totals?\)?:?|summe?|statewide|average|mean"
    r"|all .*(areas|counties|tracts|groups|wards|districts|regions)"
)
_PROSE = r"\S+( +\S+){3,}"
_COMPARE = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


class Filter(NamedTuple):
    column: str
    sign: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Filter":
        if found := re.fullmatch(r"(.+?)\s*(!=|>=|<=|==?|>|<)\s*(.*)", text):
            return cls(found[1], found[2].replace("==", "="), found[3].strip("'\""))
        raise InputError(
            f"{option('where')} cannot be '{text}'. Write it as year=2012, payer!=self or age>=5."
        )

    def __str__(self) -> str:
        return "".join(self)

    def keeps(self, column: Column, date_order: str | None) -> np.ndarray:
        if self.sign in _COMPARE:
            return self._compare(column, date_order)
        answers = yes_or_no(column.texts)
        found = np.zeros(len(column.texts), bool)
        keys = each(lambda text: level_of(id_key(text), column.name), column.texts)
        known = fold(self.value) in set(keys)
        for value in [self.value] if known else map(str.strip, re.split("[|,]", self.value)):
            same = keys == level_of(id_key(value), column.name) if value else is_blank(column)
            if not np.isnan(answers[~is_blank(column)]).any():
                same |= answers == yes_or_no([value])[0]
            if not same.any() and self.sign == "=":
                raise InputError(
                    f"{column.file}, column '{column.name}': no row has '{value}'. "
                    f"Change the filter to one of {listed(sorted(column.texts), 12)}."
                )
            found |= same
        return column.spread(found == (self.sign == "="))

    def _compare(self, column: Column, date_order: str | None) -> np.ndarray:
        if re.fullmatch(r"-?\d*\.?\d+", self.value):
            return _COMPARE[self.sign](read_numbers(column)[0], float(self.value))
        try:
            day = np.datetime64(self.value if re.fullmatch(r"\d{4}-\d\d-\d\d", self.value) else "?", "D")
        except ValueError:
            raise InputError(
                f"The filter {self} must compare with a number, or a date such as 2024-01-31."
            ) from None
        return _COMPARE[self.sign](np.floor(read_dates([column], date_order)[0]), day.astype(int))


def apply_filters(
    columns: dict[str, Column], filters: list[Filter], date_order: str | None, report: Report
) -> np.ndarray:
    """Which rows pass every filter."""
    keep = np.ones(len(next(iter(columns.values())).codes), bool)
    for condition in filters:
        column = columns[condition.column]
        keep &= condition.keeps(column, date_order)
        if not keep.any():
            raise InputError(
                f"No row of {column.file} has {' and '.join(map(str, filters))}. Loosen the filters."
            )
    if filters:
        report.note(f"Only the rows of {column.file} with {' and '.join(map(str, filters))} were used.")
    return keep


def data_rows(
    columns: Mapping[str, Column],
    ids: Column,
    unmatched: np.ndarray,
    measures: Collection[str],
    report: Report,
) -> np.ndarray:
    """Which rows are not blank, notes, totals or repeated headers. A row with an area is always data."""
    keep = ~unmatched
    if keep.all():
        return keep
    columns, ids = take_rows(columns, unmatched), ids.take(unmatched)

    def anywhere(pattern: str, names: Collection[str] = columns) -> np.ndarray:
        return np.any([columns[name].spread(columns[name].matches(pattern)) for name in names], axis=0)

    filled = np.sum([column.spread(column.texts != "") for column in columns.values()], axis=0)
    has_number = anywhere(NUMBER, measures)
    is_header = np.any(
        [columns[name].spread(each(name_key, columns[name].texts) == name_key(name)) for name in measures],
        axis=0,
    )
    is_note = ids.spread(ids.matches(NOTE)) | (
        ~has_number & (anywhere(NOTE) | ((filled == 1) & anywhere(_PROSE)))
    )
    is_total = ids.spread(ids.matches(_TOTAL_ID)) | (ids.spread(ids.texts == "") & anywhere(TOTAL))
    for found, what in ((is_total, "total"), (is_note & ~is_total, "note"), (is_header, "repeated header")):
        if found.any():
            report.note(f"Skipped {counted(found.sum(), what)} in {ids.file}, from row {ids.rows[found][0]}.")
    keep[unmatched] = (filled > 0) & ~(is_header | is_note | is_total)
    return keep


def unlabelled_total(ids: Column, area: np.ndarray, size: np.ndarray, report: Report) -> np.ndarray:
    """The rows of an unmatched ID, such as the state's name, whose size is the sum of all the others'."""
    sizes = np.bincount(ids.codes, np.nan_to_num(size), len(ids.texts))
    largest = ids.codes == sizes.argmax()
    if (
        len(sizes) < 3
        or (area[largest] >= 0).any()
        or not np.isclose(2 * sizes.max(), sizes.sum(), rtol=1e-3)
    ):
        return np.zeros(len(area), bool)
    report.note(f"Skipped row {ids.rows[largest][0]} of {ids.file}, which is the total of the other rows.")
    return largest


def total_level(column: Column) -> np.ndarray:
    """Which rows of a stratum column say "Total" or "All ages", if others say something else."""
    is_total = column.matches(TOTAL + ("|both" if re.search("(?i)sex|gender", column.name) else ""))
    return column.spread(is_total & ~is_total.all())


def without_subtotals(cell: np.ndarray, labels: list[Column], size: np.ndarray, report: Report) -> np.ndarray:
    """Which rows to add up, so that nobody counts twice in a cell that has both its parts and their total.

    Rows that total over the same columns form one account of the cell. The fullest account is kept.
    """
    marks = {column.name: found for column in labels if (found := total_level(column)).any()}
    if not marks:
        return np.ones(len(cell), bool)
    bits = np.array(list(marks.values()))
    rows = pd.DataFrame({"cell": cell, "depth": bits.sum(0), "which": 2 ** np.arange(len(bits)) @ bits})
    accounts = [rows["cell"], rows["depth"], rows["which"]]
    rows["size"] = pd.Series(np.nan_to_num(size)).groupby(accounts).transform("sum")
    is_full = rows["size"] >= 0.99 * rows.groupby("cell")["size"].transform("max")
    rank = (rows["depth"] * 2 ** len(bits) + rows["which"]).where(is_full, -1)
    keep = (rank == rank.groupby(cell).transform("max")).to_numpy()
    if not keep.all():
        report.note(
            f"The table has totals over {listed(marks)} as well as their parts. Only one of the two was used."
        )
    return keep


def is_label(column: Column) -> bool:
    """Whether a column could tell strata apart, rather than measure them."""
    numbers = bool(re.search("(?i)year|yr|period|month|quarter|sex|gender|race|age|group|payer", column.name))
    if numbers and len(column.texts) <= 25:
        return True
    return bool(
        (~column.matches(NUMBER) & ~is_blank(column))[column.codes].mean() > 0.3
        or column.matches(TOTAL).any()
    )
