from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.satscan_references import with_periods
from benchmarks.studies import grid_layout, layout_at, make_study
from surveillance.analysis import fit
from surveillance.errors import InputError
from surveillance.graph import Graph
from surveillance.intake import load_study
from surveillance.intake.merging import merge_small

GRID = grid_layout(8, 8)


def kinds(study):
    return {notice.kind for notice in study.about.notices}


def rows_of(merged):
    return pd.Index(merged.areas["area_id"]).get_indexer(merged.merged["merged_id"])


def is_connected(study, merged):
    graph = Graph.from_pairs(len(study.areas), study.edges["u"], study.edges["v"])
    return graph.zones(rows_of(merged)).max() + 1 == len(merged.areas)


@pytest.fixture(scope="module")
def new_york(shared):
    folder = shared / "ny_leukemia"
    return load_study(
        next(folder.glob("*.gpkg")), folder / "ny_leukemia.csv", cases="cases_floor", total="POP8"
    )


def test_new_york_keeps_its_cases_in_many_compact_areas(new_york):
    merged = merge_small(new_york)
    cases, shapes = merged.observed["cases"], merged.areas.geometry.to_numpy()
    assert len(merged.areas) >= 35 and cases.sum() == 552 and cases.min() >= 11
    assert merged.observed["total"].sum() == new_york.observed["total"].sum()
    assert is_connected(new_york, merged) and shapely.is_valid(shapes).all()
    assert shapely.area(shapes).sum() == pytest.approx(
        shapely.area(new_york.areas.geometry.array).sum(), rel=1e-3
    )
    assert np.median(shapely.area(shapes) / shapely.area(shapely.convex_hull(shapes))) > 0.65
    assert np.allclose(
        shapely.get_coordinates(shapely.centroid(shapes)), merged.areas[["lon", "lat"]], atol=1e-3
    )
    assert "merged-on-counts" in kinds(merged) and np.isfinite(fit(merged, "bym").layer("fitted")).all()


def test_merging_on_expected_cases_does_not_look_at_where_the_cases_are(new_york):
    cases = np.random.default_rng(0).permutation(new_york.cells["cases"])
    moved = replace(new_york, cells=new_york.cells.assign(cases=cases, weighted_cases=cases))
    merged = merge_small(new_york, "expected")
    assert merged.merged.equals(merge_small(moved, "expected").merged)
    assert (merged.observed["total"] * 552 / merged.observed["total"].sum()).min() >= 16
    assert "merged-on-counts" not in kinds(merged)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), risk=st.sampled_from([0.05, 0.4, 0.95]))
def test_nothing_is_lost_and_no_count_is_small_within_regions(seed, risk):
    rng, area = np.random.default_rng(seed), np.arange(128) // 2
    total, strata = rng.integers(5, 60, 128), pd.DataFrame({"sex": pd.Categorical(["f", "m"] * 64)})
    study = make_study(GRID, cases=rng.binomial(total, risk), total=total, area=area, strata=strata)
    study = replace(study, areas=study.areas.assign(region=np.where(GRID.xy[:, 0] < 4, "West", "East")))
    merged = merge_small(study)
    row, observed = rows_of(merged), merged.observed
    assert observed["cases"].min() >= 11 and (observed["total"] - observed["cases"]).min() >= 11
    assert is_connected(study, merged) and merged.areas["area_id"].is_monotonic_increasing
    assert (merged.areas["region"].to_numpy()[row] == study.areas["region"]).all()
    wanted = study.cells.drop(columns="area").groupby([row[area], strata["sex"]]).sum()
    np.testing.assert_array_equal(merged.cells.drop(columns="area"), wanted)
    touching = Graph.from_pairs(len(merged.areas), row[GRID.edges["u"]], row[GRID.edges["v"]])
    np.testing.assert_array_equal(merged.edges[["u", "v"]].T, [touching.u, touching.v])


def test_only_areas_that_need_it_are_joined():
    cases = np.where(np.isin(np.arange(64), [0, 1]), 6, 30) * (np.arange(64) != 40)
    study = make_study(GRID, cases=cases, expected=np.where(np.arange(64) == 1, 9, 8))
    merged = merge_small(replace(study, areas=study.areas.assign(name=[f"Ward {i}" for i in range(64)])))
    assert merged.areas[["area_id", "name"]].iloc[0].tolist() == ["A000001+1", "Ward 1 with 1 neighbour"]
    assert merged.areas["area_id"][1:].tolist() == study.areas["area_id"][2:].tolist()


