from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from benchmarks.studies import grid_layout, make_study
from surveillance import InputError, export, fit, load_study, read_bundle
from surveillance.inference import benchmark
from surveillance.layers import LAYERS
from surveillance.methods.registry import NAMES, get_method
from surveillance.wording import Shown, headline, method_description

FOR_VALUES = [name for name in NAMES if "gaussian" in get_method(name).kinds and name != "trends"]


def rates(shift=0.0, periods=1, with_errors=False):
    """Published rates that grow twentyfold with poverty, so that a line through them goes negative."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(64), periods)
    poverty = rng.uniform(0, 3, 64)[area]
    value = rng.poisson(2 * np.exp(poverty + (area < 16))) * 10.0
    study = make_study(
        grid_layout(8, 8),
        value=value + shift,
        precision=1 / (10 * np.maximum(value, 10)) if with_errors else None,
        area=area,
        strata=pd.DataFrame({"poverty": poverty}),
    )
    if periods == 1:
        return study
    table = pd.DataFrame({"label": list("abcd"), "start": pd.NaT, "end": pd.NaT, "time": np.arange(4.0)})
    return replace(study, cells=study.cells.assign(period=np.tile(np.arange(4), 64)), periods=table)


def least(result):
    layers = (each for step in result.steps for each in (*step.layers.items(), *step.periods.items()))
    return min(np.nanmin(values, initial=np.inf) for name, values in layers if LAYERS[name].scale == "rate")


def kinds(result):
    return {notice.kind for notice in result.notices}


@pytest.mark.parametrize("with_errors", [False, True])
@pytest.mark.parametrize("method", [*FOR_VALUES, "trends"])
def test_positive_values_give_no_negative_figure(method, with_errors):
    study = rates(periods=4 if method == "trends" else 1, with_errors=with_errors)
    result = fit(study, method)
    assert least(result) >= 0
    assert result.study is study
    assert not {"ratio", "relative_risk", "affected"} & set(result.areas())
    is_log = result.settings["scale"] == "log"
    assert is_log == (least(fit(study, method, scale="linear")) < 0)
    assert is_log == ("log scale" in method_description(result)) == ("log-scale" in kinds(result))


def test_values_far_from_zero_or_on_both_sides_stay_linear():
    for shift in (5000, -50):
        result = fit(rates(shift), "glmm")
        assert result.settings["scale"] is None
        assert "negative-figures" not in kinds(result)


@pytest.mark.parametrize("settings", [{"scale": "linear"}, {"lambda": 1e6}])
def test_a_choice_in_the_values_unit_is_kept_with_a_warning(settings):
    result = fit(rates(), "fused-lasso", **settings)
    assert least(result) < 0
    assert "negative-figures" in kinds(result)


def test_a_flat_fit_on_the_log_scale_is_the_quasi_poisson_regression():
    study = rates()
    value, poverty = study.cells["value"], study.strata["poverty"]
    peer = sm.GLM(value, sm.add_constant(poverty), sm.families.Poisson()).fit()
    result = fit(study, "fused-lasso", scale="log", **{"lambda": 1e9})
    np.testing.assert_allclose(result.layer("fitted"), peer.fittedvalues, rtol=1e-4)
    assert result.details["overall"]["rate"] == pytest.approx(value.mean())
    slope = result.coefficients()["estimate"].iloc[-1]
    assert slope == pytest.approx(value.mean() * peer.params["poverty"], rel=1e-4)


def test_the_log_scale_does_not_depend_on_the_unit():
    study = rates()
    small = replace(study, cells=study.cells.assign(value=study.cells["value"] / 1e5))
    ours, theirs = (fit(each, scale="log").layer("estimate_upper") for each in (study, small))
    np.testing.assert_allclose(ours, 1e5 * theirs, rtol=1e-4)


def test_the_log_scale_is_refused_for_negative_values():
    with pytest.raises(InputError, match=r"zero or more.*Leave the scale empty"):
        fit(rates(-50), scale="log")


def test_crude_limits_of_positive_values_are_not_negative():
    study = rates(with_errors=True)
    lower, upper = benchmark.crude_limits(study)
    assert (lower >= 0).all()
    assert ((lower <= study.cells["value"]) & (study.cells["value"] < upper)).all()


@pytest.fixture
def asthma(shared):
    folder = shared / "nyc_indicators"
    files = folder / "nta2010.geojson", folder / "neighbourhoods.csv"
    return lambda **choices: load_study(*files, value="asthma_rate", covariates="poverty", **choices)


def test_asthma_rates_stay_positive_in_the_files_and_the_bundle(asthma, tmp_path):
    result = fit(asthma(regions="Borough"))
    export(result, tmp_path, audience="internal", formats=["bundle"])
    for name in ("areas.csv", "regions.csv"):
        assert pd.read_csv(tmp_path / name)["estimate_lower"].min() > 0
    bundle = read_bundle(next(tmp_path.glob("*.zip")))
    again = fit(bundle.study, bundle.method, **bundle.settings)
    np.testing.assert_allclose(again.layer("estimate"), result.layer("estimate"))


def test_a_mean_is_weighted_by_people_or_says_that_it_is_not(asthma, shared):
    table = pd.read_csv(shared / "nyc_indicators" / "neighbourhoods.csv")
    plain, weighted = (fit(asthma(**choices), "glmm") for choices in ({}, {"weight": "tested"}))
    assert "not weighted by people" in " ".join(headline(Shown.of(plain)))
    assert "mean-unweighted" in kinds(plain) - kinds(weighted)
    assert "weighted by" not in " ".join(headline(Shown.of(weighted)))
    mean = np.average(table["asthma_rate"], weights=table["tested"])
    assert weighted.details["overall"]["rate"] == pytest.approx(mean)
    assert "not by people" in " ".join(headline(Shown.of(fit(rates(with_errors=True), "glmm"))))
