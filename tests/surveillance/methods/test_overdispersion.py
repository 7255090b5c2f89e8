"""The count tests' verdicts when areas differ by more than sampling."""

import numpy as np
import pytest

from benchmarks.cluster_scatter import shuffled
from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit
from surveillance.errors import InputError
from surveillance.solvers.clusters.scatter import standard_scores

BOTH = pytest.mark.parametrize("method", ["scan", "poisson-clusters"])


def scattered(grid, risk=1):
    rng = np.random.default_rng(3)
    expected = rng.lognormal(4, 0.7, 144)
    return make_study(grid, cases=rng.poisson(risk * expected * rng.gamma(10, 0.1, 144)), expected=expected)


@BOTH
def test_scatter_alone_is_no_cluster_by_default(grid, method):
    allowed, classical = (
        fit(scattered(grid), method, replicates=39, **more) for more in ({}, {"overdispersion": False})
    )
    assert not allowed.layer("flag").any() and classical.layer("flag").any()
    assert allowed.details["overdispersion"] and "caveat" not in allowed.details
    assert "scatter-allowed" in [notice.kind for notice in allowed.notices]
    assert classical.details["caveat"] and "overdispersed" in [notice.kind for notice in classical.notices]


@BOTH
def test_a_cluster_is_found_through_scatter(grid, block, method):
    result = fit(scattered(grid, 1 + block[0]), method, replicates=39)
    assert result.layer("flag")[block[0]].mean() > 0.7


def test_both_p_values_describe_the_same_clusters(real_study):
    study = real_study("manchester_child_obesity")
    results = [fit(study, "scan", overdispersion=each) for each in ("auto", "false")]
    allowed, classical = (result.clusters() for result in results)
    assert allowed["p_value"][0] < 0.01 and allowed["statistic"].equals(classical["statistic"])
    assert allowed["p_value_independent"].equals(classical["p_value"])


def test_shuffles_of_a_real_map_seldom_have_a_cluster(real_study):
    study, rng = real_study("nc_sids"), np.random.default_rng(0)
    maps = [shuffled(study, rng) for _ in range(40)]
    found = [fit(each, "scan", replicates=19, seed=seed).clusters().iloc[0] for seed, each in enumerate(maps)]
    assert sum(row["significant"] for row in found) <= 4
    assert sum(row["p_value_independent"] <= 0.05 for row in found) > 30


@BOTH
def test_one_hot_area_on_a_plain_map_is_not_scatter(grid, method):
    cases = np.random.default_rng(1).poisson(np.where(np.arange(144) == 50, 60, 10))
    result = fit(make_study(grid, cases=cases, expected=np.ones(144)), method, replicates=39)
    assert result.layer("flag")[50] == 1 and not result.details["overdispersion"]


def test_clusters_that_explain_all_the_variation_get_classical_p_values():
    rng, layout = np.random.default_rng(2), grid_layout(24, 24)
    risk = 1 + 0.5 * (np.linalg.norm(layout.xy - 6, axis=1) < 5)
    study = make_study(layout, cases=rng.poisson(10 * risk), expected=np.ones(576))
    auto, forced = (fit(study, "scan", replicates=39, overdispersion=each) for each in ("auto", "true"))
    assert auto.clusters()["significant"][0] and not auto.details["overdispersion"]
    assert forced.details["overdispersion"]


def test_booleans_and_their_spellings_still_set_it(grid):
    for value, word in ((True, "true"), (False, "false"), ("True", "true"), ("no", "false"), (1, "true")):
        assert (
            fit(scattered(grid), "scan", replicates=9, overdispersion=value).settings["overdispersion"]
            == word
        )
    with pytest.raises(InputError, match="'auto', 'true' or 'false'"):
        fit(scattered(grid), "scan", overdispersion="sometimes")


def test_standard_scores_are_as_wide_for_large_areas_as_for_small():
    rng, expected = np.random.default_rng(0), np.tile([5.0, 5000.0], (2, 2000))
    observed = rng.poisson(expected * [[1], [3]] * rng.gamma(25, 0.04, expected.shape))
    scores = standard_scores(observed, expected, expected)
    np.testing.assert_allclose([scores[:, ::2].std(axis=1), scores[:, 1::2].std(axis=1)], 1, atol=0.05)
    np.testing.assert_allclose(scores[:, ::2].mean(axis=1), 0, atol=0.05)
