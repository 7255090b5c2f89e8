"""Polygons in the compact form that assets/map_shapes.js reads."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

UNITS_PER_DEGREE = 1e5  # about a metre


def pack(geometry: ArrayLike, longitudes: ArrayLike) -> dict[str, Any]:
    """Each shape's rings, a point inside it for its mark, and the bounds of all, as Leaflet orders them.

    Longitudes stay within half a turn of the study's `longitudes`, so that the antimeridian splits no map.
    """
    shapes = np.asarray(geometry)
    centre = np.angle(np.nanmean(np.exp(1j * np.radians(longitudes))), deg=True)

    def unwrap(points: np.ndarray) -> np.ndarray:
        return np.column_stack([(points[:, 0] - centre + 180) % 360 + centre - 180, points[:, 1]])

    parts, part_shape = shapely.get_parts(shapes, return_index=True)
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    points, point_ring = shapely.get_coordinates(rings, return_index=True)
    points = unwrap(points)
    whole = np.round(points * UNITS_PER_DEGREE).astype(int)
    starts = np.flatnonzero(np.diff(point_ring, prepend=-1))
    steps = np.diff(whole, axis=0, prepend=0)
    steps[starts] = whole[starts]
    packed: list[list[list[int]]] = [[] for _ in shapes]
    for shape, ring in zip(
        part_shape[ring_part[point_ring[starts]]], np.split(steps, starts[1:]), strict=True
    ):
        packed[shape].append(ring.ravel().tolist())

    found, shape = shapely.get_coordinates(shapely.point_on_surface(shapes), return_index=True)
    inside = np.tile(points.mean(axis=0), (len(shapes), 1))
    inside[shape] = unwrap(found)
    return {
        "rings": packed,
        "points": inside[:, ::-1].round(5).tolist(),
        "bounds": [points.min(axis=0)[::-1].tolist(), points.max(axis=0)[::-1].tolist()],
    }


def dissolve(geometry: ArrayLike, number: np.ndarray) -> list[shapely.Geometry]:
    """The outline of each group of shapes, numbered from 1, without the slivers between imperfect borders."""
    shapes, outlines = np.asarray(geometry), []
    for group in range(1, number.max() + 1):
        members = shapely.make_valid(shapes[number == group], method="structure", keep_collapsed=False)
        least = shapely.area(members).min() / 2
        parts = [
            shapely.Polygon(
                part.exterior, [ring for ring in part.interiors if shapely.Polygon(ring).area > least]
            )
            for part in shapely.get_parts(shapely.union_all(members))
        ]
        outlines.append(shapely.MultiPolygon(parts))
    return outlines


def labelled(shapes: Any, labels: list[str], longitudes: Any) -> list[dict[str, Any]]:
    if not labels:
        return []
    packed = pack(shapes, longitudes)
    parts = zip(packed["rings"], packed["points"], labels, strict=True)
    return [{"rings": rings, "point": point, "label": label} for rings, point, label in parts]
