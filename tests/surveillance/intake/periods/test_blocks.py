"""Periods of several years."""

import numpy as np
import pandas as pd
import pytest

from surveillance import InputError, add_period, load_study
from tests.support.twins import BOUNDARIES, COUNTS

IDS = BOUNDARIES["area_id"].to_numpy()[:4]


def yearly(first, last):
    rows = pd.MultiIndex.from_product([IDS, range(first, last + 1)], names=["area_id", "year"]).to_frame(
        False
    )
    return rows.assign(cases=rows["year"] % 7 + 1, total=1000 + (rows["year"] - 2000) ** 2)


def loaded(table, areas=BOUNDARIES, **choices):
    return load_study(areas, table, **{"id": "area_id", "period": "year", "every": "5years"} | choices)


def sums(study):
    return study.cells.groupby("period")[["cases", "total"]].sum().to_numpy().tolist()


def test_years_are_counted_back_and_a_short_first_period_is_kept():
    table = yearly(2008, 2019)
    study = loaded(table, **COUNTS)
    assert study.periods["label"].tolist() == ["2008-2009", "2010-2014", "2015-2019"]
    assert sums(study) == table.groupby(table["year"] // 5)[["cases", "total"]].sum().to_numpy().tolist()
    assert "2008-2009" in next(str(each) for each in study.about.notices if each.kind == "period-short")
    assert sums(load_study(BOUNDARIES, table, recipe=study.about.resolved)) == sums(study)


def test_dated_cases_get_the_person_years_of_a_population():
    table = yearly(2010, 2019)
    listed = table.loc[table.index.repeat(table["cases"])].reset_index(drop=True)
    listed = pd.DataFrame({"area_id": listed["area_id"], "date": listed["year"].astype(str) + "-03-15"})
    people = table[["area_id", "year", "total"]].rename(columns={"total": "population"})
    study = loaded(listed, period="date", case_list=True, population=people, every="5 years")
    assert sums(study) == sums(loaded(table, **COUNTS))


def test_school_years_keep_their_names_and_a_patient_counts_once_a_period():
    labels = [f"{year}-{year - 1999}" for year in range(2015, 2019)]
    visits = pd.MultiIndex.from_product([range(40), labels], names=["patient_id", "year"]).to_frame(False)
    visits = visits.assign(area_id=IDS[visits["patient_id"] % 4], ill=visits["patient_id"] % 3 == 0)
    visits["seen"] = visits["year"].str[:4] + "-10-01"
    study = loaded(visits, outcome="ill", patient_id="patient_id", date="seen", every="2years")
    assert study.periods["label"].tolist() == ["2015-16 to 2016-17", "2017-18 to 2018-19"]
    assert sums(study) == [[14, 40], [14, 40]]


def test_only_whole_later_periods_can_be_added():
    areas = BOUNDARIES.assign(people=np.full(36, 500))
    table = yearly(2005, 2019).drop(columns="total")
    first = loaded(table.query("year < 2015"), areas, cases="cases", total="people")
    whole = loaded(table, areas, cases="cases", total="people")
    assert sums(add_period(first, table.query("year >= 2015"))) == sums(whole)
    assert sums(whole)[-1][1] == 4 * 5 * 500
    for years in ("year == 2015", "2011 <= year <= 2015"):
        with pytest.raises(InputError, match="5 later years at a time"):
            add_period(first, table.query(years))


@pytest.mark.parametrize("every", ["0years", "5months", "fortnight", "5"])
def test_another_length_is_refused(every):
    with pytest.raises(InputError, match="such as 5years"):
        loaded(yearly(2010, 2019), every=every, **COUNTS)
