import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveillance.errors import InputError
from surveillance.intake.report import Report
from surveillance.intake.weighting.population import read_population
from surveillance.intake.weighting.weights import reweigh, row_weights, trimmed, weigh

BANDS = ["2-9", "10 to 19 years"]
JOINT = pd.DataFrame(
    {"Age group": np.repeat(BANDS, 2), "gender": ["female", "male"] * 2, "population": [10, 20, 30, 40]}
)


def shares(study, *groups):
    return (pd.Series(study.n).groupby(list(groups), observed=True).sum() / study.n.sum()).to_numpy()


def test_inverse_probabilities_equal_those_of_statsmodels(clinic):
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    cells, strata = clinic.cells, clinic.strata
    some = cells["total"] + cells["unmeasured"] > 0
    x = np.column_stack([np.ones(len(cells)), strata["age"], strata["sex"] == "M"])
    weight = 1 / GLM(cells.loc[some, ["total", "unmeasured"]].to_numpy(), x[some], Binomial()).fit().predict(
        x
    )
    weight /= np.average(weight, weights=cells["total"])
    study = weigh(clinic, by=["age", "sex"])
    assert study.y == pytest.approx(weight * cells["cases"], rel=1e-5)
    summary = study.about.intake["weights"]
    assert summary["effective_size"] == pytest.approx(
        cells["total"].sum() ** 2 / (weight**2 @ cells["total"]), rel=1e-5
    )
    assert summary["spread"]["largest"] == pytest.approx(weight.max(), rel=1e-5)
    assert summary["rate_before"] == cells["cases"].sum() / cells["total"].sum() < summary["rate_after"]


def test_joint_cells_are_matched_whatever_their_spelling_and_totals(clinic):
    totals = pd.DataFrame({"Age group": ["All ages", *BANDS], "gender": "Total", "population": [100, 30, 70]})
    study = weigh(clinic, by=["sex"], population=read_population(pd.concat([totals, JOINT])))
    assert shares(study, study.strata["age"] >= 10, study.strata["sex"]) == pytest.approx(
        [0.1, 0.2, 0.3, 0.4]
    )
    assert study.n.sum() == pytest.approx(clinic.n.sum())
    assert study.about.warnings == ()


@pytest.mark.parametrize(
    "table",
    [
        {"variable": ["age", "age", "sex", "sex"], "level": [*BANDS, "2", "1"], "count": [3, 7, 45, 55]},
        {"age": [*BANDS, None, None], "sex": [None, None, "f", "m"], "n": [3, 7, 45, 55]},
    ],
)
def test_raking_matches_margins_and_keeps_the_odds_ratio(clinic, table):
    study = weigh(clinic, population=read_population(pd.DataFrame(table)))
    older, sex = study.strata["age"] >= 10, study.strata["sex"]
    assert shares(study, older) == pytest.approx([0.3, 0.7])
    assert shares(study, sex) == pytest.approx([0.45, 0.55])
    before, after = (np.log(shares(each, older, sex)) @ [1, -1, -1, 1] for each in (clinic, study))
    assert after == pytest.approx(before)


@pytest.mark.parametrize("ages", ["years", "months", "bands"])
def test_the_census_table_is_cut_to_the_childrens_ages(shared, clinic, ages):
    table = pd.read_csv(shared / "us_population_2012" / "us_2012_single_race.csv")
    age = clinic.strata["age"]
    column = {
        "years": {"age": age},
        "months": {"age_months": age * 12 + 3},
        "bands": {"age_group": pd.cut(age, [1, 4, 9, 14, 19], labels=["2-4", "5-9", "10-14", "15-19"])},
    }[ages]
    study = weigh(
        replace(clinic, strata=clinic.strata[["sex"]].assign(**column)), population=read_population(table)
    )
    people = table[table["age_from"] < 20].groupby(["age_from", "sex"])["population"].sum() * np.repeat(
        [0.6, 1, 1, 1], 2
    )
    assert shares(study, age // 5, study.strata["sex"]) == pytest.approx(people / people.sum())
    assert "summed over race, hispanic_origin" in study.about.intake["notes"][0]


def test_empty_strata_and_strata_with_no_population_are_named(clinic):
    older, boy = clinic.strata["age"] >= 10, clinic.strata["sex"] == "M"
    cells = clinic.cells.copy()
    cells.loc[older & boy, ["cases", "total", "weighted_cases", "weighted_total", "squared_weights"]] = 0
    study = weigh(replace(clinic, cells=cells), population=read_population(JOINT.iloc[1:]))
    assert study.about.intake["weights"]["empty_strata"] == ["age = 10 to under 20, sex = M"]
    assert "keep an average weight: age = 2 to under 10, sex = F" in study.about.warnings[0]
    assert study.cells["weight_factor"][~older & ~boy].to_numpy() == pytest.approx(1)


def test_groups_in_which_everyone_or_nobody_was_measured_stay_finite(clinic):
    boy, cells = clinic.strata["sex"] == "M", clinic.cells.copy()
    cells.loc[~boy, "unmeasured"] = 0
    cells.loc[boy, ["cases", "total", "weighted_cases", "weighted_total", "squared_weights"]] = 0
    study = weigh(replace(clinic, cells=cells), by=["age", "sex"])
    assert study.n == pytest.approx(cells["total"], rel=1e-4)
    assert "sex = M" in study.about.warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"sex": ["F", "M"], "a": [1, 2], "b": [1, 2]}, "--population-count"),
        ({"sex": ["F", "M"], "population": [1, -2]}, "'-2' is not a count"),
        ({"payer": ["a", "b"], "population": [1, 2]}, "shares no column"),
        ({"sex": ["x", "y"], "population": [1, 2]}, r"none of its levels \(x; y\)"),
        ({"age": ["2-3", "50-60"], "population": [1, 2]}, "no count for most patients"),
        ({"sex": ["F", "M"], "population": [0, 0]}, "no count"),
        ({"sex": ["All"], "population": [5]}, "none of its levels"),
    ],
)
def test_a_population_that_does_not_fit_is_refused(clinic, table, message):
    with pytest.raises(InputError, match=message):
        weigh(clinic, population=read_population(pd.DataFrame(table)))


