"""Solves with the covariances of many short series, in time linear in their length (de Jong, 1989).

Series `i` is `sum_j loading[i, t, j] * state[j, t]` plus white noise. The states are independent and
stationary, and state `j` keeps the share `decay[t, j]` of itself from period `t - 1` to `t`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit


@dataclass(frozen=True, eq=False)
class Covariance:
    loading: np.ndarray  # series x periods x states, each state having variance 1
    decay: np.ndarray  # periods x states
    white: np.ndarray  # series x periods: a variance, infinite where nothing was observed

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverses times `right` (series, or 1, x periods x columns), and the log determinants."""
        solved = np.empty((len(self.white), *right.shape[1:]))
        loading, decay, white, right = map(
            np.ascontiguousarray, (self.loading, self.decay, self.white, right)
        )
        return solved, _filter_and_smooth(loading, decay, white, right, solved)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _filter_and_smooth(
    loading: np.ndarray, decay: np.ndarray, white: np.ndarray, right: np.ndarray, solved: np.ndarray
) -> np.ndarray:
    series, periods, states = loading.shape
    columns = right.shape[2]
    gain, spread = np.empty((periods, states)), np.empty((states, states))
    mean, reach, log_determinant = np.empty((states, columns)), np.empty(states), np.zeros(series)
    for i in range(series):
        given, out = right[i if len(right) > 1 else 0], solved[i]
        mean[:], spread[:] = 0.0, 0.0  # `spread` is what the data have taken off the states' covariance
        for t in range(periods):
            variance = white[i, t]
            for j in range(states):
                total = loading[i, t, j]
                for k in range(states):
                    spread[j, k] *= decay[t, j] * decay[t, k]
                    total -= spread[j, k] * loading[i, t, k]
                reach[j] = total
                variance += total * loading[i, t, j]
            precision = 1 / variance
            if precision != 0:
                log_determinant[i] += np.log(variance)
            for c in range(columns):
                out[t, c] = given[t, c]
            for j in range(states):
                gain[t, j] = reach[j] * precision
                for k in range(states):
                    spread[j, k] += gain[t, j] * reach[k]
                for c in range(columns):
                    mean[j, c] *= decay[t, j]
                    out[t, c] -= loading[i, t, j] * mean[j, c]
            for j in range(states):
                for c in range(columns):
                    mean[j, c] += gain[t, j] * out[t, c]
            for c in range(columns):
                out[t, c] *= precision
        mean[:] = 0.0
        for t in range(periods - 1, -1, -1):
            for j in range(states):
                for c in range(columns):
                    out[t, c] -= gain[t, j] * mean[j, c]
            for j in range(states):
                for c in range(columns):
                    mean[j, c] = (mean[j, c] + loading[i, t, j] * out[t, c]) * decay[t, j]
    return log_determinant
