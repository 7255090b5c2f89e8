"""How rare a count is under its forecast, and how rare a scan's score is among the series' own."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, exp1, ndtr, ndtri, stdtr

from surveillance.solvers.outbreaks.farrington import OUTBREAK_RESIDUAL

FEWEST_SCORES, FRESH_DRAWS = 26, 8
# Of the standard Gumbel distribution: the median, the upper quartile, and what 1 score in 200 exceeds.
_MEDIAN, _QUARTILE, _OUTBREAK = -np.log(-np.log([0.5, 0.75, ndtr(OUTBREAK_RESIDUAL)]))
# Its mean excess over the median, when no score counts for more than `_OUTBREAK`.
_MEAN_EXCESS = 2 * (_OUTBREAK - _MEDIAN + exp1(np.exp(-_MEDIAN)) - exp1(np.exp(-_OUTBREAK)))


def count_p(count: ArrayLike, mean: np.ndarray, variance: np.ndarray, freedom: ArrayLike) -> np.ndarray:
    """The mid-p of so high a negative binomial count, with Student's allowance for an estimated variance."""
    count, mean = np.asarray(count, float), np.maximum(mean, 1e-12)
    extra = np.maximum(variance - mean, 1e-6 * mean)
    size, chance = mean**2 / extra, extra / (mean + extra)
    at_least = np.where(count > 0, betainc(np.maximum(count, 1e-9), size, chance), 1)
    mid = (at_least + betainc(count + 1, size, chance)) / 2
    return stdtr(freedom, ndtri(np.clip(mid, 1e-300, 1 - 1e-16)))


def count_limit(chance: float, mean: np.ndarray, variance: np.ndarray, freedom: ArrayLike) -> np.ndarray:
    """The largest count whose p-value is above `chance`, or else 0. By bisection."""
    low, high = np.zeros(len(mean)), np.ceil(mean + np.sqrt(variance)) + 1
    while (is_low := (count_p(high, mean, variance, freedom) > chance) & (high < 2**50)).any():
        low, high = np.where(is_low, high, low), np.where(is_low, 2 * high, high)
    while (high - low > 1).any():
        middle = (low + high) // 2
        is_low = count_p(middle, mean, variance, freedom) > chance
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low


class PastScores:
    """The largest score of each earlier period.

    Positive scores are taken to have a Gumbel distribution, fitted to their median and their mean excess
    over it. A past outbreak counts for no more than the score that, by the quartiles, 1 in 200 exceeds.
    Until there are `FEWEST_SCORES`, scores simulated from the forecast make up the number.
    """

    def __init__(self) -> None:
        self._own: list[float] = []
        self._simulated: list[float] = []

    def top_up(self, draw: Callable[[], float]) -> None:
        """A few draws are renewed each time, so that they follow the forecast."""
        missing = max(FEWEST_SCORES - int(np.count_nonzero(self._own)), 0)
        wanted = max(missing - len(self._simulated), min(missing, FRESH_DRAWS))
        self._simulated = [*(draw() for _ in range(wanted)), *self._simulated][:missing]

    def add(self, score: float) -> None:
        self._own.append(score)

    def p_value(self, score: float) -> float:
        """The chance that a period with no outbreak has so high a score."""
        scores = np.array([*self._own, *self._simulated])
        positive = scores[scores > 0]
        median, quartile = np.quantile(positive, [0.5, 0.75]) if len(positive) else (0.0, 0.0)
        most = (quartile - median) * (_OUTBREAK - _MEDIAN) / (_QUARTILE - _MEDIAN)
        # One excess of a likelihood ratio's own scale keeps the fit finite where scores are few or tied.
        excess = np.append(np.minimum(positive[positive > median] - median, most), _MEAN_EXCESS)
        beyond = (score - median) * _MEAN_EXCESS / excess.mean()
        # Averaging exp(-beyond) over the estimated scale gives a Lomax tail.
        beyond = len(excess) * np.log1p(beyond / len(excess)) if beyond > 0 else max(beyond, -10)
        return float(-np.expm1(-np.exp(-beyond - _MEDIAN)) * (len(positive) + 1) / (len(scores) + 1))
