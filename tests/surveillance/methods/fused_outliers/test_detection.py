import numpy as np
import pytest
from scipy.special import expit, logit

from benchmarks.studies import grid_layout, make_study
from surveillance.methods.fused_outliers.detection import detectable, find_outliers
from surveillance.methods.fused_outliers.model import AreaModel
from surveillance.model_data import ModelData
from surveillance.settings import Settings

SIDE = 30
LAYOUT = grid_layout(SIDE, SIDE)
IN_TOWN = np.linalg.norm(LAYOUT.xy - 8, axis=1) < 8


def evidence_for(shift, seed, size=300):
    total = np.full(SIDE**2, size)
    cases = np.random.default_rng(seed).binomial(total, expit(logit(0.15) + shift))
    model = AreaModel(ModelData(make_study(LAYOUT, cases=cases, total=total), Settings()))
    return model, find_outliers(model)[1]


def test_a_varied_town_is_not_flagged_and_does_not_hide_an_outlier_in_the_country():
    lone, false = SIDE * 25 + 25, 0
    for seed in range(4):
        shift = IN_TOWN * np.random.default_rng([seed, 1]).normal(0, 0.45, SIDE**2)
        shift[lone] = 1.3
        _, evidence = evidence_for(shift, seed)
        flagged = evidence.q_value <= 0.1
        assert flagged[lone]
        assert np.median(evidence.doubt[IN_TOWN]) > 10 * np.median(evidence.doubt[~IN_TOWN])
        false += flagged.sum() - 1
    assert false < 4


@pytest.mark.parametrize("group", [[0, 1], [0, 1, SIDE]])
def test_outliers_side_by_side_do_not_hide_each_other(group):
    shift, rows = np.zeros(SIDE**2), SIDE * 12 + 12 + np.array(group)
    shift[rows] = 1.5
    assert (evidence_for(shift, 0)[1].q_value[rows] <= 0.1).all()


def test_q_values_are_the_lowest_rate_at_which_benjamini_hochberg_rejects():
    evidence = evidence_for(0.7 * (np.arange(SIDE**2) % 37 == 0), 0)[1]
    ordered = np.sort(evidence.p_value)
    for rate in (0.01, 0.1, 0.5):
        rejected = 1 + np.flatnonzero(ordered <= rate * np.arange(1, SIDE**2 + 1) / SIDE**2).max()
        assert np.sum(evidence.q_value <= rate) == rejected


def test_an_outlier_of_the_detectable_size_is_found_about_half_the_time():
    model, evidence = evidence_for(0, 99, size=100)
    limit, found = detectable(model, evidence, 0.1), 0
    assert limit["ratio"] == pytest.approx(expit(logit(0.15) + limit["effect"]) / 0.15, rel=0.02)
    for seed in range(30):
        shift = limit["effect"] * (np.arange(SIDE**2) == 465)
        found += evidence_for(shift, seed, size=100)[1].q_value[465] <= 0.1
    assert 9 <= found <= 21


def test_nothing_is_detectable_where_areas_hold_two_people():
    model, evidence = evidence_for(0, 0, size=2)
    assert detectable(model, evidence, 0.1) == {"effect": None, "ratio": None}
