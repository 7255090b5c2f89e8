import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logit

from benchmarks.hidden_counts import hide
from benchmarks.studies import grid_layout, make_study
from surveillance import InputError, fit, load_study
from surveillance.inference.diagnostics import diagnose
from surveillance.inference.likelihood import Likelihood
from surveillance.model_data import ModelData
from surveillance.settings import Settings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def stratified():
    """Three strata an area, with about two cells in three under 11."""
    rng, layout = np.random.default_rng(0), grid_layout(14, 14)
    area, band = np.repeat(np.arange(196), 3), np.tile([0, 1, 2], 196)
    level = np.sin(layout.xy[:, 0] / 3) / 2 + rng.normal(0, 0.15, 196) - 2.2
    total = np.round(rng.lognormal(4, 0.5, 196)[area]).astype(int)
    cases = rng.binomial(total, expit(level[area] + 0.4 * band))
    strata = pd.DataFrame({"age": pd.Categorical(band)})
    return make_study(layout, cases=cases, total=total, area=area, strata=strata)


def test_the_regression_maximises_the_probability_of_the_intervals(stratified):
    data = ModelData(hide(stratified), Settings(), uses_bounds=True)
    columns = np.column_stack([data.design.matrix, np.ones(len(data.n))])

    def loss(coefficients):
        law = stats.binom(data.n, expit(columns @ coefficients))
        return -np.where(stratified.y <= 10, law.logcdf(10), law.logpmf(stratified.y)).sum()

    best, likelihood = minimize(loss, [0, 0, -2]), Likelihood(data)
    found = likelihood.model.fit()
    assert found == pytest.approx(best.x, abs=1e-4)
    assert likelihood.model.expand(found, np.zeros(196)).loss - likelihood.constant == pytest.approx(best.fun)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("fused-outliers", {}),
        ("poisson-clusters", {"replicates": 19}),
        ("adaptive-ridge", {"steps": 15}),
        ("fused-lasso", {"steps": 10}),
        ("bym", {}),
        ("glmm", {}),
    ],
)
def test_suppressed_areas_get_estimates_but_no_counts(stratified, method, settings):
    result = fit(hide(stratified), method, **settings)
    areas, full = result.areas(), fit(stratified, method, **settings).areas()
    hidden = areas["status"] == "suppressed_in_source"
    assert hidden.sum() == np.count_nonzero(stratified.by_area(stratified.y <= 10)) > 150
    assert areas.loc[hidden, ["cases", "crude", "direct", "ratio"]].isna().all(axis=None)
    for name in ("estimate", "adjusted"):
        assert abs(np.mean(logit(areas[name].to_numpy()) - logit(full[name].to_numpy()))) < 0.07
    assert result.details["overall"]["rate"] == pytest.approx(
        stratified.y.sum() / stratified.n.sum(), rel=0.03
    )
    assert not hidden[diagnose(result).areas["row"]].any()


def test_the_bootstrap_runs_on_suppressed_counts(halves):
    result = fit(hide(halves("binomial", side=4, size=40)), lambda1=2, bootstrap=20)
    assert result.details["bootstrap_samples"] == 20 and (result.layer("lower") < result.layer("upper")).all()


def test_a_method_that_cannot_use_bounds_says_what_it_lost(stratified):
    result = fit(hide(stratified), "empirical-bayes")
    lost = stratified.by_area(stratified.y <= 10) > 0
    [figures] = [notice.figures for notice in result.notices if notice.kind == "bounds-unused"]
    assert figures["areas"].value == lost.sum() and figures["way"].value == "upwards"
    assert figures["people"].value == stratified.by_area(stratified.n)[lost].sum()
    assert result.details["overall"]["rate"] < np.nanmean(result.layer("crude"))


def test_upper_bounds_alone_are_warned_of_in_one_group_and_refused_in_all():
    area, old = np.repeat(np.arange(9), 2), np.tile([0, 1], 9)
    strata = pd.DataFrame({"age": pd.Categorical.from_codes(old, ["young", "old"])})
    study = make_study(
        grid_layout(3, 3), cases=3 + 20 * old + area % 3, total=np.full(18, 99), area=area, strata=strata
    )
    [found] = [notice for notice in fit(hide(study)).notices if notice.kind == "no-lower-bound"]
    assert found.figures["level"].value == "young"
    with pytest.raises(InputError, match="no lower bound"):
        fit(hide(study, 0, 50))


def test_michigans_rate_survives_the_masking_of_half_its_deaths(shared):
    folder = shared / "mi_heart_attack"
    choices = {"cases": "deaths_masked", "total": "population", "where": ["age=35-44"], "sum_over": ["year"]}
    result = fit(load_study(folder / "counties.geojson", folder / "deaths.csv", **choices))
    true = json.loads((folder / "reference" / "masked.json").read_text())["by_age"][0]["rate_full"] / 1e5
    whole = result.details["overall"]
    assert whole["rate"] == pytest.approx(true, rel=0.03) and whole["lower"] < true < whole["upper"]
    assert np.isfinite(result.layer("estimate")).all()
