"""The sparse fused Poisson fit of Wang and Rodriguez, exactly, and the raised sets that it implies.

Minimises `sum(e exp(phi) - y phi) + penalty * (gamma * sum |phi| + sum w |phi_u - phi_v|)`. The loss
has the slope `e theta - y` in `theta = exp(phi)`, as a squared loss has, so the two share their level
sets. Above 1 the lasso term only lowers `y` by `penalty * gamma`, and below 1 it raises it.
"""

from __future__ import annotations

from copy import copy

import numpy as np
from numba import njit

from surveillance.graph import Graph
from surveillance.solvers.clusters.count_scan import count_ratio
from surveillance.solvers.fusion.fused_lasso import ROUNDING, FusedLasso
from surveillance.solvers.fusion.min_cut import NONE, OUTSIDE, cut, network_of


class SparsePoisson:
    """Fits on one graph and one set of expected counts."""

    def __init__(self, graph: Graph, expected: np.ndarray) -> None:
        self.expected, self._weight = expected, np.ones(graph.size)
        self._above, self._below, self._net = (
            FusedLasso(graph),
            FusedLasso(graph),
            network_of(graph.size, graph.u, graph.v, graph.weight),
        )

    def weighing(self, expected: np.ndarray, weight: np.ndarray) -> SparsePoisson:
        """The same search among other areas, whose counts are multiplied by `weight` when sets are scored."""
        other = copy(self)
        other.expected, other._weight = expected, weight
        return other

    def relative_risk(self, observed: np.ndarray, penalty: float, gamma: float) -> np.ndarray:
        """`exp(phi)`: exactly 1 where the lasso holds it there, and identical within a zone."""
        # An area that expects no case would leave the squared loss without a minimum.
        weight = np.maximum(self.expected, 1e-9 * min(penalty * gamma, self.expected.mean() or 1))
        above = self._above.solve(weight, observed - penalty * gamma, penalty)
        below = self._below.solve(weight, observed + penalty * gamma, penalty)
        return np.where(above > 1 + 1e-10, above, np.where(below < 1 - 1e-10, below, 1.0))

    def strongest(
        self, observed: np.ndarray, penalties: np.ndarray, gammas: np.ndarray, sign: int
    ) -> np.ndarray:
        """Penalties x gammas: the largest likelihood ratio of a connected set with `sign * phi > 0`.

        Both grids ascend. Each set is one minimum cut, so this is far quicker than the fits.
        """
        net, best = self._net, np.zeros((len(penalties), len(gammas)))
        net.flow[:], net.up[:], net.excess[:] = 0, NONE, sign * (observed - self.expected)
        tolerance, paid = ROUNDING * np.abs(net.excess).sum(), np.zeros(len(observed))
        scored = self._scored(observed)
        for row, penalty in enumerate(penalties):
            # The last flows still fit the larger capacities, and make a good start.
            np.multiply(net.weight, penalty, out=net.capacity)
            nodes = np.arange(len(observed), dtype=np.uint32)
            for column, gamma in enumerate(gammas):
                net.excess[nodes] -= penalty * gamma - paid[nodes]
                paid[nodes] = penalty * gamma
                surplus = cut(net, nodes, tolerance)
                inside = (net.label[nodes] == OUTSIDE) & (surplus > tolerance)
                net.label[nodes] = OUTSIDE
                nodes = nodes[inside]  # a larger gamma keeps a part of this set
                if not len(nodes):
                    break
                best[row, column] = _score_parts(net.start, net.head, nodes, *scored, sign)[1].max()
            if not len(nodes) and column == 0:  # and so it is at every larger penalty
                break
        return best

    def parts(self, observed: np.ndarray, areas: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """The connected part of each of `areas`, and each part's log likelihood ratio against the rest."""
        net, nodes = self._net, areas.astype(np.uint32, copy=False)
        return _score_parts(net.start, net.head, nodes, *self._scored(observed), sign)

    def _scored(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        cases, expected = self._weight * observed, self._weight * self.expected
        return cases, expected * (cases.sum() / (expected.sum() or 1)), float(cases.sum())


@njit(cache=True, nogil=True)
def _score_parts(
    start: np.ndarray,
    head: np.ndarray,
    nodes: np.ndarray,
    observed: np.ndarray,
    expected: np.ndarray,
    total: float,
    sign: int,
) -> tuple[np.ndarray, np.ndarray]:
    """A search through `nodes` alone, so that a small set costs little however large the map."""
    waiting, stack = np.zeros(len(start), np.int32), np.empty(len(nodes), np.int32)
    for at in range(len(nodes)):
        waiting[nodes[at]] = at + 1
    part, ratio, count = np.empty(len(nodes), np.int32), np.empty(len(nodes)), 0
    for at in range(len(nodes)):
        if not waiting[nodes[at]]:
            continue
        part[at], waiting[nodes[at]], stack[0], depth = count, 0, nodes[at], 1
        surplus = mean = 0.0
        while depth:
            depth -= 1
            node = stack[depth]
            surplus += observed[node] - expected[node]
            mean += expected[node]
            for arc in range(start[node], start[node + 1]):
                other = head[arc]
                if waiting[other]:
                    part[waiting[other] - 1], waiting[other], stack[depth] = count, 0, other
                    depth += 1
        ratio[count] = count_ratio(surplus, mean, 0.0, total, 0.0) if sign * surplus > 0 else 0.0
        count += 1
    return part, ratio[:count]
