"""Counts by area and stratum: filters, covariates, totals and gaps."""

import numpy as np
import pandas as pd
import pytest

from surveillance.errors import InputError
from surveillance.intake import Recipe
from surveillance.model_data import ModelData
from surveillance.settings import Settings

STRATA = """geoid,year,sex,cases,total
{a},2012,female,11,100
{a},2012, Male,12,110
{b},2012,FEMALE,13,120
{b},2012,M,14,130
{c},2012,female,15,140
{a},2013,female,20,200
{b},2013,Male,30,300
"""
FOUR = pd.DataFrame(
    {"geoid": [90010101011, 90010101012, 90010102001, 90030201001], "cases": [11, 12, 15, 19]}
).assign(total=100)


def cases(study):
    return study.cells["cases"].tolist()


def test_strata_become_cells(load_table):
    study = load_table(STRATA, covariates="SEX", where="year=2012")
    assert cases(study) == [11, 12, 13, 14, 15]
    assert study.covariates == ("sex",)
    assert study.strata["sex"].tolist() == ["female", "M", "female", "M", "female"]
    assert study.areas["status"].tolist() == ["ok", "ok", "ok", "no_data"]


def test_columns_not_chosen_are_summed_over(load_table, told):
    study = load_table(STRATA)
    assert cases(study) == [43, 57, 15]
    assert "summed over 'year', 'sex'" in told(study)


def test_repeats_that_may_be_the_same_people_are_warned_of(load_table):
    twice = load_table(pd.concat([FOUR, FOUR]))
    assert cases(twice) == [11, 12, 15, 19] and "duplicates" in twice.about.warnings[0]
    assert cases(load_table(pd.concat([FOUR, FOUR]), repeats="keep")) == [22, 24, 30, 38]
    long = load_table(pd.concat([FOUR.assign(age="0-9"), FOUR.assign(age="10-17", cases=40)]))
    assert "same denominator" in long.about.warnings[0]


@pytest.mark.parametrize(
    ("where", "total"),
    [
        ("year=2013", 50),
        ("Year != 2013", 65),
        ("year=2012|2013", 115),
        ("total>=200", 50),
        ("year=2012,sex=MALE", 26),
        ({"year": 2013.0}, 50),
    ],
)
def test_filters(load_table, where, total):
    assert sum(cases(load_table(STRATA + "Source: synthetic,,,,\n", where=where))) == total


def test_rows_filtered_out_are_not_checked(load_table):
    assert sum(cases(load_table(STRATA + "{a},2011,female,-1,oops\n", where="year=2013"))) == 50


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"where": "year=2020"}, "'2012', '2013'"),
        ({"where": "year"}, "year=2012"),
        ({"where": "yr=2012"}, "Did you mean 'year'"),
        ({"where": ["year=2013", "total<150"]}, "No row"),
        ({"covariates": "sexx"}, "Did you mean 'sex'"),
        ({"covariates": "cases"}, "cannot be a covariate"),
        ({"covariates": "sex", "reference": "sex=other"}, "reference level 'other'"),
        ({"reference": "sex=male"}, "--covariates"),
        ({"covariates": "year", "where": "year=2012"}, "'year' is constant"),
        ({"cases": "cases"}, "also choose Total"),
        ({"cases": "cases", "total": "cases"}, "both"),
        ({"expected": "year"}, "does not go with"),
        ({"trim": 0}, "--trim"),
        ({"colour": "red"}, "no option 'colour'"),
    ],
)
def test_choices_that_cannot_be_followed(refusal, choices, words):
    assert words in refusal(STRATA, **choices)


def test_a_recipe_must_say_what_to_map():
    with pytest.raises(InputError, match="--cases"):
        Recipe().form()


def test_collinear_covariates_are_named(refusal):
    message = refusal(FOUR.assign(x=[0.1, 0.2, 0.4, 0.8], y=[1.1, 1.2, 1.4, 1.8]), covariates="x,y")
    assert "'y' is collinear with 'x'" in message


def test_levels_are_in_natural_order_after_the_reference(load_table):
    table = FOUR.assign(age=["10-14", "5-9", "<5", "15+"])
    assert list(load_table(table, covariates="age").strata["age"].cat.categories) == [
        "<5",
        "5-9",
        "10-14",
        "15+",
    ]
    study = load_table(table, covariates="age", reference="Age=10-14")
    assert ModelData(study, Settings()).design.reference == ("age = 10-14",)


