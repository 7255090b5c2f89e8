from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveillance.errors import InputError, Question
from surveillance.intake.periods.checks import check_periods
from surveillance.intake.periods.populations import interpolate
from surveillance.intake.periods.reading import column_of, keep_used, read_periods, with_gaps
from surveillance.intake.periods.recognising import period_column, periods_in_headings
from surveillance.intake.report import Report
from surveillance.study import Study


@pytest.fixture(scope="session")
def read():
    def periods_of(texts, name="period", every=None, report=None):
        texts = texts.split("|") if isinstance(texts, str) else texts
        return read_periods(column_of(texts, name), every, None, report or Report())

    return periods_of


@pytest.mark.parametrize(
    ("texts", "name", "start", "end"),
    [
        ("2019|2020.0|FY2021", "year", "2019-01-01", "2019-12-31"),
        ("98|99|00", "year", "1998-01-01", "1998-12-31"),
        ("73|82|91", "column 2", "1973-01-01", "1973-12-31"),
        ("2010-11|2011-12|2012–13", "period", "2010-07-01", "2011-06-30"),
        ("1998/99|1999/00|2000/01", "period", "1998-07-01", "1999-06-30"),
        ("201819|201920|202021", "period", "2018-07-01", "2019-06-30"),
        ("2010-2012|2012-2014|2014-2016", "period", "2010-07-01", "2012-06-30"),
        ("2010-2012|2013-2015|2016 to 2018", "period", "2010-01-01", "2012-12-31"),
        ("2001-03|2004-06|2007-09", "period", "2001-01-01", "2003-12-31"),
        ("2008/09-2010/11|2011/12 - 2013/14|2014/15 to 2016/17", "period", "2008-07-01", "2011-06-30"),
        ("2019Q4|Q1 2020|2020-q2", "period", "2019-10-01", "2019-12-31"),
        ("2011-11|2011-12|2012-01", "period", "2011-11-01", "2011-11-30"),
        ("Dec 2019|Jan-20|February 2020", "period", "2019-12-01", "2019-12-31"),
        ("201912|2020M01|02/2020", "period", "2019-12-01", "2019-12-31"),
        ("2020-W52|2020W53|2021-W01", "week", "2020-12-21", "2020-12-27"),
        ("202052|202053|202101", "MMWR week", "2020-12-20", "2020-12-26"),
        ("2014-W52|2014-W53|2015-W01", "week", "2014-12-21", "2014-12-27"),  # ISO's 2014 has 52
        ("2020-03-07|2020-03-14|2020-03-21", "week_ending", "2020-03-01", "2020-03-07"),
        ("3/6/2021|3/13/2021|3/20/2021", "week of", "2021-03-06", "2021-03-12"),
        ("2020-01-31|2020-02-29|2020-03-31", "date", "2020-01-01", "2020-01-31"),
        ("2001/11/9|2001/11/10|2001/11/11", "date", "2001-11-09", "2001-11-09"),
    ],
)
def test_labels_are_put_in_order_of_time(read, texts, name, start, end):
    texts = texts.split("|")
    periods, index = read([texts[2], texts[0], "", texts[1], "Total", texts[0]], name)
    assert periods["label"].tolist() == texts
    assert index.tolist() == [2, 0, -1, 1, -1, 0]
    assert periods["time"].tolist() == [0, 1, 2]
    assert (periods["start"][0], periods["end"][0]) == (pd.Timestamp(start), pd.Timestamp(end))


def test_numbered_periods_have_no_dates(read):
    periods, index = read("wave 10|wave 8|wave 7")
    assert index.tolist() == [2, 1, 0] and periods["time"].tolist() == [0, 1, 3]
    assert periods["start"].isna().all()
    assert keep_used(periods, np.array([2, -1, 1]))[1].tolist() == [1, -1, 0]


@pytest.mark.parametrize("texts", ["2019|soon", "2019Q5|2019Q1", "2019-W54|2019-W01", "Jan|Feb", "|Total"])
def test_other_text_is_refused(read, texts):
    with pytest.raises(InputError, match="period"):
        read(texts)


@given(st.lists(st.dates(date(1990, 1, 1), date(1994, 12, 31)), min_size=1, max_size=20))
def test_every_date_lies_in_its_period_and_the_labels_read_back(read, dates):
    for every in ("year", "quarter", "month", "week", "day"):
        periods, index = read(dates, "date", every)
        days = pd.to_datetime(dates).to_numpy()
        assert (
            (periods["start"].to_numpy()[index] <= days) & (days <= periods["end"].to_numpy()[index])
        ).all()
        assert read(periods["label"], every, every)[1].tolist() == list(range(len(periods)))


