import numpy as np
import pytest
from scipy import stats

from benchmarks.studies import grid_layout, make_study
from surveillance.inference.likelihood import Likelihood
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.regression.families import FAMILIES
from surveillance.solvers.regression.heavy_tails import posterior
from surveillance.solvers.regression.robust_field import fit_robust_field


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_posterior_matches_a_fine_grid(family):
    y, n = np.array([0.0, 1, 6, 30, 90, 400, 3]), np.array([40.0, 3, 50, 200, 300, 900, 3])
    variances, weights, centre = np.array([[0.03], [1.1]]), np.array([0.95, 0.05]), np.full(7, -1.8)
    found = posterior(family, y, n, centre, variances + 0 * y, weights)
    grid = np.linspace(-9, 6, 15001)[:, None]
    prior = stats.norm.pdf(grid, -1.8, np.sqrt(variances.T)) @ weights
    log_mass = np.log(prior)[:, None] - family.loss(y, n, grid) + family.loss(y, n, centre)
    mass = np.exp(log_mass - log_mass.max(axis=0))
    assert found.log_evidence == pytest.approx(np.log(mass.sum(0) / 1000) + log_mass.max(0), abs=2e-3)
    mass /= mass.sum(axis=0)
    assert found.rate == pytest.approx(np.sum(mass * family.mean(grid), axis=0), rel=2e-3)
    lower, upper = found.limits() + centre
    # Where the data agree with the prediction, or overwhelm it, the limits are the posterior's own.
    held = np.sum(mass * ((lower < grid) & (grid < upper)), axis=0)
    assert held[[2, 5]] == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_components_away_from_the_centre_match_a_fine_grid(family):
    y, n, centre = np.array([0.0, 6, 90, 400]), np.array([40.0, 50, 300, 900]), np.full(4, -1.8)
    means, variances = np.array([[0], [0.8], [-1.2]]), np.array([[0.03], [0.07], [0.07]])
    weights, grid = np.array([0.9, 0.07, 0.03]), np.linspace(-9, 6, 15001)[:, None]
    found = posterior(family, y, n, centre, variances + 0 * y, weights, means=means)
    prior = stats.norm.pdf(grid, means.T - 1.8, np.sqrt(variances.T)) @ weights
    log_mass = np.log(prior)[:, None] - family.loss(y, n, grid) + family.loss(y, n, centre)
    mass = np.exp(log_mass - log_mass.max(axis=0))
    assert found.log_evidence == pytest.approx(np.log(mass.sum(0) / 1000) + log_mass.max(0), abs=2e-3)
    assert found.rate == pytest.approx(np.sum(mass * family.mean(grid), axis=0) / mass.sum(0), rel=2e-3)


def test_weights_are_learnt_but_not_from_one_area():
    means, none = np.array([[0.0], [1], [-1], [2]]), np.zeros(1000)
    true = np.repeat([0.0, 1, 2], [899, 100, 1])
    y = 100 * np.random.default_rng(0).normal(true, 0.1)
    found = posterior(
        FAMILIES["gaussian"], y, none + 100, none, 1e-4 + 0 * means + none, np.ones(4), None, means
    )
    weights = found.reweighted(np.array([1, 1e-3, 1e-3, 1e-3])).prior_weight
    assert weights[:, 0] == pytest.approx([0.9, 0.1, 0, 0], abs=1e-3)
    assert weights[3, 0] < 1e-5


def test_without_outliers_the_field_and_its_evidence_match_dense_algebra():
    rng, layout = np.random.default_rng(0), grid_layout(12, 12)
    noise = rng.uniform(0.5, 2, 144) * 0.04
    value = np.sin(layout.xy[:, 0] / 2) + rng.normal(size=144).clip(-2, 2) * np.sqrt(noise + 0.02)
    data = ModelData(make_study(layout, value=value, precision=1 / noise), Settings())
    model, touching = Likelihood(data).model, data.graph.adjacency.toarray()
    fit = fit_robust_field(model, data.graph, model.fit())

    level = 1e5  # the variance of a nearly flat prior on the map's level
    prior = fit.spatial * np.linalg.pinv(np.diag(touching.sum(1)) - touching) + level
    prior += fit.variances[0] * np.eye(144)
    expected = prior @ np.linalg.solve(prior + np.diag(noise), value)
    assert model.area_mean(fit.coefficients, fit.effect) == pytest.approx(expected, abs=0.02)
    varied, flat = (
        stats.multivariate_normal(cov=each + np.diag(noise)) for each in (prior, level + 0 * prior)
    )
    assert fit.evidence == pytest.approx(varied.logpdf(value) - flat.logpdf(value), abs=1.5)
