"""Sparse symmetric systems whose values change while their pattern stays."""

import numpy as np
import qdldl
from numba import njit
from scipy import sparse


class SparseFactor:
    """An LDL factor of positive definite matrices with off-diagonal entries at `(u, v)`.

    Each pair is given for one triangle only, and repeated pairs add up. The ordering and the
    symbolic factor are found once.
    """

    def __init__(self, size: int, u: np.ndarray, v: np.ndarray) -> None:
        own = np.arange(size)
        keys = np.maximum(u, v).astype(np.int64) * size + np.minimum(u, v)
        keys, self._slot = np.unique(np.append(own * (size + 1), keys), return_inverse=True)
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts), shape=(size, size))
        self._u, self._v = np.append(own, u), np.append(own, v)
        self._solver: qdldl.Solver = None

    def update(self, diagonal: np.ndarray, off_diagonal: np.ndarray) -> None:
        self._upper.data[:] = np.bincount(self._slot, np.concatenate([diagonal, off_diagonal]))
        if self._solver is None:
            self._solver = qdldl.Solver(self._upper, upper=True)
        else:
            self._solver.update(self._upper, upper=True)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve for a vector, or for each column of a matrix."""
        if right.ndim == 1:
            return self._solver.solve(right)
        return np.array([self._solver.solve(column) for column in right.T]).reshape(right.T.shape).T

    def log_determinant(self) -> float:
        return float(np.log(self._solver.factors()[1]).sum())

    def determinant_of(self, diagonal: np.ndarray, off_diagonal: np.ndarray) -> float:
        """The log determinant of another matrix with this pattern. The present factor stays."""
        present = self._upper.data.copy()
        self.update(diagonal, off_diagonal)
        found, self._upper.data[:] = self.log_determinant(), present
        self._solver.update(self._upper, upper=True)
        return found

    def draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Count x size: normal vectors whose precision is the matrix, as `L^-T D^-1/2 z` (Rue, 2001)."""
        lower, pivots, order = self._solver.factors()
        lower, values = sparse.csc_matrix(lower), rng.standard_normal((len(pivots), count), np.float32)
        values /= np.sqrt(pivots)[:, None]
        _back_substitute(lower.indptr, lower.indices, lower.data, values)
        return values[np.argsort(order)].T

    def selected_inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse's diagonal, and its entries at `(u, v)`, for about the cost of the factor."""
        starts, rows, diagonal, below, position = self._inverse_on_pattern()
        size = len(diagonal)
        u, v = position[self._u[size:]], position[self._v[size:]]
        keys = np.repeat(np.arange(size), np.diff(starts)) * size + rows
        return diagonal[position], below[np.searchsorted(keys, np.minimum(u, v) * size + np.maximum(u, v))]

    def variances(self) -> np.ndarray:
        """The inverse's diagonal alone."""
        _, _, diagonal, _, position = self._inverse_on_pattern()
        return diagonal[position]

    def _inverse_on_pattern(self) -> tuple[np.ndarray, ...]:
        lower, pivots, order = self._solver.factors()
        lower = sparse.csc_matrix(lower)
        lower.sort_indices()
        size, starts, rows = len(pivots), lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        diagonal, below = 1 / pivots, np.zeros(len(rows))
        _takahashi(starts, rows, lower.data, diagonal, below, np.zeros(size), np.zeros(size))
        return starts, rows, diagonal, below, np.argsort(order)


def inverse_diagonal(matrix: sparse.csr_array) -> np.ndarray:
    """The variances that a sparse precision matrix implies."""
    upper = sparse.triu(matrix, 1, format="coo")
    factor = SparseFactor(matrix.shape[0], upper.row, upper.col)
    factor.update(matrix.diagonal(), upper.data)
    return factor.variances()


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _back_substitute(starts: np.ndarray, rows: np.ndarray, values: np.ndarray, right: np.ndarray) -> None:
    for j in range(len(right) - 1, -1, -1):
        solved = right[j]
        for at in range(starts[j], starts[j + 1]):
            entry, later = np.float32(values[at]), right[rows[at]]
            for column in range(len(solved)):
                solved[column] -= entry * later[column]


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _takahashi(
    starts: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    diagonal: np.ndarray,
    below: np.ndarray,
    column: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill in the inverse on the factor's pattern, from the last column back (Takahashi, 1973).

    `diagonal` starts as the inverse pivots. `column` is zero off the current column's pattern, so
    the inner loop needs no test; the `sums` that it spoils there are reset before they are read.
    """
    for j in range(len(diagonal) - 1, -1, -1):
        for at in range(starts[j], starts[j + 1]):
            column[rows[at]], sums[rows[at]] = values[at], 0.0
        for at in range(starts[j], starts[j + 1]):
            k, entry = rows[at], values[at]
            total = diagonal[k] * entry
            for other in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
                i = np.uint64(rows[other])
                total += below[other] * column[i]
                sums[i] += below[other] * entry
            sums[k] += total
        for at in range(starts[j], starts[j + 1]):
            below[at] = -sums[rows[at]]
            diagonal[j] -= values[at] * below[at]
            column[rows[at]] = 0.0
