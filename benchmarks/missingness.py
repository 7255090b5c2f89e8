"""Missing outcomes: the designs M1 to M3 of Choi and others' supplement, and what the weights repair."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.paper_design import ALPHA, simulate
from benchmarks.scoring import mean_and_error, print_header, print_row, rmse
from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import Analysis
from surveillance.inference import bootstrap
from surveillance.intake.weighting.weights import weigh
from surveillance.model_data import ModelData
from surveillance.result import Step
from surveillance.study import Study

AREAS, PATIENTS = 40, 100
SAMPLES = 10  # intervals allow for so few, and the time is better spent on replicates
MECHANISMS: dict[str, Callable] = {  # the chance of being measured
    "M1": lambda z, x: np.full(len(z), 0.7),
    "M2": lambda z, x: expit(2 + 2 * z + 2 * x),
    "M3": lambda z, x: expit(2 + 4 * z * x),
}
# Table S1 for 40 areas of 100: bias and coverage of each coefficient, and the RMSE of prevalence.
TABLE_S1 = {
    "M1": ((0.003, 0.005), (94.5, 97.5), 0.041),
    "M2": ((-0.001, 0.003), (95.0, 95.2), 0.035),
    "M3": ((0.000, 0.003), (95.8, 96.0), 0.036),
}


def main(quick: bool = False) -> None:
    _supplement(3 if quick else 200)
    _prevalence(50 if quick else 500)


def hide_outcomes(study: Study, chance: np.ndarray, rng: np.random.Generator) -> Study:
    """Measure each patient with their cell's chance, whatever their outcome."""
    cells = study.cells
    cases = rng.binomial(cells["cases"].astype(int), chance).astype(float)
    total = cases + rng.binomial((cells["total"] - cells["cases"]).astype(int), chance)
    seen = {"cases": cases, "weighted_cases": cases, "unmeasured": cells["total"] - total}
    sizes = dict.fromkeys(("total", "weighted_total", "squared_weights"), total)
    return replace(study, cells=cells.assign(**seen, **sizes))


def _refit(data: ModelData) -> Step:
    return Analysis.of(data.study).run().step()


def _supplement(replicates: int) -> None:
    print(f"### Missing outcomes: {AREAS} areas of {PATIENTS}, 10% outliers, {replicates} replicates\n")
    print(f"The default rule, weighted. Each interval rests on {SAMPLES} bootstrap samples.")
    coverage = "Coverage, % (target 92 to 98)"
    print_header("Design", "Quantity", "Bias", "Table S1", coverage, "Table S1", "RMSE", "Table S1")
    for number, name in enumerate(MECHANISMS):
        runs = [_replicate(name, np.random.default_rng([number, run])) for run in range(replicates)]
        errors, covered = (np.array(values).T for values in zip(*runs, strict=True))
        bias, coverage = (
            [mean_and_error(row) for row in errors],
            [mean_and_error(100 * row, 1) for row in covered],
        )
        their_bias, their_coverage, their_rmse = TABLE_S1[name]
        for i, term in enumerate(("Patient covariate", "Area covariate")):
            print_row([name, term, bias[i], their_bias[i], coverage[i], their_coverage[i], "", ""])
        print_row([name, "Area rates", bias[2], "", coverage[2], "", bias[3], their_rmse])


def _replicate(mechanism: str, rng: np.random.Generator) -> tuple[list[float], list[float]]:
    """The errors of both coefficients and of the rates, the rates' RMSE, and which intervals cover."""
    truth = simulate(AREAS, PATIENTS, 0.1, rng)
    chance = MECHANISMS[mechanism](truth.study.strata["z"], truth.study.strata["x"])
    study = weigh(hide_outcomes(truth.study, chance, rng), by=["z", "x"])
    analysis = Analysis.of(study, settings={"seed": int(rng.integers(2**31))})
    blocks = range(bootstrap.count_blocks(SAMPLES))
    pieces = [bootstrap.run_block(analysis.data, _refit, SAMPLES, block) for block in blocks]
    step = bootstrap.with_intervals(analysis.data, analysis.run(), pieces).step()
    table, rates, true = step.coefficients, step.layers, truth.prevalence
    errors = [*(table["estimate"] - ALPHA), np.mean(rates["fitted"] - true), rmse(rates["fitted"], true)]
    covers = (table["lower"] <= ALPHA) & (table["upper"] >= ALPHA)
    return errors, [*covers, np.mean((rates["lower"] <= true) & (true <= rates["upper"]))]


def _prevalence(replicates: int) -> None:
    """Two patients in five have a covariate that triples their odds, and are measured half as often."""
    layout, errors = grid_layout(5, 8), []
    area, z = np.repeat(np.arange(AREAS), 2), np.tile([0.0, 1.0], AREAS)
    for replicate in range(replicates):
        rng = np.random.default_rng([len(MECHANISMS), replicate])
        exposed = rng.binomial(PATIENTS, 0.4, AREAS)
        total = np.column_stack([PATIENTS - exposed, exposed]).ravel()
        risk = expit(rng.normal(-1.9, 0.3, AREAS)[area] + np.log(3) * z)
        study = make_study(
            layout, cases=rng.binomial(total, risk), total=total, area=area, strata=pd.DataFrame({"z": z})
        )
        rates = weigh(hide_outcomes(study, 0.8 - 0.4 * z, rng), by=["z"]).about.weights
        assert rates is not None
        errors.append(np.array([rates.rate_before, rates.rate_after]) - np.average(risk, weights=total))
    print(f"\n### Prevalence when those at higher risk are measured less, {replicates} replicates")
    print_header("Estimate", "Bias", "Expected")
    for name, error, expected in zip(
        ("Unweighted", "Weighted"), np.array(errors).T, ("below 0", "0"), strict=True
    ):
        print_row([name, mean_and_error(error, 4), expected])
