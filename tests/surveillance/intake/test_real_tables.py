"""Every public data set loads as it is, with its ID columns found automatically."""

import numpy as np
import pandas as pd
import pytest

from surveillance.intake import load_study

CENSUS = {"cases": "hispanic", "total": "pop2000"}
YEAR_6 = {"cases": "year6_obese", "total": "year6_measured"}
SIDS = {"cases": "SID74", "total": "BIR74"}
LEUKEMIA = {"cases": "Cases", "total": "POP8"}
RENTERS = {"cases": "renter_count", "total": "total_count"}


@pytest.fixture
def load_set(shared):
    def load(folder, areas, table, **choices):
        return load_study(next((shared / folder).glob(areas)), shared / folder / table, **choices)

    return load


@pytest.mark.parametrize(
    ("folder", "areas", "table", "choices", "statuses", "words"),
    [
        ("wi_blockgroups_2000", "*.zip", "census2000.csv", CENSUS, (4371, 4, 0), "4 matched areas"),
        ("tx_blockgroups_2000", "*.zip", "census2000.csv", CENSUS, (14449, 14, 0), "14 matched areas"),
        ("ct_blockgroups_2000", "*.zip", "census2000.csv", CENSUS, (2614, 2, 0), "merged"),
        ("dane_blockgroups_2000", "*.geojson", "census2000.csv", CENSUS, (258, 2, 0), "2 matched areas"),
        ("dane_blockgroups_2020", "*.geojson", "acs2021_b25008.csv", RENTERS, (348, 5, 0), "5 matched areas"),
        ("manchester_child_obesity", "*.geojson", "ncmp_wards.csv", YEAR_6, (213, 0, 2), "not random"),
        ("nc_sids", "*.geojson", "nc_sids.csv", SIDS, (100, 0, 0), "'FIPS'"),
        ("nc_sids", "*.zip", "nc_sids.csv", SIDS, (100, 0, 0), "longitude and latitude"),
        ("ny_leukemia", "*.zip", "ny_leukemia.csv", LEUKEMIA, (281, 0, 0), "repaired"),
        ("ny_leukemia", "*.gpkg", "ny_leukemia.csv", LEUKEMIA, (281, 0, 0), "not whole numbers"),
        (
            "pa_lung_cancer",
            "*.geojson",
            "strata.csv",
            {"cases": "cases", "total": "population"},
            (67, 0, 0),
            "summed",
        ),
        (
            "scotland_lip_cancer",
            "*.gpkg",
            "lip_cancer.csv",
            {"cases": "cases", "expected": "expected"},
            (56, 0, 0),
            "'name'",
        ),
    ],
)
def test_a_set_loads_as_it_is(load_set, shared, told, folder, areas, table, choices, statuses, words):
    study = load_set(folder, areas, table, **choices)
    assert (
        tuple((study.areas["status"] == status).sum() for status in ("ok", "no_data", "suppressed_in_source"))
        == statuses
    )
    cases = pd.read_csv(shared / folder / table, na_values="s")[choices["cases"]]
    assert study.cells["cases"].sum() == pytest.approx(cases.sum())
    assert words in told(study)


def test_england_reports_what_did_not_match(load_set):
    study = load_set("england_child_obesity", "*.zip", "ncmp_wards.csv", **YEAR_6)
    match = study.about.intake["match"]
    assert (len(match["unmatched_ids"]), len(match["unmatched_areas"])) == (121, 172)
    assert [diagnosis["cause"] for diagnosis in match["diagnoses"]] == ["changed_codes"]


def test_census_years_are_told_apart(load_set, told):
    assert "Census geography" in told(
        load_set("dane_blockgroups_2020", "*.geojson", "../dane_blockgroups_2000/census2000.csv", **CENSUS)
    )


def test_utrecht_with_its_upper_triangle(load_set, shared):
    path = shared / "utrecht_overweight" / "precision_upper.csv"
    study = load_set("utrecht_overweight", "*.zip", "overweight.csv", value="mrf", precision=path)
    assert (len(study.cells), len(study.about.intake["match"]["unmatched_ids"])) == (2615, 340)
    upper, ids = pd.read_csv(path), pd.Index(study.areas["area_id"])
    i, j = (ids.get_indexer(upper[name]) for name in ("bu_code_i", "bu_code_j"))
    mapped = (i >= 0) & (j >= 0)
    np.testing.assert_allclose(study.precision[j[mapped], i[mapped]], upper["value"][mapped], rtol=1e-15)
    assert (study.precision != study.precision.T).nnz == 0


@pytest.mark.parametrize("name", ["us_2012_single_race.csv", "us_2012_bridged_race.csv"])
def test_nhanes_with_its_weights_and_the_national_population(load_table, shared, name):
    table = pd.read_csv(shared / "cdc_bmi" / "nhanes_2009_2010_children.csv").assign(geoid="090010101011")
    choices = {"bmi": "bmi", "age": "age_months", "sex": "sex", "weight": "exam_weight"}
    study = load_table(table, population=shared / "us_population_2012" / name, **choices)
    assert study.weighting["margins"][0]["columns"] == ["age_months", "sex"]
    assert study.observed["crude"][0] == pytest.approx(0.1726, abs=0.005)  # the survey package's estimate


def test_new_yorks_district_totals_contradict_their_grades(load_set, shared):
    choices = {"cases": "obese", "total": "measured"}
    study = load_set("ny_student_obesity", "*.geojson", "student_weight.csv", period="period", **choices)
    table = pd.read_csv(shared / "ny_student_obesity" / "student_weight.csv", dtype={"district": str})
    table = table[table["district"].isin(study.areas["area_id"])].drop_duplicates()
    wrong = set()
    for name, rounding in (("obese", 0), ("measured", np.sqrt(3))):
        wide = table.pivot_table(name, ["district", "period", "sex"], "grade_level")
        total, parts = wide["DISTRICT TOTAL"], wide[["ELEMENTARY", "MIDDLE/HIGH"]]
        gap, slack = parts.sum(axis=1) - total, rounding + 0.002 * total
        wrong |= {*wide.index[(gap > slack) | ((-gap > slack) & parts.notna().all(axis=1))].droplevel("sex")}
    said = next(each for each in study.about.warnings if each.kind == "totals-contradict")
    assert (said.figures["column"].value, said.figures["count"].value) == ("grade_level", len(wrong))
