"""How often the cluster tests cry wolf, and how well Poisson clusters and the scan trace a real one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.scoring import mcc, mean_and_error, print_header, print_row
from benchmarks.studies import Layout, make_study, scattered_layout
from surveillance.analysis import Analysis, fit
from surveillance.result import Result
from surveillance.study import Study

AREAS, CASES, RELATIVE_RISK = 979, 6558, 1.6  # the counts of Wang and Rodriguez's Florida study
# Waves as (amplitude, periods) across a unit square. A wave of no size is a point, which gives a disc.
SHAPES = {"Winding band": (0.2, 1.0), "Gentler band": (0.1, 1.0), "Thinner band": (0.2, 1.5), "Disc": (0, 0)}
SMALL_MAP = 150
NULLS = ("Rare outcome", "Confounded by age", "Unequal weights", "Overdispersed counts")


def region(layout: Layout, amplitude: float, periods: float) -> np.ndarray:
    """The tenth of the areas that lie nearest to a sine wave."""
    along = np.linspace(-0.4, 0.4, 200) * (periods > 0)
    wave = 0.5 + np.column_stack([along, amplitude * np.sin(2 * np.pi * periods * along)])
    distance = np.linalg.norm(layout.xy[:, None] / np.sqrt(AREAS) - wave, axis=2).min(axis=1)
    return distance <= np.quantile(distance, 0.1)


def fits(studies: list[Study], method: str, seed: int) -> Iterator[Result]:
    """Maps with the same expected counts and total have the same replicates, so those are run once.

    That holds for the classical test alone. `cluster_scatter` measures what the default loses against it.
    """
    analyses = [Analysis.of(study, method, {"seed": seed, "overdispersion": False}) for study in studies]
    pieces = [analyses[0].run_piece(index) for index in range(analyses[0].count_pieces())]
    return (analysis.finish(pieces, 0) for analysis in analyses)


def florida_sized(populations: int, null_maps: int, cluster_maps: int) -> None:
    false, scores = [], {name: [] for name in SHAPES}
    for seed in range(populations):
        rng = np.random.default_rng([1, seed])
        layout, expected = scattered_layout(AREAS, rng), rng.lognormal(0, 0.9, AREAS)
        truths = [("", np.zeros(AREAS, bool))] * null_maps
        truths += [(name, region(layout, *shape)) for name, shape in SHAPES.items()] * cluster_maps
        means = [expected * np.where(truth, RELATIVE_RISK, 1) for _, truth in truths]
        studies = [
            make_study(layout, cases=rng.multinomial(CASES, mean / mean.sum()), expected=expected)
            for mean in means
        ]
        for (name, truth), result in zip(truths, fits(studies, "poisson-clusters", seed), strict=True):
            if name:
                both = result, fit(result.study, "scan", replicates=99, seed=seed, overdispersion=False)
                scores[name].append([mcc(one.layer("flag") > 0, truth) for one in both])
            else:
                anywhere = any(len(step.clusters) for step in result.steps)
                false.append([len(result.clusters()) > 0, anywhere, (result.layer("effect") > 0).any()])

    print(f"{len(false)} null maps of {AREAS} areas and {CASES} cases, over {populations} populations.")
    print_header("poisson-clusters finds a cluster", "Target", "Share of maps")
    rules = {
        "At the chosen penalties": "at most 0.07",
        "At any penalty": "0.05",
        "Untested, as published": "paper: 0.79",
    }
    for (rule, target), found in zip(rules.items(), np.transpose(false), strict=True):
        print_row([rule, target, mean_and_error(found)])
    print(f"\nMCC on {populations * cluster_maps} maps each, at relative risk {RELATIVE_RISK}.")
    print_header("Shape", "poisson-clusters", "scan", "Difference", "Target")
    targets = {"Winding band": "at least 0.15", "Disc": "the scan wins"}
    for name, pairs in scores.items():
        ours, scan = np.transpose(pairs)
        print_row([name, *map(mean_and_error, (ours, scan, ours - scan)), targets.get(name, "")])


def awkward_null(name: str, rng: np.random.Generator) -> Study:
    """A map without a cluster, on which a careless null would find one."""
    layout = scattered_layout(SMALL_MAP, rng)
    total = np.ceil(rng.lognormal(4, 0.9, SMALL_MAP)).astype(int)
    east = layout.xy[:, 0] / np.sqrt(SMALL_MAP)
    if name == "Rare outcome":
        return make_study(layout, cases=rng.binomial(total, 0.003), total=total)
    if name == "Overdispersed counts":
        return make_study(
            layout, cases=rng.poisson(total / 5 * rng.gamma(16, 1 / 16, SMALL_MAP)), expected=total
        )
    old = rng.binomial(total, 0.1 + 0.8 * east)
    people, area = np.column_stack([total - old, old]).ravel(), np.arange(2 * SMALL_MAP) // 2
    strata = pd.DataFrame({"old": np.tile([0.0, 1.0], SMALL_MAP)})
    risk = 0.3 if name == "Unequal weights" else 0.15 + 0.3 * strata["old"]
    study = make_study(layout, cases=rng.binomial(people, risk), total=people, area=area, strata=strata)
    if name == "Confounded by age":
        return study
    cells, weight = study.cells, np.tile([1.0, 5.0], SMALL_MAP)
    weight /= np.average(weight, weights=people)
    sums = {"weighted_cases": cells["cases"] * weight, "weighted_total": people * weight}
    return replace(study, cells=cells.assign(**sums, squared_weights=people * weight**2), covariates=())


def awkward_nulls(maps: int) -> None:
    tests = {"scan": {"replicates": 39}, "poisson-clusters": {"replicates": 39}}
    tests |= {"cumulative-residuals": {"replicates": 199}, "besag-newell": {}}
    print(f"\nShare of {maps} null maps of {SMALL_MAP} areas with a cluster; 0.05 is nominal.")
    print_header("Null", *tests)
    for number, name in enumerate(NULLS):
        studies = [awkward_null(name, np.random.default_rng([2, number, seed])) for seed in range(maps)]
        print_row(
            [name, *(false_clusters(studies, method, **settings) for method, settings in tests.items())]
        )
    classical = (
        false_clusters(studies, each, replicates=39, overdispersion=False) for each in list(tests)[:2]
    )
    print_row(["The same, with overdispersion=false", *classical, "", ""])


def false_clusters(studies: list[Study], method: str, **settings: object) -> str:
    results = (fit(study, method, seed=seed, **settings) for seed, study in enumerate(studies))
    return mean_and_error([result.step().layers["flag"].any() for result in results])


def main(quick: bool = False) -> None:
    florida_sized(*((1, 10, 2) if quick else (8, 40, 8)))
    awkward_nulls(5 if quick else 120)
