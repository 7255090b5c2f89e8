"""The loss of all cells, summed by area with its derivatives, in one compiled pass."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from surveillance.design import Design
from surveillance.solvers.families import Family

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

    def expand(self, alpha: np.ndarray, level: np.ndarray) -> Expansion:
        rows, kind = self.design.patient, ("binomial", "poisson", "gaussian").index(self.family.name)
        by_area, by_pattern = np.zeros((3, len(level))), np.zeros((2, len(rows)))
        cross = np.zeros((len(level), rows.shape[1]))
        shift = rows @ alpha
        # exp(a + b) = exp(a) exp(b) saves an exponential in every cell.
        factors = (shift, level) if kind == GAUSSIAN else (_exp(shift), _exp(level))
        cells = (self.y, self.n, self.design.area, self.design.pattern)
        _accumulate(kind, *cells, rows, shift, level, *factors, by_area, by_pattern, cross)
        loss, slope, curvature = by_area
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

    def own_levels(self, alpha: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each area's unpenalised level, and its loss there, by Newton's method from `start`."""
        level = start
        for _ in range(100):
            at = self.expand(alpha, level)
            step = -at.slope / np.maximum(at.curvature, 1e-300)
            if self.family.name != "gaussian":
                step = np.clip(step, -2, 2)
            level, previous = self.bounded(level + step), level
            # The last step's gain is known to third order, which spares one more pass.
            gain = -at.slope * (level - previous) / 2
            if gain.max() < 1e-5:
                break
        return level, at.loss - gain


def _exp(values: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(values, 300))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _accumulate(
    kind: int,
    y: np.ndarray,
    n: np.ndarray,
    area: np.ndarray,
    pattern: np.ndarray,
    rows: np.ndarray,
    shift: np.ndarray,
    level: np.ndarray,
    exp_shift: np.ndarray,
    exp_level: np.ndarray,
    by_area: np.ndarray,
    by_pattern: np.ndarray,
    cross: np.ndarray,
) -> None:
    for cell in range(len(y)):
        i, k = np.uint64(area[cell]), np.uint64(pattern[cell])
        eta, odds = shift[k] + level[i], exp_shift[k] * exp_level[i]
        if kind == BINOMIAL:
            rest = 1 / (1 + odds)
            loss = n[cell] * np.log(1 + odds) - y[cell] * eta
            slope, curvature = n[cell] * odds * rest - y[cell], n[cell] * odds * rest * rest
        elif kind == POISSON:
            curvature = n[cell] * odds
            loss, slope = curvature - y[cell] * eta, curvature - y[cell]
        else:  # as a square, which keeps its digits when the mean is far from 0
            slope, curvature = n[cell] * eta - y[cell], n[cell]
            loss = slope * slope / (2 * curvature)
        by_area[0, i] += loss
        by_area[1, i] += slope
        by_area[2, i] += curvature
        by_pattern[0, k] += slope
        by_pattern[1, k] += curvature
        for term in range(rows.shape[1]):
            cross[i, term] += curvature * rows[k, term]
