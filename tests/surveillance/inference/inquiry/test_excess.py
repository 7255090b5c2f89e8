import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from surveillance.inference.inquiry.excess import excess, excess_between, trend, trend_between
from surveillance.inference.inquiry.peers import cut_into, peers


@pytest.mark.parametrize(
    ("observed", "expected"), [(12, 6.238), (0, 3.0), (1, 0.01), (0, 0.01), (480, 523.4)]
)
def test_poisson_figures_match_the_distribution(observed, expected):
    row = excess(np.array([observed], float), np.array([expected])).iloc[0]
    lower = stats.chi2.ppf(0.025, 2 * observed) / 2 if observed else 0
    assert row["ratio_lower"] == pytest.approx(lower / expected)
    assert row["ratio_upper"] == pytest.approx(stats.chi2.ppf(0.975, 2 * observed + 2) / 2 / expected)
    tails = stats.poisson.cdf(observed, expected), stats.poisson.sf(observed - 1, expected)
    assert row["p_value"] == pytest.approx(min(2 * min(tails), 1))
    counts = np.arange(2000.0)
    is_found = excess(counts, np.full(2000, expected))["ratio_lower"] > 1
    assert stats.poisson.pmf(counts[is_found], row["detectable"] * expected).sum() == pytest.approx(0.8)


@pytest.mark.parametrize(("observed", "people", "usual"), [(45, 160, 0.2), (0, 30, 0.3), (30, 30, 0.6)])
def test_binomial_figures_match_the_distribution(observed, people, usual):
    counts = np.arange(people + 1.0)
    table = excess(counts, np.full(people + 1, people * usual), np.full(people + 1, float(people)))
    row, limits = table.iloc[observed], stats.binomtest(observed, people).proportion_ci()
    assert [row["ratio_lower"], row["ratio_upper"]] == pytest.approx(np.array(limits) / usual)
    is_found = table["ratio_lower"] > 1
    assert ((table["p_value"] < 0.05) == (is_found | (table["ratio_upper"] < 1))).all()
    assert stats.binom.pmf(counts[is_found], people, row["detectable"] * usual).sum() == pytest.approx(0.8)


def test_no_expected_cases_give_no_figures_and_too_few_people_no_power():
    assert excess(np.array([2.0]), np.array([0.0])).isna().all(axis=None)
    assert np.isnan(excess(np.array([2.0]), np.array([1.8]), np.array([3.0]))["detectable"][0])


def test_the_trend_is_the_score_test_of_a_regression():
    observed, expected = np.array([19.0, 22, 30, 41]), np.array([9.0, 17, 31, 44])
    null = sm.GLM(observed, np.ones(4), sm.families.Poisson(), exposure=expected).fit()
    statistic, p_value = null.score_test(exog_extra=np.arange(4.0)[:, None])
    found = trend(observed, expected)
    assert found.z > 0
    assert (found.z**2, found.p_value) == pytest.approx(np.ravel([statistic, p_value]))

    people = expected * 3
    null = sm.GLM(np.column_stack([observed, people - observed]), np.ones(4), sm.families.Binomial()).fit()
    statistic = null.score_test(exog_extra=np.arange(4.0)[:, None])[0]
    assert trend(observed, expected, people).z ** 2 == pytest.approx(np.ravel(statistic)[0])
    assert trend(observed[:1], expected[:1]) is None and trend(0 * observed, expected) is None


def test_the_map_is_cut_into_compact_places_of_the_size_asked():
    rng = np.random.default_rng(0)
    points, weight = rng.uniform(0, 100, (3000, 2)), rng.gamma(2, 0.5, 3000)
    part = cut_into(points, weight, 50)
    assert np.bincount(part, weight) == pytest.approx(50, rel=0.15)
    assert max(np.ptp(points[part == each], axis=0).max() for each in set(part)) < 30


def test_an_area_far_larger_than_the_place_is_no_peer():
    points, expected = np.column_stack([np.arange(5.0), np.zeros(5)]), np.array([5.0, 5, 400, 5, 5])
    assert peers(points, np.array([10.0, 9, 900, 3, 12]), expected, 5, np.array([1.8, 2])) == (4, 2, 3)


def test_a_range_of_counts_has_the_limits_of_all_and_a_verdict_only_if_they_agree():
    bounds = np.array([[70.0, 3, 30, 12], [79, 19, 39, 12]])
    table = excess_between(bounds, np.array([40.0, 6, 33, 6]))
    assert table["is_settled"].tolist() == [True, False, True, True]
    assert table["ratio"].notna().tolist() == table["p_value"].notna().tolist() == [False] * 3 + [True]
    every = excess(np.arange(70.0, 80), np.full(10, 40.0))
    assert table.loc[0, ["ratio_lower", "ratio_upper"]].tolist() == [
        every["ratio_lower"].min(),
        every["ratio_upper"].max(),
    ]

    expected = np.full(3, 100.0)
    weakest = max(
        trend(np.array([inner, 100.0, outer]), expected).p_value
        for inner in range(140, 150)
        for outer in range(80, 90)
    )
    assert trend_between(np.array([[140.0, 100, 80], [149, 100, 89]]), expected).p_value == weakest
    assert trend_between(np.array([[100.0, 100, 80], [149, 100, 89]]), expected) is None
