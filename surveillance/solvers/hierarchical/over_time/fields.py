"""Many intrinsic autoregressions on one graph, each with its own variance and its own data.

Field `k` has the precision `laplacian / variance[k] + diag(precision[:, k])`, and sums to zero. All share one
sparse pattern, so each step of the factorisation is taken for all of them at once. Arrays are areas x fields.
"""

from __future__ import annotations

import numpy as np
import qdldl
from numba import njit
from scipy import sparse

from surveillance.graph import Graph

RIDGE = 1e-7  # keeps a field without data invertible; summing to zero takes its effect out again
compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


class Fields:
    def __init__(self, graph: Graph, count: int) -> None:
        """`graph` must be connected."""
        size, degree = graph.size, graph.adjacency.sum(axis=1)
        self.laplacian = sparse.csr_array(sparse.diags_array(degree) - graph.adjacency)
        lower, _, self._order = qdldl.Solver(sparse.csc_matrix(self.laplacian + sparse.eye(size))).factors()
        lower = sparse.csc_matrix(lower)
        lower.sort_indices()
        self._place = np.argsort(self._order)
        self._pattern = starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        u, v = np.sort([self._place[graph.u], self._place[graph.v]], axis=0)
        keys = np.repeat(np.arange(size), np.diff(starts)) * size + rows
        self._links = np.bincount(np.searchsorted(keys, u * size + v), -graph.weight, len(rows))
        self._degree, self._lower = degree[self._order] + RIDGE, np.empty((len(rows), count))

    def update(self, variance: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Factorise as `L D L'`, and return each value's variance (Takahashi, 1973)."""
        self._pivots = np.outer(self._degree, 1 / variance) + precision[self._order]
        np.outer(self._links, 1 / variance, out=self._lower)
        _factorise(*self._pattern, self._lower, self._pivots)
        self._along_sum = self._solve(np.ones(precision.shape))
        self._sum_variance = self._along_sum.sum(axis=0)
        free = _inverse_diagonal(*self._pattern, self._lower, self._pivots)[self._place]
        return np.maximum(free - self._along_sum**2 / self._sum_variance, 1e-12 * variance)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariances times `right`. Kriging imposes the zero sums (Rue and Held, 2005, 2.3.3)."""
        free = self._solve(right - right.mean(axis=0))
        return free - self._along_sum * (free.sum(axis=0) / self._sum_variance)

    def log_determinants(self) -> np.ndarray:
        """Of the precisions, among fields that sum to zero."""
        return np.log(self._pivots).sum(axis=0) + np.log(self._sum_variance / len(self._order))

    def _solve(self, right: np.ndarray) -> np.ndarray:
        values = right[self._order]
        _substitute(*self._pattern, self._lower, self._pivots, values)
        return values[self._place]


@compiled
def _factorise(starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, pivots: np.ndarray) -> None:
    """In place. The rows of column `j` below any one of them are all in that row's own column."""
    count = lower.shape[1]
    scaled = np.empty(count)
    for j in range(len(pivots)):
        for at in range(starts[j], starts[j + 1]):
            k, there = rows[at], starts[rows[at]]
            for c in range(count):
                scaled[c] = lower[at, c] / pivots[j, c]
                pivots[k, c] -= scaled[c] * lower[at, c]
                lower[at, c] = scaled[c]
            for other in range(at + 1, starts[j + 1]):
                while rows[there] < rows[other]:
                    there += 1
                target, source = np.uint64(there), np.uint64(other)
                for c in range(count):
                    lower[target, c] -= scaled[c] * lower[source, c]


@compiled
def _inverse_diagonal(
    starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, pivots: np.ndarray
) -> np.ndarray:
    count = lower.shape[1]
    diagonal, below, total = 1 / pivots, np.zeros(lower.shape), np.empty(count)
    for j in range(len(pivots) - 1, -1, -1):
        for at in range(starts[j], starts[j + 1]):
            k, there = rows[at], starts[rows[at]]
            for c in range(count):
                total[c] = below[at, c] - diagonal[k, c] * lower[at, c]
            for other in range(at + 1, starts[j + 1]):
                while rows[there] < rows[other]:
                    there += 1
                shared, later = np.uint64(there), np.uint64(other)
                for c in range(count):
                    total[c] -= below[shared, c] * lower[later, c]
                    below[later, c] -= below[shared, c] * lower[at, c]
            for c in range(count):
                below[at, c] = total[c]
                diagonal[j, c] -= lower[at, c] * total[c]
    return diagonal


@compiled
def _substitute(
    starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, pivots: np.ndarray, values: np.ndarray
) -> None:
    count = lower.shape[1]
    own = np.empty(count)
    for j in range(len(values)):
        for c in range(count):
            own[c] = values[j, c]
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            k = np.uint64(rows[at])
            for c in range(count):
                values[k, c] -= lower[at, c] * own[c]
    for j in range(len(values) - 1, -1, -1):
        for c in range(count):
            own[c] = values[j, c] / pivots[j, c]
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            k = np.uint64(rows[at])
            for c in range(count):
                own[c] -= lower[at, c] * values[k, c]
        for c in range(count):
            values[j, c] = own[c]
