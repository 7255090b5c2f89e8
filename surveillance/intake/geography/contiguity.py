"""Which areas touch. Shared corners settle most pairs at once; the rest are measured."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

# Gaps in metres. A clean file gets the first, which forgives only rounding; a loose one gets more.
GAPS = (0.001, 0.05, 0.5, 2.0, 5.0, 20.0)
SETTLED = 0.97  # a gap is wide enough once it joins this share of the pairs that the widest one joins
SLIVER = 1.0  # in any file, a gap up to this is bridged where two areas run side by side...
SIDE_BY_SIDE = 20.0  # ...for at least this far
LARGEST_SHARE = 0.02  # of the smaller area's width, so that no gap swallows a small area
POINTS_AT_ONCE = 1_000_000


def find_edges(shapes: np.ndarray) -> pd.DataFrame:
    """Touching pairs `u < v` of valid polygons in metres, with the `gap` between them.

    `rook` marks those that meet at more than one point, which is how spdep defines it.
    """
    size = len(shapes)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    keys, shared = _shared_corners(points, owner, size)
    sure = keys[shared > 1]

    boxes = shapely.box(*(shapely.bounds(shapes) + GAPS[-1] * np.array([-1, -1, 1, 1])).T)
    u, v = shapely.STRtree(shapes).query(boxes)
    close = (u * size + v)[u < v]
    u, v = np.divmod(close[~np.isin(close, sure)], size)
    width = np.sqrt(shapely.area(shapes))
    widest = np.minimum(GAPS[-1], LARGEST_SHARE * np.minimum(width[u], width[v]))

    shapely.prepare(shapes)
    near = shapely.dwithin(shapes[u], shapes[v], widest)
    u, v, widest, gap = u[near], v[near], widest[near], np.zeros(near.sum())
    apart = ~shapely.intersects(shapes[u], shapes[v])
    gap[apart] = shapely.length(shapely.shortest_line(shapes[u[apart]], shapes[v[apart]]))
    joined = len(sure) + np.searchsorted(np.sort(gap), GAPS, side="right")
    allowed = GAPS[np.argmax(joined >= SETTLED * joined[-1])]
    reach = np.minimum(widest, np.where(gap <= allowed, allowed, SLIVER))
    contact = _contact_length(shapes, points, owner, u, v, reach)
    shapely.destroy_prepared(shapes)

    point = np.maximum(3 * reach, np.minimum(widest, 3 * SLIVER))  # corners that overlap are still corners
    kept = (gap <= allowed) | (contact > SIDE_BY_SIDE)
    measured = pd.DataFrame({"u": u, "v": v, "rook": contact > point, "gap": gap})[kept]
    edges = pd.DataFrame({"u": sure // size, "v": sure % size, "rook": True, "gap": 0.0})
    return pd.concat([edges, measured]).sort_values(["u", "v"], ignore_index=True)


def _shared_corners(points: np.ndarray, owner: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs, as `u * size + v`, and how many corners each has in common."""
    corner, distinct = pd.factorize(points.view(np.complex128).ravel())
    has = sparse.csr_array((np.ones(len(owner), bool), (owner, corner)), (size, len(distinct))).astype(
        np.int32
    )
    common = sparse.triu(has @ has.T, k=1, format="coo")
    return common.row.astype(np.int64) * size + common.col, common.data


def _contact_length(
    shapes: np.ndarray, points: np.ndarray, owner: np.ndarray, u: np.ndarray, v: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """For each pair, the extent of the corners of either area that lie within `reach` of the other."""
    first, bounds = np.searchsorted(owner, np.arange(len(shapes) + 1)), shapely.bounds(shapes)
    low, high = np.full((len(u), 2), np.inf), np.full((len(u), 2), -np.inf)
    for mine, other in ((u, v), (v, u)):
        corners = np.diff(first)[mine]
        batch = np.cumsum(corners) // POINTS_AT_ONCE
        for pairs in np.split(np.arange(len(u)), np.flatnonzero(np.diff(batch)) + 1):
            count = corners[pairs]
            pair = np.repeat(pairs, count)
            at = points[
                np.arange(len(pair)) + np.repeat(first[mine[pairs]] - np.cumsum(count) + count, count)
            ]
            box, margin = bounds[other[pair]], reach[pair, None]
            inside = ((at >= box[:, :2] - margin) & (at <= box[:, 2:] + margin)).all(axis=1)
            pair, at = pair[inside], at[inside]
            touching = shapely.dwithin(shapes[other[pair]], shapely.points(at), reach[pair])
            np.minimum.at(low, pair[touching], at[touching])
            np.maximum.at(high, pair[touching], at[touching])
    return np.hypot(*np.maximum(high - low, 0).T)
