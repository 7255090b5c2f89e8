"""The best estimate: on real maps, against bym, on flat maps, and the coverage of its intervals."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import expit, logit, xlogy

from benchmarks.real_studies import SOURCES, real_study
from benchmarks.scoring import mean_and_error, print_header, print_row, rmse
from benchmarks.studies import SHARED_DATA, make_study, scattered_layout
from benchmarks.uneven_design import Scenario, simulate, trend
from surveillance import Study, fit
from surveillance.inference.estimates.best import best_estimate
from surveillance.model_data import ModelData
from surveillance.settings import Settings

SPLITS = {"England": 4, "Manchester": 20, "North Carolina": 30}
STATES, PEOPLE = ("Connecticut", "Wisconsin"), ("Its residents", "Its children", "Median 80")


def own_people(study: Study) -> np.ndarray:
    """The default methods' `fitted` between its limits, for the analysed areas, without their other work."""
    best = best_estimate(ModelData(study, Settings()))
    return best.interval(best.model.area_mean)


def with_counts(study: Study, cases: np.ndarray, total: np.ndarray) -> Study:
    names = {"cases": cases, "total": total, "weighted_cases": cases, "weighted_total": total}
    return replace(study, cells=study.cells.assign(**names, squared_weights=total))


def real_maps(quick: bool) -> None:
    print(
        "\nStandouts have 200 or more cases, and twice their neighbours' rate. Targets: 2%, 10% and no fall."
    )
    print_header(
        "Real map", "Fitted over observed cases", "Standouts", "Farthest from crude", "Falls, of steps"
    )
    for name in list(SOURCES)[2:6] if quick else SOURCES:
        data = ModelData(study := real_study(name), Settings())
        (y, n), fitted, near = data.totals, own_people(study)[1], data.graph.adjacency
        standout = (y >= 200) & (y / n >= 2 * (near @ y) / (near @ n))
        gap = f"{np.abs(fitted * n / np.maximum(y, 1) - 1)[standout].max():.1%}" if standout.any() else ""
        falls = _falls(data) if data.size < 300 and study.kind == "binomial" else ""
        print_row([name, f"{fitted @ n / y.sum():.4f}", standout.sum(), gap, falls])


