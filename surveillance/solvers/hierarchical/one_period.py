"""The posterior of `link(mean) = covariates + field + own`, by expectation propagation (Minka, 2001).

`field` is an intrinsic autoregression, whose step between neighbours has the variance `spatial`. `own` is
normal with the variance `ordinary`, plus, with the chance `share`, a jump of one unit's variance. A normal
*site* stands in for each area's data in the field. Taking it out again leaves the *cavity*: the prediction
from all other areas, which is then combined with the area's exact likelihood. The three parameters take
their posterior mode on the log scale.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from surveillance.graph import Graph
from surveillance.progress import tick
from surveillance.solvers.hierarchical import priors
from surveillance.solvers.hierarchical.pooling import Pooled, pool
from surveillance.solvers.hierarchical.tilted import Tilted, tilt
from surveillance.solvers.regression.glm import Regression, descend, solve_scaled
from surveillance.solvers.regression.sparse_factor import SparseFactor

MOST_ROUNDS = 100
TOLERANCE = 1e-6  # of the log posterior, for each area
LARGE_MAP = 10_000  # areas. It knows its variances far better than any estimate needs, so may stop sooner


@dataclass(frozen=True, eq=False)
class FlatFit:
    """The model without area effects: a normal posterior of the slopes and the intercept."""

    coefficients: np.ndarray
    covariance: np.ndarray
    log_evidence: float
    unit: float  # a variance: see `priors`


@dataclass(frozen=True, eq=False)
class VariedFit:
    """Arrays have one value for each area. Effects are on the link scale, at these `coefficients`."""

    coefficients: np.ndarray
    pooled: Pooled
    offset: np.ndarray  # the pooled cell's predictor, less the area's effect
    cavity_mean: np.ndarray
    cavity_variance: np.ndarray
    own: Tilted  # the effect less `cavity_mean`, in an ordinary area and in one with a jump
    field: np.ndarray
    field_variance: np.ndarray
    spatial: float
    ordinary: float
    share: float
    leftover_sd: float  # of an ordinary area about its neighbours' field, were that known
    log_evidence: float
    field_dimension: float  # effective parameters in the field
    dimension: float  # and in all area effects
    converged: bool
    factor: SparseFactor  # of the field's precision, given the slopes
    by_slopes: np.ndarray  # areas x slopes: times standard normals, what doubt about the slopes adds

    def shared_errors(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws x areas: the errors of the field and the covariates together, scaled to a variance of 1."""
        errors = self.factor.draws(rng, count)
        errors += rng.standard_normal((count, self.by_slopes.shape[1])) @ self.by_slopes.T
        return errors / np.sqrt(self.field_variance + np.sum(self.by_slopes**2, axis=1))


def fit_flat(model: Regression) -> FlatFit:
    """The posterior mode, and Laplace's approximation of the evidence."""
    none, unit = np.zeros(model.size), 1.0
    start = np.append(np.zeros(len(model.design.terms)), model.cells.link(model.y.sum() / model.n.sum()))
    if model.is_linear:
        at = model.expand(model.fit(), none)
        unit = priors.unit_variance(at.slope, at.curvature)
    prior = np.append(priors.coefficient_precision(model.design, unit), 0)

    def newton(point: np.ndarray) -> tuple[float, np.ndarray, float]:
        at = model.expand(point, none)
        gradient = at.gradient + prior * point
        step = -solve_scaled(at.hessian + np.diag(prior), gradient)
        return at.loss + prior @ point**2 / 2, step, -gradient @ step

    mode = descend(newton, start)
    at = model.expand(mode, none)
    information = at.hessian + np.diag(prior)
    evidence = -at.loss - (prior @ mode**2 + np.linalg.slogdet(information)[1]) / 2
    return FlatFit(mode, solve_scaled(information, np.eye(len(mode))), float(evidence), unit)


def fit_varied(model: Regression, graph: Graph, flat: FlatFit) -> VariedFit:
    """`graph` must be connected."""
    state = _Propagation(model, graph, flat)
    tolerance = TOLERANCE * (1 if graph.size < LARGE_MAP else 100)
    for done in range(MOST_ROUNDS):
        tick(done / (done + 6))
        state.update_sites(damping=done / (done + 20))  # more and more, in case the sites take turns
        moved = state.propagate()
        state.look_at_each_area()
        if converged := max(state.plan_step() / graph.size, moved / 100) < tolerance:
            break
    return state.fit(converged)


