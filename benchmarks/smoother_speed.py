"""The adaptive ridge, the fused lasso, the GLMM and BYM on real maps, in processor seconds on one core."""

import shutil
import subprocess
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.published_ridge import paper_loop
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA, grid_layout, make_study
from surveillance.analysis import Analysis, fit
from surveillance.intake import load_study
from surveillance.study import Study

GLMER = """
suppressMessages(library(lme4))
d <- subset(read.csv(commandArgs(TRUE)[1], colClasses = c(GEOID = "character")), households > 0)
model <- cbind(fhh_child, households - fhh_child) ~ I(hh_renter / (hh_owner + hh_renter)) + (1 | GEOID)
cat(min(replicate(3, sum(system.time(glmer(model, d, binomial))[1:2]))))
"""


def seconds(work: Callable[[], object], tries: int = 1) -> float:
    times = []
    for _ in range(tries):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def report(job: str, taken: float, target: str = "", baseline: str = "", theirs: float | None = None) -> None:
    compared = [baseline, ""] if theirs is None else [f"{baseline}: {theirs:.2f} s", f"{theirs / taken:.0f}"]
    print_row([job, f"{taken:.2f}", target, *compared])


def utrecht(quick: bool) -> None:
    folder = SHARED_DATA / "utrecht_overweight"
    read = partial(load_study, folder / "utrecht_neighbourhoods.zip", folder / "overweight.csv", value="mrf")
    study, steps = read(), 5 if quick else 50
    ridge = partial(fit, study, "adaptive-ridge", islands="keep", steps=steps)
    data = Analysis.of(study, "adaptive-ridge", {"islands": "keep"}).data
    loop = paper_loop(data.y, sparse.eye_array(data.size), data.graph, np.geomspace(1e-4, 1e4, steps))
    taken = seconds(partial(ridge, noise=1, lambda_min=1e-4, lambda_max=1e4), 3)
    baseline = "the paper's loop on SciPy's LU", seconds(partial(list, loop))
    report("Adaptive ridge, Utrecht, graphseg's grid", taken, "2", *baseline)
    report("Adaptive ridge, Utrecht, default grid", seconds(ridge, 3), "2")
    correlated = read(precision=folder / "precision_upper.csv")
    for title, method in (("Adaptive ridge", "adaptive-ridge"), ("Fused lasso", "fused-lasso")):
        report(f"{title}, Utrecht, precision matrix", seconds(partial(fit, correlated, method, steps=steps)))


def texas() -> None:
    folder = SHARED_DATA / "tx_blockgroups_2000"
    counts = load_study(
        folder / "tx_blockgroups_2000.zip", folder / "census2000.csv", cases="age_5_17", total="pop2000"
    )
    studies = {"synthetic zones": synthetic_zones(counts), "children out of residents": counts}
    for name, study in studies.items():
        report(f"Adaptive ridge, Texas, {name}", seconds(partial(fit, study, "adaptive-ridge")), "15")
        report(f"Fused lasso, Texas, {name}", seconds(partial(fit, study, "fused-lasso"), 2), "1.5")


def synthetic_zones(study: Study) -> Study:
    """A Poisson(10) level for each county, with noise of 0.5."""
    rng, county = np.random.default_rng(0), pd.factorize(study.areas["area_id"].str[:5])[0]
    return make_study(study, value=rng.normal(rng.poisson(10, county.max() + 1)[county], 0.5))


def wisconsin() -> None:
    folder = SHARED_DATA / "wi_blockgroups_2000"
    table = pd.read_csv(folder / "census2000.csv", dtype={"GEOID": str}).query("households > 0")
    table["renting"] = table["hh_renter"] / (table["hh_owner"] + table["hh_renter"])
    study = load_study(
        folder / "wi_blockgroups_2000.zip",
        table,
        cases="fhh_child",
        total="households",
        covariates=["renting"],
    )
    baseline, theirs = "skipped: R with lme4 is not installed", None
    if rscript := shutil.which("Rscript"):
        command = [rscript, "-e", GLMER.strip().replace("\n", "; "), str(folder / "census2000.csv")]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if run.returncode == 0:
            baseline, theirs = "lme4", float(run.stdout)
        elif "there is no package" not in run.stderr:
            raise RuntimeError(run.stderr)
    report("GLMM, Wisconsin", seconds(partial(fit, study, "glmm"), 3), "below lme4", baseline, theirs)


def england() -> None:
    folder = SHARED_DATA / "england_child_obesity"
    study = load_study(
        folder / "england_wards_2013.zip",
        folder / "ncmp_wards.csv",
        cases="year6_obese",
        total="year6_measured",
    )
    report("BYM, England", seconds(partial(fit, study, "bym")), "10")


def main(quick: bool = False) -> None:
    if not SHARED_DATA.is_dir():
        print("Skipped: the real maps in ../shared/data are absent.")
        return
    small = make_study(grid_layout(3, 3), cases=np.arange(9.0), total=np.full(9, 20))
    for method in ("adaptive-ridge", "fused-lasso", "glmm", "bym"):  # compiles and imports
        fit(small, method)
    print("Whole fits without intake; paths have 50 penalties and all criteria. Processor seconds, one core.")
    print_header("Job", "Seconds", "Target", "Baseline", "Speed-up")
    with threadpool_limits(1):
        utrecht(quick)
        wisconsin()
        if not quick:
            texas()
            england()
