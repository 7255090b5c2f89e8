"""The negative binomial scan of circles, over runs of periods that end with the latest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from surveillance.solvers.clusters.scatter import negative_binomial_ratio
from surveillance.solvers.outbreaks.shares import Counts

FEWEST_CASES = 2 - 1e-9


class Window(NamedTuple):
    score: float
    areas: np.ndarray
    length: int


@dataclass(frozen=True, eq=False)
class Windows:
    """order: for each centre, its nearest areas. lengths: of the runs, in periods and ascending."""

    order: np.ndarray
    lengths: np.ndarray

    def strongest(self, counts: Counts) -> Iterator[Window]:
        """Windows that share no area, the strongest first.

        Each is still going on: its last period alone is likelier at the window's relative risk than at 1.
        """
        lengths, closed = self.lengths[self.lengths <= len(counts.cases)], np.zeros(len(self.order), bool)
        sums = _run_sums(*counts, lengths)
        while (best := _best_window(self.order, sums, closed))[0] > 0:
            score, centre, size, run = best
            closed[self.order[centre, :size]] = True
            yield Window(score, self.order[centre, :size], int(lengths[run]))

    def by_chance(self, counts: Counts, rng: np.random.Generator) -> float:
        """The largest score of counts that are drawn from the forecast."""
        odds = counts.linear - 1 + counts.quadratic * counts.mean + 1e-300
        cases = rng.poisson(rng.standard_gamma(counts.mean / odds) * odds).astype(float)
        level = cases.sum(axis=1) / np.maximum(counts.mean.sum(axis=1), 1e-300)
        drawn = counts._replace(cases=cases, mean=counts.mean * level[:, None])
        return next((window.score for window in self.strongest(drawn)), 0.0)


@njit(cache=True, nogil=True, error_model="numpy")
def _run_sums(
    cases: np.ndarray, mean: np.ndarray, linear: np.ndarray, quadratic: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Runs x areas x (weighted excess, weighted mean, the linear part of its variance, cases)."""
    sums, back = np.zeros((len(lengths), cases.shape[1], 4)), 0
    for run in range(len(lengths)):
        if run:
            sums[run] = sums[run - 1]
        for t in range(len(cases) - lengths[run], len(cases) - back):
            for area in range(cases.shape[1]):
                weight = 1 / (linear[t, area] + quadratic[t, area] * mean[t, area])
                sums[run, area, 0] += weight * (cases[t, area] - mean[t, area])
                sums[run, area, 1] += weight * mean[t, area]
                sums[run, area, 2] += weight**2 * linear[t, area] * mean[t, area]
                sums[run, area, 3] += cases[t, area]
        back = lengths[run]
    return sums


@njit(cache=True, nogil=True, error_model="numpy")
def _best_window(order: np.ndarray, sums: np.ndarray, closed: np.ndarray) -> tuple[float, int, int, int]:
    """The score, centre, size and run. The first run is the last period alone."""
    best = 0.0, 0, 0, 0
    for run in range(len(sums)):
        whole = sums[run, :, 1].sum()
        for centre in range(len(order)):
            excess = mean = linear = cases = last_excess = last_mean = 0.0
            for k in range(order.shape[1]):
                area = np.uint64(order[centre, k])
                if closed[area]:
                    break
                excess, mean = excess + sums[run, area, 0], mean + sums[run, area, 1]
                linear, cases = linear + sums[run, area, 2], cases + sums[run, area, 3]
                last_excess, last_mean = last_excess + sums[0, area, 0], last_mean + sums[0, area, 1]
                rest = whole - mean
                # The score is at most excess^2 (1 / 2 mean + 1 / rest), which rules out most windows quickly.
                if excess * abs(excess) * (rest + 2 * mean) <= 2 * mean * rest * best[0]:
                    continue
                if last_excess <= 1e-9 or cases < FEWEST_CASES or rest <= 1e-9 * whole:
                    continue
                if (last_mean + last_excess) * np.log1p(excess / mean) <= last_mean * excess / mean:
                    continue
                score = negative_binomial_ratio(excess, mean, linear, rest)
                if score > best[0] * (1 + 1e-9):
                    best = score, centre, k + 1, run
    return best
