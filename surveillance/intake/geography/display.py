"""Outlines light enough for the screen and for print. No analysis uses them."""

import geopandas as gpd
import numpy as np
import shapely

from surveillance.intake.geography.projection import LON_LAT, join_at_antimeridian

FEW_CORNERS = 50_000  # a map with no more than this, or with a few corners an area, is drawn as it is
FEW_CORNERS_EACH = 16
DETAIL = 0.04  # the size of what is dropped, as a share of a small area's width


def display_geometry(areas: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """One shape for each row of `study.areas`, simplified so that shared borders stay shared.

    Longitudes run past 180 where that keeps a map across the antimeridian in one piece.
    """
    original = areas.geometry.to_numpy()
    shapes = join_at_antimeridian(original)
    if shapes is not original:  # mend the areas that the antimeridian had cut
        cut = np.flatnonzero(~shapely.is_valid(shapes))
        shapes[cut] = shapely.make_valid(shapes[cut], method="structure", keep_collapsed=False)
    if shapely.get_num_coordinates(shapes).sum() > max(FEW_CORNERS, FEW_CORNERS_EACH * len(shapes)):
        small = np.sqrt(np.quantile(shapely.area(shapes), 0.1))
        simple = shapely.coverage_simplify(shapes, DETAIL * small)
        shapes = np.where(shapely.is_valid(simple) & ~shapely.is_empty(simple), simple, shapes)
    return gpd.GeoSeries(shapes, index=areas.index, crs=LON_LAT)
