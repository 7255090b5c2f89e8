import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.studies import make_study, scattered_layout
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.fusion.fused_glm import FusedGLM


def model_data(kind, covariates, seed):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(40), 3)
    strata = pd.DataFrame({"age": pd.Categorical(list("abc") * 40), "x": rng.normal(50, 20, 40)[area]})
    eta = -1 + rng.normal(0, 0.6, 40)[area] + 0.3 * strata["age"].cat.codes + 0.01 * (strata["x"] - 50)
    size = rng.integers(1, 25, 120)
    cells = {
        "binomial": {"cases": rng.binomial(size, expit(eta)) * (area != 7), "total": size},
        "poisson": {"cases": rng.poisson(size * np.exp(eta)) * (area != 7), "expected": size},
        "gaussian": {"value": 20 + rng.normal(eta, size**-0.5), "precision": size},
    }[kind]
    study = make_study(scattered_layout(40, rng), area=area, strata=strata[covariates], **cells)
    return ModelData(study, Settings(neighbours="knn" if seed % 2 else "queen"))


def cvxpy_optimum(data, penalty, free):
    beta, gamma = cp.Variable(data.size), cp.Variable(data.size)
    eta = (beta + cp.multiply(free, gamma))[data.area]
    if data.design.terms:
        eta += data.design.matrix @ cp.Variable(len(data.design.terms))
    loss = {
        "binomial": data.n @ cp.logistic(eta) - data.y @ eta,
        "poisson": data.n @ cp.exp(eta) - data.y @ eta,
        "gaussian": data.n @ cp.square(eta - data.y / data.n) / 2,
    }[data.study.kind]
    graph = data.graph
    problem = cp.Problem(cp.Minimize(loss + penalty * graph.weight @ cp.abs(beta[graph.u] - beta[graph.v])))
    return problem.solve(cp.CLARABEL)


@pytest.mark.parametrize("kind", ["binomial", "poisson", "gaussian"])
@pytest.mark.parametrize(("seed", "covariates"), list(enumerate([[], ["age"], ["x"], ["age", "x"]])))
def test_matches_cvxpy(kind, seed, covariates):
    data = model_data(kind, covariates, seed)
    model = FusedGLM(data.family, data.y, data.n, data.design, data.graph)
    fit = model.flat()
    for penalty, free in [(2.0, []), (0.5, [3, 11, 12]), (0.02, [3]), (1.0, [])]:
        free = np.isin(np.arange(data.size), free)
        fit = model.fit(penalty, fit, free)
        found = fit.loss + penalty * model.roughness(fit.beta)
        assert found == pytest.approx(cvxpy_optimum(data, penalty, free), rel=1e-7, abs=1e-5)


def test_the_fusing_penalty_is_where_the_first_split_appears():
    data = model_data("binomial", ["age", "x"], 0)
    model = FusedGLM(data.family, data.y, data.n, data.design, data.graph)
    flat = model.flat()
    top = model.kernel.fusing_penalty(-flat.at.slope)
    assert np.ptp(model.fit(top * 1.001, flat).beta) == 0
    assert np.ptp(model.fit(top * 0.99, flat).beta) > 0