def _falls(data: ModelData) -> str:
    """Raise the counts of a small, a middling and the largest area, from none to thrice the map's rate."""
    study, (y, n), changes = data.study, data.totals, []
    for area in np.argsort(n)[[data.size // 10, data.size // 2, -1]]:
        cells, fitted = data.cell_rows[data.area == area], []
        for count in np.unique(np.linspace(0, max(3 * n[area] * y.sum() / n.sum(), 6), 10).round()):
            cases = study.y.copy()
            cases[cells] = min(count / n[area], 1) * study.n[cells]
            fitted.append(own_people(with_counts(study, cases, study.n))[1, area])
        changes += list(np.diff(fitted))
    return f"{np.sum(np.array(changes) < 0)} of {len(changes)}"


def held_out(quick: bool) -> None:
    print("\nFitted to a random half of each area's people, and scored on the rest. Target: 1.01 of bym's.")
    print_header("Deviance for each area", "Splits", "bym", "fitted", "Ratio", "adjusted (the trend alone)")
    for name in list(SOURCES)[3 if quick else 0 : 6]:
        study, scores = real_study(name), []
        for seed in range(2 if quick else SPLITS[name.split(",")[0]]):
            rng, (y, n) = (
                np.random.default_rng(seed),
                (np.nan_to_num(x).astype(int) for x in (study.y, study.n)),
            )
            cases = rng.binomial(y, 0.5)
            total = cases + rng.binomial(n - y, 0.5)
            ours, bym = (fit(with_counts(study, cases, total), method) for method in (None, "bym"))
            y, n = (study.by_area(x)[ours.rows] for x in (y - cases, n - total))
            rates = bym.step().layers["fitted"], ours.step().layers["fitted"], ours.step().layers["adjusted"]
            scores.append(
                [2 * np.mean(xlogy(y, y / n / p) + xlogy(n - y, (1 - y / n) / (1 - p))) for p in rates]
            )
        bym, ours, alone = np.transpose(scores)
        ratio = mean_and_error(ours / bym.mean() + 1 - bym / bym.mean())
        print_row([name, len(bym), f"{bym.mean():.3f}", f"{ours.mean():.3f}", ratio, f"{alone.mean():.3f}"])


def with_outliers(quick: bool) -> None:
    """Two states' block groups, with zones or a wave, area noise of 0.15 and 4% of areas shifted by 1."""
    print("\nTarget: coverage of 93% to 97%.")
    print_header(
        "Map",
        "Prevalence",
        "People an area",
        "Cases in the median area",
        "RMSE",
        "Over bym's",
        "Coverage",
        "Of outliers",
    )
    for name, prevalence, people in product(STATES[: 1 if quick else None], (0.15, 0.01), PEOPLE):
        state = real_study(f"{name}, children")
        cases, *scores = np.transpose(
            [_score(state, prevalence, people, seed) for seed in range(2 if quick else 8)]
        )
        print_row([name, f"{prevalence:.0%}", people, f"{cases.mean():.0f}", *map(mean_and_error, scores)])


def _score(state: Study, prevalence: float, people: str, seed: int) -> list[float]:
    rng, xy = np.random.default_rng([12, seed]), state.areas[["x_km", "y_km"]].to_numpy()
    drawn = np.round(rng.lognormal(np.log(80), 0.9, len(xy))).clip(3, 900)
    sizes = dict(zip(PEOPLE, (state.by_area(state.n), state.by_area(state.y), drawn), strict=True))
    total, outlier = np.maximum(sizes[people], 1).astype(int), rng.random(len(xy)) < 0.04
    smooth = logit(prevalence) + trend(("zones", "smooth")[seed % 2], xy, rng)
    true = smooth + rng.normal(0, 0.15, len(xy)) + outlier * rng.choice([-1, 1], len(xy))
    study = make_study(state, cases=rng.binomial(total, expit(true)), total=total)
    lower, middle, upper = logit(own_people(study))
    covered, bym = (lower < true) & (true < upper), rmse(logit(fit(study, "bym").layer("fitted")), true)
    ours = rmse(middle, true)
    return [
        prevalence * np.median(total),
        ours,
        ours / bym,
        covered.mean(),
        covered[outlier].mean(),
    ]


def flat_maps(quick: bool) -> None:
    print("\nOn flat maps, the median of the highest rate over the lowest. Target: under 1.3.")
    print_header("Method", "Areas", "Maps of each", "0.3 cases an area: trend; fitted", "3 cases", "30 cases")
    for method, size, maps in (
        ("fused-outliers", 100, 60),
        ("fused-outliers", 1000, 30),
        ("adaptive-ridge", 200, 20),
        ("fused-lasso", 200, 20),
    ):
        cells, maps = [], 2 if quick else maps
        for cases in (0.3, 3, 30):
            ratios = []
            for seed in range(maps):
                rng = np.random.default_rng([size, seed, int(10 * cases)])
                total = np.ceil(rng.lognormal(np.log(300), 0.9, size)).astype(int)
                drawn = rng.binomial(total, cases / total.mean())
                layers = (
                    fit(make_study(scattered_layout(size, rng), cases=drawn, total=total), method)
                    .step()
                    .layers
                )
                ratios.append([layers[name].max() / layers[name].min() for name in ("trend", "fitted")])
            cells.append("; ".join(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0)))
        print_row([method, size, maps, *cells])


def faint_maps(quick: bool) -> None:
    """Between a flat map and a plain one, where the pull towards flat can cost accuracy."""
    print("\nRMSE over bym's, on 100 areas with a wave and area noise, each of the same SD.")
    print_header("SD", "1 case an area", "4 cases")
    for sd in (0, 0.1, 0.2, 0.3):
        cells = []
        for cases in (1, 4):
            errors = []
            for seed in range(2 if quick else 60):
                rng = np.random.default_rng([seed, cases])
                layout, total = scattered_layout(100, rng), np.ceil(rng.lognormal(7, 0.9, 100)).astype(int)
                wave = trend("smooth", layout.xy, rng)
                true = logit(cases / total.mean()) + sd * (wave / wave.std() + rng.normal(size=100))
                study = make_study(layout, cases=rng.binomial(total, expit(true)), total=total)
                rates = own_people(study)[1], fit(study, "bym").layer("fitted")
                errors.append([rmse(logit(rate), true) for rate in rates])
            ours, bym = np.mean(errors, axis=0)
            cells.append(f"{ours:.3f} / {bym:.3f} = {ours / bym:.2f}")
        print_row([sd, *cells])


def baselines(quick: bool) -> None:
    print_header("Uneven scenario", "RMSE of the baseline's log odds")
    for shape in ("zones", "smooth"):
        truths = [
            simulate(Scenario(shape), np.random.default_rng(seed)) for seed in range(2 if quick else 15)
        ]
        print_row(
            [shape, mean_and_error([rmse(logit(fit(t.study).layer("baseline")), t.beta) for t in truths])]
        )


def main(quick: bool = False) -> None:
    if SHARED_DATA.is_dir():
        real_maps(quick)
        held_out(quick)
        with_outliers(quick)
    else:
        print("The real maps are skipped: ../shared/data is absent.")
    flat_maps(quick)
    faint_maps(quick)
    baselines(quick)
