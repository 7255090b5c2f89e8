"""Labels, headings and flags as statistical agencies write them."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from surveillance.intake.periods.labels import read_labels
from surveillance.intake.recipe import Recipe
from surveillance.intake.strata.ranges import read_ranges
from surveillance.intake.tables.numerals import multiple_in
from surveillance.publish.tables.spreadsheets import as_csv

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
FOUR = pd.DataFrame({"geoid": IDS, "cases": [11, 0, 15, 0], "total": [100, 200, 300, 400]})


@pytest.mark.parametrize(
    "labels",
    [
        ["Y_LT5", "Y5-79", "Y_GE80"],
        ["00_04", "05_79", "80plus"],
        ["[0,5)", "[5,80)", "[80,Inf)"],
        ["[0,4]", "(4,79]", "(79,Inf]"],
        ["A00-A04", "A05-A79", "A80+"],
        ["0 a 4 anos", "5 a 79 anos", "80 anos e mais"],
        ["age_0_4", "age_5_79", "age_80_plus"],
    ],
)
def test_age_bands(labels):
    assert read_ranges(labels).tolist() == [[0, 5], [5, 80], [80, np.inf]]


@pytest.mark.parametrize(
    "label", ["2021/22 Q4", "Q4 2021-22", "Jan-Mar 2022", "Jan 2022 to Mar 2022", "2022-T1"]
)
def test_quarters(label):
    assert read_labels([label], "") == [(date(2022, 1, 1), date(2022, 3, 31))]


def test_months_that_may_be_weeks(load_table):
    table = pd.concat(FOUR.assign(zq=label) for label in (202401, 202402))
    assert "--period-labels" in load_table(table, period="zq").about.warnings[0]
    assert load_table(table, period="zq", period_labels="week").periods["end"].max() == pd.Timestamp(
        "2024-01-14"
    )


def test_a_code_beside_an_open_band_is_no_part_of_it(load_table):
    table = pd.concat(
        FOUR.assign(age=age, total=FOUR["total"] + n) for n, age in enumerate(["0-84", "85+", "99"])
    )
    assert load_table(table).y.sum() == 78


def test_counts_in_thousands(load_table):
    headings = [
        "Pop ('000)",
        "pop_thousands",
        "N (x1,000)",
        "Millions",
        "Per 1,000",
        "pop2000",
        "Pop in 2000",
    ]
    assert [*map(multiple_in, headings)] == [1000, 1000, 1000, 10**6, 1, 1, 1]
    table = FOUR.assign(**{"Population (thousands)": [0.1, 2.345, 30, 4.5]})
    assert load_table(table, cases="cases", total="Population (thousands)").n.tolist() == [
        100,
        2345,
        30000,
        4500,
    ]


@pytest.mark.parametrize("flag", [{"zq": ["", "Suppressed", "", ""]}, {"is_suppressed": [0, 1, 0, 0]}])
def test_a_zero_beside_a_flag_is_suppressed(load_table, flag):
    status = load_table(FOUR.assign(**flag)).areas["status"]
    assert status.tolist() == ["ok", "suppressed_in_source", "ok", "ok"]


def test_a_suppressed_rate_says_nothing_of_the_count(load_table):
    assert (load_table(FOUR.assign(rate=[11, "Suppressed", 5, 0])).areas["status"] == "ok").all()


@pytest.mark.parametrize("form", ["{} - Somewhere", "Somewhere [{}]", "Somewhere: {}"])
def test_a_code_beside_a_name(load_table, form):
    assert load_table(FOUR.assign(geoid=[*map(form.format, IDS)])).n.sum() == 1000


def test_commas_in_a_filter():
    assert Recipe.of(where="income=$15,000 to <$25,000,year=2012,2013").where == (
        "income=$15,000 to <$25,000",
        "year=2012,2013",
    )


def test_geojson_that_a_service_cut_short(refusal, row_of_squares, tmp_path):
    cut = json.loads(row_of_squares().to_json()) | {"properties": {"exceededTransferLimit": True}}
    (tmp_path / "cut.geojson").write_text(json.dumps(cut))
    assert "stopped at its limit" in refusal(FOUR, tmp_path / "cut.geojson")


def test_no_formula_follows_a_semicolon():
    assert as_csv(pd.DataFrame({"name": ["a;=1+1", "b; c"]})) == b"name\na;'=1+1\nb; c\n"
