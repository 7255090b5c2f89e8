"""Coordinate systems: reading one safely, longitude and latitude, the antimeridian and local kilometres."""

import json
import re
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.affinity import translate

from surveillance.errors import InputError
from surveillance.graph import EARTH_RADIUS_KM, on_sphere
from surveillance.intake.geography.map_layer import MapLayer
from surveillance.notices import Notice, note

LON_LAT = "EPSG:4326"
METRES_PER_DEGREE = EARTH_RADIUS_KM * 1000 * np.pi / 180
ROUNDING = 1e-3  # degrees by which a real file may overshoot the edge of the globe

# A definition can name a file, by path or URL, which PROJ would then open. Datum grids are dropped,
# as they only move the whole map by some metres; any other file makes the definition unusable.
DATUM_GRIDS = re.compile(r',\s*EXTENSION\["PROJ4_GRIDS",\s*"[^"]*"\]|\+?(nad|geoid)grids=(?!@null\b)[^\s"]+')
NAMES_A_FILE = re.compile(r'(\b(init|file|model)|grids)["\s]*[=:]|PROJ4_GRIDS', re.IGNORECASE)
LINK = re.compile(r"\w+://(?!www\.opengis\.net/)")  # those of the OGC are only names for codes
HARMLESS = re.compile(r'(nadgrids=@null|init=epsg:\d+)(?=[\s"]|$)', re.IGNORECASE)


def parse_crs(definition: Any) -> pyproj.CRS | None:
    """A code, WKT, PROJ string or PROJJSON. None unless it places a map on the Earth by itself."""
    try:
        if isinstance(definition, str) and "{" in definition:
            definition = json.loads(definition)  # so that no escape hides a word from the check
        text = json.dumps(definition) if isinstance(definition, dict) else str(definition).strip()
        text = re.sub(r"(?i)^\+init=(epsg:\d+)$", r"\1", DATUM_GRIDS.sub("", text))
        if NAMES_A_FILE.search(HARMLESS.sub("", text)) or LINK.match(text):
            return None
        crs = pyproj.CRS(text)
        is_name = not (text.isdecimal() or re.search(r"[:=\[]", text))
        if is_name and re.sub(r"\W", "", text.lower()) != re.sub(r"\W", "", crs.name.lower()):
            return None  # PROJ takes part of a name for the whole: "foo" is Amersfoort
        if crs.is_bound and crs.source_crs and "PARAMETERFILE" in crs.to_wkt():
            crs = crs.source_crs
        if "PARAMETERFILE" in crs.to_wkt() or not (crs.is_geographic or crs.is_projected):
            return None
        transformer(crs)
    except (pyproj.exceptions.ProjError, ValueError, RecursionError):
        return None
    return crs


def coordinate_system(found: MapLayer, given: Any, name: str) -> tuple[pyproj.CRS, tuple[Notice, ...]]:
    """The system that was given, or else stated, or else degrees if they fit; and notes on the choice."""
    bounds = shapely.total_bounds(found.shapes)
    extent = "x from {:.6g} to {:.6g} and y from {:.6g} to {:.6g}".format(*bounds[[0, 2, 1, 3]])
    stated = None if found.crs is None else parse_crs(found.crs)
    notes: tuple[Notice, ...] = ()
    if given:
        if (system := parse_crs(given)) is None:
            raise InputError(
                f"The coordinate system '{given}' is not known. Give a code such as EPSG:26916.",
                options=["crs"],
            )
        if stated is not None and not stated.equals(system, ignore_axis_order=True):
            said = "{file} states {stated}, but was read as {given}, as asked."
            notes = (note("overridden-crs", said, file=name, stated=stated.name, given=system.name),)
    elif stated is not None:
        system = stated
    elif found.crs is not None:
        raise _ask_for_crs(f"{name} states a coordinate system that is unknown or refers to another file.")
    elif fits_lon_lat(bounds):
        system = pyproj.CRS(LON_LAT)
        if not found.lon_lat_by_default:
            said = (
                "{file} states no coordinate system. "
                "Its bounds fit longitude and latitude, so those were assumed."
            )
            notes = (note("assumed-crs", said, file=name),)
    else:
        swapped = fits_lon_lat(bounds[[1, 0, 3, 2]])
        raise _ask_for_crs(
            f"{name} states no coordinate system, and {extent} cannot be longitude and latitude."
            + " If latitude comes first, export it with longitude first." * swapped
        )
    # Degrees mistaken for metres would put the whole map in one field, far from where it belongs.
    in_degrees = fits_lon_lat(bounds, reach=360)
    if system.is_geographic != in_degrees and (
        system.is_geographic or (bounds[2:] - bounds[:2]).max() < np.abs(bounds).max() / 2
    ):
        raise _ask_for_crs(f"{name} has {extent}, which does not fit {system.name}.")
    return system, notes


