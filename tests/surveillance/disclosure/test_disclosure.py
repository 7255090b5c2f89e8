from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.public_maps import closeness
from benchmarks.public_maps import study_of as real_study
from benchmarks.studies import grid_layout, make_study
from surveillance import fit, load_study
from surveillance.disclosure import statements
from surveillance.disclosure.audit import UnsafeTableError, audit
from surveillance.disclosure.completion import public_study
from surveillance.disclosure.control import disclose
from surveillance.disclosure.public import public_result
from surveillance.disclosure.table import public_table
from surveillance.inference.diagnostics import diagnose
from surveillance.notices import note, things
from tests.support.twins import cells_of, study_of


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


@pytest.mark.parametrize("design", ["counts", "covariates", "periods"])
def test_nothing_changes_where_no_count_is_small(design):
    cells = cells_of(design, 0)
    result = fit(study_of(design, cells.assign(cases=cells["cases"] + 11, total=cells["total"] + 22)))
    public, internal = disclose(result), disclose(result, audience="internal")
    assert public.findings == internal.findings and public.tables["pools"].empty
    for name, table in internal.tables.items():
        table = table.drop(columns="audience", errors="ignore")
        pd.testing.assert_frame_equal(public.tables[name][list(table)], table, check_exact=True)


@pytest.mark.parametrize(
    ("hidden", "is_published"),
    [([7], False), ([3, 4], False), ([10, 9], False), ([1] * 12, False), ([96, 97], False), ([5, 9], True)],
)
def test_a_sum_is_published_unless_it_is_small_or_fixes_its_parts(counts, hidden, is_published):
    groups = public_table(counts([*hidden, 50], [100] * (len(hidden) + 1)), 10).groups
    assert groups["pool"].tolist() == [is_published]
    assert groups["high"][0] - groups["low"][0] >= 2 * (not is_published)


@pytest.mark.parametrize(("total", "is_safe"), [(3, False), (4, True), (18, True), (19, False)])
def test_the_audit_refuses_a_sum_that_leaves_two_values(total, is_safe):
    hidden = pd.DataFrame({"group": [0, 0], "low": 1.0, "high": 10.0})
    groups = pd.DataFrame({"areas": [2], "low": [total], "high": [total]})
    if is_safe:
        audit(hidden, groups)
    else:
        with pytest.raises(UnsafeTableError):
            audit(hidden, groups)


@given(st.lists(st.tuples(st.integers(0, 14), st.integers(0, 30)), min_size=2, max_size=40))
def test_any_table_passes_the_audit_and_its_stand_ins_agree_with_it(counts, areas):
    cases, others = np.array(areas).T
    study = counts(np.append(cases, 20), np.append(cases + others + 1, 60))
    table = public_table(study, 10)
    hidden, pools = table.entries[table.entries["hidden"]], table.groups[table.groups["pool"] > 0]
    stand_ins = public_study(study, table).cells["cases"][hidden.index]
    assert stand_ins.between(hidden["low"] - 1e-6, hidden["high"] + 1e-6).all()
    np.testing.assert_allclose(stand_ins.groupby(hidden["group"]).sum()[pools.index], pools["low"])


def test_pools_are_compact_and_stay_in_their_region():
    layout = grid_layout(12, 12)
    study = make_study(layout, cases=np.random.default_rng(0).integers(3, 9, 144), total=np.full(144, 90))
    study = replace(study, areas=study.areas.assign(region=np.where(layout.xy[:, 0] < 5, "West", "East")))
    pool = public_table(study, 10).pool
    places = pd.DataFrame(layout.xy).groupby(pool)
    assert pool.min() == 1 and pool.max() > 20 and (places.max() - places.min()).max(axis=None) <= 3
    assert study.areas["region"].groupby(pool).nunique().max() == 1


def test_a_sparse_table_does_not_mark_where_its_cases_are():
    study = study_of("list", cells_of("list", 0))
    periods = disclose(fit(study, "scan", replicates=19)).tables["periods"]
    sparse = (
        periods["period"]
        .map(
            study.cells.query("cases > 0").groupby("period").size().rename(study.periods["label"])
            < 0.2 * len(study.areas)
        )
        .astype(bool)
    )
    assert sparse.any() and (periods["status"][sparse] == "withheld").all()


