"""A whole public job, with its report and workbook, on a large map over time and on a daily list of cases."""

import tempfile
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import numpy as np

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from benchmarks.time_design import Years, simulate
from surveillance import Study, export, fit, load_study
from surveillance.disclosure.public import public_result
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = process_time()
    return work(), process_time() - started


def measure(study: Study) -> list[float]:
    """The fit, its protection, the files, all three together, and the workbook's part of the files."""
    result, fitting = timed(partial(fit, study))
    protecting = timed(partial(public_result, result))[1]
    with tempfile.TemporaryDirectory() as folder:
        writing = timed(partial(export, result, folder, formats="html,xlsx"))[1]
    workbook = timed(partial(Outputs(result, ExportOptions()).file, "tables.xlsx"))[1]
    return [fitting, protecting, writing, fitting + protecting + writing, workbook]


def main(quick: bool) -> None:
    rng, areas = np.random.default_rng(22), 500 if quick else 20_000
    measure(simulate(Years(areas=100), rng).study)  # compiles
    studies = {f"{areas:,} generated areas x 10 periods": simulate(Years(areas=areas, periods=10), rng).study}
    if (folder := SHARED_DATA / "nyc_fever_daily").is_dir():
        fever = load_study(folder / "NYCfever.geo", folder / "NYCfever.cas")
        fit(fever, replicates=19)  # compiles
        studies["Fever in New York City, 192 areas x 24 days"] = fever
    print("Targets: protection in twice the fit's time, and 30 s in all for the first.")
    print_header("Study, in CPU seconds", "Fit", "Protection", "Files", "In all", "Of that, the workbook")
    for name, study in studies.items():
        print_row([name, *(f"{seconds:.1f}" for seconds in measure(study))])
