"""Each area's series by itself, in time linear in its length: a Kalman filter and smoother.

An area has `periods + 2` independent normal *terms*: a level, a slope, and a shock in each period.

    signal[t] = level + slope * time[t] + change[t] + white[t],  change[t] = memory[t] change[t-1] + shock[t]

What is observed adds a sampling error, which keeps the correlation `carry[t]` with the one before. `V` is the
covariance of an area's observations, and `Z` takes terms to signals. The recursions are those of Durbin and
Koopman (2012, chapter 4), for the state (level, slope, change, standardised error).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

LEVEL, SLOPE, CHANGE, ERROR = range(STATES := 4)
compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
inlined = njit(inline="always")


class Clock(NamedTuple):
    """One value for each period. The first period's `memory` and `carry` are 0."""

    time: np.ndarray
    memory: np.ndarray
    carry: np.ndarray

    def spread(self, terms: np.ndarray) -> np.ndarray:
        """`Z terms`: from areas x terms to areas x periods."""
        return _spread(self, np.ascontiguousarray(terms))

    def gather(self, values: np.ndarray) -> np.ndarray:
        """`Z' values`: from areas x periods to areas x terms."""
        return _gather(self, np.ascontiguousarray(values))

    def sampling_variance(self, weights: np.ndarray) -> np.ndarray:
        """For each row, the variance of the standardised sampling errors summed with these weights."""
        return self._replace(memory=self.carry).gather(weights)[:, CHANGE:] ** 2 @ (1 - self.carry**2)


class Diagonals(NamedTuple):
    terms: np.ndarray  # the diagonal of Z' V^-1 Z
    periods: np.ndarray  # the diagonal of V^-1
    signal: np.ndarray  # the posterior variance


