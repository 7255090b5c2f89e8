import numpy as np
import pandas as pd
import pytest

from surveillance.errors import Question
from surveillance.intake.recipe import Recipe
from surveillance.intake.records import bmi
from surveillance.intake.records.bmi import BmiClass
from surveillance.intake.records.body import body_mass_index, read_body
from surveillance.intake.report import Report
from surveillance.intake.tables.table import open_table


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ("nhanes_children", "nhanes_children_expected"),
        ("nhanes_2009_2010_children", "nhanes_2009_2010_expected"),
    ],
)
def test_classes_equal_those_of_cdcanthro(shared, monkeypatch, records, expected):
    monkeypatch.setattr(bmi, "ROWS_AT_ONCE", 1000)
    folder = shared / "cdc_bmi"
    table = pd.read_csv(folder / f"{records}.csv").merge(
        pd.read_csv(folder / "reference" / f"{expected}.csv"), "left", "seqn"
    )
    months, sex = bmi.age_in_months(table["age_months"].to_numpy(float), "months"), table["sex"].to_numpy()
    z = table["mod_bmiz"]
    tests = [
        months >= 240,
        table["bmi"].isna(),
        (z < -4) | (z > 8),
        (table["bmip95"] >= 120) | (table["bmi"] >= 35),
        table["bmi"] >= table["p95"],
        table["bmip"] >= 85,
    ]
    names = ["OUTSIDE_AGES", "NO_BMI", "IMPLAUSIBLE", "SEVERE", "OBESITY", "OVERWEIGHT"]
    classes = np.select(tests, [BmiClass[name] for name in names], BmiClass.NOT_OVERWEIGHT)
    assert (bmi.classify(table["bmi"].to_numpy(), months, sex) == classes).all()
    known = table["p95"].notna()
    assert bmi.bmi_at(bmi.Z_95, *bmi.chart(months, sex))[known] == pytest.approx(
        table["p95"][known], abs=1e-4
    )


def test_rows_that_cannot_be_classified_say_why():
    value = np.array([16, 16, 16, 16, np.nan, 5, 99, np.inf, 16, 20, 23, 30])
    months = np.array([23.9, 240, np.nan, *[120] * 9])
    classes = bmi.classify(value, months, np.array([1, 1, 1, 9, *[1] * 8]))
    assert list(bmi.count_classes(classes).values()) == [2, 2, 1, 3, 1, 1, 1, 1]
    assert bmi.outcome(classes, value, "obesity")[7:] == pytest.approx([np.nan, 0, 0, 1, 1], nan_ok=True)
    assert bmi.outcome(classes, value, "overweight")[8:].tolist() == [0, 1, 1, 1]
    assert bmi.outcome(classes, value, "severe")[8:].tolist() == [0, 0, 0, 1]
    assert np.nansum(bmi.outcome(classes, value, "mean")) == 89


def test_whole_ages_move_to_their_middle():
    assert bmi.age_in_months(np.array([2, 10, np.nan]), "years")[:2].tolist() == [30, 126]
    assert bmi.age_in_months(np.array([2, 10.25]), "years").tolist() == [24, 123]
    assert bmi.age_in_months(np.array([1461.0]), "days").tolist() == [48]


def column(name, values):
    return open_table(pd.DataFrame({name: values}), Recipe()).read([name])[name]


def body(heights, weights, system=None, names=("height", "weight")):
    everyone = np.ones(len(heights), bool)
    return read_body(
        column(names[0], heights), column(names[1], weights), everyone, Recipe.of(units=system), Report()
    )


CM, KG = np.array([95.0, 140, 175]), np.array([14.0, 35, 70])
INCHES, POUNDS = CM / 2.54, KG * 2.2046226


def test_units_are_recognised_and_give_one_bmi():
    written = ([f"{h} cm" for h in CM], [f"{w:.4f}lbs" for w in POUNDS])
    for pair in (
        (CM, KG),
        (CM / 100, KG),
        (CM * 10, KG * 1000),
        (INCHES, POUNDS),
        (INCHES, POUNDS * 16),
        written,
    ):
        assert body_mass_index(*body(*pair)) == pytest.approx([15.512, 17.857, 22.857], abs=1e-3)


@pytest.mark.parametrize(
    ("pair", "names"), [((CM, POUNDS), ("ht_cm", "Wt (lb)")), ((INCHES, KG), ("HtIn", "wt_kg"))]
)
def test_units_of_two_systems_are_asked_for_unless_the_headings_say(pair, names):
    with pytest.raises(Question) as caught:
        body(*pair)
    (answer,) = caught.value.answers
    for found in (body(*pair, answer.choices["units"]), body(*pair, names=names)):
        np.testing.assert_allclose(found, [CM, KG], rtol=1e-6)


def test_feet_with_inches_and_pounds_with_ounces():
    heights, weights = body(
        ["4'7\"", "4 ft 7 in", "4' 7", "1.397 m"], ["65 lb 4 oz", "1044 oz", "65.25 lb", "29597 g"]
    )
    assert heights == pytest.approx([139.7] * 4) and weights == pytest.approx([29.597] * 4, abs=1e-3)


def test_one_exact_age_does_not_take_the_correction_from_the_other_children():
    assert bmi.age_in_months(np.array([5, 6, 7, 10.25]), "years").tolist() == [66, 78, 90, 123]
    exact = np.arange(20, 200) / 10
    assert bmi.age_in_months(exact, "years") == pytest.approx(exact * 12)


def test_a_bmi_of_35_is_severe_even_below_120_percent_of_the_95th_percentile():
    months, sex = np.full(2, 230.0), np.full(2, 2)
    assert 1.2 * bmi.bmi_at(bmi.Z_95, *bmi.chart(months, sex))[0] > 37
    assert bmi.classify(np.array([34.9, 35]), months, sex).tolist() == [BmiClass.OBESITY, BmiClass.SEVERE]


def test_implausible_heights_and_weights_are_dropped_though_their_bmi_is_ordinary(load_table):
    # At 120.5 months the chart's median boy is 138.8 cm tall, with an SD of about 6.7 cm.
    heights = np.array([139, 139, 139, 108, 164, 100, 170])
    table = pd.DataFrame({"geoid": "090010101011", "sex": "1 - Male", "age": "10 y 0 mo", "cm": heights})
    table["kg"] = 17 * (heights / 100) ** 2
    study = load_table(table, height="cm", body_weight="kg", age="age", sex="sex")
    assert study.cells.loc[0, ["total", "unmeasured"]].tolist() == [5, 2]
    heavy = {"weight": np.array([32.0, 150, 10])}
    classes = bmi.classify(np.full(3, 17.0), np.full(3, 120.5), np.ones(3), heavy)
    assert (classes == BmiClass.IMPLAUSIBLE).tolist() == [False, True, True]


def test_mean_bmi_gets_both_steps_of_the_weights(load_table):
    # All 40 girls are measured, at 16, and only 10 of 40 boys, at 20.
    table = pd.DataFrame({"geoid": "090010101011", "sex": ["F"] * 40 + ["M"] * 40, "months": 120})
    table["bmi"] = [16] * 40 + [20] * 10 + [np.nan] * 30

    def mean(**choices):
        study = load_table(table, bmi="bmi", age="months", sex="sex", bmi_outcome="mean", **choices)
        return study.observed["crude"][0]

    assert mean() == pytest.approx(16.8)
    assert mean(weight_by="sex") == pytest.approx(18, abs=1e-3)
    people = pd.DataFrame({"sex": ["female", "male"], "population": [100, 300]})
    assert mean(weight_by="sex", population=people) == pytest.approx(19)
