"""The model with periods and area effects, by expectation propagation (Minka, 2001).

    link(mean) = covariates + course[t] + level + slope * time[t] + change[t]
    change[t] = memory * change[t - 1] + shock[t]

An area's level, its slope and each of its shocks is `field + own`, exactly as in `one_period`. A round
replaces the likelihood and the heavy tails by normal *sites*, solves that normal model for its means, and
passes variances between each field and each area's series. The parameters take their posterior mode.
"""

from __future__ import annotations

import numpy as np

from surveillance.graph import Graph
from surveillance.progress import tick
from surveillance.solvers.hierarchical import priors
from surveillance.solvers.hierarchical.over_time.cells import Table
from surveillance.solvers.hierarchical.over_time.fields import Fields
from surveillance.solvers.hierarchical.over_time.flat import FlatCourse
from surveillance.solvers.hierarchical.over_time.parameters import (
    CARRY,
    COUNT,
    MEMORY,
    ORDINARY,
    SHARE,
    SPATIAL,
    Climb,
    Parameters,
)
from surveillance.solvers.hierarchical.over_time.series import CHANGE, Clock, Series
from surveillance.solvers.hierarchical.over_time.shared import Course, Shared, System
from surveillance.solvers.hierarchical.tilted import tilt
from surveillance.solvers.regression.families import GAUSSIAN

FEWEST_ROUNDS, MOST_ROUNDS = 5, 150
TOLERANCE = 1e-4  # the mean square of a round's moves, in posterior variances
STEPS, REDUCTION = 12, 1e-2  # of conjugate gradients in a round; the next round goes on from there
KINDS = (slice(0, 1), slice(1, CHANGE), slice(CHANGE, None))  # of terms: the level, the slope, the shocks
NUDGE = 1e-5  # for numerical derivatives


