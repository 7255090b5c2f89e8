"""Boundary files -> areas and their neighbours.

`read_boundaries` comes first, so that the ID column can be chosen from what it read; then `make_areas`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography import projection
from surveillance.intake.geography.boundary_files import files_of, open_layers
from surveillance.intake.geography.contiguity import find_edges
from surveillance.intake.geography.display import display_geometry
from surveillance.intake.geography.map_layer import MapLayer, check_area_count

__all__ = ["Areas", "Boundaries", "display_geometry", "list_layers", "make_areas", "read_boundaries"]

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]

ASK_FOR_CRS = "Give its coordinate system (--crs), such as EPSG:26916."
NAME_COLUMNS = (r"namelsad\d*", r"(area_?)?(name|naam|nom|nombre)\d*", r".*(name|naam|nm)\d*")
NOTICEABLE_GAP = 1e-3  # metres


@dataclass(frozen=True, eq=False)
class Boundaries:
    """One layer of polygons, row for row as the file has them, in the file's coordinate system."""

    frame: gpd.GeoDataFrame
    name: str  # for messages
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # every file that was read; none for a GeoDataFrame
    layers: tuple[str, ...] = ()  # every layer that could have been chosen


class Areas(NamedTuple):
    """`areas` and `edges` as a Study holds them, with every status `no_data`."""

    areas: gpd.GeoDataFrame
    edges: pd.DataFrame
    attributes: pd.DataFrame  # the file's columns, row for row with `areas`; missing where merged rows differ
    notes: tuple[str, ...]  # sentences on what was assumed, repaired or left out, those of reading included


def list_layers(source: Paths) -> list[str]:
    """The layers of a boundary file that may hold areas."""
    with open_layers(*_locate(source)) as layers:
        return list(layers)


def read_boundaries(
    source: Paths | gpd.GeoDataFrame, *, layer: str | None = None, crs: Any = None
) -> Boundaries:
    """Read a file, a folder, a shapefile's parts or a GeoDataFrame. `crs` overrides what it states."""
    files: list[Path] = []
    names: tuple[str, ...] = ()
    if isinstance(source, pd.DataFrame):
        name = "GeoDataFrame"
        if getattr(source, "active_geometry_name", None) not in source:
            raise InputError("The table of areas has no geometry. Give a GeoDataFrame of polygons.")
        check_area_count(len(source), name)
        table = pd.DataFrame(source.select_dtypes(exclude="geometry"))
        named = [level for level in table.index.names if level is not None and level not in table]
        found = MapLayer(table.reset_index(named) if named else table, source.geometry.to_numpy(), source.crs)
    else:
        files, name = _locate(source)
        with open_layers(files, name) as layers:
            names = tuple(layers)
            found = layers[_choose_layer(names, layer, name)]()
    shapes = _polygons(found.shapes, name)
    system, notes = _coordinate_system(found, shapes, crs, name)
    table = found.attributes.rename(columns=str).drop(columns="geometry", errors="ignore")
    frame = gpd.GeoDataFrame(table.reset_index(drop=True), geometry=shapes, crs=system)
    return Boundaries(frame, name, found.notes + notes, tuple(files), names)


def make_areas(boundaries: Boundaries, ids: Iterable[str | None]) -> Areas:
    """One valid shape for each ID, sorted by ID. `ids` is text, one for each row of `boundaries.frame`.

    Rows with no ID and areas with no shape are left out, and named in the notes.
    """
    frame, name, notes = boundaries.frame, boundaries.name, list(boundaries.notes)
    labels = pd.Series(list(ids), dtype="str").fillna("").to_numpy(object)

    def note(rows: Any, what: str) -> None:
        if len(found := sorted(set(rows))):
            examples = ", ".join(map(str, found[:5])) + (", ..." if len(found) > 5 else "")
            notes.append(f"{name}: {what}: {len(found):,} ({examples}).")

    shapes, invalid = _in_one_piece(frame.geometry.to_numpy(), frame.crs)
    drawn, named = shapely.area(shapes) > 0, labels != ""
    note(np.flatnonzero(~named) + 1, "rows with no area ID were left out")
    note(set(labels[named & ~drawn]) - set(labels[drawn]), "areas with an empty geometry were left out")
    note(labels[invalid & drawn & named], "invalid polygons were repaired")
    rows = np.flatnonzero(drawn & named)
    if not len(rows):
        raise InputError(f"{name} has no polygon with an area ID. Choose another ID column (--area-id).")

    area, area_ids = pd.factorize(labels[rows], sort=True)
    note(area_ids[np.bincount(area) > 1], "areas in several rows were merged")
    shapes, attributes = _merge(shapes[rows], pd.DataFrame(frame.drop(columns="geometry")).iloc[rows], area)
    edges = find_edges(projection.in_metres(shapes, frame.crs))
    if len(gaps := edges.pop("gap").loc[lambda gap: gap > NOTICEABLE_GAP]):
        notes.append(
            f"{name}: pairs of areas that count as neighbours across a gap of at most {gaps.max():.2g} m: "
            f"{len(gaps):,}."
        )

    lon_lat = projection.to_lon_lat(shapes, frame.crs)
    if not np.isfinite(shapely.bounds(lon_lat)).all():
        raise InputError(f"{name} has coordinates that do not fit {frame.crs.name}. {ASK_FOR_CRS}")
    if lon_lat is not shapes:
        lon_lat = _repair(projection.join_at_antimeridian(lon_lat))
    columns = {
        "area_id": pd.array(area_ids, "str"),
        "name": _names(attributes, area_ids),
        "status": "no_data",
    }
    areas = gpd.GeoDataFrame(
        columns | projection.centroids(lon_lat),
        geometry=projection.cut_at_antimeridian(lon_lat),
        crs=projection.LON_LAT,
    )
    return Areas(areas, edges, attributes, tuple(notes))


