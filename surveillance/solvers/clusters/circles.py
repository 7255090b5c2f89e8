"""Circles that grow around an area's centroid, taking in the nearest areas one by one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.spatial import KDTree

CENTRES_AT_ONCE = (64, 256)
# Long axis over short axis, and how many directions it takes (Kulldorff and others, 2006).
ELLIPSES = {1.5: 4, 2.0: 6, 3.0: 9, 4.0: 12, 5.0: 15}


class Windows(NamedTuple):
    """A row of `order` lists one centre's areas by distance. Its first `length` prefixes are windows."""

    order: np.ndarray
    length: np.ndarray


@dataclass(frozen=True, eq=False)
class Circles:
    """Each circle grows while the sum of `amount` inside stays within `limit`, and the other limits hold.

    elongation: above 1, `xy` has been squeezed, so that these are ellipses on the map.
    """

    xy: np.ndarray
    amount: np.ndarray
    limit: float
    radius: float = np.inf
    most_areas: int = 2**31
    elongation: float = 1.0

    @cached_property
    def windows(self) -> float:
        """About how many circles there are, over all centres and radii."""
        size = len(self.xy)
        held = min(size * self.limit / self.amount.sum(), self.most_areas)
        if np.isfinite(self.radius):
            sample = self.xy[:: max(size // 1000, 1)]
            held = min(held, self._tree.query_ball_point(sample, self.radius, return_length=True).mean())
        return size * held

    @cached_property
    def batches(self) -> list[np.ndarray]:
        """Every centre, in small groups of neighbours, so that memory does not grow with the map's square."""
        size = int(np.clip(self.windows / len(self.xy) / 8, *CENTRES_AT_ONCE))
        return _halved(self.xy, np.arange(len(self.xy)), size)

    def with_ellipses(self) -> list[Circles]:
        """These circles, then each ellipse at each angle. `radius` bounds the short half axis."""
        shapes = [self]
        for elongation, directions in ELLIPSES.items():
            for angle in np.arange(directions) * np.pi / directions:
                axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
                shapes.append(replace(self, xy=self.xy @ axes / [elongation, 1], elongation=elongation))
        return shapes

    def around(self, centres: np.ndarray, closed: np.ndarray | None = None) -> Windows:
        """The circles on `centres`, which stop short of any `closed` area. Quick if the centres lie close.

        The first area beyond the limit is always listed too, where there is one.
        """
        closed = np.zeros(len(self.xy), bool) if closed is None else closed
        near = self._within_reach(self.xy[centres], closed)
        keys = _distance_keys(self.xy[centres], *self.xy[near].T.copy())
        keys.sort(axis=1)
        amount = np.where(closed[near], np.inf, self.amount[near])
        farthest = np.array(self.radius**2 * (1 + 1e-9)).view(np.int64).item()
        order, length = _read_keys(keys, near, amount, float(self.limit), farthest)
        return Windows(order, np.minimum(length, self.most_areas))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.xy)

    def _within_reach(self, centres: np.ndarray, closed: np.ndarray) -> np.ndarray:
        """No circle can be much wider than the one on the centres' middle, which bounds what to sort."""
        size, middle = len(self.xy), centres.mean(axis=0)
        if size <= 4 * CENTRES_AT_ONCE[0] + len(centres):
            return np.arange(size)
        count = CENTRES_AT_ONCE[0] if closed.any() else int(1.3 * self.windows / size) + 8
        while True:
            distance, nearest = self._tree.query(middle, k=min(count, size))
            beyond = closed[nearest] | (np.cumsum(self.amount[nearest]) > self.limit)
            beyond |= (distance > self.radius) | (np.arange(len(nearest)) >= self.most_areas)
            if beyond.any():
                reach = distance[beyond.argmax()] + 2 * np.linalg.norm(centres - middle, axis=1).max()
                return np.array(self._tree.query_ball_point(middle, reach * (1 + 1e-9), return_sorted=True))
            if count >= size:
                return np.arange(size)
            count *= 4


def _halved(xy: np.ndarray, areas: np.ndarray, most: int) -> list[np.ndarray]:
    if len(areas) <= most:
        return [np.sort(areas)]
    along = xy[areas, np.ptp(xy[areas], axis=0).argmax()]
    halves = np.array_split(areas[np.argsort(along, kind="stable")], 2)
    return [batch for half in halves for batch in _halved(xy, half, most)]


@njit(cache=True, nogil=True)
def _last_bits(count: int) -> int:
    bits = 1
    while bits < count:
        bits = 2 * bits + 1
    return bits


@njit(cache=True, nogil=True)
def _distance_keys(centres: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Positive floats sort as their bits do.

    With the area's number in the last bits of its squared distance, one plain sort gives the order, and
    breaks ties the same way on every machine.
    """
    keys, first_bits = np.empty((len(centres), len(x)), np.int64), ~_last_bits(len(x))
    for i in range(len(centres)):
        row, x0, y0 = keys[i], centres[i, 0], centres[i, 1]
        for j in range(len(x)):
            row[j] = np.float64((x[j] - x0) ** 2 + (y[j] - y0) ** 2).view(np.int64) & first_bits | j
    return keys


@njit(cache=True, nogil=True)
def _read_keys(
    keys: np.ndarray, near: np.ndarray, amount: np.ndarray, limit: float, farthest: int
) -> tuple[np.ndarray, np.ndarray]:
    last_bits, length = _last_bits(len(near)), np.zeros(len(keys), np.int64)
    for i in range(len(keys)):
        held, count = 0.0, 0
        for key in keys[i]:
            held += amount[key & last_bits]
            if held > limit or key & ~last_bits > farthest:
                break
            count += 1
        length[i] = count
    order = np.empty((len(keys), min(length.max() + 1, len(near))), np.int32)
    for i in range(len(order)):
        for k in range(order.shape[1]):
            order[i, k] = near[keys[i, k] & last_bits]
    return order, length
