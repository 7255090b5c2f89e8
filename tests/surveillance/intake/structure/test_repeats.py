"""Rows that are not parts of a whole: other measures, running totals, frequencies and repeated patients."""

import numpy as np
import pandas as pd
import pytest

from surveillance.errors import Question
from surveillance.intake.accounting import account

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
FOUR = pd.DataFrame({"geoid": IDS, "cases": [11, 12, 15, 19], "total": [100, 200, 300, 400]})


@pytest.fixture
def answers(load_table):
    """The cases and total that each answer to a question gives. The question must say the `words`."""

    def ask(table, words, **choices):
        with pytest.raises(Question, match=words) as asked:
            load_table(table, **choices)
        studies = (load_table(table, **choices | answer.choices) for answer in asked.value.answers)
        return [tuple(study.cells.filter(["cases", "value", "total"]).sum()) for study in studies]

    return ask


def test_two_indicators_of_the_same_people(answers):
    table = pd.concat([FOUR.assign(x="asthma"), FOUR.assign(x="obesity", cases=40)])
    assert answers(table, "'x'.*--where") == [(57, 1000), (160, 1000), (217, 2000), (217, 1000)]


def test_indicators_with_their_own_denominators(answers):
    table = pd.concat([FOUR.assign(Indicator="asthma"), FOUR.assign(Indicator="obesity", cases=40, total=90)])
    assert answers(table, "'Indicator'")[:2] == [(57, 1000), (160, 360)]


def test_kinds_of_value(answers):
    table = pd.concat([FOUR.assign(x="crude", v=9.5), FOUR.assign(x="adjusted", v=5.5)])
    assert answers(table, "'x'", value="v") == [(22, 4), (38, 4), (30, 8)]


def test_a_laboratory_lists_several_tests(answers):
    table = pd.DataFrame(
        {"geoid": IDS * 4, "test_name": np.repeat(["lead", "iron"], 8), "v": np.repeat([2.5, 80], 8)}
    )
    assert answers(table, "'test_name'", value="v")[:2] == [(320, 8), (10, 8)]


@pytest.fixture
def running():
    days = ["2021-03-01", "2021-03-02", "2021-03-03", "2021-03-04"]
    return pd.concat(
        FOUR.assign(date=day, cases=FOUR["cases"] + step)
        for day, step in zip(days, (0, 3, 4, 9), strict=True)
    )


def test_running_totals(answers, load_table, running):
    assert answers(running, "'date'.*--cumulative") == [(93, 1000), (292, 4000)]
    study = load_table(running.iloc[::-1], period="date", cumulative=True)
    assert study.cells.loc[:3, ["cases", "total"]].to_numpy().tolist() == [
        [11, 100],
        [3, 100],
        [1, 100],
        [5, 100],
    ]
    monthly = load_table(running, period="date", every="month", cumulative=True)
    assert monthly.cells[["cases", "total"]].sum().tolist() == [93, 1000]


def test_a_corrected_running_total_gives_no_negative_count(load_table, running):
    running.iloc[-4, 1] = 13
    study = load_table(running, period="date", cumulative="yes")
    assert study.cells["cases"][:4].tolist() == [11, 2, 0, 0]


def test_yearly_counts_may_rise_everywhere(load_table):
    table = pd.concat(FOUR.assign(year=2010 + step, cases=FOUR["cases"] + step) for step in range(5))
    assert load_table(table, period="year").cells["cases"].sum() == table["cases"].sum()


def test_duplicates_but_for_a_row_number(answers):
    table = pd.concat([FOUR, FOUR[:1]]).assign(line=[1.5, 2.5, 3.5, 4.5, 5.5])
    assert answers(table, "--repeats") == [(57, 1000), (68, 1100)]


FREQUENCIES = "geoid,obese,{}\n{{a}},Yes,12\n{{a}},No,88\n{{b}},Yes,30\n{{b}},No,170\n"


