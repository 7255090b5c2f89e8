"""The BYM model by nested Laplace approximations (Rue, Martino and Chopin, 2009).

An area's effect is `s + v`, in the form of Riebler and others (2016): `s` is an intrinsic CAR scaled to
the variance `sigma^2 * phi`, and `v` is independent with the variance `sigma^2 * (1 - phi)`. `s` sums to
zero in each connected component, and is independent in an area without neighbours. The coefficients
have flat priors, sigma an exponential one and phi a uniform one.

`v` is eliminated area by area, so the one sparse factor has the pattern of the graph.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, softmax

from surveillance.graph import Graph
from surveillance.progress import tick
from surveillance.solvers.regression.glm import Regression, descend, solve_scaled
from surveillance.solvers.regression.mixture import Mixture
from surveillance.solvers.regression.sparse_factor import SparseFactor

GRID_STEP = 1.25  # in posterior standard deviations of (log sigma, logit phi)
GRID_DROP = 6.0  # the grid spreads until the log density has fallen this far
MOST_POINTS = 300
WIDEST_LOGIT = 12.0


@dataclass(frozen=True, eq=False)
class Posterior:
    coefficients: np.ndarray
    covariance: np.ndarray  # of the coefficients
    effect: Mixture  # s + v
    level: Mixture  # the whole predictor, for the area's typical covariates
    own: np.ndarray  # the mean of v
    contrast: np.ndarray  # the mean effect less its neighbours', in prior standard deviations
    sigma: float  # posterior means, like the rest
    phi: float
    dimension: float  # effective parameters


class _Moments(NamedTuple):
    """Given sigma and phi. `effect` and `level` stack means, standard deviations and skewnesses."""

    coefficients: np.ndarray
    covariance: np.ndarray
    effect: np.ndarray
    level: np.ndarray
    own: np.ndarray
    dimension: float


def fit_bym(model: Regression, graph: Graph, sigma_limit: float) -> Posterior:
    """The prior gives sigma a 1% chance of exceeding `sigma_limit`."""
    field = _Field(model, graph)
    calls = 0

    def log_density(theta: np.ndarray) -> float:
        nonlocal calls
        tick((calls := calls + 1) / (calls + 40))
        sigma = np.exp(theta[0])
        prior = theta[0] + np.log(0.01) * sigma / sigma_limit + log_expit(theta[1]) + log_expit(-theta[1])
        return prior + field.settle(sigma**2 * expit(theta[1]), sigma**2 * expit(-theta[1]))

    start = np.array([np.log(sigma_limit / 3), 0.0])
    bounds = [(start[0] - 15, start[0] + 8), (-WIDEST_LOGIT, WIDEST_LOGIT)]
    radii = {"initial_tr_radius": 0.7, "final_tr_radius": min(0.02, 0.3 / np.sqrt(graph.size))}
    mode = minimize(lambda theta: -log_density(theta), start, method="COBYQA", bounds=bounds, options=radii).x
    axes = GRID_STEP * _principal_axes(log_density, mode)

    thetas: list[np.ndarray] = []
    densities, moments = [], []
    waiting, seen = [(0, 0)], {(0, 0)}
    while waiting and len(thetas) < MOST_POINTS:
        i, j = waiting.pop(0)
        thetas.append(mode + axes @ (i, j))
        densities.append(log_density(thetas[-1]))
        moments.append(field.moments())
        # A point past the first rim weighs next to nothing, so stop one step short of the drop.
        if densities[-1] > max(densities) - GRID_DROP + GRID_STEP**2:
            around = sorted({(i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)} - seen)
            waiting += around
            seen.update(around)

    weight, theta = softmax(densities), np.array(thetas)
    coefficients, covariance, effect, level, own, dimension = map(np.array, zip(*moments, strict=True))
    apart = coefficients - weight @ coefficients
    sigma, phi = float(weight @ np.exp(theta[:, 0])), float(weight @ expit(theta[:, 1]))
    return Posterior(
        weight @ coefficients,
        np.tensordot(weight, covariance, 1) + (apart.T * weight) @ apart,
        Mixture(weight, *effect.swapaxes(0, 1)),
        Mixture(weight, *level.swapaxes(0, 1)),
        weight @ own,
        field.contrast(weight @ effect[:, 0], phi) / sigma,
        sigma,
        phi,
        float(weight @ dimension),
    )


def _principal_axes(log_density: Callable[[np.ndarray], float], mode: np.ndarray) -> np.ndarray:
    """Columns that each span one standard deviation, from second differences at the mode."""
    step, centre = 0.05, log_density(mode)
    first, second, both = (
        (2 * centre - log_density(mode + step * way) - log_density(mode - step * way)) / step**2
        for way in np.array([(1, 0), (0, 1), (1, 1)])
    )
    mixed = (both - first - second) / 2
    curvatures, ways = np.linalg.eigh([[first, mixed], [mixed, second]])
    return ways / np.sqrt(np.maximum(curvatures, 1.0))


def _car_scales(graph: Graph) -> np.ndarray:
    """Per area, its component's geometric mean variance under an unscaled intrinsic CAR; 1 if alone."""
    part, degree = graph.components, graph.adjacency.sum(axis=1)
    # Pinning one area of each component makes the Laplacian invertible; centring then undoes the pin.
    degree[np.unique(part, return_index=True)[1]] += 1
    factor = SparseFactor(graph.size, graph.u, graph.v)
    factor.update(degree, -graph.weight)
    count = np.bincount(part)[part]
    row_mean = factor.solve(np.ones(graph.size)) / count
    variance = factor.selected_inverse()[0] - 2 * row_mean + np.bincount(part, row_mean)[part] / count
    return np.exp(np.bincount(part, np.log(np.where(count > 1, variance, 1)))[part] / count)


