"""What all four cluster tests promise."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gumbel_r

from benchmarks.studies import layout_at, make_study
from surveillance.analysis import Analysis, fit
from surveillance.inference.cluster_tests import gumbel_p, monte_carlo_p
from surveillance.solvers.clusters.null_counts import NullCounts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MONTE_CARLO = ["scan", "poisson-clusters", "cumulative-residuals"]
EVERY = [*MONTE_CARLO, "besag-newell"]


def quick(study, method, **settings):
    return fit(study, method, **({"replicates": 39} if method in MONTE_CARLO else {}), **settings)


def assert_sound(result):
    areas, clusters = result.areas(), result.clusters()
    analysed, mapped = areas[areas["status"] == "ok"], clusters[clusters["significant"]]
    assert np.isfinite(analysed["fitted"]).all() and not np.isinf(analysed["effect"]).any()
    if result.study.kind == "binomial":
        assert analysed["fitted"].between(0, 1).all()
    assert np.isfinite(clusters[["observed", "expected", "statistic", "p_value"]].to_numpy(float)).all()
    assert mapped["areas"].tolist() == areas["cluster"].value_counts().sort_index().tolist()
    assert mapped["p_value"].is_monotonic_increasing
    assert (areas["cluster"].notna() == (areas["flag"] != "")).all()
    members = result.step().tables["cluster_areas"]
    assert members.groupby("cluster").size().tolist() == clusters["areas"].tolist()
    on_map = members[members["cluster"].isin(mapped["cluster"])]
    assert dict(on_map[["area_id", "cluster"]].to_numpy()) == dict(
        areas[["area_id", "cluster"]].dropna().to_numpy()
    )
    assert not (clusters["p_value"] < clusters["p_value_independent"]).any()


@pytest.mark.parametrize("method", MONTE_CARLO)
def test_a_high_and_a_low_cluster_are_told_apart(grid, block, method):
    risk = 0.2 + 0.1 * block[0] - 0.1 * block[1]
    study = make_study(grid, cases=np.random.default_rng(0).binomial(500, risk), total=np.full(144, 500))
    for direction, signs in (("both", {1, -1}), ("low", {-1})):
        result = quick(
            study, method, direction=direction, **({"max_share": 0.15} if method == "scan" else {})
        )
        flag = result.layer("flag")
        assert_sound(result)
        assert set(flag) == {0, *signs} and flag[block[1]].mean() < -0.8
        assert direction == "low" or flag[block[0]].mean() > 0.8


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("numeric", [False, True])
def test_covariates_explain_a_cluster_away(confounded, block, method, numeric):
    assert quick(replace(confounded, covariates=()), method).layer("flag")[block[0]].mean() > 0.5
    if numeric:
        age = np.tile([10.0, 70.0], 144) + np.random.default_rng(0).normal(0, 0.1, 288)
        confounded = replace(confounded, strata=pd.DataFrame({"age": age}))
    assert not quick(confounded, method).layer("flag").any()


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("scale", [0.37, 1, 3e7])
def test_awkward_areas_and_counts(grid, block, method, scale):
    """Empty areas, 0% and 100%, an island, two components; fractions, and products beyond 32 bits."""
    total = np.full(144, 100)
    cases = np.random.default_rng(1).binomial(total, np.where(block[0], 0.6, 0.2))
    total[[77, 100]], cases[[77, 100, 130]] = 0, 0
    total[26], cases[26] = 60, 60
    u, v = grid.edges["u"], grid.edges["v"]
    kept = (v != 143) & ((u < 72) == (v < 72))
    study = make_study(layout_at(grid.xy, u[kept], v[kept]), cases=cases * scale, total=total * scale)
    result = quick(study, method, islands="keep")
    assert_sound(result)
    assert result.status()[[77, 100]].tolist() == ["no_data"] * 2
    assert result.layer("flag")[block[0]].mean() > 0.5


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("risk", [0, 0.1, 1])
def test_a_map_without_variation_has_no_cluster(grid, method, risk):
    total = np.arange(1, 289) * 7
    strata = pd.DataFrame({"x": np.random.default_rng(0).normal(size=288)})
    study = make_study(grid, cases=risk * total, total=total, area=np.arange(288) // 2, strata=strata)
    result = quick(study, method)
    assert_sound(result)
    assert result.clusters().empty


@pytest.mark.parametrize("method", ["scan", "cumulative-residuals"])
def test_continuous_values_need_no_particular_unit(grid, block, method):
    rng = np.random.default_rng(2)
    weight = rng.uniform(1, 5, 144)
    value = rng.normal(2 * block[0], weight**-0.5)
    plain = quick(make_study(grid, value=value, precision=weight), method)
    moved = quick(make_study(grid, value=1e3 + value * 1e-4, precision=weight * 1e9), method)
    assert plain.layer("flag")[block[0]].mean() > 0.8
    np.testing.assert_array_equal(plain.layer("p_value"), moved.layer("p_value"))
    inside = plain.layer("cluster") == 1
    assert plain.clusters()["observed"][0] == pytest.approx(np.average(value[inside], weights=weight[inside]))
    assert quick(make_study(grid, value=np.full(144, 0.1), precision=weight), method).clusters().empty


@pytest.mark.parametrize("method", EVERY)
def test_two_areas_at_one_point(method):
    study = make_study(
        layout_at(np.zeros((2, 2)), [0], [1]), cases=np.array([3, 9]), expected=np.array([5, 6])
    )
    assert_sound(quick(study, method))


@pytest.mark.parametrize("method", MONTE_CARLO)
def test_pieces_depend_on_the_seed_alone_and_leave_no_data_behind(confounded, method):
    def piece(seed):
        analysis = Analysis.of(confounded, method, {"replicates": 19, "seed": seed})
        return next(iter(analysis.run_piece(0).values())), weakref.ref(analysis.data)

    first, data = piece(1)
    assert np.array_equal(first, piece(1)[0]) and not np.array_equal(first, piece(2)[0])
    gc.collect()
    assert data() is None


def test_p_values_count_the_data_and_ties():
    assert monte_carlo_p(np.array([0.1 + 0.2, 5, 0]), np.array([0.3, 0.1, 1])).tolist() == [0.75, 0.25, 1]


def test_gumbel_p_values_take_over_beyond_the_last_replicate():
    null = np.random.default_rng(0).gumbel(5, 1.2, 9999)
    assert gumbel_p(8, null) == monte_carlo_p(8, null)
    assert np.log(gumbel_p(25, null)) == pytest.approx(gumbel_r.logsf(25, 5, 1.2), rel=0.03)
    assert gumbel_p(25, null[:19]) == 0.05 and gumbel_p(1e6, null) > 0


@pytest.mark.parametrize("method", EVERY)
def test_relative_risk_compares_inside_with_outside(grid, block, method):
    total = np.random.default_rng(0).integers(200, 400, 144)
    cases = np.random.default_rng(1).binomial(total, np.where(block[0], 0.3, 0.1))
    result = quick(make_study(grid, cases=cases, total=total), method)
    inside = result.layer("cluster") == 1
    wanted = (cases[inside].sum() / total[inside].sum()) / (cases[~inside].sum() / total[~inside].sum())
    assert result.clusters()["relative_risk"][0] == pytest.approx(wanted)
    assert list(result.clusters())[7:] == ["significant", "relative_risk", "p_value_independent"]
    assert ("caveat" in result.details) == (method == "besag-newell")


@pytest.mark.parametrize("method", ["scan", "poisson-clusters"])
def test_areas_with_suppressed_counts_are_searched_but_give_no_observed_count(grid, block, method):
    cases = np.random.default_rng(1).poisson(np.where(block[0], 25, 12), (2, 144)).T.ravel().astype(float)
    cases[2 * 26] = 9
    study = make_study(grid, cases=cases, expected=np.ones(288), area=np.arange(288) // 2)
    hidden = (cases > 0) & (cases < 11)
    bounds = {"cases_low": np.where(hidden, 1, cases), "cases_high": np.where(hidden, 10, cases)}
    status = np.where(study.by_area(hidden) > 0, "suppressed_in_source", "ok")
    cells = study.cells.assign(cases=np.where(hidden, np.nan, cases), **bounds)
    result = quick(replace(study, cells=cells, areas=study.areas.assign(status=status)), method)
    assert result.layer("cluster")[26] == 1 and np.isnan(result.clusters()["observed"][0])
    assert "suppressed-in-clusters" in [notice.kind for notice in result.notices]


def test_too_few_replicates_are_warned_of(confounded):
    assert any("at least 19" in warning for warning in fit(confounded, "scan", replicates=9).warnings)


@pytest.mark.parametrize("binomial", [False, True])
@pytest.mark.parametrize("inflation", [1, 2.5])
def test_replicates_have_the_stated_mean_and_variance(binomial, inflation):
    people = np.tile([100.0, 400.0], 100)
    null = NullCounts(0.4 * people, people if binomial else None, np.full(200, inflation))
    cases = null.draw(np.random.default_rng(0), 400)
    np.testing.assert_allclose(cases.sum(axis=1), 0.4 * people.sum())
    for start, mean in enumerate([40, 160]):
        variance = mean * (0.6 if binomial else 1) * inflation
        assert cases[:, start::2].mean() == pytest.approx(mean, rel=0.01)
        assert cases[:, start::2].var() == pytest.approx(variance, rel=0.04)
