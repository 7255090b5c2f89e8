"""Kulldorff's likelihood ratio over windows and runs of periods, for the data and for many replicates.

Each run of periods is a scan in space of its own. Tables are summed over periods once, so that a run costs
one subtraction an area, and a purely spatial scan is the case of one period.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit

from surveillance.solvers.clusters.circles import Windows
from surveillance.solvers.clusters.lanes import LANES, Best, in_lanes

STRIDE = 8  # windows that the inner loop passes without touching memory
SINGLE_PRECISION_MARGIN = 1.001
TIE = 1e-11
# For each lane: the surplus so far, the bound that a window must pass, and the last window that may have.
RUNNING, TO_BEAT, LAST = range(3)


class Runs(NamedTuple):
    """Runs of periods from `start` up to, but not including, `stop`."""

    start: np.ndarray
    stop: np.ndarray
    all_cases: np.ndarray  # what a window is compared with: the study's totals, or those of its own periods
    all_others: np.ndarray
    factor: np.ndarray  # the score over the log likelihood ratio


@dataclass(frozen=True, eq=False)
class CountScan:
    """The tables are (periods + 1) x areas, and row `t` sums the periods before `t`.

    others: expected non-cases for the Bernoulli model, and zeros for the Poisson model.
    signs: 1 to look for high windows, and -1 for low.
    fewest: the cases that a high window needs.
    """

    surplus: np.ndarray
    expected: np.ndarray
    others: np.ndarray
    runs: Runs
    signs: tuple[int, ...]
    fewest: float = 0.0

    @classmethod
    def of(
        cls,
        surplus: np.ndarray,
        expected: np.ndarray,
        others: np.ndarray,
        runs: np.ndarray,
        signs: tuple[int, ...],
        within_periods: bool = False,
    ) -> CountScan:
        """From tables of periods x areas, and `runs` as rows of (start, stop)."""
        tables, (start, stop) = [_accumulated(each) for each in (surplus, expected, others)], runs.T.copy()
        sums = [table.sum(axis=1) for table in tables[1:]]
        totals = [
            each[stop] - each[start] if within_periods else np.full(len(runs), each[-1]) for each in sums
        ]
        scanned = Runs(start, stop, totals[0], totals[1], np.ones(len(runs)))
        return cls(tables[0], tables[1], tables[2], scanned, signs)

    def inside(self, run: int, sign: int) -> CountScan:
        """The scan for windows of one sign that lie within the periods of `run`."""
        start, stop = self.runs.start, self.runs.stop
        kept = (start >= start[run]) & (stop <= stop[run])
        return replace(self, runs=Runs(*(column[kept] for column in self.runs)), signs=(sign,))

    def best(self, windows: Windows, penalty: float = 1.0) -> Best:
        """A window's score is its log likelihood ratio times `penalty` and its run's factor."""
        tables = self.surplus, self.expected, self.others
        found = Best(
            *_best_window(*windows, *tables, self.runs, 1 in self.signs, -1 in self.signs, self.fewest)
        )
        return found._replace(score=penalty * found.score)

    def lanes(self, surplus: np.ndarray) -> np.ndarray:
        """Replicates x periods x areas, as `raise_maxima` takes them: summed, less the first row of zeros."""
        return in_lanes(_accumulated(surplus)[:, 1:])

    def raise_maxima(
        self, windows: Windows, lanes: np.ndarray, best: np.ndarray, penalty: float = 1.0
    ) -> None:
        """Raise each replicate's `best` score to that of these windows."""
        runs = self.runs._replace(factor=penalty * self.runs.factor)
        for sign in self.signs:
            fewest = self.fewest if sign > 0 else 0.0
            _raise_maxima(*windows, lanes, self.expected, self.others, runs, float(sign), fewest, best)


def _accumulated(table: np.ndarray) -> np.ndarray:
    sums = np.zeros((*table.shape[:-2], table.shape[-2] + 1, table.shape[-1]))
    for period in range(table.shape[-2]):
        np.add(sums[..., period, :], table[..., period, :], out=sums[..., period + 1, :])
    return sums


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


