"""What a cell means: markers, codings, units, day numbers and bands that became dates."""

import numpy as np
import pandas as pd
import pytest

from surveillance.errors import InputError, Question
from surveillance.intake.recipe import Recipe
from surveillance.intake.report import Report
from surveillance.intake.tables.codings import read_yes_no, sexes
from surveillance.intake.tables.dates import read_dates
from surveillance.intake.tables.markers import read_bounds
from surveillance.intake.tables.numerals import read_numbers, warn_of_codes
from surveillance.intake.tables.table import open_table

NAN = np.nan


def column(values, name="x", **choices):
    return open_table(pd.DataFrame({name: values}), Recipe(**choices)).read([name])[name]


def bounds(values, size=None, **choices):
    return np.transpose(read_bounds(column(values, **choices), size))


BOUNDS = {
    **dict.fromkeys(
        ["<11", "< 11", "(<11)", "n<11", "Fewer than 11", "Suppressed (<11)", "<=10", "≤ 10"], (0, 10)
    ),
    **dict.fromkeys(["3 or fewer", "3 or less", "3 cases or fewer", "up to 3"], (0, 3)),
    **dict.fromkeys(["1-9", "1 – 9", "1 to 9", "between 1 and 9", "1-9*"], (1, 9)),
    "5-9": (5, 9),
    "10-50": (10, 50),
}


def test_markers_state_their_own_bounds():
    assert read_numbers(column(list(BOUNDS)), "cases")[1].all()
    np.testing.assert_array_equal(bounds(list(BOUNDS)), list(BOUNDS.values()))


def test_plain_marks_take_the_bounds_chosen():
    marks = ["*", "s", "Suppressed", "<5", "10-50", "Unreliable", ">10", "7", ""]
    assert np.isnan(bounds(marks)[:3]).all()
    np.testing.assert_array_equal(
        bounds(marks, suppressed="1-9"), [(1, 9)] * 3 + [(1, 4), (10, 50)] + [(NAN, NAN)] * 4
    )
    for wrong in ("9-1", "few", "5"):
        with pytest.raises(InputError, match="--suppressed"):
            column(marks, suppressed=wrong)


def test_a_table_that_shows_its_zeros_hides_none():
    assert bounds(["<11", "0"], np.array([50, 50]))[0].tolist() == [1, 10]
    assert bounds(["<11", "0"], np.array([50, 0]))[0].tolist() == [0, 10]


def test_a_band_is_no_marker_outside_counts():
    with pytest.raises(InputError, match="not a number"):
        read_numbers(column(["10-14", "3"]))


def test_agencies_words():
    missing = [
        "Data not available",
        "Not Applicable",
        "Missing",
        ".a",
        ".Z",
        "._",
        "N/A",
        "No report",
        "Unavailable",
    ]
    missing += ["Value missing in source data", "Not calculated", "[x]"]
    hidden = [
        "Data suppressed",
        "Suppressed",
        "Unreliable",
        "Value suppressed for disclosure control reasons",
    ]
    hidden += ["**", "[c]", "DSU", "Too few cases", "Insufficient data", "LNE"]
    values, suppressed = read_numbers(column([*missing, *hidden, "12.5 (Unreliable)"]))
    assert np.isnan(values[:-1]).all() and values[-1] == 12.5
    assert suppressed.tolist() == [False] * len(missing) + [True] * len(hidden) + [False]


@pytest.mark.parametrize(
    "answers",
    [
        ("Detected", "Not Detected", "Indeterminate"),
        ("Checked", "Unchecked", ""),
        ("Reactive", "Non-reactive", "Pending"),
        ("1 - Yes", "2 - No", "9 - Unknown"),
        ("Yes (1)", "No (2)", "Don't know"),
        ("1=Obese", "0=Normal", "."),
        ("Obese", "Not obese", "Not measured"),
        ("+", "-", "NA"),
    ],
)
def test_codings_of_yes_and_no(answers):
    np.testing.assert_array_equal(read_yes_no(column(answers))[0], [1, 0, NAN])


@pytest.mark.parametrize(
    "answers", [("1", "2"), ("Obese", "Normal"), ("1 - Obese", "2 - Normal"), ("Not obese",)]
)
def test_codings_that_do_not_say_which_is_the_case_are_refused(answers):
    with pytest.raises(InputError, match="must be yes/no"):
        read_yes_no(column(answers))


