"""Outliers in time: the stretch of periods, if any, over which an area departs from its prediction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, ndtri, softmax, stdtr

from surveillance.methods.trends.series import Series, Variation

PERSISTENT, NEW, ENDED = 1, 2, 3
LENGTHS = (1, 2, 3, 4, 6, 9, 13, 20, 30, 45, 70, 100)  # of stretches that touch neither end
OUTLIERS_WIDEN = 1.1  # how much a few true outliers raise the median score
SHARES = (0.002, 0.2)  # of areas that are outliers; beyond that, departures are ordinary variation


class Stretches(NamedTuple):
    """Periods `first` up to but not including `after`, each with its share of the error rate."""

    first: np.ndarray
    after: np.ndarray
    history: np.ndarray
    prior: np.ndarray

    @classmethod
    def of(cls, periods: int) -> Stretches:
        inner = [(first, first + size) for size in LENGTHS for first in range(1, periods - size)]
        groups = (
            (PERSISTENT, 0.6, [(0, periods)]),
            (NEW, 0.26, [(first, periods) for first in range(1, periods)]),
            (ENDED, 0.07, [(0, after) for after in range(1, periods)]),
            (ENDED, 0.07, inner),
        )
        parts = []
        for history, share, spans in groups:
            first, after = np.array(spans, int).reshape(-1, 2).T
            prior = 1 / (after - first)  # long stretches that overlap are nearly one test
            parts.append((first, after, np.full(len(first), history), share * prior / (prior.sum() or 1)))
        first, after, kind, prior = map(np.concatenate, zip(*parts, strict=True))
        return cls(first, after, kind, prior / prior.sum())

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each stretch, along the last axis."""
        running = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1)
        return running[..., self.after] - running[..., self.first]

    def are_seen(self, has_data: np.ndarray) -> np.ndarray:
        """Areas x stretches. A change needs data on both sides: an area first seen lately is not new."""
        seen = np.insert(np.cumsum(has_data, axis=1, dtype=np.int16), 0, 0, axis=1)
        before, through = seen[:, self.first], seen[:, self.after]
        has_start, has_end = (self.history != NEW) | (before > 0), through < seen[:, -1:]
        return (through > before) & has_start & ((self.history != ENDED) | has_end)

    def squares(self, running: np.ndarray) -> np.ndarray:
        """A symmetric matrix's sum over each stretch, from its running sums along both of the last axes."""
        first, last = self.first - 1, self.after - 1
        before = running[..., first, first] - 2 * running[..., first, last]
        return running[..., last, last] + (first >= 0) * before


class Histories(NamedTuple):
    """Per area. The first four describe its likeliest stretch, were it an outlier."""

    history: np.ndarray
    first: np.ndarray
    after: np.ndarray
    effect: np.ndarray
    p_value: np.ndarray  # allowing for the search over stretches
    chance: np.ndarray  # of being an outlier
    inside: np.ndarray  # areas x periods: an outlier's chance of being one then
    lasting: np.ndarray  # the departure, were it persistent
    error: np.ndarray  # and its standard error


def find_histories(series: Series, variation: Variation, skew: np.ndarray, wide: float) -> Histories:
    """Score every stretch of every area. Outliers' effects are typically `wide`.

    skew: each area's third cumulant over its second, for one observation.
    """
    stretches = Stretches.of(len(series.time))
    effect, information, telling = np.empty((3, len(skew), len(stretches.prior)))
    for rows, block in series.blocks():
        effect[rows], information[rows], telling[rows] = _score(block, variation, stretches, skew[rows])
    is_allowed = stretches.are_seen(series.information > 0)
    information /= _excess_spread(np.abs(effect) * np.sqrt(information), is_allowed) ** 2
    parts = [
        _weigh(effect[rows], information[rows], telling[rows], is_allowed[rows], stretches, wide)
        for rows, _ in series.blocks()
    ]
    best, strongest, evidence, inside = map(np.concatenate, zip(*parts, strict=True))

    # Bonferroni's bound, weighted by the prior. Student's tails allow for variances from a small map.
    areas = np.arange(len(best))
    z = np.abs(effect[areas, strongest]) * np.sqrt(information[areas, strongest])
    p_value = 2 * stdtr(len(areas), -z) / stretches.prior[strongest]
    share = 0.05
    for _ in range(20):
        chance = expit(evidence + np.log(share / (1 - share)))
        share = float(np.clip(chance.mean(), *SHARES))
    return Histories(
        stretches.history[best],
        stretches.first[best],
        stretches.after[best],
        effect[areas, best],
        np.minimum(p_value, 1),
        chance,
        np.minimum(inside, 1),
        effect[:, 0].copy(),
        1 / np.sqrt(information[:, 0]),
    )


