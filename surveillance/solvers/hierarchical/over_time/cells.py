"""The likelihood of a table of areas by periods, as a quadratic in the levels and the covariates' slopes.

Its slope and curvature are averaged over each level's posterior, and not taken at the mode (Opper and
Archambeau, 2009). So the expected cases add up to those observed, even where most counts are 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveillance.solvers.regression.glm import Quadratic, Regression

NODES, WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss and Hermite's
LONGEST_STEP = 1.0  # in log odds or log ratios, beyond which a quadratic says little


class Working(NamedTuple):
    """The first three are areas x periods, and 0 without data."""

    gap: np.ndarray  # observed less expected
    information: np.ndarray
    rows: np.ndarray  # x slopes: the typical covariates there
    gradient: np.ndarray  # in the slopes, within an area and period
    hessian: np.ndarray
    loss: float

    @property
    def error(self) -> np.ndarray:
        """The standard error of what one area's data say of its level in one period."""
        return np.divide(1, np.sqrt(self.information), out=0 * self.gap, where=self.information > 0)

    @property
    def residual(self) -> np.ndarray:
        return self.gap * self.error**2


@dataclass(frozen=True, eq=False)
class Table:
    """The regression's areas are the table's filled `slots`. A level is the predictor at covariates of 0."""

    model: Regression
    slots: np.ndarray
    shape: tuple[int, int]
    may_carry: bool = True  # whether sampling errors may be correlated between periods

    def laid_out(self, by_slot: np.ndarray) -> np.ndarray:
        table = np.zeros((np.prod(self.shape), *by_slot.shape[1:]))
        table[self.slots] = by_slot
        return table.reshape(*self.shape, *by_slot.shape[1:])

    def summed(self, by_cell: np.ndarray) -> np.ndarray:
        return self.laid_out(self.model.by_area(by_cell))

    def limited(self, step: np.ndarray) -> np.ndarray:
        return step if self.model.is_linear else step.clip(-LONGEST_STEP, LONGEST_STEP)

    def working(self, slopes: np.ndarray, level: np.ndarray, variance: np.ndarray) -> Working:
        coefficients, (middle, sd) = (
            np.append(slopes, 0),
            (level.flat[self.slots], variance.flat[self.slots] ** 0.5),
        )
        parts = [self.model.expand(coefficients, middle + node * sd) for node in NODES]
        at = Quadratic._make(np.tensordot(WEIGHTS, each, 1) for each in zip(*parts, strict=True))
        curvature, cross = np.maximum(at.curvature, 1e-100), at.cross[:, :-1]
        rows = cross / curvature[:, None]
        gradient, hessian = at.gradient[:-1] - at.slope @ rows, at.hessian[:-1, :-1] - cross.T @ rows
        gap, information, rows = map(self.laid_out, (-at.slope, curvature, rows))
        return Working(gap, information, rows, gradient, hessian, float(at.loss))


def posterior_mean(read: Callable[[np.ndarray], np.ndarray], level: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Of `read(level)`, by the rule that the fit itself uses."""
    return np.sum([weight * read(level + node * sd) for node, weight in zip(NODES, WEIGHTS, strict=True)], 0)
