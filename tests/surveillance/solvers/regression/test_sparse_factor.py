import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveillance.solvers.regression.sparse_factor import SparseFactor


@given(size=st.integers(1, 40), pairs=st.integers(0, 120), seed=st.integers(0, 999))
def test_agrees_with_dense_algebra_after_an_update(size, pairs, seed):
    rng = np.random.default_rng(seed)
    u, v = rng.integers(0, size, (2, pairs))
    u, v = u[u != v], v[u != v]
    factor = SparseFactor(size, u, v)
    for _ in range(2):
        entries, matrix = rng.normal(size=len(u)) * (rng.random(len(u)) < 0.8), np.zeros((size, size))
        np.add.at(matrix, (u, v), entries)
        matrix += matrix.T
        matrix += np.diag(np.abs(matrix).sum(axis=1) + 0.1)
        factor.update(np.diag(matrix), entries)
        inverse, (diagonal, off_diagonal) = np.linalg.inv(matrix), factor.selected_inverse()
        assert diagonal == pytest.approx(np.diag(inverse))
        assert off_diagonal == pytest.approx(inverse[u, v])
        assert factor.solve(np.eye(size)) == pytest.approx(inverse)
        assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])
