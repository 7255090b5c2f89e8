"""What the reader of each boundary format returns, and the parts that readers share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from surveillance.intake.limits import Limits
from surveillance.notices import Notice

ANY_LINE = shapely.LineString([(0, 0), (1, 1)])  # lines are only counted and named
MALFORMED = (
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    OverflowError,
    RecursionError,
    shapely.errors.ShapelyError,
)


@dataclass(frozen=True, eq=False)
class MapLayer:
    attributes: pd.DataFrame
    shapes: np.ndarray
    crs: Any  # as the file states it, unchecked; None if it states none
    lon_lat_by_default: bool = False  # whether the format says so of a file that states none
    notes: tuple[Notice, ...] = ()
    y_first: bool = False  # whether x and y change places if they prove not to be degrees


def check_area_count(count: int, name: str) -> None:
    Limits().check("areas", count, f"{name} has too many areas", "Use larger areas or a smaller region")


def positions(listed: list[list[float]]) -> np.ndarray:
    try:
        points = np.array(listed, float)[:, :2]
    except (ValueError, IndexError):  # empty, or only some positions have a height
        points = np.array([position[:2] for position in listed], float).reshape(len(listed), 2)
    if not np.isfinite(points).all() or points.shape[1] != 2:
        raise ValueError("a position is not a pair of numbers")
    return points


def polygon(rings: list[np.ndarray]) -> shapely.Polygon | None:
    """From an outer ring and its holes. Generalising can leave a ring with no area."""
    if not rings or len(rings[0]) < 3:
        return None
    return shapely.polygons(
        rings[0], [shapely.linearrings(hole) for hole in rings[1:] if len(hole) > 2] or None
    )
