"""A smooth field plus a heavy-tailed effect for each area, by expectation propagation (Minka, 2001).

An area's effect is `s + v`. `s` is an intrinsic CAR, whose step along an edge of weight 1 has the variance
`spatial`. `v` has the variance `narrow`, or with the chance `share` a much wider one. A normal `site` stands
in for each area's data in the field. Taking it out again leaves the prediction from all other areas, which
is then combined with the area's exact likelihood. The three parameters take their posterior mode.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from surveillance.graph import Graph
from surveillance.progress import tick
from surveillance.solvers.regression.glm import Regression, solve_scaled
from surveillance.solvers.regression.heavy_tails import Posterior, posterior
from surveillance.solvers.regression.sparse_factor import SparseFactor
from surveillance.solvers.regression.stacking import Sites, blended, other_predictions

USUAL_SHARE = 1 / 30  # the prior mode of `share`, worth one outlier's evidence
WIDENING = np.array([[1.0], [4.0]])  # an outlier's variance is this many times `narrow`, plus the unit
DEPARTURES = np.delete(np.linspace(-2, 2, 11), 5)  # in units, where the last look allows outliers to gather
RIDGE = 0.01  # information added about each slope, so that one that nothing determines stays put
MOST_ROUNDS = 60
LARGE_MAP = 20_000


@dataclass(frozen=True, eq=False)
class FieldFit:
    coefficients: np.ndarray
    effect: np.ndarray  # at which the area's rate is its posterior mean
    limits: np.ndarray  # of the effect: the lower and the upper, for each area
    field: np.ndarray  # the mean of s
    field_variance: np.ndarray
    spatial: float
    variances: np.ndarray  # of v, in ordinary areas and in outliers
    share: float
    evidence: float  # the log marginal likelihood, less that of a map without area effects
    field_dimension: float  # effective parameters in s
    dimension: float  # and in s + v
    unit: float  # the size of an outlier's effect: 1 for counts, and twice the spread of values


class _Pooled(NamedTuple):
    """Each area's cells as one, which has their slope and curvature, and the loss left within areas."""

    y: np.ndarray
    n: np.ndarray
    eta: np.ndarray  # the one cell's predictor
    rows: np.ndarray  # areas x slopes: the area's typical covariates
    gradient: np.ndarray
    hessian: np.ndarray
    loss: float  # of all cells
    excess: Callable[[np.ndarray], np.ndarray] | None = None  # of the true loss, where counts are hidden


def fit_robust_field(
    model: Regression, graph: Graph, flat: np.ndarray, points: np.ndarray | None = None
) -> FieldFit:
    """`graph` must be connected. `flat` holds the coefficients without area effects.

    Given the areas' `points`, a last look blends in other kinds of prediction and learns the tails' shape.
    """
    state = _Propagation(model, graph, flat)
    # A large map knows its variances far better than any one estimate needs them.
    tolerance = 1e-6 if graph.size < LARGE_MAP else 1e-4
    for done in range(MOST_ROUNDS):
        tick(done / (done + 6))
        state.update_sites(damping=0.2 if done < 12 else 0.6)
        moved = state.propagate()
        state.look_at_each_area()
        if max(state.plan_step() / graph.size, moved / 100) < tolerance:
            break
    evidence = state.evidence()
    if points is not None and graph.size > 1:
        state.blend(points)
        state.look_with_learnt_tails()
    return state.fit(evidence)


def _pool(model: Regression, coefficients: np.ndarray, effect: np.ndarray) -> _Pooled:
    if (censoring := model.censoring) is not None:
        eta, cells = model.predictor(coefficients, effect), censoring.cells
        y, n, here = censoring.working(model.y, model.n, eta)
        pooled = _pool(replace(model, y=y, n=n, censoring=None), coefficients, effect)
        area, stand_ins = model.design.area[cells], (y[cells], n[cells], model.n[cells] / censoring.size)

        def excess(level: np.ndarray) -> np.ndarray:
            there = censoring.shortfall(*stand_ins, eta[cells] + (level - pooled.eta)[area])
            return np.bincount(area, there - here, model.size)

        return pooled._replace(loss=pooled.loss + float(here.sum()), excess=excess)
    at, y, n = model.expand(coefficients, effect), model.by_area(model.y), model.by_area(model.n)
    curvature = np.maximum(at.curvature, 1e-300)
    mean = curvature if model.family.name == "poisson" else y + at.slope
    if model.family.name == "binomial":  # people who differ in risk vary as fewer alike would
        mean = np.maximum(mean, curvature)
        n = np.maximum(mean / np.maximum(1 - curvature / mean, mean / n), y)
    cross = at.cross[:, :-1]  # the field stands in for the intercept
    rows = cross / curvature[:, None]
    gradient, hessian = at.gradient[:-1] - at.slope @ rows, at.hessian[:-1, :-1] - cross.T @ rows
    return _Pooled(y, n, model.cells.link(mean / n), rows, gradient, hessian, at.loss)