def test_scattered_dates_ask_for_a_length_and_a_part_covered_period_is_named(read):
    dates = [date(2019, 1, 1) + timedelta(day) for day in range(0, 500, 3)]
    with pytest.raises(Question) as asked:
        read(dates)
    report = Report()
    assert read(dates, report=report, **asked.value.answers[0].choices)[0]["label"].tolist() == [
        "2019",
        "2020",
    ]
    assert [(each.kind, each.figures["label"].value) for each in report.warnings] == [
        ("period-part-covered", "2020")
    ]


def test_months_add_up_to_quarters_but_years_do_not_split(read):
    periods, index = read("2019-03|2019-04|2019-06", every="quarter")
    assert periods["label"].tolist() == ["2019Q1", "2019Q2"] and index.tolist() == [0, 1, 1]
    with pytest.raises(InputError, match="longer than a month"):
        read("2019|2020", every="month")


def test_a_span_beside_its_parts_is_not_counted_twice(read):
    periods, index = read("2010|2011|2012|2010-2012")
    assert periods["label"].tolist() == ["2010", "2011", "2012"] and index[-1] == -1


def test_a_list_of_cases_keeps_its_empty_periods(read):
    periods, index = with_gaps(*read("2019-01-15|2019-04-02|2019-04-20", every="month"))
    assert periods["label"].tolist() == ["2019-01", "2019-02", "2019-03", "2019-04"]
    assert index.tolist() == [0, 3, 3] and periods["time"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("texts", "total", "cases", "kinds"),
    [
        ("2019-01|2019-02|2019-03", 900, 90, []),
        ("2010|2012|2014", 900, 90, []),
        ("2010|2011|2014", 900, 90, ["periods-missing"]),
        ("2010-2014|2015|2016", 900, 90, ["periods-uneven"]),
        ("2010-2012|2011-2013|2012-2014", 900, 90, ["periods-overlap"]),
        ("2010|2011|2012", 400, 40, ["period-unfinished"]),
        ("2010|2011|2012", 1000, 30, ["period-few-cases"]),
    ],
)
def test_troubles_are_named(read, texts, total, cases, kinds):
    cells = pd.DataFrame(
        {"area": 0, "period": range(3), "cases": [100, 100, cases], "total": [1000, 1000, total]}
    )
    study = Study("binomial", None, None, cells, None, periods=read(texts)[0])
    assert [notice.kind for notice in check_periods(study)] == kinds


def test_interpolation_matches_satscan(read, shared):
    folder, keys = shared / "nm_brain_cancer", ["county", "age_group", "sex"]
    census = pd.read_csv(folder / "nm.pop", sep=r"\s+", names=["county", "year", "people", *keys[1:]])
    census = census.pivot_table("people", keys, "year", "sum")
    truth = pd.read_csv(folder / "strata.csv").pivot_table("person_years", keys, "year")
    people, notices = interpolate(read(census.columns)[0], census.to_numpy(float), read(truth.columns)[0])
    np.testing.assert_allclose(people, truth.to_numpy(), rtol=1e-6, atol=1e-3)
    assert [notice.kind for notice in notices] == ["population-interpolated"]


def test_populations_that_are_given_stay_as_they_are(read):
    periods = read("2019|2020|2021")[0]
    people, _ = interpolate(periods, np.array([[5, 6, 9], [100, np.nan, 300], [np.nan] * 3]), periods)
    assert people[0].tolist() == [5, 6, 9] and np.isnan(people[2]).all()
    assert people[1, 1] == pytest.approx(200, rel=0.005)


def test_an_obvious_period_column_is_recognised():
    table = {"birth_year": [2001, 2002], "pop": [1999, 2010], "age_years": [70, 80], "one_year": [2019, 2019]}
    columns = {name: column_of(values, name) for name, values in table.items()}
    assert period_column(columns) is None
    assert period_column(columns | {"SchoolYear": column_of(["2018-19", "2019-20"], "x")}) == "SchoolYear"


def test_periods_in_headings():
    names = (
        "cases_2019|cases_2020|SID74|SID79|2019Q3|2019Q4|pop2000|age_05|age_85|q01|q02|2018-19 n|2019-20 n"
    )
    assert periods_in_headings(names.split("|")) == {
        "cases_2019": ("cases", "2019"),
        "cases_2020": ("cases", "2020"),
        "SID74": ("SID", "74"),
        "SID79": ("SID", "79"),
        "2019Q3": ("", "2019Q3"),
        "2019Q4": ("", "2019Q4"),
        "2018-19 n": ("n", "2018-19"),
        "2019-20 n": ("n", "2019-20"),
    }
