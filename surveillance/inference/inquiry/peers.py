"""How many places of a like size are as high. A place is usually named because it looked high."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

ALIKE = 2  # places are of a like size if neither expects more than this many times the other's cases


class Peers(NamedTuple):
    """Of so many `places`, from `fewest` to `most` are as high. They differ if a count is not exact."""

    places: int
    fewest: int
    most: int


def peers(
    points: np.ndarray, observed: np.ndarray, expected: np.ndarray, size: float, ratios: np.ndarray
) -> Peers:
    """Among these areas, cut into separate places that each expect about `size` cases.

    points: areas x 2. ratios: the least and the most that the place's own ratio can be.
    """
    place = cut_into(points, expected, size)
    cases, sizes = np.bincount(place, observed), np.bincount(place, expected)
    is_alike = (sizes >= size / ALIKE) & (sizes <= size * ALIKE)
    most, fewest = (int(np.sum(is_alike & (cases >= ratio * sizes * (1 - 1e-9)))) for ratio in ratios)
    return Peers(int(is_alike.sum()), fewest, most)


def cut_into(points: np.ndarray, weight: np.ndarray, size: float) -> np.ndarray:
    """Each point's part, from 0, by recursive coordinate bisection (Berger and Bokhari, 1987).

    A part with room for k >= 2 of `size` is cut across its longer side, so that floor(k / 2) lie on one side.
    """
    part = np.zeros(len(weight), np.int64)
    while len(part):
        count, total = np.bincount(part), np.bincount(part, weight)
        room = np.rint(total / size)
        if not (is_cut := (room >= 2) & (count >= 2)).any():
            break
        spread = [np.bincount(part, x**2) - np.bincount(part, x) ** 2 / count for x in points.T]
        order = np.lexsort((np.where((spread[0] >= spread[1])[part], *points.T), part))
        own, last = part[order], np.cumsum(count) - 1
        before = np.cumsum(weight[order]) - weight[order] / 2 - (np.cumsum(total) - total)[own]
        is_far = before > (total * (room // 2) / np.maximum(room, 1))[own]
        is_far[last], is_far[last - count + 1] = True, False  # neither side is empty
        part[order] = pd.factorize(2 * own + (is_far & is_cut[own]))[0]
    return part
