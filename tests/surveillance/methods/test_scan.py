import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import xlogy

from benchmarks.studies import layout_at, make_study, scattered_layout
from surveillance.analysis import fit
from surveillance.errors import InputError
from surveillance.methods import scan
from surveillance.methods.scan import search
from surveillance.solvers.clusters.circles import Circles
from surveillance.solvers.clusters.count_scan import CountScan
from surveillance.solvers.clusters.normal_scan import NormalScan


def members(result, number):
    areas = result.areas()
    return set(areas.loc[areas["cluster"] == number, "area_id"])


@pytest.mark.parametrize(
    ("folder", "file", "cases"),
    [
        ("nc_sids", "scan.json", None),
        ("ny_leukemia", "scan.json", None),
        ("ny_leukemia", "scan_fractional_cases.json", "Cases"),
        ("manchester_child_obesity", "scan.json", None),
        ("pa_lung_cancer", "scan.json", None),
        ("scotland_lip_cancer", "scan.json", None),
    ],
)
def test_clusters_match_the_r_packages(shared, real_study, folder, file, cases):
    for run in json.loads((shared / folder / "reference" / file).read_text(encoding="utf-8"))["runs"]:
        is_poisson = run["model"] == "poisson"
        study = real_study(folder, cases=cases, standardised=is_poisson and folder == "pa_lung_cancer")
        result = fit(study, "scan", model=run["model"], max_share=run["max_population_share"], alpha=1)
        for row, wanted in zip(result.clusters().itertuples(), run["smerc"], strict=False):
            assert members(result, row.cluster) == set(wanted["members"])
            assert row.statistic == pytest.approx(wanted["llr_formula"], abs=1e-6)
            assert (row.observed, row.expected) == pytest.approx((wanted["cases"], wanted["expected"]))
            if is_poisson:  # their Bernoulli replicates are not hypergeometric
                assert row.p_value_independent == pytest.approx(
                    wanted["p"], abs=4 * np.sqrt(2 * wanted["p"] / 999)
                )
        assert len(result.clusters()) >= len(run["smerc"])


def test_the_most_likely_cluster_is_listed_but_not_mapped_when_not_significant(real_study):
    result = fit(real_study("pa_lung_cancer", standardised=True), "scan", model="poisson", max_share=0.1)
    assert result.clusters()["significant"].tolist() == [False]
    assert not result.layer("cluster").any() and not result.layer("flag").any()
    assert result.areas().dropna(subset="p_value")["area_id"].tolist() == ["venango"]
    assert any("No cluster is significant" in warning for warning in result.warnings)


def every_circle(xy, amount, limit):
    for centre in xy:
        order = np.argsort(np.linalg.norm(xy - centre, axis=1))
        yield from (order[:size] for size in range(1, len(xy)) if amount[order[:size]].sum() <= limit)


@given(
    seed=st.integers(0, 10**6),
    bernoulli=st.booleans(),
    risk=st.sampled_from([0.002, 0.3, 0.97]),
    signs=st.sampled_from([(True, False), (False, True), (True, True)]),
)
def test_screening_never_misses_the_largest_count_ratio(seed, bernoulli, risk, signs):
    rng = np.random.default_rng(seed)
    xy, people = rng.random((14, 2)), rng.integers(1, 300, 14)
    total = max(int(risk * people.sum()), 1)
    cases = rng.multivariate_hypergeometric(people, total, 70).astype(float)
    cases[0] = np.diff(np.minimum(np.cumsum(people), total), prepend=0)  # 100% and 0%, far from the null

    def likelihood(y, n):
        return xlogy(y, y / n) + bernoulli * xlogy(n - y, 1 - y / n)

    wanted, everyone = np.zeros(len(cases)), people.sum()
    for inside in every_circle(xy, people, everyone / 2):
        y, n = cases[:, inside].sum(axis=1), people[inside].sum()
        ratio = likelihood(y, n) + likelihood(total - y, everyone - n) - likelihood(total, everyone)
        wanted = np.maximum(wanted, ratio * np.where(y / n > total / everyone, *signs))
    expected = people * total / everyone
    surplus, found = (cases - expected)[:, None], np.zeros(len(cases))
    tables = surplus[0], expected[None], bernoulli * (people - expected)[None]
    statistic = CountScan.of(*tables, np.array([[0, 1]]), (1,) * signs[0] + (-1,) * signs[1])
    windows = Circles(xy, people, everyone / 2).around(np.arange(14))
    statistic.raise_maxima(windows, statistic.lanes(surplus), found)
    assert statistic.best(windows).score == pytest.approx(wanted[0], abs=1e-8)
    np.testing.assert_allclose(found, wanted, atol=1e-8)


