"""The scan against SaTScan's recorded processor time, on one thread, and on Wisconsin's block groups."""

import time
from typing import Any

from benchmarks.satscan_references import references
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance.analysis import fit
from surveillance.intake import load_study
from surveillance.result import Result
from surveillance.study import Study


def timed(study: Study, settings: dict[str, Any], tries: int) -> tuple[float, Result]:
    """The least processor time of a whole analysis, once the compiled kernels are loaded."""
    fit(study, "scan", **settings | {"replicates": 9, "max_areas": 2})
    seconds = []
    for _ in range(tries):
        start = time.process_time()
        result = fit(study, "scan", **settings)
        seconds.append(time.process_time() - start)
    return min(seconds), result


def main(quick: bool = False) -> None:
    replicates, tries = (19, 1) if quick else (999, 2)
    print(f"Processor seconds for {replicates} replicates. Where SaTScan took over 2, a fifth is the target.")
    print_header("Analysis", "Same cluster", "SaTScan", "Prevalens", "Times as fast")
    for reference in references(SHARED_DATA):
        seconds, result = timed(reference.study(), reference.settings | {"replicates": replicates}, tries)
        theirs, same = reference.output["cpu_seconds"], "yes" if reference.matches(result) else "NO"
        print_row([reference, same, theirs, f"{seconds:.2f}", f"{theirs / seconds:.1f}"])

    folder = SHARED_DATA / "wi_blockgroups_2000"
    study = load_study(
        folder / "wi_blockgroups_2000.zip", folder / "census2000.csv", cases="age_under5", total="pop2000"
    )
    print_header("Wisconsin, children under 5, circles up to half the people", "Seconds")
    for overdispersion in ("false", "auto"):
        seconds, _ = timed(study, {"replicates": replicates, "overdispersion": overdispersion}, tries)
        print_row([f"overdispersion={overdispersion}", f"{seconds:.1f}"])