class Propagation:
    """Tables are areas x periods, or areas x terms.

    An own term's site is a normal prior about 0, whose `own_variance` gives the term its exact posterior
    mean. Sites that also matched the variance would be negative wherever a jump is uncertain, and take turns.
    `cavity_variance` and `white` are what all other areas leave unknown of the fields and of the course.
    """

    def __init__(self, table: Table, time: np.ndarray, graph: Graph, flat: FlatCourse) -> None:
        self.table, self.time, self.graph, at = table, time, graph, flat.at
        self.kind = np.minimum(np.arange(len(time) + CHANGE), CHANGE)
        self.fields, self.climb = Fields(graph, len(self.kind)), Climb()
        self.course = Course(time, priors.COURSE_SD**2 * flat.unit)
        self.slope_prior = priors.coefficient_precision(table.model.design, flat.unit)
        self.white, none = np.zeros(table.shape), np.zeros((graph.size, len(self.kind)))
        self.level, self.variance = self.white + flat.course, self.white + flat.variance
        self.shared = Shared(none, flat.course, flat.slopes)
        self.centre = np.tensordot(at.information, at.rows, 2) / at.information.sum()
        # Start from the variance beyond sampling, or its standard error if that is more.
        filled = len(table.slots)
        excess = max(np.sum(at.gap * at.residual) - filled, np.sqrt(2 * filled)) / at.information.sum()
        self.parameters = now = Parameters.first_guess(min(excess, flat.unit), flat.unit)
        self.own_variance = none + now.ordinary[self.kind]
        self.cavity_variance = none + now.spatial[self.kind] / 4

    def run(self) -> bool:
        """Returns whether it converged."""
        for done in range(1, MOST_ROUNDS + 1):
            tick(done / (done + 8))
            self._pass_variances()
            moved = self._solve_means()
            renewed, scores = self._weigh_jumps()
            self._plan_step(scores + self._score_clock())
            if (converged := moved < TOLERANCE and done >= FEWEST_ROUNDS) or done == MOST_ROUNDS:
                break
            self._take_step(renewed, damping=(done + 25) / (done + 50))  # more and more
        return converged

    def series(self, own_variance: np.ndarray, now: Parameters | None = None) -> Series:
        """Each area about the prediction from all others."""
        clock = self._clock(now or self.parameters)
        return Series(clock, own_variance + self.cavity_variance, self.white, self.at.error)

    @property
    def surprise(self) -> np.ndarray:
        """The working data less the prediction from all other areas."""
        own = self.whole.clock.spread(self.cavity_variance * self.term_score)
        return self.residual + own + self.white * self.score

    def log_evidence(self) -> float:
        """As `fit_course` has it: Bethe's approximation at the parameters, and Laplace's over them."""
        at, now, shared, size = self.at, self.parameters, self.shared, self.graph.size
        data = np.sum(at.information * self._expanded_variance + at.gap * at.residual) - 2 * at.loss
        misfit = np.vdot(self.residual, self.score) + self._roughness().sum()
        misfit += shared.course @ self.course.precision @ shared.course + self.slope_prior @ shared.slopes**2
        prior = Fields(self.graph, 1)
        prior.update(np.ones(1), np.zeros((size, 1)))
        fields = self.fields.log_determinants() - prior.log_determinants()
        volume = np.sum(fields + (size - 1) * np.log(now.spatial[self.kind]))
        volume += (
            np.log(at.information[at.information > 0]).sum() - 2 * self.whole.log_density(0 * at.gap).sum()
        )
        volume -= np.log1p(self.cavity_variance * self.site_precision).sum()
        volume += self.course.factor.log_determinant() - np.log1p(self.white * self.course_precision).sum()
        volume += np.linalg.slogdet(self.climb.curvature / (2 * np.pi))[1]
        volume -= np.linalg.slogdet(self.system.slope_covariance)[1]
        return float((data - misfit - volume) / 2 + self._tails + now.prior()[0].sum())

    def _clock(self, now: Parameters) -> Clock:
        time, steps = self.time, np.diff(self.time, prepend=-np.inf)
        return Clock((time - time.mean()) / np.ptp(time), now.memory**steps, now.carry**steps)

    def _pass_variances(self) -> None:
        """From each area's series to the fields and the course, and back."""
        self.at = self.table.working(self.shared.slopes, self.level, self.variance)
        diagonals, self._expanded_variance = self.series(self.own_variance).diagonals(), self.variance
        self.site_precision = _without(diagonals.terms, self.cavity_variance)
        self.field_variance = self.fields.update(self.parameters.spatial[self.kind], self.site_precision)
        self.cavity_variance = _without(self.field_variance, self.site_precision)
        self.course_precision = _without(diagonals.periods, self.white)
        self.white = _without(self.course.update(self.course_precision.sum(axis=0)), self.course_precision)

    def _solve_means(self) -> float:
        """Returns how far the levels moved."""
        at, now, shared = self.at, self.parameters, self.shared
        own = Series(self._clock(now), self.own_variance, 0 * self.white, at.error)
        rows, precision = at.rows - self.centre, at.hessian + np.diag(self.slope_prior)
        system = self.system = System(own, self.fields, now.spatial[self.kind], self.course, rows, precision)
        residual = self.level + at.residual - own.clock.spread(shared.fields) - shared.course
        by_prior = system.restored(shared)._replace(slopes=at.gradient + self.slope_prior * shared.slopes)
        step = system.solve(system.scores(own.solve(residual)).plus(by_prior, -1), STEPS, REDUCTION)
        self.shared = shared.plus(step._replace(course=step.course - self.centre @ step.slopes))
        self.residual = residual - system.levels(step)
        self.score = own.solve(self.residual)
        self.term_score = own.clock.gather(self.score)
        terms = self.shared.fields + self.own_variance * self.term_score
        move = own.clock.spread(terms) + self.shared.course - self.level
        # Correlated errors weigh the residuals by noisy weights, which biases a period's level. The
        # likelihood's own equation, that expected cases add up, has no such bias. Without carry this adds 0.
        left = np.sum(at.gap - at.information * move - self.score, axis=0)
        move += left / np.maximum(at.information.sum(axis=0), 1e-300)
        self.level = self.level + self.table.limited(move)
        self.whole = self.series(self.own_variance)
        self.diagonals = self.whole.diagonals()
        self.variance = (self.variance + self.diagonals.signal) / 2
        return float(np.mean(move**2 / self.diagonals.signal))

    def _weigh_jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The own terms' new sites, and each area's score for the parameters of their priors.

        Also sets `undecided`: the prior variance that would add, to first order, the posterior variance
        that comes from not knowing whether a term has a jump.
        """
        now, scores = self.parameters, np.zeros((self.graph.size, COUNT))
        left = np.maximum(1 - self.own_variance * self.diagonals.terms, 1e-12)
        shift, precision = self.term_score / left, self.diagonals.terms / left  # what all else says of a term
        renewed, self.undecided = np.empty((2, *left.shape))
        self._tails = -np.sum(np.log(left) + shift**2 * self.own_variance * left) / 2
        for kind, terms in enumerate(KINDS):
            ordinary, share, shape = now.ordinary[kind], now.share[kind], left[:, terms].shape
            y, n = shift[:, terms].ravel(), precision[:, terms].ravel()
            variances, weights = ordinary + np.array([[0], [now.unit]]), np.array([1 - share, share])
            own = tilt(GAUSSIAN, y, n, np.zeros(1), variances, weights)
            weight = own.chance / (1 + n * variances)
            renewed[:, terms] = (np.sum(weight * variances, axis=0) / weight.sum(axis=0)).reshape(shape)
            between = own.chance.prod(axis=0) * (own.shift[1] - own.shift[0]) ** 2
            self.undecided[:, terms] = (between / weight.sum(axis=0) ** 2).reshape(shape)
            self._tails += own.log_evidence.sum()
            scores[:, ORDINARY][:, kind] = ordinary * own.by_variance.reshape(shape).sum(axis=1)
            scores[:, SHARE][:, kind] = np.sum(own.chance[1].reshape(shape) - share, axis=1)
        return renewed, scores

    def _score_clock(self) -> np.ndarray:
        """Each area's score for `memory` and `carry`."""
        scores, residual = np.zeros((self.graph.size, COUNT)), self.surprise
        means = self.shared.fields - self.cavity_variance * self.term_score
        here, data = self.whole.log_density(residual), residual + self.whole.clock.spread(means)
        for place in (MEMORY, CARRY):
            nudged = self.series(
                self.own_variance, self.parameters.moved(NUDGE * (np.arange(COUNT) == place))
            )
            scores[:, place] = (nudged.log_density(data - nudged.clock.spread(means)) - here) / NUDGE
        if not self.table.model.is_linear:  # a run of zeros, where under one case is expected, is no carry
            scores[:, CARRY] *= np.sum(self.at.error**2, axis=1) <= np.count_nonzero(self.at.error, axis=1)
        scores[:, CARRY] *= self.table.may_carry
        return scores

    def _roughness(self) -> np.ndarray:
        fields = self.shared.fields
        squares = np.sum(fields * (self.fields.laplacian @ fields), axis=0)
        return np.bincount(self.kind, squares) / self.parameters.spatial

    def _plan_step(self, by_area: np.ndarray) -> None:
        """A shared variance's score is half its roughness less its effective parameters (MacKay, 1992)."""
        score, information = by_area.sum(axis=0), by_area.T @ by_area
        used = np.bincount(self.kind, np.sum(self.site_precision * self.field_variance, axis=0))
        score[SPATIAL], information[SPATIAL, SPATIAL] = (self._roughness() - used) / 2, np.diag(used / 4)
        self.climb.plan(self.parameters, score, information)

    def _take_step(self, renewed: np.ndarray, damping: float) -> None:
        before, now = self.parameters, self.parameters.moved(self.climb.step)
        variance = renewed * (self.own_variance / renewed) ** damping
        variance += (now.ordinary - before.ordinary)[self.kind]
        self.parameters, self.own_variance = now, np.maximum(variance, now.ordinary[self.kind])


def _without(marginal: np.ndarray, site: np.ndarray) -> np.ndarray:
    """A variance without a site's precision, or a precision without a site's variance."""
    return marginal / np.maximum(1 - marginal * site, 1e-12)
