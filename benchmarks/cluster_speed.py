"""The cluster tests in one process, on New York leukemia and on synthetic patients in Wisconsin."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from benchmarks.intake_speed import measure
from benchmarks.reference_maps import read_table
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA, layout_at, make_study
from surveillance.analysis import fit
from surveillance.intake import load_study
from surveillance.study import Study

JOBS = (
    ("scan", {}),
    ("scan", {"model": "normal"}),
    ("poisson-clusters", {}),
    ("cumulative-residuals", {}),
)


def numpy_scan(xy: np.ndarray, cases: np.ndarray, people: np.ndarray, replicates: int) -> float:
    """The Poisson scan with a 50% cap, as one would write it in NumPy. Returns the data's largest ratio."""
    total, share = cases.sum(), people / people.sum()
    maps = np.vstack([cases, np.random.default_rng(0).multinomial(total, share, replicates)])
    best = np.zeros(len(maps))
    for centre in xy:
        order = np.argsort(np.linalg.norm(xy - centre, axis=1))
        order = order[np.cumsum(share[order]) <= 0.5]
        y, e = np.cumsum(maps[:, order], axis=1), total * np.cumsum(share[order])
        ratio = xlogy(y, y / e) + xlogy(total - y, (total - y) / (total - e))
        best = np.maximum(best, np.max(ratio, axis=1, where=y > e, initial=0))
    return float(best[0])


def fastest(work: Callable[[], object], tries: int) -> float:
    times = []
    for _ in range(tries):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def new_york(replicates: int) -> None:
    table = read_table("ny_leukemia", "ny_leukemia.csv")
    xy, cases, people = (table[columns].to_numpy() for columns in (["x_km", "y_km"], "cases_floor", "POP8"))
    study = make_study(layout_at(xy, [], []), cases=cases, total=people)
    found = fit(study, "scan", model="poisson").clusters()["statistic"][0]
    np.testing.assert_allclose(found, numpy_scan(xy, cases, people, 1))
    baseline = fastest(partial(numpy_scan, xy, cases, people, replicates), 2)
    print_header(
        f"New York, {replicates} replicates", "Seconds", "Target", "Plain NumPy (Poisson)", "Speed-up"
    )
    for model in ("poisson", "bernoulli"):
        seconds = fastest(partial(fit, study, "scan", model=model, replicates=replicates), 5)
        print_row([f"scan, {model}", f"{seconds:.3f}", 0.2, f"{baseline:.2f}", f"{baseline / seconds:.0f}"])


def block_groups(folder: str, boundaries: str) -> Study:
    """A third of the real children, in 48 synthetic strata, with smooth waves of risk."""
    path = SHARED_DATA / folder
    real = load_study(path / boundaries, path / "census2000.csv", cases="age_5_17", total="pop2000")
    rng, shape = np.random.default_rng(0), (len(real.areas), 6, 4, 2)
    area, *codes = np.indices(shape).reshape(4, -1)
    total = rng.poisson(real.observed["cases"].fillna(0).to_numpy()[area] / 3 / 48)
    wave = 0.3 * np.sin(real.areas["x_km"] / 30) * np.sin(real.areas["y_km"] / 30)
    cases = rng.binomial(total, expit(wave.to_numpy()[area] - 2 + 0.1 * sum(codes)))
    strata = pd.DataFrame(dict(zip(("age", "race", "sex"), codes, strict=True))).astype("category")
    return make_study(real, cases=cases, total=total, area=area, strata=strata)


def main(quick: bool = False) -> None:
    replicates = 99 if quick else 999
    new_york(replicates)
    small = block_groups("dane_blockgroups_2000", "dane_blockgroups_2000.geojson")
    study = small if quick else block_groups("wi_blockgroups_2000", "wi_blockgroups_2000.zip")
    print("\nEach run below has a process of its own, and includes loading the compiled kernels.")
    print_header(
        f"{len(study.areas):,} areas x 48 strata, {replicates} replicates", "Seconds", "Peak GB", "Target"
    )
    for method, settings in JOBS:
        fit(small, method, replicates=19, **settings)  # compiles, if need be
        seconds, peak = measure(partial(fit, study, method, replicates=replicates, **settings))
        print_row([", ".join([method, *settings.values()]), f"{seconds:.1f}", f"{peak:.2f}", "30 s, 2 GB"])
