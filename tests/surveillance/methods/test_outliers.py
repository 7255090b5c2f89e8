from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit

from benchmarks.scoring import mcc
from benchmarks.studies import grid_layout, layout_at, make_study
from benchmarks.uneven_design import Scenario, simulate
from surveillance import InputError, fit
from surveillance.analysis import Analysis
from surveillance.methods.fused_outliers.model import AreaModel
from surveillance.methods.fused_outliers.published import descend, state_of
from surveillance.solvers.hierarchical.surprise import surprise
from surveillance.solvers.regression.families import BINOMIAL, POISSON

RULES = ["calibrated", "published"]
HIGH, LOW = 22, 77


def planted(kind="binomial", seed=0, size=300):
    """Two zones on a grid, with one high and one low outlier."""
    rng = np.random.default_rng(seed)
    eta = np.where(np.arange(100) % 10 < 5, -1.5, -0.8)
    eta[[HIGH, LOW]] += [1.3, -1.3]
    sizes = np.full(100, size)
    cells = {
        "binomial": {"cases": rng.binomial(size, expit(eta)), "total": sizes},
        "poisson": {"cases": rng.poisson(size * np.exp(eta)), "expected": sizes},
        "gaussian": {"value": 1e6 + 40 * rng.normal(eta, 0.12)},
    }[kind]
    return make_study(grid_layout(10, 10), **cells)


@pytest.fixture(scope="module")
def uneven():
    return simulate(Scenario(areas=150, effect=1.5), np.random.default_rng(3))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", ["binomial", "poisson", "gaussian"])
def test_finds_planted_outliers_and_not_the_border(kind, rule):
    areas = fit(planted(kind), "fused-outliers", rule=rule).areas()
    flagged = areas[areas["flag"] != ""]
    assert (flagged.loc[HIGH, "flag"], flagged.loc[LOW, "flag"]) == ("high", "low")
    assert len(flagged) <= 3
    departure = abs(flagged["crude"] - flagged["adjusted"])
    assert (
        abs(flagged["fitted"] - flagged["crude"]) <= (1e-9 if rule == "published" else 0.05) * departure
    ).all()
    assert areas["baseline"][np.arange(100) % 10 < 5].max() < areas["baseline"][np.arange(100) % 10 > 5].min()


def test_calibrated_flags_follow_the_q_values_and_not_the_smoothing():
    truth = simulate(Scenario(effect=1.5), np.random.default_rng(1))
    result = fit(truth.study)
    assert mcc(result.layer("flag") != 0, truth.gamma != 0) > 0.7
    assert np.sqrt(np.mean((logit(result.layer("baseline")) - truth.beta) ** 2)) < 0.14
    estimates = result.coefficients().set_index("term")
    assert (abs(estimates["estimate"] - [0.5, 0.15]) < 3 * estimates["se"]).all()
    for step in result.steps:
        assert ((step.layers["flag"] != 0) == (result.layer("q_value") <= step.penalties["fdr"])).all()


def test_nulls_are_rarely_flagged_even_with_huge_overdispersed_counts():
    flags = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        total = rng.integers(10**5, 10**8, 225)
        cases = rng.binomial(total, expit(rng.normal(-2, 0.2, 225)))
        flags += np.count_nonzero(
            fit(make_study(grid_layout(15, 15), cases=cases, total=total), lambda1=1).layer("flag")
        )
    assert flags <= 3
    cases[100] = total[100] // 2
    assert fit(make_study(grid_layout(15, 15), cases=cases, total=total), lambda1=1).layer("flag")[100] == 1


