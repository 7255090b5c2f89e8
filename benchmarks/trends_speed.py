"""`trends` on Wisconsin's block groups over ten periods, and at ten times the areas or the periods."""

import tracemalloc
from time import process_time

import numpy as np

from benchmarks.outlier_speed import census
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from benchmarks.time_design import Years, simulate
from surveillance import Study, fit


def measure(study: Study) -> tuple[float, float]:
    """CPU seconds and the peak of the fit's own memory in MB. Tracing adds a little to the time."""
    tracemalloc.start()
    started = process_time()
    fit(study, "trends")
    seconds, peak = process_time() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def main(quick: bool = False) -> None:
    rng, times = np.random.default_rng(14), 2 if quick else 10
    fit(simulate(Years(areas=100), rng).study)  # compiles
    wisconsin = census("wi") if SHARED_DATA.is_dir() else None
    name = "Wisconsin" if wisconsin else "4,375 generated areas"
    cases = {
        f"{name} x 10 periods": (Years(areas=4375, periods=10), wisconsin),
        f"{4375 * times:,} generated areas x 10 periods": (Years(areas=4375 * times, periods=10), None),
        f"{name} x {10 * times} periods": (Years(areas=4375, periods=10 * times), wisconsin),
        "140 generated areas x 100 periods": (Years(areas=140, periods=100), None),
        f"140 generated areas x {100 * times:,} periods": (Years(areas=140, periods=100 * times), None),
    }
    print("Targets: 8 s for the first, and about linear growth.")
    print_header("Study, on one core", "Seconds", "Ratio", "Fit's peak MB", "Ratio")
    first = None
    for label, (years, layout) in cases.items():
        seconds, memory = now = measure(simulate(years, rng, layout).study)
        first = first or now
        print_row(
            [
                label,
                f"{seconds:.1f}",
                f"{seconds / first[0]:.1f}",
                f"{memory:.0f}",
                f"{memory / first[1]:.1f}",
            ]
        )