class _Propagation:
    """`theta` is log spatial, log ordinary and logit share.

    A site is `exp(site_shift * f - site_precision * f^2 / 2)` in the field `f`, at the present coefficients.
    """

    def __init__(self, model: Regression, graph: Graph, flat: FlatFit) -> None:
        self.model, self.graph, self.coefficients, self.unit = model, graph, flat.coefficients, flat.unit
        self.factor, self.degree = SparseFactor(graph.size, graph.u, graph.v), graph.adjacency.sum(axis=1)
        self.effect, self.cavity_mean, self.site_precision, self.site_shift = np.zeros((4, graph.size))
        self.prior = priors.coefficient_precision(model.design, self.unit)
        # Start from the variance beyond sampling, or its standard error if that is more.
        at = model.expand(self.coefficients, self.effect)
        curvature = np.maximum(at.curvature, 1e-12 * at.curvature.mean())
        excess = max(np.sum(at.slope**2 / curvature - 1), np.sqrt(2 * graph.size)) / curvature.sum()
        excess = min(excess, self.unit)
        self.theta = np.log([excess / 2, excess / 6, 1 / priors.JUMP_ODDS])
        self.cavity_variance, self.step, self.pace = np.full(graph.size, excess), np.zeros(3), 1.0
        self.look_at_each_area()

    def look_at_each_area(self) -> None:
        """Combine each prediction with the area's own data."""
        at = self.at = pool(self.model, self.coefficients, self.effect)
        self.offset, share = at.eta - self.effect, expit(self.theta[2])
        variances = self.cavity_variance + np.exp(self.theta[1]) + [[0], [self.unit]]
        prior = self.offset + self.cavity_mean, variances, np.array([1 - share, share])
        self.own = tilt(self.model.family, at.y, at.n, *prior, at.excess)
        self.effect = self.model.cells.link(self.own.rate) - self.offset

    def update_sites(self, damping: float) -> None:
        """Make each site give the field what the area's data give it, then take the planned step."""
        own, ordinary = self.own, np.exp(self.theta[1])
        slope, curvature = own.by_mean()
        # An area that may or may not have a jump adds doubt, which no normal site can. Its mean still holds.
        with_jump = np.maximum(1 - own.variance[1] / own.prior_variance[1], 1e-12) / own.prior_variance[1]
        curvature = np.maximum(curvature, with_jump / 10)
        precision = curvature / np.maximum(1 - self.cavity_variance * curvature, 1e-9)
        shift = precision * (self.cavity_mean + self.cavity_variance * slope) + slope
        self.theta = self.theta + self.step
        self.theta[1] = max(self.theta[1], self.theta[0] - 14)  # or no digit of a prediction would be left
        kept = 1 / np.maximum(1 + precision * (np.exp(self.theta[1]) - ordinary), 1 / np.e)
        self.site_precision = kept * (precision + damping * (self.site_precision - precision))
        self.site_shift = kept * (shift + damping * (self.site_shift - shift))

    def propagate(self) -> float:
        """Solve for the field and the slopes. Returns how far the predictions moved, in their variances."""
        at, precision, spatial = self.at, self.site_precision, np.exp(self.theta[0])
        self.factor.update((1 + 1e-14) * self.degree / spatial + precision, -self.graph.weight / spatial)
        weighted = precision[:, None] * at.rows
        self.response = self.factor.solve(weighted)
        apart = self.apart = at.rows - self.response
        self.information = at.hessian + np.diag(self.prior) + weighted.T @ apart
        self.covariance = solve_scaled(self.information, np.eye(len(self.prior)))
        move = self.covariance @ (self.site_shift @ apart - at.gradient - self.prior * self.coefficients[:-1])
        self.field = self.factor.solve(self.site_shift) - self.response @ move
        self.field_variance = self.factor.variances()
        self.variance = self.field_variance + np.einsum("ij,ij->i", apart @ self.covariance, apart)

        moved, before = at.rows @ move, self.cavity_mean
        self.coefficients, self.effect = self.coefficients + np.append(move, 0), self.effect - moved
        self.site_shift = self.site_shift - precision * moved
        left = np.maximum(1 - precision * self.variance, 1e-12)
        self.cavity_mean = (self.field - self.variance * self.site_shift) / left
        self.cavity_variance = self.variance / left
        return float(np.mean((self.cavity_mean + moved - before) ** 2 / self.cavity_variance))

    def plan_step(self) -> float:
        """A damped Newton step in `theta`. Returns twice the gain expected."""
        variances, share, graph = np.exp(self.theta[:2]), expit(self.theta[2]), self.graph
        by_ordinary, by_share = variances[1] * self.own.by_variance, self.own.chance[1] - share
        gaps = self.response[graph.u] - self.response[graph.v]
        taken = np.sum(self.covariance * ((gaps.T * graph.weight) @ gaps)) / variances[0]
        by_spatial = (self._roughness() - (self.site_precision @ self.field_variance - 1 - taken)) / 2
        by_prior = np.append(priors.of_log_variance(variances, self.unit)[1], priors.of_logit_share(share)[1])
        score = np.array([by_spatial, by_ordinary.sum(), by_share.sum()]) + by_prior

        # What the prior and the change to logarithms add to the curvature, at the mode.
        added = np.append(np.abs(by_prior[:2]) / 2 + 1 / 4, 1)
        self.curvature = self._information(by_ordinary, by_share) + np.diag(added)
        step = np.linalg.solve(self.curvature + np.diag(1 + np.abs(score)) / 2, score)
        self.pace = self.pace / 2 if score @ self.step < 0 else min(1.25 * self.pace, 1)  # after overshooting
        self.step = self.pace * step / max(1, np.abs(step).max())
        return float(step @ score)

    def fit(self, converged: bool) -> VariedFit:
        own, at = self.own, self.at
        variance = np.sum(own.chance * own.variance, axis=0)
        values, vectors = np.linalg.eigh(self.covariance)
        return VariedFit(
            self.coefficients,
            at,
            self.offset,
            self.cavity_mean,
            self.cavity_variance,
            own,
            self.field,
            self.field_variance,
            float(np.exp(self.theta[0])),
            float(np.exp(self.theta[1])),
            float(expit(self.theta[2])),
            float(np.sqrt(np.exp(self.theta[:2]) @ [1 / max(self.degree.mean(), 1), 1])),
            self._log_evidence(),
            float(self.site_precision @ self.field_variance),
            float(np.minimum(at.n * self.model.family.variance(own.rate) * variance, 1).sum()),
            converged,
            self.factor,
            self.apart @ (vectors * np.sqrt(values.clip(0))),
        )

    def _information(self, by_ordinary: np.ndarray, by_share: np.ndarray) -> np.ndarray:
        """The average information (Gilmour and others, 1995), bordered by the areas' scores for the share."""
        precision = self.site_precision
        own = np.exp(self.theta[1]) * (self.site_shift - precision * self.field)
        parts = np.column_stack([self.field, own])
        weighted = precision[:, None] * parts
        left = weighted - precision[:, None] * self.factor.solve(weighted)
        through, information = self.at.rows.T @ left, np.zeros((3, 3))
        information[:2, :2] = (parts.T @ left - through.T @ self.covariance @ through) / 2
        scale = np.sqrt(abs(by_ordinary @ by_ordinary * information[1, 1]) + 1e-300)
        information[2, :2] = information[:2, 2] = (by_ordinary @ by_share) / scale * information[1, :2]
        information[2, 2] = by_share @ by_share
        return information

    def _roughness(self) -> float:
        graph = self.graph
        return float(graph.weight @ (self.field[graph.u] - self.field[graph.v]) ** 2 / np.exp(self.theta[0]))

    def _log_evidence(self) -> float:
        """The marginal likelihood: by expectation propagation at `theta`, and Laplace's method over it."""
        at, loss, graph, predicted = (
            self.at,
            self.model.family.loss,
            self.graph,
            self.offset + self.cavity_mean,
        )
        if self.model.is_linear:  # as squares, which keep their digits far from 0
            misfit = at.n * ((predicted - at.y / at.n) ** 2 - (at.eta - at.y / at.n) ** 2) / 2
        else:
            misfit = loss(at.y, at.n, predicted) - loss(at.y, at.n, at.eta)
        data = np.sum(self.own.log_evidence - misfit) - at.loss
        sites = (self.field - self.cavity_mean) ** 2 / self.cavity_variance
        sites += np.log(self.cavity_variance / self.variance)
        pinned = self.factor.determinant_of(self.degree + (np.arange(graph.size) == 0), -graph.weight)
        volume = self.factor.log_determinant() + np.linalg.slogdet(self.information)[1]
        volume += (graph.size - 1) * self.theta[0] - pinned
        volume += np.linalg.slogdet(self.curvature / (2 * np.pi))[1]
        prior = priors.of_log_variance(np.exp(self.theta[:2]), self.unit)[0].sum()
        prior += priors.of_logit_share(expit(self.theta[2]))[0] - self.prior @ self.coefficients[:-1] ** 2 / 2
        return float(data + prior + (sites.sum() - self._roughness() - volume) / 2)
