"""Areas given as points: a table with coordinates among its columns, or a layer of points."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography import projection
from surveillance.intake.geography.map_layer import MapLayer, check_area_count
from surveillance.intake.limits import Limits
from surveillance.intake.recipe import Recipe
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.header import NOTE
from surveillance.intake.tables.numerals import parse_numbers
from surveillance.intake.tables.table import Table, open_table
from surveillance.notices import Notice, note

NO_SYSTEM = "planar"  # as the coordinate system: a plane that is nowhere in particular
_OF = r"(home|patient|res(idence)?|addr(ess)?|geo(code)?|centroid|cent|pop|intpt|point)?"
_PAIRS = {
    "degrees": (
        rf"{_OF}(longitude|long?|lng)(dd|deg|wgs84|\d\d)?",
        rf"{_OF}(latitude|lat)(dd|deg|wgs84|\d\d)?",
    ),
    "km": (r"(x|east(ing)?)km", r"(y|north(ing)?)km"),
    "plain": (
        rf"{_OF}(x(m|coord(inate)?)?|eastings?)|coordx",
        rf"{_OF}(y(m|coord(inate)?)?|northings?)|coordy",
    ),
}
_MOST_KM = 20_000  # half way round the Earth
_WIDEST_DRAWN_KM = 2000


def coordinate_columns(table: Table) -> dict[str, tuple[str, str]]:
    """The x and y columns of each kind that the table has one pair of: `degrees`, then `km`, then `plain`."""
    found = {kind: (table.like(x), table.like(y)) for kind, (x, y) in _PAIRS.items()}
    return {kind: (x[0], y[0]) for kind, (x, y) in found.items() if len(x) == len(y) == 1}


def read_coordinate(column: Column) -> np.ndarray:
    """Each row's number, or NaN. No coordinate has thousands separators, so 35.101 is never in doubt."""
    texts = column.texts.str.replace(r"^([+-]?\d+),(\d+)$", r"\1.\2", regex=True).str.removesuffix("°")
    return column.spread(
        parse_numbers(replace(column, texts=texts, style=replace(column.style, decimal="."))).values
    )


def as_points(coordinates: np.ndarray) -> np.ndarray:
    """A point for each row of x and y, or None where either is NaN."""
    points = shapely.points(coordinates)
    points[np.isnan(coordinates).any(axis=1)] = None
    return points


def table_layer(table: Table) -> MapLayer | None:
    """The points of a table, if it has coordinates."""
    if not (pairs := coordinate_columns(table)):
        return None
    kind, pair = next(iter(pairs.items()))
    columns = table.read(dict.fromkeys(table.names), Limits().areas + 1)
    check_area_count(len(columns[pair[0]].codes), table.name)
    x, y = (read_coordinate(columns[name]) for name in pair)
    for name, values, most in zip(pair, (x, y), (360, 90), strict=True):
        said = columns[name].spread(columns[name].matches(r".*\pN.*") & ~columns[name].matches(NOTE))
        columns[name].refuse(
            said & np.isnan(values), "this is not a coordinate", "Write it as a decimal number"
        )
        if kind == "degrees":
            fix = "Correct it, or check that longitude and latitude are the right way round"
            columns[name].refuse(np.abs(values) > most, f"this is beyond {most} degrees", fix)
    attributes = pd.DataFrame(
        {name: column.spread(column.texts) for name, column in columns.items()}, dtype="str"
    )
    shapes = as_points(np.c_[x, y])
    in_doubt = kind == "degrees" and bool(table.format)  # SaTScan's files do not say, and put latitude first
    table.describe(report := Report())
    notes = tuple(map(Notice.of, report.warnings))
    return MapLayer(attributes, shapes, None, kind == "degrees" and not in_doubt, notes, in_doubt)


