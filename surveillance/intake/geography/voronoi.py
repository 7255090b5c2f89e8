"""Outlines for areas that are only points: each gets the ground that is nearer to it than to any other."""

from itertools import chain

import numpy as np
import shapely
from scipy.spatial import KDTree, Voronoi

_SAME_PLACE = 1e-5  # of the map's width
_LEAST_WIDTH = 100.0  # metres


def voronoi_cells(points: np.ndarray) -> np.ndarray:
    """One polygon for each point, in metres, cut off a little beyond the outermost points.

    Points in one place share its cell, as slices.
    """
    middle, width = _extent(points)
    sites, spacing = _apart((points - middle) / width, same_place(points))
    far = 100 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])  # so that every real cell is closed
    diagram = Voronoi(np.vstack([sites, far]))
    regions = [diagram.regions[region] for region in diagram.point_region[: len(sites)]]
    corners = diagram.vertices[np.fromiter(chain.from_iterable(regions), int)]
    owner = np.repeat(np.arange(len(sites)), list(map(len, regions)))
    cells = shapely.convex_hull(shapely.multipoints(corners, indices=owner))
    frame = shapely.buffer(shapely.convex_hull(shapely.multipoints(sites)), spacing / 2, quad_segs=4)
    shapely.prepare(frame)
    outer = ~shapely.contains(frame, cells)
    cells[outer] = shapely.intersection(cells[outer], frame)
    return shapely.transform(cells, lambda corner: corner * width + middle)


def same_place(points: np.ndarray) -> np.ndarray:
    """A number for each point, which those in one place share."""
    middle, width = _extent(points)
    return np.unique(np.round((points - middle) / width / _SAME_PLACE), axis=0, return_inverse=True)[1]


def _extent(points: np.ndarray) -> tuple[np.ndarray, float]:
    return points.mean(axis=0), max(np.ptp(points, axis=0).max(), _LEAST_WIDTH)


def _apart(points: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, float]:
    """The points, with those in one place moved on to a small ring; and the usual distance between places."""
    _, first, count = np.unique(place, return_index=True, return_counts=True)
    nearest = np.minimum(KDTree(points[first]).query(points[first], 2)[0][:, 1], 1)
    order = np.argsort(place, kind="stable")
    turn = np.empty(len(points))
    turn[order] = np.arange(len(points)) - np.repeat(np.cumsum(count) - count, count)
    angle = 2 * np.pi * turn / count[place] + 1
    radius = np.where(count > 1, nearest / 10, 0)[place, None]
    return points[first][place] + radius * np.c_[np.cos(angle), np.sin(angle)], float(np.median(nearest))
