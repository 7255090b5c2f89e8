"""Areas and dissolved zones for a GIS, in longitude and latitude."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from surveillance.disclosure.release import Release


def group_layer(release: Release) -> str | None:
    """What the areas dissolve into: the method's zones, or else its clusters."""
    return next((name for name in ("zone", "cluster") if np.any(release.layers.get(name, np.nan) > 0)), None)


def areas(release: Release) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(release.tables["areas"], geometry=release.shapes.geometry.to_numpy(), crs=4326)


def zones(release: Release) -> gpd.GeoDataFrame:
    """One row for each zone, with its number of areas and whatever they all share. No counts are summed."""
    table, key = areas(release), group_layer(release)
    groups = table.groupby(key)
    columns = {"areas": groups.size()}
    for name in dict.fromkeys(("baseline", "relative_risk", "cluster", "rounded", "audience", "trend")):
        if name != key and name in table and table[name].notna().any():
            agreed = groups[name].first().where(groups[name].nunique() == 1)
            columns[name] = groups[name].any() if name == "rounded" else agreed
    shapes = table.geometry.to_numpy()
    dissolved = [shapely.union_all(shapes[groups.indices[number]]) for number in columns["areas"].index]
    return gpd.GeoDataFrame(columns, geometry=dissolved, crs=4326).reset_index()


def as_geojson(release: Release, layer: Callable[[Release], gpd.GeoDataFrame]) -> bytes:
    """Outer rings run anticlockwise, as RFC 7946 asks."""
    frame = layer(release)
    frame = frame.set_geometry(shapely.orient_polygons(frame.geometry.to_numpy()), crs=4326)
    features = frame.replace([np.inf, -np.inf], np.nan).to_geo_dict(drop_id=True)["features"]
    collection = {"type": "FeatureCollection", "description": release.notice, "features": features}
    return json.dumps(collection, ensure_ascii=False, default=lambda value: value.item()).encode()


def as_geopackage(release: Release) -> bytes:
    layers = {"areas": areas(release)} | ({"zones": zones(release)} if group_layer(release) else {})
    with tempfile.TemporaryDirectory() as folder:  # GDAL cannot add a second layer to a file in memory
        path = Path(folder) / "areas.gpkg"
        for name, frame in layers.items():
            frame.to_file(
                path, layer=name, promote_to_multi=True, layer_options={"DESCRIPTION": release.notice}
            )
        return path.read_bytes()
