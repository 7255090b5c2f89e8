"""Every column that tells a cell's rows apart has a role, whatever it is called."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.table_roles import mixes, outcome
from surveillance.errors import Question

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
FOUR = pd.DataFrame({"geoid": IDS, "cases": [11, 12, 15, 19], "total": [100, 200, 300, 400]})
TWO = pd.concat([FOUR.assign(zq="p"), FOUR.assign(zq="q", cases=[3, 9, 2, 30], total=[70, 310, 90, 555])])


def totals(study):
    return tuple(study.cells[["cases", "total"]].sum())


def warned(study, kind):
    return [each for each in study.about.warnings if each.kind == kind]


@pytest.mark.parametrize("traps", mixes(), ids=", ".join)
def test_a_table_of_nonsense_names_is_never_misread_in_silence(traps):
    found = {outcome(seed, traps) for seed in range(2)}
    assert found <= {"right", "asked", "warned"} and (traps or found == {"right"})


def test_a_role_that_is_only_assumed_is_named_until_it_is_confirmed(load_table):
    assert "'zq'" in warned(load_table(TWO), "role-assumed")[0]
    confirmed = load_table(TWO, roles="zq=stratum")
    assert totals(confirmed) == (101, 2025) and not confirmed.about.warnings


def test_labels_show_a_stratum_under_any_heading(load_table):
    assert not load_table(TWO.replace({"p": "0-17", "q": "18+"})).about.warnings


@pytest.mark.parametrize(
    ("role", "right"), [("total:q", (44, 1025)), ("version:q|p", (57, 1000)), ("status:q", (44, 1025))]
)
def test_a_given_role_is_followed(load_table, role, right):
    table = TWO.assign(total=TWO["total"].mask(TWO["zq"] == "p", 50)) if "total" in role else TWO
    assert totals(load_table(table, roles=f"zq={role}")) == right


@pytest.mark.parametrize("role", ["total", "version", "status", "measure"])
def test_a_role_that_needs_more_asks_and_every_answer_loads(load_table, role):
    with pytest.raises(Question, match="'zq'") as asked:
        load_table(TWO, roles=f"zq={role}")
    for answer in asked.value.answers:
        assert totals(load_table(TWO, **{"roles": f"zq={role}"} | answer.choices))[0] in (57, 44, 101)


def test_roles_that_cannot_be_followed(refusal):
    assert "stratum, total" in refusal(TWO, roles="zq=stratm")
    assert "no column 'zz'" in refusal(TWO, roles="zz=stratum")


@pytest.mark.parametrize(("period", "form"), [({"period": "aa"}, "{} Feb 2023"), ({}, "2023-02-{:02d}")])
def test_versions_rise_and_new_reports_dwindle(load_table, period, form):
    def reports(counts):
        return pd.concat(
            FOUR.assign(aa=f"2023-01-{week:02d}", bb=form.format(week + 7 * lag), cases=count + week)
            for week in (7, 14)
            for lag, count in enumerate(counts)
        )

    study = load_table(reports([5, 9]), cumulative="no", **period)
    assert totals(study) == (4 * (16 + 23), 2000) and "'bb'" in warned(study, "role-assumed")[0]
    study = load_table(reports([9, 5]), cumulative="no", **period)
    assert totals(study)[0] == 4 * (16 + 23 + 12 + 19) and "'bb'" in " ".join(study.about.warnings)


@pytest.mark.parametrize(("name", "real", "void"), [("zq", "ok", "Descartado"), ("is_deleted", "0", "1")])
def test_withdrawn_patients_are_asked_about(load_table, name, real, void):
    table = pd.DataFrame({"geoid": IDS * 3, "obese": [1, 0, 1] * 4, name: [real] * 8 + [void] * 4})
    with pytest.raises(Question, match=f"'{name}'") as asked:
        load_table(table, outcome="obese")
    found = [totals(load_table(table, outcome="obese", **each.choices)) for each in asked.value.answers]
    assert found == [(5, 8), (8, 12)]


def test_an_unexplained_column_of_a_case_list_is_named(load_table):
    table = pd.DataFrame({"geoid": IDS * 3, "zq": np.repeat([*"aab"], 4)})
    study = load_table(table, cases=None, case_list=True, population=FOUR[["geoid", "total"]])
    assert "'zq'" in warned(study, "role-assumed")[0]


def test_a_rolling_sum_is_known_by_its_smoothness(load_table):
    daily = np.random.default_rng(0).poisson(6, (4, 34))
    days = pd.date_range("2022-01-03", periods=28).strftime("%Y-%m-%d")

    def load(counts, **choices):
        table = pd.DataFrame({"geoid": np.repeat(IDS, 28), "dd": [*days] * 4, "cases": counts.ravel()})
        return load_table(table.assign(total=9000), period="dd", every="week", **choices)

    rolling = np.lib.stride_tricks.sliding_window_view(daily, 7, axis=1).sum(axis=2)
    assert warned(load(rolling), "may-be-rolling") and not load(daily[:, 6:]).about.warnings
    assert totals(load(rolling, roles="dd=version")) == (daily[:, 6:].sum(), 16 * 9000)
