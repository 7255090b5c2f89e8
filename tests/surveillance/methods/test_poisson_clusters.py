import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

from benchmarks.studies import make_study, scattered_layout
from surveillance.analysis import fit
from surveillance.graph import Graph
from surveillance.methods.poisson_clusters.candidates import CandidateTest
from surveillance.solvers.clusters.sparse_poisson import SparsePoisson


def random_problem(seed, size=40):
    """Uneven expected counts, areas without cases, an island and weighted edges."""
    rng = np.random.default_rng(seed)
    layout = scattered_layout(size, rng)
    edges = layout.edges[layout.edges["u"] > 0]
    graph = Graph(size, edges["u"].to_numpy(), edges["v"].to_numpy(), rng.uniform(0.5, 1.5, len(edges)))
    expected = rng.lognormal(1, 1.2, size)
    observed = rng.poisson(expected * np.exp(np.sin(layout.xy[:, 0]))).astype(float)
    return graph, observed, expected * observed.sum() / expected.sum()


@pytest.mark.parametrize(("penalty", "gamma"), [(0.1, 0.5), (0.5, 2), (1.2, 0.5)])
def test_the_fit_matches_cvxpy(penalty, gamma):
    import cvxpy as cp

    graph, observed, expected = random_problem(1)
    phi = cp.Variable(graph.size)
    roughness = graph.weight @ cp.abs(phi[graph.u] - phi[graph.v])
    objective = expected @ cp.exp(phi) - observed @ phi + penalty * (gamma * cp.norm1(phi) + roughness)
    cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    wanted, best = phi.value, objective.value

    phi.value = np.log(SparsePoisson(graph, expected).relative_risk(observed, penalty, gamma))
    assert (phi.value > 0).any() and (phi.value < 0).any()
    assert objective.value <= best + 1e-8
    np.testing.assert_allclose(phi.value, wanted, atol=2e-4)


@given(seed=st.integers(0, 10**6), sign=st.sampled_from([1, -1]))
def test_replicates_are_searched_exactly_as_the_data_are(seed, sign):
    graph, observed, expected = random_problem(seed)
    solver, penalties, gammas = SparsePoisson(graph, expected), 0.1 * 2.1 ** np.arange(9), [0.5, 1, 2]
    found = solver.strongest(observed, penalties, np.array(gammas), sign)
    for (row, column), ratio in np.ndenumerate(found):
        inside = sign * (solver.relative_risk(observed, penalties[row], gammas[column]) - 1) > 0
        part, wanted = graph.zones(inside), 0
        for number in np.unique(part[inside]):
            y, e = np.bincount(part == number, observed), np.bincount(part == number, expected)
            wanted = max(wanted, (poisson.logpmf(y, y) - poisson.logpmf(y, e)).sum())
        assert ratio == pytest.approx(wanted, abs=1e-9)


def test_expected_counts_match_indirect_standardisation(shared, real_study):
    result = fit(real_study("pa_lung_cancer", standardised=True), "poisson-clusters", replicates=19)
    wanted = pd.read_csv(shared / "pa_lung_cancer/counties.csv").sort_values("county")["expected"]
    found = result.layer("adjusted") * result.layer("total") / result.layer("relative_risk")
    np.testing.assert_allclose(found, wanted, rtol=1e-9)


def test_the_path_scores_each_fit_and_ends_flat(grid, block):
    cases = np.random.default_rng(1).poisson(np.where(block[0], 20, 10))
    study = make_study(grid, cases=cases, expected=np.full(144, 7.0))
    result = fit(study, "poisson-clusters", replicates=19, criterion="bic", overdispersion=False)
    path, areas = result.path(), result.areas()
    assert set(path["gamma"]) == {0.5, 1, 2} and path["df"].iloc[-1] == 0
    chosen = path[path["selected"]].iloc[0]
    assert chosen["bic"] == path["bic"].min()
    assert chosen["log_likelihood"] == pytest.approx(poisson.logpmf(cases, 7 * areas["adjusted"]).sum())
    assert chosen["df"] == areas.loc[areas["effect"] != 0, "zone"].nunique()
    np.testing.assert_allclose(path["aic"], 2 * path["df"] - 2 * path["log_likelihood"])

    again = fit(study, "poisson-clusters", replicates=19, **chosen[["lambda", "gamma"]])
    assert len(again.steps) == 1
    np.testing.assert_allclose(again.layer("adjusted"), areas["adjusted"])


def test_chance_candidates_are_mapped_only_on_request(grid):
    study = make_study(grid, cases=np.random.default_rng(2).poisson(10, 144), expected=np.full(144, 10.0))
    settings = {"replicates": 99, "lambda": 1.0, "gamma": 1.0}
    assert fit(study, "poisson-clusters", **settings).clusters().empty
    published = fit(study, "poisson-clusters", alpha=1, **settings)
    assert published.layer("flag").any()
    np.testing.assert_array_equal(published.layer("flag") > 0, published.layer("effect") > 0)


def test_only_notable_pieces_share_the_evidence_of_a_set_that_holds_them():
    expected, path = np.full(20, 50.0), np.arange(19)
    solver = SparsePoisson(Graph.from_pairs(20, path, path + 1), expected)
    observed = np.array([100, 100, 50, 80, 50, 60, *[40] * 14], float)
    whole, broken = np.where(np.arange(20) < 6, 1.5, 1), np.where(observed > 50, 1.5, 1)
    sets = [np.flatnonzero(risk > 1) for risk in (whole, broken)]
    one, pieces = CandidateTest(solver, observed, np.full((1, 2, 19), 20.0), 3).judge(0, sets, 1)
    assert sets[1][pieces.p_value[pieces.part] <= 0.05].tolist() == [0, 1, 3]
    assert pieces.ratio[1] < 20 and pieces.p_value[1] == one.p_value[0]


def test_scatter_is_warned_of_and_can_be_allowed_for(grid):
    rng = np.random.default_rng(3)
    study = make_study(grid, cases=rng.poisson(50 * rng.gamma(10, 0.1, 144)), expected=np.full(144, 50.0))
    naive = fit(study, "poisson-clusters", replicates=39, overdispersion=False)
    assert any("overdispersed" in warning for warning in naive.warnings) and len(naive.clusters())
    assert naive.details["dispersion"] == pytest.approx(1 + 50 * 0.1, rel=0.25)
    assert fit(study, "poisson-clusters", replicates=39, overdispersion=True).clusters().empty


def test_subgroup_rates_are_sums_over_the_members(confounded, block):
    cells = confounded.cells.assign(age=confounded.strata["age"])
    cells["cases"] += np.where(block[1][cells["area"]], cells["total"] // 8, 0)
    study = make_study(confounded, **cells[["cases", "total", "area"]], strata=confounded.strata)
    result = fit(study, "poisson-clusters", replicates=19)
    table = result.step().tables["cluster_subgroups"].set_index(["cluster", "level"])
    for number, rows in ((0, cells), (1, cells[result.layer("cluster")[cells["area"]] == 1])):
        for level, group in (("all", rows), *rows.groupby("age")):
            cases, total = group["cases"].sum(), group["total"].sum()
            assert table.loc[(number, level)].tolist()[1:] == pytest.approx([cases, total, cases / total])
