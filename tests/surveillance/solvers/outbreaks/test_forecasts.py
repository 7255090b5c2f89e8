"""The forecasts, the scan and the tails, each against an independent computation."""

from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.spatial import KDTree

from surveillance.solvers.outbreaks import farrington
from surveillance.solvers.outbreaks.shares import Counts, forecast_shares
from surveillance.solvers.outbreaks.tails import PastScores, count_limit, count_p
from surveillance.solvers.outbreaks.windows import Windows


def test_a_short_history_is_forecast_by_its_latest_seven_periods_after_a_guard():
    cases = np.random.default_rng(1).negative_binomial(50, 0.05, 31).astype(float)
    found = farrington.forecast(cases, np.ones(31), np.arange(31.0), 7)
    blocks = np.kron(np.eye(4), np.ones((7, 1)))
    model = sm.GLM(cases[:28], blocks, sm.families.Poisson()).fit(scale="X2")
    mean = np.exp(model.params[-1])
    assert not found.is_seasonal and found.freedom == 24
    assert found.mean == pytest.approx(mean, rel=1e-3)
    assert found.variance == pytest.approx(model.scale * mean + (mean * model.bse[-1]) ** 2, rel=1e-3)


def test_last_years_outbreak_hardly_raises_the_whole_maps_forecast():
    cases = np.random.default_rng(2).poisson(100, 230).astype(float)
    raised = cases.copy()
    raised[-53] += 400
    plain, after = (farrington.forecast(y, np.ones(230), np.arange(230.0), 7) for y in (cases, raised))
    assert after.is_seasonal and after.mean == pytest.approx(plain.mean, rel=0.03)


def test_p_values_and_limits_are_the_negative_binomials():
    mean, variance, counts = np.array([0.2, 4, 900]), np.array([0.5, 9, 20_000]), np.array([0, 11, 1300])
    law = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    assert count_p(counts, mean, variance, np.inf) == pytest.approx(law.sf(counts) + law.pmf(counts) / 2)
    limit = count_limit(0.01, mean, variance, 20)
    assert (count_p(limit, mean, variance, 20) > 0.01).all()
    assert (count_p(limit + 1, mean, variance, 20) <= 0.01).all()


def test_shares_and_their_scatter_are_learnt():
    rng = np.random.default_rng(3)
    mean = 40 * rng.lognormal(0, 0.5, 40)
    cases = rng.poisson(mean * rng.gamma(16, 1 / 16, (120, 40))).astype(float)
    counts, _ = forecast_shares(cases, np.ones(cases.shape), None, 52, 0.01)
    assert counts.mean.sum(axis=1) == pytest.approx(cases.sum(axis=1))
    assert np.abs(np.log(counts.mean[-1] / counts.mean[-1].sum() * mean.sum() / mean)).mean() < 0.06
    assert np.mean(((cases - counts.mean) ** 2 / counts.variance)[60:]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_the_strongest_window_is_that_of_a_plain_search(seed):
    """With like areas, a window's sum is negative binomial. The rest of the map lacks its excess."""
    rng, (mean, size) = np.random.default_rng(seed), (3.0, 5.0)
    cases = rng.negative_binomial(size, size / (size + mean), (3, 20))
    order = KDTree(xy := rng.random((20, 2))).query(xy, 6)[1]
    scores = {}
    for centre, areas, length in product(range(20), range(1, 7), (1, 2, 3)):
        inside, cells = cases[-length:, order[centre, :areas]], areas * length
        y, m, r = inside.sum(), mean * cells, size * cells
        if y > m and np.diff(stats.poisson.logpmf(inside[-1].sum(), [mean * areas, y / length])) > 0:
            own = stats.nbinom.logpmf(y, r, r / (r + y)) - stats.nbinom.logpmf(y, r, r / (r + m))
            rest, excess = np.array([mean * (20 * length - cells), y - m]) / (1 + mean / size)
            outside = (rest - excess) * np.log(1 - excess / rest) + excess
            scores[frozenset(order[centre, :areas]), length] = own + outside
    counts = Counts(*np.broadcast_arrays(cases.astype(float), mean, 1.0, 1 / size))
    counts = Counts(*map(np.array, counts))
    first, second, *_ = Windows(order.astype(np.int32), np.array([1, 2, 3])).strongest(counts)
    assert first.score == pytest.approx(max(scores.values()))
    assert first.score == pytest.approx(scores[frozenset(first.areas), first.length])
    assert second.score <= first.score and not set(first.areas) & set(second.areas)


def past_scores(outbreak):
    rng, past = np.random.default_rng(4), PastScores()
    past.top_up(lambda: 8 + 2 * rng.gumbel())
    for period in range(3000):
        past.add(8 + 2 * rng.gumbel() + outbreak * (period % 50 == 49))
    return past


def test_scores_get_their_gumbel_p_values_and_the_size_of_past_outbreaks_does_not_matter():
    quiet, large, huge = map(past_scores, (0, 30, 3000))
    for chance in (0.3, 0.04, 0.01):
        score = stats.gumbel_r(8, 2).isf(chance)
        assert quiet.p_value(score) == pytest.approx(chance, rel=0.15)
        assert large.p_value(score) == huge.p_value(score) < 2 * chance