class _Field:
    """The Gaussian approximation to (s, v, coefficients), given the two variances."""

    def __init__(self, model: Regression, graph: Graph) -> None:
        self.model, self.graph, self.lone = model, graph, graph.degree == 0
        self.edge = graph.weight * _car_scales(graph)[graph.u]
        self.degree = self._spread(self.edge, self.edge) + self.lone
        self.rank = graph.size - len(np.unique(graph.components[~self.lone]))
        self.factor = SparseFactor(graph.size, graph.u, graph.v)
        self.point = np.append(np.zeros(2 * graph.size), model.fit())

    def settle(self, spatial: float, independent: float) -> float:
        """Find the mode, and return the log marginal likelihood up to a constant."""
        self.spatial, self.independent = spatial, independent
        self.point = descend(self._newton, self.point, 1e-9)
        part = self.graph.components
        log_determinant = self.factor.log_determinant() - np.log(self.kept).sum()
        log_determinant += np.log(self.ones_total[np.bincount(part) > 1]).sum()
        log_determinant += np.linalg.slogdet(self.information)[1]
        return -self.value - (log_determinant + self.rank * np.log(spatial)) / 2

    def moments(self) -> _Moments:
        """Marginal moments at the last mode, with the first-order correction for a skewed likelihood."""
        at, kept, independent = self.at, self.kept, self.independent
        s, v, coefficients = self._split(self.point)
        covariance = solve_scaled(self.information, np.eye(len(coefficients)))
        spatial = self.factor.selected_inverse()[0] - self.ones * self.ones_share
        given = kept**2 * spatial + independent * kept  # the effect's variance, given the coefficients
        follows = -kept[:, None] * (self.response + independent * at.cross)
        rows = at.cross / at.curvature[:, None]  # each area's typical covariates
        effect, level = (
            given + np.einsum("ij,ij->i", way @ covariance, way) for way in (follows, follows + rows)
        )
        third = self.model.third_derivatives(coefficients, s + v)[:, -1]
        force = third * level / 2
        s, v, coefficients = self._split(self.point + self._solve(force, force, force @ rows))
        skew = -third * level**1.5
        within = np.trace(covariance @ (at.hessian - at.cross.T @ rows))
        return _Moments(
            coefficients,
            covariance,
            np.array([s + v, np.sqrt(effect), skew]),
            np.array([s + v + rows @ coefficients, np.sqrt(level), skew]),
            v,
            float(at.curvature @ level + within),
        )

    def contrast(self, effect: np.ndarray, phi: float) -> np.ndarray:
        """Each effect less its neighbours' mean, over the prior spread of that at sigma = 1. 0 if alone."""
        flow = self.edge * (effect[self.graph.u] - effect[self.graph.v])
        squares = self._spread(self.edge**2, self.edge**2) / self.degree**2
        return (
            self._spread(flow, -flow) / self.degree / np.sqrt(phi / self.degree + (1 - phi) * (1 + squares))
        )

    def _newton(self, point: np.ndarray) -> tuple[float, np.ndarray, float]:
        graph, (s, v, coefficients) = self.graph, self._split(point)
        at = self.at = self.model.expand(coefficients, s + v)
        flow = self.edge * (s[graph.u] - s[graph.v])
        pull_s, pull_v = (self._spread(flow, -flow) + self.lone * s) / self.spatial, v / self.independent
        self.value = at.loss + (s @ pull_s + v @ pull_v) / 2
        if not self.value < 1e100 or at.curvature.max() > 1e30:  # a wild trial step
            return np.inf, point, np.inf

        self.kept = kept = 1 / (1 + self.independent * at.curvature)
        self.factor.update(
            (1 + 1e-14) * self.degree / self.spatial + kept * at.curvature, -self.edge / self.spatial
        )
        # The matrix has a block for each component, so one solve serves every sum-to-zero constraint.
        self.ones = self.factor.solve(1.0 * ~self.lone)
        self.ones_total = np.bincount(graph.components, self.ones + self.lone)
        self.ones_share = self.ones / self.ones_total[graph.components]
        self.cross = at.cross * kept[:, None]
        self.response = np.column_stack([self._constrained(column) for column in self.cross.T])
        self.information = at.hessian - self.cross.T @ (self.independent * at.cross + self.response)
        slopes = at.slope + pull_s, at.slope + pull_v, at.gradient
        step = self._solve(*slopes)
        return self.value, step, -np.concatenate(slopes) @ step

    def _solve(self, by_s: np.ndarray, by_v: np.ndarray, by_coefficients: np.ndarray) -> np.ndarray:
        """The Newton step for these slopes."""
        at, share = self.at, self.independent * self.kept
        s = self._constrained(by_s - at.curvature * share * by_v)
        move = solve_scaled(self.information, (share * by_v) @ at.cross + s @ self.cross - by_coefficients)
        s = -s - self.response @ move
        return np.concatenate([s, -share * (by_v + at.curvature * s + at.cross @ move), move])

    def _constrained(self, right: np.ndarray) -> np.ndarray:
        free, part = self.factor.solve(right), self.graph.components
        return free - self.ones_share * np.bincount(part, free)[part]

    def _spread(self, to_u: np.ndarray, to_v: np.ndarray) -> np.ndarray:
        graph = self.graph
        return np.bincount(graph.u, to_u, graph.size) + np.bincount(graph.v, to_v, graph.size)

    def _split(self, point: np.ndarray) -> list[np.ndarray]:
        return np.split(point, [self.graph.size, 2 * self.graph.size])
