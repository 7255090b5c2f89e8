"""Whether the intervals of random places hold the truth, with simulated cases on real populations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from benchmarks.real_studies import real_study
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance import Study, fit, inquire, load_study
from surveillance.solvers.regression.families import FAMILIES

STUDIES = ("North Carolina, 1974", "Manchester, Year 6", "New Mexico")
PLACES, MOST_AREAS = 40, 20  # on each map, and in each place
SPREAD = 0.25  # of a varied map's levels, on the link scale


def simulated(study: Study, spread: float, rng: np.random.Generator) -> tuple[Study, np.ndarray]:
    """The study with new cases, and each cell's true rate. A varied map has a smooth and a local part."""
    study = replace(study, cells=(cells := study.cells[~study.hidden]), strata=study.strata[~study.hidden])
    points, family = study.areas[["x_km", "y_km"]].to_numpy(), FAMILIES[study.kind]
    smooth = rng.normal(size=len(points))[KDTree(points).query(points, 6)[1]].sum(axis=1) / np.sqrt(6)
    level = spread * (smooth + rng.normal(size=len(points))) / np.sqrt(2)
    usual = study.y.sum() / study.n.sum() if study.kind == "binomial" else 1.0
    rate = family.mean(family.link(np.array(usual)) + level[cells["area"]])
    cases = (
        rng.binomial(study.n.astype(int), rate) if study.kind == "binomial" else rng.poisson(study.n * rate)
    )
    counts = dict.fromkeys(cells.columns.intersection(["cases", "weighted_cases"]), cases.astype(float))
    cells = cells.assign(**counts).drop(columns=["cases_low", "cases_high"], errors="ignore")
    return replace(
        study, cells=cells.reset_index(drop=True), strata=study.strata.reset_index(drop=True)
    ), rate


def trials(study: Study, rate: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[bool, bool]]:
    """For compact places and random spans: whether the ratio's interval holds 1, and the rate's the truth."""
    result, rows = fit(study), np.unique(study.cells["area"])
    points = study.areas[["x_km", "y_km"]].to_numpy()[rows]
    for _ in range(PLACES):
        near = np.argsort(np.linalg.norm(points - rng.choice(points), axis=1))
        place = rows[near[: rng.integers(1, MOST_AREAS + 1)]]
        inside, span = study.cells["area"].isin(place), {}
        if study.periods is not None:
            first, last = np.sort(rng.integers(len(study.periods), size=2))
            inside &= study.cells["period"].between(first, last)
            span = dict(zip(("from_period", "to_period"), study.periods["label"][[first, last]], strict=True))
        row = inquire(result, place=study.areas["area_id"][place], **span).whole
        truth = np.average(rate[inside], weights=study.n[inside])
        yield (
            row["ratio_lower"] <= 1 <= row["ratio_upper"],
            row["fitted_lower"] <= truth <= row["fitted_upper"],
        )


def print_coverage(studies: dict[str, Study], maps: int) -> None:
    rng = np.random.default_rng(0)
    for name, study in studies.items():
        flat, varied = (
            np.mean([t for _ in range(maps) for t in trials(*simulated(study, spread, rng), rng)], 0)
            for spread in (0, SPREAD)
        )
        print_row([name, *(f"{share:.1%}" for share in (*flat, varied[1]))])


def by_year() -> Study:
    folder, columns = SHARED_DATA / "glasgow_respiratory", {"cases": "observed", "expected": "expected"}
    return load_study(min(folder.glob("*.geojson")), folder / "admissions.csv", period="year", **columns)


def main(quick: bool = False) -> None:
    maps = 2 if quick else 50
    print(f"Target: on flat maps, at least 93%. Each figure is of {maps} maps, with {PLACES} places on each.")
    print_header("Population", "Flat: ratio", "Flat: actual rate", "Varied: actual rate")
    print_coverage({name: real_study(name) for name in STUDIES}, maps)
    print_coverage({"Glasgow, over random spans of years": by_year()}, maps)
