"""Counts that are moved onto other areas: the books, the layouts, the marks and what the public sees."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from surveillance import InputError, fit, load_study
from surveillance.disclosure.control import disclose
from surveillance.intake.periods.adding import add_period

POVERTY = {"cases": "poor", "total": "n_pop", "period": "year"}
COUNTS = {"cases": "cases", "total": "total"}
OLD, NEW = [f"390610{k}0000"[:9] + "10" for k in range(1, 5)], [f"390610{k}0020" for k in range(1, 7)]
MAP = gpd.GeoDataFrame(
    {"GEOID": NEW}, geometry=[shapely.box(k / 100, 39, (k + 1) / 100, 39.01) for k in range(6)], crs=4326
)
WEIGHTS = pd.DataFrame(
    {"a": np.array(OLD)[[0, 0, 1, 1, 2, 3]], "b": NEW, "weight": [0.25, 0.75, 0.5, 0.4, 1, 1]}
)
TABLE = pd.DataFrame({"tract": OLD, "cases": [40, 100, 60, 80], "total": 1000})


@pytest.fixture(scope="module")
def hamilton(shared):
    folder = shared / "hamilton_ohio"
    return folder, pd.read_csv(folder / "poverty.csv"), pd.read_csv(folder / "block_points_2020.csv")


def test_three_periods_on_the_later_tracts(hamilton):
    folder, table, blocks = hamilton
    weights = blocks[["tract_2010", "tract_2020", "pop"]]
    study = load_study(folder / "tracts_2020.geojson", table, crosswalk=weights, **POVERTY)
    known = table.dropna(subset=["poor", "n_pop"]).groupby("year")[["poor", "n_pop"]].sum()
    assert np.allclose(study.cells.groupby("period")[["cases", "total"]].sum(), known)
    assert study.apportioned.any(axis=0).tolist() == [True, True, False]
    assert study.about.resolved["crosswalk_until"] == "2016"
    assert "books-unbalanced" not in {each.kind for each in study.about.notices}


def test_pooled_periods_are_moved_as_they_would_be_apart(hamilton):
    folder, table, blocks = hamilton
    given = POVERTY | {"crosswalk": blocks[["tract_2010", "tract_2020", "pop"]]}
    apart, pooled = (
        load_study(folder / "tracts_2020.geojson", table, **given | {"period": each})
        for each in ("year", None)
    )
    pd.testing.assert_frame_equal(pooled.observed, apart.observed)


@pytest.mark.parametrize(("year", "period"), [(2010, "year"), (2020, "year"), (2020, None)])
def test_a_change_of_vintage_is_named(hamilton, year, period):
    study = load_study(hamilton[0] / f"tracts_{year}.geojson", hamilton[1], **POVERTY | {"period": period})
    assert "change in 2021" in study.about.match.diagnoses[0].text


@pytest.mark.parametrize(
    "names", [("a", "b", "weight"), ("ZIP", "TRACT", "RES_RATIO"), ("tr2010ge", "tr2020ge", "wt_pop")]
)
def test_shares_that_fall_short_leave_the_map(names):
    study = load_study(MAP, TABLE, crosswalk=WEIGHTS.set_axis(names, axis=1), **COUNTS)
    assert np.allclose(study.cells["cases"], [10, 30, 50, 40, 60, 80])
    assert study.cells["apportioned"].tolist() == [True] * 4 + [False] * 2
    assert list(study.about.books["people"].set_aside.values()) == [100]


def test_a_relationship_file_is_by_land(tmp_path):
    file = WEIGHTS.set_axis(["GEOID_TRACT_10", "GEOID_TRACT_20", "AREALAND_PART"], axis=1)
    file = file.assign(AREALAND_PART=[100, 300, 5, 5, 9, 9], AREAWATER_PART=0).iloc[:, [1, 0, 2, 3]]
    file.to_csv(path := tmp_path / "tab20.txt", sep="|", index=False, encoding="utf-8-sig")
    study = load_study(MAP, TABLE, crosswalk=path, **COUNTS)
    assert np.allclose(study.cells["cases"], [10, 30, 50, 50, 60, 80])
    assert "crosswalk-by-land" in {each.kind for each in study.about.notices}


def test_ratios_for_the_other_direction_are_refused():
    with pytest.raises(InputError, match="other direction"):
        load_study(MAP, TABLE, crosswalk=WEIGHTS[["b", "a"]].assign(RES_RATIO=1.0), **COUNTS)


@pytest.mark.parametrize(("ids", "people"), [(OLD, 3900), (NEW, 6000)])
def test_denominators_on_either_areas(ids, people):
    population = pd.DataFrame({"tract": ids, "population": 1000})
    study = load_study(
        MAP, TABLE[["tract", "cases"]], cases="cases", population=population, crosswalk=WEIGHTS
    )
    assert np.allclose(study.cells[["cases", "total"]].sum(), [270, people])
    assert "books-unbalanced" not in {each.kind for each in study.about.notices}


def test_a_later_period_on_the_new_areas():
    study = load_study(MAP, TABLE.assign(year=2019), crosswalk=WEIGHTS, period="year", **COUNTS)
    later = pd.DataFrame({"tract": NEW, "cases": 30, "total": 500, "year": 2020})
    with pytest.raises(InputError, match="--crosswalk"):
        add_period(study, later)
    for choices in ({"crosswalk": WEIGHTS}, {"crosswalk_until": "2019"}):
        assert add_period(study, later, **choices).apportioned.sum(axis=0).tolist() == [4, 0]


def test_a_source_areas_small_count_changes_no_public_row():
    weights = pd.concat([WEIGHTS, pd.DataFrame({"a": [OLD[1]], "b": [NEW[4]], "weight": [0.1]})])
    tables = []
    for small in (3, 8):
        study = load_study(MAP, TABLE.assign(cases=[80, small, 60, 80]), crosswalk=weights, **COUNTS)
        tables.append(disclose(fit(study, "empirical-bayes")).tables["areas"])
    assert tables[0]["status"].eq("withheld").tolist() == [False, False, True, True, True, False]
    assert tables[0]["apportioned"].sum() == 5
    pd.testing.assert_frame_equal(*(each[["cases", "total", "estimate"]] for each in tables))
