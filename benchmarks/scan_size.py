"""How often the space-time scan finds a cluster on maps that have none."""

import numpy as np

from benchmarks.satscan_references import with_periods
from benchmarks.scoring import mean_and_error, print_header, print_row
from benchmarks.studies import make_study, scattered_layout
from surveillance.analysis import fit
from surveillance.study import Study

AREAS, PERIODS = 60, 6
# name -> the outcome's risk, its rise over the study, and the scan's settings
NULLS = {
    "Poisson": (0.02, 1, {"model": "poisson"}),
    "Bernoulli": (0.3, 1, {}),
    "Poisson, prospective": (0.02, 1, {"model": "poisson", "time": "prospective"}),
    "Bernoulli, rising everywhere, adjusted": (0.15, 2, {"adjust_time": True}),
    "Permutation, rising everywhere": (0.02, 2, {"model": "permutation"}),
}


def null_map(risk: float, rise: float, rng: np.random.Generator) -> Study:
    area, period = np.divmod(np.arange(AREAS * PERIODS), PERIODS)
    total = np.ceil(rng.lognormal(4.5, 0.9, AREAS))[area].astype(int)
    cases = rng.binomial(total, risk * np.linspace(1, rise, PERIODS)[period])
    return with_periods(make_study(scattered_layout(AREAS, rng), cases=cases, total=total, area=area), period)


def main(quick: bool = False) -> None:
    maps, every = 10 if quick else 400, []
    print(
        f"Share of {maps} null maps ({AREAS} areas, {PERIODS} periods) with a cluster. Target: 0.03 to 0.07."
    )
    print_header("Null", "By default", "Classical")
    for number, (name, (risk, rise, settings)) in enumerate(NULLS.items()):
        found = []
        for seed in range(maps):
            study = null_map(risk, rise, np.random.default_rng([5, number, seed]))
            table = fit(study, "scan", replicates=59, seed=seed, **settings).clusters()
            found.append(table[["p_value", "p_value_independent"]].min() <= 0.05)
        print_row([name, *map(mean_and_error, np.transpose(found))])
        every += found
    print_row(["All", *map(mean_and_error, np.transpose(every))])
