from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import expit, log_expit, ndtr, softmax

from benchmarks.reference_maps import read_table, reference_layout
from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import Analysis, fit


def car_covariance(graph):
    """The scaled intrinsic CAR by dense pseudo-inverses: variance 1 for a lone area."""
    adjacency, covariance = graph.adjacency.toarray(), np.eye(graph.size)
    for part in np.flatnonzero(np.bincount(graph.components) > 1):
        inside = np.ix_(*[graph.components == part] * 2)
        block = np.linalg.pinv(np.diag(adjacency[inside].sum(axis=1)) - adjacency[inside], 1e-10)
        covariance[inside] = block / np.exp(np.log(np.diag(block)).mean())
    return covariance


def sample_posterior(data, rng, chains=200, draws=150, leaps=20):
    """Hamiltonian Monte Carlo on the exact Poisson posterior, with all chains in one array."""
    spread, basis = np.linalg.eigh(car_covariance(data.graph))
    spread = np.maximum(spread, 0)
    columns = np.column_stack([np.ones(data.size), data.design.matrix])

    def evaluate(state):
        (log_sigma, logit), coefficients, z = state[:, :2].T, state[:, 2:4], state[:, 4:]
        sigma, phi = np.exp(log_sigma), expit(logit)
        share = phi[:, None] * spread + 1 - phi[:, None]
        scale = sigma[:, None] * np.sqrt(share)
        effect = (scale * z) @ basis.T
        eta = effect + coefficients @ columns.T
        score = data.y - data.n * np.exp(eta)
        density = eta @ data.y + score.sum(axis=1) - (z**2).sum(axis=1) / 2
        density += log_sigma + np.log(0.01) * sigma + log_expit(logit) + log_expit(-logit)
        by_z = (score @ basis) * scale
        by_sigma = (by_z * z).sum(axis=1) + 1 + np.log(0.01) * sigma
        by_logit = (by_z * z * (spread - 1) / share).sum(axis=1) * phi * (1 - phi) / 2 + 1 - 2 * phi
        return density, np.column_stack([by_sigma, by_logit, score @ columns, by_z - z]), effect, np.exp(eta)

    state, kept = np.zeros((chains, 4 + data.size)), []
    stride = 0.15 * np.concatenate([[0.1, 0.8, 0.06, 1], 1 / np.sqrt(1 + 2 * spread)])
    state[:, 0] = -1
    density, gradient, _, _ = evaluate(state)
    for draw in range(draws):
        momentum = rng.normal(size=state.shape)
        step = stride * rng.uniform(0.3, 1.5, (chains, 1))
        trial, speed = state, momentum + step * gradient / 2
        with np.errstate(all="ignore"):
            for leap in range(leaps):
                trial = trial + step * speed
                reached, slope, _, _ = evaluate(trial)
                speed = speed + step * slope * (0.5 if leap == leaps - 1 else 1)
            gain = reached - density + (momentum**2 - speed**2).sum(axis=1) / 2
        state = np.where((np.log(rng.random(chains)) < gain)[:, None], trial, state)
        density, gradient, effect, risk = evaluate(state)
        if draw >= draws // 3:
            kept.append((state, effect, risk))
    return map(np.concatenate, zip(*kept, strict=True))


def test_matches_an_independent_sampler_on_scotland(shared):
    table = read_table("scotland_lip_cancer", "lip_cancer.csv")
    layout = reference_layout("scotland_lip_cancer", table.index)
    study = make_study(layout, cases=table.cases, expected=table.expected, strata=table[["AFF"]])
    analysis = Analysis.of(study, "bym", {"islands": "keep"})
    result = analysis.run()
    state, effect, risk = sample_posterior(analysis.data, np.random.default_rng(0))

    assert result.details["sigma"] == pytest.approx(np.exp(state[:, 0]).mean(), abs=0.01)
    assert result.details["spatial_share"] == pytest.approx(expit(state[:, 1]).mean(), abs=0.02)
    draws = np.column_stack([state[:, 2] - analysis.data.design.centres[0] * state[:, 3], state[:, 3]])
    ours = result.coefficients()
    assert np.abs((ours.estimate - draws.mean(axis=0)) / ours.se).max() < 0.06
    assert ours.se.to_numpy() == pytest.approx(draws.std(axis=0), rel=0.04)
    assert result.layer("fitted") == pytest.approx(risk.mean(axis=0), rel=0.015)
    assert result.layer("lower") == pytest.approx(np.quantile(risk, 0.025, axis=0), rel=0.04)
    assert result.layer("upper") == pytest.approx(np.quantile(risk, 0.975, axis=0), rel=0.04)
    assert result.layer("exceedance") == pytest.approx((effect > 0).mean(axis=0), abs=0.025)


def test_continuous_values_on_several_components_match_dense_quadrature(halves):
    study = halves("gaussian", side=5, size=40, covariates=False)
    edges = study.edges.query("u != 0 and (u >= 15 or v < 15)")
    analysis = Analysis.of(replace(study, edges=edges), "bym", {"islands": "keep", "sigma_limit": 2})
    data, result = analysis.data, analysis.run()
    assert np.bincount(data.graph.components).tolist() == [1, 14, 10]
    car, contrasts = car_covariance(data.graph), null_space(np.ones((1, 25)))
    value, rows = contrasts.T @ (data.y / data.n), []
    for sigma in np.linspace(0.02, 1.5, 38):
        for phi in np.linspace(0.0125, 0.9875, 40):
            prior = sigma**2 * (phi * car + (1 - phi) * np.eye(25))
            total = contrasts.T @ (prior + np.diag(1 / data.n)) @ contrasts
            density = (
                np.log(0.01) * sigma / 2
                - (np.linalg.slogdet(total)[1] + value @ np.linalg.solve(total, value)) / 2
            )
            gain = np.linalg.solve(total, contrasts.T @ prior).T
            mean, sd = gain @ value, np.sqrt(np.diag(prior - gain @ contrasts.T @ prior))
            rows.append((density, sigma, mean, ndtr(mean / sd)))
    density, sigma, mean, exceedance = map(np.array, zip(*rows, strict=True))
    weight = softmax(density)
    assert result.details["sigma"] == pytest.approx(weight @ sigma, rel=0.01)
    assert result.layer("effect") == pytest.approx(weight @ mean, abs=0.005)
    assert result.layer("exceedance") == pytest.approx(weight @ exceedance, abs=0.005)


def test_flags_an_area_that_breaks_the_trend_and_not_the_trend_itself():
    layout = grid_layout(10, 10)
    eta = layout.xy[:, 0] / 5 - 2
    eta[44] += 1.5
    cases = np.random.default_rng(0).binomial(500, expit(eta))
    areas = fit(make_study(layout, cases=cases, total=np.full(100, 500)), "bym").areas()
    assert areas.query("flag != ''").flag.to_dict() == {44: "high"}
    assert (areas.exceedance[layout.xy[:, 0] == 9] > 0.99).all()
    assert ((areas.lower < expit(eta)) & (expit(eta) < areas.upper)).mean() > 0.9
