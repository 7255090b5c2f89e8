"""GeoPackage, read as plain SQLite. GDAL would run its views and virtual tables, which can open files."""

import io
import re
import sqlite3
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import TypeVar

import numpy as np
import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography.map_layer import MapLayer, check_area_count
from surveillance.intake.limits import Limits
from surveillance.notices import Notice, warning

HEADER_BYTES = (8, 40, 56, 56, 72)  # before a shape's WKB, by the kind of envelope that it carries
NOT_AREAS = ("POINT", "MULTIPOINT", "LINESTRING", "MULTILINESTRING", "MULTICURVE")

AnyPath = TypeVar("AnyPath", bound=PurePath)


def log_of(path: AnyPath) -> AnyPath:
    """The write-ahead log, which holds the latest edits while a program such as QGIS has the file open."""
    return path.with_name(f"{path.name}-wal")


def geopackage_layers(path: Path, name: str) -> dict[str, Callable[[], MapLayer]]:
    """A file with a log beside it must be a private copy."""
    with _connect(path, name) as database:
        listed = database.execute(
            "SELECT table_name, column_name, geometry_type_name, srs_id FROM gpkg_geometry_columns"
        ).fetchall()
    chosen = [row for row in listed if str(row[2]).upper() not in NOT_AREAS] or listed
    return {
        str(table): partial(_layer, path, name, str(table), str(column), srs)
        for table, column, _, srs in chosen
    }


@contextmanager
def _connect(path: Path, name: str) -> Iterator[sqlite3.Connection]:
    """A connection that can read stored tables and do nothing else."""
    # SQLite wants a Windows network share in the path of the address, not as its host.
    address = re.sub(r"^file://(?=[^/])", "file:////", path.resolve().as_uri())
    try:
        mode = "mode=ro" if log_of(path).exists() else "mode=ro&immutable=1"
        with closing(sqlite3.connect(f"{address}?{mode}", uri=True)) as database:
            database.text_factory = lambda raw: raw.decode(errors="replace")
            query = "SELECT lower(name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
            stored = {row[0] for row in database.execute(query)}

            def authorize(
                action: int, table: str | None, _: str | None, __: str | None, view: str | None
            ) -> int:
                reads = action == sqlite3.SQLITE_READ and str(table).lower() in stored
                allowed = view is None and (
                    reads or action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_FUNCTION)
                )
                return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY

            database.set_authorizer(authorize)
            yield database
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise InputError(
            f"{name} is not a GeoPackage of stored tables: it is damaged, or the layer is a view or a "
            "virtual table. Export the layer to a new GeoPackage."
        ) from error


def _layer(path: Path, name: str, table: str, column: str, srs: int) -> MapLayer:
    with _connect(path, name) as database:
        quoted = '"' + table.replace('"', '""') + '"'
        check_area_count(database.execute(f"SELECT count(*) FROM {quoted}").fetchone()[0], name)
        cursor, rows, size, limits = database.execute(f"SELECT * FROM {quoted}"), [], 0, Limits()
        for row in cursor:  # defaults and computed columns can yield far more than the file holds
            size += sum(len(value) for value in row if isinstance(value, str | bytes))
            limits.check(
                "unpacked_bytes", size, f"{name} is too large unpacked", "Use generalised boundaries"
            )
            rows.append(row)
        frame = pd.DataFrame(rows, columns=[item[0] for item in cursor.description], dtype=object)
        system = database.execute(
            "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys "
            "WHERE srs_id = ?",
            (srs,),
        ).fetchone()
    try:
        blobs = frame.pop(next(label for label in frame if label.lower() == column.lower()))
        shapes = _shapes([blob[HEADER_BYTES[blob[3] >> 1 & 7] :] if blob else None for blob in blobs])
    except (StopIteration, LookupError, TypeError, RuntimeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{name} has damaged shapes in the layer '{table}'. Export it again.") from error
    crs = None
    if system and srs not in (0, -1, 99999):  # these stand for "undefined"
        crs = f"EPSG:{system[1]}" if str(system[0]).upper() == "EPSG" else system[2]
    frame = frame.loc[:, [not any(isinstance(value, bytes) for value in frame[label]) for label in frame]]
    # The row number would pass for an area ID.
    return MapLayer(
        frame.drop(columns="fid", errors="ignore").convert_dtypes(), shapes, crs, notes=_stale(path, name)
    )


def _stale(path: Path, name: str) -> tuple[Notice, ...]:
    with path.open("rb") as file:
        if file.read(20)[18:] != b"\2\2" or log_of(path).exists():
            return ()
    said = (
        "{file} may have been copied while it was open, and its latest edits are then in {file}-wal, which "
        "was not given. Close it in QGIS or ArcGIS and choose it again, or give both files."
    )
    return (warning("geopackage-log", said, file=name),)


def _shapes(blobs: list[bytes | None]) -> np.ndarray:
    wkb = np.array(blobs, object)
    try:
        return shapely.from_wkb(wkb, on_invalid="fix")
    except NotImplementedError:
        pass
    from pyogrio import raw

    # Curves, as ArcGIS writes them. GDAL straightens them when it reads a file of our own making.
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        raw.write(buffer, wkb, [], [], driver="GPKG", layer="areas", geometry_type="Unknown")
        return shapely.from_wkb(raw.read(buffer.getvalue())[2], on_invalid="fix")
