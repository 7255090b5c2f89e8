"""Cases and people add up to the file's, and what is absent or contradictory is named."""

import numpy as np
import pandas as pd
import pytest

from surveillance.intake.accounting import books
from surveillance.intake.records import gaps

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
FOUR = pd.DataFrame({"geoid": IDS, "cases": [110, 215, 290, 420], "total": [1000, 2000, 3000, 4000]})


def warned(study):
    return {each.kind: each for each in study.about.warnings}


def test_cases_and_people_by_reason(load_table):
    table = """geoid,year,sex,cases,total
{a},2012,F,11,100
{a},2012,M,12,110
{a},2012,Total,23,210
{b},2012,F,,120
{d},2012,F,2,0
{a},2013,F,20,200
060250101001,2012,F,5,26
"""
    study = load_table(table, where="year=2012")
    reasons = ("filtered out", "not on the map", "counted already in other rows")
    assert study.about.intake["cases"] == {
        "read": 73,
        "used": 23,
        "set_aside": dict(zip(reasons, (20, 5, 23), strict=True)) | {"a denominator of zero": 2},
    }
    assert study.about.intake["people"] == {
        "read": 766,
        "used": 210,
        "set_aside": dict(zip(reasons, (200, 26, 210), strict=True)) | {"missing numbers": 120},
    }
    assert books(study)[0].startswith("Of 73 cases, 23 were used") and "books-unbalanced" not in warned(study)


def test_a_stage_that_loses_a_row_is_found_out(load_table, monkeypatch):
    monkeypatch.setattr(gaps, "without_missing", lambda rows, *_: rows.take(rows.area > 0))
    assert "books-unbalanced" in warned(load_table(FOUR))


@pytest.mark.parametrize(("covariates", "used"), [(None, "totals"), ("sex", "parts")])
def test_totals_that_contradict_their_parts(load_table, covariates, used):
    total = FOUR.assign(sex="Total", cases=2 * FOUR["cases"] + [0, 0, 9, -9], total=2 * FOUR["total"])
    study = load_table(pd.concat([FOUR.assign(sex="F"), FOUR.assign(sex="M"), total]), covariates=covariates)
    assert warned(study)["totals-contradict"].figures["count"].value == 2
    assert f"The {used} were used" in warned(study)["totals-contradict"]


@pytest.mark.parametrize("more", [0, 40])
def test_the_files_own_total(load_table, more):
    study = load_table(pd.concat([FOUR, pd.DataFrame([["Total", 1035 + more, 10000]], columns=list(FOUR))]))
    assert ["by 40 cases" in each for each in study.about.warnings] == [True] * bool(more)


def test_an_area_that_lacks_a_stratum(load_table):
    table = pd.concat([FOUR.assign(sex="F"), FOUR.assign(sex="M", cases=20, total=FOUR["total"] + 77)])
    assert not warned(load_table(table))
    assert "1 area" in warned(load_table(table[1:]))["grid-incomplete"]


def test_people_who_double(load_table):
    later = FOUR.assign(year=2021, total=FOUR["total"] * [1.02, 2, 1, 0.99])
    study = load_table(pd.concat([FOUR.assign(year=2020), later]), period="year")
    assert f"1 area, as in '{IDS[1]}'" in warned(study)["people-leap"]


def test_an_absence_that_is_too_large_for_a_zero(load_table):
    def load(cases, **choices):
        return load_table(cases, cases="cases", population=FOUR[["geoid", "total"]], **choices)

    cases = FOUR[["geoid", "cases"]][1:]
    assert IDS[0] in warned(load(cases))["absent-too-large"]
    assert not warned(load(cases.assign(cases=[1, 2, 2])))
    assert load(cases, absent="missing").cells["total"].sum() == 9000


def test_true_zeros_are_seldom_named_though_rates_vary(load_table, row_of_squares):
    rng, ids = np.random.default_rng(0), [f"A{i:03d}" for i in range(200)]
    study = load_table(pd.DataFrame({"geoid": ids, "cases": 1, "total": 2}), row_of_squares(ids))
    for _ in range(5):
        people = pd.DataFrame({"geoid": ids, "population": rng.lognormal(8, 1, 200).round()})
        cases = people[["geoid"]].assign(cases=rng.poisson(people["population"] * rng.gamma(2, 4e-4, 200)))
        loaded = load_table(cases[cases["cases"] > 0], study, cases="cases", population=people)
        assert "absent-too-large" not in warned(loaded)
