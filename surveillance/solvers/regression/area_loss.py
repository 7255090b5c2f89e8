"""The loss of all cells, summed by area with its derivatives, in one compiled pass."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from surveillance.design import Design
from surveillance.solvers.regression.families import Family

# Log-odds and log-ratios stop here, so that areas with 0% or 100% stay finite.
LIMIT = 30.0
BINOMIAL, POISSON, GAUSSIAN = range(3)


class Expansion(NamedTuple):
    """The loss to second order, in each area's level and in the patient-level coefficients."""

    loss: np.ndarray  # areas
    slope: np.ndarray  # areas: expected minus observed
    curvature: np.ndarray  # areas
    cross: np.ndarray  # areas x terms
    gradient: np.ndarray  # terms
    hessian: np.ndarray  # terms x terms


@dataclass(frozen=True, eq=False)
class AreaLoss:
    """Cell `c` has the linear predictor `design.patient[pattern[c]] @ alpha + level[area[c]]`."""

    family: Family
    y: np.ndarray
    n: np.ndarray
    design: Design

    @cached_property
    def _starts(self) -> np.ndarray:
        """Area i has the cells `starts[i]:starts[i + 1]`."""
        return np.append(0, np.cumsum(np.bincount(self.design.area)))

    def expand(self, alpha: np.ndarray, level: np.ndarray, *, levels_only: bool = False) -> Expansion:
        """With `levels_only`, the derivatives in the coefficients are left out, which is quicker."""
        kind = ("binomial", "poisson", "gaussian").index(self.family.name)
        shift = self.design.patient @ alpha
        rows = np.empty((len(shift), 0)) if levels_only else self.design.patient
        by_area, by_pattern = np.empty((3, len(level))), np.zeros((2, len(rows)))
        cross, to_log = np.zeros((len(level), rows.shape[1])), np.empty(len(self.y))
        # exp(a + b) = exp(a) exp(b) saves an exponential in every cell.
        exp_shift, exp_level = (shift, level) if kind == GAUSSIAN else (_exp(shift), _exp(level))
        cells = (self.y, self.n, self._starts, self.design.pattern)
        _accumulate(
            kind, *cells, rows, shift, level, exp_shift, exp_level, by_area, by_pattern, cross, to_log
        )
        loss, slope, curvature = by_area
        if kind == BINOMIAL:  # NumPy takes logarithms several at a time, and numba does not
            np.log(to_log, out=to_log)
            loss += np.add.reduceat(np.multiply(to_log, self.n, out=to_log), self._starts[:-1])
        return Expansion(loss, slope, curvature, cross, by_pattern[0] @ rows, (rows.T * by_pattern[1]) @ rows)

    def bounded(self, level: np.ndarray) -> np.ndarray:
        return level if self.family.name == "gaussian" else np.minimum(np.maximum(level, -LIMIT), LIMIT)

    def link(self, mean: np.ndarray) -> np.ndarray:
        """The family's link, finite at 0 and 1."""
        if self.family.name == "gaussian":
            return mean
        with np.errstate(divide="ignore"):
            return self.bounded(
                self.family.link(np.clip(mean, 0, 1 if self.family.name == "binomial" else None))
            )

    def own_levels(
        self, alpha: np.ndarray, start: np.ndarray, fixed: np.ndarray
    ) -> tuple[np.ndarray, Expansion]:
        """The unpenalised level of each area that is not `fixed` at its `start`, and the loss there."""
        level = start
        for _ in range(100):
            at = self.expand(alpha, level, levels_only=True)
            step = np.where(fixed, 0, -at.slope / np.maximum(at.curvature, 1e-300))
            if self.family.name != "gaussian":
                step = np.clip(step, -2, 2)
            level, previous = self.bounded(level + step), level
            # The last Newton step's gain is known to third order, which spares one more pass.
            gain = -at.slope * (level - previous) / 2
            if gain.max() < 1e-4:
                break
        return level, at._replace(loss=at.loss - gain)


def _exp(values: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(values, 300))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _accumulate(
    kind: int,
    y: np.ndarray,
    n: np.ndarray,
    starts: np.ndarray,
    pattern: np.ndarray,
    rows: np.ndarray,
    shift: np.ndarray,
    level: np.ndarray,
    exp_shift: np.ndarray,
    exp_level: np.ndarray,
    by_area: np.ndarray,
    by_pattern: np.ndarray,
    cross: np.ndarray,
    to_log: np.ndarray,
) -> None:
    for area in range(len(level)):
        loss = area_slope = area_curvature = 0.0
        # Unsigned indices spare numba its check for negative ones.
        for cell in range(np.uint64(starts[area]), np.uint64(starts[area + 1])):
            k = np.uint64(pattern[cell])
            eta, odds = shift[k] + level[area], exp_shift[k] * exp_level[area]
            if kind == BINOMIAL:
                to_log[cell], rest = 1 + odds, 1 / (1 + odds)
                slope, curvature = n[cell] * odds * rest - y[cell], n[cell] * odds * rest * rest
                loss -= y[cell] * eta
            elif kind == POISSON:
                slope, curvature = n[cell] * odds - y[cell], n[cell] * odds
                loss += curvature - y[cell] * eta
            else:  # as a square, which keeps its digits when the mean is far from 0
                slope, curvature = n[cell] * eta - y[cell], n[cell]
                loss += slope * slope / (2 * curvature)
            area_slope += slope
            area_curvature += curvature
            if rows.shape[1]:
                by_pattern[0, k] += slope
                by_pattern[1, k] += curvature
                for term in range(rows.shape[1]):
                    cross[area, term] += curvature * rows[k, term]
        by_area[0, area], by_area[1, area], by_area[2, area] = loss, area_slope, area_curvature
