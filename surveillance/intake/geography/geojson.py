"""GeoJSON and TopoJSON. They are parsed here because GDAL would fetch a `crs` that is a link."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography.esri_json import esri_layer
from surveillance.intake.geography.map_layer import (
    ANY_LINE,
    MALFORMED,
    MapLayer,
    check_area_count,
    polygon,
    positions,
)
from surveillance.intake.tables.formats.json_text import json_text
from surveillance.notices import Notice, note

POLYGONS = ("Polygon", "MultiPolygon")
LINES = ("LineString", "MultiLineString")


def json_layers(path: Path, name: str) -> dict[str, Callable[[], MapLayer]]:
    text, notes = _decode(path.read_bytes(), name)
    document = _parse(text, name)
    kind = document.get("type") if isinstance(document, dict) else None
    if isinstance(document, dict) and any(
        isinstance(part, dict) and part.get("exceededTransferLimit")
        for part in (document, document.get("properties"))
    ):
        count = len(features) if isinstance(features := document.get("features"), list) else 0
        raise InputError(
            f"{name} holds only the first {count:,} areas: the service that sent it stopped at its limit. "
            "Download the whole layer, as a file and not as a query."
        )
    if kind == "Topology" and isinstance(objects := document.get("objects"), dict):
        chosen = [key for key, value in objects.items() if _has_polygons(value)] or list(objects)
        return {key: partial(_layer, document, objects[key], name, notes) for key in chosen}
    if kind in ("FeatureCollection", "Feature"):
        return {Path(name).stem: partial(_layer, document, document, name, notes)}
    if isinstance(document, dict) and isinstance(document.get("features"), list):
        return {Path(name).stem: lambda: replace(esri_layer(document, name), notes=notes)}
    raise InputError(
        f"{name} is JSON, but not TopoJSON or a GeoJSON collection of features, nor Esri JSON. "
        "Export the areas as GeoJSON."
    )


def _parse(text: str, name: str) -> Any:
    features = 0

    def shrink(item: dict[str, Any]) -> dict[str, Any]:
        """Build each shape as soon as it is read: lists of numbers take ten times the memory."""
        nonlocal features
        if item.get("type") == "Feature":
            features += 1
            if features % 1000 == 0:
                check_area_count(features, name)
            try:
                item["geometry"] = _shape(item.get("geometry"), "coordinates", positions)
            except MALFORMED as error:
                raise InputError(
                    f"{name}, feature {features}: its coordinates are malformed. Export the file again."
                ) from error
        return item

    try:
        return json.loads(text, object_hook=shrink)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        where = (
            f" at line {error.lineno}, column {error.colno}"
            if isinstance(error, json.JSONDecodeError)
            else ""
        )
        raise InputError(
            f"{name} is not valid JSON{where}. It may be cut short. Download or export it again."
        ) from error


def _decode(raw: bytes, name: str) -> tuple[str, tuple[Notice, ...]]:
    text, is_unicode = json_text(raw)
    said = (
        "{file} is not UTF-8, so it was read as Windows-1252. [advice] If names look wrong, save it as UTF-8."
    )
    return text, () if is_unicode else (note("assumed-encoding", said, file=name),)


def _layer(
    document: dict[str, Any], collection: dict[str, Any], name: str, notes: tuple[Notice, ...]
) -> MapLayer:
    try:
        features = collection.get("features", collection.get("geometries", [collection]))
        check_area_count(len(features), name)
        if document["type"] == "Topology":
            ring = partial(_ring_of_arcs, _arcs(document))
            shapes = [_shape(feature, "arcs", ring) for feature in features]
            if grid := document.get("transform"):  # points are on the arcs' grid, but not among the arcs
                shapes = [
                    shapely.transform(shape, lambda xy: xy * grid["scale"] + grid["translate"])
                    if isinstance(shape, shapely.Point | shapely.MultiPoint)
                    else shape
                    for shape in shapes
                ]
        else:
            shapes = [feature["geometry"] for feature in features]
        table = pd.DataFrame(
            [_attributes(feature) for feature in features], range(len(features)), dtype=object
        )
        stated = (document.get("crs") or {}).get("properties") or {}
        crs = stated.get("name") or stated.get("code") or stated.get("href") or stated.get("url")
        if not shapely.is_valid_input(shapes).all():
            raise TypeError("an item is not a feature")
    except InputError:
        raise
    except MALFORMED as error:
        raise InputError(f"{name} has malformed features. Export the file again.") from error
    return MapLayer(
        table.convert_dtypes(), np.array(shapes, object), crs, lon_lat_by_default=True, notes=notes
    )


def _attributes(feature: dict[str, Any]) -> dict[str, Any]:
    values = dict(feature.get("properties") or {})
    if "id" in feature:
        values.setdefault("id", feature["id"])
    return {key: str(value) if isinstance(value, list | dict) else value for key, value in values.items()}


def _has_polygons(item: Any) -> bool:
    if not isinstance(item, dict):
        return False
    members = item.get("geometries")
    return item.get("type") in POLYGONS or (isinstance(members, list) and any(map(_has_polygons, members)))


def _shape(geometry: dict[str, Any] | None, key: str, ring: Callable[[Any], np.ndarray]) -> Any:
    """`key` names the member that holds the rings, and `ring` turns one into coordinates."""
    if not geometry or geometry.get("type") is None:
        return None
    kind = geometry["type"]
    if kind == "GeometryCollection":
        return shapely.GeometryCollection([_shape(part, key, ring) for part in geometry["geometries"]])
    if kind in ("Point", "MultiPoint"):
        listed = geometry["coordinates"] or []
        points = shapely.points(positions([listed] if kind == "Point" and listed else listed))
        return points[0] if len(points) == 1 else shapely.MultiPoint(list(points))
    if kind in LINES:
        return ANY_LINE
    if kind not in POLYGONS:
        raise ValueError("not a kind of geometry")
    listed = [geometry[key]] if kind == "Polygon" else geometry[key] or []
    parts = [part for rings in listed if (part := polygon([ring(item) for item in rings or []])) is not None]
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)


def _arcs(topology: dict[str, Any]) -> list[np.ndarray]:
    arcs = [positions(arc) for arc in topology.get("arcs", [])]
    if grid := topology.get("transform"):
        return [np.cumsum(arc, axis=0) * grid["scale"] + grid["translate"] for arc in arcs]
    return arcs


def _ring_of_arcs(arcs: list[np.ndarray], numbers: list[int]) -> np.ndarray:
    """Each arc starts where the last one ended. A negative number means an arc backwards."""
    pieces = [arcs[number] if number >= 0 else arcs[~number][::-1] for number in numbers]
    return np.concatenate([np.zeros((0, 2)), *(piece[:-1] for piece in pieces)])
