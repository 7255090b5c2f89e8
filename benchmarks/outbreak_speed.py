"""Outbreak alerts: the processor time and memory of one run, which replays the whole series."""

import resource
import time

import numpy as np

from benchmarks.outbreak_series import between, influenza, quiet_cases, series_study
from benchmarks.scoring import print_header, print_row
from surveillance import fit


def main(quick: bool = False) -> None:
    days, areas = (60, 200) if quick else (1096, 2000)
    daily = series_study(quiet_cases(np.random.default_rng(0), days, areas, 0.1, 0.3, 1), 50, 1, None)
    fit(between(influenza(), 0, 20), "outbreaks")  # loads the compiled kernels
    print("Targets: 10 s for influenza; 15 s and 1 GB for the days.")
    print_header("Series", "Seconds", "Peak GB so far, with reading")
    for name, study in {
        "Influenza": influenza(),
        f"{areas:,} synthetic areas x {days:,} days": daily,
    }.items():
        start = time.process_time()
        fit(study, "outbreaks")
        seconds = time.process_time() - start
        print_row([name, f"{seconds:.1f}", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}"])
