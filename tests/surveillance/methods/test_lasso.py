import cvxpy as cp
import numpy as np
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import Analysis, fit
from surveillance.inference.estimates import selection


@pytest.mark.parametrize("folder", ["nc_sids", "manchester_child_obesity", "utrecht_overweight"])
def test_matches_flsa(signal, folder):
    study, fitted = signal(folder, "flsa")
    for column in fitted:
        result = fit(study, "fused-lasso", islands="keep", **{"lambda": column.removeprefix("lambda_")})
        assert result.layer("fitted") == pytest.approx(fitted[column].to_numpy(), abs=1e-6)


@pytest.mark.parametrize("kind", ["binomial", "poisson", "gaussian", "correlated"])
def test_the_path_matches_a_general_convex_solver(halves, kind):
    analysis = Analysis.of(halves(kind), "fused-lasso", {"steps": 4})
    data, result = analysis.data, analysis.run()
    level, slopes = cp.Variable(data.size), cp.Variable(len(data.design.terms))
    eta = level[data.area] + data.design.matrix @ slopes
    if kind == "correlated":
        loss = cp.quad_form(eta - data.y / data.n, data.study.precision.toarray()) / 2
    else:
        cumulant = {"binomial": cp.logistic(eta), "poisson": cp.exp(eta), "gaussian": eta**2 / 2}[kind]
        loss = data.n @ cumulant - data.y @ eta
    for step in result.steps:
        roughness = cp.norm1(level[data.graph.u] - level[data.graph.v])
        best = cp.Problem(cp.Minimize(loss + step.penalties["lambda"] * roughness))
        optimum = best.solve(cp.CLARABEL)
        assert step.coefficients.estimate.to_numpy() == pytest.approx(slopes.value, abs=1e-3)
        level.value, slopes.value = (
            data.family.link(step.layers["baseline"]),
            step.coefficients.estimate.to_numpy(),
        )
        assert best.objective.value <= optimum + 1e-6
    assert result.path().zones.iloc[-1] == 1
    assert result.path().zones.iloc[0] > data.size / 2


def test_the_utrecht_precision_matrix_matches_a_general_convex_solver(signal):
    study, _ = signal("utrecht_overweight", "agraph_prec")
    result = fit(study, "fused-lasso", islands="keep", **{"lambda": 5})
    level = cp.Variable(len(study.areas))
    loss = cp.quad_form(level - result.layer("crude"), cp.psd_wrap(study.precision)) / 2
    roughness = cp.norm1(level[study.edges.u.to_numpy()] - level[study.edges.v.to_numpy()])
    cp.Problem(cp.Minimize(loss + 5 * roughness)).solve(cp.CLARABEL)
    assert np.abs(result.layer("fitted") - level.value).max() < 1e-4


@pytest.mark.parametrize(
    ("people", "step", "is_asked"), [(2000, 0.1, False), (2000, 0, True), (20, 0.4, True)]
)
def test_only_a_doubtful_map_waits_for_the_hierarchical_model(monkeypatch, people, step, is_asked):
    asked, best = [], selection.best_estimate
    monkeypatch.setattr(selection, "best_estimate", lambda data: asked.append(data) or best(data))
    cases = np.random.default_rng(0).binomial(people, 0.1 + step * (np.arange(100) < 50))
    result = fit(make_study(grid_layout(10, 10), cases=cases, total=np.full(100, people)), "fused-lasso")
    assert bool(asked) == is_asked
    assert (result.layer("zone").max() > 1) == bool(step)
