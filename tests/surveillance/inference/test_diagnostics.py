import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks.reference_maps import read_table, reference_layout
from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit
from surveillance.graph import Graph
from surveillance.inference.diagnostics import diagnose, morans_i
from surveillance.result import Result, Step


@pytest.mark.parametrize("neighbours", ["rook", "queen"])
@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("nc_sids", "nc_sids.csv"),
        ("ny_leukemia", "ny_leukemia.csv"),
        ("scotland_lip_cancer", "lip_cancer.csv"),
    ],
)
def test_morans_i_matches_spdep(shared, folder, name, neighbours):
    reference = json.loads((shared / folder / "reference" / "neighbours.json").read_text())[neighbours][
        "moran"
    ][0]
    table = read_table(folder, name)
    edges = reference_layout(folder, table.index, rook=neighbours == "rook").edges
    ours = morans_i(
        table.eval(reference["variable"]).to_numpy(), Graph.from_pairs(len(table), edges.u, edges.v)
    )
    assert list(ours.values()) == pytest.approx(
        [reference[key] for key in ("I", "expectation", "z", "p")], rel=1e-7
    )


@pytest.mark.parametrize("kind", ["binomial", "poisson"])
def test_residuals_and_dispersion_before_the_spatial_term_match_statsmodels(kind):
    rng = np.random.default_rng(0)
    total, cases, x = rng.integers(20, 60, 30), rng.integers(0, 20, 30), rng.normal(size=30)
    counts = {"cases": cases, "total" if kind == "binomial" else "expected": total}
    found = diagnose(fit(make_study(grid_layout(5, 6), strata=pd.DataFrame({"x": x}), **counts), "glmm"))
    if kind == "binomial":
        plain = sm.GLM(
            np.column_stack([cases, total - cases]), sm.add_constant(x), sm.families.Binomial()
        ).fit()
    else:
        plain = sm.GLM(cases, sm.add_constant(x), sm.families.Poisson(), exposure=total).fit()
    assert found.areas.residual_before.to_numpy() == pytest.approx(plain.resid_deviance, abs=1e-5)
    assert found.summary["dispersion_before"] == pytest.approx(plain.pearson_chi2 / plain.df_resid, rel=1e-5)


@pytest.mark.parametrize("method", ["adaptive-ridge", "fused-lasso", "bym"])
def test_a_spatial_term_removes_the_pattern_and_the_overdispersion(halves, method):
    summary = diagnose(fit(halves("binomial", side=8, size=300, covariates=False), method)).summary
    assert summary["moran_before"]["p_value"] < 1e-6 < 0.05 < summary["moran_after"]["p_value"]
    assert summary["dispersion"] < 1.5 < 10 < summary["dispersion_before"]


@pytest.mark.parametrize("kind", ["total", "expected"])
def test_funnel_limits_lie_within_a_count_of_the_exact_quantiles(kind):
    size = np.geomspace(10, 5000, 20).round()
    funnel = diagnose(
        fit(make_study(grid_layout(4, 5), cases=size / 5, **{kind: size}), "empirical-bayes")
    ).funnel
    n = funnel["size"].to_numpy()
    exact = stats.binom(n.round(), 0.2) if kind == "total" else stats.poisson(0.2 * n)
    for name, chance in {
        "lower_998": 0.001,
        "lower_95": 0.025,
        "upper_95": 0.975,
        "upper_998": 0.999,
    }.items():
        assert np.abs(funnel[name] * n - exact.ppf(chance)).max() < 0.8


def test_the_half_normal_band_holds_normal_residuals():
    value = np.random.default_rng(0).normal(size=400)
    study = make_study(grid_layout(20, 20), value=value, precision=np.ones(400))
    points = diagnose(Result(study, np.arange(400), (Step({}, {}, {"fitted": np.zeros(400)}),))).half_normal
    assert points.residual.to_numpy() == pytest.approx(np.abs(value[points.row]))
    assert points.residual.between(points.lower, points.upper).mean() > 0.9
    assert points["quantile"].between(points.lower, points.upper).all()


def test_a_result_without_fitted_values_has_no_diagnostics(halves):
    assert diagnose(Result(halves("binomial"), np.arange(36), (Step({}, {}, {}),))) is None
