"""A series revised from some of its periods is the series that the whole revised table gives."""

import numpy as np
import pandas as pd
import pytest

from surveillance import InputError, load_study
from surveillance.intake.periods.adding import read_later
from surveillance.intake.periods.revising import covers, refuse_emptying, revise
from tests.support.unattended import AREAS, WEEKS, weekly

COUNTS = {"period": "week", "cases": "cases", "total": "total"}


def revised(study, table):
    return revise(study, read_later(study, table))


def assert_same(found, expected):
    for name in ("cells", "strata", "periods"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), check_like=True)
    assert found.areas["status"].equals(expected.areas["status"])


@pytest.mark.parametrize(
    "labels", [WEEKS, [f"wave {n}" for n in range(44)], [f"{1970 + n}" for n in range(44)]]
)
@pytest.mark.parametrize("weeks", [[6, 7, 8, 9], [7], [8], [4], [0, 1, 2], [2, 3, 7]])
def test_the_tables_periods_replace_or_join_the_saved_ones(labels, weeks):
    table = pd.concat([weekly(9).assign(sex=sex) for sex in "fm"])
    number = pd.Series(WEEKS.get_indexer(table["week"]), table.index)
    table["week"] = np.asarray(labels)[number]
    old, new = table[number.isin([1, 2, 3, 5, 6, 7])], table[number.isin(weeks)].eval("cases = cases + 3")
    study = load_study(AREAS, old, covariates="sex", **COUNTS)
    whole = pd.concat([old[~old["week"].isin(new["week"])], new])
    assert not covers(read_later(study, new), study)
    assert_same(revised(study, new), load_study(AREAS, whole, covariates="sex", **COUNTS))


def test_a_window_of_days_does_not_cut_a_saved_week_short():
    rng, choices = np.random.default_rng(0), {"period": "day", "every": "week", "case_list": True}
    days = pd.Series(rng.choice(pd.date_range("2021-01-04", periods=70).strftime("%Y-%m-%d"), 3000))
    cases = pd.DataFrame({"day": days, "area_id": rng.choice(AREAS["area_id"], len(days))})
    study = load_study(AREAS, cases[days < "2021-03-04"], **choices)
    found = revised(study, cases[days >= "2021-02-18"])
    assert_same(found, load_study(AREAS, cases, **choices))
    assert "period-part-covered" not in [each.kind for each in found.about.notices]


def test_a_count_that_is_no_longer_suppressed_frees_its_area():
    table = weekly(5).astype({"cases": str})
    study = load_study(AREAS, table.assign(cases=[*table["cases"][:-1], "<11"]), **COUNTS)
    assert revised(study, weekly(6, first=5)).areas["status"].eq("ok").all()


def test_the_account_does_not_grow():
    study, sizes = load_study(AREAS, weekly(5), **COUNTS), set()
    for week in range(6, 10):
        study = revised(study, weekly(week, first=week - 2))
        sizes.add((len(study.about.notices), len(study.about.inputs)))
    assert len(sizes) == 1


def test_fragments_and_shifted_weeks_are_refused():
    study, recent = load_study(AREAS, weekly(5), **COUNTS), weekly(6, first=4)
    with pytest.raises(InputError, match=f"far fewer people in '{WEEKS[4]}'"):
        revised(study, recent.iloc[12:])
    with pytest.raises(InputError, match="cut across"):
        revised(
            study, recent.assign(week=(pd.to_datetime(recent["week"]) + pd.Timedelta(days=2)).astype(str))
        )


def test_a_late_row_does_not_wipe_a_week_that_has_no_population():
    table = weekly(6).drop(columns="total")
    study = load_study(AREAS, table[:-16], period="week", cases="cases")
    with pytest.raises(InputError, match=f"lacks most .* in '{WEEKS[5]}'. A period"):
        revised(study, table[-17:])
    assert revised(study, table[-30:]).cells["cases"].sum() == table["cases"].drop([80, 81]).sum()
    with pytest.raises(InputError, match="--afresh"):
        refuse_emptying(study, read_later(study, pd.concat([table[:1], table[-16:]])))
