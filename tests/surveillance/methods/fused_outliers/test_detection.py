import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import false_discovery_control

from benchmarks.studies import grid_layout, make_study
from surveillance.methods.fused_outliers.detection import find_outliers
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.hierarchical.surprise import q_values

SIDE = 30
LAYOUT = grid_layout(SIDE, SIDE)
IN_TOWN = np.linalg.norm(LAYOUT.xy - 8, axis=1) < 8


def outliers_for(shift, seed, size=300):
    total = np.full(SIDE**2, size)
    cases = np.random.default_rng(seed).binomial(total, expit(logit(0.15) + shift))
    return find_outliers(ModelData(make_study(LAYOUT, cases=cases, total=total), Settings()))


def is_flagged(shift, seed, size=300):
    return outliers_for(shift, seed, size).layers["q_value"] <= 0.1


@pytest.mark.parametrize("place", [IN_TOWN, ~IN_TOWN, LAYOUT.xy[:, 0] > 24], ids=["town", "country", "side"])
def test_outliers_confined_to_one_kind_of_place_are_not_explained_away(place):
    for seed in range(5):
        chosen = np.random.default_rng(seed).choice(np.flatnonzero(place), 10, replace=False)
        assert is_flagged(1.2 * np.isin(np.arange(SIDE**2), chosen), seed)[chosen].sum() >= 9


def test_a_varied_town_hides_no_outlier_in_the_country_and_its_flags_are_real():
    lone = SIDE * 25 + 25
    for seed in range(4):
        shift = IN_TOWN * np.random.default_rng([seed, 1]).normal(0, 0.45, SIDE**2)
        shift[lone] = 1.3
        flagged = is_flagged(shift, seed)
        assert flagged[lone]
        assert np.mean(np.abs(shift[flagged]) < np.log(1.2)) < 0.15


@pytest.mark.parametrize("group", [[0, 1], [0, 1, SIDE]])
def test_outliers_side_by_side_do_not_hide_each_other(group):
    shift, rows = np.zeros(SIDE**2), SIDE * 12 + 12 + np.array(group)
    shift[rows] = 1.5
    assert is_flagged(shift, 0)[rows].all()


def test_q_values_are_the_lowest_rate_at_which_benjamini_hochberg_rejects():
    tested = outliers_for(0.7 * (np.arange(SIDE**2) % 37 == 0), 0).layers
    ordered = np.sort(tested["p_value"])
    for rate in (0.01, 0.1, 0.5):
        rejected = 1 + np.flatnonzero(ordered <= rate * np.arange(1, SIDE**2 + 1) / SIDE**2).max()
        assert np.sum(tested["q_value"] <= rate) == rejected


def test_an_outlier_of_the_detectable_size_is_found_about_half_the_time():
    limit, found = outliers_for(0, 99, size=100).details["detectable"], 0
    assert limit["ratio"] == pytest.approx(expit(logit(0.15) + limit["effect"]) / 0.15, rel=0.02)
    for seed in range(30):
        shift = limit["effect"] * (np.arange(SIDE**2) == 465)
        found += is_flagged(shift, seed, size=100)[465]
    assert 9 <= found <= 21


def test_nothing_is_detectable_where_areas_hold_two_people():
    assert outliers_for(0, 0, size=2).details["detectable"] == {"effect": None, "ratio": None}


@pytest.mark.parametrize("size", [0, 1, 200])
def test_q_values_are_scipys(size):
    p_values = np.random.default_rng(0).beta(0.3, 1, size).round(2)  # with ties
    np.testing.assert_allclose(q_values(p_values), false_discovery_control(p_values), rtol=1e-14)
