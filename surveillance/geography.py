"""A Geography: the shapes, names and neighbours that many studies share. It knows no outcome."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from surveillance.study import Study

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

COLUMNS = ("area_id", "name", "lon", "lat", "x_km", "y_km", "geometry")


@dataclass(frozen=True, eq=False)
class Geography:
    """`areas` and `edges` are a Study's, less the columns that depend on its table, such as `status`."""

    areas: GeoDataFrame
    edges: pd.DataFrame

    @classmethod
    def of(cls, study: Study) -> Geography:
        return cls(study.areas[[name for name in COLUMNS if name in study.areas]], study.edges)

    @cached_property
    def digest(self) -> str:
        """The same for the same content, so that it can be stored under this name."""
        digest = hashlib.sha256(b"".join(self.areas.geometry.to_wkb().fillna(b"")))
        for table in (self.areas.drop(columns="geometry"), self.edges):
            digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
        return digest.hexdigest()[:32]
