"""A regression restricted to one level for each zone of areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveillance.graph import Graph
from surveillance.solvers.regression.glm import CorrelatedRegression, Quadratic, Regression, solve_scaled
from surveillance.solvers.regression.sparse_factor import SparseFactor

# Added to each curvature, as a share of it. It steadies steps that nothing determines, such as the level
# of an island without cases, and moves no optimum.
DAMPING = 1e-10


@dataclass(frozen=True, eq=False)
class ZonedFit:
    slopes: np.ndarray
    covariance: np.ndarray  # of the slopes, were the zones known
    effect: np.ndarray  # per area, including the intercept
    zone: np.ndarray
    loss: float
    dimension: float


class ZonedModel:
    """A model whose areas share one `level` in each zone, with Newton steps under a quadratic penalty.

    The levels absorb the intercept, so the coefficients are the `slopes` alone. `graph` joins the
    zones, each edge weighing as much as the border that it stands for. `at` is the loss around the present
    state; its value is kept up to date only for continuous data.
    """

    def __init__(
        self, model: Regression, graph: Graph, zone: np.ndarray, slopes: np.ndarray, effect: np.ndarray
    ) -> None:
        self.model, self.zone, self.slopes, self._areas = model, zone, slopes, graph
        size = int(zone.max()) + 1
        self.graph = Graph(size, *_between(zone, size, graph.u, graph.v, graph.weight))
        self.level = np.zeros(size)
        self.level[zone] = effect
        self.gaps = self.level[self.graph.u] - self.level[self.graph.v]
        self._members = sparse.csr_array((np.ones(len(zone)), (zone, np.arange(len(zone)))))
        self._coupling, u, v = None, self.graph.u, self.graph.v
        if isinstance(model, CorrelatedRegression):
            self._coupling = self._members @ model.precision @ self._members.T
            pairs = sparse.triu(self._coupling, 1, format="coo")
            self._pairs, u, v = pairs.data, np.append(u, pairs.row), np.append(v, pairs.col)
        self._factor = SparseFactor(size, u, v)
        self._y, self._n = (self._members @ model.by_area(values) for values in (model.y, model.n))
        self.at = self._expand()
        self.floor = 0.0 if model.is_linear else DAMPING * max(float(np.median(self.at.curvature)), 1e-3)

    @property
    def effect(self) -> np.ndarray:
        return self.level[self.zone]

    def merged(
        self, edges: np.ndarray, step: np.ndarray | float = 0, move: np.ndarray | float = 0
    ) -> ZonedModel:
        """Take a step, then join the zones across the marked edges at their weighted mean."""
        part, weight = self.graph.parts(edges), self.at.curvature + self.floor
        level = np.bincount(part, weight * (self.level + step)) / np.bincount(part, weight)
        return ZonedModel(
            self.model, self._areas, part[self.zone], self.slopes + move, level[part][self.zone]
        )

    def newton(self, stiffness: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step in levels and slopes, given the penalty's second and first derivative in each gap."""
        at, (u, v), size = self.at, (self.graph.u, self.graph.v), self.graph.size
        springs = np.bincount(u, stiffness, size) + np.bincount(v, stiffness, size)
        off_diagonal = -stiffness if self._coupling is None else np.append(-stiffness, self._pairs)
        self._factor.update(at.curvature + self.floor + springs, off_diagonal)
        step = self._factor.solve(np.bincount(v, flow, size) - np.bincount(u, flow, size) - at.slope)
        if not len(self.slopes):
            return step, self.slopes
        response, information = self._profile()
        move = -solve_scaled(information, at.gradient + step @ at.cross)
        return step - response @ move, move

    def advance(self, step: np.ndarray, move: np.ndarray) -> None:
        self.level, self.slopes, at = self.model.cells.bounded(self.level + step), self.slopes + move, self.at
        self.gaps = self.level[self.graph.u] - self.level[self.graph.v]
        if not self.model.is_linear:
            self.at = self._expand()
            return
        slope = at.slope + (at.curvature * step if self._coupling is None else self._coupling @ step)
        gradient = at.gradient
        if len(move):
            slope, gradient = slope + at.cross @ move, gradient + step @ at.cross + at.hessian @ move
        loss = at.loss + ((at.slope + slope) @ step + (at.gradient + gradient) @ move) / 2
        self.at = Quadratic(loss, slope, at.curvature, at.cross, gradient, at.hessian)

    def fit(self, stiffness: np.ndarray) -> ZonedFit:
        """The present state. Its dimension is the trace of the hat matrix, with the penalty held as it is."""
        self.newton(stiffness, stiffness)
        diagonal, off_diagonal = self._factor.selected_inverse()
        trace = diagonal @ (self.at.curvature + self.floor)
        if self._coupling is not None:
            trace += 2 * off_diagonal[len(stiffness) :] @ self._pairs
        response, information = self._profile()
        covariance = solve_scaled(information, np.eye(len(information)))
        stretch = response[self.graph.u] - response[self.graph.v]
        trace += len(covariance) - np.sum(covariance * ((stretch.T * stiffness) @ stretch))
        loss = self.model.expand(np.append(self.slopes, 0), self.effect).loss  # free of the steps' rounding
        return ZonedFit(self.slopes, covariance, self.effect, self.zone, loss, float(trace))

    def _profile(self) -> tuple[np.ndarray, np.ndarray]:
        """How the levels follow each slope, and the information about the slopes that remains."""
        at = self.at
        response = self._factor.solve(at.cross)
        return response, at.hessian + DAMPING * np.diag(np.diag(at.hessian)) - at.cross.T @ response

    def _expand(self) -> Quadratic:
        if not (self.model.is_linear or len(self.slopes)):  # each zone's counts then pool into one cell
            family, none = self.model.family, np.zeros((self.graph.size, 0))
            mean = family.mean(self.level)
            slope, curvature = self._n * mean - self._y, self._n * family.variance(mean)
            return Quadratic(np.nan, slope, curvature, none, self.slopes, none[:0])
        at, size = self.model.expand(np.append(self.slopes, 0), self.effect), self.graph.size
        curvature = (
            np.bincount(self.zone, at.curvature, size)
            if self._coupling is None
            else self._coupling.diagonal()
        )
        cross = self._members @ at.cross[:, :-1] if len(self.slopes) else np.zeros((size, 0))
        slope = np.bincount(self.zone, at.slope, size)
        return Quadratic(at.loss, slope, curvature, cross, at.gradient[:-1], at.hessian[:-1, :-1])


def _between(
    zone: np.ndarray, size: int, u: np.ndarray, v: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges between different zones, with repeats added up."""
    u, v = zone[u].astype(np.int64), zone[v].astype(np.int64)
    apart = u != v
    keys, slot = np.unique((np.minimum(u, v) * size + np.maximum(u, v))[apart], return_inverse=True)
    return keys // size, keys % size, np.bincount(slot, weight[apart], len(keys)).astype(float)
