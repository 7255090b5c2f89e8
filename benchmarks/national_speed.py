"""The default analysis, intervals included, from a city to a nation."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.scoring import print_header, print_row
from benchmarks.uneven_design import Scenario, simulate
from surveillance import fit


def at_scale(areas: int) -> tuple[float, float]:
    """Seconds, and the process's peak megabytes."""
    import resource

    fit(simulate(Scenario(areas=100), np.random.default_rng(0)).study)  # loads the kernels
    seconds = fit(simulate(Scenario(areas=areas), np.random.default_rng(1)).study).fit_seconds
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main(quick: bool = False) -> None:
    print(
        "Targets: 45 s (aim 20 s) and 3,000 MB at 240,000 areas; 15 times the time for ten times the areas."
    )
    print_header("Default analysis, generated areas", "Seconds", "Ratio", "Process's peak MB")
    before = None
    for areas in (2_400, 24_000) if quick else (2_400, 24_000, 240_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, memory = pool.submit(at_scale, areas).result()
        print_row(
            [f"{areas:,}", f"{seconds:.1f}", f"{seconds / before:.1f}" if before else "", f"{memory:.0f}"]
        )
        before = seconds