class _Propagation:
    """`theta` is log spatial, log narrow and logit share.

    `centre` and `doubt` are the mean and variance of s from the other areas, at the present coefficients.
    """

    def __init__(self, model: Regression, graph: Graph, flat: np.ndarray) -> None:
        self.model, self.graph, self.coefficients, size = model, graph, flat, graph.size
        self.factor = SparseFactor(size, graph.u, graph.v)
        self.effect, self.centre, self.weight, self.pull = np.zeros((4, size))
        at = model.expand(flat, self.effect)
        curvature = np.maximum(at.curvature, 1e-12 * at.curvature.mean())
        # Log odds and log ratios have a natural unit. Values get theirs from their spread.
        spread = np.mean((at.slope / curvature) ** 2) + np.median(1 / curvature)
        self.unit = 4 * spread if model.is_linear else 1.0
        scales = np.append(model.design.patient.var(axis=0), model.design.area_level.var(axis=0))
        self.ridge = np.diag(RIDGE * scales / self.unit)
        self.flat_evidence = (
            -at.loss - np.linalg.slogdet(at.hessian + np.diag(np.append(np.diag(self.ridge), 0)))[1] / 2
        )
        excess = max(np.sum(at.slope**2 / curvature - 1), np.sqrt(2 * size)) / curvature.sum()
        excess = min(excess, self.unit)
        self.theta = np.array([np.log(excess / 2), np.log(excess / 6), logit(USUAL_SHARE)])
        self.doubt, self.step = np.full(size, excess), np.zeros(3)
        self.look_at_each_area()

    @property
    def sites(self) -> Sites:
        return Sites(self.weight, self.pull)

    @property
    def variances(self) -> np.ndarray:
        return WIDENING * np.exp(self.theta[1]) + [[0], [self.unit]]

    def look_at_each_area(self) -> None:
        """Combine each prediction with the area's own data."""
        at = self.at = _pool(self.model, self.coefficients, self.effect)
        self.offset, share = at.eta - self.effect, expit(self.theta[2])
        prior = self.doubt + self.variances, np.array([1 - share, share]), at.excess
        self.own: Posterior = posterior(self.model.family, at.y, at.n, self.offset + self.centre, *prior)
        self.effect = self.model.cells.link(self.own.rate) - self.offset

    def update_sites(self, damping: float) -> None:
        """Make each site give the field what the area's data give it, then take the planned step."""
        own, narrow = self.own, np.exp(self.theta[1])
        slope, curvature = own.derivatives()
        # An area that may or may not be an outlier adds doubt, which a normal site cannot.
        wide = np.maximum(1 - own.variance[1] / own.prior_variance[1], 1e-12) / own.prior_variance[1]
        curvature = np.maximum(curvature, wide / 10)
        weight = curvature / np.maximum(1 - self.doubt * curvature, 1e-9)
        pull = weight * (self.centre + self.doubt * slope) + slope
        damping *= self.weight.any()
        self.theta = self.theta + self.step
        self.theta[1] = max(self.theta[1], self.theta[0] - 14)  # or no digit of a prediction would be left
        kept = 1 / np.maximum(1 + weight * (np.exp(self.theta[1]) - narrow), 0.3)
        self.weight = kept * (weight + damping * (self.weight - weight))
        self.pull = kept * (pull + damping * (self.pull - pull))

    def propagate(self) -> float:
        """Solve for the field and the slopes. Returns how far the predictions moved, in their variances."""
        at, weight, spatial = self.at, self.weight, np.exp(self.theta[0])
        self.sites.factorise(self.factor, self.graph, spatial)
        weighted = weight[:, None] * at.rows
        self.response = self.factor.solve(weighted)
        apart = at.rows - self.response
        self.information = at.hessian + self.ridge + weighted.T @ apart
        self.covariance = solve_scaled(self.information, np.eye(len(self.ridge)))
        move = self.covariance @ (self.pull @ apart - at.gradient)
        self.field = self.factor.solve(self.pull) - self.response @ move
        self.field_variance = self.factor.variances()
        self.variance = self.field_variance + np.einsum("ij,ij->i", apart @ self.covariance, apart)

        shift, before = at.rows @ move, self.centre
        self.coefficients, self.effect = self.coefficients + np.append(move, 0), self.effect - shift
        self.pull = self.pull - weight * shift
        self.centre, self.doubt = self.sites.left_out(self.field, self.variance)
        return float(np.mean((self.centre + shift - before) ** 2 / self.doubt))

    def plan_step(self) -> float:
        """A damped Newton step in `theta`, with the average information of Gilmour and others (1995).

        The standard deviations have exponential priors. On the log scale those keep the mode away from
        zero, so that intervals stay honest where the data say little. Returns twice the gain expected.
        """
        (spatial, narrow), share, graph = np.exp(self.theta[:2]), expit(self.theta[2]), self.graph
        by_narrow = narrow * np.sum(WIDENING * self.own.widening, axis=0)
        by_share = self.own.chance[1] - share
        gaps = self.response[graph.u] - self.response[graph.v]
        taken = np.sum(self.covariance * ((gaps.T * graph.weight) @ gaps)) / spatial
        by_spatial = (self._roughness() - (self.weight @ self.field_variance - 1 - taken)) / 2
        sds = np.sqrt(np.array([spatial, narrow]) / self.unit)
        score = np.array([by_spatial, by_narrow.sum(), by_share.sum()])
        score += [*(0.5 - sds), 1 - share / USUAL_SHARE]

        parts = np.column_stack([self.field, narrow * (self.pull - self.weight * self.field)])
        weighted = self.weight[:, None] * parts
        left = weighted - self.weight[:, None] * self.factor.solve(weighted)
        through = self.at.rows.T @ left
        information = np.zeros((3, 3))
        information[:2, :2] = (parts.T @ left - through.T @ self.covariance @ through) / 2
        scale = np.sqrt(abs(by_narrow @ by_narrow * information[1, 1]) + 1e-300)
        information[2, :2] = information[:2, 2] = 0.9 * (by_narrow @ by_share) / scale * information[1, :2]
        information[2, 2] = by_share @ by_share
        information += np.diag(0.5 + np.abs(score) / 2 + [*sds / 2, share / USUAL_SHARE])
        step = np.linalg.solve(information, score)
        self.step = step / max(1, np.abs(step).max())
        return float(step @ score)

    def blend(self, points: np.ndarray) -> None:
        sites, spatial = self.sites, np.exp(self.theta[0])
        others = other_predictions(sites, self.graph, points, self.factor, spatial, self.field.std())
        self.centre, self.doubt = blended(sites, self.centre, self.doubt, others)

    def look_with_learnt_tails(self) -> None:
        """Outliers may lie mostly on one side. Components at `DEPARTURES` get the weight that they earn."""
        at, share, none = self.at, expit(self.theta[2]), 0 * DEPARTURES
        means = np.append([0, 0], DEPARTURES * np.sqrt(self.unit))
        overlap = self.unit * ((DEPARTURES[1] - DEPARTURES[0]) / 2) ** 2  # leaves no dip between them
        variances = np.append(self.variances, none + self.variances[0] + overlap)
        usual = np.append([1 - share, share], none)
        prior = self.doubt + variances[:, None], usual, at.excess, means[:, None]
        own = posterior(self.model.family, at.y, at.n, self.offset + self.centre, *prior)
        self.own = own.reweighted(usual / USUAL_SHARE)
        self.effect = self.model.cells.link(self.own.rate) - self.offset

    def fit(self, evidence: float) -> FieldFit:
        own, at = self.own, self.at
        variance = np.sum(own.chance * own.variance, axis=0)
        return FieldFit(
            self.coefficients,
            self.effect,
            self.centre + own.limits(),
            self.field,
            self.variance,
            float(np.exp(self.theta[0])),
            self.variances[:, 0],
            float(expit(self.theta[2])),
            evidence,
            float(self.weight @ self.field_variance),
            float(np.minimum(at.n * self.model.family.variance(own.rate) * variance, 1).sum()),
            float(np.sqrt(self.unit)),
        )

    def _roughness(self) -> float:
        graph = self.graph
        return float(graph.weight @ (self.field[graph.u] - self.field[graph.v]) ** 2 / np.exp(self.theta[0]))

    def evidence(self) -> float:
        """The log marginal likelihood, less the flat map's. It spends the factor."""
        at, loss, size = self.at, self.model.family.loss, self.graph.size
        if self.model.is_linear:  # as squares, which keep their digits far from 0
            misfit = at.n * ((self.offset + self.centre - at.y / at.n) ** 2 - (at.eta - at.y / at.n) ** 2) / 2
        else:
            misfit = loss(at.y, at.n, self.offset + self.centre) - loss(at.y, at.n, at.eta)
        sites = (self.field - self.centre) ** 2 / self.doubt + np.log(self.doubt / self.variance)
        volume = self.factor.log_determinant() + np.linalg.slogdet(self.information)[1]
        self.factor.update(self.graph.adjacency.sum(axis=1) + (np.arange(size) == 0), -self.graph.weight)
        volume += (size - 1) * self.theta[0] - self.factor.log_determinant()
        own = np.sum(self.own.log_evidence - misfit) - at.loss
        return float(own + (sites.sum() - self._roughness() - volume) / 2 - self.flat_evidence)
