"""Counts known only to lie within bounds. Their likelihood is the probability of the interval."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, floor, lgamma, log, log1p
from typing import NamedTuple

import numpy as np
from numba import njit

from surveillance.solvers.regression.families import Family

LEAST_INFORMATION = 1e-6  # of a known count's, so that no cell is ever weightless
NEGLIGIBLE = 1e-17


class Interval(NamedTuple):
    log_probability: np.ndarray
    mean: np.ndarray  # of the count, given that it lies in the interval
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Censoring:
    """The hidden `cells`, with the unweighted `size` (people or expected cases) that their bounds refer to.

    The methods take one value for every cell, hidden or not. Where `n` is not `size`, as under weights,
    the cell's log-likelihood is scaled by their ratio.
    """

    family: Family
    cells: np.ndarray
    low: np.ndarray
    high: np.ndarray
    size: np.ndarray

    def interval(self, eta: np.ndarray) -> Interval:
        """For the hidden cells alone."""
        return self._interval(eta[self.cells])

    def shortfall(self, y: np.ndarray, n: np.ndarray, weight: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """For the hidden cells alone: what the true loss exceeds that of the stand-ins `y, n` by."""
        return -weight * self._interval(eta).log_probability - self.family.loss(y, n, eta)

    def completed(self, y: np.ndarray, n: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """`y`, with each hidden count replaced by its expectation."""
        y = y.copy()
        y[self.cells] = self.interval(eta).mean * n[self.cells] / self.size
        return y

    def working(self, y: np.ndarray, n: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        """Ordinary cells `y, n` whose loss has the slope and curvature of the true one at `eta`.

        The third array is what each hidden cell's true loss exceeds its stand-in's by. The information
        that a bound loses is the variance left within it (Louis, 1982), so the stand-in has fewer people.
        """
        within, own = self.interval(eta), eta[self.cells].clip(-60, 60)
        rate, weight = self.family.mean(own), n[self.cells] / self.size
        lost = within.variance / np.maximum(self.size * self.family.variance(rate), 1e-300)
        people = n[self.cells] * np.maximum(1 - lost, LEAST_INFORMATION)
        cases = people * rate + weight * (within.mean - self.size * rate)
        y, n = y.copy(), n.copy()
        y[self.cells] = cases.clip(0, people if self.family.name == "binomial" else None)
        n[self.cells] = people
        stand_in = self.family.loss(y[self.cells], people, eta[self.cells])
        return y, n, -weight * within.log_probability - stand_in

    def _interval(self, eta: np.ndarray) -> Interval:
        found, is_binomial = np.empty((3, len(self.cells))), self.family.name == "binomial"
        _sum_intervals(is_binomial, self.low, self.high, self.size, eta.clip(-60, 60), found)
        return Interval(*found)


@njit(cache=True, nogil=True, error_model="numpy")
def _sum_intervals(
    is_binomial: bool, low: np.ndarray, high: np.ndarray, size: np.ndarray, eta: np.ndarray, found: np.ndarray
) -> None:
    """Walk out from the likeliest count in each interval, so that no term overflows."""
    for cell in range(len(eta)):
        n, odds = size[cell], exp(eta[cell])
        last = min(high[cell], floor(n + 1e-9)) if is_binomial else high[cell]
        first = min(low[cell], last)
        mean = n * odds / (1 + odds) if is_binomial else n * odds
        peak = float(floor(min(max(mean, first), last)))
        total, moment, square = 1.0, 0.0, 0.0
        for way in (1.0, -1.0):
            count, term = peak, 1.0
            while first <= count + way <= last and term > NEGLIGIBLE:
                lower = min(count, count + way)
                ratio = odds * (n - lower if is_binomial else n) / (lower + 1)
                term = term * ratio if way > 0 else term / ratio
                count += way
                total += term
                moment += term * (count - peak)
                square += term * (count - peak) ** 2
        if is_binomial:
            at_peak = lgamma(n + 1) - lgamma(max(n - peak, 0.0) + 1) - n * log1p(odds)
        else:
            at_peak = peak * log(n) - mean
        found[0, cell] = at_peak + peak * eta[cell] - lgamma(peak + 1) + log(total)
        found[1, cell] = peak + moment / total
        found[2, cell] = max(square / total - (moment / total) ** 2, 0.0)
