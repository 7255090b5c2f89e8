"""The kernel against CVXPY, and the outlier analyses of a city and a state."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA, make_study
from benchmarks.uneven_design import Scenario, simulate, trend
from surveillance import Study, fit, load_study
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.fusion.fused_lasso import FusedLasso

LEVELS = {"age": 3, "sex": 2, "race": 4, "payer": 2}


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        started = perf_counter()
        work()
        times.append(perf_counter() - started)
    return float(np.median(times))


def census(state: str) -> Study:
    """School-age children as a share of residents."""
    folder = SHARED_DATA / f"{state}_blockgroups_2000"
    return load_study(
        folder / f"{folder.name}.zip", folder / "census2000.csv", cases="age_5_17", total="pop2000"
    )


def with_patients(state: Study, rng: np.random.Generator) -> Study:
    """Synthetic children in all 48 strata of every area, with a trend and 5% outliers."""
    size, patterns = (
        len(state.areas),
        pd.MultiIndex.from_product(map(range, LEVELS.values()), names=list(LEVELS)),
    )
    area = np.repeat(np.arange(size), len(patterns))
    strata = pd.concat([patterns.to_frame(index=False)] * size, ignore_index=True)
    level = trend("zones", state.areas[["x_km", "y_km"]].to_numpy(), rng) - 2.4
    level += rng.choice([-1, 0, 1], size, p=[0.025, 0.95, 0.025])
    total = 1 + rng.poisson(rng.lognormal(0.7, 0.9, size)[area])
    cases = rng.binomial(total, expit(level[area] + strata.to_numpy() @ [0.3, 0.2, 0.15, 0.5]))
    return make_study(state, cases=cases, total=total, area=area, strata=strata.astype("category"))


def against_cvxpy(name: str, study: Study, target: int) -> None:
    import cvxpy as cp

    data = ModelData(study, Settings())
    graph, a, rate = data.graph, np.ones(data.size), data.y / data.n
    b, x = (rate - rate.mean()) / rate.std(), cp.Variable(data.size)
    for penalty in (0.1, 0.5, 2.0):
        objective = cp.sum_squares(x - b) / 2 + penalty * cp.norm1(x[graph.u] - x[graph.v])
        theirs = seconds(lambda goal=objective: cp.Problem(cp.Minimize(goal)).solve(cp.CLARABEL))
        best = objective.value
        ours = seconds(lambda penalty=penalty: FusedLasso(graph).solve(a, b, penalty), 9)
        x.value = FusedLasso(graph).solve(a, b, penalty)
        times = [f"{1000 * ours:.1f} ms", f"{1000 * theirs:.0f} ms", f"{theirs / ours:.0f}", target]
        print_row([name, penalty, *times, f"{objective.value / best - 1:.0e}"])


def real_maps(quick: bool) -> None:
    wisconsin = census("wi")
    print_header(
        "One cold solve", "Penalty", "Kernel", "CVXPY, Clarabel", "Ratio", "Target", "Objective over CVXPY's"
    )
    against_cvxpy("Wisconsin", wisconsin, 30)
    if not quick:
        against_cvxpy("Texas", census("tx"), 50)
    folder = SHARED_DATA / "manchester_child_obesity"
    wards = load_study(
        folder / "manchester_wards.geojson",
        folder / "ncmp_wards.csv",
        cases="year6_obese",
        total="year6_measured",
    )
    patients = with_patients(wisconsin, np.random.default_rng(0))
    print_header("Job, on one core", "Seconds", "Target")
    for name, study, rule, target in (
        ("Default analysis, Wisconsin's census counts", wisconsin, "calibrated", 1.5),
        ("Published 30 x 10 sweep, Manchester", wards, "published", 2),
        ("Default analysis, Wisconsin x 48 strata", patients, "calibrated", 1.5),
        ("Published 30 x 10 sweep, Wisconsin x 48 strata", patients, "published", 15),
    ):
        time = seconds(lambda study=study, rule=rule: fit(study, rule=rule), 1 if quick else 3)
        print_row([name, f"{time:.2f}", target])


def main(quick: bool = False) -> None:
    fit(simulate(Scenario(areas=100), np.random.default_rng(0)).study)  # compiles
    if SHARED_DATA.is_dir():
        real_maps(quick)
    else:
        print("The real maps are skipped: ../shared/data is absent.")
