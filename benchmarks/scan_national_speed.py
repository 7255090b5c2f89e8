"""The spatial scan on a synthetic map with as many areas as the United States has block groups."""

import os
import time
from pathlib import Path

import numpy as np

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import layout_at, make_study
from workers.jobs import run_job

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
    peak, start = [0.0], time.perf_counter()
    settings = {"max_areas": WINDOW, "replicates": replicates}
    result = run_job(study, "scan", settings, on_progress=lambda _: peak.append(resident_gb(os.getpid())))
    seconds, found = time.perf_counter() - start, np.mean(result.layer("cluster")[disc] == 1)
    print_row([f"{areas:,} areas", f"{seconds:.0f}", f"{max(peak):.2f}", f"{found:.0%}", "300 s, 4 GB"])


def resident_gb(process: int) -> float:
    """Of a process and its descendants together, on Linux."""
    try:
        own = int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**30
        children = [path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children")]
    except OSError:  # it has just ended
        return 0.0
    return own + sum(resident_gb(int(child)) for child in " ".join(children).split())


def main(quick: bool = False) -> None:
    areas, replicates = (5_000, 99) if quick else (240_000, 999)
    job = f"Windows up to {WINDOW} areas, {replicates} replicates, on the pool"
    print_header(job, "Seconds", "Peak GB, all processes", "Disc found", "Target")
    scan(areas, replicates)
