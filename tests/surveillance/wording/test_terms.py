from dataclasses import replace

import numpy as np
import pytest

from benchmarks.satscan_references import with_periods
from benchmarks.studies import grid_layout, make_study
from surveillance import wording
from surveillance.about import About
from surveillance.layers import LAYERS
from surveillance.wording import Terms
from surveillance.wording.adjustment import Adjustment


def test_the_note_on_the_method(result):
    assert wording.method_note(result).endswith("Smoothing (lambda1) 4 (best fit by AIC).")
    assert "chosen by hand" in wording.method_note(result, 0)


def test_rare_outcomes_are_not_written_as_percentages(counts):
    assert Terms.of_study(counts([2, 2], [1000, 1000])).unit().text(0.002) == "2.0 per 1,000"
    assert Terms.of_study(counts([2, 2], [10, 10])).unit().text(0.2) == "20.0%"


@pytest.mark.parametrize(("quiet", "text"), [(170, "17.0 per 100,000"), (7, "0.2 per 1,000")])
def test_the_unit_suits_the_quietest_period_but_tells_nothing_of_a_small_count(counts, quiet, text):
    study = with_periods(counts([9000, quiet], [1_000_000] * 2), np.array([1, 2]))
    assert Terms.of_study(study).unit().text(0.00017) == text


@pytest.mark.parametrize(("per", "text"), [(100, "0.20%"), (10_000, "20.0 per 10,000")])
def test_a_chosen_unit_keeps_two_digits(counts, per, text):
    assert Terms.of_study(counts([2, 2], [1000, 1000]), per).unit().text(0.002) == text


@pytest.mark.parametrize(
    ("values", "text"), [([0.3, 0.1 + 0.2] * 2, "0.30"), ([3e-40, 5e-40] * 2, "3e-40")], ids=["alike", "tiny"]
)
def test_values_that_hardly_differ_get_no_string_of_decimals(values, text):
    study = make_study(grid_layout(2, 2), value=values)
    assert Terms.of_study(study).unit().text(values[0]) == text


def test_two_layers_share_a_name_only_where_they_are_the_same_numbers(result):
    plain = Terms.of(result)
    assert plain.title("baseline") == plain.title("trend") == "Baseline rate"
    adjusted = replace(plain, has_covariates=True, adjustment=Adjustment(people=("age",)))
    assert len({adjusted.title(layer) for layer in LAYERS}) == len(LAYERS)
    assert "adjusted" not in adjusted.title("adjusted").lower()


@pytest.mark.parametrize(
    ("outcome", "areas", "data", "title"),
    [
        ("cases", "pa_counties", "strata", "PA counties"),
        ("year6_obese", "manchester_wards", "ncmp_wards", "Manchester wards: year 6 obese"),
        ("cases_floor", "NY8_bna_utm18", "ny_leukemia", "NY leukemia"),
        ("cases", "scotland_districts", "lip_cancer", "Scotland districts: lip cancer"),
        ("obese", "GeoDataFrame", "DataFrame", "Obese"),
        ("cases", "areas", "data", "Rates by area"),
    ],
)
def test_a_default_title_is_made_of_words(result, outcome, areas, data, title):
    inputs = {"areas": {"name": f"{areas}.zip"}, "data": {"name": f"{data}.csv"}}
    about = About(title=f"{outcome} ({data})", outcome=outcome, inputs=inputs)
    assert wording.default_title(replace(result.study, about=about)) == title
    renamed = about.model_copy(update={"title": "my_own (title)"})
    assert wording.default_title(replace(result.study, about=renamed)) == "my_own (title)"