class Series:
    """`variance` is by term. `white`, a variance, and `error`, an SD or 0 for no data, are by period."""

    def __init__(self, clock: Clock, variance: np.ndarray, white: np.ndarray, error: np.ndarray) -> None:
        self.clock, self.variance, self.white, self.error = clock, variance, white, error
        self._gain, self._precision = _filter_all(clock, variance, white, error)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """`V^-1 right`, which is 0 where there are no data."""
        return _solve(self.clock, self.error, self._gain, self._precision, np.ascontiguousarray(right))

    def log_density(self, residual: np.ndarray) -> np.ndarray:
        """For each area, without the powers of 2 pi."""
        volume = np.log(np.where(self.error > 0, self._precision, 1))
        return np.sum(volume - residual * self.solve(residual), axis=1) / 2

    def signal_times(self, values: np.ndarray) -> np.ndarray:
        """The signal's prior covariance times `values`."""
        return self.clock.spread(self.variance * self.clock.gather(values)) + self.white * values

    def diagonals(self) -> Diagonals:
        return Diagonals(*_diagonals(self.clock, self.variance, self.white, self.error))

    def stretches(self, first: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Areas x stretches: `s' V^-1 s`, where `s` is 1 from `first` up to `after`. Sorted by both."""
        return _stretches(self.clock, self.error, self._gain, self._precision, first, after)


@compiled
def _spread(clock: Clock, terms: np.ndarray) -> np.ndarray:
    found = np.empty((len(terms), len(clock.time)))
    for i in range(len(terms)):
        change = 0.0
        for t in range(len(clock.time)):
            change = clock.memory[t] * change + terms[i, CHANGE + t]
            found[i, t] = terms[i, LEVEL] + terms[i, SLOPE] * clock.time[t] + change
    return found


@compiled
def _gather(clock: Clock, values: np.ndarray) -> np.ndarray:
    found = np.empty((len(values), CHANGE + len(clock.time)))
    for i in range(len(values)):
        level = slope = later = 0.0
        for t in range(len(clock.time) - 1, -1, -1):
            level += values[i, t]
            slope += values[i, t] * clock.time[t]
            found[i, CHANGE + t] = later + values[i, t]
            later = clock.memory[t] * found[i, CHANGE + t]
        found[i, LEVEL], found[i, SLOPE] = level, slope
    return found


@compiled
def _filter(
    clock: Clock,
    variance: np.ndarray,
    white: np.ndarray,
    error: np.ndarray,
    gain: np.ndarray,
    precision: np.ndarray,
    joint: np.ndarray,
) -> None:
    """For one area. `joint[t]` is the signal's covariance with each state, and then its variance."""
    spread = np.zeros((STATES, STATES))
    spread[LEVEL, LEVEL], spread[SLOPE, SLOPE] = variance[LEVEL], variance[SLOPE]
    for t in range(len(error)):
        kept, time = (1.0, 1.0, clock.memory[t], clock.carry[t]), clock.time[t]
        for j in range(STATES):
            for k in range(STATES):
                spread[j, k] *= kept[j] * kept[k]
        spread[CHANGE, CHANGE] += variance[CHANGE + t]
        spread[ERROR, ERROR] += 1 - clock.carry[t] ** 2
        for j in range(STATES):
            joint[t, j] = spread[j, LEVEL] + spread[j, SLOPE] * time + spread[j, CHANGE]
            gain[t, j] = joint[t, j] + spread[j, ERROR] * error[t]
        signal = joint[t, LEVEL] + joint[t, SLOPE] * time + joint[t, CHANGE] + white[t]
        shared = signal + joint[t, ERROR] * error[t]
        inverse = precision[t] = 1 / (shared + gain[t, ERROR] * error[t]) if error[t] > 0 else 0.0
        for j in range(STATES):
            for k in range(STATES):
                spread[j, k] -= gain[t, j] * gain[t, k] * inverse
        for j in range(STATES):
            gain[t, j] *= inverse
            joint[t, j] -= gain[t, j] * shared
        joint[t, STATES] = signal - shared**2 * inverse


@compiled
def _filter_all(
    clock: Clock, variance: np.ndarray, white: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    areas, periods = error.shape
    gain, precision = np.empty((areas, periods, STATES)), np.empty((areas, periods))
    joint = np.empty((periods, STATES + 1))
    for i in range(areas):
        _filter(clock, variance[i], white[i], error[i], gain[i], precision[i], joint)
    return gain, precision


@compiled
def _solve(
    clock: Clock, error: np.ndarray, gain: np.ndarray, precision: np.ndarray, right: np.ndarray
) -> np.ndarray:
    found = np.empty(right.shape)
    for i in range(len(right)):
        level = slope = change = carried = 0.0
        for t in range(len(clock.time)):
            change, carried, k = change * clock.memory[t], carried * clock.carry[t], gain[i, t]
            new = right[i, t] - level - slope * clock.time[t] - change - carried * error[i, t]
            level, slope = level + k[LEVEL] * new, slope + k[SLOPE] * new
            change, carried = change + k[CHANGE] * new, carried + k[ERROR] * new
            found[i, t] = new * precision[i, t]
        level = slope = change = carried = 0.0
        for t in range(len(clock.time) - 1, -1, -1):
            k = gain[i, t]
            found[i, t] -= k[LEVEL] * level + k[SLOPE] * slope + k[CHANGE] * change + k[ERROR] * carried
            score = found[i, t]
            level, slope = level + score, slope + score * clock.time[t]
            change, carried = (
                (change + score) * clock.memory[t],
                (carried + score * error[i, t]) * clock.carry[t],
            )
    return found


@inlined
def _step_back(
    later: np.ndarray, gain: np.ndarray, precision: float, time: float, error: float, through: np.ndarray
) -> float:
    """Add a period's observation to `later`, the information on its state. Returns its entry of `V^-1`."""
    own, loading = precision, (1.0, time, 1.0, error)
    for j in range(STATES):
        through[j] = 0.0
        for k in range(STATES):
            through[j] += later[j, k] * gain[k]
        own += through[j] * gain[j]
    for j in range(STATES):
        for k in range(STATES):
            later[j, k] += loading[j] * (own * loading[k] - through[k]) - through[j] * loading[k]
    return own


@inlined
def _fade(later: np.ndarray, memory: float, carry: float) -> None:
    kept = (1.0, 1.0, memory, carry)
    for j in range(STATES):
        for k in range(STATES):
            later[j, k] *= kept[j] * kept[k]


@inlined
def _square(matrix: np.ndarray, vector: np.ndarray) -> float:
    total = 0.0
    for j in range(STATES):
        for k in range(STATES):
            total += vector[j] * matrix[j, k] * vector[k]
    return total


@compiled
def _diagonals(
    clock: Clock, variance: np.ndarray, white: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    areas, periods = error.shape
    terms, own, signal = np.empty(variance.shape), np.empty(error.shape), np.empty(error.shape)
    gain, precision, joint = np.empty((periods, STATES)), np.empty(periods), np.empty((periods, STATES + 1))
    later, scratch = np.empty((STATES, STATES)), np.empty(STATES)
    for i in range(areas):
        _filter(clock, variance[i], white[i], error[i], gain, precision, joint)
        later[:] = 0.0
        for t in range(periods - 1, -1, -1):
            signal[i, t] = max(joint[t, STATES] - _square(later, joint[t]), 0.0)
            own[i, t] = _step_back(later, gain[t], precision[t], clock.time[t], error[i, t], scratch)
            terms[i, CHANGE + t] = later[CHANGE, CHANGE]
            _fade(later, clock.memory[t], clock.carry[t])
        terms[i, LEVEL], terms[i, SLOPE] = later[LEVEL, LEVEL], later[SLOPE, SLOPE]
    return terms, own, signal


@compiled
def _stretches(
    clock: Clock,
    error: np.ndarray,
    gain: np.ndarray,
    precision: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
) -> np.ndarray:
    """A stretch is a shock to the level, and its opposite later on (de Jong and Penzer, 1998)."""
    areas, periods = error.shape
    found, later = np.empty((areas, len(first))), np.zeros((periods + 1, STATES, STATES))
    missed = np.empty(STATES)  # the part of the shock that the filter has not yet caught up with
    for i in range(areas):
        for t in range(periods - 1, -1, -1):
            later[t] = later[t + 1]
            if t + 1 < periods:
                _fade(later[t], clock.memory[t + 1], clock.carry[t + 1])
            _step_back(later[t], gain[i, t], precision[i, t], clock.time[t], error[i, t], missed)
        t, total = 0, 0.0
        for s in range(len(first)):
            if s == 0 or first[s] != first[s - 1]:
                t, total, missed[:] = first[s], 0.0, 0.0
                missed[LEVEL] = 1.0
            if after[s] == periods:
                found[i, s] = later[first[s], LEVEL, LEVEL]
                continue
            while t < after[s]:
                new = missed[LEVEL] + missed[SLOPE] * clock.time[t] + missed[CHANGE]
                new += missed[ERROR] * error[i, t]
                total += new**2 * precision[i, t]
                for j in range(STATES):
                    missed[j] -= gain[i, t, j] * new
                t += 1
                missed[CHANGE] *= clock.memory[t]
                missed[ERROR] *= clock.carry[t]
            missed[LEVEL] -= 1
            found[i, s] = total + _square(later[t], missed)
            missed[LEVEL] += 1
    return found
