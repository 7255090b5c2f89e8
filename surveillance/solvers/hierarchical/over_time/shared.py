"""What areas share: the fields, the course and the slopes, once each area's own terms are integrated out.

Their posterior mean solves `(prior precision + A' V^-1 A) x = A' V^-1 data`, where `A` takes them to the
table of levels. Conjugate gradients do that exactly, with each part's own precision as the preconditioner.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surveillance.solvers.hierarchical.over_time.fields import Fields
from surveillance.solvers.hierarchical.over_time.series import Series
from surveillance.solvers.regression.glm import solve_scaled
from surveillance.solvers.regression.sparse_factor import SparseFactor


class Shared(NamedTuple):
    fields: np.ndarray  # areas x terms
    course: np.ndarray
    slopes: np.ndarray

    def plus(self, other: Shared, times: float = 1.0) -> Shared:
        return Shared(*(mine + times * its for mine, its in zip(self, other, strict=True)))

    def dot(self, other: Shared) -> float:
        return float(sum(np.vdot(mine, its) for mine, its in zip(self, other, strict=True)))


class Course:
    """A random walk over the periods, whose steps have a variance in proportion to their length."""

    def __init__(self, time: np.ndarray, variance: float) -> None:
        self._weight, later = 1 / (variance * np.diff(time)), np.arange(1, len(time))
        steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(later), len(time)))
        self.precision = sparse.csr_array(steps.T @ sparse.diags_array(self._weight) @ steps)
        self.factor = SparseFactor(len(time), later - 1, later)

    def update(self, precision: np.ndarray) -> np.ndarray:
        """Factorise with data of this `precision` in each period, and return the posterior variances."""
        self.factor.update(self.precision.diagonal() + precision, -self._weight)
        return self.factor.variances()


@dataclass(frozen=True, eq=False)
class System:
    """`fields` and `course` must be factorised already."""

    series: Series  # of the areas' own terms
    fields: Fields
    field_variance: np.ndarray
    course: Course
    rows: np.ndarray  # areas x periods x slopes
    slope_precision: np.ndarray  # from their prior, and from within areas and periods

    def levels(self, shared: Shared) -> np.ndarray:
        return self.series.clock.spread(shared.fields) + shared.course + self.rows @ shared.slopes

    def scores(self, score: np.ndarray) -> Shared:
        """`A' score`."""
        return Shared(self.series.clock.gather(score), score.sum(axis=0), np.tensordot(score, self.rows, 2))

    def restored(self, shared: Shared) -> Shared:
        """The prior precision times `shared`."""
        return Shared(
            self.fields.laplacian @ shared.fields / self.field_variance,
            self.course.precision @ shared.course,
            self.slope_precision @ shared.slopes,
        )

    def solve(self, right: Shared, most_steps: int, reduction: float) -> Shared:
        """Until the residual's square has fallen to this share of its first value."""
        found, direction = Shared(*map(np.zeros_like, right)), self._guess(right)
        left = first = right.dot(direction)
        for _ in range(most_steps):
            if left <= reduction * first or left < 1e-20:
                break
            image = self.restored(direction).plus(self.scores(self.series.solve(self.levels(direction))))
            length = left / direction.dot(image)
            found, right = found.plus(direction, length), right.plus(image, -length)
            guess, before = self._guess(right), left
            left = right.dot(guess)
            direction = guess.plus(direction, left / before)
        return found

    def slope_variance(self) -> np.ndarray:
        """Exactly: a solve for each slope."""
        none = self.scores(0 * self.series.error)
        units = np.eye(len(none.slopes))
        return np.array([self.solve(none._replace(slopes=unit), 100, 1e-4).slopes @ unit for unit in units])

    def _guess(self, right: Shared) -> Shared:
        fields, course = self.fields.solve(right.fields), self.course.factor.solve(right.course)
        return Shared(fields, course, self.slope_covariance @ right.slopes)

    @cached_property
    def slope_covariance(self) -> np.ndarray:
        """Were the fields and the course known."""
        between = [np.tensordot(self.series.solve(row), self.rows, 2) for row in np.moveaxis(self.rows, 2, 0)]
        precision = self.slope_precision + np.reshape(between, self.slope_precision.shape)
        return solve_scaled(precision, np.eye(len(precision)))