def _locate(source: Paths) -> tuple[list[Path], str]:
    paths = [Path(source)] if isinstance(source, str | PathLike) else [Path(path) for path in source]
    if not paths:
        raise InputError("No boundary file was given. Choose one.")
    return files_of(paths), next((path for path in paths if path.suffix.lower() == ".shp"), paths[0]).name


def _choose_layer(names: Sequence[str], wanted: str | None, name: str) -> str:
    if not names:
        raise InputError(f"{name} has no layer of areas. Choose a file of polygons.")
    matching = [layer for layer in names if not wanted or layer.casefold() == wanted.strip().casefold()]
    if wanted and wanted in names:
        return wanted
    if len(matching) == 1:
        return matching[0]
    cause = f"has no layer of areas called '{wanted}'" if wanted else "has several layers"
    raise InputError(f"{name} {cause}. Choose one (--layer): {', '.join(names)}.")


def _polygons(shapes: np.ndarray, name: str) -> np.ndarray:
    """Flat polygons and multipolygons; anything else becomes empty."""
    dimension = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
    if (best := dimension.max(initial=-1)) < 2:
        holds = {-1: "no shapes", 0: "points, not polygons", 1: "lines, not polygons"}[best]
        raise InputError(
            f"{name} holds {holds}. Give the outlines of the areas, such as a Census boundary file."
        )
    shapes = np.where(dimension == 2, shapes, shapely.Polygon())
    for row in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[row]))
        shapes[row] = shapely.MultiPolygon([part for part in parts if isinstance(part, shapely.Polygon)])
    raised = shapely.get_coordinate_dimension(shapes) > 2
    shapes[raised] = shapely.force_2d(shapes[raised])
    return shapes


def _coordinate_system(
    found: MapLayer, shapes: np.ndarray, given: Any, name: str
) -> tuple[pyproj.CRS, tuple[str, ...]]:
    bounds = shapely.total_bounds(shapes)
    extent = "x from {:.6g} to {:.6g} and y from {:.6g} to {:.6g}".format(*bounds[[0, 2, 1, 3]])
    stated = None if found.crs is None else projection.parse_crs(found.crs)
    notes: tuple[str, ...] = ()
    if given:
        if (system := projection.parse_crs(given)) is None:
            raise InputError(f"The coordinate system '{given}' is not known. Give a code such as EPSG:26916.")
        if stated is not None and not stated.equals(system, ignore_axis_order=True):
            notes = (f"{name} states {stated.name}, but was read as {system.name}, as asked.",)
    elif stated is not None:
        system = stated
    elif found.crs is not None:
        raise InputError(
            f"{name} states a coordinate system that is unknown or refers to another file. {ASK_FOR_CRS}"
        )
    elif projection.fits_lon_lat(bounds):
        system = pyproj.CRS(projection.LON_LAT)
        if not found.lon_lat_by_default:
            notes = (
                f"{name} states no coordinate system. "
                "Its bounds fit longitude and latitude, so those were assumed.",
            )
    else:
        swapped = projection.fits_lon_lat(bounds[[1, 0, 3, 2]])
        fix = "If latitude comes first, export it with longitude first. " if swapped else ""
        raise InputError(
            f"{name} states no coordinate system, and {extent} cannot be longitude and latitude. "
            f"{fix}{ASK_FOR_CRS}"
        )
    # Degrees mistaken for metres would put the whole map in one field, far from where it belongs.
    in_degrees = projection.fits_lon_lat(bounds, reach=360)
    if system.is_geographic != in_degrees and (
        system.is_geographic or (bounds[2:] - bounds[:2]).max() < np.abs(bounds).max() / 2
    ):
        raise InputError(f"{name} has {extent}, which does not fit {system.name}. {ASK_FOR_CRS}")
    return system, notes


def _in_one_piece(shapes: np.ndarray, crs: pyproj.CRS) -> tuple[np.ndarray, np.ndarray]:
    """Valid shapes that the antimeridian does not part, and which of them were faulty in the file."""
    joined = projection.join_at_antimeridian(shapes) if crs.is_geographic else shapes
    repaired = _repair(joined)
    faulty = np.fromiter((new is not old for new, old in zip(repaired, joined, strict=True)), bool)
    faulty[faulty] = ~shapely.is_valid(shapes[faulty])
    return repaired, faulty


def _repair(shapes: np.ndarray) -> np.ndarray:
    shapes, invalid = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    return shapes


def _merge(shapes: np.ndarray, table: pd.DataFrame, area: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
    """One row for each area, whatever the order of its parts."""
    order = np.argsort(area, kind="stable")
    starts = np.searchsorted(area[order], np.arange(area.max() + 2))
    merged, attributes = shapes[order[starts[:-1]]], table.iloc[order[starts[:-1]]].reset_index(drop=True)
    if len(merged) == len(shapes):
        return merged, attributes
    for row in np.flatnonzero(np.diff(starts) > 1):
        merged[row] = shapely.normalize(shapely.union_all(shapes[order[starts[row] : starts[row + 1]]]))
    groups = table.groupby(area)
    return merged, groups.first().where(groups.nunique() == 1).reset_index(drop=True)


def _names(attributes: pd.DataFrame, area_ids: np.ndarray) -> pd.Series:
    """The likeliest column of place names. One that mostly repeats, such as the county's, names no area."""
    for pattern in NAME_COLUMNS:
        for column in attributes:
            if re.fullmatch(pattern, column, re.IGNORECASE):
                names = attributes[column].astype("str").fillna("").str.strip()
                if names.nunique() > len(names) / 2 and (names != area_ids).any():
                    return names
    return pd.Series("", attributes.index, dtype="str")
