"""Rows given by their coordinates are placed in areas. Only the area goes any further."""

from collections.abc import Iterator
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyproj
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography import projection
from surveillance.intake.geography.point_tables import coordinate_columns, read_coordinate
from surveillance.intake.recipe import option
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Block
from surveillance.intake.tables.table import Table
from surveillance.notices import note

OUTSIDE = "outside the map"
_SAMPLE_ROWS = 2000


def are_coordinates(table: Table, parts: list[str]) -> bool:
    """Whether the parts of an ID are a pair of coordinates: by their names, or because both have decimals."""
    if len(parts) != 2:
        return False
    if set(parts) in map(set, coordinate_columns(table).values()):
        return True
    sample = table.read(parts, _SAMPLE_ROWS).values()
    return all(column.matches(r"-?\d+[.,]\d*[1-9]\d*").mean() > 0.5 for column in sample)


def place_rows(
    table: Table, parts: list[str], name: str, areas: gpd.GeoDataFrame, crs: pyproj.CRS, report: Report
) -> Table:
    """The table without any coordinates, and with each row's area ID as the column `name`.

    The coordinates are longitude and latitude, in either order, or else in the boundaries' system, `crs`.
    """
    columns = list(table.read(parts).values())
    points = np.column_stack([read_coordinate(column) for column in columns])
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    shapes = areas.geometry.to_numpy()
    ways = [(system, order) for system in (pyproj.CRS(projection.LON_LAT), crs) for order in (1, -1)]

    def areas_of(rows: np.ndarray, way: tuple[pyproj.CRS, int]) -> np.ndarray:
        return _containing(shapes, projection.to_lon_lat(shapely.points(points[rows, :: way[1]]), way[0]))

    sample = known[:: len(known) // _SAMPLE_ROWS + 1]
    area = np.full(len(points), len(shapes) + 1)
    area[known] = areas_of(known, max(ways, key=lambda way: np.sum(areas_of(sample, way) < len(shapes))))
    if not (area < len(shapes)).any():
        raise InputError(
            f"No point of {table.name}, columns '{parts[0]}' and '{parts[1]}', lies on the map. Check that "
            "they are longitude and latitude in degrees, negative to the west and south, or choose "
            f"another {option('id')}.",
            options=["id"],
        )
    report.add(
        note(
            "placed-by-coordinates",
            "Each row was placed in the area that holds its '{x}' and '{y}'. The coordinates were not kept.",
            x=parts[0],
            y=parts[1],
        )
    )
    ids, numbers = pa.array([*areas["area_id"], OUTSIDE, ""]).take(area), columns[0].rows
    forgotten = {*parts, *(part for pair in coordinate_columns(table).values() for part in pair)}
    kept = [j for j, heading in enumerate(table.names) if heading not in forgotten]

    def blocks(chosen: list[int]) -> Iterator[Block]:
        own = [kept[j] for j in chosen if j < len(kept)]
        for arrays, rows in table.blocks(own or [table.names.index(parts[0])]):
            others = iter(arrays)
            placed = ids.take(np.searchsorted(numbers, rows))
            yield [next(others) if j < len(kept) else placed for j in chosen], rows

    labels = [label for j, label in enumerate(table.header.labels) if j in kept]
    header = replace(table.header, names=[*(table.names[j] for j in kept), name], labels=labels)
    return replace(table, header=header, blocks=blocks)


def _containing(shapes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The first shape that holds each point, borders included, or else the number of shapes."""
    area = np.full(len(points), len(shapes))
    shape, point = shapely.STRtree(points).query(shapes, "intersects")
    np.minimum.at(area, point, shape)
    return area
