"""The weighted normal scan statistic of Huang and others (2009), for the data and for permutations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from surveillance.solvers.clusters.circles import Windows
from surveillance.solvers.clusters.lanes import LANES, Best, in_lanes

FEWEST_AREAS = 2  # one outlying value would be the best window of every permutation


@dataclass(frozen=True, eq=False)
class NormalScan:
    """`residual` has a weighted mean of 0. `signs` holds 1 to look for high windows, and -1 for low."""

    residual: np.ndarray
    weight: np.ndarray
    signs: tuple[int, ...]

    def best(self, windows: Windows, penalty: float = 1.0) -> Best:
        """A window's score is its log likelihood ratio times `penalty`."""
        (order, length), share = windows, self.weight / self.weight.sum()
        surplus, inside = np.cumsum((share * self.residual)[order], axis=1), np.cumsum(share[order], axis=1)
        size = np.arange(1, order.shape[1] + 1)
        wanted = (size >= FEWEST_AREAS) & (size <= length[:, None]) & np.isin(np.sign(surplus), self.signs)
        explained = wanted * surplus**2 / np.maximum(inside * (1 - inside), 1e-14)
        row, last = divmod(int(explained.argmax()), order.shape[1])
        ratio = float(self._ratio(explained[row, last]))
        return Best(penalty * ratio, row, last + 1, 0, 1 if surplus[row, last] > 0 else -1)

    def lanes(self, permutations: np.ndarray) -> np.ndarray:
        """Values move with their weights, as each row of `permutations` says."""
        share = self.weight / self.weight.sum()
        return in_lanes(np.stack([(share * self.residual)[permutations], share[permutations]], axis=1))

    def raise_maxima(
        self, windows: Windows, lanes: np.ndarray, best: np.ndarray, penalty: float = 1.0
    ) -> None:
        """Raise each replicate's `best` score to that of these windows."""
        explained = _most_explained(*windows, float(1 in self.signs), -float(-1 in self.signs), lanes)
        np.maximum(best, penalty * self._ratio(explained.ravel()[: len(best)]), out=best)

    def _ratio(self, explained: np.ndarray) -> np.ndarray:
        variance = np.average(self.residual**2, weights=self.weight) or 1.0
        return -len(self.weight) / 2 * np.log1p(-np.minimum(explained / variance, 1 - 1e-12))


@njit(cache=True, nogil=True, error_model="numpy")
def _most_explained(
    order: np.ndarray, length: np.ndarray, up: float, down: float, lanes: np.ndarray
) -> np.ndarray:
    """The largest variance that a window explains. `up` is 1 or 0, and `down` -1 or 0."""
    total, inside, best = np.empty(LANES), np.empty(LANES), np.zeros((len(lanes), LANES))
    for block in range(len(lanes)):
        sums, shares = lanes[block, 0], lanes[block, 1]
        for i in range(len(order)):
            for lane in range(LANES):
                total[lane] = inside[lane] = 0
            for k in range(length[i]):
                area = np.uint64(order[i, k])
                rise, fall = (up, down) if k + 1 >= FEWEST_AREAS else (0.0, 0.0)
                for lane in range(LANES):
                    running, share = total[lane] + sums[area, lane], inside[lane] + shares[area, lane]
                    above, below, spread = running * rise, running * fall, share * (1 - share)
                    surplus = above if above > below else below
                    explained = surplus * surplus / (spread if spread > 1e-14 else 1e-14)
                    total[lane], inside[lane], highest = running, share, best[block, lane]
                    best[block, lane] = explained if explained > highest else highest
    return best
