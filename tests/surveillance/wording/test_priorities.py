"""Priority places and honest labels, on layers small enough to check by eye."""

import numpy as np
import pytest

from surveillance.wording import Shown, Terms, Unit, headline, priorities
from surveillance.wording.adjustment import Adjustment

NAMES = np.array(["Ash", "Birch", "Cedar", "Dale"], object)
REGIONS = np.array(["West", "West", "East", "East"], object)
RATES, PEOPLE = np.array([0.1, 0.2, 0.3, 0.4]), np.array([6000, 1000, 500, 125])
DETAILS = {
    "overall": {"rate": 0.13, "lower": 0.12, "upper": 0.14, "crude": 0.13},
    "population": {"affected_lower": 900, "affected_upper": 1100},
}


def shown(rates=RATES, worst=(4, 3, 2, 1), covariates=(), **terms):
    layers = {"estimate": 0.1 + rates / 10, "chance_above": np.array([0, 0.5, 0.6, 0.99])}
    for end, factor in (("", 1), ("_lower", 0.9), ("_upper", 1.1)):
        layers |= {f"fitted{end}": factor * rates, f"affected{end}": factor * rates * PEOPLE}
    layers |= {"rank_lower": np.array([4.0, 3, 1, 1]), "rank_upper": np.array(worst, float)}
    terms = Terms("binomial", Unit(100, "%", 1), adjustment=Adjustment(people=covariates), **terms)
    return Shown(terms, NAMES, np.array(["ok"] * 4), layers, {}, DETAILS, REGIONS)


def test_places_by_rate_and_by_people_say_what_they_hold():
    by_rate, by_people = (priorities(shown(covariates=("payer",)), by, 2) for by in ("rate", "affected"))
    assert (by_rate.rows.tolist(), by_people.rows.tolist()) == ([3, 2], [0, 1])
    assert by_rate.summary == (
        "The 2 areas with the highest actual rate hold 20% of the 1,000 people affected, "
        "and 8.2% of all people."
    )
    assert "hold 80% of the 1,000 people affected, and 92% of all people" in by_people.summary
    first = [column[0] for column in by_rate.columns.values()]
    assert first == ["40.0% (36.0 to 44.0)", "50 (45 to 55)", "99%", "1"]
    assert by_rate.unit == "Not adjusted for payer."


def test_a_regions_places_are_shares_of_the_region():
    found = priorities(shown(), "rate", 1, "West")
    assert found.rows.tolist() == [1]
    assert "holds 25% of the 800 people affected in West" in found.summary


def test_an_order_that_is_noise_says_so_and_a_tie_lists_nobody():
    assert "very unsure" in priorities(shown(worst=[4] * 4), count=2).summary
    assert not len(priorities(shown(np.full(4, 0.2))).rows)
    assert not len(priorities(shown(np.zeros(4)), "affected").rows)


@pytest.mark.parametrize("covariates", [("payer",), ("age", "language"), ("coverage",)])
def test_beyond_age_and_sex_the_headline_leads_with_actual_rates(covariates):
    sentences = headline(shown(covariates=covariates))
    assert "Actual rates range from 10.0% to 40.0%" in sentences[0]
    assert sentences[1].startswith("Highest: Dale (40.0%)")
    assert f"adjusted for {' and '.join(covariates)}, range from 11.0% to 14.0%" in sentences[2]


def test_for_age_and_sex_it_leads_with_standardised_ones_and_names_them():
    lead = headline(shown(covariates=("AgeGroup", "sex")))[0]
    assert "Standardised rates, adjusted for AgeGroup and sex, range from 11.0% to 14.0%" in lead


def test_the_headline_counts_residents_and_areas_above_a_threshold():
    assert headline(shown(of_population=True, above=0.2))[2] == (
        "An estimated 1,000 residents are affected (95% interval 900 to 1,100). "
        "About 2 areas have a rate above 20%. For 1 area, the chance is 95% or more."
    )


def test_an_areas_own_covariate_adjusts_its_baseline_but_not_its_estimate():
    adjustment = Adjustment(people=("age",), areas=("poverty",))
    assert adjustment.sentence("trend") == "Adjusted for age and poverty."
    assert adjustment.sentence("estimate") == "Adjusted for age, but not for poverty."
    assert adjustment.sentence("fitted") == "Not adjusted for age or poverty."
