"""Boundary files -> areas and their neighbours.

`read_boundaries` comes first, so that the ID column can be chosen from what it read; then `make_areas`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.geography import projection
from surveillance.intake.geography.boundary_files import files_of, open_layers
from surveillance.intake.geography.contiguity import find_edges
from surveillance.intake.geography.display import display_geometry
from surveillance.intake.geography.map_layer import MapLayer, check_area_count
from surveillance.intake.geography.point_tables import as_points, locate_points, table_layer
from surveillance.intake.geography.voronoi import same_place, voronoi_cells
from surveillance.intake.recipe import Recipe
from surveillance.intake.tables.table import open_table
from surveillance.names import given_names
from surveillance.notices import Notice, note

__all__ = ["Areas", "Boundaries", "display_geometry", "list_layers", "make_areas", "read_boundaries"]

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]
_Outlines = tuple[np.ndarray, pd.DataFrame, dict[str, np.ndarray]]  # shapes in degrees, edges and centres

NAME_COLUMNS = (r"namelsad\d*", r"(area_?)?(name|naam|nom|nombre)\d*", r".*(name|naam|nm)\d*")
NOTICEABLE_GAP = 1e-3  # metres
MOST_IN_ONE_PLACE = 500  # points. All of them are neighbours, so the work grows with their square


@dataclass(frozen=True, eq=False)
class Boundaries:
    """One layer, row for row as the file has it: polygons in its coordinate system, or points in degrees."""

    frame: gpd.GeoDataFrame
    name: str  # for messages
    notes: tuple[Notice, ...] = ()
    files: tuple[Path, ...] = ()  # every file that was read; none for a GeoDataFrame
    layers: tuple[str, ...] = ()  # every layer that could have been chosen
    is_points: bool = False
    planar: np.ndarray | None = None  # the points' own x and y in km, if the file gives them


class Areas(NamedTuple):
    """`areas` and `edges` as a Study holds them, with every status `no_data`."""

    areas: gpd.GeoDataFrame
    edges: pd.DataFrame
    attributes: pd.DataFrame  # the file's columns, row for row with `areas`; missing where merged rows differ
    notes: tuple[Notice, ...]  # on what was assumed, repaired or left out, those of reading included


def list_layers(source: Paths) -> list[str]:
    """The layers of a boundary file that may hold areas."""
    with open_layers(*_locate(source)) as layers:
        return list(layers)


def read_boundaries(
    source: Paths | pd.DataFrame,
    *,
    layer: str | None = None,
    crs: Any = None,
    points: bool = True,
    encoding: str | None = None,
) -> Boundaries:
    """Read a file, a folder, a shapefile's parts or a (Geo)DataFrame. `crs` overrides what it states.

    With `points`, a source that has no polygons may give each area as a point.
    """
    files: list[Path] = []
    names: tuple[str, ...] = ()
    if isinstance(source, pd.DataFrame):
        name, found = "GeoDataFrame", _frame_layer(source)
    else:
        files, name = _locate(source)
        with open_layers(files, name, encoding) as layers:
            names = tuple(layers)
            found = layers[_choose_layer(names, layer, name)]()
    table = found.attributes.rename(columns=str).drop(columns="geometry", errors="ignore")
    dimension = np.where(shapely.is_empty(found.shapes), -1, shapely.get_dimensions(found.shapes))
    is_points, planar = points and dimension.max(initial=-1) == 0, None
    if is_points:
        lon_lat, planar, notes = locate_points(found, crs, name)
        shapes, system = as_points(lon_lat), pyproj.CRS(projection.LON_LAT)
    else:
        shapes = _polygons(found.shapes, dimension, name)
        system, notes = projection.coordinate_system(replace(found, shapes=shapes), crs, name)
    frame = gpd.GeoDataFrame(table.reset_index(drop=True), geometry=shapes, crs=system)
    return Boundaries(frame, name, found.notes + notes, tuple(files), names, bool(is_points), planar)


def make_areas(boundaries: Boundaries, ids: Iterable[str | None]) -> Areas:
    """One valid shape for each ID, sorted by ID. `ids` is text, one for each row of `boundaries.frame`.

    Rows with no ID and areas with no shape are left out, and named in the notes. The indicators of a project
    share their boundaries, so the answer is kept with those.
    """
    known, key = _made.setdefault(boundaries, {}), tuple(ids)
    if key not in known:
        known[key] = _make_areas(boundaries, key)
    return known[key]


_made: WeakKeyDictionary[Boundaries, dict[tuple[str | None, ...], Areas]] = WeakKeyDictionary()


def _make_areas(boundaries: Boundaries, ids: Iterable[str | None]) -> Areas:
    frame, name, notes = boundaries.frame, boundaries.name, list(boundaries.notes)
    labels = pd.Series(list(ids), dtype="str").fillna("").to_numpy(object)

    def say(kind: str, rows: Any, what: str) -> None:
        if len(found := sorted(set(rows))):
            examples = ", ".join(map(str, found[:5])) + (", ..." if len(found) > 5 else "")
            template = "{file}: " + what + ": {count:,} ({examples})."
            notes.append(note(kind, template, file=name, count=len(found), examples=examples))

    shapes = frame.geometry.to_numpy()
    if boundaries.is_points:
        drawn, invalid = ~shapely.is_missing(shapes), np.zeros(len(shapes), bool)
    else:
        shapes, invalid = _in_one_piece(shapes, frame.crs)
        drawn = shapely.area(shapes) > 0
    named = labels != ""
    say("no-area-id", np.flatnonzero(~named) + 1, "rows with no area ID were left out")
    lost = set(labels[named & ~drawn]) - set(labels[drawn])
    say("empty-geometry", lost, "areas with an empty geometry were left out")
    say("repaired-polygons", labels[invalid & drawn & named], "invalid polygons were repaired")
    rows = np.flatnonzero(drawn & named)
    if not len(rows):
        raise InputError(
            f"{name} has no polygon with an area ID. Choose another ID column (--area-id).",
            options=["area_id"],
        )

    area, area_ids = pd.factorize(labels[rows], sort=True)
    say("merged-rows", area_ids[np.bincount(area) > 1], "areas in several rows were merged")
    shapes, attributes = _merge(shapes[rows], pd.DataFrame(frame.drop(columns="geometry")).iloc[rows], area)
    if boundaries.is_points:
        lon_lat, edges, centres = _around_points(shapes, area_ids, name, notes)
        if boundaries.planar is not None:
            centres["x_km"], centres["y_km"] = boundaries.planar[
                rows[np.unique(area, return_index=True)[1]]
            ].T
    else:
        lon_lat, edges, centres = _from_polygons(shapes, frame.crs, name, notes)
    columns = {
        "area_id": pd.array(area_ids, "str"),
        "name": _names(attributes, area_ids),
        "status": "no_data",
    }
    areas = gpd.GeoDataFrame(
        columns | centres, geometry=projection.cut_at_antimeridian(lon_lat), crs=projection.LON_LAT
    )
    return Areas(areas, edges, attributes, tuple(notes))


def _from_polygons(shapes: np.ndarray, crs: pyproj.CRS, name: str, notes: list[Notice]) -> _Outlines:
    edges = find_edges(projection.in_metres(shapes, crs))
    if len(gaps := edges.pop("gap").loc[lambda gap: gap > NOTICEABLE_GAP]):
        said = (
            "{file}: pairs of areas that count as neighbours across a gap of at most {gap:.2g} m: {count:,}."
        )
        notes.append(note("bridged-gaps", said, file=name, gap=gaps.max(), count=len(gaps)))
    lon_lat = projection.to_lon_lat(shapes, crs)
    if not np.isfinite(shapely.bounds(lon_lat)).all():
        raise projection.misfit(name, crs)
    if lon_lat is not shapes:
        lon_lat = _repair(projection.join_at_antimeridian(lon_lat))
    return lon_lat, edges, projection.centroids(lon_lat)


def _around_points(points: np.ndarray, ids: np.ndarray, name: str, notes: list[Notice]) -> _Outlines:
    if (scattered := shapely.get_num_coordinates(points) > 1).any():
        raise InputError(
            f"{name} has several points for '{ids[scattered][0]}'. Give one point for each area, or choose "
            "another ID column (--area-id). If the points are patients, give this file as the table.",
            options=["area_id"],
        )
    lon, lat = shapely.get_coordinates(points).T
    plane = projection.local_plane(lon, lat)
    x, y = plane(lon, lat)
    place = same_place(np.c_[x, y])
    if len(crowd := ids[place == np.bincount(place).argmax()]) > MOST_IN_ONE_PLACE:
        raise InputError(
            f"{name} puts {len(crowd):,} areas in one place, among them '{crowd[0]}'. Correct their "
            "coordinates. If the points are patients, give this file as the table."
        )
    cells = voronoi_cells(np.c_[x, y])
    lon_lat = shapely.transform(cells, partial(plane, inverse=True), interleaved=False)
    if not np.isfinite(shapely.bounds(lon_lat)).all():
        raise InputError(f"The points of {name} lie on all sides of the Earth. Check their coordinates.")
    notes.append(
        note(
            "voronoi",
            "{file} gives areas as points. Each is drawn as its Voronoi cell, the ground nearer to it than "
            "to any other point, and cells that touch are neighbours. These are not real boundaries.",
            file=name,
        )
    )
    centres = {"lon": lon, "lat": lat, "x_km": x / 1000, "y_km": y / 1000}
    return _repair(projection.join_at_antimeridian(lon_lat)), find_edges(cells).drop(columns="gap"), centres


def _frame_layer(source: pd.DataFrame) -> MapLayer:
    check_area_count(len(source), "GeoDataFrame")
    if getattr(source, "active_geometry_name", None) not in source:
        if found := table_layer(open_table(source, Recipe(), label="The table of areas")):
            return found
        raise InputError(
            "The table of areas has no geometry. Give a GeoDataFrame of polygons, or columns of longitude "
            "and latitude."
        )
    table = pd.DataFrame(source.select_dtypes(exclude="geometry"))
    named = [level for level in table.index.names if level is not None and level not in table]
    return MapLayer(table.reset_index(named) if named else table, source.geometry.to_numpy(), source.crs)


def _locate(source: Paths) -> tuple[list[Path], str]:
    paths = [Path(source)] if isinstance(source, str | PathLike) else [Path(path) for path in source]
    if not paths:
        raise InputError("No boundary file was given. Choose one.")
    return files_of(paths), next(
        (path for path in paths if path.suffix.lower() in (".shp", ".gpkg")), paths[0]
    ).name


def _choose_layer(names: Sequence[str], wanted: str | None, name: str) -> str:
    if not names:
        raise InputError(f"{name} has no layer of areas. Choose a file of polygons.")
    matching = [layer for layer in names if not wanted or layer.casefold() == wanted.strip().casefold()]
    if wanted and wanted in names:
        return wanted
    if len(matching) == 1:
        return matching[0]
    cause = f"has no layer of areas called '{wanted}'" if wanted else "has several layers"
    raise Question(
        f"{name} {cause}. Choose one (--layer): {', '.join(names)}.",
        answers=[Answer(layer, {"layer": layer}) for layer in names],
    )


def _polygons(shapes: np.ndarray, dimension: np.ndarray, name: str) -> np.ndarray:
    """Flat polygons and multipolygons; anything else becomes empty."""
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
    """The likeliest column of the areas' own names, or else the finest that says where they lie: the town."""
    finest = pd.Series("", attributes.index, dtype="str")
    for pattern in NAME_COLUMNS:
        for column in attributes:
            if re.fullmatch(pattern, column, re.IGNORECASE):
                names = given_names(attributes[column])
                if (count := names.nunique()) > len(names) / 2:
                    if (names != area_ids).any():
                        return names
                elif count > finest.nunique() and names.str.contains(r"\d").mean() < 0.5:  # "Block Group 1"
                    finest = names
    return finest
