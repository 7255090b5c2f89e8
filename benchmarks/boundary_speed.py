"""Boundaries and BMI classes at national size."""

from time import process_time

import geopandas as gpd
import numpy as np
import shapely

from benchmarks.scoring import print_header, print_row
from surveillance.intake.geography.boundaries import make_areas, read_boundaries
from surveillance.intake.geography.display import display_geometry
from surveillance.intake.records import bmi


def main(quick: bool = False) -> None:
    rng = np.random.default_rng(0)
    rows, columns = (40, 60) if quick else (400, 600)
    print("### Boundaries and BMI classes")
    print_header("Task", "Seconds", "Target", "Neighbours found / true")
    for name, slip in (("shared corners", 0), ("every corner off by 10 cm", 1e-6)):
        shapes = _lattice(rows, columns, slip, rng)
        started = process_time()
        boundaries = read_boundaries(gpd.GeoDataFrame(geometry=shapes, crs=4326))
        areas, edges, _, _ = make_areas(boundaries, map(str, range(len(shapes))))
        display_geometry(areas)
        true = 4 * rows * columns - 3 * (rows + columns) + 2
        task = f"Neighbours, centroids and outlines of {len(shapes):,} areas, {name}"
        print_row([task, f"{process_time() - started:.1f}", 60, f"{len(edges):,} / {true:,}"])

    count = 100_000 if quick else 10_000_000
    children = rng.lognormal(2.95, 0.2, count), rng.uniform(24, 240, count), rng.integers(1, 3, count)
    started = process_time()
    bmi.classify(*children)
    print_row([f"Classify {count:,} children", f"{process_time() - started:.1f}", "", ""])


def _lattice(rows: int, columns: int, slip: float, rng: np.random.Generator) -> np.ndarray:
    """Uneven quadrilaterals about 2 km wide. With `slip`, no two have a corner in common."""
    grid = np.stack(np.meshgrid(np.arange(columns + 1), np.arange(rows + 1)), axis=-1)
    grid = (grid + rng.uniform(-0.25, 0.25, grid.shape)) * 0.02 + (-100, 35)
    corners = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2).reshape(-1, 4, 2)
    return shapely.polygons(corners + rng.normal(0, slip, corners.shape))
