from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance import InputError, fit
from surveillance.inference.diagnostics import diagnose
from surveillance.storage import read_result, write_result


@pytest.fixture
def two_years():
    cases, total = np.tile([10, 30], 9) + np.arange(18) // 2, np.full(18, 100)
    study = make_study(grid_layout(3, 3), cases=cases, total=total, area=np.repeat(np.arange(9), 2))
    periods = pd.DataFrame({"label": ["2019", "2020"], "start": pd.NaT, "end": pd.NaT, "time": [0.0, 1.0]})
    return replace(study, cells=study.cells.assign(period=np.tile([0, 1], 9)), periods=periods)


def test_a_method_runs_on_one_period_or_on_all_and_says_which(two_years, tmp_path):
    pooled, late = fit(two_years, "glmm"), fit(two_years, "glmm", period=2020)
    assert pooled.notices[-1].kind == "periods-pooled" and late.notices[-1].kind == "one-period"
    assert (pooled.details["overall"]["rate"], late.details["overall"]["rate"]) == pytest.approx((0.24, 0.34))
    write_result(late, tmp_path / "result")
    for result in (late, read_result(tmp_path / "result", two_years), fit(late.study, "glmm", period="2020")):
        assert result.layer("cases").tolist() == list(range(30, 39))


def test_a_fit_through_time_is_checked_against_its_latest_period(two_years):
    found = diagnose(fit(two_years, "trends"))
    assert found.areas["observed"].to_numpy() == pytest.approx(np.arange(30, 39) / 100)
    assert found.summary["dispersion"] is None


def test_an_unknown_period_is_refused_with_the_known_ones(two_years):
    with pytest.raises(InputError, match="Its periods are: 2019, 2020"):
        fit(two_years, "glmm", period="2021")
    with pytest.raises(InputError, match="needs a study with periods"):
        fit(two_years.in_period(0), "glmm", period="2019")


def test_cases_without_a_population_cannot_be_pooled(two_years):
    study = replace(two_years, about=two_years.about.changed(cases_only=True))
    with pytest.raises(InputError, match="cases but no population"):
        fit(study, "glmm")
