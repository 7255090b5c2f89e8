"""The sparse fused Poisson fit of Wang and Rodriguez, exactly, and the raised sets that it implies.

Minimises `sum(e exp(phi) - y phi) + penalty * (gamma * sum |phi| + sum w |phi_u - phi_v|)`. The loss
has the slope `e theta - y` in `theta = exp(phi)`, as a squared loss has, so the two share their level
sets. Above 1 the lasso term only lowers `y` by `penalty * gamma`, and below 1 it raises it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import xlogy

from surveillance.graph import Graph
from surveillance.solvers.fused_lasso import FusedLasso


class SparsePoisson:
    """Fits on one graph and one set of expected counts."""

    def __init__(self, graph: Graph, expected: np.ndarray) -> None:
        self.graph, self.expected = graph, expected
        self._above, self._below = FusedLasso(graph), FusedLasso(graph)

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

        Each set is one minimum cut. Both grids ascend, so once a set is empty the later ones are too.
        """
        surplus = sign * (observed - self.expected)
        sets, places, rungs = [], [], len(penalties)
        for column, gamma in enumerate(gammas):
            for row, penalty in enumerate(penalties[:rungs]):
                inside = self._above.upper_set(surplus - penalty * gamma, penalty)
                if not inside.any():
                    rungs = row
                    break
                sets.append(inside)
                places.append(row * len(gammas) + column)
        best = np.zeros(len(penalties) * len(gammas))
        if sets:
            which, _, part, ratio = self.parts(observed, np.array(sets))
            np.maximum.at(best, np.array(places)[which], ratio[part])
        return best.reshape(len(penalties), len(gammas))

    def parts(self, observed: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, ...]:
        """Split each row of `sets` into connected parts, all in one pass.

        Returns the row, area and part of every member, then each part's Poisson log likelihood ratio
        against the rest of the map.
        """
        graph, total = self.graph, self.expected.sum()
        which, area = np.nonzero(sets)
        node = np.empty(sets.shape, np.int32)
        node[which, area] = np.arange(len(area))
        row, edge = np.nonzero(sets[:, graph.u] & sets[:, graph.v])
        links = np.ones(len(edge), np.int8), (node[row, graph.u[edge]], node[row, graph.v[edge]])
        part = connected_components(sparse.csr_array(links, shape=(len(area),) * 2), directed=False)[1]
        cases, expected = np.bincount(part, observed[area]), np.bincount(part, self.expected[area])
        return which, area, part, _divergence(cases, expected) + _divergence(total - cases, total - expected)


def _divergence(cases: np.ndarray, expected: np.ndarray) -> np.ndarray:
    cases = np.maximum(cases, 0)  # the rest of the map can fall below 0 by rounding
    return xlogy(cases, cases / np.maximum(expected, 1e-100))
