"""Outbreak alerts on synthetic series, and on the real ones that they are meant for."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import outbreak_series
from benchmarks.outbreak_series import between, quiet_cases, series_study
from benchmarks.sweep_checks import faults
from surveillance import InputError, compare_signals, fit, latest_alerts
from surveillance.disclosure.control import disclose

HOT = [0, 1, 6]


def alerts_of(study, **settings):
    return fit(study, "outbreaks", **settings).step().tables["alerts"]


def kinds(result):
    return {notice.kind for notice in result.notices}


@pytest.fixture(scope="module")
def cases():
    cases = quiet_cases(np.random.default_rng(5), 60, 36, 2)
    cases[40, HOT] += 12
    cases[41, HOT] += 25
    return cases


@pytest.fixture(scope="module")
def result(cases):
    return fit(series_study(cases, 6), "outbreaks", recurrence=100)


def test_an_outbreak_is_one_alert_that_is_new_and_then_ongoing(cases, result):
    tables, labels = result.step().tables, result.study.periods["label"]
    local = tables["alerts"].query("scope == 'local'")
    local = local[local["period"].between(labels[40], labels[45])]
    assert list(tables["alerts"])[:9] == [
        *("alert", "period", "scope", "areas", "start", "observed", "expected", "recurrence", "status")
    ]
    assert local["status"].tolist() == ["new", *["ongoing"] * (len(local) - 1)]
    assert (
        local["alert"].nunique() == 1 and (local["gained"] > 0).all() and (local["start"] <= labels[41]).all()
    )
    for row, period in zip(local.head(2).itertuples(), (40, 41), strict=True):
        ids = tables["alert_areas"].query("alert == @row.alert and period == @row.period")["area_id"]
        areas = np.flatnonzero(result.study.areas["area_id"].isin(ids))
        assert set(HOT) <= set(areas) and len(areas) == row.areas
        assert row.observed == cases[labels.tolist().index(row.start) : period + 1, areas].sum()
    assert row.gained == cases[41, areas].sum()


def test_a_lag_leaves_out_the_latest_periods(result):
    lagged = fit(result.study, "outbreaks", recurrence=100, lag=18)
    local = next(each for each in latest_alerts(lagged) if each.scope == "local")
    assert (local.period, local.status) == (result.study.periods["label"][41], "ongoing")
    assert local.has_gained and local.text.startswith(f"Alert {local.number}, ongoing: ")
    assert (lagged.layer("alert")[HOT] == 2).all() and np.isnan(lagged.layer("alert", period=42)).all()
    assert "lag-left-out" in kinds(lagged)
    for audience in ("internal", "public"):
        assert faults(disclose(lagged, audience=audience)) == []
    with pytest.raises(InputError, match="Lower lag"):
        fit(result.study, "outbreaks", lag=60)


@pytest.mark.parametrize(("days", "people"), [(7, 100_000), (7, None), (1, None)])
def test_cutting_the_series_leaves_earlier_alerts_unchanged(days, people):
    """In the list, some areas have their first case only after the cut."""
    cases = quiet_cases(np.random.default_rng(6), 50, 36, 0.6, 0.5, days)
    cases[:30, 20:26] = 0
    whole = fit(series_study(cases, 6, days, people), "outbreaks", recurrence=5).step().tables
    for stop in (22, 31, 44):
        cut = fit(series_study(cases[:stop], 6, days, people), "outbreaks", recurrence=5)
        for name in ("alerts", "alert_areas"):
            earlier = whole[name][whole[name]["period"] <= cut.details["as_of"]]
            assert len(earlier)
            pd.testing.assert_frame_equal(cut.step().tables[name], earlier, check_exact=True)


def test_a_place_that_is_always_busy_at_weekends_gives_no_alert_after_two_months():
    cases = quiet_cases(np.random.default_rng(7), 140, 16, 10, days=1)
    cases[5::7, 3] += 25
    result = fit(series_study(cases, 4, days=1), "outbreaks")
    assert not (result.step().periods["alert"][54::7, 3] > 1).any()
    assert (result.step().tables["alerts"]["scope"] == "map").sum() <= 4


def test_an_alert_is_a_signal_between_two_runs(result):
    before, after = (fit(result.study, "outbreaks", recurrence=100, lag=lag) for lag in (20, 19))
    table = compare_signals(before, after).table
    assert table.query("signal == 'alert'")["status"].tolist() == ["new"]


def test_the_end_of_a_wave_in_a_list_is_not_taken_for_an_unfinished_period():
    cases = np.outer([2, 9, 12, 10, 6], np.ones(36, int))
    assert "period-unfinished" not in {
        each.kind for each in series_study(cases, 6, people=None).about.notices
    }


def test_a_short_series_says_that_nothing_was_tested(cases):
    result = fit(series_study(cases[:9], 6), "outbreaks")
    assert "too-short-for-alerts" in kinds(result) and latest_alerts(result) == []
    assert disclose(result).findings == ["There are too few weeks to test for an outbreak."]


def test_the_first_cases_of_a_rare_disease_are_an_alert_if_they_are_in_one_place():
    cases = np.zeros((40, 36), int)
    cases[3, 30], cases[20, 17], cases[-1, 0] = 1, 1, 5
    found = latest_alerts(fit(series_study(cases, 6), "outbreaks"))
    assert {each.scope for each in found} == {"map", "local"}


def test_one_area_has_the_thresholds_of_the_farrington_reference(shared):
    study = outbreak_series.campylobacter()
    reference = pd.read_csv(shared / "campylobacter_germany/reference/farrington.csv")
    curve = fit(study, recurrence=100).step().tables["curves"].set_index("period").loc[reference["week"]]
    assert np.mean(np.abs(curve["band_upper"].to_numpy() / reference["threshold"] - 1) < 0.05) >= 0.95
    with pytest.raises(InputError, match="two or more areas"):
        fit(study, "trends")


def test_fourteen_cases_of_influenza_alert_at_once_and_not_two_weeks_later(shared):
    study = outbreak_series.influenza()
    stop = study.periods["label"].tolist().index("2007-04-16") + 1
    local = alerts_of(between(study, 0, stop)).query("scope == 'local' and period >= '2007-04-02'")
    assert local[["period", "observed", "status"]].to_numpy().tolist() == [["2007-04-02", 14, "new"]]


def test_a_run_of_high_weeks_gives_the_last_weeks_figures_beside_its_recurrence():
    cases = np.full((20, 36), 8)
    cases[-2:] = [[12], [13]]
    result = fit(series_study(cases, 6), "outbreaks")
    assert latest_alerts(result)[0].text.endswith(
        "against 576 expected. The last week alone had 468, against 288 expected. "
        "Chance would give so high a week once in over 10,000 weeks."
    )
    for audience in ("internal", "public"):
        assert faults(disclose(result, audience=audience)) == []


@pytest.mark.parametrize("people", [100_000, None])
def test_areas_that_stop_reporting_are_named_and_give_the_others_no_alert(people):
    cases = np.random.default_rng(8).poisson(10, (40, 36))
    cases[-1, :14] = 0
    result = fit(series_study(cases, 6, people=people), "outbreaks")
    assert latest_alerts(result) == [] and "silent-areas" in kinds(result)
    assert np.isnan(result.layer("alert")).tolist() == [True] * 14 + [False] * 22
    assert result.step().tables["curves"].query("alert == 0")["expected"].iloc[-1] == pytest.approx(
        220, rel=0.05
    )


def test_a_busy_series_with_no_case_at_all_is_missing_but_the_end_of_a_wave_is_not():
    cases = np.random.default_rng(9).poisson(10, (40, 36))
    cases[30:39] = 0
    result = fit(series_study(cases, 6), "outbreaks")
    assert latest_alerts(result) == [] and "silent-periods" in kinds(result)
    during = fit(result.study, "outbreaks", lag=1)
    internal, public = (disclose(during, audience=audience) for audience in ("internal", "public"))
    assert internal.findings[0].startswith("Nothing was tested") and faults(internal) == faults(public) == []
    cases[29, 1:], cases[29, 0] = 0, 3
    assert not {"silent-periods", "silent-areas"} & kinds(fit(series_study(cases[:34], 6), "outbreaks"))


def test_an_outbreak_is_not_learnt_as_usual_and_a_huge_past_count_hides_no_other():
    cases = np.random.default_rng(1).poisson(8, (60, 36))
    cases[-10:, 14] += 30
    cases[-5, 3] = 5000
    cases[-1, 35] += 25
    found = {tuple(each.rows): each for each in latest_alerts(fit(series_study(cases, 6), "outbreaks"))}
    assert found[14,].status == "ongoing" and found[14,].expected < 1.5 * 3 * 8
    assert found[35,].status == "new" and found[35,].recurrence > 100
