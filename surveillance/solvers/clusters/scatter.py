"""How far areas differ beyond sampling. Their `heterogeneity` is the variance of their relative risks."""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from scipy.optimize import brentq
from scipy.special import gammaincc, gammaln, ndtri

from surveillance.graph import Graph

ONE_SIDED_5_PERCENT, ONE_SIDED_1_PERCENT = 1.645, 2.326
_HETEROGENEITIES = 2.0 ** np.arange(-20, 6.1, 0.125)
_NEARLY_ALL = 1e-12 - 1  # the largest relative loss, which keeps the logarithms finite


def exceeds_sampling(tables: np.ndarray, variance: np.ndarray) -> bool:
    """Whether the first table of surpluses, periods x areas, varies more than the rest, its replicates.

    It ignores where the areas lie, so a map and every shuffle of it get the same answer. It leaves out the
    most extreme area, since one area alone is not scatter. Cells and whole areas are both judged.
    """
    for values, spread in ((tables, variance), (tables.sum(axis=1)[:, None], variance.sum(axis=0)[None])):
        if not spread.any() or np.allclose(values, 0, atol=1e-6):  # such as totals that the model fixes
            continue
        # Pearson's terms, less swayed by a case or two where hardly any are expected.
        terms = (values**2 / (spread + np.median(spread[spread > 0]))).sum(axis=1)
        own, *chance = terms.sum(axis=1) - terms.max(axis=1)
        if own > (1 + 1e-9) * np.mean(chance) + ONE_SIDED_5_PERCENT * np.std(chance):
            return True
    return False


def most_heterogeneity(observed: np.ndarray, expected: np.ndarray, variance: np.ndarray) -> float:
    """Its one-sided upper 95% limit, by the negative binomial likelihood. `variance` is that of sampling."""
    y, mean = observed * expected / variance, expected**2 / variance  # these vary as Poisson counts do
    size = 1 / _HETEROGENEITIES[:, None]
    terms = gammaln(y + size) - gammaln(size) - y * np.log(size) - (y + size) * np.log1p(mean / size)
    log_likelihood = terms.sum(axis=1)
    return float(_HETEROGENEITIES[log_likelihood >= log_likelihood.max() - ONE_SIDED_5_PERCENT**2 / 2].max())


@register_jitable
def negative_binomial_ratio(excess: Any, mean: Any, linear: Any, rest: Any) -> Any:
    """A window's log likelihood ratio, from sums of counts that are weighted by mean / variance.

    excess, mean: its weighted sums, so that `mean` is also their variance. linear: the part of that which is
    due to sampling. rest: the weighted mean of the rest of the map. All are numbers, or all are arrays.

    The sum is matched to one negative binomial count y, of mean m and size r, whose ratio is
    y log(y / m) - (y + r) log((y + r) / (m + r)). The rest of the map adds Poisson's for a like shortfall.
    """
    m, more = mean**2 / linear, np.maximum(excess / mean, _NEARLY_ALL) * mean**2 / linear
    r = mean**2 / np.maximum(mean - linear, 1e-12 * mean)
    own = (m + more) * np.log1p(more / m) - (m + more + r) * np.log1p(more / (m + r))
    change = np.maximum(-excess / rest, _NEARLY_ALL)
    return own + rest * ((1 + change) * np.log1p(change) - change)


def standard_scores(observed: np.ndarray, expected: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Periods x areas: each count's z-score against its period's level, given sampling and scatter.

    Scores are cut off at about the largest that normal ones would reach, so that no outlier hides a cluster.
    """
    level = observed.sum(axis=1, keepdims=True) / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
    usable, scores = variance * level > 0, np.zeros(observed.shape)
    mean, sampling = (expected * level)[usable], (variance * level)[usable]
    surplus = observed[usable] - mean
    surplus[np.abs(surplus) < 1e-9 * mean] = 0  # rounding must not become a pattern
    if not surplus.any():
        return scores

    def excess(heterogeneity: float) -> float:
        return np.mean(surplus**2 / (sampling + heterogeneity * mean**2)) - 1

    largest = 2 * np.mean((surplus / mean) ** 2)
    heterogeneity = brentq(excess, 0, largest, xtol=1e-300, rtol=1e-6, maxiter=1000) if excess(0) > 0 else 0
    # A quantile, as a lone case where hardly any are expected is many deviations out, yet common.
    scale = mean / (sampling + heterogeneity * mean**2)
    cases, centre = observed[usable] * scale, mean * scale
    mid_p = (gammaincc(cases, centre) + gammaincc(cases + 1, centre)) / 2
    scores[usable] = ndtri(np.clip(mid_p, 0.5 / len(mid_p), 1 - 0.5 / len(mid_p)))
    return usable * (scores - scores.sum(axis=1, keepdims=True) / np.maximum(usable.sum(axis=1)[:, None], 1))


def neighbours_are_alike(scores: np.ndarray, near: Graph) -> bool:
    """Moran's test, for scores with a mean of 0."""
    return scores[near.u] @ scores[near.v] > ONE_SIDED_1_PERCENT * np.mean(scores**2) * np.sqrt(len(near.u))


def local_heterogeneity(
    observed: np.ndarray, expected: np.ndarray, variance: np.ndarray, near: Graph
) -> float:
    """The heterogeneity, from the differences between `near` areas.

    A real cluster raises the differences only along its border, whereas it would inflate Pearson's
    statistic throughout. The estimate is by moments, each pair weighted by its information.
    """
    usable = variance > 0
    kept = usable[near.u] & usable[near.v]
    if not kept.any():
        return 0.0
    u, v, expected = near.u[kept], near.v[kept], np.where(usable, expected, 1)
    ratio, variance = observed / expected, variance / expected**2
    sampling = variance[u] + variance[v]
    excess = ((ratio[u] - ratio[v]) ** 2 - sampling) / 2
    estimate = 0.0
    for _ in range(50):
        weight = 1 / (sampling + 2 * estimate) ** 2
        estimate, previous = max(float(weight @ excess / weight.sum()), 0.0), estimate
        if abs(estimate - previous) <= 1e-3 * estimate:
            break
    return estimate


def scatter_weights(
    observed: np.ndarray, expected: np.ndarray, variance: np.ndarray, near: Graph
) -> np.ndarray:
    """The share of each area's variance that is due to sampling. Counts times it vary as plain counts do."""
    extra = local_heterogeneity(observed, expected, variance, near) * expected**2
    return np.divide(variance, variance + extra, out=np.ones(len(variance)), where=variance > 0)