@pytest.mark.parametrize(
    ("name", "values", "choices", "is_category"),
    [
        ("race", [1, 2, 3, 9], {}, True),
        ("x", [1, 2, 3, 99], {}, True),
        ("x", [1, 2, 3, 4], {"continuous": "x"}, False),
        ("age", [5, 6, 7, 8], {}, False),
        ("farming", [0, 7, 16, 24], {}, False),
        ("farming", [0, 7, 16, 24], {"categorical": "farming"}, True),
        ("urban", [0, 1, 1, 0], {}, False),
        ("age", ["0", "1-4", "5-9", "10+"], {}, True),
    ],
)
def test_numbers_as_codes_or_quantities(load_table, name, values, choices, is_category):
    study = load_table(FOUR.assign(**{name: values}), covariates=name, **choices)
    assert (study.strata[name].dtype == "category") == is_category


def test_a_typing_error_does_not_turn_a_quantity_into_categories(refusal):
    table = pd.concat([FOUR] * 4).assign(income=[*np.arange(15) + 0.5, "4o"])
    assert "row 16 ('4o')" in refusal(table, covariates="income")


def test_missing_covariates(load_table, told):
    study = load_table(FOUR.assign(payer=["public", "private", "", "NA"]), covariates="payer")
    assert study.strata["payer"].tolist() == ["public", "private", "(missing)", "(missing)"]
    study = load_table(FOUR.assign(income=[1.5, 2.5, -666666666, 4]), covariates="income")
    assert study.areas["status"].tolist() == ["ok", "ok", "no_data", "ok"]
    assert "leaves 1 area with no data" in told(study)


def test_area_covariates_from_the_boundaries_or_a_third_file(
    load_table, refusal, write_table, row_of_squares
):
    third = write_table(
        "year;bg;poverty\n2012;{c};0,3\n2012;{a};0,1\n2012;{b};0,25\n2013;{a};0,9\n", "third.csv"
    )
    areas = row_of_squares(urban=[1, 1, 0, 0])
    study = load_table(STRATA, areas, area_data=third, covariates="poverty,Urban", where="year=2012")
    assert study.strata.to_dict("list") == {"poverty": [0.1, 0.25, 0.3], "urban": [1, 1, 0]}
    assert "another value" in refusal(STRATA, area_data=third, covariates="poverty")


def test_an_area_with_a_suppressed_stratum(load_table, told):
    table = STRATA.replace(",12,110", ",*,110")
    study = load_table(table, covariates="sex")
    assert study.areas["status"].tolist() == ["suppressed_in_source", "ok", "ok", "no_data"]
    assert 0 not in study.cells["area"].tolist()
    kept = load_table(table, keep_partial=True)
    assert kept.observed.loc[0, ["cases", "total"]].tolist() == [31, 300]
    assert "biased" in told(kept)


def test_a_missing_count_takes_its_denominator_with_it(load_table):
    study = load_table(STRATA.replace(",12,110", ",,110"))
    assert study.observed.loc[0, ["cases", "total"]].tolist() == [31, 300]


@pytest.mark.parametrize(
    ("covariates", "expected"),
    [("", [50, 30]), ("sex", [23, 27, 14, 16]), ("sex,age", [11, 12, 13, 14, 14, 16])],
)
def test_subtotals_are_not_counted_twice(load_table, covariates, expected):
    table = """geoid,sex,age,cases,total
{a},F,young,11,100
{a},F,old,12,100
{a},F,All ages,23,200
{a},M,young,13,100
{a},M,old,14,100
{a},M,All ages,27,200
{a},Both,All ages,50,400
{b},F,young,14,100
{b},M,old,16,100
"""
    assert sorted(cases(load_table(table, covariates=covariates))) == sorted(expected)


def test_expected_counts(load_table, refusal):
    study = load_table(FOUR.assign(e=[2.5, 20, 0, 8], cases=[11, 12, 0, 19]), cases="cases", expected="e")
    assert study.kind == "poisson"
    np.testing.assert_allclose(study.observed["crude"], [4.4, 0.6, np.nan, 2.375])
    assert "expects none" in refusal(FOUR.assign(e=0), cases="cases", expected="e")
