from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit
from surveillance.disclosure import rounding, statements
from surveillance.disclosure.areas import pools
from surveillance.disclosure.control import diagnostics_for, disclose
from surveillance.disclosure.counts import Counts
from surveillance.methods.fused_outliers import calibrated
from surveillance.result import CLUSTER_COLUMNS


def test_small_cases_and_small_non_cases_are_withheld_and_zeros_are_not(counts, by_hand):
    study = counts([0, 1, 10, 11, 89, 90, 99, 100, 0, 0.4, 10.5], [100] * 8 + [7, 100, 100])
    areas = disclose(by_hand(study, {})).tables["areas"]
    withheld = areas["status"] == "withheld"
    assert np.flatnonzero(~withheld).tolist() == [0, 3, 4, 7]
    assert areas.loc[withheld, ["cases", "total", "crude", "unreliable"]].isna().all(axis=None)
    assert areas.loc[~withheld, "cases"].tolist() == [0, 11, 89, 100]


@pytest.mark.parametrize("threshold", [3, 4, 10, 55])
def test_the_threshold_can_be_changed(result, threshold):
    withheld = disclose(result, threshold=threshold).status == "withheld"
    np.testing.assert_array_equal(withheld, result.study.observed["cases"] <= threshold)


def test_a_misspelt_audience_is_public(result):
    assert disclose(result, audience="Internal ").audience == "public"


def test_nothing_changes_where_no_count_is_small(result):
    public, internal = disclose(result, threshold=2), disclose(result, audience="internal")
    pd.testing.assert_frame_equal(
        public.tables["areas"].drop(columns="rounded"), internal.tables["areas"].drop(columns="audience")
    )
    for name in ("path", "coefficients"):
        pd.testing.assert_frame_equal(public.tables[name], internal.tables[name])


def test_expected_counts_protect_cases_and_means_protect_people(by_hand):
    layout = grid_layout(1, 4)
    ratios = make_study(layout, cases=np.array([3, 0, 20, 30]), expected=np.array([5, 2, 4.0, 33]))
    given_means = make_study(layout, value=np.arange(4.0))
    means = make_study(layout, value=np.arange(4.0))
    means.cells["total"] = [40.0, 3, 11, 60]
    for study, withheld in ((ratios, [0]), (given_means, []), (means, [1])):
        result = by_hand(study, {"zone": [1] * 4, "baseline": [1.5] * 4})
        assert np.flatnonzero(disclose(result).status == "withheld").tolist() == withheld


@pytest.mark.parametrize(
    ("hidden", "gives_away"),
    [([7], True), ([3, 4], True), ([10, 10], True), ([1] * 12, True), ([96, 97], True), ([5, 9], False)],
)
def test_a_sum_is_secret_if_it_is_small_or_fixes_its_parts(counts, hidden, gives_away):
    study = counts([*hidden, 50], [100] * (len(hidden) + 1))
    assert Counts.of(study, 10).sum_exposed(np.arange(len(hidden) + 1) < len(hidden)) == gives_away


def test_a_pooled_baseline_stays_and_a_one_area_zone_goes(counts, by_hand):
    study = counts([5, 9, 40, 33, 4, 30, 52], [30, 40, 200, 200, 90, 200, 200])
    baseline = [0.18734] * 4 + [0.0612] + [0.20511] * 2
    result = by_hand(study, {"zone": [1, 1, 1, 1, 2, 3, 3], "baseline": baseline})
    np.testing.assert_array_equal(disclose(result).layers["baseline"], [*baseline[:4], np.nan, *baseline[5:]])


def test_an_area_that_the_test_set_aside_hides_nobody(counts, by_hand):
    assert max(calibrated.FDR_STEPS) == pools.SET_ASIDE
    study = counts([5, 9, 400, 330], [30, 40, 2000, 2000])
    layers = {"zone": [1] * 4, "baseline": [0.18734] * 4, "flag": [0] * 4}
    for q_value, is_exact in ((0.9, True), (0.15, False)):
        release = disclose(by_hand(study, layers | {"q_value": [q_value, 1, 1, 1]}))
        assert (release.layers["baseline"][2] == 0.18734) == is_exact


def test_a_barely_smoothed_baseline_is_the_count_and_goes(counts, by_hand):
    study = counts([6, 8, 40, 41], [30, 40, 200, 200])
    layers = disclose(by_hand(study, {"zone": [1] * 4, "baseline": [0.2021] * 4})).layers
    assert np.isnan(layers["baseline"][:2]).all()


def test_the_last_digits_of_an_almost_fused_zone_are_removed(counts, by_hand):
    study = counts([5, 9, 40, 30], [30, 40, 200, 200])
    result = by_hand(study, {"zone": [1] * 4, "baseline": 0.18 + 1e-9 * np.array([3, -1, 2, 0])})
    assert np.ptp(disclose(result).layers["baseline"]) == 0


@given(st.floats(0.01, 0.9), st.integers(30, 100_000))
def test_a_rounded_level_stands_for_three_counts_or_more(first, people):
    levels = first + np.arange(10) / people
    step = rounding.hiding_step(levels[:1], levels[-1:])
    assert np.unique(rounding.to_step(levels, step), return_counts=True)[1].min() >= 3
    assert step <= 100 / people


