"""Rows given by their coordinates are placed in areas. Only the area goes any further."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyproj
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography import projection
from surveillance.intake.geography.point_tables import coordinate_columns, read_coordinate
from surveillance.intake.limits import Limits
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
    points, numbers = _read_points(table, parts)
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    shapes = areas.geometry.to_numpy()
    systems = dict.fromkeys((pyproj.CRS(projection.LON_LAT), crs))
    ways = [(system, order) for system in systems for order in (1, -1)]

    def areas_of(rows: np.ndarray, way: tuple[pyproj.CRS, int]) -> np.ndarray:
        return _containing(shapes, *projection.transformer(way[0]).transform(*points[rows, :: way[1]].T))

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
    ids = pa.array([*areas["area_id"], OUTSIDE, ""]).take(area)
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


def _read_points(table: Table, parts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's pair of numbers, and its row number. Millions of plain ones need not become texts first."""
    with suppress(pa.ArrowException, ValueError):
        pairs, numbers, size = [], [], 0
        for arrays, rows in table.blocks([table.names.index(part) for part in parts]):
            if (size := size + len(rows)) > Limits().rows:
                raise ValueError("the usual way of reading will refuse it")
            plain = [
                pc.if_else(pc.equal(own, ""), None, own) if pa.types.is_string(own.type) else own
                for own in arrays
            ]
            pairs.append(np.column_stack([np.asarray(own.cast(pa.float64())) for own in plain]))
            numbers.append(rows)
        return np.concatenate(pairs), np.concatenate(numbers)
    columns = list(table.read(parts).values())
    return np.column_stack([read_coordinate(column) for column in columns]), columns[0].rows


def _containing(shapes: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The first shape that holds each point, borders included, or else the number of shapes.

    Points are looked up a square of a grid at a time, which spares making a geometry of each.
    """
    near = np.flatnonzero((np.abs(x) <= 180) & (np.abs(y) <= 90))
    side = np.sqrt(np.quantile(shapely.area(shapes), 0.1)) / 2
    square, corner = pd.factorize(np.floor(x[near] / side) + 1j * np.floor(y[near] / side))
    boxes = shapely.box(
        *(side * np.array([corner.real - 0.01, corner.imag - 0.01, corner.real + 1.01, corner.imag + 1.01]))
    )
    box, shape = shapely.STRtree(shapes).query(boxes)
    pairs = pd.DataFrame({"square": square, "point": near}).merge(
        pd.DataFrame({"square": box, "shape": shape})
    )
    point, shape = pairs["point"].to_numpy(), pairs["shape"].to_numpy()
    shapely.prepare(shapes)
    inside = shapely.intersects_xy(shapes[shape], x[point], y[point])
    shapely.destroy_prepared(shapes)
    area = np.full(len(x), len(shapes))
    np.minimum.at(area, point[inside], shape[inside])
    return area
