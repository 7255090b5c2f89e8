import numpy as np
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.regression.sparse_factor import SparseFactor
from surveillance.solvers.regression.stacking import (
    Sites,
    blended,
    by_field,
    by_surface,
    by_zones,
    other_predictions,
)

LAYOUT = grid_layout(20, 20)
DATA = ModelData(make_study(LAYOUT, value=np.arange(400.0)), Settings())
GRAPH, POINTS, X = DATA.graph, DATA.points, LAYOUT.xy[:, 0] / np.ptp(LAYOUT.xy[:, 0])
FACTOR = SparseFactor(GRAPH.size, GRAPH.u, GRAPH.v)
KINDS = {
    "field": lambda sites: by_field(sites, GRAPH, FACTOR, 0.1),
    "surface": lambda sites: by_surface(sites, POINTS, 1.0),
    "zones": lambda sites: by_zones(sites, GRAPH, POINTS),
}


def observe(true, seed=0):
    rng = np.random.default_rng(seed)
    weight = rng.uniform(2, 10, len(true))
    return Sites(weight, weight * (true + rng.normal(size=len(true)) / np.sqrt(weight)))


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_an_areas_own_data_move_its_neighbours_prediction_but_not_its_own(kind):
    sites = observe(np.sin(6 * X))
    before, after = kind(sites), kind(Sites(sites.weight, sites.pull + 9 * (np.arange(400) == 210)))
    assert after[210] == pytest.approx(before[210], abs=1e-8)
    assert np.abs(after - before).max() > 1e-3


def test_the_field_matches_a_dense_fit_without_the_area():
    sites, touching = observe(X), GRAPH.adjacency.toarray()
    seen = np.arange(400) != 37
    precision = (np.diag(touching.sum(1)) - touching) / 0.1 + np.diag(seen * sites.weight)
    assert KINDS["field"](sites)[37] == pytest.approx(np.linalg.solve(precision, seen * sites.pull)[37])


@pytest.mark.parametrize("true", [np.sin(6 * X), 2.0 * (X > 0.5)], ids=["wave", "step"])
def test_the_blend_is_nearer_the_truth_than_the_best_single_field(true):
    sites = observe(true)
    fields = {spatial: by_field(sites, GRAPH, FACTOR, spatial) for spatial in np.geomspace(0.01, 10, 13)}
    spatial = min(fields, key=lambda each: np.std(fields[each] - true))
    others = other_predictions(sites, GRAPH, POINTS, FACTOR, spatial, true.std())
    centre, doubt = blended(sites, fields[spatial], np.full(400, 0.05), others)
    assert np.std(centre - true) < 0.95 * np.std(fields[spatial] - true)
    assert (doubt < 0.05).all()


def test_predictions_that_are_noise_are_mostly_ignored():
    moves = []
    for seed in range(40):
        noise = np.random.default_rng([1, seed]).normal(size=(400, 4))
        moves.append(blended(observe(0 * X, seed), 0 * X, np.full(400, 0.01), noise)[0].std())
    assert np.median(moves) < 0.005


def test_predictions_follow_a_change_of_units():
    sites = observe(np.sin(6 * X))
    scaled = Sites(sites.weight / 100**2, sites.pull / 100 + 7 * sites.weight / 100**2)
    expected = 7 + 100 * other_predictions(sites, GRAPH, POINTS, FACTOR, 0.1, 0.7)
    assert other_predictions(scaled, GRAPH, POINTS, FACTOR, 1000, 70) == pytest.approx(expected, abs=1e-4)
