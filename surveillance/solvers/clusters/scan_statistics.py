"""Likelihood ratios of nested windows, for the data and for many replicates at once.

A row of `order` lists one centre's areas by distance, and each of its first `length` prefixes is a
window. Replicates lie side by side in lanes, so that one machine instruction advances several.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit

Batches = Iterable[tuple[np.ndarray, np.ndarray]]

LANES = 64
FEWEST_NORMAL_AREAS = 2  # one outlying value would be the best window of every permutation
SINGLE_PRECISION_MARGIN = 1.001


@dataclass(frozen=True, eq=False)
class CountScan:
    """Kulldorff's (1997) ratio, inside against outside. `expected` sums to the observed total.

    `others` holds expected non-cases for the Bernoulli model, and zeros for the Poisson model.
    """

    observed: np.ndarray
    expected: np.ndarray
    others: np.ndarray
    high: bool
    low: bool

    def ratios(self, order: np.ndarray) -> np.ndarray:
        """The log likelihood ratio of each prefix: negative for a low window, 0 if not looked for."""
        surplus = np.cumsum((self.observed - self.expected)[order], axis=1)
        ratio = _count_ratios(surplus, *self._tables(order))
        return _signed(ratio, surplus, self.high, self.low)

    def maxima(self, batches: Batches, cases: np.ndarray) -> np.ndarray:
        """The largest ratio for each row of `cases`, which all have the observed total."""
        residuals = cases - self.expected
        lanes, best = _in_lanes(residuals, np.float32), np.zeros(len(cases))
        for order, length in batches:
            ceiling = max(25.0, best.max())
            tables = self._tables(order)
            _count_maxima(order, length, *tables, self.high, self.low, ceiling, lanes, residuals, best)
        return best

    def _tables(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        inside = np.cumsum(self.expected[order], axis=1), np.cumsum(self.others[order], axis=1)
        return *inside, float(self.expected.sum()), float(self.others.sum())


@dataclass(frozen=True, eq=False)
class NormalScan:
    """The weighted normal ratio of Huang and others (2009). `residual` has a weighted mean of 0."""

    residual: np.ndarray
    weight: np.ndarray
    high: bool
    low: bool

    def ratios(self, order: np.ndarray) -> np.ndarray:
        """The log likelihood ratio of each prefix: negative for a low window, 0 if not looked for."""
        share = self.weight / self.weight.sum()
        surplus, inside = np.cumsum((share * self.residual)[order], axis=1), np.cumsum(share[order], axis=1)
        ratio = self._ratio(surplus**2 / np.maximum(inside * (1 - inside), 1e-14))
        ratio[:, : FEWEST_NORMAL_AREAS - 1] = 0
        return _signed(ratio, surplus, self.high, self.low)

    def maxima(self, batches: Batches, permutations: np.ndarray) -> np.ndarray:
        """The largest ratio when values move with their weights, as each row of `permutations` says."""
        share = self.weight / self.weight.sum()
        sums, shares = (_in_lanes(values[permutations], float) for values in (share * self.residual, share))
        best = np.zeros((len(sums), LANES))
        for order, length in batches:
            _normal_maxima(order, length, float(self.high), -float(self.low), sums, shares, best)
        return self._ratio(best.ravel()[: len(permutations)])

    def _ratio(self, explained: np.ndarray) -> np.ndarray:
        variance = np.average(self.residual**2, weights=self.weight) or 1.0
        return -len(self.weight) / 2 * np.log1p(-np.minimum(explained / variance, 1 - 1e-12))


def _signed(ratio: np.ndarray, surplus: np.ndarray, high: bool, low: bool) -> np.ndarray:
    return np.where(surplus > 0, high * ratio, -(low * ratio))


def _in_lanes(replicates: np.ndarray, dtype: type) -> np.ndarray:
    """Replicates x areas as blocks x areas x lanes, padded with zeros."""
    lanes: np.ndarray = np.zeros((-(-len(replicates) // LANES), replicates.shape[1], LANES), dtype)
    for block, start in zip(lanes, range(0, len(replicates), LANES), strict=True):
        rows = replicates[start : start + LANES]
        block[:, : len(rows)] = rows.T
    return lanes


@njit(cache=True, error_model="numpy")
def _divergence(change: float, expected: float) -> float:
    """`o log(o / e) - (o - e)`, in a form that keeps its digits when the counts are huge."""
    if expected <= 0:
        return 0.0
    if change <= -expected:
        return expected
    return (expected + change) * np.log1p(change / expected) - change


@njit(cache=True, error_model="numpy")
def count_ratio(surplus: float, cases: float, others: float, all_cases: float, all_others: float) -> float:
    """The log likelihood ratio of a set with `surplus` more than its expected `cases`, against the rest."""
    ratio = _divergence(surplus, cases) + _divergence(-surplus, all_cases - cases)
    return ratio + _divergence(-surplus, others) + _divergence(surplus, all_others - others)


@njit(cache=True, nogil=True, error_model="numpy")
def _count_ratios(
    surplus: np.ndarray, cases: np.ndarray, others: np.ndarray, all_cases: float, all_others: float
) -> np.ndarray:
    ratio = np.empty(surplus.shape)
    for i in range(surplus.shape[0]):
        for k in range(surplus.shape[1]):
            ratio[i, k] = count_ratio(surplus[i, k], cases[i, k], others[i, k], all_cases, all_others)
    return ratio


@njit(cache=True, error_model="numpy")
def _slope(gains: tuple[float, float], loses: tuple[float, float], ceiling: float) -> float:
    """A number m with `ratio <= (m s)^2` whenever `(m s)^2 <= ceiling`, for a surplus s.

    A cell of size e that gains s adds at most `s^2 / 2e` to the ratio; one that loses it, `s^2 / (2e - s)`.
    """
    curvature = 0.0
    for cell in gains:
        curvature += 0.5 / cell if cell > 0 else 0.0
    largest = np.sqrt(ceiling / curvature)
    for cell in loses:
        curvature += 1 / (2 * cell - min(largest, cell)) if cell > 0 else 0.0
    return SINGLE_PRECISION_MARGIN * np.sqrt(curvature)


@njit(cache=True, nogil=True, error_model="numpy")
def _count_maxima(
    order: np.ndarray,
    length: np.ndarray,
    cases: np.ndarray,
    others: np.ndarray,
    all_cases: float,
    all_others: float,
    high: bool,
    low: bool,
    ceiling: float,
    lanes: np.ndarray,
    residuals: np.ndarray,
    best: np.ndarray,
) -> None:
    """Raise `best`. A bound without logarithms rules out nearly every window; the rest are done exactly."""
    up, down = np.empty(order.shape, np.float32), np.empty(order.shape, np.float32)
    for i in range(len(order)):
        for k in range(length[i]):
            rising = cases[i, k], all_others - others[i, k]
            falling = all_cases - cases[i, k], others[i, k]
            up[i, k] = _slope(rising, falling, ceiling) if high else 0.0
            down[i, k] = -_slope(falling, rising, ceiling) if low else 0.0

    total, peak = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for block in range(len(lanes)):
        for i in range(len(order)):
            for lane in range(LANES):
                total[lane] = peak[lane] = 0
            for k in range(length[i]):
                area, rise, fall = np.uint64(order[i, k]), up[i, k], down[i, k]
                for lane in range(LANES):
                    running = total[lane] + lanes[block, area, lane]
                    above, below, highest = running * rise, running * fall, peak[lane]
                    bound = above if above > below else below
                    total[lane], peak[lane] = running, bound if bound > highest else highest
            for row in range(block * LANES, min((block + 1) * LANES, len(best))):
                if peak[row - block * LANES] ** 2 <= min(best[row], ceiling):
                    continue
                surplus = 0.0
                for k in range(length[i]):
                    surplus += residuals[row, order[i, k]]
                    if max(surplus * up[i, k], surplus * down[i, k]) ** 2 > min(best[row], ceiling):
                        ratio = count_ratio(surplus, cases[i, k], others[i, k], all_cases, all_others)
                        best[row] = max(best[row], ratio)


@njit(cache=True, nogil=True, error_model="numpy")
def _normal_maxima(
    order: np.ndarray,
    length: np.ndarray,
    up: float,
    down: float,
    sums: np.ndarray,
    shares: np.ndarray,
    best: np.ndarray,
) -> None:
    """Raise `best`, the variance that a window explains. `up` is 1 or 0, and `down` -1 or 0."""
    total, inside = np.empty(LANES), np.empty(LANES)
    for block in range(len(sums)):
        for i in range(len(order)):
            for lane in range(LANES):
                total[lane] = inside[lane] = 0
            for k in range(length[i]):
                area = np.uint64(order[i, k])
                rise, fall = (up, down) if k + 1 >= FEWEST_NORMAL_AREAS else (0.0, 0.0)
                for lane in range(LANES):
                    running = total[lane] + sums[block, area, lane]
                    share = inside[lane] + shares[block, area, lane]
                    above, below, spread = running * rise, running * fall, share * (1 - share)
                    surplus = above if above > below else below
                    explained = surplus * surplus / (spread if spread > 1e-14 else 1e-14)
                    total[lane], inside[lane], highest = running, share, best[block, lane]
                    best[block, lane] = explained if explained > highest else highest
