"""The adaptive ridge exactly as its paper gives it, on SciPy's sparse LU: a baseline and a check."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from surveillance.graph import Graph


def published_path(
    value: np.ndarray,
    precision: sparse.sparray,
    graph: Graph,
    penalties: np.ndarray,
    epsilon: float = 1e-10,
    tolerance: float = 1e-8,
) -> Iterator[tuple[np.ndarray, float]]:
    """The fit and its effective dimension at each penalty. The defaults are those of graphseg."""
    identity = sparse.eye_array(graph.size, format="csr")
    difference = identity[graph.u] - identity[graph.v]
    weight, delta = np.ones(len(graph.u)), np.ones(len(graph.u))
    for penalty in penalties:
        for it in range(5000):
            matrix = precision + penalty * difference.T @ sparse.diags_array(weight) @ difference
            factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            fitted = factor.solve(precision @ value)
            squares = (difference @ fitted) ** 2
            weight, before = 1 / (squares + epsilon), delta
            delta = weight * squares
            if np.abs(delta - before).max() < tolerance:
                break
        yield fitted, float(np.trace(factor.solve(precision.toarray()))), it
