"""Crosswalks: false signals and coverage on a constant synthetic map whose boundaries change."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from benchmarks.scoring import print_header, print_row
from surveillance import fit, load_study

RATE, SIDE = 0.15, 10


def main(quick: bool = False) -> None:
    rng, size = np.random.default_rng(0), SIDE**2
    ids = [f"N{k:03d}" for k in range(size)]
    x, y = np.divmod(np.arange(size), SIDE)
    shapes = shapely.box(x / 100, y / 100, (x + 1) / 100, (y + 1) / 100)
    areas = gpd.GeoDataFrame({"area_id": ids}, geometry=shapes, crs=4326)
    signals, covered = [], []
    for _ in range(8 if quick else 30):
        people, is_split = rng.integers(200, 1000, size), np.repeat(rng.random(size // 2) < 0.4, 2)
        old = np.where(is_split, [f"S{k // 2:03d}" for k in range(size)], ids)
        years = [
            pd.DataFrame({"id": old if year < 2020 else ids, "year": year, "total": people})
            for year in range(2017, 2022)
        ]
        table = pd.concat(years).assign(cases=lambda each: rng.binomial(each["total"], RATE))
        study = load_study(
            areas,
            table.groupby(["id", "year"], as_index=False).sum(),
            cases="cases",
            total="total",
            period="year",
            crosswalk=pd.DataFrame({"source": old, "target": ids, "people": people}),
        )
        step = fit(study, "trends").step()
        signals.append(np.count_nonzero(step.layers["history"]) + np.count_nonzero(step.layers["drift"]))
        is_covered = (step.periods["estimate_lower"] <= RATE) & (step.periods["estimate_upper"] >= RATE)
        covered.append(is_covered[study.apportioned.T].mean())
    print("Targets: under 0.3 false signals a map, and 93% of split areas' intervals cover.")
    print_header("Maps", "False signals a map", "Coverage of split areas")
    print_row([str(len(signals)), f"{np.mean(signals):.2f}", f"{np.mean(covered):.1%}"])
