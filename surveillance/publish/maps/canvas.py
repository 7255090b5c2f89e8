"""Polygons projected onto the page and turned into matplotlib paths, without a Python loop over areas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from matplotlib.path import Path
from pyproj import Proj

from surveillance.graph import EARTH_RADIUS_KM, on_sphere

_MOST_POINTS = 200_000  # in one path; the rasteriser gives up on a few million
_FINEST = 1 / 8000  # of the map's extent: about a pixel of an inset at 300 dpi


@dataclass(frozen=True, eq=False)
class Window:
    """The part of a canvas that is in view."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, centre: np.ndarray, size: np.ndarray | float) -> Window:
        return cls(centre - np.divide(size, 2), centre + np.divide(size, 2))

    @property
    def size(self) -> np.ndarray:
        return self.high - self.low

    def shaped(self, width: float, height: float) -> Window:
        """The smallest window of these proportions that holds this one."""
        shape = np.array([width, height])
        return Window.around((self.low + self.high) / 2, shape * (self.size / shape).max())

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(((points >= self.low) & (points <= self.high)).all(axis=-1))


@dataclass(frozen=True, eq=False)
class Canvas:
    """Coordinates are kilometres in an equal-area projection centred on the map.

    points: every ring's vertices in turn. area: each vertex's area. opens: whether it starts a ring.
    """

    projection: Proj
    points: np.ndarray
    area: np.ndarray
    opens: np.ndarray
    shapes: np.ndarray

    @classmethod
    def of(cls, areas: pd.DataFrame, extent: Sequence[float] | None = None) -> Canvas:
        """With an extent, north is up at its centre, and outlines keep the detail that it can show."""
        x, y, z = np.nanmean(on_sphere(areas["lon"].to_numpy(float), areas["lat"].to_numpy(float)), axis=0)
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        if extent:
            lon, lat = np.reshape(extent, (2, 2)).mean(axis=0)
        projection = Proj(proj="laea", lon_0=lon, lat_0=lat, R=EARTH_RADIUS_KM * 1000, units="km")
        shapes = areas["geometry"].to_numpy()
        # Holes must wind against their shells, or they would be filled.
        parts, owner = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        lon_lat, ring = shapely.get_coordinates(rings, return_index=True)
        points = np.column_stack(projection(*lon_lat.T))
        # Snapping to a grid moves both sides of a border alike, so it thins the outlines and opens no gap.
        spans = (points, _corners(projection, extent)) if extent else (points,)
        grid = np.nanmin([np.ptp(span, axis=0).max() for span in spans]) * _FINEST
        points, opens = np.round(points / grid) * grid, np.diff(ring, prepend=-1) != 0
        kept = opens | (np.diff(points, axis=0, prepend=np.nan) != 0).any(axis=1)
        return cls(projection, points[kept], owner[part[ring]][kept], opens[kept], shapes)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.points.min(axis=0), self.points.max(axis=0)

    @cached_property
    def boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each area's lower left and upper right corner."""
        low, high = np.full((len(self.shapes), 2), np.inf), np.full((len(self.shapes), 2), -np.inf)
        np.minimum.at(low, self.area, self.points)
        np.maximum.at(high, self.area, self.points)
        return low, high

    def window(self, extent: Sequence[float] | None) -> Window:
        """The whole map with a margin, or as much of it as lies within an extent in degrees."""
        low, high = self.bounds
        whole = Window.around((low + high) / 2, (high - low) * 1.02)
        if not extent:
            return whole
        corners = _corners(self.projection, extent)
        window = Window(
            np.maximum(corners.min(axis=0), whole.low), np.minimum(corners.max(axis=0), whole.high)
        )
        return window if (window.size > 0).all() else whole

    def seen(self, window: Window) -> np.ndarray:
        """Per area: whether any of it may be in the window."""
        low, high = self.boxes
        return np.asarray(((high >= window.low) & (low <= window.high)).all(axis=1))

    def only(self, chosen: np.ndarray) -> Canvas:
        """The areas keep their numbers."""
        kept = chosen[self.area]
        return replace(self, points=self.points[kept], area=self.area[kept], opens=self.opens[kept])

    def fills(self, chosen: np.ndarray) -> list[Path]:
        """The chosen areas, as a few compound paths."""
        inside = chosen[self.area]
        points, opens, area = self.points[inside], self.opens[inside], self.area[inside]
        codes = np.where(opens, Path.MOVETO, Path.LINETO)
        cuts = np.unique(np.searchsorted(area, area[_MOST_POINTS::_MOST_POINTS]))
        pieces = zip(np.split(points, cuts), np.split(codes, cuts), strict=True)
        return [Path(vertices, kinds) for vertices, kinds in pieces if len(vertices)]

    def borders(self, group: np.ndarray) -> list[Path]:
        """The outlines of the groups numbered above 0: every segment that does not lie inside one."""
        starts = np.flatnonzero(~self.opens[1:] & (group[self.area[1:]] > 0))
        corner = pd.factorize(self.points[:, 0] + 1j * self.points[:, 1])[0]
        ends = np.sort(np.column_stack([corner[starts], corner[starts + 1]]), axis=1)
        segments = pd.DataFrame({"from": ends[:, 0], "to": ends[:, 1], "group": group[self.area[starts]]})
        outer = starts[~segments.duplicated(keep=False).to_numpy()]
        return [
            _strokes(self.points, batch) for batch in np.array_split(outer, len(outer) // _MOST_POINTS + 1)
        ]

    def inside(self, shapes: np.ndarray) -> np.ndarray:
        """A point within each of any shapes in longitude and latitude, for a symbol or a label."""
        return np.column_stack(self.projection(*shapely.get_coordinates(shapely.point_on_surface(shapes)).T))

    def lines(self, shapes: np.ndarray) -> Path:
        """The outlines of any shapes in longitude and latitude."""
        shapes = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
        lon_lat, line = shapely.get_coordinates(shapely.get_parts(shapes), return_index=True)
        return _strokes(np.column_stack(self.projection(*lon_lat.T)), np.flatnonzero(np.diff(line) == 0))


def _corners(projection: Proj, extent: Sequence[float]) -> np.ndarray:
    west, south, east, north = extent
    return np.column_stack(projection([west, west, east, east], [south, north, south, north]))


def _strokes(points: np.ndarray, starts: np.ndarray) -> Path:
    """The segments from each of the ascending `starts` to the point after it, joined where they follow on."""
    visited = np.union1d(starts, starts + 1)
    return Path(points[visited], np.where(np.isin(visited - 1, starts), Path.LINETO, Path.MOVETO))
