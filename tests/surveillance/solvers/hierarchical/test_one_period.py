from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from benchmarks.studies import grid_layout, make_study
from surveillance.inference.estimates.best import best_estimate, model_graph
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.hierarchical.tilted import tilt
from surveillance.solvers.regression.families import FAMILIES

LEVEL = 1e4  # the variance of a nearly flat prior on the map's level


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_an_areas_posterior_matches_a_fine_grid(family):
    y, n = np.array([0.0, 1, 6, 30, 90, 400, 3]), np.array([40.0, 3, 50, 200, 300, 900, 3])
    variances, weights, centre = np.array([[0.03], [1.1]]), np.array([0.95, 0.05]), np.full(7, -1.8)
    found = tilt(family, y, n, centre, variances + 0 * y, weights)
    grid = np.linspace(-9, 6, 15001)[:, None]
    prior = stats.norm.pdf(grid, -1.8, np.sqrt(variances.T)) @ weights
    log_mass = np.log(prior)[:, None] - family.loss(y, n, grid) + family.loss(y, n, centre)
    mass = np.exp(log_mass - log_mass.max(axis=0))
    assert found.log_evidence == pytest.approx(np.log(mass.sum(0) / 1000) + log_mass.max(0), abs=2e-3)
    assert found.rate == pytest.approx(np.sum(mass * family.mean(grid), axis=0) / mass.sum(0), rel=2e-3)


def values_on_a_grid(side, pattern, seed=0):
    rng, layout = np.random.default_rng(seed), grid_layout(side, side)
    noise = rng.uniform(0.5, 2, side**2) * 0.04
    value = pattern * np.sin(layout.xy[:, 0] / 2) + rng.normal(size=side**2).clip(-2, 2) * np.sqrt(noise)
    data = ModelData(make_study(layout, value=value, precision=1 / noise), Settings())
    touching = model_graph(data).adjacency.toarray()
    return data, value, noise, np.linalg.pinv(np.diag(touching.sum(1)) - touching)


def test_without_outliers_means_limits_and_joint_draws_match_dense_algebra():
    data, value, noise, field = values_on_a_grid(12, 1)
    best = best_estimate(data)
    prior = best.varied.spatial * field + best.varied.ordinary * np.eye(144) + LEVEL
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(1 / noise))
    lower, mean, upper = best.interval(best.model.area_mean)
    assert mean == pytest.approx(covariance @ (value / noise), abs=0.01)
    assert (upper - lower) / 3.92 == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.03)

    draws = np.vstack([effect + coefficients[:, -1:] for coefficients, effect in best.draws(8000)])
    assert draws.mean(axis=0) == pytest.approx(mean, abs=0.01)
    for members in (np.arange(144) < 24, np.arange(144) % 12 < 6, np.full(144, True)):
        assert (draws @ members).std() == pytest.approx(np.sqrt(members @ covariance @ members), rel=0.04)
    assert np.array_equal(next(best.draws(5))[1], next(best.draws(5))[1])


@pytest.mark.parametrize("pattern", [0, 0.25, 0.4])
def test_the_chance_that_areas_differ_matches_brute_force(pattern):
    """Sum over every set of jumps, and over draws of the two variances from their priors."""
    data, value, noise, field = values_on_a_grid(3, pattern, seed=3)
    best = best_estimate(data)
    sds = stats.expon(scale=np.sqrt(best.flat.unit) / np.log(100)).ppf((np.arange(14) + 0.5) / 14)
    jumps = np.array(list(product([0, 1], repeat=9)))
    log_prior = stats.betabinom(9, 1, 29).logpmf(jumps.sum(1)) - stats.binom(9, 0.5).logpmf(jumps.sum(1))
    log_prior = np.log(softmax(log_prior))

    def log_density(covariance):
        squares = np.linalg.solve(covariance, value[:, None])[..., 0] @ value
        return -(squares + np.linalg.slogdet(covariance)[1]) / 2

    own = (noise + best.flat.unit * jumps)[:, None] * np.eye(9) + LEVEL
    varied = [log_density(own + a**2 * field + b**2 * np.eye(9)) + log_prior for a in sds for b in sds]
    odds = np.exp(logsumexp(varied) - np.log(14**2) - log_density(np.diag(noise) + LEVEL))
    assert best.chance_varied == pytest.approx(odds / (1 + odds), abs=0.08)
