"""Rates, wide tables, lists of cases and denominators that lie elsewhere."""

import numpy as np
import pandas as pd
import pytest

from surveillance.errors import Question
from surveillance.intake import load_study

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
PEOPLE = pd.DataFrame(
    [
        (area, sex, age, 1000 + 100 * i + 7 * j + 31 * k * k)
        for i, area in enumerate(IDS)
        for j, sex in enumerate(["Female", "Male"])
        for k, age in enumerate(["0-17", "18-64", "65+"])
    ],
    columns=["GEOID", "Gender", "age_group", "population"],
)


def counts(study):
    return study.cells.filter(["cases", "total", "expected"]).to_numpy().tolist()


@pytest.mark.parametrize(
    ("heading", "rates", "choices"),
    [
        ("pct_obese", ["12.3", "5.0"], {}),
        ("obese", ["12.3%", "5%"], {}),
        ("Deaths per 100,000".replace(",", " "), [12346, 5000], {}),
        ("rate_per_1k", [123.5, 50], {}),
        ("share", [0.123, 0.05], {}),
        ("x", [12.3, 5], {"rate_per": 100}),
    ],
)
def test_a_rate_with_its_denominator(row_of_squares, heading, rates, choices):
    table = pd.DataFrame({"geoid": IDS[:2], heading: rates, "n": [81, 200]})
    assert counts(load_study(row_of_squares(), table, rate=heading, total="n", **choices)) == [
        [10, 81],
        [10, 200],
    ]


def test_the_unit_of_a_rate_is_not_guessed(row_of_squares):
    with pytest.raises(Question, match="--rate-per") as asked:
        load_study(
            row_of_squares(), pd.DataFrame({"geoid": IDS, "rate": 12.5, "n": 800}), rate="rate", total="n"
        )
    assert [answer.choices["rate_per"] for answer in asked.value.answers] == [100, 1000, 10_000, 100_000]


def test_a_percentage_under_a_plain_heading_is_asked_about(load_table):
    with pytest.raises(Question, match="--rate"):
        load_table(
            pd.DataFrame({"geoid": IDS, "cases": [12.5, 20.1, 17.3, 11.9], "total": [80, 600, 400, 1200]})
        )


@pytest.mark.parametrize("role", ["rate", "value"])
def test_a_rate_with_its_limits(row_of_squares, role):
    table = pd.DataFrame(
        {
            "geoid": IDS,
            "v": 30.0,
            "lo": 30 - 1.959964 * np.arange(1, 5),
            "hi": 30 + 1.959964 * np.arange(1, 5),
        }
    )
    study = load_study(row_of_squares(), table, lower="lo", upper="hi", **{role: "v"})
    assert study.known_scale and study.n**-0.5 == pytest.approx([1, 2, 3, 4])


def test_a_denominator_among_the_boundaries_attributes(load_table, row_of_squares):
    areas = row_of_squares(IDS[::-1], total=[400, 300, 200, 100])
    study = load_table("geoid,cases\n{a},11\n{b},<5\n{c},15\n", areas)
    np.testing.assert_array_equal(counts(study), [[11, 100], [np.nan, 200], [15, 300]])
    assert study.areas["status"].tolist() == ["ok", "suppressed_in_source", "ok", "no_data"]


def test_a_denominator_by_stratum(load_table, refusal):
    table = "geoid,sex,cases\n{a},F,11\n{a},M,0\n{b},M,15\n"
    totals = (
        PEOPLE.groupby(["GEOID", "age_group"], as_index=False)["population"].sum().assign(Gender="Persons")
    )
    choices = {"cases": "cases", "total": "population", "area_data": pd.concat([PEOPLE, totals])}
    assert counts(load_table(table, covariates="sex", **choices)) == [[11, 3155], [0, 3176], [15, 3476]]
    assert "no column 'sex'" in refusal(
        table, covariates="sex", **choices | {"area_data": totals.drop(columns="Gender")}
    )


def test_childrens_cases_are_divided_by_children(load_table):
    study = load_table(
        "geoid,age,cases\n{a},0-17,11\n{b},0-17,12\n", cases="cases", total="population", area_data=PEOPLE
    )
    assert counts(study) == [[11, 2007], [12, 2207]]


def test_a_list_of_cases_with_a_population(row_of_squares):
    cases = pd.DataFrame({"geoid": [IDS[0]] * 3 + [IDS[1]], "sex": [*"FFMM"], "age": [3, 17.9, 70, 40]})
    study = load_study(row_of_squares(), cases, population=PEOPLE, covariates="age,sex")
    assert (study.areas["status"] == "ok").all() and study.cells["total"].sum() == PEOPLE["population"].sum()
    found = study.strata.assign(cases=study.cells["cases"]).query("cases > 0")
    assert found.to_numpy().tolist() == [["0-17", "Female", 2], ["65+", "Male", 1], ["18-64", "Male", 1]]
    assert study.about.intake["rows"] == {"read": 4, "used": 4, "set_aside": {}}