def test_a_frequency_table(load_table, answers):
    study = load_table(FREQUENCIES.format("COUNT"), outcome="obese")
    assert study.observed["crude"][:2].tolist() == [0.12, 0.15] and "'COUNT'" in study.about.warnings[0]
    assert answers(FREQUENCIES.format("kids"), "--frequency", outcome="obese") == [(42, 300), (2, 4)]


def test_a_frequency_table_with_subtotals(load_table):
    rows = [
        (area, sex, said, n + i)
        for i, area in enumerate(IDS)
        for sex, said, n in (("F", "Y", 9), ("F", "N", 80), ("M", "Y", 14), ("M", "N", 75))
    ]
    table = pd.DataFrame(rows, columns=["geoid", "sex", "obese", "n"])
    both = table.groupby(["geoid", "obese"], as_index=False)["n"].sum().assign(sex="B")
    assert load_table(pd.concat([table, both]), outcome="obese").cells[["cases", "total"]].sum().tolist() == [
        104,
        736,
    ]


def test_a_repeated_id_that_nothing_settles_is_a_warning(load_table):
    study = load_table("mrn,geoid,obese\n7,{a},1\n7,{a},0\n8,{b},0\n", outcome="obese")
    assert study.cells["total"].sum() == 3 and "--patient-id" in study.about.warnings[0]
    study = load_table("mrn,geoid,obese\n7,{a},1\n7,{a},1\n8,{b},0\n", outcome="obese")
    assert study.cells["total"].sum() == 2
    assert load_table("mrn,geoid,obese\n7,{a},1\n7,{a},1\n", outcome="obese", repeats="keep").n.sum() == 2


def test_the_account_adds_up(load_table):
    table = """geoid,year,sex,cases,total
{a},2012,F,11,100
{a},2012,M,12,110
{a},2012,Total,23,210
{b},2012,F,,120
{c},2012,F,*,50
{d},2012,F,0,0
{a},2013,F,20,200
060250101001,2012,F,oops,26
Source: synthetic,,,,
"""
    study = load_table(table, where="year=2012")
    assert study.about.intake["rows"] == {
        "read": 9,
        "used": 1,
        "set_aside": {
            "blank, notes or headings": 1,
            "filtered out": 1,
            "not on the map": 1,
            "counted already in other rows": 2,
            "suppressed": 1,
            "missing numbers": 1,
            "a denominator of zero": 1,
        },
    }
    told = account(study)
    assert (told[0], told[-1]) == (
        "Read 9 rows and used 1 row.",
        "In all there are 23 cases out of 210: 11%.",
    )


def test_a_corrected_row_beside_the_old_one(answers):
    assert answers(pd.concat([FOUR, FOUR[:1].assign(cases=14)]), "same denominator") == [(71, 1100)]


def test_a_patient_may_return_in_another_period(load_table):
    table = "mrn,geoid,year,seen,obese\n7,{a},2020,2020-01-13,1\n7,{a},2021,2021-01-13,0\n"
    table += "8,{b},2021,2021-03-13,0\n"
    assert not any(
        "repeats" in each for each in load_table(table, outcome="obese", period="year").about.warnings
    )
    again = table + "7,{a},2021,2021-05-13,1\n"
    for choices in ({"period": "year"}, {"period": "seen", "every": "year"}):
        assert load_table(again, outcome="obese", **choices).cells[["cases", "total"]].sum().tolist() == [
            2,
            3,
        ]


@pytest.mark.parametrize(("scale", "public"), [(1, ""), (1000, ": about 5.7%")])
def test_the_public_rate_is_rough_or_absent(load_table, scale, public):
    study = load_table(FOUR.assign(cases=FOUR["cases"] * scale, total=FOUR["total"] * scale + 1))
    rate = account(study)[-1].figures["rate"]
    assert (rate.counts, rate.noun) == ("private", public) and rate.value in (": 5.68%", ": 5.7%")
