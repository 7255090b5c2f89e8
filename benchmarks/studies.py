"""Synthetic studies made straight from arrays, for simulations and tests that do not concern intake."""

from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import Delaunay

from surveillance.about import About
from surveillance.graph import EARTH_RADIUS_KM, Graph
from surveillance.study import Study

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Layout:
    """The map of a study, without its data."""

    areas: gpd.GeoDataFrame
    edges: pd.DataFrame

    @property
    def xy(self) -> np.ndarray:
        return self.areas[["x_km", "y_km"]].to_numpy()


def layout_at(xy_km: np.ndarray, u: np.ndarray, v: np.ndarray) -> Layout:
    """One-kilometre squares near the equator, with the given neighbours."""
    degree = EARTH_RADIUS_KM * np.pi / 180
    (x, y), half = xy_km.T, 0.5 / degree
    lon, lat = x / degree, y / degree
    ids = [f"A{i:06d}" for i in range(len(x))]
    columns = {"area_id": ids, "name": "", "status": "ok", "lon": lon, "lat": lat, "x_km": x, "y_km": y}
    areas = gpd.GeoDataFrame(
        columns, geometry=shapely.box(lon - half, lat - half, lon + half, lat + half), crs=4326
    )
    graph = Graph.from_pairs(len(x), u, v)
    return Layout(areas, pd.DataFrame({"u": graph.u, "v": graph.v, "rook": True}))


def grid_layout(rows: int, columns: int) -> Layout:
    """A grid in which each square neighbours the four beside it."""
    index = np.arange(rows * columns).reshape(rows, columns)
    u = np.append(index[:, :-1], index[:-1])
    v = np.append(index[:, 1:], index[1:])
    return layout_at(np.column_stack(np.divmod(index.ravel(), columns)[::-1]).astype(float), u, v)


def scattered_layout(size: int, rng: np.random.Generator) -> Layout:
    """Random points, one per square kilometre, joined by their triangulation less its long rim edges."""
    xy = rng.uniform(0, np.sqrt(size), (size, 2))
    triangles = Delaunay(xy).simplices
    u, v = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    short = np.linalg.norm(xy[u] - xy[v], axis=1) < 4
    return layout_at(xy, u[short], v[short])


def make_study(
    layout: Layout | Study,
    *,
    cases: np.ndarray | None = None,
    total: np.ndarray | None = None,
    expected: np.ndarray | None = None,
    value: np.ndarray | None = None,
    precision: np.ndarray | None = None,
    area: np.ndarray | None = None,
    strata: pd.DataFrame | None = None,
) -> Study:
    """Cells on a map. `area` is each cell's sorted area number; without it, each area is one cell."""
    kind = "gaussian" if value is not None else "poisson" if expected is not None else "binomial"
    columns = {
        "gaussian": {
            "value": value,
            "precision": 1 if precision is None else precision,
            "total": 1,
            "spread": 0,
        },
        "poisson": {"cases": cases, "expected": expected},
        "binomial": {"cases": cases, "total": total, "unmeasured": 0}
        | {"weighted_cases": cases, "weighted_total": total, "squared_weights": total},
    }[kind]
    cells = pd.DataFrame(columns).astype(float).reset_index(drop=True)
    cells.insert(0, "area", np.arange(len(cells)) if area is None else area)
    strata = pd.DataFrame(index=cells.index) if strata is None else strata.reset_index(drop=True)
    return Study(
        kind,
        layout.areas.assign(status="ok"),
        layout.edges,
        cells,
        strata,
        tuple(strata),
        known_scale=kind != "gaussian" or precision is not None,
        about=About(title="Simulation", synthetic=True),
    )
