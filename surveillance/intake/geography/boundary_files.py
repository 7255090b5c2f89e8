"""Finds the layers in boundary files, by their content and not their names, and reads one."""

import json
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.intake.archives import open_archive
from surveillance.intake.geography.geojson import json_layers
from surveillance.intake.geography.geopackage import geopackage_layers, log_of
from surveillance.intake.geography.kml import kml_layers
from surveillance.intake.geography.map_layer import MapLayer, check_area_count
from surveillance.intake.geography.point_tables import table_layer
from surveillance.intake.limits import Limits
from surveillance.intake.recipe import Recipe
from surveillance.intake.tables.table import open_table

Layers = dict[str, Callable[[], MapLayer]]  # a layer's name, and how to read it
Copy = Callable[[Any, Path], object]  # puts one of the listed files at a path of our choosing

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
NEEDED_PARTS = {".shp": "the shapes", ".shx": "the index of the shapes", ".dbf": "the area IDs"}
WHOLE_FILES = (".geojson", ".json", ".topojson", ".gpkg", ".parquet", ".geoparquet", ".kml")
POINT_TABLES = (".csv", ".tsv", ".geo")
SHAPEFILE_START, ZIP_START = b"\x00\x00\x27\x0a", b"PK"
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".ods")  # ZIP archives too
FORMATS = (
    "GeoJSON, TopoJSON, GeoPackage, GeoParquet, KML, Esri JSON, a shapefile, "
    "or a table with columns of longitude and latitude"
)


def files_of(source: Sequence[Path]) -> list[Path]:
    """The files that `source` stands for: a folder's content, or all the parts of a shapefile."""
    for path in source:
        if not path.exists():
            raise InputError(f"The boundary file {path} does not exist. Check its name and folder.")
    files = list(source)
    if len(files) == 1 and files[0].is_dir():
        files = [
            path
            for path in files[0].iterdir()
            if path.suffix.lower() in (*SHAPEFILE_PARTS, *WHOLE_FILES, ".zip")
        ]
    elif len(files) == 1 and files[0].suffix.lower() in SHAPEFILE_PARTS:
        files = _parts_beside(files[0], list(files[0].parent.iterdir()))
    files += [log for path in files if (log := log_of(path)).is_file()]
    return sorted(
        {path for path in files if not path.name.startswith("._") and not path.name.endswith("-shm")}
    )


@contextmanager
def open_layers(files: Sequence[Path], name: str, encoding: str | None = None) -> Iterator[Layers]:
    """The layers that may hold areas. They can be read until the block ends.

    `encoding` is for a table of points that is not in Unicode.
    """
    try:
        size = sum(path.stat().st_size for path in files)
        Limits().check("upload_bytes", size, f"{name} is too large", "Use generalised boundaries")
        logs = set(map(log_of, files))
        whole = [path for path in files if path not in logs]
        archives = [
            path
            for path in files
            if path.suffix.lower() not in SHAPEFILE_PARTS + WORKBOOKS and _start(path).startswith(ZIP_START)
        ]
        with tempfile.TemporaryDirectory(prefix="prevalens-") as scratch:
            if len(files) == 1 and archives:
                with open_archive(files[0]) as archive:
                    yield _layers_among(list(archive.members), archive.extract, Path(scratch), name, encoding)
            elif len(whole) == 1 and whole[0].suffix.lower() not in SHAPEFILE_PARTS:
                if len(files) > 1:  # SQLite writes beside a database as it reads the log, so it gets copies
                    shutil.copyfile(log_of(whole[0]), log_of(Path(scratch, "copy")))
                    whole = [shutil.copyfile(whole[0], Path(scratch, "copy"))]
                yield _layers_in(whole[0], name, encoding)
            else:
                yield _layers_among(files, shutil.copyfile, Path(scratch), name, encoding)
    except OSError as error:
        raise InputError(
            f"{name} could not be read ({error.strerror or 'it is damaged'}). "
            "Close it in other programs, or copy it again."
        ) from error


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


def _layers_in(path: Path, name: str, encoding: str | None = None) -> Layers:
    start = _start(path)
    if start.startswith(b"SQLite format 3\0"):
        return geopackage_layers(path, name)
    if start.startswith(b"PAR1"):
        return {Path(name).stem: partial(_read_geoparquet, path, name)}
    if start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"[")):
        return json_layers(path, name)
    if re.search(rb"<(\w+:)?(kml|Placemark|Document|Folder)\b|<!DOCTYPE kml", start.replace(b"\0", b"")):
        return kml_layers(path, name)
    if not start:
        raise InputError(f"{name} is empty. Give the areas as {FORMATS}.")
    return {Path(name).stem: partial(_read_points, path, name, encoding)}


def _read_points(path: Path, name: str, encoding: str | None) -> MapLayer:
    table = None
    with suppress(InputError):
        table = open_table(path, Recipe(encoding=encoding), ask=False)
    if table and (found := table_layer(table)):
        return found
    raise InputError(f"{name} is not a boundary file that can be read. Give the areas as {FORMATS}.")


