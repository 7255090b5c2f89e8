"""The two kernels of the model with periods, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from surveillance.graph import Graph
from surveillance.solvers.hierarchical.over_time.fields import Fields
from surveillance.solvers.hierarchical.over_time.series import Clock, Series


def faded(kept):
    """What is left in each period (row) of a unit that entered in each period (column)."""
    fallen = np.cumsum(np.log(np.append(1, kept[1:])))
    return np.tril(np.exp(fallen[:, None] - fallen))


@settings(deadline=None, max_examples=30)
@given(st.integers(0, 1000), st.integers(2, 9))
def test_a_series_matches_generalised_least_squares(seed, periods):
    rng = np.random.default_rng(seed)
    memory, carry = rng.uniform(0.1, 0.95, (2, periods)) * (np.arange(periods) > 0)
    clock = Clock(np.sort(rng.normal(size=periods)), memory, carry)
    variance, white = rng.uniform(0.01, 1, (3, periods + 2)), rng.uniform(0, 0.2, (3, periods))
    error = rng.lognormal(size=(3, periods)) * (rng.random((3, periods)) > 0.25)
    right, (first, after) = rng.normal(size=(3, periods)), np.triu_indices(periods + 1, 1)
    series = Series(clock, variance, white, error)
    solved, diagonals, stretches = series.solve(right), series.diagonals(), series.stretches(first, after)

    z = np.column_stack([np.ones(periods), clock.time, faded(memory)])
    inside = (first[:, None] <= np.arange(periods)) & (np.arange(periods) < after[:, None])
    correlation = np.maximum(faded(carry), faded(carry).T)
    assert clock.spread(variance) == pytest.approx(variance @ z.T)
    assert clock.gather(right) == pytest.approx(right @ z)
    for i, seen in enumerate(error > 0):
        signal, pair = (z * variance[i]) @ z.T + np.diag(white[i]), np.ix_(seen, seen)
        total, inverse = (signal + correlation * np.outer(error[i], error[i]))[pair], 0 * signal
        inverse[pair] = np.linalg.inv(total)
        assert solved[i] == pytest.approx(inverse @ right[i], abs=1e-9)
        assert series.signal_times(right)[i] == pytest.approx(signal @ right[i])
        assert diagonals.terms[i] == pytest.approx(np.diag(z.T @ inverse @ z), abs=1e-9)
        assert diagonals.periods[i] == pytest.approx(np.diag(inverse), abs=1e-9)
        assert diagonals.signal[i] == pytest.approx(np.diag(signal - signal @ inverse @ signal), abs=1e-9)
        assert stretches[i] == pytest.approx(np.diag(inside @ inverse @ inside.T), abs=1e-9)
        density = -(np.linalg.slogdet(total)[1] + right[i] @ inverse @ right[i]) / 2
        assert series.log_density(right)[i] == pytest.approx(density, abs=1e-9)


@pytest.mark.parametrize("size", [2, 7, 40])
def test_fields_that_sum_to_zero_match_a_dense_inverse(size):
    rng = np.random.default_rng(size)
    points = rng.random((size, 3))
    graph = Graph.nearest(points, min(3, size - 1)).linked(points)
    variance, precision, right = np.array([0.01, 1, 5]), rng.random((size, 3)), rng.normal(size=(size, 3))
    precision[:, 1] = 0  # a period without data
    fields, basis = Fields(graph, 3), null_space(np.ones((1, size)))
    variances, solved = fields.update(variance, precision), fields.solve(right)
    for k in range(3):
        inner = basis.T @ (fields.laplacian.toarray() / variance[k] + np.diag(precision[:, k])) @ basis
        covariance = basis @ np.linalg.inv(inner) @ basis.T
        assert variances[:, k] == pytest.approx(np.diag(covariance), rel=2e-2 if k == 1 else 1e-5)
        assert solved[:, k] == pytest.approx(covariance @ right[:, k], abs=1e-4)
        assert fields.log_determinants()[k] == pytest.approx(np.linalg.slogdet(inner)[1], abs=1e-4)
