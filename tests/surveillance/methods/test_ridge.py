import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.published_ridge import paper_loop
from surveillance.analysis import Analysis, fit
from surveillance.errors import InputError
from surveillance.model_data import ModelData
from surveillance.settings import Settings


def along_reference(shared, signal, folder, stem, steps, **settings):
    study, fitted = signal(folder, stem)
    path = pd.DataFrame(json.loads((shared / folder / "reference" / f"{stem}.json").read_text())["path"])[
        :steps
    ]
    grid = {"lambda_min": path["lambda"].iloc[0], "lambda_max": path["lambda"].iloc[-1], "steps": steps}
    noise = None if study.known_scale else 1
    result = fit(study, "adaptive-ridge", islands="keep", noise=noise, **grid, **settings)
    fitted = fitted.rename(columns=lambda name: int(name.removeprefix("step_")) - 1)
    return result, path, fitted.loc[:, : steps - 1]


# North Carolina is flat after 36 steps, where graphseg's rounding errors grow to 0.03.
# The Utrecht paths are cut short to save time.
@pytest.mark.parametrize(
    ("folder", "stem", "steps"),
    [
        ("nc_sids", "agraph", 36),
        ("manchester_child_obesity", "agraph", 50),
        ("utrecht_overweight", "agraph", 15),
        ("utrecht_overweight", "agraph_prec", 2),
    ],
)
def test_the_published_rule_repeats_graphseg(shared, signal, folder, stem, steps):
    result, path, fitted = along_reference(shared, signal, folder, stem, steps, stopping="published")
    for step in fitted:
        assert result.layer("fitted", step) == pytest.approx(fitted[step].to_numpy(), abs=1e-4)
    ours = result.path()
    assert ours.df.to_numpy() == pytest.approx(path.model_dim.to_numpy(), abs=1e-3)
    criteria = ["aic", "bic"] if stem == "agraph_prec" else ["aic", "bic", "gcv"]
    assert ours[criteria].to_numpy() == pytest.approx(path[criteria].to_numpy(), rel=1e-3)


def test_the_default_differs_from_graphseg_only_by_running_to_convergence(shared, signal):
    result, path, fitted = along_reference(shared, signal, "nc_sids", "agraph", 24)
    graph = ModelData(result.study, Settings(islands="keep")).graph
    loop = paper_loop(result.layer("crude"), sparse.eye_array(100), graph, path["lambda"], converge=True)
    for step, (values, dimension) in enumerate(loop):
        assert result.layer("baseline", step) == pytest.approx(values, abs=5e-3)
        assert result.step(step).scores["df"] == pytest.approx(dimension, abs=0.05)
    assert np.abs(result.layer("baseline", 21) - fitted[21]).max() > 1


@pytest.mark.parametrize("kind", ["binomial", "poisson", "gaussian", "correlated"])
def test_each_fit_is_stationary_and_its_dimension_is_the_dense_trace(halves, kind):
    analysis = Analysis.of(halves(kind), "adaptive-ridge", {"steps": 8})
    data, result = analysis.data, analysis.run()
    for step in result.steps:
        zone, penalty = step.layers["zone"] - 1, step.penalties["lambda"]
        level, members = data.family.link(step.layers["baseline"]), np.eye(zone.max() + 1)[zone]
        columns = np.hstack([members[data.area], data.design.matrix])
        mean = data.family.mean(level[data.area] + data.design.times(step.coefficients.estimate.to_numpy()))
        weight = np.diag(data.n * data.family.variance(mean))
        score = data.y - data.n * mean
        if kind == "correlated":
            weight = data.study.precision.toarray()
            score = weight @ (data.y / data.n - mean)
        apart = zone[data.graph.u] != zone[data.graph.v]
        u, v = data.graph.u[apart], data.graph.v[apart]
        borders, gaps = (
            np.pad(members[u] - members[v], ((0, 0), (0, len(data.design.terms)))),
            level[u] - level[v],
        )
        information = columns.T @ weight @ columns
        imbalance = columns.T @ score - penalty * borders.T @ (1 / gaps)
        # The iteration stops when gaps change by under a thousandth, which bounds the error of each pull.
        pull = penalty * np.abs(borders).T @ np.abs(1 / gaps)
        assert (np.abs(imbalance) < 2e-3 * pull + 1e-3 * np.sqrt(np.diag(information))).all()
        hat = np.linalg.solve(information + penalty * (borders.T / gaps**2) @ borders, information)
        assert step.scores["df"] == pytest.approx(np.trace(hat), abs=1e-6)


@pytest.mark.parametrize("kind", ["binomial", "poisson", "gaussian"])
def test_the_path_passes_through_the_true_zones_and_coefficients(halves, kind):
    result = fit(halves(kind, side=8), "adaptive-ridge", steps=20)
    step = int(result.path().query("zones == 2").index[0])
    assert (result.layer("zone", step) == 1 + (np.arange(64) % 8 >= 4)).all()
    assert result.coefficients(step).estimate.to_numpy() == pytest.approx([0.5, 0.3], abs=0.08)


@pytest.mark.parametrize("method", ["adaptive-ridge", "fused-lasso"])
def test_a_lambda_read_off_the_path_gives_the_same_map(halves, method):
    study = halves("binomial", covariates=False)
    path = fit(study, method)
    again = fit(study, method, **path.step().penalties)
    assert len(again.steps) == 1
    assert again.layer("baseline") == pytest.approx(path.layer("baseline"), rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"noise": 1}, "noise is for continuous values"), ({"lambda_min": 2, "lambda_max": 1}, "must be below")],
)
def test_refuses_settings_that_make_no_sense(halves, settings, message):
    with pytest.raises(InputError, match=message):
        fit(halves("binomial"), "adaptive-ridge", **settings)


@pytest.mark.parametrize(("kind", "criterion"), [("gaussian", "aic"), ("poisson", "bic")])
def test_the_default_criterion_follows_the_kind_of_data(halves, kind, criterion):
    result = fit(halves(kind, covariates=False), "adaptive-ridge", steps=12)
    assert result.criteria[0] == criterion
    assert result.selected == result.path()[criterion].argmin()


def test_warns_when_the_criterion_stops_at_the_end_of_the_grid(halves):
    study = halves("gaussian", covariates=False)
    assert "largest lambda" in fit(study, "adaptive-ridge", lambda_max=0.002, steps=3).warnings[0]
    assert "smallest lambda" in fit(study, "adaptive-ridge", lambda_min=2, steps=3).warnings[0]