@pytest.mark.parametrize("rule", RULES)
def test_given_penalties_repeat_the_sweeps_choice(uneven, rule):
    swept = fit(uneven.study, rule=rule)
    path = swept.path()
    chosen = path[path["selected"]].iloc[0]
    assert chosen[swept.criteria[0]] == pytest.approx(path[swept.criteria[0]].min())
    charge = np.log(uneven.study.cells["total"].sum()) + 1
    assert chosen["bic"] == pytest.approx(-2 * chosen["log_likelihood"] + charge * chosen["df"])
    again = fit(uneven.study, rule=rule, **swept.step().penalties)
    np.testing.assert_array_equal(again.layer("flag"), swept.layer("flag"))
    assert again.step().scores == pytest.approx(swept.step().scores, abs=1e-2)


def hard_penalty(gamma, threshold):
    return np.where(abs(gamma) < threshold, threshold * abs(gamma) - gamma**2 / 2, threshold**2 / 2)


@pytest.mark.parametrize(("lambda1", "lambda2"), [(4.0, 0.3), (1.0, 0.15)])
def test_the_papers_objective_falls_to_a_point_that_no_gamma_improves(uneven, lambda1, lambda2):
    data = Analysis.of(uneven.study).data
    model, values = AreaModel(data), []
    for state in descend(model, state_of(model, model.fit(lambda1, model.flat_fit)), lambda1, lambda2):
        gamma = state.fit.level - model.trend(state.fit)
        base = data.design.matrix @ state.fit.alpha + state.fit.beta[data.area]
        by_area = data.by_area(BINOMIAL.loss(data.y, data.n, base + gamma[data.area]))
        by_area += model.area_n * hard_penalty(gamma, lambda2)
        values.append(by_area.sum() + lambda1 * model.roughness(state.fit.beta))
    assert len(values) > 1 and (np.diff(values) < 0).all()
    for gamma in np.linspace(-5, 5, 401):
        other = data.by_area(BINOMIAL.loss(data.y, data.n, base + gamma))
        assert (other + model.area_n * hard_penalty(gamma, lambda2) > by_area - 1e-4).all()


def test_own_levels_match_a_scalar_search(uneven):
    data = Analysis.of(uneven.study).data
    model = AreaModel(data)
    own = model.departures(model.flat_fit).own
    shift = data.design.matrix[:, 0] * model.flat_fit.alpha[0]
    for area in np.flatnonzero(model.area_y > 0)[:5]:
        cells = data.area == area
        best = minimize_scalar(lambda u, c=cells: BINOMIAL.loss(data.y[c], data.n[c], shift[c] + u).sum())
        assert own[area] == pytest.approx(best.x, abs=1e-4)


def test_nearest_neighbours_are_swept_and_survive_coincident_centroids():
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 9, (30, 2))
    xy[1:4] = xy[0]
    study = make_study(layout_at(xy, [], []), cases=rng.binomial(80, 0.3, 30), total=np.full(30, 80))
    result = fit(study, rule="published", neighbours="knn")
    assert result.path().groupby("nearest").size().to_dict() == {3: 300, 5: 300, 7: 300}
    assert np.isfinite(result.path()["bic"]).all()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(8))
