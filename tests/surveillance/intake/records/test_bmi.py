import numpy as np
import pandas as pd
import pytest

from surveillance.intake.records import bmi
from surveillance.intake.records.bmi import BmiClass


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
        table["bmip95"] >= 120,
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


def test_units_are_recognised_and_give_one_bmi():
    centimetres, kilograms = np.array([95.0, 140, 175]), np.array([14.0, 35, 70])
    inches, pounds = centimetres / 2.54, kilograms * 2.2046226
    for height, weight, units in (
        (centimetres, kilograms, "metric"),
        (centimetres / 100, kilograms, "metric"),
        (inches, pounds, "us"),
    ):
        assert bmi.guess_units(height, weight) == units
        assert bmi.body_mass_index(height, weight, units) == pytest.approx([15.512, 17.857, 22.857], abs=1e-3)
    assert bmi.guess_units(centimetres, pounds) is None
    assert bmi.guess_units(inches, kilograms) is None
