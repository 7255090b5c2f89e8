"""Circles that grow around an area's centroid, taking in the nearest areas one by one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from surveillance.progress import tick

CENTRES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Circles:
    """Each circle grows for as long as the sum of `amount` inside it stays within `limit`."""

    xy: np.ndarray
    amount: np.ndarray
    limit: float

    @property
    def windows(self) -> float:
        """About how many circles there are, over all centres and radii."""
        return len(self.xy) ** 2 * self.limit / self.amount.sum()

    def around(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each centre, areas by distance, and how many of them its largest circle holds.

        The first area beyond the limit is always listed too, where there is one.
        """
        size = len(self.xy)
        count = int(1.3 * self.windows / size) + 8
        while True:
            order = self._nearest(centres, min(count, size))
            length = (np.cumsum(self.amount[order], axis=1) <= self.limit).sum(axis=1)
            if count >= size or length.max() < count:
                return np.ascontiguousarray(order[:, : length.max() + 1], np.int32), length
            count *= 2

    def batches(self, centres: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`around` for a few centres at a time, so that memory does not grow with the map's square."""
        for start in range(0, len(centres), CENTRES_AT_ONCE):
            yield self.around(centres[start : start + CENTRES_AT_ONCE])
            tick(start / len(centres))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.xy)

    def _nearest(self, centres: np.ndarray, count: int) -> np.ndarray:
        size = len(self.xy)
        if 20 * self.windows < size**2:  # small circles: a search beats sorting every area
            return self._tree.query(self.xy[centres], k=count)[1]
        x, y = self.xy.T
        squares = (x - x[centres, None]) ** 2 + (y - y[centres, None]) ** 2
        # Positive floats sort as their bits do. With the area's number in the last bits, one plain sort
        # gives the order, and breaks ties the same way on every machine.
        last_bits = (1 << size.bit_length()) - 1
        keys = squares.view(np.int64) & ~last_bits | np.arange(size)
        keys.sort(axis=1)
        return keys[:, :count] & last_bits