@njit(cache=True, error_model="numpy", inline="always")
def _curvature(gains: tuple[float, float], loses: tuple[float, float], largest: float) -> float:
    """A number c with `ratio <= c s^2` for every surplus s up to `largest`, found without logarithms.

    A cell of size e that gains s adds at most `s^2 / 2e` to the ratio; one that loses it, `s^2 / (2e - s)`.
    """
    curvature = (0.5 / gains[0] if gains[0] > 0 else 0.0) + (0.5 / gains[1] if gains[1] > 0 else 0.0)
    curvature += 1 / (2 * loses[0] - min(largest, loses[0])) if loses[0] > 0 else 0.0
    return curvature + (1 / (2 * loses[1] - min(largest, loses[1])) if loses[1] > 0 else 0.0)


@njit(cache=True, nogil=True, error_model="numpy")
def _best_window(
    order: np.ndarray,
    length: np.ndarray,
    surplus: np.ndarray,
    expected: np.ndarray,
    others: np.ndarray,
    runs: Runs,
    high: bool,
    low: bool,
    fewest: float,
) -> tuple[float, int, int, int, int]:
    """Of windows that tie, as areas without cases make them, the one with the fewest areas wins."""
    best = 0.0, 0, 0, 0, 1
    for run in range(len(runs.start)):
        start, stop, factor = runs.start[run], runs.stop[run], runs.factor[run]
        all_cases, all_others = runs.all_cases[run], runs.all_others[run]
        for i in range(len(order)):
            extra = cases = rest = 0.0
            for k in range(length[i]):
                area = np.uint64(order[i, k])
                extra += surplus[stop, area] - surplus[start, area]
                cases += expected[stop, area] - expected[start, area]
                rest += others[stop, area] - others[start, area]
                if not (high and cases + extra >= fewest if extra > 0 else low):
                    continue
                rising, falling = (cases, all_others - rest), (all_cases - cases, rest)
                gains, loses = (rising, falling) if extra > 0 else (falling, rising)
                if factor * extra**2 * _curvature(gains, loses, abs(extra)) <= best[0] * (1 - TIE):
                    continue
                score = factor * count_ratio(extra, cases, rest, all_cases, all_others)
                if score > best[0] * (1 + TIE) or (score > best[0] * (1 - TIE) and k + 1 < best[2]):
                    best = score, i, k + 1, run, 1 if extra > 0 else -1
    return best


@njit(cache=True, nogil=True, error_model="numpy")
def _raise_maxima(
    order: np.ndarray,
    length: np.ndarray,
    lanes: np.ndarray,
    expected: np.ndarray,
    others: np.ndarray,
    runs: Runs,
    sign: float,
    fewest: float,
    best: np.ndarray,
) -> None:
    """A bound in single precision rules out nearly every window. The rest are done exactly."""
    near, local = _renumbered(order, length, expected.shape[1])
    slope = np.zeros(local.shape, np.float32)
    sums, state = np.empty((len(near), LANES), np.float32), np.empty((3, LANES), np.float32)
    to_beat = state[TO_BEAT]
    for run in range(len(runs.start)):
        start, stop, factor = runs.start[run], runs.stop[run], runs.factor[run]
        all_cases, all_others = runs.all_cases[run], runs.all_others[run]
        if factor <= 0:
            continue
        cases, rest = expected[stop][near] - expected[start][near], others[stop][near] - others[start][near]
        ceiling = max(25.0, best.max() / factor)
        _find_slopes(local, length, cases, rest, all_cases, all_others, sign, ceiling, slope)
        for block in range(len(lanes)):
            own = best[block * LANES : (block + 1) * LANES]
            upto, before, cut = lanes[block, stop - 1], lanes[block, max(start - 1, 0)], 1.0 * (start > 0)
            for j in range(len(near)):
                area = np.uint64(near[j])
                for lane in range(LANES):
                    sums[j, lane] = upto[area, lane] - cut * before[area, lane]
            to_beat[:] = np.inf
            for lane in range(len(own)):
                to_beat[lane] = np.sqrt(min(own[lane] / factor, ceiling))
            for i in range(len(local)):
                if not _screen(local, slope, i, length[i], sums, state):
                    continue
                for lane in range(len(own)):
                    extra = inside = spared = 0.0
                    for k in range(min(int(state[LAST, lane]), length[i])):
                        j = local[i, k]
                        extra += upto[near[j], lane] - cut * before[near[j], lane]
                        inside, spared = inside + cases[j], spared + rest[j]
                        if extra * slope[i, k] > to_beat[lane] and (not fewest or inside + extra >= fewest):
                            score = factor * count_ratio(extra, inside, spared, all_cases, all_others)
                            if score > own[lane]:
                                own[lane], to_beat[lane] = score, np.sqrt(min(score / factor, ceiling))