def test_awkward_maps_get_finite_answers(rule, seed):
    """Tiny areas at 0% and 100%, areas without patients, islands and detached pairs."""
    rng = np.random.default_rng(seed)
    layout = layout_at(rng.uniform(0, 5, (14, 2)), *rng.integers(0, 14, (2, 10)))
    area = np.repeat(np.arange(14), 2)
    total = rng.integers(1, [3, 40][seed % 2], 28) * (area != 5)
    cases = rng.binomial(total, rng.choice([0, 0.3, 0.5, 1], 14)[area])
    strata = pd.DataFrame({"sex": pd.Categorical(["f", "m"] * 14), "x": rng.normal(size=14)[area]})
    study = make_study(layout, cases=cases, total=total, area=area, strata=strata.iloc[:, : seed % 3])
    result = fit(study, rule=rule, islands=["keep", "keep", "link"][seed // 3])
    assert result.status()[5] == "no_data"
    for step in result.steps:
        assert all(
            np.isfinite(values).all() for values in [*step.layers.values(), list(step.scores.values())]
        )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("cases", [0, 5, 20])
def test_a_constant_map_has_one_zone_and_no_flag(rule, cases):
    areas = fit(
        make_study(grid_layout(3, 3), cases=np.full(9, cases), total=np.full(9, 20)), rule=rule
    ).areas()
    assert set(areas["zone"]) == {1} and set(areas["flag"]) == {""}
    np.testing.assert_allclose(areas["baseline"], cases / 20, atol=1e-9)


def test_unequal_weights_weaken_the_evidence():
    study = planted(size=60)
    noisy = replace(study, cells=study.cells.assign(squared_weights=4 * study.cells["total"]))
    assert fit(noisy).layer("p_value")[HIGH] > 100 * fit(study).layer("p_value")[HIGH]


@pytest.mark.parametrize(("scatter", "warned"), [(0.2, False), (1.2, True)])
def test_wide_variation_between_ordinary_areas_is_warned_of(scatter, warned):
    rng, total = np.random.default_rng(0), np.full(100, 500)
    cases = rng.binomial(total, expit(rng.normal(-1, scatter, 100)))
    result = fit(make_study(grid_layout(10, 10), cases=cases, total=total))
    assert any(notice.kind == "wide-variation" for notice in result.notices) == warned


def test_exclusions_are_reported_and_the_graph_is_joined_again():
    total = np.where(np.arange(25) % 5 == 2, 49, 200)  # a column of small areas splits the map
    cases = np.where(np.arange(25) == 0, 10, total // 4)  # a relative standard error of 0.308
    result = fit(make_study(grid_layout(5, 5), cases=cases, total=total), exclusions=True)
    assert np.flatnonzero(result.status() == "excluded").tolist() == [0, 2, 7, 12, 17, 22]
    assert "2 separate groups" in result.warnings[0]
    assert result.areas()["zone"].nunique() == 1


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.ones(16), "'bad' is constant"),
        (3 - 2 * np.tile([0.0, 1.0], 8), "'bad' is collinear with 'sex=m'"),
    ],
)
def test_a_covariate_that_cannot_be_estimated_is_named(column, message):
    cases = np.where(np.arange(16) < 2, 0, 4)
    strata = pd.DataFrame({"sex": pd.Categorical(["f", "m"] * 8), "bad": column})
    area = np.repeat(np.arange(8), 2)
    with pytest.raises(InputError, match=message):
        fit(make_study(grid_layout(2, 4), cases=cases, total=np.full(16, 9), area=area, strata=strata))


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"lambda2": 1}, "rule=published"), ({"fdr": 2}, "fdr=2"), ({"lamda": 1}, "no setting 'lamda'")],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(InputError, match=message):
        fit(planted(), **settings)


def test_the_bootstrap_brackets_the_fit_and_counts_flags():
    areas = fit(planted(), bootstrap=20).areas()
    assert (areas["lower"] <= areas["fitted"]).all() and (areas["fitted"] <= areas["upper"]).all()
    true = expit(np.where(np.arange(100) % 10 < 5, -1.5, -0.8))
    assert ((areas["lower"] < true) & (true < areas["upper"])).mean() > 0.85
    assert areas["flag_frequency"][[HIGH, LOW]].min() > 0.8 > 0.1 > areas["flag_frequency"].median()


@pytest.mark.parametrize("family", [BINOMIAL, POISSON])
def test_with_nothing_left_over_p_values_are_the_exact_mid_p(family):
    y, n, none = np.append([0.0, 2, 19, 25], np.full(5000, 10)), np.full(5004, 50.0), np.zeros(5004)
    law = stats.binom(50, 0.2) if family is BINOMIAL else stats.poisson(10)
    exact = 2 * (np.minimum(law.cdf(y), law.sf(y - 1)) - law.pmf(y) / 2)
    np.testing.assert_allclose(surprise(family, y, n, none + 0.2, none).p_value, exact, rtol=0.01)
