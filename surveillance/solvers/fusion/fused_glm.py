"""A generalised linear model with a fused area effect, by proximal Newton steps around the kernel.

Minimises `loss(Z a1 + X a2 + beta + gamma) + penalty * sum(w |beta_u - beta_v|)`, where gamma is free
in the areas marked `free` and 0 elsewhere. Area covariates are nearly collinear with beta, so the
coefficients and the zone levels move together: alternating between them would crawl.
The design's prior on terms that separate the outcome is part of the objective.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveillance.design import Design
from surveillance.graph import Graph
from surveillance.solvers.fusion.fused_lasso import FusedLasso
from surveillance.solvers.regression.area_loss import AreaLoss, Expansion
from surveillance.solvers.regression.families import Family

TOLERANCE = 1e-7  # in log-likelihood units
MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class Fit:
    alpha: np.ndarray  # patient-level coefficients, then area-level
    beta: np.ndarray
    free: np.ndarray  # areas with a level of their own, which say nothing about beta
    level: np.ndarray  # X a2 + beta + gamma
    at: Expansion  # the loss around this fit

    @property
    def loss(self) -> float:
        return float(self.at.loss.sum())


class Departures(NamedTuple):
    own: np.ndarray  # each area's unpenalised level
    gain: np.ndarray  # the log-likelihood that it gains there, over gamma = 0
    expected: np.ndarray  # its expected `y` with gamma = 0
    alpha: np.ndarray  # the patient-level coefficients that these are for


class _Quadratic(NamedTuple):
    """The loss to second order in (alpha, beta), with the free levels profiled out."""

    slope: np.ndarray
    curvature: np.ndarray
    cross: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    free_gain: float


class FusedGLM:
    """Fits that share one kernel, so that each starts from the flows of the last."""

    tolerance = TOLERANCE

    def __init__(self, family: Family, y: np.ndarray, n: np.ndarray, design: Design, graph: Graph) -> None:
        self.loss = AreaLoss(family, y, n, design)
        self.design, self.graph, self.kernel = design, graph, FusedLasso(graph)
        self.area_y, self.area_n = (np.bincount(design.area, values, graph.size) for values in (y, n))
        self._split = design.patient.shape[1]
        self._crude = self.loss.link(self.area_y / self.area_n)

    def flat(self) -> Fit:
        """The fit with one level for each connected component: the limit of large penalties."""
        part = self.graph.components
        beta = self.loss.link(np.bincount(part, self.area_y) / np.bincount(part, self.area_n))[part]
        start = self._evaluate(np.zeros(len(self.design.terms)), beta, np.zeros(len(part), bool), beta)
        return self._descend(start, None)

    def fit(
        self, penalty: float, start: Fit, free: np.ndarray | None = None, own: np.ndarray | None = None
    ) -> Fit:
        """The optimum, from `start`. Give new `free` areas with a guess at their `own` levels."""
        free = start.free if free is None else free
        if not self.design.terms:
            # The slope n * mean - y is linear in the mean, so one squared-loss solve is exact.
            mean = self.kernel.solve(self.area_n * ~free, self.area_y * ~free, penalty)
            beta = np.where(self._uninformed(free), start.beta, self.loss.link(mean))
            return self._evaluate(start.alpha, beta, free, self._crude)
        if free is not start.free:
            start = self._evaluate(start.alpha, start.beta, free, start.level if own is None else own)
        return self._descend(start, penalty)

    def trend(self, fit: Fit, beta: np.ndarray | None = None) -> np.ndarray:
        """Each area's level without gamma."""
        return (fit.beta if beta is None else beta) + self.design.area_level @ fit.alpha[self._split :]

    def expected(self, fit: Fit, beta: np.ndarray) -> np.ndarray:
        """Each area's expected `y` with the fit's coefficients, this baseline and gamma = 0."""
        return (
            self.loss.expand(fit.alpha[: self._split], self.trend(fit, beta), levels_only=True).slope
            + self.area_y
        )

    def departures(self, fit: Fit, earlier: Departures | None = None) -> Departures:
        """Compare each area on the trend with the area at its own best level."""
        alpha, at = fit.alpha[: self._split], fit.at
        if earlier is None:
            guess = self._crude.copy()
        else:  # an area's own level makes up for the change in its patients' effects
            guess = earlier.own - at.cross @ (alpha - earlier.alpha) / np.maximum(at.curvature, 1e-300)
        # The fit already holds one of the two cases for each area, so one pass gives the other.
        level, other = self.loss.own_levels(alpha, np.where(fit.free, self.trend(fit), guess), fit.free)
        gain = np.where(fit.free, other.loss - at.loss, at.loss - other.loss)
        expected = np.where(fit.free, other.slope, at.slope) + self.area_y
        return Departures(np.where(fit.free, fit.level, level), gain, expected, alpha)

    def roughness(self, beta: np.ndarray) -> float:
        return float(self.graph.weight @ np.abs(beta[self.graph.u] - beta[self.graph.v]))

    def information(self, fit: Fit) -> np.ndarray:
        """The information about the coefficients, were the zones known and their levels free."""
        return _profile_zones(self._quadratic(fit), self.kernel.zones(fit.beta))

    def _loss_and_prior(self, fit: Fit) -> float:
        return fit.loss + float(self.design.prior_precision @ fit.alpha**2) / 2

    def _uninformed(self, free: np.ndarray) -> np.ndarray:
        """Components in which every area is free. Nothing sets their baseline, so it stays as it was."""
        if not free.any():
            return free
        return (np.bincount(self.graph.components, ~free) == 0)[self.graph.components]

    def _evaluate(self, alpha: np.ndarray, beta: np.ndarray, free: np.ndarray, own: np.ndarray) -> Fit:
        level = np.where(free, own, beta + self.design.area_level @ alpha[self._split :])
        return Fit(alpha, beta, free, level, self.loss.expand(alpha[: self._split], level))

    def _descend(self, fit: Fit, penalty: float | None) -> Fit:
        """Newton steps, halved until the objective falls. No penalty means a level per component."""
        weight = penalty or 0.0
        rough = self.roughness(fit.beta)
        objective = self._loss_and_prior(fit) + weight * rough
        for _ in range(MOST_STEPS):
            move, beta, change = self._newton_step(fit, penalty, rough)
            at = fit.at
            own_move = -(at.slope + at.cross @ move[: self._split]) / np.maximum(at.curvature, 1e-300)
            tolerance = self.tolerance + 1e-13 * abs(objective)
            for share in 0.5 ** np.arange(40):
                own = self.loss.bounded(fit.level + share * own_move)
                mixed = beta if share == 1 else fit.beta + share * (beta - fit.beta)
                trial = self._evaluate(fit.alpha + share * move, self.loss.bounded(mixed), fit.free, own)
                rough = self.roughness(trial.beta)
                reached = self._loss_and_prior(trial) + weight * rough
                if reached <= objective + 1e-4 * share * change + 1e-13 * abs(objective):
                    break
                if -change * share < tolerance:  # rounding hides whatever is left to gain
                    return fit
            else:
                return fit
            # Where the quadratic foretold the gain, the step after it has next to nothing left.
            surprise = abs(reached - objective - change)
            fit, objective = trial, reached
            is_near = share == 1 and -change < self.tolerance / TOLERANCE
            if -change < tolerance or (is_near and surprise**2 < -change * tolerance / 10):
                break
        return fit

    def _newton_step(
        self, fit: Fit, penalty: float | None, rough: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Minimise the penalised quadratic: the coefficients' move, the new beta and the change."""
        model, uninformed = self._quadratic(fit), self._uninformed(fit.free)
        before = (penalty or 0.0) * rough + model.free_gain

        def best_beta(move: np.ndarray) -> tuple[np.ndarray, float]:
            slope = model.slope + model.cross @ move
            target = model.curvature * fit.beta - slope
            if penalty is None:
                part = self.graph.components
                beta = (np.bincount(part, target) / np.bincount(part, model.curvature))[part]
            else:
                beta = np.where(uninformed, fit.beta, self.kernel.solve(model.curvature, target, penalty))
            shift = beta - fit.beta
            change = move @ (model.gradient + model.hessian @ move / 2)
            change += shift @ (slope + model.curvature * shift / 2)
            return beta, change + (penalty or 0.0) * self.roughness(beta) - before

        # With beta profiled out the objective is piecewise quadratic in the coefficients, one piece for
        # each set of zones. Damping covers the pieces in which zones absorb a covariate.
        move, damping = np.zeros(len(fit.alpha)), 1e-6
        beta, change = best_beta(move)
        scale = np.diag(np.diag(model.hessian) + 1e-12)
        for _ in range(MOST_STEPS if len(move) else 0):
            gradient = model.gradient + model.hessian @ move + (beta - fit.beta) @ model.cross
            hessian = _profile_zones(model, self.kernel.zones(beta))
            step = -np.linalg.solve(hessian + damping * scale, gradient)
            hope = -gradient @ step
            if hope < max(self.tolerance, -1e-6 * change):
                break
            trial, reached = best_beta(move + step)
            if reached < change - 1e-3 * hope:
                damping = max(damping / 10, 1e-6) if reached < change - hope / 4 else damping * 3
                move, beta, change = move + step, trial, reached
            else:
                damping = max(damping * 10, 1e-3)
        return move, beta, min(change, 0.0)

    def _quadratic(self, fit: Fit) -> _Quadratic:
        at, free, by_area = fit.at, fit.free, self.design.area_level
        root = np.sqrt(np.maximum(at.curvature[free], 1e-300))
        free_cross, free_slope = at.cross[free] / root[:, None], at.slope[free] / root
        slope, curvature = at.slope * ~free, at.curvature * ~free
        cross = np.hstack([at.cross * ~free[:, None], by_area * curvature[:, None]])
        split = self._split
        hessian = np.empty((len(fit.alpha), len(fit.alpha)))
        hessian[split:] = by_area.T @ cross
        hessian[:split, split:] = hessian[split:, :split].T
        hessian[:split, :split] = at.hessian - free_cross.T @ free_cross
        gradient = np.concatenate([at.gradient - free_slope @ free_cross, slope @ by_area])
        gradient += self.design.prior_precision * fit.alpha
        hessian += np.diag(self.design.prior_precision)
        return _Quadratic(slope, curvature, cross, gradient, hessian, float(free_slope @ free_slope) / 2)


def _profile_zones(model: _Quadratic, zone: np.ndarray) -> np.ndarray:
    """The Hessian in the coefficients when each zone's level follows them."""
    mass = np.bincount(zone, model.curvature)
    sums = np.array([np.bincount(zone, column) for column in model.cross.T]).reshape(-1, len(mass))
    return model.hessian - (sums / np.maximum(mass, 1e-300)) @ sums.T
