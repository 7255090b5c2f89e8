"""Estimates where small counts were suppressed, against those from the full counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.real_studies import real_study
from benchmarks.scoring import mean_and_error, print_header, print_row, rmse
from benchmarks.studies import SHARED_DATA, make_study
from benchmarks.uneven_design import trend
from surveillance import Study, fit, load_study

STRATA = pd.MultiIndex.from_product([["5-9", "10-13", "14-17"], ["f", "m"]], names=["age", "sex"])
STRATUM_EFFECTS = np.array([-0.35, -0.15, -0.05, 0.15, 0.1, 0.3])


def hide(study: Study, low: int = 0, high: int = 10) -> Study:
    """Suppress each count from `low` to `high`, and keep those bounds."""
    cases = study.cells["cases"].to_numpy()
    hidden = (low <= cases) & (cases <= high) & (study.n > 0)
    cells = study.cells.assign(
        cases_low=np.where(hidden, low, cases), cases_high=np.where(hidden, high, cases)
    )
    cells.loc[hidden, [name for name in ("cases", "weighted_cases") if name in cells]] = np.nan
    status = study.areas["status"].mask(study.by_area(hidden) > 0, "suppressed_in_source")
    return replace(study, cells=cells, areas=study.areas.assign(status=status))


def six_strata(rng: np.random.Generator) -> tuple[Study, np.ndarray]:
    """Wisconsin's real children with a synthetic outcome, and each area's true rate."""
    state = real_study("Wisconsin, children")
    size, area = len(state.areas), np.repeat(np.arange(len(state.areas)), 6)
    level = trend("smooth", state.areas[["x_km", "y_km"]].to_numpy(), rng) + rng.normal(-1.85, 0.15, size)
    level += (rng.random(size) < 0.04) * rng.choice([-1, 1], size)
    total = rng.multinomial(state.by_area(state.y).astype(int), [1 / 6] * 6).ravel()
    rate = expit(level[area] + np.tile(STRATUM_EFFECTS, size))
    strata = pd.concat([STRATA.to_frame(index=False)] * size).astype("category")
    study = make_study(state, cases=rng.binomial(total, rate), total=total, area=area, strata=strata)
    return study, study.by_area(total * rate) / np.maximum(study.by_area(total), 1)


def wisconsin(quick: bool) -> None:
    print("\nCounts under 11 are hidden. Targets: over 98% of areas estimated, and a bias under 0.03.")
    print_header(
        "Wisconsin in six strata",
        *(
            "Cells hidden",
            "Areas estimated",
            "Log-odds bias",
            "RMSE",
            "RMSE, full counts",
            "Whole map over truth",
        ),
    )
    maps = [six_strata(np.random.default_rng(seed)) for seed in range(2 if quick else 3)]
    for method in ("fused-outliers",) if quick else ("fused-outliers", "bym", "glmm"):
        scores = []
        for study, true in maps:
            result, full = fit(hidden := hide(study), method), fit(study, method)
            ours, theirs, true = (
                logit(x[result.rows]) for x in (result.layer("fitted"), full.layer("fitted"), true)
            )
            whole = result.details["overall"]["rate"] / full.details["overall"]["rate"]
            shares = hidden.hidden.mean(), np.isfinite(result.layer("estimate")).mean()
            scores.append([*shares, np.mean(ours - true), rmse(ours, true), rmse(theirs, true), whole])
        print_row([method, *map(mean_and_error, np.transpose(scores))])


def michigan() -> None:
    print("\nHeart-attack deaths for each 100,000 person-years, with counts of 1 to 9 masked. Target: 3%.")
    print_header("Michigan, ages", "Full counts", "Masked", "Error")
    folder = SHARED_DATA / "mi_heart_attack"
    for age in ("35-44", "45-54"):
        files, choices = (folder / "counties.geojson", folder / "deaths.csv"), {"where": [f"age={age}"]}
        full, masked = (
            fit(load_study(*files, cases=name, total="population", **choices)).details["overall"]["rate"]
            * 1e5
            for name in ("deaths", "deaths_masked")
        )
        print_row([age, f"{full:.2f}", f"{masked:.2f}", f"{masked / full - 1:+.1%}"])


def main(quick: bool = False) -> None:
    if not SHARED_DATA.is_dir():
        print("Skipped: ../shared/data is absent.")
        return
    michigan()
    wisconsin(quick)