def misfit(name: str, crs: pyproj.CRS) -> InputError:
    return _ask_for_crs(f"{name} has coordinates that do not fit {crs.name}.")


def fits_lon_lat(bounds: np.ndarray, reach: float = 180) -> bool:
    return bool((np.abs(bounds) <= np.array([reach, 90, reach, 90]) + ROUNDING).all())


def to_lon_lat(shapes: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """Coordinates that `crs` cannot place become infinite."""
    if crs.equals(LON_LAT, ignore_axis_order=True):
        return shapes
    return shapely.transform(shapes, transformer(crs).transform, interleaved=False)


def in_metres(shapes: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """Rescale to roughly metres. Unlike a projection, this leaves a corner on the straight edge it meets."""
    scale = np.full(2, crs.axis_info[0].unit_conversion_factor)
    if crs.is_geographic:
        latitude = np.nanmedian(shapely.bounds(shapes)[:, 1::2]) * scale[1]
        scale *= EARTH_RADIUS_KM * 1000 * np.array([max(np.cos(latitude), 0.05), 1])
    return shapely.transform(shapes, lambda points: points * scale)


def join_at_antimeridian(shapes: np.ndarray) -> np.ndarray:
    """Let longitudes run past 180, so that a map across the antimeridian is in one piece."""
    west, _, east, _ = shapely.total_bounds(shapes)
    if not east - west > 180:
        return shapes
    longitudes = shapely.get_coordinates(shapes)[:, 0]
    used = np.unique(np.floor(longitudes))
    widest = np.diff(used).argmax()
    if used[widest + 1] - used[widest] < max(90, 360 - (east - west)):
        return shapes  # the map is wide in earnest
    seam = used[widest] + 1
    # Move the smaller side.
    low, high = (0, -360) if np.mean(longitudes < seam) >= 0.5 else (360, 0)
    return shapely.transform(shapes, lambda x, y: (x + np.where(x < seam, low, high), y), interleaved=False)


def cut_at_antimeridian(shapes: np.ndarray) -> np.ndarray:
    """Bring valid shapes back between -180 and 180, as GIS formats expect."""
    bounds, shapes = shapely.bounds(shapes), shapes.copy()
    for row in np.flatnonzero((bounds[:, 0] < -180) | (bounds[:, 2] > 180)):
        sides = [
            shapely.intersection(translate(shapes[row], turn), shapely.box(-180, -91, 180, 91))
            for turn in (-360, 0, 360)
        ]
        parts = shapely.get_parts(sides)
        shapes[row] = shapely.union_all(parts[shapely.area(parts) > 0])
    return shapes


def centroids(shapes: np.ndarray) -> dict[str, np.ndarray]:
    """`lon` and `lat`, and `x_km` and `y_km` in an equidistant projection about the middle of the map."""
    corners = shapely.bounds(shapes)
    middles = (corners[:, :2] + corners[:, 2:]).T / 2
    equal_area = local_plane(middles[0], middles[1], "laea")
    centres = shapely.centroid(shapely.transform(shapes, equal_area, interleaved=False))
    lon, lat = equal_area(shapely.get_x(centres), shapely.get_y(centres), inverse=True)
    x_m, y_m = local_plane(middles[0], middles[1])(lon, lat)
    return {"lon": lon, "lat": lat, "x_km": x_m / 1000, "y_km": y_m / 1000}


def local_plane(lon: np.ndarray, lat: np.ndarray, kind: str = "aeqd") -> pyproj.Proj:
    """An azimuthal projection in metres, about the middle of the points. By default it is equidistant."""
    x, y, z = on_sphere(lon, lat).mean(axis=0)
    middle = {"lon_0": np.degrees(np.arctan2(y, x)), "lat_0": np.degrees(np.arctan2(z, np.hypot(x, y)))}
    return pyproj.Proj(proj=kind, ellps="WGS84", **middle)


def _ask_for_crs(cause: str) -> InputError:
    return InputError(f"{cause} Give its coordinate system (--crs), such as EPSG:26916.", options=["crs"])


def transformer(crs: pyproj.CRS) -> pyproj.Transformer:
    pyproj.network.set_network_enabled(False)  # PROJ_NETWORK=ON would have it download datum grids
    return pyproj.Transformer.from_crs(crs, LON_LAT, always_xy=True)