def test_codings_of_sex():
    assert sexes(["Boys", "Girls", "1 - Male", "1 - Female", "0=Male", "Female (F)", "2", "U"]).tolist() == [
        1,
        2,
        1,
        2,
        1,
        2,
        2,
        0,
    ]


def test_one_unit_may_follow_the_numbers():
    assert read_numbers(column(["17.5 kg/m2", "21 kg/m2", "19"]))[0].tolist() == [17.5, 21, 19]
    with pytest.raises(InputError, match="not a number"):
        read_numbers(column(["30 kg", "70 lb"]))


@pytest.mark.parametrize("code", ["-1", "-9", "-999999"])
def test_a_negative_code_is_asked_about(code):
    def check(**choices):
        own, report = column(["8.2", code, "11.4", "9.9"], **choices), Report()
        warn_of_codes(own, values := read_numbers(own)[0], report, ask=True)
        return values[1], report.warnings

    with pytest.raises(Question, match=code) as caught:
        check()
    missing, real = (check(**answer.choices) for answer in caught.value.answers)
    assert np.isnan(missing[0]) and real == (float(code), [])


@pytest.mark.parametrize("values", [[-1, 0.3, -0.4, 2], [-2, -1, 0, 1, 2], [-1, 1]])
def test_real_negative_values_pass(values):
    report = Report()
    warn_of_codes(column(values), np.array(values, float), report, ask=True)
    assert not report.warnings


def dates(values, **choices):
    return [str(np.datetime64(int(day), "D")) for day in read_dates([column(values, **choices)], None)[0]]


def test_day_numbers():
    assert dates(["45322"]) == dates(["23406"], date_origin="sas") == ["2024-01-31"]
    assert dates(["19753", "3652"], date_origin="unix") == ["2024-01-31", "1980-01-01"]
    assert dates([str(23406 * 86400 + 60)], date_origin="sas") == ["2024-01-31"]
    with pytest.raises(Question, match="1900, 1960 or 1970") as caught:
        dates(["19753"])
    found = [dates(["19753"], **answer.choices)[0][:4] for answer in caught.value.answers]
    assert found == [answer.label[-4:] for answer in caught.value.answers] == ["2024", "2014", "1954"]


@pytest.mark.parametrize(
    "spelled",
    [
        ["4-Jan", "9-May", "14-Oct"],
        ["01-Apr", "05-Sep", "Oct-14"],
        ["1/4/2024", "5/9/2024", "10/14/2024"],
        ["2024-04-01", "2024-09-05", "2014-10-01"],
        ["45295", "45421", "45579"],
    ],
)
def test_bands_that_became_dates_are_restored(spelled):
    table, report = open_table(pd.DataFrame({"Age group": [*spelled, "15-19"]}), Recipe()), Report()
    assert table.read(["Age group"])["Age group"].texts.tolist() == ["1-4", "5-9", "10-14", "15-19"]
    table.describe(report)
    assert [notice.kind for notice in report.warnings] == ["bands-as-dates"]
    assert column(spelled, "visit").texts.tolist() == spelled


@pytest.mark.parametrize(
    ("name", "choices", "totals"),
    [
        ("agency-missing-words/atlas.csv", {"cases": "Cases", "total": "Population"}, [76, 14000]),
        ("ehr-codings-refused/redcap.csv", {"outcome": "obese"}, [8, 24]),
        ("ehr-codings-refused/growth.csv", {"bmi": "bmi", "sex": "sex", "age": "age_months"}, [8, 24]),
        (
            "sas-day-numbers-filter/patients.csv",
            {"outcome": "obese", "where": "visit_date<2023-01-01", "date_origin": "sas"},
            [4, 12],
        ),
    ],
)
def test_field_cases(load_table, shared, name, choices, totals):
    study = load_table(
        shared.parent / "field_cases" / name, shared / "nc_sids/nc_counties.geojson", **choices
    )
    assert study.observed[["cases", "total"]].sum().tolist() == totals


def test_the_field_case_of_bands_is_weighted_rightly(load_table, shared):
    folder = shared.parent / "field_cases/excel-date-age-bands"
    choices = {
        "cases": "cases",
        "total": "pop",
        "covariates": "age_group",
        "population": folder / "population.csv",
    }
    study = load_table(folder / "counts.csv", shared / "nc_sids/nc_counties.geojson", **choices)
    assert study.y.sum() / study.n.sum() == pytest.approx(0.0258, abs=5e-5)