def _weigh(
    effect: np.ndarray,
    information: np.ndarray,
    telling: np.ndarray,
    is_allowed: np.ndarray,
    stretches: Stretches,
    wide: float,
) -> tuple[np.ndarray, ...]:
    """Per area: the likeliest stretch of its likeliest history, the most significant stretch, the log
    Bayes factor for an outlier, and each period's chance of being in the stretch."""
    deviance, log_prior = information * effect**2, np.where(is_allowed, np.log(stretches.prior), -np.inf)
    # Outliers' effects have a prior that vanishes at 0 (Johnson and Rossell, 2010). One that did not would
    # take the tails of ordinary variation for outliers, and so leave that variation too narrow.
    spread = wide**2 / 2 * information
    explained = deviance * spread / (1 + spread)
    evidence = explained / 2 + np.log1p(explained) - 1.5 * np.log1p(spread) + log_prior
    total = logsumexp(evidence, axis=1)
    likely = softmax(evidence + explained * (telling - 1) / 2, axis=1)
    kinds = stretches.history == np.array([[PERSISTENT], [NEW], [ENDED]])
    best = np.argmax(likely * kinds[np.argmax(likely @ kinds.T, axis=1)], axis=1)
    period = np.arange(stretches.after[0])[:, None]
    inside = likely @ ((stretches.first <= period) & (period < stretches.after)).T
    return best, np.argmax(deviance / 2 + log_prior, axis=1), total, inside


def _score(
    series: Series, variation: Variation, stretches: Stretches, skew: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Areas x stretches: the effect, the information that makes its square the deviance, and the factor
    on that deviance for telling one stretch from another."""
    covariance = series.covariance(variation)
    score = stretches.sums(covariance.solve(series.residual[..., None])[0][..., 0])
    information = stretches.squares(covariance.solve(np.tri(len(series.time)).T[None])[0].cumsum(axis=1))
    information = np.maximum(information, 1e-9 * information.max(axis=1, keepdims=True))
    # A count's log-likelihood is skewed, as far as the stretch's own sampling error is what limits it.
    dependence = stretches.squares(variation.sampling_correlation(series.time).cumsum(0).cumsum(1))
    sampled = stretches.sums(series.information) * (stretches.after - stretches.first) / dependence
    limiting = information / np.maximum(sampled, information)
    excess = skew[:, None] * limiting**2 * score / information
    # Where people return, a change is arrivals less departures, and has a long tail on either side.
    carried = variation.dependence * (stretches.history != PERSISTENT)
    shrinkage, curvature = unskewed(excess * np.where(excess < 0, (1 - carried) ** 2, 1 + carried))
    # That caution about rises must not make a rise now look like a dip that has ended.
    telling = (shrinkage**2 * curvature) ** -variation.dependence
    return score / information * shrinkage, information * curvature, telling


def unskewed(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a Poisson count that is `1 + excess` times its mean, what turns a Newton step into the exact
    estimate, and the information into the deviance over that estimate's square."""
    excess = np.where(np.abs(excess) < 1e-4, 1e-4, np.maximum(excess, -0.95))
    log = np.log1p(excess)
    return log / excess, 2 * ((1 + excess) * log - excess) / log**2


def _excess_spread(z: np.ndarray, is_allowed: np.ndarray) -> np.ndarray:
    """What most areas do is ordinary, whatever the model says (Efron's empirical null).

    So a stretch's scores are scaled down where their median is too large, as when an epidemic begins.
    """
    count = is_allowed.sum(axis=0)
    median = np.sort(np.where(is_allowed, z, np.inf), axis=0)[count // 2, np.arange(len(count))]
    allowance = OUTLIERS_WIDEN + 1 / np.sqrt(np.maximum(count, 1))
    return np.where(count > 0, np.maximum(median / ndtri(0.75) / allowance, 1), 1)
