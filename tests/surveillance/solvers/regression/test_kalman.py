import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from surveillance.solvers.regression.kalman import Covariance


@given(st.integers(0, 1000), st.integers(1, 9), st.integers(1, 4))
def test_solves_and_determinants_match_dense_algebra(seed, periods, states):
    rng = np.random.default_rng(seed)
    loading, decay = rng.normal(size=(3, periods, states)), rng.uniform(0.1, 1, (periods, states))
    white = np.where(rng.random((3, periods)) < 0.25, np.inf, rng.uniform(0.01, 1, (3, periods)))
    right = rng.normal(size=(3, periods, 2))
    solved, log_determinant = Covariance(loading, decay, white).solve(right)
    fallen = np.cumsum(np.log(decay), axis=0)
    correlation = np.exp(-np.abs(fallen[:, None] - fallen))
    for i, seen in enumerate(np.isfinite(white)):
        dense = np.einsum("sj,tj,stj->st", loading[i], loading[i], correlation) + np.diag(white[i])
        dense = dense[np.ix_(seen, seen)]
        np.testing.assert_allclose(solved[i, seen], np.linalg.solve(dense, right[i, seen]), atol=1e-9)
        np.testing.assert_allclose(log_determinant[i], np.linalg.slogdet(dense)[1], atol=1e-9)
        assert not solved[i, ~seen].any()
