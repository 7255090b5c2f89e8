"""The parts of `trends`, against dense algebra."""

import numpy as np
import pytest
from scipy.special import xlogy

from surveillance.methods.trends.fields import Shapes
from surveillance.methods.trends.history import Stretches, _score, unskewed
from surveillance.methods.trends.series import Series, Variation, fit_variation, slope_of

TIME = np.array([-3.0, -2, -1, 1, 2, 3])
TRUE = Variation(0.3, 0.04, 0.15, 0.5, 0.6, 0.1)


def draw(areas, rng):
    information = rng.lognormal(3, 1, (areas, 1)) * rng.uniform(0.7, 1.3, (areas, len(TIME)))
    own, error = (
        rng.multivariate_normal(0 * TIME, covariance, areas)
        for covariance in (TRUE.own_covariance(TIME), TRUE.sampling_correlation(TIME))
    )
    return Series(TIME, own + error / np.sqrt(information), information, np.zeros((areas, 2)))


def test_the_posterior_and_every_stretch_match_generalised_least_squares():
    series, stretches, prior = draw(4, np.random.default_rng(0)), Stretches.of(6), TRUE.own_covariance(TIME)
    series.information[1, 2] = 0
    found, (effect, information, _) = series.posterior(TRUE), _score(series, TRUE, stretches, np.zeros(4))
    inside = (stretches.first[:, None] <= np.arange(6)) & (np.arange(6) < stretches.after[:, None])
    for i, seen in enumerate(series.information > 0):
        pair, error, precision = np.ix_(seen, seen), series.information[i, seen] ** -0.5, np.zeros((6, 6))
        precision[pair] = np.linalg.inv(
            prior[pair] + TRUE.sampling_correlation(TIME)[pair] * np.outer(error, error)
        )
        covariance, used = prior - prior @ precision @ prior, inside[:, seen].any(axis=1)
        assert found.mean[i] == pytest.approx(prior @ precision @ series.residual[i], rel=1e-4)
        assert found.variance[i] == pytest.approx(np.diag(covariance), rel=1e-4)
        assert found.slope_variance[i] == pytest.approx(
            slope_of(TIME) @ covariance @ slope_of(TIME), rel=1e-4
        )
        exact = np.diag(inside @ precision @ inside.T)[used]
        assert information[i, used] == pytest.approx(exact, rel=1e-3)
        assert effect[i, used] == pytest.approx(
            (inside @ precision @ series.residual[i])[used] / exact, abs=1e-3
        )


def test_the_variation_is_recovered():
    found = fit_variation(draw(2000, np.random.default_rng(1)), np.ones(2000), Variation(0.1, 0.01, 0.05), 1)
    assert found.dependence == pytest.approx(TRUE.dependence, abs=0.05)
    assert found.own_covariance(TIME) == pytest.approx(TRUE.own_covariance(TIME), abs=0.012)


def test_the_correction_for_skew_is_exact_for_a_poisson_count():
    cases, mean = np.array([1.0, 3, 9, 40]), 4
    shrinkage, curvature = unskewed(cases / mean - 1)
    effect = (cases / mean - 1) * shrinkage
    assert effect == pytest.approx(np.log(cases / mean))
    assert mean * curvature * effect**2 == pytest.approx(2 * (xlogy(cases, cases / mean) - cases + mean))


@pytest.mark.parametrize("time", [TIME, TIME[:2]])
def test_shapes_are_orthonormal_and_bend_more_and_more(time):
    shapes = Shapes.of(time, np.arange(len(time)) + 1.0)
    assert shapes.sizes(shapes.values.T) == pytest.approx(np.eye(len(time)), abs=1e-12)
    assert (np.diff(np.sign(shapes.values), axis=0) != 0).sum(axis=0).tolist() == list(range(len(time)))
