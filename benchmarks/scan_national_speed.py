"""The spatial scan on a synthetic map with as many areas as the United States has block groups."""

import time

import numpy as np

from benchmarks.intake_speed import measure
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import layout_at, make_study
from surveillance.analysis import fit

WINDOW = 500


def scan(areas: int, replicates: int) -> None:
    """Half the areas lie in 200 towns. Risk has scatter, so both tests run, and one disc is raised."""
    rng, side = np.random.default_rng(0), np.sqrt(areas) * 4
    xy = rng.uniform(0, side, (areas, 2))
    xy[::2] = xy[rng.integers(0, 200, areas)[::2]] + rng.normal(0, 6, (areas, 2))[::2]
    disc = np.argsort(np.linalg.norm(xy - xy[1], axis=1))[:300]
    total, risk = np.ceil(rng.lognormal(4.4, 0.6, areas)).astype(int), rng.beta(40, 230, areas)
    risk[disc] *= 1.3
    study = make_study(layout_at(xy, [], []), cases=rng.binomial(total, risk), total=total)
    start = time.process_time()
    result = fit(study, "scan", max_areas=WINDOW, replicates=replicates)
    found = result.layer("cluster")[disc] == 1
    print(f"{time.process_time() - start:.0f} CPU seconds; cluster 1 holds {found.mean():.0%} of the disc.")


def main(quick: bool = False) -> None:
    areas, replicates = (5_000, 99) if quick else (240_000, 999)
    seconds, peak = measure(scan, areas, replicates)
    print_header(
        f"Windows up to {WINDOW} areas, {replicates} replicates, one process", "Seconds", "Peak GB", "Target"
    )
    print_row([f"{areas:,} areas", f"{seconds:.0f}", f"{peak:.2f}", "300 s, 4 GB"])
