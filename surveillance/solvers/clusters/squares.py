"""Square windows of several widths on every centroid, and sums over them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

EDGE = 1e-9  # of a half width: a centroid this close to an edge lies on it


@dataclass(frozen=True, eq=False)
class Squares:
    """Row `c` of `rings[m]` marks the areas that the window on centre `c` gains at its `m`th width.

    A window that gains nothing costs nothing, and each area is added once for each centre.
    """

    rings: tuple[sparse.csr_array, ...]

    @classmethod
    def on(cls, xy: np.ndarray, widths: np.ndarray) -> Squares:
        """Windows with ascending side lengths. Like the paper's, they include their top and right edges."""
        half, size = widths / 2, len(xy)
        pairs = KDTree(xy).query_pairs(half[-1] * (1 + 2 * EDGE), p=np.inf, output_type="ndarray")
        pairs = pairs.astype(np.int32)
        own = np.arange(size, dtype=np.int32)
        centre, area = (np.concatenate([own, pairs[:, end], pairs[:, 1 - end]]) for end in (0, 1))
        entry = np.zeros(len(area), np.int16)
        for coordinate in xy.T:
            offset = coordinate[area] - coordinate[centre]
            offset -= EDGE * np.abs(offset)
            np.maximum(entry, np.searchsorted(half, np.abs(offset)), out=entry, casting="unsafe")
        gained = (np.flatnonzero(entry == width) for width in range(len(half)))
        return cls(
            tuple(sparse.csr_array((np.ones(len(at)), (centre[at], area[at])), (size, size)) for at in gained)
        )

    def sums(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """For each width, every window's sum of `values`, which may have a column for each replicate."""
        total = np.zeros(values.shape)
        for ring in self.rings:
            total = total + ring @ values
            yield total

    def best_holding(self, scores: np.ndarray) -> np.ndarray:
        """For each area, the largest of the widths x centres `scores` among the windows that hold it."""
        best = np.full(scores.shape[1], -np.inf)
        for ring, onward in zip(self.rings, _from_here_on(scores), strict=True):
            np.maximum.at(best, ring.indices, np.repeat(onward, np.diff(ring.indptr)))
        return best

    def strongest(self, scores: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
        """The width, centre and areas of the best window, then of each next best that overlaps none before.

        scores: widths x centres. Only positive ones count.
        """
        scores = scores.copy()
        while scores.max() > 0:
            width, centre = divmod(int(scores.argmax()), scores.shape[1])
            rings = self.rings[: width + 1]
            areas = np.concatenate(
                [ring.indices[ring.indptr[centre] : ring.indptr[centre + 1]] for ring in rings]
            )
            yield width, centre, areas
            scores[np.array([*self.sums(np.bincount(areas, minlength=scores.shape[1]))]) > 0] = 0

    def merged(self, chosen: np.ndarray) -> np.ndarray:
        """Number the areas so that `chosen` windows that overlap share a number; other areas are alone."""
        # Every window holds its own centre, so a centre can stand for its windows.
        centres, areas, size = [], [], chosen.shape[1]
        for ring, onward in zip(self.rings, _from_here_on(chosen), strict=True):
            centre = np.repeat(np.arange(size, dtype=np.int32), np.diff(ring.indptr))
            centres.append(centre[onward[centre]])
            areas.append(ring.indices[onward[centre]])
        links = np.concatenate(centres), np.concatenate(areas)
        graph = sparse.csr_array((np.ones(len(links[0]), np.int8), links), (size, size))
        return connected_components(graph, directed=False)[1]


def count_members(xy: np.ndarray, width: float) -> int:
    """About how many areas the windows of one width hold in all, which is what they cost."""
    sample = xy[:: max(len(xy) // 1000, 1)]
    held = KDTree(xy).query_ball_point(sample, width / 2, p=np.inf, return_length=True)
    return int(held.mean() * len(xy))


def width_holding(xy: np.ndarray, count: int, share: float = 0.5) -> float:
    """The width at which a `share` of windows hold `count` areas. Areas that share a centroid count once."""
    places = np.unique(xy, axis=0)
    if len(places) == 1:
        return 1.0
    sample = places[:: max(len(places) // 1000, 1)]
    return 2 * float(np.quantile(KDTree(places).query(sample, [min(count, len(places))], p=np.inf)[0], share))


def _from_here_on(scores: np.ndarray) -> np.ndarray:
    """The maximum over this width and all larger ones: the windows that hold what a ring adds."""
    return np.maximum.accumulate(scores[::-1], axis=0)[::-1]