def test_a_forgotten_outcome_does_not_make_everyone_a_case(row_of_squares):
    with pytest.raises(Question, match="--outcome"):
        load_study(row_of_squares(), pd.DataFrame({"geoid": IDS, "obese": [0, 1, 0, 0]}), population=PEOPLE)


def test_populations_of_some_years_are_interpolated(load_table):
    table = "geoid,year,cases\n{a},2010,11\n{a},2011,9\n{a},2012,0\n"
    people = pd.DataFrame({"GEOID": IDS[0], "pop_2009": [1000], "pop_2013": [1400]})
    choices = {"cases": "cases", "total": "pop_*", "area_data": people}
    assert load_table(table, period="year", **choices).n == pytest.approx([1100, 1200, 1300], rel=0.003)
    assert load_table(table, **choices).n == pytest.approx([3600], rel=0.003)
    with pytest.raises(Question, match="no dates"):
        load_table("geoid,cases\n{a},11\n", **choices)


def test_cases_and_controls(load_table, write_table, row_of_squares):
    assert counts(load_table("geoid,cases,well\n{a},11,89\n", cases="cases", controls="well")) == [[11, 100]]
    cases, controls = write_table("{a} 2\n{a} 1\n{b} 4\n", "x.cas"), write_table("{a} 7\n{c} 5\n", "x.ctl")
    assert counts(load_study(row_of_squares(), cases, population=controls)) == [[3, 10], [4, 4], [0, 5]]


WIDE = "geoid,obese_male,obese_female,n_female,n_male\n{a},11,12,100,110\n{b},13,<5,120,130\n"


@pytest.mark.parametrize("columns", [("obese_*", "n_*"), (["obese_male", "obese_female"], "n_female,n_male")])
def test_a_column_for_each_stratum(load_table, columns):
    study = load_table(WIDE, cases=columns[0], total=columns[1], covariates="sex")
    np.testing.assert_array_equal(counts(study), [[12, 100], [11, 110], [np.nan, 120], [13, 130]])
    assert study.strata["sex"].tolist() == ["female", "male"] * 2


def test_a_column_for_each_year(load_table, refusal):
    table = "geoid,2019,2020,total\n{a},11,9,100\n{b},13,14,120\n"
    study = load_table(table, cases="20*", total="total", period="year")
    assert study.periods["label"].tolist() == ["2019", "2020"]
    assert counts(study) == [[11, 100], [9, 100], [13, 120], [14, 120]]
    assert "row 3 ('x1')" in refusal(table.replace("14", "x1"), cases="20*", total="total")


def test_several_columns_of_cases_share_their_total(load_table):
    study = load_table(
        "geoid,overweight,obese,n\n{a},11,9,100\n{b},5,4,60\n", cases="overweight,obese", total="n"
    )
    assert counts(study) == [[20, 100], [9, 60]]


def test_new_mexico_as_satscan_has_it(shared):
    folder = shared / "nm_brain_cancer"
    study = load_study(folder / "nm.geo", folder / "nm.cas", population=folder / "nm.pop", period="date")
    right = pd.read_csv(folder / "strata.csv").sort_values(["county", "year", "age_group", "sex"])
    right = right[right["person_years"] > 0]
    np.testing.assert_array_equal(study.cells["cases"], right["cases"])
    np.testing.assert_allclose(study.cells["total"], right["person_years"], atol=1e-3)


@pytest.mark.parametrize(
    ("people", "words"),
    [
        ("GEOID,pop\n{a},1000\n{a},1100\n", "different denominators"),
        ("GEOID,variable,pop\n{a},homes,400\n{a},residents,1000\n", "'variable'"),
    ],
)
def test_denominators_are_not_added_up_blindly(load_table, write_table, people, words):
    with pytest.raises(Question, match=words):
        load_table(
            "geoid,cases\n{a},11\n", cases="cases", total="pop", area_data=write_table(people, "p.csv")
        )


def test_a_filter_reaches_the_denominators_or_says_that_it_cannot(load_table, told):
    table, choices = (
        "geoid,sex,cases\n{a},F,11\n{a},M,9\n",
        {"cases": "cases", "total": "population", "where": "sex=F"},
    )
    assert counts(load_table(table, area_data=PEOPLE, **choices)) == [[11, 3155]]
    assert "cases only" in told(load_table(table, area_data=PEOPLE.drop(columns="Gender")[:3], **choices))


def test_wide_totals_need_wide_cases(refusal):
    assert "one for each" in refusal(WIDE, cases="obese_male", total="n_*")