def _layers_among(
    members: Sequence[PurePath], copy: Copy, scratch: Path, name: str, encoding: str | None
) -> Layers:
    """Shapefiles if there are any, and otherwise the files of other formats."""
    shapefiles = [path for path in members if path.suffix.lower() == ".shp"]
    others = [path for path in members if path.suffix.lower() in WHOLE_FILES]
    if not shapefiles and not others:
        shapefiles = [path for path in members if path.suffix.lower() in SHAPEFILE_PARTS][:1]
        others = [path for path in members if path.suffix.lower() in POINT_TABLES]
    layers: Layers = {}
    for number, path in enumerate(shapefiles or others):
        if shapefiles:
            parts = {part.suffix.lower(): part for part in _parts_beside(path, members)}
            label = name if name == path.name else f"{path.name} in {name}"
            found: Layers = {path.stem: partial(_read_shapefile, parts, copy, scratch, label)}
        elif path.suffix.lower() in POINT_TABLES:  # whose name says what it is, and is quoted in messages
            (folder := scratch / str(number)).mkdir()
            copy(path, folder / path.name)
            found = _layers_in(folder / path.name, path.name, encoding)
        else:
            copy(path, scratch / str(number))
            if log_of(path) in members:
                copy(log_of(path), log_of(scratch / str(number)))
            found = _layers_in(scratch / str(number), path.name, encoding)
        layers |= {f"{path.parent.name}/{key}" if key in layers else key: read for key, read in found.items()}
    if not layers:
        nested = any(path.suffix.lower() == ".zip" for path in members)
        fix = "Choose the ZIP archive inside it" if nested else f"Give the areas as {FORMATS}"
        raise InputError(f"{name} holds no boundary file. {fix}.")
    return layers


def _parts_beside(path: PurePath, files: Sequence[Any]) -> list[Any]:
    key = (path.parent, path.stem.lower())
    return [
        file
        for file in files
        if (file.parent, file.stem.lower()) == key and file.suffix.lower() in SHAPEFILE_PARTS
    ]


def _read_shapefile(parts: Mapping[str, PurePath], copy: Copy, scratch: Path, name: str) -> MapLayer:
    """GDAL sees only copies of the known parts, and only once the first bytes rule out its other drivers."""
    import pyogrio

    if lacking := [
        f"its {suffix} file ({role})" for suffix, role in NEEDED_PARTS.items() if suffix not in parts
    ]:
        raise InputError(
            f"The shapefile {name} lacks {' and '.join(lacking)}. Give the .shp, .shx, .dbf and .prj files "
            "together, with the same name, or zip them."
        )
    shp = scratch / "areas.shp"
    for suffix, part in parts.items():
        copy(part, scratch / "projection" if suffix == ".prj" else shp.with_suffix(suffix))
    damaged = InputError(
        f"The shapefile {name} is damaged, or its parts do not belong together. Export it again."
    )
    if not _start(shp).startswith(SHAPEFILE_START):
        raise damaged
    count = (shp.with_suffix(".shx").stat().st_size - 100) // 8
    check_area_count(count, name)
    # GDAL reads on past a short table or a cut file, and would leave areas blank or mislabelled.
    rows = int.from_bytes(_start(shp.with_suffix(".dbf"))[4:8], "little")
    if rows != count or shp.stat().st_size < 2 * int.from_bytes(_start(shp)[24:28], "big"):
        raise damaged
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pyogrio.read_dataframe(shp, on_invalid="fix", encoding=_dbf_encoding(shp))
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise damaged from error
    crs = (scratch / "projection").read_text("utf-8-sig", "replace").strip() if ".prj" in parts else None
    return MapLayer(pd.DataFrame(frame.drop(columns="geometry")), frame.geometry.to_numpy(), crs or None)


def _dbf_encoding(shp: Path) -> str | None:
    """UTF-8 if the text is that, since files often fail to say so. Otherwise what the file declares."""
    table = shp.with_suffix(".dbf").read_bytes()
    try:
        table[int.from_bytes(table[8:10], "little") :].decode()
    except UnicodeDecodeError:
        declared = shp.with_suffix(".cpg")
        return "cp1252" if declared.exists() and b"utf" in _start(declared).lower() else None
    return "utf-8"


def _read_geoparquet(path: Path, name: str) -> MapLayer:
    import geopandas as gpd
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            stored = parquet.ParquetFile(file, arrow_extensions_enabled=False)
            check_area_count(stored.metadata.num_rows, name)
            size = sum(stored.metadata.row_group(i).total_byte_size for i in range(stored.num_row_groups))
            Limits().check(
                "unpacked_bytes", size, f"{name} is too large unpacked", "Use generalised boundaries"
            )
            if b"geo" not in (stored.metadata.metadata or {}) and (
                points := table_layer(open_table(path, Recipe()))
            ):
                return points
            about = json.loads((stored.metadata.metadata or {})[b"geo"])
            table = stored.read()
        column = about["primary_column"]
        encoding = f"geoarrow.{about['columns'][column]['encoding'].lower()}"
        # A field of our own, so that geopandas never sees the unchecked coordinate system.
        field = pa.field("geometry", table[column].type, metadata={"ARROW:extension:name": encoding})
        shapes = gpd.GeoDataFrame.from_arrow(
            pa.table([table[column]], pa.schema([field]))
        ).geometry.to_numpy()
        plain = [
            f.name for f in table.schema if f.name not in about["columns"] and not pa.types.is_nested(f.type)
        ]
        attributes = table.select(plain).to_pandas(ignore_metadata=True)
        crs = about["columns"][column].get("crs", "OGC:CRS84")
    except InputError:
        raise
    except (
        pa.ArrowException,
        shapely.errors.ShapelyError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{name} is a Parquet file with no readable geometry. Export the areas as GeoParquet."
        ) from error
    return MapLayer(attributes.drop(columns="__index_level_0__", errors="ignore"), shapes, crs)
