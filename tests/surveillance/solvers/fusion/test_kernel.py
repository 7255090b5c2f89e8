import itertools
import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from surveillance.graph import Graph
from surveillance.solvers.fusion.fused_lasso import FusedLasso


def random_problem(seed, size=None):
    """Unequal and zero weights, tied targets, islands and several components."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(5, 70))
    graph = Graph.from_pairs(size, *rng.integers(0, size - 2, (2, int(size * rng.uniform(0.7, 3)))))
    if seed % 2:
        graph = Graph(size, graph.u, graph.v, rng.lognormal(0, 1, len(graph.u)))
    a = rng.lognormal(0, 1.5, size) if seed % 3 else np.ones(size)
    a[rng.random(size) < (0.3 if seed % 4 < 2 else 0)] = 0
    b = rng.integers(-2, 3, size).astype(float) if seed % 5 < 2 else rng.normal(0, 2, size)
    return graph, a, b


def objective(graph, a, b, penalty, x):
    return (a * (x - b) ** 2).sum() / 2 + penalty * (graph.weight * np.abs(x[graph.u] - x[graph.v])).sum()


@pytest.mark.parametrize("seed", range(30))
def test_matches_cvxpy_cold_and_warm(seed):
    graph, a, b = random_problem(seed)
    x, penalty = cp.Variable(graph.size), cp.Parameter(nonneg=True)
    problem = cp.Problem(
        cp.Minimize(a @ cp.square(x - b) / 2 + penalty * (graph.weight @ cp.abs(x[graph.u] - x[graph.v])))
    )
    warm = FusedLasso(graph)
    for penalty.value in (3.0, 0.5, 0.05, 0.15, 0.5, 50.0):
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        best = objective(graph, a, b, penalty.value, x.value)
        for solver in (FusedLasso(graph), warm):
            found = objective(graph, a, b, penalty.value, solver.solve(a, a * b, penalty.value))
            assert found == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_a_warm_start_on_other_data_changes_nothing(seed):
    graph, a, b = random_problem(seed, size=300)
    rng, warm = np.random.default_rng(seed), FusedLasso(graph)
    for _ in range(12):
        a = np.where(rng.random(300) < 0.05, rng.integers(0, 2, 300), a)
        b = np.where(rng.random(300) < 0.2, rng.integers(-2, 3, 300), b)
        penalty = rng.choice([0.25, 0.5, 1.0])
        found, cold = warm.solve(a, a * b, penalty), FusedLasso(graph).solve(a, a * b, penalty)
        assert objective(graph, a, b, penalty, found) == pytest.approx(
            objective(graph, a, b, penalty, cold), rel=1e-11
        )
        np.testing.assert_allclose(found[a > 0], cold[a > 0], atol=1e-9)
        gaps = np.abs(found[graph.u] - found[graph.v])
        assert not ((gaps > 0) & (gaps < 1e-10)).any(), "a tie was left as two zones"


@pytest.mark.parametrize("seed", range(12))
def test_cuts_match_brute_force(seed):
    graph, _, gain = random_problem(seed, size=10)
    sets = np.array(list(itertools.product([False, True], repeat=10)))
    borders = (sets[:, graph.u] != sets[:, graph.v]) @ graph.weight
    upper = FusedLasso(graph).upper_set(gain, 0.6)
    value = gain[upper].sum() - 0.6 * graph.weight[upper[graph.u] != upper[graph.v]].sum()
    assert value == pytest.approx((sets @ gain - 0.6 * borders).max())

    gain = gain - pd.Series(gain).groupby(graph.components).transform("mean").to_numpy()
    ratios = (sets @ gain)[borders > 0] / borders[borders > 0]
    assert FusedLasso(graph).fusing_penalty(gain) == pytest.approx(ratios.max())


def test_renumbering_changes_nothing(monkeypatch):
    graph, a, b = random_problem(2, size=200)
    plain = FusedLasso(graph)
    monkeypatch.setattr("surveillance.solvers.fusion.fused_lasso.FAR_APART", 0)
    renumbered = FusedLasso(graph)
    x = renumbered.solve(a, a * b, 0.4)
    np.testing.assert_allclose(x, plain.solve(a, a * b, 0.4), atol=1e-12)
    assert (pd.factorize(renumbered.zones(x))[0] == graph.zones(x)).all()
    assert (renumbered.upper_set(b, 0.4) == plain.upper_set(b, 0.4)).all()


def test_no_penalty_and_no_edges_return_the_data():
    b = np.array([3.0, -1.0, 2.0])
    path = Graph.from_pairs(3, [0, 1], [1, 2])
    assert FusedLasso(path).solve(np.ones(3), b, 0) == pytest.approx(b, rel=1e-14)
    assert FusedLasso(Graph.from_pairs(3, [], [])).solve(np.ones(3), b, 9).tolist() == b.tolist()


def test_refuses_values_that_are_not_finite():
    with pytest.raises(ValueError, match="finite"):
        FusedLasso(Graph.from_pairs(2, [0], [1])).solve(np.ones(2), np.array([1, np.nan]), 1)


@pytest.mark.parametrize("folder", ["manchester_child_obesity", "nc_sids", "utrecht_overweight"])
def test_matches_flsa(shared, folder):
    reference = shared / folder / "reference"
    fitted = pd.read_csv(reference / "flsa_fitted.csv", dtype={"id": str}, index_col="id")
    edges = pd.read_csv(reference / "edges.csv", dtype={"a": str, "b": str}).query("rook == 1")
    u, v = fitted.index.get_indexer(edges["a"]), fitted.index.get_indexer(edges["b"])
    graph = Graph.from_pairs(len(fitted), u[(u >= 0) & (v >= 0)], v[(u >= 0) & (v >= 0)])
    solver, a, b = FusedLasso(graph), np.ones(len(fitted)), fitted["y"].to_numpy()
    for step in json.loads((reference / "flsa.json").read_text())["path"]:
        x = solver.solve(a, b, step["lambda"])
        np.testing.assert_allclose(x, fitted[f"lambda_{step['lambda']}"], atol=1e-7)
        assert objective(graph, a, b, step["lambda"], x) == pytest.approx(step["objective"], rel=1e-7)
