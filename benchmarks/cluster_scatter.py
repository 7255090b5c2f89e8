"""Cluster verdicts on real maps, on the same maps shuffled, and on maps that have no scatter to allow for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.cluster_accuracy import AREAS, CASES, RELATIVE_RISK, SHAPES, region
from benchmarks.scoring import mcc, mean_and_error, print_header, print_row
from benchmarks.studies import SHARED_DATA, make_study, scattered_layout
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


def false_clusters(study: Study, number: int, method: str, shuffles: int) -> list[bool]:
    maps = (shuffled(study, np.random.default_rng([3, number, seed])) for seed in range(shuffles))
    results = (fit(each, method, replicates=19, seed=seed) for seed, each in enumerate(maps))
    return [result.clusters()["significant"].any() for result in results]


def real_and_shuffled(shuffles: tuple[int, int], replicates: int) -> None:
    print("The best p-value of each real map, and the share of its shuffles with a cluster.")
    columns = (f"{count} shuffles: {method}" for method, count in zip(METHODS, shuffles, strict=True))
    print_header("Map", "scan: p", "classical p", "poisson-clusters: p", *columns)
    found = []
    for number, (name, study) in enumerate(real_maps()):
        scan, poisson = (fit(study, method, replicates=replicates).clusters() for method in METHODS)
        best = scan["p_value"].min(), scan["p_value_independent"].min(), poisson["p_value"].min()
        found.append([false_clusters(study, number, *each) for each in zip(METHODS, shuffles, strict=True)])
        shown = ("none" if np.isnan(p_value) else f"{p_value:.3f}" for p_value in best)
        print_row([name, *shown, *map(mean_and_error, found[-1])])
    pooled = (mean_and_error(np.concatenate(each)) for each in zip(*found, strict=True))
    print_row(["All; the target is at most 0.08", "", "", "", *pooled])


def pure_poisson(method: str, maps: int) -> None:
    print_header(f"{method}: MCC on {maps} pure Poisson maps", "Classical", "Default", "Loss (at most 0.03)")
    for number, shape in enumerate(("Winding band", "Disc")):
        scores = []
        for seed in range(maps):
            rng = np.random.default_rng([4, number, seed])
            layout, expected = scattered_layout(AREAS, rng), rng.lognormal(0, 0.9, AREAS)
            truth = region(layout, *SHAPES[shape])
            mean = expected * np.where(truth, RELATIVE_RISK, 1)
            study = make_study(layout, cases=rng.multinomial(CASES, mean / mean.sum()), expected=expected)
            results = (fit(study, method, replicates=99, overdispersion=each) for each in ("false", "auto"))
            scores.append([mcc(result.layer("flag") > 0, truth) for result in results])
        classical, default = np.transpose(scores)
        print_row([shape, *map(mean_and_error, (classical, default, classical - default))])


def main(quick: bool = False) -> None:
    real_and_shuffled(*(((3, 3), 99) if quick else ((200, 40), 999)))
    for method, maps in zip(METHODS, (40, 12), strict=True):
        pure_poisson(method, 2 if quick else maps)
