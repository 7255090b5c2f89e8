"""The number to quote: what it promises for any data, through each kind's default method."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import expit, logit

from benchmarks.real_studies import real_study
from benchmarks.studies import grid_layout, make_study, scattered_layout
from benchmarks.uneven_design import Scenario, simulate
from surveillance import fit
from surveillance.inference.estimates import best as estimates
from surveillance.inference.estimates.best import best_estimate
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.wording import Shown, headline

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUICK = {"binomial": {"lambda1": 3}, "poisson": {"replicates": 19}, "gaussian": {"steps": 6}}


def own_people(study):
    best = best_estimate(ModelData(study, Settings()))
    return best.interval(best.model.area_mean)


def with_count(study, cell, count):
    cells = study.cells.copy()
    cells.loc[cell, [name for name in ("cases", "weighted_cases", "value") if name in cells]] = count
    return replace(study, cells=cells)


@pytest.mark.parametrize("seed", range(6))
def test_more_cases_never_lower_an_estimate_nor_make_it_jump(seed):
    rng = np.random.default_rng(seed)
    layout, size = scattered_layout(50, rng), np.round(rng.lognormal(5.5, 0.9, 50)) + 60
    rate = [0.003, 0.05][seed % 2] * np.exp(rng.normal(0, [0, 0.1, 0.5][seed % 3], 50))
    study = make_study(layout, cases=rng.poisson(size * rate), **{["total", "expected"][seed // 3]: size})
    cell = rng.integers(50)
    fitted = [own_people(with_count(study, cell, count))[1, cell] for count in range(0, 45, 3)]
    assert (np.diff(fitted) > 0).all()
    # No one step covers most of the way between the neighbours' rate and the area's own.
    assert np.diff(fitted).max() < max(2 * 3 / size[cell], 0.4 * np.ptp(fitted))


def test_mecklenburg_rises_with_its_deaths(shared):
    study = real_study("North Carolina, 1974")
    row = study.areas["area_id"].tolist().index("37119")
    fitted = [fit(with_count(study, row, count)).layer("fitted")[row] for count in (98, 104, 110)]
    assert fitted == pytest.approx(np.array([98, 104, 110]) / study.n[row], rel=0.05)
    assert (np.diff(fitted) > 0).all()


@pytest.mark.parametrize("kind", ["binomial", "poisson", "gaussian"])
@pytest.mark.parametrize("covariates", [False, True])
def test_every_default_gives_the_same_kind_of_answer(halves, kind, covariates):
    study = halves(kind, covariates=covariates)
    result = fit(study, **QUICK[kind])
    areas, whole = result.areas(), result.details["overall"]
    assert areas["fitted"] @ study.by_area(study.n) == pytest.approx(study.y.sum(), rel=1e-3)
    assert (
        (areas["estimate_lower"] < areas["estimate"]) & (areas["estimate"] < areas["estimate_upper"])
    ).all()
    assert ((areas["versus"] == "higher") == (areas["estimate_lower"] > whole["rate"])).all()
    assert ((areas["versus"] == "lower") == (areas["estimate_upper"] < whole["rate"])).all()
    assert (
        whole["lower"] < whole["rate"] == pytest.approx(study.y.sum() / study.n.sum())
        and whole["rate"] < whole["upper"]
    )
    assert areas["estimate"].equals(areas["fitted"]) != covariates


def test_a_large_area_follows_its_data_and_a_small_one_its_neighbours():
    total, rate = np.full(49, 3000), np.full(49, 0.01)
    total[[10, 38]], rate[[10, 38]] = [20_000, 20], [0.06, 0.1]
    fitted = own_people(make_study(grid_layout(7, 7), cases=total * rate, total=total))[1]
    assert fitted[10] == pytest.approx(0.06, rel=0.01) and fitted[38] < 0.02


def test_intervals_cover_the_truth():
    rng, layout = np.random.default_rng(0), grid_layout(40, 40)
    outlier, total = rng.random(1600) < 0.05, np.round(rng.lognormal(5.3, 0.6, 1600)).astype(int)
    true = expit(
        -1.8
        + np.sin(layout.xy[:, 0] / 6) / 2
        + rng.normal(0, 0.15, 1600)
        + outlier * rng.choice([-1, 1], 1600)
    )
    lower, _, upper = own_people(make_study(layout, cases=rng.binomial(total, true), total=total))
    covered = (lower < true) & (true < upper)
    assert 0.93 < covered.mean() < 0.97


def test_a_tiled_map_gives_nearly_the_same_estimates(monkeypatch):
    study = simulate(Scenario(areas=2000, noise=0.1), np.random.default_rng(0)).study
    whole = logit(own_people(study))
    monkeypatch.setattr(estimates, "LARGEST_WHOLE", 0)
    monkeypatch.setattr(estimates, "TILE", 1000)
    apart = np.abs(logit(own_people(study))[1] - whole[1]) / (whole[2] - whole[0])
    assert 0 < apart.mean() < 0.02


def rare_and_flat(seed):
    rng = np.random.default_rng(seed)
    total = np.round(rng.lognormal(6, 0.9, 300)).astype(int)
    return make_study(scattered_layout(300, rng), cases=rng.binomial(total, 0.4 / total.mean()), total=total)


def test_estimates_of_a_rare_outcome_without_geography_are_usually_nearly_flat():
    rates = [own_people(rare_and_flat(seed))[1] for seed in range(21)]
    assert np.median([each.max() / each.min() for each in rates]) < 1.3


@pytest.mark.parametrize("method", ["fused-outliers", "adaptive-ridge", "fused-lasso"])
def test_a_rare_outcome_without_geography_gives_a_flat_map(method):
    result = fit(study := rare_and_flat(1), method)
    assert np.ptp(result.layer("trend")) == 0
    assert headline(Shown.of(result))[1] == "The data show no clear difference between areas."
    assert "flat-map" in [notice.kind for notice in result.notices]
    assert fit(study, method, criterion="aic").layer("zone").max() > result.layer("zone").max() == 1


@pytest.mark.parametrize("crowded", [0, 4, 9])
def test_a_handful_of_cases_still_add_up(crowded):
    rng = np.random.default_rng(0)
    total = np.round(rng.lognormal(7, 0.9, 30)).astype(int)
    cases = rng.binomial(total, 0.3 / total.mean()) + crowded * (np.arange(30) == total.argmin())
    fitted = own_people(make_study(scattered_layout(30, rng), cases=cases, total=total))[1]
    assert fitted @ total == pytest.approx(cases.sum(), abs=0.05)


def test_an_area_without_data_is_predicted_from_its_neighbours_but_not_from_afar():
    rng, layout = np.random.default_rng(0), grid_layout(6, 14)
    true = expit(-2 + layout.xy[:, 0] / 5)
    total = np.where((layout.xy[:, 0] < 9) & (np.arange(84) != 30), 500, 0)
    result = fit(make_study(layout, cases=rng.binomial(total, true), total=total))
    areas = result.areas()
    assert areas["status"][30] == "no_data" and np.isnan(areas["cases"][30])
    assert areas.loc[30, ["estimate", "fitted", "trend"]].to_list() == pytest.approx([true[30]] * 3, rel=0.15)
    width = logit(areas["estimate_upper"]) - logit(areas["estimate_lower"])
    assert width[29] < width[30] and width[37] < width[38] < width[39]
    assert areas["estimate"].isna().tolist() == (layout.xy[:, 0] > 11).tolist()


@pytest.mark.parametrize("method", ["fused-outliers", "bym", "glmm", "fused-lasso", "empirical-bayes"])
def test_standardising_removes_a_difference_in_age_alone(method):
    layout, area, old = grid_layout(4, 4), np.repeat(np.arange(16), 2), np.tile([0, 1], 16)
    total = np.where(old == (area % 4 < 2), 90_000, 10_000)
    strata = pd.DataFrame({"age": pd.Categorical.from_codes(old, ["young", "old"])})
    cases = total * np.where(old, 0.3, 0.02)
    result = fit(make_study(layout, cases=cases, total=total, area=area, strata=strata), method)
    assert result.layer("fitted") == pytest.approx(result.layer("crude"), rel=2e-3)
    for name in ("trend", "estimate", "direct"):
        assert result.layer(name) == pytest.approx(0.16, rel=2e-3)
    assert result.main_layer == ("estimate" if method == "bym" else "trend")


def test_the_trend_holds_an_area_covariate_at_its_mean_and_the_estimate_keeps_it():
    poor, total = np.arange(36) % 2, np.full(36, 50_000)
    study = make_study(
        grid_layout(6, 6),
        cases=total * expit(poor - 2.0),
        total=total,
        strata=pd.DataFrame({"poor": 1.0 * poor}),
    )
    result = fit(study)
    assert result.layer("trend") == pytest.approx(expit(-1.5), rel=1e-3)
    assert result.layer("estimate") == pytest.approx(expit(poor - 2.0), rel=1e-3)


@pytest.mark.parametrize("cases", [0, 7])
def test_the_whole_maps_limits_are_exact(cases):
    study = make_study(grid_layout(2, 2), cases=np.array([cases, 0, cases, 0]), total=np.full(4, 50))
    whole, exact = fit(study, "empirical-bayes").details["overall"], stats.binomtest(2 * cases, 200)
    assert (whole["lower"], whole["upper"]) == pytest.approx(tuple(exact.proportion_ci()), abs=1e-6)


def test_an_age_band_without_cases_does_not_stop_a_cluster_method(halves):
    study = halves("poisson")
    cells, strata = study.cells.assign(cases=study.y * study.strata["male"]), study.strata[["male"]]
    study = replace(study, cells=cells, strata=strata.astype("category"), covariates=("male",))
    areas = fit(study, replicates=19).areas()
    assert areas["fitted"] @ areas["total"] == pytest.approx(areas["cases"].sum(), rel=1e-3)
    assert areas["estimate_upper"].max() < 2 * areas["crude"].max()


def test_correlated_errors_are_not_taken_for_geography():
    layout = grid_layout(10, 10)
    touching = sparse.csr_array((np.ones(180), (layout.edges.u, layout.edges.v)), (100, 100))
    precision = sparse.csr_array(sparse.eye_array(100) - 0.255 * (touching + touching.T))
    covariance = np.linalg.inv(precision.toarray())
    values = np.random.default_rng(0).multivariate_normal(np.zeros(100), covariance, 6)
    studies = [make_study(layout, value=value, precision=1 / np.diag(covariance)) for value in values]
    independent, correlated = (
        [best_estimate(ModelData(replace(study, precision=each), Settings())) for study in studies]
        for each in (None, precision)
    )
    assert not all(best.is_flat for best in independent) and all(best.is_flat for best in correlated)
    assert max(np.ptp(best.effect) for best in correlated) < max(np.ptp(b.effect) for b in independent) / 2


def test_utrecht_keeps_its_map_under_its_precision_matrix_and_says_how(signal):
    result = fit(signal("utrecht_overweight", "agraph_prec")[0], steps=8, lambda_min=0.3)
    assert result.notices[0].kind == "correlations-set-aside"
    assert result.layer("trend").std() > 0.7 * result.layer("crude").std()


def test_an_estimate_lies_well_inside_its_interval(shared):
    barely_varied = make_study(
        grid_layout(5, 5), cases=np.append(np.full(24, 20), 33), total=np.full(25, 500)
    )
    for study in (real_study("Pennsylvania"), real_study("North Carolina, 1979"), barely_varied):
        lower, middle, upper = logit(own_people(study))
        assert np.abs((middle - lower) / (upper - lower) - 0.5).max() < 0.4
