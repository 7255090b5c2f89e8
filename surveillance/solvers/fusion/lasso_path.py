"""Fused lasso paths: with independent cells through the Newton solver, or with correlated errors."""

from collections.abc import Iterator

import numpy as np

from surveillance.graph import Graph
from surveillance.solvers.fusion.fused_glm import FusedGLM
from surveillance.solvers.fusion.fused_lasso import FusedLasso
from surveillance.solvers.fusion.zoned import DAMPING, ZonedFit, ZonedModel
from surveillance.solvers.regression.glm import CorrelatedRegression, Regression, solve_scaled

TOLERANCE = 1e-10  # in log-likelihood units
MOST_ROUNDS = 500


class LassoPath:
    """Minimises `loss + penalty * sum(w |gap|)`. The dimension is the number of zones and slopes."""

    def __init__(self, model: Regression, graph: Graph) -> None:
        self.model, self.graph = model, graph
        self._solver = FusedGLM(model.family, model.y, model.n, model.design, graph)
        self._flat = self._solver.flat()

    def fusing_penalty(self) -> float:
        """The smallest penalty that leaves each connected component one zone."""
        return self._solver.kernel.fusing_penalty(-self._flat.at.slope)

    def fits(self, penalties: np.ndarray) -> Iterator[ZonedFit]:
        """The fit at each of the descending penalties."""
        fit, solver = self._flat, self._solver
        scale = np.diag(self.model.expand(np.append(fit.alpha, 0), fit.beta).hessian)[:-1]
        for penalty in penalties:
            fit = solver.fit(penalty, fit)
            zone, covariance = solver.kernel.zones(fit.beta), np.zeros((0, 0))
            if len(fit.alpha):
                covariance = solve_scaled(
                    solver.information(fit) + DAMPING * np.diag(scale), np.eye(len(scale))
                )
            yield ZonedFit(fit.alpha, covariance, fit.beta, zone, fit.loss, zone.max() + 1 + len(fit.alpha))


class CorrelatedLassoPath:
    """The same for correlated errors, where the kernel alone would need thousands of proximal steps.

    Each round takes one such step, which splits the zones that must split. With the zones and the signs of
    their gaps fixed the problem is a linear system, which is solved; zones that would cross are merged.
    """

    def __init__(self, model: CorrelatedRegression, graph: Graph) -> None:
        self.model, self.graph, self._kernel = model, graph, FusedLasso(graph)
        self._bound = abs(model.precision).sum(axis=1)  # a diagonal that dominates the precision
        plain = model.fit()
        self._flat = ZonedModel(model, graph, graph.components, plain[:-1], np.full(graph.size, plain[-1]))
        self._flat.advance(*self._flat.newton(np.zeros(0), np.zeros(0)))

    def fusing_penalty(self) -> float:
        return self._kernel.fusing_penalty(-self._slope(self._flat))

    def fits(self, penalties: np.ndarray) -> Iterator[ZonedFit]:
        zoned = self._flat
        for penalty in penalties:
            for _ in range(MOST_ROUNDS):
                effect = self._kernel.solve(
                    self._bound, self._bound * zoned.effect - self._slope(zoned), penalty
                )
                distance = self._bound @ (effect - zoned.effect) ** 2
                if distance < TOLERANCE**2 + 1e-26 * self._bound @ effect**2:
                    break
                before = _objective(zoned, penalty)
                zoned = ZonedModel(self.model, self.graph, self._kernel.zones(effect), zoned.slopes, effect)
                zoned = _best_with_signs(zoned, penalty)
                if distance < TOLERANCE and before - _objective(zoned, penalty) < TOLERANCE:
                    break
            yield zoned.fit(np.zeros(len(zoned.gaps)))

    def _slope(self, zoned: ZonedModel) -> np.ndarray:
        return self.model.expand(np.append(zoned.slopes, 0), zoned.effect).slope


def _objective(zoned: ZonedModel, penalty: float) -> float:
    return zoned.at.loss + penalty * float(zoned.graph.weight @ np.abs(zoned.gaps))


def _best_with_signs(zoned: ZonedModel, penalty: float) -> ZonedModel:
    """Head for the optimum of the present signs, merging on the way, until no gap changes its sign."""
    while True:
        graph, before = zoned.graph, _objective(zoned, penalty)
        step, move = zoned.newton(np.zeros(len(graph.u)), penalty * graph.weight * np.sign(zoned.gaps))
        with np.errstate(divide="ignore", invalid="ignore"):
            closing = -zoned.gaps / (step[graph.u] - step[graph.v])  # the share of the step that closes each
        closing[~(closing >= 0)] = np.inf
        first, share = closing.min(initial=np.inf), 1.0
        if first >= 1:
            zoned.advance(step, move)
            return zoned
        # Merging many gaps at once usually descends; stopping at the first always does.
        while True:
            moved = zoned.merged(closing <= share, share * step, share * move)
            if share == first or _objective(moved, penalty) < before:
                break
            share = max(first, min(share / 3, np.median(closing[closing <= share])))
        zoned = moved
