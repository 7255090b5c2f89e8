"""The adaptive ridge exactly as its paper gives it, on SciPy's sparse LU: a baseline and a check."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from surveillance.graph import Graph

EPSILON, TOLERANCE = 1e-10, 1e-8  # as in graphseg


def paper_loop(
    value: np.ndarray,
    precision: sparse.sparray,
    graph: Graph,
    penalties: np.ndarray,
    converge: bool = False,
) -> Iterator[tuple[np.ndarray, float]]:
    """The fit and its effective dimension at each penalty. `converge` goes on until the values are still."""
    u, v = graph.u, graph.v
    ends, precision = (
        (np.concatenate([u, v, u, v]), np.concatenate([u, v, v, u])),
        sparse.csc_array(precision),
    )
    weight, delta = np.ones(len(graph.u)), np.ones(len(graph.u))
    fitted = value
    for penalty in penalties:
        for _ in range(50_000):
            springs = penalty * np.concatenate([weight, weight, -weight, -weight])
            matrix = sparse.csc_array((springs, ends), shape=precision.shape) + precision
            factor = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            fitted, previous = factor.solve(precision @ value), fitted
            squares = (fitted[u] - fitted[v]) ** 2
            weight, before = 1 / (squares + EPSILON), delta
            delta = weight * squares
            if (
                np.abs(fitted - previous).max() < 1e-5
                if converge
                else np.abs(delta - before).max() < TOLERANCE
            ):
                break
        yield fitted, float(np.trace(factor.solve(precision.toarray())))