@pytest.mark.parametrize(
    ("cases", "kinds"),
    [
        ([4, 30, 25, 20, 28, 30], []),
        ([4, 5, 6, 30], ["mostly-pooled"]),
        ([4.5, 5, 6, 12], ["mostly-pooled"]),
        ([1, 1, 1, 0], ["little-published"]),
    ],
)
def test_a_reader_is_warned_where_little_is_published(counts, cases, kinds):
    release = disclose(fit(counts(cases, [100] * len(cases)), "empirical-bayes"))
    assert list(release.terms.caveats) == release.cautions and len(release.cautions) == len(kinds)
    assert [each.kind for each in release.about.notices if each.kind != "no-variation"] == kinds
    assert len(release.account) == (kinds != ["little-published"])
    assert "from 1 to 10" in release.withheld[0]


def test_the_public_is_told_once_and_plainly_what_was_hidden():
    areas = study_of("counts", cells_of("counts", 0)).areas[["area_id", "geometry"]]
    cases = ["<3", "40", "97", *["40"] * (len(areas) - 3)]
    table = pd.DataFrame({"area_id": areas["area_id"], "cases": cases, "total": 100})
    result = fit(load_study(areas, table, cases="cases", total="total"), lambda1=3)
    public, internal = disclose(result), disclose(result, audience="internal")
    for words in ("Joined", "The source hides"):
        assert words in " ".join(internal.for_readers("note"))
        assert words not in " ".join(public.for_readers("note"))
    assert "between" in internal.account[-1] and "between" not in public.account[-1]
    assert "non-cases" in public.withheld[0] and "nearest 20" in public.withheld[-1]


def test_the_clusters_of_another_test_are_not_public(counts):
    result = fit(counts([4, 30, 12, 55, 16, 41], [200] * 6), "scan", replicates=19)
    said = note("scatter-allowed", "The classical test would mark {lost} more.", lost=things(1, "cluster"))
    result = replace(result, warnings=(said,))
    assert said in disclose(result, audience="internal").notices("note")
    assert said not in disclose(result).notices("note")


def test_values_that_were_published_by_period_are_all_shown(shared):
    folder = shared / "glasgow_respiratory"
    study = load_study(min(folder.glob("*.geojson")), folder / "admissions.csv", value="pm10", period="year")
    release = disclose(fit(study))
    assert (release.status == "ok").all() and (release.periods["status"] == "ok").all()


@pytest.mark.parametrize(
    "name", ["New Mexico, by period", "North Carolina, 1974", "New York City, blood lead"]
)
def test_public_estimates_of_real_data_are_close(shared, name):
    withheld, estimated, inside, shift, _ = closeness(fit(real_study(name)))
    assert withheld > 0.3 and estimated == 1 and inside >= 0.97 and 0 < shift <= 0.35


def test_public_diagnostics_plot_no_withheld_area(counts):
    result = fit(counts([4, 30, 12, 55, 16, 41], [60, 200, 70, 210, 80, 190]), "empirical-bayes")
    public, internal = diagnose(public_result(result)), diagnose(result)
    assert set(internal.areas["row"]) - set(public.areas["row"]) == {0}
    assert 0 not in public.half_normal["row"].to_numpy()


def test_expected_counts_protect_cases_and_means_protect_people():
    layout = grid_layout(1, 4)
    ratios = make_study(layout, cases=np.array([3, 0, 20, 30]), expected=np.array([5, 2, 4.0, 33]))
    given_means = make_study(layout, value=np.arange(4.0))
    means = make_study(layout, value=np.arange(4.0))
    means.cells["total"] = [40.0, 3, 11, 60]
    for study, withheld in ((ratios, [0]), (given_means, []), (means, [1])):
        result = fit(study, "empirical-bayes")
        assert np.flatnonzero(disclose(result).status == "withheld").tolist() == withheld


def test_exclusions_do_not_tell_a_ten_from_the_rest(counts):
    study = counts([10, 4, 40, 42, 20, 60], [100, 100, 200, 200, 40 + 5, 200])
    areas = disclose(fit(study, "fused-outliers", exclusions=True, lambda1=50)).tables["areas"]
    assert areas["status"].tolist() == ["withheld", "withheld", "ok", "ok", "excluded", "ok"]
    assert areas.iloc[0, 1:].equals(areas.iloc[1, 1:])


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
