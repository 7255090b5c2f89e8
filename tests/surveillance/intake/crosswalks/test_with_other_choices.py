"""A crosswalk beside the other ways of reading a table, and on the real maps."""

import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from surveillance import InputError, fit, inquire, load_project, load_study
from surveillance.storage import read_study, write_study
from tests.surveillance.intake.crosswalks.test_moving import COUNTS, MAP, NEW, OLD, TABLE, WEIGHTS

MOVED = [10, 30, 50, 40, 60, 80]


def is_balanced(study):
    return "books-unbalanced" not in {each.kind for each in study.about.notices}


def test_hamiltons_tracts_on_zctas_match_a_join_of_the_blocks(shared):
    folder = shared / "hamilton_ohio"
    table = pd.read_csv(folder / "poverty.csv").query("year == 2021").drop(columns="year")
    study = load_study(
        folder / "zctas_2020.geojson",
        table,
        cases="poor",
        total="n_pop",
        crosswalk=folder / "tracts_2020.geojson",
        crosswalk_people=folder / "block_points_2020.csv",
    )
    blocks = pd.read_csv(folder / "block_points_2020.csv").merge(
        table, left_on="tract_2020", right_on="tract"
    )
    share = blocks["pop"] / blocks.groupby("tract")["pop"].transform("sum")
    by_hand = blocks[["poor", "n_pop"]].mul(share, axis=0).groupby(blocks["zcta_2020"]).sum()
    found = study.observed.set_axis(study.areas["area_id"].astype(float)).dropna(subset="total")
    np.testing.assert_allclose(found[["cases", "total"]], by_hand.loc[found.index])
    people = study.about.books["people"]
    assert people.used + sum(people.set_aside.values()) == pytest.approx(table["n_pop"].sum())


def test_danes_crosswalk_moves_its_census_of_2000(shared):
    groups = gpd.read_file(shared / "dane_blockgroups_2020" / "dane_blockgroups_2020.geojson")
    tracts = (
        groups.assign(GEOID=groups["GEOID"].str[:11])[["GEOID", "geometry"]].dissolve("GEOID").reset_index()
    )
    table = pd.read_csv(shared / "dane_blockgroups_2000" / "census2000.csv", dtype={"GEOID": str})
    table = table.groupby(table["GEOID"].str[:11])[["age_5_17", "pop2000"]].sum().reset_index()
    crosswalk = shared / "dane_blockgroups_2020" / "tract_crosswalk_2000_2020.csv"
    study = load_study(tracts, table, cases="age_5_17", total="pop2000", crosswalk=crosswalk)
    np.testing.assert_allclose(
        study.cells[["cases", "total"]].sum(), table[["age_5_17", "pop2000"]].sum(), rtol=1e-4
    )
    assert is_balanced(study)


@pytest.mark.parametrize(("ids", "people"), [(OLD, [250, 750, 500, 400, 1000, 1000]), (NEW, [1000] * 6)])
def test_reference_rates_apply_to_the_people_who_were_moved(ids, people):
    population = pd.DataFrame({"tract": np.repeat(ids, 2), "sex": ["F", "M"] * len(ids), "population": 500})
    rates = pd.DataFrame({"sex": ["F", "M"], "rate": [0.04, 0.1]})
    study = load_study(
        MAP,
        TABLE[["tract", "cases"]],
        cases="cases",
        population=population,
        reference_rates=rates,
        crosswalk=WEIGHTS,
    )
    np.testing.assert_allclose(study.observed[["cases", "total"]].T, [MOVED, 0.07 * np.array(people)])
    assert is_balanced(study)


def test_years_are_pooled_after_they_are_moved():
    later = pd.DataFrame({"tract": NEW, "cases": 30, "total": 500})
    table = pd.concat([(TABLE if year < 2020 else later).assign(year=year) for year in range(2017, 2023)])
    study = load_study(MAP, table, crosswalk=WEIGHTS, period="year", every="2years", **COUNTS)
    by_hand = np.array([2 * np.array(MOVED), np.add(MOVED, 30), np.full(6, 60)])
    np.testing.assert_allclose(study.cells["cases"], by_hand.T.ravel())
    assert study.apportioned.sum(axis=0).tolist() == [4, 4, 0]


def test_a_suppressed_count_reaches_every_part_as_bounds():
    table = TABLE.assign(cases=["40", "1-10", "60", "80"])
    study = load_study(MAP, table, crosswalk=WEIGHTS, **COUNTS)
    assert (study.areas["status"] == "suppressed_in_source").tolist() == [
        False,
        False,
        True,
        True,
        False,
        False,
    ]
    assert study.cells["cases_high"][study.hidden].tolist() == [5, 4]


def test_a_list_of_cases_is_moved():
    cases = TABLE.loc[TABLE.index.repeat(TABLE["cases"]), ["tract"]].reset_index(drop=True)
    population = pd.DataFrame({"tract": NEW, "population": 1000})
    study = load_study(MAP, cases, case_list=True, population=population, crosswalk=WEIGHTS)
    np.testing.assert_allclose(study.observed["cases"], MOVED)


