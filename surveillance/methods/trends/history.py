"""Outliers in time: the stretch of periods, if any, over which an area departs from its prediction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, stdtr

from surveillance.methods.trends.series import Series, Variation

PERSISTENT, NEW, ENDED = 1, 2, 3
LENGTHS = (1, 2, 3, 4, 6, 9, 13, 20, 30, 45, 70, 100)  # of stretches that touch neither end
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
            (PERSISTENT, 0.5, [(0, periods)]),
            (NEW, 0.3, [(first, periods) for first in range(1, periods)]),
            (ENDED, 0.1, [(0, after) for after in range(1, periods)]),
            (ENDED, 0.1, inner),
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
    error: np.ndarray  # the standard error of a persistent departure


def find_histories(series: Series, variation: Variation, skew: np.ndarray, wide: float) -> Histories:
    """Score every stretch of every area. Outliers' effects have the standard deviation `wide`.

    skew: each area's third cumulant over its second, for one observation.
    """
    stretches = Stretches.of(len(series.time))
    parts = [_weigh(block, variation, stretches, skew[rows], wide) for rows, block in series.blocks()]
    best, effect, z, prior, evidence, inside, error = map(np.concatenate, zip(*parts, strict=True))
    # Bonferroni's bound, weighted by the prior. Student's tails allow for variances from a small map.
    p_value = np.minimum(2 * stdtr(len(z), -z) / prior, 1)
    share = 0.05
    for _ in range(20):
        chance = expit(evidence + np.log(share / (1 - share)))
        share = float(np.clip(chance.mean(), *SHARES))
    first, after, history, _ = (each[best] for each in stretches)
    return Histories(history, first, after, effect, p_value, chance, inside, error)


def _weigh(
    series: Series, variation: Variation, stretches: Stretches, skew: np.ndarray, wide: float
) -> tuple[np.ndarray, ...]:
    (areas, periods), covariance = series.residual.shape, series.covariance(variation)
    score = stretches.sums(covariance.solve(series.residual[..., None])[0][..., 0])
    information = stretches.squares(covariance.solve(np.tri(periods).T[None])[0].cumsum(axis=1))
    sampled = stretches.sums(series.information)
    information = np.maximum(information, 1e-9 * information.max(axis=1, keepdims=True))

    # A count's log-likelihood is skewed, as far as the stretch's own sampling error is what limits it.
    dependence = stretches.squares(variation.sampling_correlation(series.time).cumsum(0).cumsum(1))
    limiting = information * dependence / (stretches.after - stretches.first) / np.maximum(sampled, 1e-300)
    bend = np.maximum(skew[:, None] * np.minimum(limiting, 1) ** 2 * score / information, -0.95)
    bend = np.where(np.abs(bend) < 1e-4, 1e-4, bend)
    log = np.log1p(bend)
    effect = score / information * log / bend
    secant = information * 2 * ((1 + bend) * log - bend) / log**2
    deviance = secant * effect**2

    spread = wide**2 * secant
    evidence = (deviance * spread / (1 + spread) - np.log1p(spread)) / 2 + np.log(stretches.prior)
    # A change needs data on both sides of it: an area first seen lately has always been as it is.
    seen = np.insert(np.cumsum(series.information > 0, axis=1), 0, 0, axis=1)
    before, through = seen[:, stretches.first], seen[:, stretches.after]
    is_allowed = (through > before) & ((stretches.history != NEW) | (before > 0))
    is_allowed &= (stretches.history != ENDED) | (through < seen[:, -1:])
    evidence[~is_allowed] = -np.inf
    top = evidence.max(axis=1, keepdims=True)
    chance = np.exp(evidence - top)
    total = chance.sum(axis=1, keepdims=True)
    chance /= total
    kinds = stretches.history[:, None] == np.array([PERSISTENT, NEW, ENDED])
    best = np.argmax(chance * kinds.T[np.argmax(chance @ kinds, axis=1)], axis=1)

    rows = np.arange(areas)
    strongest = np.argmax(np.where(is_allowed, deviance / 2 + np.log(stretches.prior), -np.inf), axis=1)
    edges = np.zeros((periods + 1, areas))
    np.add.at(edges, stretches.first, chance.T)
    np.subtract.at(edges, stretches.after, chance.T)
    return (
        best,
        effect[rows, best],
        np.sqrt(deviance[rows, strongest]),
        stretches.prior[strongest],
        (top + np.log(total))[:, 0],
        edges.cumsum(axis=0)[:-1].T.clip(0, 1),
        1 / np.sqrt(information[:, 0]),
    )
