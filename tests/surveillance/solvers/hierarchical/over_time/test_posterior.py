"""With normal data and no jumps, the model is one large normal distribution, which dense algebra solves."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from benchmarks.studies import grid_layout
from benchmarks.time_design import study_over_time
from surveillance.analysis import Analysis
from surveillance.methods.trends.model import TrendModel
from surveillance.solvers.hierarchical.over_time.posterior import averaged, slope_of

AREAS, PERIODS, ERROR = 64, 5, 0.3


@pytest.fixture(scope="module")
def fitted():
    rng, layout = np.random.default_rng(0), grid_layout(8, 8)
    x, y = (layout.xy / layout.xy.max()).T
    truth = np.sin(3 * x) + np.outer(np.arange(PERIODS), y) / 6 + rng.normal(0, 0.2, AREAS)
    value = rng.normal(truth, ERROR)
    study = study_over_time(layout, value=value, precision=np.full(value.shape, ERROR**-2))
    model = TrendModel(Analysis.of(study, "trends").data)
    fit, clock = model.fit, model.fit.whole.clock

    # The areas' terms at the fit's own variances, and a course that is all but free.
    loading, field = clock.spread(np.eye(PERIODS + 2)).T, np.linalg.pinv(fit.fields.laplacian.toarray())
    prior = np.kron(field, (loading * fit.parameters.spatial[fit.kind]) @ loading.T)
    prior += block_diag(*[(loading * each) @ loading.T for each in fit.own_variance])
    course = np.linalg.inv(fit.course.precision.toarray() + 1e-6 * np.eye(PERIODS))
    prior += np.kron(np.ones((AREAS, AREAS)), course)
    lag = np.abs(np.subtract.outer(*[np.arange(PERIODS)] * 2))
    noise = np.kron(np.eye(AREAS), ERROR**2 * fit.parameters.carry**lag)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.linalg.inv(noise))
    mean = covariance @ np.linalg.solve(noise, value.T.ravel())
    return model, averaged(model.flat, fit), mean, covariance


def test_means_and_variances_match_the_dense_solution(fitted):
    model, posterior, mean, covariance = fitted
    sd, lines = np.sqrt(np.diag(covariance)), np.kron(np.eye(AREAS), slope_of(np.arange(PERIODS)))
    assert posterior.chance_varied > 0.999
    assert np.abs((posterior.level.ravel() - mean) / sd).max() < 0.03
    assert np.sqrt(model.fit.diagonals.signal).ravel() == pytest.approx(sd, rel=0.05)
    # Not knowing which terms have a jump only adds to that, and in most areas little.
    wider = np.sqrt(posterior.variance / model.fit.diagonals.signal)
    assert wider.min() > 0.999 and np.median(wider) < 1.02 and wider.max() > 1.2
    wider = np.sqrt(posterior.change_variance / np.diag(lines @ covariance @ lines.T))
    assert wider.min() > 0.9 and np.median(wider) < 1.05


def test_joint_draws_give_a_regions_mean_about_its_true_spread(fitted):
    model, posterior, _, covariance = fitted
    draws = np.vstack(list(posterior.draws(model.fit.graph, 0, 4000)))
    latest = covariance[PERIODS - 1 :: PERIODS, PERIODS - 1 :: PERIODS]
    assert draws.std(axis=0) == pytest.approx(np.sqrt(posterior.variance[:, -1]), rel=0.05)
    for size in (8, 16, 64):
        exact = np.sqrt(latest[:size, :size].mean())
        assert draws[:, :size].mean(axis=1).std() == pytest.approx(exact, rel=0.2)
