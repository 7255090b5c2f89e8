"""Esri JSON, as an ArcGIS service answers a query."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography.map_layer import ANY_LINE, MALFORMED, MapLayer, check_area_count, positions


def esri_layer(document: dict[str, Any], name: str) -> MapLayer:
    features = document["features"]
    check_area_count(len(features), name)
    try:
        geometries = [feature.get("geometry") or {} for feature in features]
        if "transform" in document or any("curveRings" in geometry for geometry in geometries):
            raise InputError(f"{name} has curves or quantised coordinates. Export the areas as GeoJSON.")
        shapes = np.array([_shape(geometry) for geometry in geometries], object)
        rows = [
            {
                key: str(value) if isinstance(value, list | dict) else value
                for key, value in (feature.get("attributes") or {}).items()
            }
            for feature in features
        ]
        stated = (part.get("spatialReference") for part in (document, *geometries))
        crs = _system(next(filter(None, stated), {}))
    except InputError:
        raise
    except MALFORMED as error:
        raise InputError(f"{name} has malformed features. Export the file again.") from error
    return MapLayer(pd.DataFrame(rows, range(len(rows)), dtype=object).convert_dtypes(), shapes, crs)


def _system(reference: dict[str, Any]) -> str | None:
    if code := reference.get("latestWkid") or reference.get("wkid"):
        return f"{'EPSG' if int(code) < 32768 else 'ESRI'}:{int(code)}"
    return reference.get("wkt")


def _shape(geometry: dict[str, Any]) -> Any:
    if geometry.get("x") not in (None, "NaN"):
        return shapely.Point(positions([[geometry["x"], geometry["y"]]])[0])
    if "rings" not in geometry:
        return ANY_LINE if "paths" in geometry else None
    rings = [shapely.linearrings(ring) for ring in map(positions, geometry["rings"]) if len(ring) > 2]
    if len(rings) < 2:
        return shapely.Polygon(*rings)
    # Outer rings should run clockwise, but not every program sees to that. Nesting settles it for all.
    filled = shapely.make_valid(shapely.polygons(rings), method="structure", keep_collapsed=False)
    size = shapely.area(filled)
    inner, outer = shapely.STRtree(filled).query(shapely.point_on_surface(filled), "within")
    is_nested = size[outer] > size[inner]
    inner, outer = inner[is_nested], outer[is_nested]
    depth = np.bincount(inner, minlength=len(rings))
    holes: dict[int, list[Any]] = {shell: [] for shell in np.flatnonzero(depth % 2 == 0).tolist()}
    for hole, shell in zip(inner, outer, strict=True):
        if shell in holes and depth[hole] == depth[shell] + 1:
            holes[shell].append(rings[hole])
    return shapely.MultiPolygon([shapely.Polygon(rings[shell], own) for shell, own in holes.items()])
