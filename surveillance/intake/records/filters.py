"""The analyst's filters. A value that one cannot compare is never dropped in silence."""

import operator
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from surveillance.errors import Answer, InputError
from surveillance.intake.matching.area_ids import id_key
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.screening import TOTAL
from surveillance.intake.report import Report, listed
from surveillance.intake.strata.covariates import level_of
from surveillance.intake.strata.ranges import read_ranges
from surveillance.intake.tables.codings import yes_or_no
from surveillance.intake.tables.columns import Column, each, fold
from surveillance.intake.tables.dates import read_dates
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.numerals import parse_numbers
from surveillance.intake.tables.table import Table
from surveillance.notices import note, rows, warning

_COMPARE = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


class Filter(NamedTuple):
    column: str
    sign: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Filter":
        if found := re.fullmatch(r"(.+?)(!=|>=|<=|==?|>|<)\s*(.*)", text):
            return cls(found[1].rstrip(), found[2].replace("==", "="), found[3].strip("'\""))
        raise InputError(
            f"{option('where')} cannot be '{text}'. Write it as year=2012, payer!=self or age>=5.",
            options=["where"],
        )

    def __str__(self) -> str:
        return "".join(self)

    def equals(self, column: Column) -> np.ndarray:
        """Which rows have one of the values."""
        answers, found = yes_or_no(column.texts), np.zeros(len(column.texts), bool)
        keys = each(lambda text: level_of(id_key(text), column.name), column.texts)
        for value in _values(self.value, set(keys)):
            same = keys == level_of(id_key(value), column.name) if value else is_blank(column)
            if not np.isnan(answers[~is_blank(column)]).any():
                same |= answers == yes_or_no([value])[0]
            if not same.any() and self.sign == "=":
                raise InputError(
                    f"{column.file}, column '{column.name}': no row has '{value}'. "
                    f"Change the filter to one of {listed(sorted(column.texts), 12)}.",
                    options=["where"],
                )
            found |= same
        return column.spread(found)

    def compares(self, column: Column, date_order: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Which rows pass, and which have no value to compare."""
        passes = _COMPARE[self.sign]
        if re.fullmatch(r"-?(\d*\.)?\d+", self.value):
            least, most = self._ends(column)
            return column.spread(passes(least, float(self.value))), column.spread(np.isnan(most))
        try:
            day = np.datetime64(self.value if re.fullmatch(r"\d{4}-\d\d-\d\d", self.value) else "?", "D")
        except ValueError:
            raise InputError(
                f"The filter {self} must compare with a number, or a date such as 2024-01-31.",
                options=["where"],
            ) from None
        days = np.floor(read_dates([column], date_order)[0])
        return passes(days, day.astype(int)), np.isnan(days)

    def _ends(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each text stands for. Both fall on one side of the filter."""
        numbers = parse_numbers(column)
        least, most, odd = (
            numbers.values.copy(),
            numbers.values.copy(),
            numbers.unreadable | numbers.suppressed,
        )
        start, end = read_ranges(column.texts[odd].tolist()).T
        least[odd], most[odd] = start, end - 1
        passes = _COMPARE[self.sign]
        across = passes(least, float(self.value)) != passes(most, float(self.value))
        words = numbers.unreadable & np.isnan(least) & ~column.matches(TOTAL)
        is_whole = across & (least <= np.nanmin(least, initial=np.inf)) & (most >= np.nanmax(most, initial=0))
        if odd.sum() > 2:  # a band over all the others is their total
            least[is_whole], across = np.nan, across & ~is_whole
        for bad, cause in (
            (across, "this range lies on both sides of"),
            (words, "this cannot be compared by"),
        ):
            labels = "|".join(column.texts[bad][:20])
            column.refuse_texts(
                bad,
                f"{cause} the filter {self}",
                f"List the values to keep, as in {column.name}=a|b, or leave these out with "
                f"{option('where')} {column.name}!={labels}",
                answers=[Answer("Leave those rows out", {"where": [f"{column.name}!={labels}"]})],
            )
        return least, np.where(column.matches(TOTAL), 0, most)


def find_filters(
    table: Table, recipe: Recipe, *, required: bool = False, elsewhere: Iterable[Table | None] = ()
) -> list[Filter]:
    """The filters, as the table spells their columns. A further table has only some, such as the year."""
    found = []
    for condition in map(Filter.parse, recipe.where):
        if required and not any(each and each.find(condition.column) for each in elsewhere):
            table.require(condition.column, "where")
        if name := table.find(condition.column):
            found.append(condition._replace(column=name))
    return found


def apply_filters(
    columns: Mapping[str, Column],
    filters: list[Filter],
    date_order: str | None,
    report: Report,
    on_map: np.ndarray | None = None,
) -> np.ndarray:
    """Which rows pass every filter. A fault in a row that is not `on_map` is no reason to stop."""
    keep = np.ones(len(next(iter(columns.values())).codes), bool)
    if not filters:
        return keep
    blanks = {}
    for condition in sorted(filters, key=lambda condition: condition.sign in _COMPARE):
        column = columns[condition.column]
        if condition.sign not in _COMPARE:
            keep &= condition.equals(column) == (condition.sign == "=")
        else:
            checked, blank = keep.copy(), np.zeros(len(keep), bool)
            try:
                keep[checked], blank[checked] = condition.compares(column.take(checked), date_order)
            except InputError:
                if on_map is None or not (checked := checked & on_map).any():
                    raise
                keep[checked], blank[checked] = condition.compares(column.take(checked), date_order)
            blanks[condition] = np.sum(blank if on_map is None else blank & on_map)
        if not keep.any():
            raise InputError(
                f"No row of {column.file} has {' and '.join(map(str, filters))}. Loosen the filters.",
                options=["where"],
            )
    told = " and ".join(map(str, filters))
    report.add(
        note("filtered", "Only the rows of {file} with {filters} were used.", file=column.file, filters=told)
    )
    for condition, count in blanks.items():
        if count:
            template = "The filter {filter} left out {rows} whose '{column}' is missing or suppressed."
            report.add(
                warning(
                    "filter-blanks",
                    template,
                    filter=str(condition),
                    rows=rows(count),
                    column=condition.column,
                )
            )
    return keep


def _values(text: str, known: set[str]) -> list[str]:
    """Bars and commas part the values, unless a value of the column has one in it."""
    if fold(text) in known:
        return [text]
    pieces = (piece.strip() for piece in text.split("|"))
    return [
        part.strip() for piece in pieces for part in ([piece] if fold(piece) in known else piece.split(","))
    ]
