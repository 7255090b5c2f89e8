"""A crosswalk's weights between two maps of a large state."""

from time import process_time

import geopandas as gpd
import numpy as np
import shapely

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance.intake.crosswalks.overlay import weights_between
from surveillance.intake.geography.boundaries import make_areas, read_boundaries


def main(quick: bool = False) -> None:
    boundaries = read_boundaries(SHARED_DATA / "tx_blockgroups_2000" / "tx_blockgroups_2000.zip")
    texas = make_areas(boundaries, map(str, range(len(boundaries.frame)))).areas
    texas = texas.nsmallest(300, "lon") if quick else texas
    rng = np.random.default_rng(0)
    places = np.repeat(texas[["lon", "lat"]].to_numpy(), 40, axis=0)  # synthetic blocks, 40 to an area
    points = shapely.points(places + rng.normal(0, 0.003, places.shape))
    blocks = gpd.GeoDataFrame({"people": rng.integers(1, 80, len(points))}, geometry=points, crs=texas.crs)
    print(f"### Weights between {len(texas):,} Texas block groups and a shifted copy")
    print_header("Shift", "By", "Seconds", "Target", "Areas split or partly outside")
    for shift, degrees, people in (("7 m", 5e-5, None), ("700 m", 5e-3, None), ("700 m", 5e-3, blocks)):
        target = texas.set_geometry(texas.translate(degrees, degrees))
        started = process_time()
        weights = weights_between(texas, target, people)
        seconds, whole = process_time() - started, (weights["weight"] == 1).sum()
        by = "land" if people is None else f"{len(people):,} points"
        print_row([shift, by, f"{seconds:.1f}", 30, f"{len(texas) - whole:,}"])
