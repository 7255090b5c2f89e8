"""How far the public estimates of real data lie from the confidential ones, and what protection costs."""

from time import process_time
from typing import Any

import numpy as np

from benchmarks import real_studies
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance import Result, Study, fit, load_study
from surveillance.disclosure.public import public_result
from surveillance.inference.likelihood import Z95

_BY_YEAR = {"Michigan": "year", "New Mexico": "year", "Glasgow": "year", "New York students": "period"}
# A folder, its boundaries and its table, and how to read them.
MAPS: dict[str, tuple[tuple[str, str, str], dict[str, Any]]] = {
    **{name: source for name, source in real_studies.SOURCES.items() if name not in _BY_YEAR},
    **{
        f"{name}, by period": (
            real_studies.SOURCES[name][0],
            real_studies.SOURCES[name][1] | {"period": column},
        )
        for name, column in _BY_YEAR.items()
    },
    "Kentucky": (("ky_larynx", "*.geojson", "counties.csv"), {"cases": "cases", "expected": "expected"}),
    "New York City, blood lead": (
        ("nyc_indicators", "nta2010.geojson", "neighbourhoods.csv"),
        {"cases": "ebll", "total": "tested", "regions": "Borough"},
    ),
    "Hamilton, simulated patients": (
        ("hamilton_ohio", "*tracts*2010*.geojson", "synthetic_patients.csv"),
        {"outcome": "obese", "covariates": "race,payer,age_group,sex"},
    ),
}


def main(quick: bool) -> None:
    print("Targets: every estimate, 97% inside, a shift of 0.35 for shown areas, and twice the fit's time.")
    print_header(
        "Map",
        "Areas",
        "Counts withheld",
        "With an estimate",
        "Inside the interval",
        "Shift in SDs: shown; withheld",
        "CPU seconds: fit; protection",
    )
    fit(study_of("Manchester, Reception"))  # compiles
    for name in ["Manchester, Reception", "Scotland"] if quick else MAPS:
        study, started = study_of(name), process_time()
        result = fit(study)
        fitted = process_time()
        public_result(result)
        seconds = f"{fitted - started:.2f}; {process_time() - fitted:.2f}"
        withheld, estimated, inside, *shifts = closeness(result)
        shares = f"{withheld:.0%}", f"{estimated:.1%}", f"{inside:.1%}"
        shifted = "; ".join("-" if np.isnan(each) else f"{each:.2f}" for each in shifts)
        print_row([name, f"{len(result.rows):,}", *shares, shifted, seconds])


def closeness(result: Result) -> tuple[float, ...]:
    """Shares of the analysed areas: withheld, with a public estimate, and with it in the analyst's interval.

    Then the root mean square shift, in the analyst's SDs, of the areas shown and of those withheld. With
    periods, all of it is of the latest.
    """
    public, rows = public_result(result), result.rows
    lower, middle, upper = (result.layer(f"estimate{end}")[rows] for end in ("_lower", "", "_upper"))
    estimate, study = public.layer("estimate")[rows], public.study
    latest = study if study.periods is None else study.in_period(len(study.periods) - 1)
    withheld = latest.areas["status"].eq("withheld").to_numpy()[rows]
    squares = ((estimate - middle) / (upper - lower) * 2 * Z95) ** 2
    shifts = (np.sqrt(squares[part].mean()) if part.any() else np.nan for part in (~withheld, withheld))
    inside = (lower <= estimate) & (estimate <= upper)
    return withheld.mean(), np.isfinite(estimate).mean(), inside.mean(), *shifts


def study_of(name: str) -> Study:
    (folder, areas, table), choices = MAPS[name]
    return load_study(min((SHARED_DATA / folder).glob(areas)), SHARED_DATA / folder / table, **choices)
