"""Periods and suppressed counts, on their way into cells."""

import numpy as np
import pandas as pd
import pytest

from surveillance.errors import Question
from surveillance.intake import load_study

YEARS = """geoid,year,sex,cases,total
{a},2013,F,20,200
{a},2013,M,21,230
{a},2012,F,11,100
{a},2012,M,{hidden},8
{b},2012,F,13,120
"""


def years(hidden):
    return YEARS.replace("{hidden}", hidden)


def cells(study, *names):
    return study.cells[list(names)].fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize(
    ("marker", "choices"), [("1-10", {}), ("s", {"suppressed": "1-10"}), ("", {"suppressed": "1-10"})]
)
def test_a_hidden_count_is_a_cell_of_its_own(load_table, marker, choices):
    study = load_table(years(marker), **choices)
    assert cells(study, "area", "cases", "cases_low", "cases_high", "total") == [
        [0, 52, 52, 52, 530],
        [0, -1, 1, 8, 8],
        [1, 13, 13, 13, 120],
    ]
    assert study.areas["status"][0] == "suppressed_in_source" and np.isnan(study.observed["cases"][0])


def test_equal_bounds_are_a_count(load_table):
    study = load_table(years(""), suppressed="0-0")
    assert not study.hidden.any() and cells(study, "cases", "total")[0] == [52, 538]


def test_a_count_without_bounds_loses_only_its_period(load_table, told):
    study = load_table(years("*"), period="year")
    assert cells(study, "area", "period", "cases") == [[0, 1, 41], [1, 0, 13]]
    assert "1 area out of the analysis for some periods, with 108 people" in told(study)
    assert "--suppressed" in told(study)


@pytest.mark.parametrize("keep_partial", [False, True])
@pytest.mark.parametrize(("size", "least", "way"), [(100, 0, "high"), (20, 1, "low")])
def test_the_direction_of_the_bias_is_the_true_one(row_of_squares, told, size, least, way, keep_partial):
    rng, ids = np.random.default_rng(0), [f"A{i:03d}" for i in range(60)]
    cases = rng.binomial(size, 0.11, 120) + 14 * (np.arange(120) == 0)
    shown = pd.Series(cases).astype(str).mask((cases >= least) & (cases < 11), "*")
    shown[1] = str(cases[1] if cases[1] > 10 else 12 * (not least))
    table = pd.DataFrame({"geoid": np.repeat(ids, 2), "sex": [*"FM"] * 60, "cases": shown, "total": size})
    if least:  # many areas with few people show their zeros
        table = pd.concat(
            [table, table[:80].assign(geoid=[f"B{i:03d}" for i in range(80)], cases="0", total=4)]
        )
    study = load_study(
        row_of_squares(sorted({*table["geoid"]})),
        table,
        cases="cases",
        total="total",
        keep_partial=keep_partial,
    )
    assert (study.y.sum() / study.n.sum() > cases.sum() / table["total"].sum()) == (way == "high")
    assert f"probably too {way}" in told(study)


def test_a_pooled_period_is_offered(load_table):
    (offer,) = (notice for notice in load_table(years("2")).about.notices if notice.kind == "periods-pooled")
    assert offer.figures["column"].value == "year"


VISITS = """mrn,geoid,seen,obese,sex
1,{a},2020-01-15,no,F
1,,2020-09-13,yes,
1,{b},2021-02-20,no,
1,,2021-08-20,,
2,{a},2021-03-17,no,M
2,{a},,yes,M
"""


def test_each_patient_counts_once_in_each_period(load_table):
    study = load_table(
        VISITS, outcome="obese", patient_id="mrn", period="seen", every="year", covariates="sex"
    )
    assert cells(study, "area", "period", "cases", "total") == [[0, 0, 1, 1], [0, 1, 0, 1], [1, 1, 0, 1]]
    assert study.strata["sex"].tolist() == ["F", "M", "F"]
    assert study.about.intake["rows"]["set_aside"] == {"no period": 1, "other rows of the same patient": 2}


def test_values_by_period(load_table):
    study = load_table("geoid,q,v\n{a},2020Q2,1.5\n{a},2020Q1,2.5\n{b},2020Q1,4\n", value="v", period="q")
    assert (
        cells(study, "period", "value") == [[0, 2.5], [1, 1.5], [0, 4]]
        and not study.about.intake["patient_rows"]
    )


def test_cases_alone_are_expected_in_proportion(load_table, row_of_squares, write_table):
    path = write_table("geoid,onset\n{a},2020-01-05\n{a},2020-01-25\n{a},2020-03-14\n{b},2020-03-02\n")
    study = load_study(row_of_squares(), path, case_list=True, every="month", period="onset")
    assert study.kind == "poisson" and study.about.intake["cases_only"] and len(study.periods) == 3
    assert cells(study, "period", "cases", "expected") == [[0, 2, 1.5], [2, 1, 1.5], [0, 0, 0.5], [2, 1, 0.5]]


AGES = """geoid,age,cases,total
{a},<1,1,10
{a},1-4,2,20
{a},5-9,4,45
{a},85+,8,90
{a},,16,170
{a},All ages,31,335
"""


@pytest.mark.parametrize(("where", "cases"), [("age<5", 3), ("age>=5", 12), ("age<=9", 7), ("age>0", 14)])
def test_a_filter_compares_bands(load_table, told, where, cases):
    study = load_table(AGES, where=where)
    assert study.y.sum() == cases and "whose 'age' is missing" in told(study)


def test_a_filter_does_not_cut_a_band(load_table):
    with pytest.raises(Question, match="'5-9'") as asked:
        load_table(AGES, where="age<7")
    assert load_table(AGES, where=["age<7", *asked.value.answers[0].choices["where"]]).y.sum() == 3


def test_everyone_or_nobody(load_table, told):
    assert "Nobody is a case" in told(load_table("geoid,x\n{a},0\n{b},0\n", outcome="x"))
    assert "Everyone is a case" in told(load_table("geoid,x\n{a},1\n{b},1\n", outcome="x"))
    with pytest.raises(Question, match="None"):
        load_table("geoid,x\n{a},Yes\n{b},None\n", outcome="x")


@pytest.mark.parametrize(
    ("unit", "parts", "start"),
    [("week", (2, 1), "01-04"), ("month", ("Feb", "Jan"), "01-01"), ("month", (2, 1), "01-01")],
)
def test_the_year_may_have_a_column_of_its_own(load_table, unit, parts, start):
    table = pd.DataFrame({"geoid": "090010101011", "year": [2021, 2021, 2020], unit: [*parts, parts[0]]})
    table = table.assign(cases=[1, 3, 2], total=100)
    for period in (unit, f"year,{unit}"):
        study = load_table(table, period=period)
        assert study.y.tolist() == [2, 3, 1] and study.periods["start"][1] == pd.Timestamp(f"2021-{start}")
    assert cells(load_table(table, period="year"), "cases", "total") == [[2, 100], [4, 100]]


def test_a_saved_study_serves_as_boundaries(load_table):
    first = load_table(years("2"), period="year")
    later = load_table("geoid,year,cases,total\n90010102001.0,2014,12,90\n", first, period="year")
    assert later.areas["status"].tolist() == ["no_data", "no_data", "ok", "no_data"]
    assert later.edges.equals(first.edges) and later.about.inputs["areas"] == first.about.inputs["areas"]