def locate_points(
    found: MapLayer, given: Any, name: str
) -> tuple[np.ndarray, np.ndarray | None, tuple[Notice, ...]]:
    """Each row's longitude and latitude; its place on a plane in km, if the file gives one; and notes."""
    points = np.full((len(found.shapes), 2), np.nan)
    is_point = (shapely.get_dimensions(found.shapes) == 0) & ~shapely.is_empty(found.shapes)
    points[is_point] = shapely.get_coordinates(shapely.centroid(found.shapes[is_point]))
    is_single = is_point & (shapely.get_type_id(found.shapes) == shapely.GeometryType.POINT)
    points[is_single] = shapely.get_coordinates(found.shapes[is_single])  # to the last bit
    if not (np.abs(points[is_point]) < 1e12).all():
        raise InputError(f"{name} has coordinates that are not numbers of any usual size. Export it again.")
    planar = _stated_km(found.attributes, is_point, name)
    is_km = planar is not None and np.array_equal(planar[is_point], points[is_point])
    bounds = np.r_[np.nanmin(points, axis=0), np.nanmax(points, axis=0)]
    is_degrees = projection.fits_lon_lat(bounds, 360 if found.lon_lat_by_default else 180) and not is_km
    if str(given).lower() == NO_SYSTEM or not (given or found.crs or is_degrees):
        return _on_a_plane(points[:, ::-1] if found.y_first else points, planar, name)
    layer = replace(found, shapes=as_points(points))
    if is_km and (system := projection.parse_crs(given or found.crs)) and system.is_projected:
        layer.shapes[is_point] = shapely.points(points[is_point] * 1000 / _metres_a_unit(system))
    system, notes = projection.coordinate_system(layer, given, name)
    lon_lat = np.full_like(points, np.nan)
    lon_lat[is_point] = shapely.get_coordinates(projection.to_lon_lat(layer.shapes[is_point], system))
    if not np.isfinite(lon_lat[is_point]).all():
        raise projection.misfit(name, system)
    lon_lat[:, 0] -= 360 * (lon_lat[:, 0] > 180)
    if planar is None and system.is_projected:
        km, true = (
            points * (_metres_a_unit(system) / 1000),
            projection.local_plane(*lon_lat[is_point].T)(*lon_lat[is_point].T),
        )
        if np.isclose(km[is_point].var(axis=0).sum(), np.var(true, axis=1).sum() / 1e6, rtol=0.02):
            planar = km  # unlike Web Mercator, this system keeps distances
    return lon_lat, planar, notes


def _stated_km(attributes: pd.DataFrame, is_point: np.ndarray, name: str) -> np.ndarray | None:
    table = open_table(attributes, Recipe(), label=name)
    if not (pair := coordinate_columns(table).get("km")):
        return None
    columns = list(table.read(pair).values())
    km = np.column_stack([read_coordinate(column) for column in columns])
    if np.isnan(km[is_point]).all() and not any(column.matches(r".*\d.*").any() for column in columns):
        return None
    for column, values in zip(columns, km.T, strict=True):
        column.refuse(
            is_point & np.isnan(values), "this is not a coordinate", "Correct it, or remove the column"
        )
    return km


def _on_a_plane(
    points: np.ndarray, planar: np.ndarray | None, name: str
) -> tuple[np.ndarray, np.ndarray, tuple[Notice, ...]]:
    """Points with no place on Earth are drawn about longitude 0 on the equator."""
    in_metres = planar is None and np.nanmax(np.abs(points)) > _MOST_KM
    km = points / (1000 if in_metres else 1) if planar is None else planar
    drawn = (km - np.nanmean(km, axis=0)) * 1000
    drawn /= max(np.nanmax(np.abs(drawn)) / (1000 * _WIDEST_DRAWN_KM), 1)
    lon_lat = np.column_stack(
        projection.local_plane(np.zeros(1), np.zeros(1))(drawn[:, 0], drawn[:, 1], inverse=True)
    )
    said = note(
        "planar-points",
        "The coordinates in {file} were taken as {unit} on a plane, so the map has the right shape but no "
        "true place on Earth. [advice] To place it, give its coordinate system (--crs).",
        file=name,
        unit="metres" if in_metres else "kilometres",
    )
    return np.where(np.isnan(points), np.nan, lon_lat), km, (said,)


def _metres_a_unit(system: pyproj.CRS) -> float:
    return system.axis_info[0].unit_conversion_factor