def test_a_project_file_a_recipe_and_a_saved_study_give_the_same_cells(tmp_path):
    MAP.to_file(tmp_path / "map.geojson")
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    WEIGHTS.to_csv(tmp_path / "weights.csv", index=False)
    keys = 'areas = "map.geojson"\ncrosswalk = "weights.csv"\ndata = "table.csv"\n'
    (tmp_path / "project.toml").write_text(
        f'{keys}[[indicator]]\ntitle = "A"\ncases = "cases"\ntotal = "total"'
    )
    study = load_project(tmp_path / "project.toml").studies["A"]
    np.testing.assert_allclose(study.cells["cases"], MOVED)
    files = (tmp_path / name for name in ("map.geojson", "table.csv"))
    replayed = load_study(*files, crosswalk=tmp_path / "weights.csv", recipe=study.about.resolved)
    write_study(study, tmp_path / "saved")
    for other in (replayed, read_study(tmp_path / "saved")):
        pd.testing.assert_frame_equal(other.cells, study.cells)
    assert inquire(fit(study, "glmm"), place=NEW[:2]).is_apportioned


def test_a_split_that_uncovers_an_old_hot_spot_makes_no_new_outlier():
    """Part of an old area has always had a high rate. Another area's does rise with the change."""
    ids, (x, y) = [f"N{k:02d}" for k in range(64)], np.divmod(np.arange(64), 8) / np.array(100)
    areas = gpd.GeoDataFrame({"area_id": ids}, geometry=shapely.box(x, y, x + 0.01, y + 0.01), crs=4326)
    old = ["S" if k in (18, 19, 20, 21) else each for k, each in enumerate(ids)]
    rng, years = np.random.default_rng(0), []
    for year in range(2016, 2023):
        rate = np.where((np.arange(64) == 18) | ((np.arange(64) == 45) & (year >= 2020)), 0.3, 0.1)
        counts = {"cases": rng.binomial(1000, rate), "total": 1000}
        years.append(pd.DataFrame({"id": old if year < 2020 else ids, "year": year, **counts}))
    table = pd.concat(years).groupby(["id", "year"], as_index=False).sum()
    weights = pd.DataFrame({"source": old, "target": ids, "people": 1000})
    history = fit(load_study(areas, table, period="year", crosswalk=weights, **COUNTS)).areas()["history"]
    assert history[history != ""].to_dict() == {18: "persistent", 45: "new"}


@pytest.mark.parametrize("until", [None, "2019"])
def test_cases_and_people_that_both_change_areas_give_what_one_table_does(until):
    later = pd.DataFrame({"tract": NEW, "cases": 30, "total": 500})
    table = pd.concat([(TABLE if year < 2020 else later).assign(year=year) for year in range(2018, 2022)])
    given = {"crosswalk": WEIGHTS, "crosswalk_until": until, "period": "year", "cases": "cases"}
    population = table.drop(columns="cases").rename(columns={"total": "population"})
    apart = load_study(MAP, table.drop(columns="total"), population=population, **given)
    together = load_study(MAP, table, total="total", **given)
    pd.testing.assert_frame_equal(
        *(each.cells[["area", "period", "cases", "total", "apportioned"]] for each in (apart, together))
    )
    assert is_balanced(apart)


def test_people_alone_are_moved_if_the_cases_have_the_maps_areas():
    cases, population = (
        pd.DataFrame({"tract": NEW, "cases": 30}),
        pd.DataFrame({"tract": OLD, "population": 1000}),
    )
    study = load_study(MAP, cases, cases="cases", population=population, crosswalk=WEIGHTS)
    np.testing.assert_allclose(
        study.observed[["cases", "total"]].T, [[30] * 6, [250, 750, 500, 400, 1000, 1000]]
    )
    assert is_balanced(study) and not study.about.warnings


def test_the_population_behind_patients_is_moved_with_them(shared):
    folder = shared / "hamilton_ohio"
    study = load_study(
        folder / "tracts_2020.geojson",
        folder / "synthetic_patients.csv",
        outcome="obese",
        covariates=["age_group", "payer"],
        population=folder / "synthetic_population.csv",
        crosswalk=pd.read_csv(folder / "block_points_2020.csv")[["tract_2010", "tract_2020", "pop"]],
    )
    children = pd.read_csv(folder / "synthetic_population.csv")["population"].sum()
    assert np.sum(study.weighting["by_area"]["margins"][0]["people"]) == pytest.approx(children)
    assert len(study.weighting["by_area"]["ids"]) == 226


def test_a_crosswalk_for_only_one_side_of_a_change_is_refused(shared):
    folder = shared / "hamilton_ohio"
    weights = pd.read_csv(folder / "block_points_2020.csv", dtype=str)[["tract_2010", "zcta_2020", "pop"]]
    with pytest.raises(InputError, match="change in 2021"):
        load_study(
            folder / "zctas_2020.geojson",
            folder / "poverty.csv",
            cases="poor",
            total="n_pop",
            period="year",
            crosswalk=weights,
        )


def test_one_mistyped_share_is_named():
    with pytest.raises(InputError, match=OLD[2]):
        load_study(MAP, TABLE, crosswalk=WEIGHTS.assign(weight=[0.25, 0.75, 0.5, 0.4, 1.2, 1]), **COUNTS)


def test_a_zipped_table_with_its_notes_is_read(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "nhgis_tr2010_tr2020_39.zip", "w") as archive:
        archive.writestr("nhgis_tr2010_tr2020_39.csv", WEIGHTS.to_csv(index=False))
        archive.writestr("nhgis_tr2010_tr2020_README.txt", "Synthetic.")
    np.testing.assert_allclose(load_study(MAP, TABLE, crosswalk=path, **COUNTS).cells["cases"], MOVED)
