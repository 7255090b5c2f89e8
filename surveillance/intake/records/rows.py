"""A table's rows on their way to becoming cells, with an account of those that were set aside."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from surveillance.intake.books.ledger import Ledger
from surveillance.intake.findings import TableName
from surveillance.intake.strata.covariates import Stratum
from surveillance.intake.tables.columns import Column, take_rows
from surveillance.study import Kind

ID, TIME = "", " "  # the keys of the ID and period columns, which no heading can be
SAME_PEOPLE = "the same people as in other rows"

# Arrays with one value per row, named as a study's cells are. A measure that is not known is NaN, and
# `suppressed` tells why. A hidden count may have bounds, `cases_low` and `cases_high`, which are otherwise
# NaN. There may also be a `weight`, and for values there is a `precision` instead.
Measures = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Rows:
    area: np.ndarray  # a row of the study's areas; negative if there is none
    columns: dict[str, Column]
    measures: Measures = field(default_factory=dict)
    strata: dict[str, Stratum] = field(default_factory=dict)
    period: np.ndarray | None = None  # a row of `periods`
    periods: pd.DataFrame | None = None
    are_patients: bool = False
    behind: np.ndarray | None = None  # how many of the file's rows each stands for, if not one
    stated: np.ndarray | None = None  # until there are `measures`: cases and people x rows, unchecked
    ledger: Ledger = field(default_factory=Ledger)
    table: TableName = "data"
    suppressed: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # areas that lost rows to it

    def __len__(self) -> int:
        return len(self.area)

    def take(self, keep: np.ndarray) -> Rows:
        """The rows that a mask keeps or an index lists. To account for the others, use `without`."""
        if keep.dtype == bool and keep.all():
            return self
        return replace(
            self,
            area=self.area[keep],
            columns=take_rows(self.columns, keep) if self.columns else {},
            measures={name: values[keep] for name, values in self.measures.items()},
            strata={name: values[keep] for name, values in self.strata.items()},
            period=None if self.period is None else self.period[keep],
            behind=None if self.behind is None else self.behind[keep],
            stated=None if self.stated is None else self.stated[:, keep],
        )

    def without(self, unwanted: np.ndarray, reason: str) -> Rows:
        return self.restated(self.take(~unwanted), reason)

    def restated(self, rest: Rows, reason: str) -> Rows:
        """`rest`, with whatever it lacks of these rows, cases and people set aside for that reason."""
        if rest is self:
            return self
        return replace(rest, ledger=rest.ledger.setting_aside(reason, self.amounts - rest.amounts))

    def measured(self, measures: Measures) -> Rows:
        """With their checked numbers, at which the books open."""
        rows = replace(self, measures=measures, stated=None)
        return replace(rows, ledger=self.ledger.opened(rows.amounts))

    def without_columns(self, names: Iterable[str]) -> Rows:
        spent = set(names)
        return replace(self, columns={name: each for name, each in self.columns.items() if name not in spent})

    @property
    def amounts(self) -> np.ndarray:
        """The file's rows, cases and people that these stand for."""
        if self.stated is not None:
            return np.array([self.used, *self.stated.sum(axis=1)])
        sums = [np.nansum(self.measures.get(name, 0.0)) for name in ("cases", "total", "unmeasured")]
        return np.array([self.used, sums[0], sums[1] + sums[2]], float)

    def with_measures(self, **measures: np.ndarray) -> Rows:
        return replace(self, measures=self.measures | measures)

    def added_up(self, group: np.ndarray) -> Rows:
        """A row for each group of rows about the same people: cases add up, and nothing else does."""
        measures, count = {}, int(group.max(initial=-1)) + 1
        for name, values in self.measures.items():
            largest = pd.Series(values).groupby(group).max().to_numpy()
            measures[name] = (
                np.bincount(group, values, count) if name in ("cases", "share", "rounding") else largest
            )
        if "cases_low" in measures:
            low, high = (np.bincount(group, bound, count) for bound in self.bounds)
            is_bounded = np.isnan(measures["cases"]) & np.isfinite(high)
            measures["cases_low"], measures["cases_high"] = np.where(is_bounded, (low, high), np.nan)
        behind = np.bincount(group, self.behind, count).astype(np.int64)
        added = replace(self.take(examples(group)), measures=measures, behind=behind)
        _, cases, people = self.amounts - added.amounts
        ledger = self.ledger.setting_aside("added to a hidden or missing count", np.array([0, cases, 0]))
        return replace(added, ledger=ledger.setting_aside(SAME_PEOPLE, np.array([0, 0, people])))

    @property
    def file_rows(self) -> np.ndarray:
        """How many of the file's rows each stands for."""
        return np.ones(len(self), np.int64) if self.behind is None else self.behind

    @property
    def width(self) -> int:
        """How many periods there are, or 1."""
        return 1 if self.periods is None else len(self.periods)

    @property
    def used(self) -> int:
        """How many of the file's rows these are."""
        return len(self) if self.behind is None else int(self.behind.sum())

    @property
    def place(self) -> np.ndarray:
        """Each row's area and period as one number, in that order."""
        return self.area if self.period is None else number_cells(self.area, [self.period])

    @property
    def kind(self) -> Kind:
        if "value" in self.measures:
            return "gaussian"
        return "poisson" if "expected" in self.measures else "binomial"

    @property
    def has_cases_alone(self) -> bool:
        """Whether these are counts with no denominator beside them."""
        return "cases" in self.measures and {"total", "expected"}.isdisjoint(self.measures)

    @property
    def size(self) -> np.ndarray:
        """How many people, or expected cases, each row stands for; NaN if unknown, and 1 for a value."""
        if "total" in self.measures:
            return np.add(self.measures["total"], self.measures.get("unmeasured", 0), dtype=float)
        return self.measures.get("expected", np.ones(len(self)))

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each row's cases can be."""
        cases = self.measures["cases"].astype(float)
        low, high = (np.fmax(cases, self.measures.get(name, np.nan)) for name in ("cases_low", "cases_high"))
        return np.nan_to_num(low), np.where(np.isnan(high), np.inf, high)

    @property
    def is_bounded(self) -> np.ndarray:
        """Which rows have a hidden count within known bounds."""
        if "cases_low" not in self.measures:
            return np.zeros(len(self), bool)
        return ~np.isnan(self.measures["cases_low"] + self.size)

    @property
    def is_known(self) -> np.ndarray:
        """Which rows have all their numbers, or bounds in their place."""
        numbers = (
            self.measures[name] for name in ("cases", "total", "expected", "value") if name in self.measures
        )
        return ~np.any([np.isnan(values) for values in numbers], axis=0) | self.is_bounded

    @property
    def is_measured(self) -> np.ndarray:
        """Which rows say anything about the outcome."""
        return self.is_known & (self.measures["total"] > 0 if "total" in self.measures else self.size > 0)


def number_cells(area: np.ndarray, strata: Iterable[Stratum]) -> np.ndarray:
    """Each row's cell, numbered in order of area and then of each stratum."""
    cell = area.astype(np.int64)
    for stratum in strata:
        if isinstance(stratum, pd.Categorical):
            codes = stratum.codes
        else:
            codes = pd.factorize(stratum, sort=True, use_na_sentinel=False)[0]
        levels = int(codes.max(initial=0)) + 1
        if int(cell.max(initial=0)) * levels > 2**61:
            cell = pd.factorize(cell, sort=True)[0]
        cell = cell * levels + codes
    return pd.factorize(cell, sort=True)[0]


def examples(cell: np.ndarray) -> np.ndarray:
    """One row of each cell."""
    row = np.zeros(cell.max(initial=-1) + 1, np.int64)
    row[cell] = np.arange(len(cell))
    return row
