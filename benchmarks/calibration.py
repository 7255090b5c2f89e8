"""Real series dealt at random into halves: does one half fall where the fit to the other says it should?"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import roots_hermitenorm

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance import Study, fit, load_study
from surveillance.inference.likelihood import Z95

# The folder, the table, its period, the first and last of them, the cases and the people.
SERIES = {
    "Influenza, 2006-07": ("flu_germany", "weekly.csv", "week", "2006-12", "2007-05", "cases", "population"),
    "Influenza, 2004-05": ("flu_germany", "weekly.csv", "week", "2004-12", "2005-05", "cases", "population"),
    "COVID-19, New York, winter 2020-21": (
        *("nyc_covid_weekly", "weekly.csv", "week_ending", "2020-11", "2021-04", "cases", "population"),
    ),
    "Michigan": ("mi_heart_attack", "deaths.csv", "year", "0", "9", "deaths", "population"),
    "Glasgow": ("glasgow_respiratory", "admissions.csv", "year", "0", "9", "observed", "expected"),
}
FEWEST_EXPECTED = 3


def series(name: str) -> Study:
    folder, file, period, first, last, cases, people = SERIES[name]
    table = pd.read_csv(SHARED_DATA / folder / file, dtype={period: str})
    area = table.columns.drop(period)[0]
    if people not in table:
        table = table.merge(pd.read_csv(SHARED_DATA / folder / "areas.csv")[[area, people]])
    table = table[table[period].between(first, last)].dropna(subset=cases)
    table = table.groupby([area, period], as_index=False)[[cases, people]].sum()
    table = table.assign(**{cases: table[cases].round(), people: table[people] / 2})
    if people != "expected":
        table[people] = table[people].round()
    columns = {"expected" if people == "expected" else "total": people}
    return load_study(
        min((SHARED_DATA / folder).glob("*.geojson")), table, cases=cases, period=period, **columns
    )


def outside(study: Study, rng: np.random.Generator) -> np.ndarray:
    """For each cell that expects enough cases: whether its randomised tail probability is under 2.5%."""
    cells = study.cells
    half = rng.binomial(cells["cases"].astype(int), 0.5)
    result = fit(
        replace(study, cells=cells.assign(**dict.fromkeys(cells.filter(regex="cases$"), 1.0 * half)))
    )
    place = cells["period"], np.searchsorted(result.rows, cells["area"])
    middle, lower, upper = (
        result.step().periods[f"estimate{side}"][place] for side in ("", "_lower", "_upper")
    )
    # The held-out count is Poisson about a rate that is log-normal between the limits.
    nodes, weights = roots_hermitenorm(40)
    means = study.n * np.sqrt(lower * upper) * (upper / lower) ** (nodes[:, None] / (2 * Z95))
    held = cells["cases"].to_numpy() - half
    below, through = (weights @ stats.poisson.cdf(y, means) / weights.sum() for y in (held - 1, held))
    rank = rng.uniform(below, np.maximum(through, below))
    return (np.abs(rank - 0.5) > 0.475)[middle * study.n >= FEWEST_EXPECTED]


def main(quick: bool = False) -> None:
    if not SHARED_DATA.is_dir():
        print("Skipped: ../shared/data is absent.")
        return
    print(f"Cells that expect {FEWEST_EXPECTED} cases or more. Target: 3% to 7% outside their 95% interval.")
    print_header("Series", "Splits", "Cells a split", "Outside")
    for name in list(SERIES)[: 1 if quick else None]:
        study, splits = series(name), 1 if quick else 5
        found = np.concatenate([outside(study, np.random.default_rng(seed)) for seed in range(splits)])
        print_row([name, splits, len(found) // splits, f"{found.mean():.1%}"])
