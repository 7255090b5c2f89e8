"""Cumulative residuals on the simulations of Cook and others (2010): a 10 x 10 grid with a 13-area disc."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.scoring import mean_and_error, print_header, print_row
from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit
from surveillance.study import Study

GRID = grid_layout(10, 10)
DISC = np.linalg.norm(GRID.xy - [5, 2], axis=1) <= 2  # the paper's (6, 3), counted from 0
WINDOWS = {"min_width": 1, "max_width": 6, "widths": 6}  # on this grid, the paper's 26 sizes add no window
TABLE_1 = {0.5: 0.20, 1.0: 0.68, 1.1: 0.77, 1.2: 0.86, 1.3: 0.90, 1.4: 0.94, 1.5: 0.96, 2.0: 1.0, 3.0: 1.0}
# (gamma, beta): power without and with adjustment, for an area covariate and then a patient covariate
TABLE_3 = {
    (0.0, -2): (0.191, 0.698, 0.944, 1.0),
    (0.0, 0): (0.710, 0.701, 1.0, 1.0),
    (0.0, 2): (0.173, 0.663, 0.936, 1.0),
    (0.5, -2): (0.064, 0.668, 0.148, 1.0),
    (0.5, 0): (0.687, 0.688, 1.0, 1.0),
    (0.5, 2): (0.433, 0.673, 1.0, 1.0),
    (1.0, -2): (0.042, 0.578, 0.053, 1.0),
    (1.0, 0): (0.703, 0.603, 1.0, 1.0),
    (1.0, 2): (0.741, 0.591, 1.0, 1.0),
}

Simulation = Callable[[np.random.Generator], Study]


def rejections(simulate: Simulation, maps: int, seed: int, **settings: object) -> np.ndarray:
    """Adjustments x maps: whether a cluster was found."""
    rng = np.random.default_rng(seed)
    results = (
        fit(simulate(rng), "cumulative-residuals", replicates=399, seed=index, **WINDOWS, **settings)
        for index in range(maps)
    )
    return np.transpose([[len(step.clusters) > 0 for step in result.steps] for result in results])


def plain(effect: float) -> Simulation:
    return lambda rng: make_study(GRID, value=rng.normal(effect * np.sqrt(2) * DISC))


def with_covariate(gamma: float, beta: float, patients: int) -> Simulation:
    def simulate(rng: np.random.Generator) -> Study:
        area = np.repeat(np.arange(100), patients)
        x = rng.normal(gamma * DISC[area])
        value = rng.normal(np.sqrt(2) * DISC[area] + beta * x)
        return make_study(GRID, value=value, area=area, strata=pd.DataFrame({"x": x}))

    return simulate


def uneven(kind: str, effect: float) -> Simulation:
    """2 to 60 patients an area, a covariate that is raised in the disc, and area effects of SD 0.3."""

    def simulate(rng: np.random.Generator) -> Study:
        area = np.repeat(np.arange(100), np.clip(rng.lognormal(2.5, 0.8, 100), 2, 60).astype(int))
        x, ones = rng.normal(DISC[area]), np.ones(len(area))
        eta = (effect * DISC + rng.normal(0, 0.3, 100))[area] + 0.5 * x
        if kind == "continuous":
            columns = {"value": rng.normal(eta)}
        elif kind == "binary":
            columns = {"cases": rng.binomial(1, 1 / (1 + np.exp(1 - eta))), "total": ones}
        else:
            columns = {"cases": rng.poisson(np.exp(eta - 1)), "expected": ones}
        return make_study(GRID, area=area, strata=pd.DataFrame({"x": x}), **columns)

    return simulate


def main(quick: bool = False) -> None:
    maps = 20 if quick else 400
    print(f"Table 1: size on {5 * maps} maps, power on {maps} each.")
    print_header("Effect c", "Target", "Share of maps with a cluster")
    print_row(["0 (size)", "0.03 to 0.07", mean_and_error(rejections(plain(0), 5 * maps, 0)[0])])
    for seed, (effect, power) in enumerate(TABLE_1.items(), 1):
        print_row([effect, f"{power:.2f} ± 0.07", mean_and_error(rejections(plain(effect), maps, seed)[0])])

    fewer = maps * 3 // 8
    print(f"\nTable 3: power at c = 1 on {fewer} maps each, with the paper's in brackets.")
    print(f"Standard errors are at most {0.5 / np.sqrt(fewer):.2f}.")
    print_header(
        "gamma", "beta", "Area covariate: unadjusted", "adjusted", "Patient covariate: unadjusted", "adjusted"
    )
    for seed, ((gamma, beta), paper) in enumerate(TABLE_3.items(), 100):
        found = np.vstack([rejections(with_covariate(gamma, beta, size), fewer, seed) for size in (1, 10)])
        pairs = zip(found.mean(axis=1), paper, strict=True)
        print_row([gamma, beta, *(f"{ours:.2f} ({theirs:.2f})" for ours, theirs in pairs)])

    print(f"\nBoth two-stage adjustments with a confounder: size on {maps} maps, power on {maps // 4}.")
    print_header("Outcome", "Area effects", "Unadjusted, no effect", "Adjusted size", "Adjusted power at 0.6")
    for seed, kind in enumerate(("continuous", "binary", "count"), 200):
        for effects in ("fixed", "random"):
            null = rejections(uneven(kind, 0), maps, seed, area_effects=effects)
            power = rejections(uneven(kind, 0.6), maps // 4, seed + 10, area_effects=effects)[1]
            print_row([kind, effects, *map(mean_and_error, (*null, power))])
