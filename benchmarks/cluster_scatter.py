"""Cluster verdicts on real maps, and on the same maps with their areas dealt out at random."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.scoring import mean_and_error, print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance.analysis import fit
from surveillance.intake import load_study
from surveillance.study import Study

METHODS = ("scan", "poisson-clusters")
STRATA = {"cases": "cases", "total": "population", "covariates": ["race", "sex", "age"]}
MAPS = {
    "Manchester": (
        "manchester_child_obesity",
        "ncmp_wards.csv",
        {"cases": "year6_obese", "total": "year6_measured"},
    ),
    "North Carolina": ("nc_sids", "nc_sids.csv", {"cases": "SID74", "total": "BIR74"}),
    "New York": ("ny_leukemia", "ny_leukemia.csv", {"cases": "cases_floor", "total": "POP8"}),
    "Pennsylvania": ("pa_lung_cancer", "strata.csv", STRATA),
    "Scotland": ("scotland_lip_cancer", "lip_cancer.csv", {"cases": "cases", "expected": "expected"}),
    "Dane County": ("dane_blockgroups_2000", "census2000.csv", {"cases": "age_under5", "total": "pop2000"}),
}


def real_maps() -> Iterator[tuple[str, Study]]:
    for name, (folder, table, choices) in MAPS.items():
        path = SHARED_DATA / folder
        boundaries = next(file for suffix in ("geojson", "gpkg") for file in sorted(path.glob(f"*.{suffix}")))
        yield name, load_study(boundaries, path / table, **choices)


def shuffled(study: Study, rng: np.random.Generator) -> Study:
    """Each analysed area's cells move, together, to the place of another."""
    analysed, place = np.flatnonzero(study.observed["crude"].notna()), np.arange(len(study.areas))
    place[analysed] = rng.permutation(analysed)
    cells = study.cells.assign(area=place[study.cells["area"]]).sort_values("area", kind="stable")
    strata = study.strata.loc[cells.index].reset_index(drop=True)
    return replace(study, cells=cells.reset_index(drop=True), strata=strata)


def main(quick: bool = False) -> None:
    shuffles, found = 3 if quick else 60, []
    print(f"The best p-value of each real map, and the share of {shuffles} shuffles with a cluster.")
    print_header(
        "Map", "scan: p", "classical p", "poisson-clusters: p", *(f"Shuffled: {each}" for each in METHODS)
    )
    for number, (name, study) in enumerate(real_maps()):
        scan, poisson = (fit(study, method, replicates=99 if quick else 999).clusters() for method in METHODS)
        best = scan["p_value"].min(), scan["p_value_independent"].min(), poisson["p_value"].min()
        maps = [shuffled(study, np.random.default_rng([3, number, seed])) for seed in range(shuffles)]
        found.append(
            [
                [
                    fit(each, method, replicates=19, seed=seed).clusters()["significant"].any()
                    for seed, each in enumerate(maps)
                ]
                for method in METHODS
            ]
        )
        shown = ("none" if np.isnan(p_value) else f"{p_value:.3f}" for p_value in best)
        print_row([name, *shown, *map(mean_and_error, found[-1])])
    print_row(["All; the target is at most 0.08", "", "", "", *map(mean_and_error, np.hstack(found))])
