"""Whom each area's actual rate describes: the people measured, or its population where that is given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from surveillance.intake.weighting.by_area import area_populations
from surveillance.intake.weighting.factors import MOST_ROUNDS, margin_rows
from surveillance.model_data import ModelData


@dataclass(frozen=True, eq=False)
class People:
    """Arrays have one value per analysed area.

    shares: areas x the design's patient patterns. Each row adds up to 1.
    size: what a rate multiplies to give the people affected: the population, or else `total`. NaN if unknown.
    weight: each area's part in the rate of a region: the population, or else the weighted sample.
    """

    data: ModelData
    shares: sparse.csr_array
    size: np.ndarray
    weight: np.ndarray
    is_population: bool

    @classmethod
    def of(cls, data: ModelData, *, latest: bool = False) -> People:
        """latest: count only the people of each area's latest period with data."""
        design, n = data.unchecked_design, data.n
        total = data.study.cells["expected" if data.study.kind == "poisson" else "total"]
        total = total.to_numpy(float)[data.cell_rows]
        if latest:
            is_last = data.period == data.period[np.cumsum(np.bincount(data.area)) - 1][data.area]
            n, total = n * is_last, total * is_last
        shape = (data.size, len(design.patient))
        counts = sparse.csr_array((n, (data.area, design.pattern)), shape)
        size, weight = data.by_area(total), data.by_area(n)
        if margins := area_populations(data.study):
            area, pattern, people = _post_stratified(data, n, margins)
            size = np.where(
                np.isnan(margins[0][1][data.rows, 0]), np.nan, np.bincount(area, people, data.size)
            )
            weight = np.nan_to_num(size)
            # An area with no population still has a rate: that of its patients.
            counts = (
                sparse.csr_array((people, (area, pattern)), shape)
                + sparse.diags_array(1.0 * (weight == 0)) @ counts
            )
        shares = sparse.csr_array(sparse.diags_array(1 / counts.sum(axis=1)) @ counts)
        shares.eliminate_zeros()
        return cls(data, shares, size, weight, bool(margins))

    def rates(self, level: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Areas x draws: `sum over patterns p of shares[a, p] * mean(level[a] + patterns[p] @ slopes)`.

        level: areas x draws, on the link scale, for the reference pattern. slopes: patient terms x draws.
        """
        design, mean = self.data.unchecked_design, self.data.family.mean
        if not design.patient.shape[1]:
            return mean(level)
        predictor = np.repeat(level, np.diff(self.shares.indptr), axis=0)
        predictor += (design.patient @ slopes).astype(level.dtype)[self.shares.indices]
        return self._sum @ mean(predictor)

    @cached_property
    def _sum(self) -> sparse.csr_array:
        """Areas x the entries of `shares`."""
        shares = self.shares
        parts = (shares.data.astype(np.float32), np.arange(shares.nnz), shares.indptr)
        return sparse.csr_array(parts, (shares.shape[0], shares.nnz))


def _post_stratified(
    data: ModelData, n: np.ndarray, margins: list[tuple[dict, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The populations as rows of area, pattern and people (Gelman and Little, 1997).

    A population table seldom has every covariate. Within one of its strata, the others are mixed as among the
    area's own patients there; and where the area has none, as among the whole map's. Margins are raked to.
    """
    strata = data.study.strata.iloc[data.cell_rows]
    tables = [np.nan_to_num(people[data.rows]) for _, people in margins]
    levels = list(range(len(margins)))
    cells = pd.DataFrame({number: margin_rows(strata, margin) for number, (margin, _) in enumerate(margins)})
    cells = cells.assign(area=data.area, pattern=data.unchecked_design.pattern, people=n)
    cells = cells[(n > 0) & (cells[levels] >= 0).all(axis=1)]
    kinds = cells.groupby([*levels, "pattern"], as_index=False)["people"].sum()
    parts = [cells]
    for number, table in enumerate(tables):
        unseen = table > 0
        unseen[cells["area"], cells[number]] = False
        gaps = pd.DataFrame(dict(zip(("area", number), np.nonzero(unseen), strict=True)))
        mix = kinds["people"] / kinds.groupby(number)["people"].transform("sum")
        parts.append(gaps.merge(kinds.assign(people=mix), on=number))
    rows = pd.concat(parts)
    area, people = rows["area"].to_numpy(), rows["people"].to_numpy(float, copy=True)
    for _ in range(MOST_ROUNDS if len(tables) > 1 else 1):
        before = people.copy()
        for number, table in enumerate(tables):
            place = area * table.shape[1] + rows[number].to_numpy()
            now = np.bincount(place, people, table.size)
            people *= np.divide(table.ravel(), now, out=np.zeros(table.size), where=now > 0)[place]
        if np.allclose(people, before, rtol=1e-6, atol=0):
            break
    # A stratum in which nobody on the whole map was measured is taken to be like the rest of its area.
    reached = np.bincount(area, people, data.size)
    people *= np.divide(tables[-1].sum(axis=1), reached, out=np.zeros(data.size), where=reached > 0)[area]
    return area, rows["pattern"].to_numpy(), people