def test_the_normal_ratio_is_that_of_two_weighted_means():
    rng = np.random.default_rng(1)
    xy, weight, value = rng.random((20, 2)), rng.lognormal(size=20), rng.normal(size=20)

    def squares(x, w):
        return w @ (x - np.average(x, weights=w)) ** 2

    def largest(x, w):
        split = (
            squares(x[inside], w[inside]) + squares(np.delete(x, inside), np.delete(w, inside))
            for inside in every_circle(xy, np.ones(20), 10)
            if len(inside) > 1
        )
        return 10 * np.log(squares(x, w) / min(split))

    result = fit(make_study(layout_at(xy, [], []), value=value, precision=weight), "scan", direction="both")
    assert result.clusters()["statistic"][0] == pytest.approx(largest(value, weight))
    orders = np.array([rng.permutation(20) for _ in range(3)])
    statistic = NormalScan(value - np.average(value, weights=weight), weight, (1, -1))
    found = np.zeros(3)
    statistic.raise_maxima(Circles(xy, np.ones(20), 10).around(np.arange(20)), statistic.lanes(orders), found)
    np.testing.assert_allclose(found, [largest(value[order], weight[order]) for order in orders])


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_circles_reach_their_limit_however_the_people_are_spread(share):
    rng = np.random.default_rng(2)
    xy = rng.random((400, 2))
    people = np.exp(6 * xy[:, 0])
    order, length = Circles(xy, people, share * people.sum()).around(np.arange(400))
    wanted = np.argsort(np.linalg.norm(xy - xy[:, None], axis=2), axis=1)
    np.testing.assert_array_equal(order, wanted[:, : order.shape[1]])
    np.testing.assert_array_equal(length, (people[wanted].cumsum(axis=1) <= share * people.sum()).sum(axis=1))


@pytest.mark.parametrize("limits", [{}, {"radius": 0.08}, {"most_areas": 7}])
def test_batches_of_centres_find_the_circles_that_sorting_every_area_does(limits):
    rng = np.random.default_rng(4)
    xy, people, closed = rng.random((900, 2)) ** 2, rng.lognormal(size=900), rng.random(900) < 0.01
    circles = Circles(xy, people, 0.03 * people.sum(), **limits)
    assert sorted(np.concatenate(circles.batches)) == list(range(900))
    for centres in circles.batches:
        distance = np.linalg.norm(xy - xy[centres, None], axis=2)
        wanted = np.argsort(distance, axis=1)
        fits = (people[wanted].cumsum(axis=1) <= circles.limit) & (np.sort(distance) <= circles.radius)
        for shut in (None, closed):
            order, length = circles.around(centres, shut)
            held = fits if shut is None else fits & (shut[wanted].cumsum(axis=1) == 0)
            np.testing.assert_array_equal(length, np.minimum(held.sum(axis=1), circles.most_areas))
            inside = np.arange(order.shape[1]) < length[:, None]
            np.testing.assert_array_equal(order[inside], wanted[:, : order.shape[1]][inside])


def test_splitting_the_centres_among_pieces_changes_nothing(monkeypatch):
    rng = np.random.default_rng(3)
    study = make_study(scattered_layout(150, rng), cases=rng.poisson(5, 150), expected=np.full(150, 5.0))
    whole = fit(study, "scan", alpha=1, replicates=1100).clusters()
    monkeypatch.setattr(scan, "WINDOWS_PER_PIECE", 4000)
    assert fit(study, "scan", alpha=1, replicates=1100).clusters().equals(whole)


def test_refusals_name_the_fix(grid, monkeypatch):
    study = make_study(grid, cases=np.ones(144), expected=np.ones(144))
    with pytest.raises(InputError, match="Set model to poisson"):
        fit(study, "scan", model="bernoulli")
    with pytest.raises(InputError, match="Raise max_share"):
        fit(study, "scan", max_share=0.001)
    monkeypatch.setattr(search, "MOST_WINDOWS", 2000)
    with pytest.raises(InputError, match=r"Set max_share to 0\.087"):
        fit(study, "scan")
    assert fit(study, "scan", max_share=0.087).clusters().empty