@pytest.mark.parametrize(
    ("first", "name"),
    [("Ash", "Ash with 1 neighbour"), *((blank, "A000001 with 1 neighbour") for blank in ("", "NA"))],
)
def test_a_merged_area_takes_any_name_that_its_members_have(first, name):
    cases = np.where(np.arange(64) < 2, 6, 30)
    study = make_study(GRID, cases=cases, expected=np.where(np.arange(64) == 1, 9, 8))
    merged = merge_small(replace(study, areas=study.areas.assign(name=[first] + [""] * 63)))
    assert merged.areas["name"][0] == name


def test_an_island_joins_its_nearest_area_and_a_small_region_stays_small():
    layout = layout_at(np.column_stack([[0.0, 1, 2, 5, 9, 10], np.zeros(6)]), [0, 1, 4], [1, 2, 5])
    study = make_study(layout, cases=np.array([20, 20, 20, 2, 3, 4]), total=np.full(6, 99))
    merged = merge_small(replace(study, areas=study.areas.assign(region=[*"aaaabb"])))
    assert merged.observed["cases"].tolist() == [20, 20, 22, 7] and "still-small" in kinds(merged)


def test_suppressed_and_empty_areas_are_left_alone():
    study = make_study(
        GRID, cases=np.where(np.arange(64) == 9, 0, 4), total=np.where(np.arange(64) == 9, 0, 50)
    )
    cases = study.cells["cases"].mask(np.arange(64) == 20)
    cells = study.cells.assign(
        cases=cases, weighted_cases=cases, cases_low=cases.fillna(1), cases_high=cases.fillna(9)
    )
    status = pd.Series("ok", range(64)).mask(cases == 0, "no_data").mask(cases.isna(), "suppressed_in_source")
    merged = merge_small(replace(study, cells=cells, areas=study.areas.assign(status=status)))
    assert merged.areas.query("status != 'ok'")["area_id"].tolist() == ["A000009", "A000020"]
    assert merged.cells.loc[merged.hidden, ["cases_low", "cases_high"]].to_numpy().tolist() == [[1, 9]]
    assert merged.observed["cases"].sum() == 62 * 4 and "suppressed-not-merged" in kinds(merged)


@pytest.mark.parametrize(("mean", "by_period"), [(8, True), (1, False)])
def test_each_period_counts_unless_that_leaves_too_few_areas(mean, by_period):
    cases, (area, period) = np.random.default_rng(0).poisson(mean, 256), np.divmod(np.arange(256), 4)
    merged = merge_small(
        with_periods(make_study(GRID, cases=cases, expected=np.ones(256), area=area), period)
    )
    assert merged.cells.groupby("period")["cases"].sum().tolist() == np.bincount(period, cases).tolist()
    assert (merged.cells["cases"].min() >= 11) == by_period == ("merged-on-pooled" not in kinds(merged))
    assert merged.observed["cases"].min() >= 11


def test_means_and_area_covariates_are_those_of_the_merged_people():
    rng = np.random.default_rng(1)
    area = np.repeat(np.arange(64), rng.integers(2, 9, 64))
    people = pd.DataFrame({"value": rng.normal(size=len(area)), "income": rng.normal(size=64)[area]})
    merged = merge_small(make_study(GRID, value=people["value"], area=area, strata=people[["income"]]))
    groups = people.groupby(rows_of(merged)[area])
    np.testing.assert_allclose(np.column_stack([merged.cells["value"], merged.strata]), groups.mean())
    np.testing.assert_allclose(merged.cells["spread"], groups["value"].var() * (groups.size() - 1))
    assert merged.cells["total"].min() >= 11


def test_refusals_name_the_fix():
    with pytest.raises(InputError, match="Add years"):
        merge_small(make_study(GRID, cases=np.arange(64) < 15, expected=np.ones(64)))
    with pytest.raises(InputError, match="one value for each area"):
        merge_small(make_study(GRID, value=np.arange(64)))