def test_weighting_again_or_scaling_the_population_changes_nothing(clinic):
    options = {"by": ["age", "sex"], "trim": 2}
    study = weigh(clinic, population=read_population(JOINT), **options)
    assert study.about.intake["weights"]["spread"]["largest"] == pytest.approx(2)
    stored = replace(study, weighting=json.loads(json.dumps(study.weighting)))
    pd.testing.assert_frame_equal(reweigh(stored).cells, study.cells)
    larger = read_population(JOINT.assign(population=JOINT["population"] * 1000))
    pd.testing.assert_frame_equal(weigh(clinic, population=larger, **options).cells, study.cells)
    assert weigh(clinic) is clinic


@given(st.integers(0, 10**6), st.floats(1.05, 8))
def test_trimming_caps_the_heaviest_and_keeps_the_rest_in_proportion(seed, cap):
    rng = np.random.default_rng(seed)
    weight, people = rng.lognormal(3, 1.5, 30), rng.integers(0, 9, 30).astype(float)
    result = trimmed(weight, people, cap)
    assert np.average(result, weights=people) == pytest.approx(1)
    assert result == pytest.approx(np.minimum(weight * (result / weight).max(), cap))


def test_each_period_is_weighted_as_if_it_stood_alone(clinic):
    later = clinic.cells.assign(
        unmeasured=clinic.cells["unmeasured"] * (1 + 3 * (clinic.strata["sex"] == "F"))
    )
    both = replace(
        clinic,
        cells=pd.concat([clinic.cells.assign(period=0), later.assign(period=1)], ignore_index=True),
        strata=pd.concat([clinic.strata] * 2, ignore_index=True),
    )
    choices = {
        "by": ["age", "sex"],
        "population": read_population(JOINT[["Age group", "population"]]),
        "trim": 3,
    }
    alone = [weigh(replace(clinic, cells=cells), **choices).n for cells in (clinic.cells, later)]
    assert not np.allclose(*alone)
    assert weigh(both, **choices).n == pytest.approx(np.concatenate(alone))


def test_hidden_counts_change_no_weight(clinic):
    shown = clinic.cells["cases"].where(clinic.cells["cases"] > 2)
    hidden = weigh(replace(clinic, cells=clinic.cells.assign(cases=shown, weighted_cases=shown)), by=["sex"])
    assert hidden.n == pytest.approx(weigh(clinic, by=["sex"]).n)
    assert (hidden.hidden == shown.isna()).all()
    summary = hidden.about.intake["weights"]
    assert summary["rate_before"] == pytest.approx(shown.sum() / clinic.cells["total"][shown.notna()].sum())
    json.dumps(summary, allow_nan=False)


def test_patients_get_the_weights_of_their_cells(clinic):
    choices = {"by": ["age", "sex"], "population": read_population(JOINT), "trim": 2}
    cell = np.repeat(
        np.tile(np.arange(len(clinic.cells)), 2),
        clinic.cells[["total", "unmeasured"]].to_numpy(int).ravel("F"),
    )
    measured = np.arange(len(cell)) < clinic.cells["total"].sum()
    weights = row_weights(clinic.strata.iloc[cell], measured, None, **choices, report=Report())
    assert np.bincount(cell, weights) == pytest.approx(weigh(clinic, **choices).n, rel=1e-6)
    assert row_weights(clinic.strata.iloc[cell], measured, None, report=Report()) is None
