"""KML. Only placemarks are read: links, styles and overlays are not followed, and no entity is expanded."""

import html
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography.map_layer import ANY_LINE, MapLayer, check_area_count, polygon

Placemark = tuple[dict[str, str], Any]  # its attributes and its shape

_DEEPEST = 100
# ArcGIS and the Census Bureau put the attributes in a table for the balloon.
_BALLOON_ROW = re.compile(r"<t[dh][^<>]*>([^<>]+)</t[dh]>\s*<td[^<>]*>([^<>]*)</td>\s*</tr>", re.IGNORECASE)


def kml_layers(path: Path, name: str) -> dict[str, Callable[[], MapLayer]]:
    """The whole file is one layer, since folders as often group one map's areas as hold different maps."""
    return {Path(name).stem: partial(_layer, path, name)}


def _layer(path: Path, name: str) -> MapLayer:
    placemarks = _parse(path, name)
    if not placemarks:
        raise InputError(
            f"{name} has no placemarks of its own, and links to other files are not followed. "
            "Open it in Google Earth or QGIS, and save the areas themselves."
        )
    dimensions = shapely.get_dimensions([shape for _, shape in placemarks])
    if dimensions.max() == 2:  # points beside polygons are their labels
        placemarks = [each for each, dimension in zip(placemarks, dimensions, strict=True) if dimension != 0]
    table = pd.DataFrame([fields for fields, _ in placemarks], range(len(placemarks)), dtype="str")
    return MapLayer(
        table, np.array([shape for _, shape in placemarks], object), None, lon_lat_by_default=True
    )


def _parse(path: Path, name: str) -> list[Placemark]:
    builder, parser = TreeBuilder(), expat.ParserCreate()
    placemarks: list[Placemark] = []
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _DEEPEST:
            raise ValueError("nested too deep")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        if (element := builder.end(tag.rpartition(":")[2])).tag == "Placemark":
            placemarks.append((_attributes(element), _shape(element)))
            element.clear()
            if len(placemarks) % 1000 == 0:
                check_area_count(len(placemarks), name)

    def refuse_entities(*_: Any) -> None:
        raise InputError(f"{name} declares a document type, which KML has no need of. Export it again.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_entities
    parser.buffer_text = True
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{name} is not valid KML at line {parser.CurrentLineNumber}. It may be cut short. "
            "Export it again."
        ) from error
    check_area_count(len(placemarks), name)
    return placemarks


def _attributes(placemark: Element) -> dict[str, str]:
    rows = _BALLOON_ROW.findall(placemark.findtext("description", ""))
    fields = {html.unescape(key).strip(): html.unescape(value) for key, value in rows}
    fields |= {data.get("name", ""): data.findtext("value", "") for data in placemark.iter("Data")}
    fields |= {data.get("name", ""): data.text or "" for data in placemark.iter("SimpleData")}
    if own := placemark.findtext("name"):
        fields["placemark" if "name" in map(str.lower, fields) else "name"] = re.sub(r"<[^<>]*>", "", own)
    return {key: value.strip() for key, value in fields.items() if key}


def _shape(placemark: Element) -> Any:
    parts = [
        polygon(
            [
                _positions(ring)
                for side in ("outerBoundaryIs", "innerBoundaryIs")
                for ring in each.iterfind(f"{side}//coordinates")
            ]
        )
        for each in placemark.iter("Polygon")
    ]
    if parts := [part for part in parts if part is not None]:
        return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    points = [point for each in placemark.iterfind(".//Point/coordinates") for point in _positions(each)]
    if points:
        return shapely.Point(points[0]) if len(points) == 1 else shapely.multipoints(points)
    return None if placemark.find(".//LineString") is None else ANY_LINE


def _positions(coordinates: Element) -> np.ndarray:
    """Longitude and latitude from `lon,lat[,height]`, with spaces between positions."""
    text = " ".join((coordinates.text or "").split()).replace(", ", ",").replace(" ,", ",")
    pairs = [position.split(",")[:2] for position in text.split()]
    points = np.array(pairs, float).reshape(len(pairs), 2)
    if not np.isfinite(points).all():
        raise ValueError("a position is not a pair of numbers")
    return points
