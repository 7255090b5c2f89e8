from dataclasses import replace

import numpy as np
import pytest
from statsmodels.stats.proportion import proportion_confint

from surveillance.inference.regions import REGION_COLUMNS, rank_in_region, region_table


@pytest.fixture
def districts(counts):
    study = counts([200, 420, 90, 110, 150, 7], [1000, 2000, 1000, 1000, 1000, 50])
    return replace(study, areas=study.areas.assign(region=["North", "North", "East", "East", "Mid", ""]))


def test_without_a_model_a_region_has_its_crude_rate_and_about_the_exact_limits(districts, by_hand):
    table = region_table(by_hand(districts, {"flag": [1, 0, -1, -1, 0, 1]})).set_index("region")
    assert table.index.tolist() == ["East", "Mid", "North"]
    assert table[["areas", "cases", "total", "flagged"]].to_numpy().tolist() == [
        [2, 200, 2000, 2],
        [1, 150, 1000, 0],
        [2, 620, 3000, 1],
    ]
    np.testing.assert_allclose(table["estimate"], table["cases"] / table["total"])
    exact = proportion_confint(table["cases"], table["total"], method="beta")
    np.testing.assert_allclose(table[["estimate_lower", "estimate_upper"]].T, exact, atol=0.001)
    assert table["versus"].tolist() == ["lower", "similar", "higher"]


def test_a_region_follows_its_areas_estimates_and_is_no_less_sure_than_they_are(districts, by_hand):
    estimate = np.array([0.18, 0.21, 0.1, 0.12, 0.15, 0.15])
    limits = {"estimate_lower": estimate - 0.002, "estimate_upper": estimate + 0.002}
    result = by_hand(districts, {"estimate": estimate} | limits)
    table = region_table(result)
    np.testing.assert_allclose(table["estimate"], [0.11, 0.15, 0.2])
    np.testing.assert_allclose(table["estimate_upper"] - table["estimate_lower"], 0.004, rtol=0.01)
    assert [rank_in_region(result, row) for row in (0, 1, 4, 5)] == [(2, 2), (1, 2), (1, 1), None]


def test_a_study_without_regions_has_an_empty_table(result):
    assert (region_table(result).empty, tuple(region_table(result))) == (True, REGION_COLUMNS)
