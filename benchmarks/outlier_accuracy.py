"""The outlier flags on uneven synthetic maps."""

import numpy as np
from scipy.special import expit

from benchmarks.scoring import mcc, mean_and_error, print_header, print_row
from benchmarks.studies import SHARED_DATA, Layout, make_study
from benchmarks.uneven_design import AREA_EFFECT, PATIENT_EFFECT, Scenario, Truth, simulate, trend
from surveillance import Study, fit, load_study
from surveillance.methods.fused_outliers.detection import find_outliers
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.hierarchical.surprise import q_values, surprise
from surveillance.solvers.regression.families import BINOMIAL

MAIN = {
    "Zones": Scenario("zones"),
    "Smooth": Scenario("smooth"),
    "Zones, outliers in adjacent pairs": Scenario("zones", paired=1),
    "Smooth, outliers in adjacent pairs": Scenario("smooth", paired=1),
    "Null, zones": Scenario("zones", share=0),
    "Null, area noise 0.15": Scenario("zones", share=0, noise=0.15),
}
OTHERS = {
    "Null, noise 0.5 in one town": Scenario(share=0, town_noise=0.5),
    "Null, noise 0.5 in six towns": Scenario(share=0, town_noise=0.5, towns=6, town_share=0.2),
    "Null, noise 0.4 in the largest areas": Scenario(share=0, town_noise=0.4, towns=0),
    "Outliers and noise 0.5 in one town": Scenario(town_noise=0.5),
    "Outliers and area noise 0.15": Scenario(noise=0.15),
    "Effect 0.7": Scenario(effect=0.7),
    "Effect 1.5": Scenario("smooth", effect=1.5),
    "Prevalence 4%": Scenario(log_odds=-3.5),
    "1% outliers": Scenario(share=0.01),
    "15% outliers, 40% in adjacent pairs": Scenario(share=0.15, paired=0.4),
}
SMALL = {"100 areas, zones": Scenario(areas=100), "100 areas, smooth": Scenario("smooth", areas=100)}


def flags_of(study: Study) -> np.ndarray:
    """The default's flags, as +1 and -1. No penalty changes them, so its sweep is spared."""
    layers = find_outliers(ModelData(study, Settings())).layers
    return np.sign(layers["effect"]) * (layers["q_value"] <= 0.1)


def calibrated(truth: Truth) -> np.ndarray:
    return flags_of(truth.study)


def known_baseline(truth: Truth) -> np.ndarray:
    """The same test, told the true trend and covariate effects."""
    data = ModelData(truth.study, Settings())
    eta = truth.beta[data.area] + data.strata.to_numpy() @ [PATIENT_EFFECT, AREA_EFFECT]
    (y, n), none = data.totals, np.zeros(data.size)
    return q_values(surprise(BINOMIAL, y, n, data.by_area(data.n * expit(eta)) / n, none).p_value) <= 0.1


def published(truth: Truth) -> np.ndarray:
    return fit(truth.study, "fused-outliers", rule="published").layer("flag")


def report(name: str, scenario: Scenario, maps: int, rule=calibrated, layout: Layout | None = None) -> None:
    rows = []
    for number in range(maps):
        truth = simulate(scenario, np.random.default_rng([number, *name.encode()]), layout)
        signs, real = rule(truth), truth.gamma != 0
        flags = signs != 0
        false = np.sum(flags & (signs * truth.departure < np.log(1.2)))
        rows.append([mcc(flags, real), false / max(flags.sum(), 1), false, mcc(known_baseline(truth), real)])
    correlation, share, false, known = np.transpose(rows)
    scores = [mean_and_error(correlation), f"{known.mean():.2f}", mean_and_error(share)]
    print_row([name, maps, *(scores if scenario.share else [""] * 3), mean_and_error(false, 2)])


def confined(maps: int) -> None:
    """Dane County's block groups and children, with ten outliers of +1.2 that all lie in one part of it."""
    folder = SHARED_DATA / "dane_blockgroups_2000"
    sources = folder / "dane_blockgroups_2000.geojson", folder / "census2000.csv"
    county = load_study(*sources, cases="age_5_17", total="pop2000")
    xy, total = county.areas[["x_km", "y_km"]].to_numpy(), county.by_area(county.y).astype(int).clip(1)
    room = np.sort(np.linalg.norm(xy[:, None] - xy, axis=2), axis=1)[:, 3]  # to the third nearest area
    print("\nTarget: no map loses over half of its ten outliers, each of which has 100 or more children.")
    print_header("Outliers confined to", "Maps", "Found, on average", "At the least")
    for name, order in {"The country": -room, "The town": room, "The west": xy[:, 0]}.items():
        found, allowed = [], np.flatnonzero((order <= np.quantile(order, 1 / 3)) & (total >= 100))
        for seed in range(maps):
            rng = np.random.default_rng([seed, *name.encode()])
            level = -1.7 + trend(("zones", "smooth")[seed % 2], xy, rng) + rng.normal(0, 0.1, len(xy))
            level[planted := rng.choice(allowed, 10, replace=False)] += 1.2
            study = make_study(county, cases=rng.binomial(total, expit(level)), total=total)
            found.append(np.sum(flags_of(study)[planted] > 0))
        print_row([name, maps, f"{np.mean(found):.1f}", min(found)])


def main(quick: bool = False) -> None:
    many, some = (3, 2) if quick else (100, 40)
    print(
        "Targets: MCC 0.62 and a false share of 0.10. A false flag departs under 1.2-fold, or the other way."
    )
    print_header("Scenario", "Maps", "MCC", "MCC, known baseline", "False share", "False flags a map")
    for scenarios, maps in ((MAIN, many), (OTHERS, some), (SMALL, 4 * many)):
        for name, scenario in scenarios.items():
            report(name, scenario, maps)
    report("Zones, published rule", Scenario(), max(some // 2, 2), published)
    if not SHARED_DATA.is_dir():
        print("\nWisconsin is skipped: ../shared/data is absent.")
        return
    folder = SHARED_DATA / "wi_blockgroups_2000"
    state = load_study(
        folder / "wi_blockgroups_2000.zip", folder / "census2000.csv", cases="age_5_17", total="pop2000"
    )
    report(
        "Zones on Wisconsin's block groups",
        Scenario(),
        max(some // 2, 2),
        layout=Layout(state.areas, state.edges),
    )
    confined(2 if quick else 50)