@njit(cache=True, nogil=True)
def _renumbered(order: np.ndarray, length: np.ndarray, areas: int) -> tuple[np.ndarray, np.ndarray]:
    """The areas that these windows hold, and `order` in their terms, padded to whole strides."""
    position = np.zeros(areas, np.uint32)
    for i in range(len(order)):
        for k in range(length[i]):
            position[order[i, k]] = 1
    near = np.flatnonzero(position)
    for j in range(len(near)):
        position[near[j]] = j
    local = np.zeros((len(order), (length.max() + STRIDE - 1) // STRIDE * STRIDE), np.uint32)
    for i in range(len(order)):
        for k in range(length[i]):
            local[i, k] = position[order[i, k]]
    return near, local


@njit(cache=True, nogil=True, error_model="numpy")
def _find_slopes(
    order: np.ndarray,
    length: np.ndarray,
    cases: np.ndarray,
    others: np.ndarray,
    all_cases: float,
    all_others: float,
    sign: float,
    ceiling: float,
    slope: np.ndarray,
) -> None:
    """For each window an m of the wanted sign, with `ratio <= (m s)^2` whenever `(m s)^2 <= ceiling`."""
    inside, spared = np.empty(order.shape[1]), np.empty(order.shape[1])
    for i in range(len(order)):
        held = rest = 0.0
        for k in range(length[i]):
            held, rest = held + cases[order[i, k]], rest + others[order[i, k]]
            inside[k], spared[k] = held, rest
        for k in range(length[i]):
            rising, falling = (inside[k], all_others - spared[k]), (all_cases - inside[k], spared[k])
            gains, loses = (rising, falling) if sign > 0 else (falling, rising)
            largest = np.sqrt(2 * ceiling * min(gains[0], gains[1] if gains[1] > 0 else np.inf))
            slope[i, k] = sign * SINGLE_PRECISION_MARGIN * np.sqrt(_curvature(gains, loses, largest))


@njit(cache=True, error_model="numpy", inline="always")
def _screen(
    order: np.ndarray, slope: np.ndarray, i: int, length: int, sums: np.ndarray, state: np.ndarray
) -> bool:
    """Whether any replicate might beat its best around centre `i`. Nearly all the time goes here."""
    for lane in range(LANES):
        state[RUNNING, lane] = state[LAST, lane] = 0
    for stride in range((length + STRIDE - 1) // STRIDE):
        areas, slopes = _stride(order, i, stride * STRIDE), _stride(slope, i, stride * STRIDE)
        for lane in range(LANES):
            total, peak, last = state[RUNNING, lane], np.float32(0), state[LAST, lane]
            for step in range(STRIDE):
                total += sums[areas[step], lane]
                bound = total * slopes[step]
                peak = bound if bound > peak else peak
            end = np.copysign(np.float32((stride + 1) * STRIDE), peak - state[TO_BEAT, lane])
            # Adding zero keeps the compiler from a masked store, which some processors do slowly.
            state[RUNNING, lane], state[LAST, lane] = total, (end if end > last else last) + np.float32(0)
    might = 0
    for lane in range(LANES):
        might += state[LAST, lane] > 0
    return might > 0


@njit(cache=True, inline="always")
def _stride(a: np.ndarray, i: int, k: int) -> tuple:
    return a[i, k], a[i, k + 1], a[i, k + 2], a[i, k + 3], a[i, k + 4], a[i, k + 5], a[i, k + 6], a[i, k + 7]