def test_a_flag_that_only_one_count_could_earn_is_withheld(counts, by_hand):
    study = counts([1, 2, 40, 42, 36, 66], [50, 300, 200, 200, 200, 200])
    layers = {"zone": [1] * 6, "baseline": [0.2] * 6, "flag": [-1, -1, 0, 0, 0, 1]}
    release = disclose(by_hand(study, layers))
    assert release.tables["areas"]["flag"].tolist() == ["", "low", "", "", "", "high"]
    outliers = next(text for text in release.findings if "surroundings" in text)
    assert "A000005" in outliers and "A000001" in outliers and "A000000" not in outliers


def test_exclusions_do_not_tell_a_ten_from_the_rest(counts):
    study = counts([10, 4, 40, 42, 20, 60], [100, 100, 200, 200, 40 + 5, 200])
    areas = disclose(fit(study, "fused-outliers", exclusions=True, lambda1=50)).tables["areas"]
    assert areas["status"].tolist() == ["withheld", "withheld", "ok", "ok", "excluded", "ok"]
    assert areas.iloc[0, 1:].equals(areas.iloc[1, 1:])


def test_shrunken_estimates_withhold_the_smallest_other_areas_too(counts):
    study = counts([4, 30, 12, 55, 16, 41], [60, 200, 70, 210, 80, 190])
    release = disclose(fit(study, "empirical-bayes"))
    assert np.flatnonzero(release.status == "withheld").tolist() == [0, 2, 4]
    assert np.isfinite(release.layers["fitted"]).tolist() == [False, True] * 3


def test_unknown_layers_tables_columns_and_details_are_left_out(counts, by_hand):
    clusters = pd.DataFrame([[1, "high", 2, 70, 50, 4.0, 0.01, 3]], columns=[*CLUSTER_COLUMNS, "deaths"])
    step = {"tables": {"secrets": pd.DataFrame({"count": [3]})}, "clusters": clusters}
    details = {"counts": [3, 4], "deaths": 3, "sigma": 0.31, "model": "bernoulli"}
    result = by_hand(counts([30, 40, 20], [200] * 3), {"cluster": [1, 1, 0]}, step, details=details)
    result.steps[0].layers["deaths"] = np.array([3, 4, 5])
    release = disclose(result)
    assert "deaths" not in {*release.tables["areas"], *release.tables["clusters"], *release.layers}
    assert "secrets" not in release.tables
    assert release.details == {"sigma": 0.31, "model": "bernoulli", "overall": ANY}
    assert "deaths, secrets" in release.withheld[-1]


def test_small_subgroups_take_a_second_level_with_them(counts, by_hand):
    levels = {0: (90, 24, 46), 1: (50, 3, 17)}
    rows = [
        (c, "race", level, y, 200.0, y / 200)
        for c, ys in levels.items()
        for level, y in zip("abc", ys, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["cluster", "covariate", "level", "cases", "total", "rate"])
    table.loc[:2, "total"], table.loc[5, "total"] = 500, 100
    clusters = pd.DataFrame([[1, "high", 2, 70, 50, 4.0, 0.01]], columns=CLUSTER_COLUMNS)
    step = {"tables": {"cluster_subgroups": table}, "clusters": clusters}
    result = by_hand(counts([30, 40, 90], [250, 250, 1000]), {"cluster": [1, 1, 0]}, step)
    shown = disclose(result).tables["cluster_subgroups"]
    assert shown["cases"].isna().tolist() == shown["rate"].isna().tolist() == [False] * 4 + [True] * 2

    table.loc[0, "cases"] = 54  # the whole map less the cluster would leave 4
    assert disclose(result).tables["cluster_subgroups"]["cases"][:3].isna().tolist() == [True, True, False]


def test_a_level_with_few_cases_has_no_coefficient():
    strata = pd.DataFrame({"race": pd.Categorical(list("abc") * 4)})
    cases, total = np.array([30, 20, 1, 25, 28, 0, 41, 22, 2, 33, 30, 1]), np.tile([150, 120, 9], 4)
    study = make_study(
        grid_layout(2, 2), cases=cases, total=total, area=np.repeat(range(4), 3), strata=strata
    )
    table = disclose(fit(study, "glmm")).tables["coefficients"].set_index("term")
    assert table.loc["race=c"].isna().all()
    assert table.loc["race=b"].notna().all()


def test_the_rounded_path_still_shows_which_step_won(result):
    path = disclose(result).tables["path"]
    assert (path[["log_likelihood", "aic", "bic"]] % 10 == 0).all(axis=None)
    assert path.index[path["aic"] == path["aic"].min()].tolist() == path.index[path["selected"]].tolist()


def test_public_diagnostics_plot_no_withheld_area(result):
    public, internal = (
        diagnostics_for(result, disclose(result, audience=to)) for to in ("public", "internal")
    )
    assert set(internal.areas["row"]) - set(public.areas["row"]) == {12}
    assert 12 not in public.half_normal["row"].to_numpy()
    assert public.funnel.empty  # its centre is the whole map's rate


@pytest.mark.parametrize(
    ("said", "public"),
    [
        ("Dropped 14 patients.", "Dropped fewer than 21 patients."),
        ("Fewer than 11 rows were dropped.", "Fewer than 21 rows were dropped."),
        ("Kept 12,343 of 12,346 rows.", "Kept about 12,350 of about 12,350 rows."),
        ("3 implausible values were dropped.", "Fewer than 21 implausible values were dropped."),
        ("3 areas have no cases; 4.5% of patients were lost.", None),
        ("Areas with under 50 people were left out, at 2 per 1,000 people.", None),
    ],
)
def test_sentences_count_people_only_roughly(said, public):
    assert statements.sentence(said, 20, rows_are_people=True) == (public or said)
