"""What the reader of each boundary format returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surveillance.intake.limits import Limits
from surveillance.notices import Notice


@dataclass(frozen=True, eq=False)
class MapLayer:
    attributes: pd.DataFrame
    shapes: np.ndarray
    crs: Any  # as the file states it, unchecked; None if it states none
    lon_lat_by_default: bool = False  # whether the format says so of a file that states none
    notes: tuple[Notice, ...] = ()


def check_area_count(count: int, name: str) -> None:
    Limits().check("areas", count, f"{name} has too many areas", "Use larger areas or a smaller region")
