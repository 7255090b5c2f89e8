"""Cumulative residuals on the simulations of Cook and others (2010): a 10 x 10 grid with a 13-area disc."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.studies import grid_layout, make_study
from surveillance.methods.analysis import fit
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
    """The share of maps with a cluster, for each adjustment."""
    rng = np.random.default_rng(seed)
    results = (
        fit(simulate(rng), "cumulative-residuals", replicates=399, seed=index, **WINDOWS, **settings)
        for index in range(maps)
    )
    return np.mean([[step.layers["cluster"].any() for step in result.steps] for result in results], axis=0)


def plain(effect: float) -> Simulation:
    return lambda rng: make_study(GRID, value=rng.normal(effect * np.sqrt(2) * DISC))


def with_covariate(effect: float, gamma: float, beta: float, patients: int) -> Simulation:
    def simulate(rng: np.random.Generator) -> Study:
        area = np.repeat(np.arange(100), patients)
        x = rng.normal(gamma * DISC[area])
        value = rng.normal(effect * np.sqrt(2) * DISC[area] + beta * x)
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
    maps = 30 if quick else 500

    def share(rate: float, count: int) -> str:
        return f"{rate:.3f} ± {np.sqrt(rate * (1 - rate) / count):.3f}"

    print(f"Table 1: size on {6 * maps} maps, power on {maps} each (± standard error).\n")
    print("| Effect c | Target | Measured |\n|---|---|---|")
    print(f"| 0 (size) | 0.03 to 0.07 | {share(rejections(plain(0), 6 * maps, 0)[0], 6 * maps)} |")
    for seed, (effect, power) in enumerate(TABLE_1.items(), 1):
        print(f"| {effect} | {power:.2f} ± 0.07 | {share(rejections(plain(effect), maps, seed)[0], maps)} |")

    count = maps * 2 // 5
    print(f"\nTable 3: power at c = 1 on {count} maps each, with the paper's in brackets.")
    print(f"Standard errors are at most {0.5 / np.sqrt(count):.3f}.\n")
    print(
        "| gamma | beta | Area covariate, unadjusted | Adjusted | Patient covariate, unadjusted | Adjusted |"
    )
    print("|---|---|---|---|---|---|")
    for seed, ((gamma, beta), paper) in enumerate(TABLE_3.items(), 100):
        powers = [rejections(with_covariate(1, gamma, beta, patients), count, seed) for patients in (1, 10)]
        cells = (f"{ours:.2f} ({theirs:.2f})" for ours, theirs in zip(np.ravel(powers), paper, strict=True))
        print(f"| {gamma} | {beta} | {' | '.join(cells)} |")

    print(f"\nBoth two-stage adjustments, on areas of uneven size with a confounder ({maps} maps for size,")
    print(f"{count} for power at an effect of 0.6).\n")
    print("| Outcome | Area effects | Unadjusted, no effect | Adjusted size | Adjusted power |")
    print("|---|---|---|---|---|")
    for seed, kind in enumerate(("continuous", "binary", "count"), 200):
        for effects in ("fixed", "random"):
            unadjusted, size = rejections(uneven(kind, 0), maps, seed, area_effects=effects)
            power = rejections(uneven(kind, 0.6), count, seed + 10, area_effects=effects)[1]
            print(f"| {kind} | {effects} | {unadjusted:.2f} | {share(size, maps)} | {share(power, count)} |")
