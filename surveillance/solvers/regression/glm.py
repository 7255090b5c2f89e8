"""A generalised linear model's loss in its coefficients and one effect per area, and its plain fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surveillance.design import Design
from surveillance.solvers.regression.area_loss import AreaLoss
from surveillance.solvers.regression.censoring import Censoring
from surveillance.solvers.regression.families import Family

TOLERANCE = 1e-10  # in log-likelihood units
MOST_STEPS = 200
LONGEST_STEP = 3.0  # in log-odds or log-ratios, beyond which a quadratic says little


class Quadratic(NamedTuple):
    """A loss to second order."""

    loss: float
    slope: np.ndarray  # areas
    curvature: np.ndarray  # areas
    cross: np.ndarray  # areas x coefficients
    gradient: np.ndarray  # coefficients
    hessian: np.ndarray  # coefficients x coefficients


@dataclass(frozen=True, eq=False)
class Regression:
    """Cell `c` has the linear predictor `design.matrix[c] @ slopes + intercept + effect[area[c]]`.

    The coefficients are the slopes, followed by the intercept. In hidden cells `y` is only a first guess.
    The loss includes the design's prior on terms that separate the outcome.
    """

    family: Family
    y: np.ndarray
    n: np.ndarray
    design: Design
    censoring: Censoring | None = field(default=None, kw_only=True)

    @cached_property
    def cells(self) -> AreaLoss:
        return AreaLoss(self.family, self.y, self.n, self.design)

    @property
    def size(self) -> int:
        return len(self.design.area_level)

    @property
    def is_linear(self) -> bool:
        return self.family.name == "gaussian"

    def by_area(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.design.area, values, self.size)

    def predictor(self, coefficients: np.ndarray, effect: np.ndarray) -> np.ndarray:
        return self.design.times(coefficients[:-1]) + coefficients[-1] + effect[self.design.area]

    def area_mean(self, coefficients: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """The model's rate or mean, averaged over each area's own people."""
        mean = self.family.mean(self.predictor(coefficients, effect))
        return self.by_area(self.n * mean) / self.by_area(self.n)

    def expand(self, coefficients: np.ndarray, effect: np.ndarray) -> Quadratic:
        if self.censoring is not None:
            y, n, excess = self.censoring.working(self.y, self.n, self.predictor(coefficients, effect))
            plain = replace(self, y=y, n=n, censoring=None).expand(coefficients, effect)
            return plain._replace(loss=plain.loss + float(excess.sum()))
        split, columns = self.design.patient.shape[1], self._area_columns
        at = self.cells.expand(coefficients[:split], columns @ coefficients[split:] + effect)
        cross = np.hstack([at.cross, columns * at.curvature[:, None]])
        lower = columns.T @ cross
        hessian = np.vstack([np.hstack([at.hessian, lower[:, :split].T]), lower])
        gradient = np.append(at.gradient, at.slope @ columns)
        prior = np.append(self.design.prior_precision, 0)
        loss = float(at.loss.sum() + prior @ coefficients**2 / 2)
        gradient, hessian = gradient + prior * coefficients, hessian + np.diag(prior)
        return Quadratic(loss, at.slope, at.curvature, cross, gradient, hessian)

    def third_derivatives(self, coefficients: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """Areas x coefficients: how each area's curvature moves. The last column is also the effect's."""
        above, below = (self.expand(coefficients, effect + shift).cross for shift in (1e-4, -1e-4))
        return (above - below) / 2e-4

    def fit(self) -> np.ndarray:
        """The maximum likelihood coefficients without area effects."""
        none, start = np.zeros(self.size), np.zeros(len(self.design.terms) + 1)
        start[-1] = self.cells.link(np.array(self.y.sum() / self.n.sum()))

        def newton(coefficients: np.ndarray) -> tuple[float, np.ndarray, float]:
            at = self.expand(coefficients, none)
            step = -solve_scaled(at.hessian, at.gradient)
            return at.loss, step, -at.gradient @ step

        return descend(newton, start)

    @cached_property
    def _area_columns(self) -> np.ndarray:
        return np.column_stack([self.design.area_level, np.ones(self.size)])


@dataclass(frozen=True, eq=False)
class CorrelatedRegression(Regression):
    """The loss is half the residuals' quadratic form in `precision`. Each area is one cell."""

    precision: sparse.csr_array

    def expand(self, coefficients: np.ndarray, effect: np.ndarray) -> Quadratic:
        error = self.predictor(coefficients, effect) - self.y / self.n
        slope, columns = self.precision @ error, self._columns
        cross = self.precision @ columns
        return Quadratic(
            float(error @ slope) / 2,
            slope,
            self.precision.diagonal(),
            cross,
            slope @ columns,
            columns.T @ cross,
        )

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.column_stack([self.design.matrix, np.ones(self.size)])


def descend(
    newton: Callable[[np.ndarray], tuple[float, np.ndarray, float]],
    point: np.ndarray,
    tolerance: float = TOLERANCE,
) -> np.ndarray:
    """Minimise a convex function. `newton` gives its value, the Newton step and minus the slope along it.

    The last call of `newton` is at the point returned.
    """
    value, step, hope = newton(point)
    for _ in range(MOST_STEPS):
        if hope < tolerance:
            break
        rounding = 1e-13 * abs(value)
        for share in 0.5 ** np.arange(60):
            reached, next_step, next_hope = newton(trial := point + share * step)
            if reached <= value - 1e-4 * share * hope + rounding:
                break
        stalled = value - reached <= rounding and next_hope > hope / 4
        point, value, step, hope = trial, reached, next_step, next_hope
        if stalled:
            break
    return point


def solve_scaled(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a small positive semi-definite system, whatever the units of its columns."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-200))
    unit = matrix / scale / scale[:, None] + 1e-14 * np.eye(len(scale))
    return (np.linalg.solve(unit, (right.T / scale).T).T / scale).T
