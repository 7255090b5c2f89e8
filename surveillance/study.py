"""A Study: areas, their neighbours and the cells counted in them. It never changes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from surveillance.about import About

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

Kind = Literal["binomial", "poisson", "gaussian"]
HANDFUL = -2
SOURCE_COLUMNS = ("source_offset", "source_margin")
POOL_KEYS = ["threshold", "period", "area_id"]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The data of one analysis.

    areas: one row per area of the boundary file, sorted by `area_id`, in longitude and latitude.
        `name` (may be empty), `status` (`ok`, `no_data` or `suppressed_in_source`), the centroid as
        `lon` and `lat`, and as `x_km` and `y_km` in a locally accurate projection. With regions, `region`.
    edges: touching areas as row numbers `u < v`; `rook` marks those that meet at more than one point.
    cells: one row per area and stratum, sorted by `area` (a row number of `areas`), as floats:
        binomial: `cases`, `total` (people measured), `unmeasured`, and over the measured the sums
            `weighted_cases`, `weighted_total` and `squared_weights`, with weights of mean 1 (and
            `weight_factor`, where intake applied the two-step weights);
        poisson: `cases`, `expected`;
        gaussian: `value` (the weighted mean), `precision` (the sum of weights, or of 1/se^2),
            `total` (rows behind the cell) and `spread` (their weighted squares about `value`).
        With periods, cells also have `period`, a row number of `periods`, and are sorted by it within areas.
        Where the source suppressed counts within known bounds, cells also have `cases_low` and
        `cases_high`. Each hidden count is then a cell of its own, with NaN for its cases, and in the other
        cells both bounds equal `cases`. Its area keeps all its cells, and is `suppressed_in_source`.
        After a crosswalk, cells also have `apportioned`: whether their area then has part of a split area.
        If each source area's small count were at the middle of its range, an area's cases would be less by
        its sum of `source_offset`. They lie within its sum of `source_margin` of that.
        In a public study, cells also have `pool`: 0 if their counts are published. Otherwise they hold
        stand-ins, their area is `withheld`, and `pool` numbers the published sum that they are part of,
        or is negative: `HANDFUL` if the number of people is a stand-in too. Such a study is never stored.
    strata: what describes each cell, row for row: categoricals (reference level first) or floats.
    covariates: the columns of `strata` that models adjust for. The others serve the weighting.
    known_scale: whether gaussian precisions are inverse variances, not merely relative weights.
    precision: for gaussian values with correlated errors, a symmetric matrix over `areas`.
    weighting: plain JSON from which the weights can be computed again.
    periods: in order of time: `label` (as the analyst wrote it), the first and last days as `start` and
        `end` (NaT where periods are only numbered), and `time`, the middle in periods since the first's.
    standard: plain JSON: the mix of people that rates are standardised to, unless it is the study's own.
    merged: where small areas were joined, each original `area_id`, its `merged_id` in `areas` and `name`.
    pools: how withheld counts were grouped when they were published: `threshold`, `period` (its label, or
        empty), `area_id` and `group`. Later releases keep these groups.
    related: in a project, what is published of counts that could be subtracted from these. It is made anew
        for each public export, and never stored. So are `public_groups`, where each level of `by` is mapped.
    deprivation: the name of the score in the areas' column `deprivation`, which is higher where more
        deprived and may be NaN. Areas are compared in `deprivation_groups` groups.
    by: the categorical column of `strata` whose levels are compared, whether or not it is a covariate.
    """

    kind: Kind
    areas: GeoDataFrame
    edges: pd.DataFrame
    cells: pd.DataFrame
    strata: pd.DataFrame
    covariates: tuple[str, ...] = ()
    known_scale: bool = True
    precision: sparse.csr_array | None = None
    weighting: dict[str, Any] | None = None
    about: About = field(default_factory=About)
    periods: pd.DataFrame | None = None
    standard: dict[str, Any] | None = None
    merged: pd.DataFrame | None = None
    pools: pd.DataFrame | None = None
    related: tuple[pd.DataFrame, ...] = ()
    public_groups: pd.DataFrame | None = None
    deprivation: str | None = None
    deprivation_groups: int = 5
    by: str | None = None

    def __repr__(self) -> str:
        return f"<Study {self.about.title!r}: {self.kind}, {len(self.areas)} areas, {len(self.cells)} cells>"

    @cached_property
    def y(self) -> np.ndarray:
        """Each cell's numerator. For every kind, `y / n` is the observed rate or mean."""
        if self.kind == "gaussian":
            return self._column("value") * self.n
        return self._column("weighted_cases" if self.kind == "binomial" else "cases")

    @cached_property
    def n(self) -> np.ndarray:
        """Each cell's denominator: weighted people, expected cases or precision."""
        return self._column(
            {"binomial": "weighted_total", "poisson": "expected", "gaussian": "precision"}[self.kind]
        )

    @cached_property
    def hidden(self) -> np.ndarray:
        """The cells whose count is known only to lie within bounds."""
        return np.isnan(self.y)

    @cached_property
    def observed(self) -> pd.DataFrame:
        """Per area: unweighted `cases` and `total`, the weighted `crude` rate and its `effective` size.

        `total` holds expected cases for Poisson data. Areas without data hold NaN.
        """
        n = self.by_area(self.n)
        n[(n <= 0) | (self.areas["status"] != "ok").to_numpy()] = np.nan
        total = self.by_area(self._column("expected" if self.kind == "poisson" else "total"))
        table = pd.DataFrame(
            {"cases": np.nan, "total": total, "crude": self.by_area(self.y) / n, "effective": n}
        )
        if self.kind != "gaussian":
            table["cases"] = self.by_area(self._column("cases"))
        if self.kind == "binomial":
            table["effective"] = n**2 / self.by_area(self._column("squared_weights"))
        table.loc[np.isnan(n)] = np.nan
        return table

    @cached_property
    def is_weighted(self) -> bool:
        """Whether a crude rate can differ from its cases over its total."""
        return self.kind == "binomial" and not np.allclose(self.n, self._column("total"), equal_nan=True)

    def in_period(self, period: int) -> Study:
        """The study of one row of `periods` alone. An area is suppressed there only if it is so then."""
        kept = self._by_period.get(period, np.zeros(0, int))
        area = self.cells["area"].to_numpy()[kept]
        has_people, has_hidden, has_pooled = (
            np.bincount(area, each, len(self.areas)) > 0
            for each in (self.n[kept] > 0, self.hidden[kept], self._pool[kept] != 0)
        )
        status = np.select(
            [has_hidden | (self._is_lost & ~has_people), has_pooled, has_people],
            ["suppressed_in_source", "withheld", "ok"],
            "no_data",
        )
        return replace(
            self,
            areas=self.areas.assign(status=pd.array(status, "str")),
            cells=self.cells.iloc[kept].drop(columns="period").reset_index(drop=True),
            strata=self.strata.iloc[kept].reset_index(drop=True),
            periods=None,
        )

    @property
    def unmasked(self) -> Study:
        """A public study with its stand-ins taken as counts, for computing with. Any other study as it is."""
        return self._unmasked if "pool" in self.cells else self

    def has_exact_sum(self, group: np.ndarray, count: int) -> np.ndarray:
        """For each of `count` groups of cells, numbered by `group`: whether no stand-in is in its sum.

        A whole pool is none, since its stand-ins add up to its published sum.
        """
        hidden = np.flatnonzero(self._pool)
        pool, own = self._pool[hidden], pd.Series(group[hidden])
        is_cut = own.groupby(pool).transform("min") != own.groupby(pool).transform("max")
        return np.bincount(group[hidden], is_cut | (pool < 0), count) == 0

    @cached_property
    def apportioned(self) -> np.ndarray:
        """Areas x periods, or x 1: whether the count includes part of an area that a crosswalk split."""
        found = np.zeros((len(self.areas), 1 if self.periods is None else len(self.periods)), bool)
        if "apportioned" in self.cells:
            cells = self.cells[self.cells["apportioned"].to_numpy(bool)]
            found[cells["area"], cells.get("period", 0)] = True
        return found

    def by_area(self, values: np.ndarray) -> np.ndarray:
        """Sum one value per cell into one per area."""
        return np.bincount(self.cells["area"].to_numpy(), values, len(self.areas)).astype(float)

    @cached_property
    def _unmasked(self) -> Study:
        areas = self.areas.assign(status=self.areas["status"].replace("withheld", "ok"))
        return replace(self, areas=areas, cells=self.cells.drop(columns="pool"))

    @cached_property
    def _by_period(self) -> dict[Any, Any]:
        """Each period's rows of `cells`, so that a long series is not searched once for every period."""
        return self.cells.groupby("period").indices

    @cached_property
    def _is_lost(self) -> np.ndarray:
        """Per area: whether the source suppressed counts and gave no bounds."""
        return self.areas["status"].eq("suppressed_in_source").to_numpy() & (self.by_area(self.hidden) == 0)

    @cached_property
    def _pool(self) -> np.ndarray:
        return self.cells["pool"].to_numpy() if "pool" in self.cells else np.zeros(len(self.cells), int)

    def _column(self, name: str) -> np.ndarray:
        return self.cells[name].to_numpy(float)
