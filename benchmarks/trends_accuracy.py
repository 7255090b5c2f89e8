"""`trends` on synthetic maps with a known story, and on Glasgow's held-out admissions."""

import json

import numpy as np
import pandas as pd
from scipy.special import expit, logit, xlogy

from benchmarks.scoring import mcc, mean_and_error, print_header, print_row, rmse
from benchmarks.studies import SHARED_DATA
from benchmarks.time_design import Truth, Years, simulate
from surveillance import fit, load_study
from surveillance.methods.trends.history import NEW, PERSISTENT

STORIES = {
    "Zones": Years("zones"),
    "Smooth": Years("smooth"),
    "Zones, 70% of children return": Years("zones", returning=0.7),
    "Smooth, 70% of children return": Years("smooth", returning=0.7),
}
NULLS = {
    "Zones": Years("zones", share=0, drift=0),
    "Smooth": Years("smooth", share=0, drift=0),
    "70% of children return": Years(share=0, drift=0, returning=0.7),
    "Area noise 0.05 in the west, 0.35 in the east": Years(share=0, drift=0, noise=0.05, unequal=0.3),
    "Flat, 0.3 cases an area and period": Years("flat", share=0, drift=0, noise=0, log_odds=-6),
}
COMPARED = 3  # maps on which each period is also fitted alone


def score(truth: Truth) -> dict[str, float]:
    step, rate = fit(truth.study, "trends").step(), expit(truth.level)
    history, drift = step.layers["history"], step.layers["drift"] != 0
    new, old = history == NEW, history == PERSISTENT
    return {
        "RMSE": rmse(logit(step.periods["estimate"]), truth.level),
        "Coverage": np.mean(
            (step.periods["estimate_lower"] <= rate) & (rate <= step.periods["estimate_upper"])
        ),
        "New: MCC": mcc(new, truth.new),
        "New: false share": np.sum(new & ~truth.new) / max(new.sum(), 1),
        "Persistent: MCC": mcc(old, truth.persistent),
        "Any outlier: false share": np.sum(~(truth.new | truth.persistent)[history > 0])
        / max(np.sum(history > 0), 1),
        "District: MCC": mcc(drift, truth.drifting),
        "Outliers": np.sum(history > 0),
        "Drifting areas": drift.sum(),
    }


def each_period_alone(truth: Truth) -> float:
    """The RMSE of the default method's estimates."""
    alone = [fit(truth.study.in_period(period)).layer("estimate") for period in range(len(truth.level))]
    return rmse(logit(alone), truth.level)


def glasgow_deviance() -> float:
    """Fitted to half of the admissions, and scored on the other half."""
    folder = SHARED_DATA / "glasgow_respiratory"
    table = pd.read_csv(folder / "admissions.csv", dtype={"year": str}).eval("half = expected / 2")
    half = table[["IZ", "year", "half_train", "half"]]
    study = load_study(
        folder / "glasgow_zones.geojson", half, cases="half_train", expected="half", period="year"
    )
    found = table.merge(fit(study).periods(), left_on=["IZ", "year"], right_on=["area_id", "period"])
    assert len(found) == len(table)
    y, mean = found["half_test"], found["estimate"] * found["half"]
    return float(2 * np.sum(xlogy(y, y / mean) - y + mean))


def main(quick: bool = False) -> None:
    maps = 2 if quick else 12
    print(f"{maps} maps each. RMSE is in log-odds; its ratio is over the first {min(maps, COMPARED)}.")
    for number, (name, years) in enumerate(STORIES.items()):
        truths = [simulate(years, np.random.default_rng([14, number, each])) for each in range(maps)]
        scores = pd.DataFrame(map(score, truths)).iloc[:, :-2]
        if not number:
            print_header("Scenario", "RMSE over each period alone", *scores)
        ratio = scores["RMSE"][:COMPARED].mean() / np.mean([*map(each_period_alone, truths[:COMPARED])])
        print_row([name, f"{ratio:.2f}", *(mean_and_error(scores[column]) for column in scores)])
    print_header("Null map", "Outliers a map", "Drifting areas a map", "Coverage")
    for number, (name, years) in enumerate(NULLS.items()):
        scores = pd.DataFrame(
            score(simulate(years, np.random.default_rng([15, number, each]))) for each in range(maps)
        )
        print_row(
            [name, *(mean_and_error(scores[each], 2) for each in ("Outliers", "Drifting areas", "Coverage"))]
        )
    if SHARED_DATA.is_dir():
        reference = json.loads(
            (SHARED_DATA / "glasgow_respiratory/reference/heldout_deviance.json").read_text()
        )
        print_header("Glasgow, held-out deviance", "mgcv", "Area and year as factors")
        others = (reference[name]["held_out_deviance"] for name in ("mgcv", "glm"))
        print_row(f"{deviance:.1f}" for deviance in (glasgow_deviance(), *others))
