"""Flags and baselines on uneven synthetic maps, and prediction of held-out children in England."""

import numpy as np
from scipy.special import expit, logit

from benchmarks.scoring import mcc, mean_and_error, print_header, print_row, rmse
from benchmarks.studies import SHARED_DATA, Layout, make_study
from benchmarks.uneven_design import AREA_EFFECT, PATIENT_EFFECT, Scenario, Truth, simulate
from surveillance import fit, load_study
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.regression.evidence import weigh_evidence
from surveillance.solvers.regression.families import BINOMIAL

MAIN = {
    "Zones": Scenario("zones"),
    "Smooth": Scenario("smooth"),
    "Null, zones": Scenario("zones", share=0),
    "Null, smooth": Scenario("smooth", share=0),
    "Null, area noise 0.15": Scenario("zones", share=0, noise=0.15),
}
OTHERS = {
    "Effect 0.7": Scenario(effect=0.7),
    "Effect 1.5": Scenario("smooth", effect=1.5),
    "Prevalence 4%": Scenario(log_odds=-3.5),
    "Prevalence 45%": Scenario("smooth", log_odds=-0.5),
    "1% outliers": Scenario(share=0.01),
    "10% outliers, 40% in adjacent pairs": Scenario("smooth", share=0.1, paired=0.4),
    "15% outliers, 40% in adjacent pairs": Scenario(share=0.15, paired=0.4),
    "Outliers and area noise 0.15": Scenario(noise=0.15),
    "The same, 500 patients an area": Scenario(noise=0.15, median_size=500),
    "300 areas": Scenario(areas=300),
    "100 areas": Scenario(areas=100),
}
METHODS = {
    "Calibrated": ("fused-outliers", {}),
    "Published": ("fused-outliers", {"rule": "published"}),
    "GLMM": ("glmm", {}),
}
KNOWN = "Known baseline"


def flags_and_baseline(method: str, truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    if method == KNOWN:  # the same test, told the true trend and covariate effects
        data = ModelData(truth.study, Settings())
        eta = truth.beta[data.area] + data.strata.to_numpy() @ [PATIENT_EFFECT, AREA_EFFECT]
        y, n, none = data.by_area(data.y), data.by_area(data.n), np.zeros(data.size)
        evidence = weigh_evidence(BINOMIAL, y, n, data.by_area(data.n * expit(eta)) / n, none, none)
        return evidence.q_value <= 0.1, truth.beta
    result = fit(truth.study, METHODS[method][0], **METHODS[method][1])
    return result.layer("flag") != 0, logit(result.layer("baseline"))


def report(name: str, scenario: Scenario, maps: dict[str, int], layout: Layout | None = None) -> None:
    """Each method sees the first of the same maps."""
    seed = list(name.encode())
    for method, count in maps.items():
        rows = []
        for number in range(count):
            truth = simulate(scenario, np.random.default_rng([number, *seed]), layout)
            (flags, beta), real = flags_and_baseline(method, truth), truth.gamma != 0
            false = np.sum(flags & ~real)
            rows.append([mcc(flags, real), false / max(flags.sum(), 1), false, rmse(beta, truth.beta)])
        correlation, rate, false, error = np.transpose(rows)
        scores = [mean_and_error(correlation), mean_and_error(rate)] if scenario.share else ["", ""]
        error = "" if method == KNOWN else mean_and_error(error)
        print_row([name, method, count, *scores, mean_and_error(false, 2), error])


def held_out(splits: int) -> None:
    folder = SHARED_DATA / "england_child_obesity"
    study = load_study(
        folder / "england_wards_2013.zip",
        folder / "ncmp_wards.csv",
        cases="year6_obese",
        total="year6_measured",
    )
    area, cases, total = (study.cells[name].to_numpy(int) for name in ("area", "cases", "total"))
    methods = {"BYM": ("bym", {}), "Calibrated, BIC": ("fused-outliers", {"criterion": "bic"})} | METHODS
    del methods["Published"]
    deviance = {name: [] for name in methods}
    for seed in range(splits):
        half = total // 2
        seen = np.random.default_rng(seed).hypergeometric(cases, total - cases, half)
        training = make_study(study, cases=seen, total=half, area=area)
        for name, (method, settings) in methods.items():
            rate = np.clip(fit(training, method, **settings).layer("fitted")[area], 1e-6, 1 - 1e-6)
            deviance[name].append(BINOMIAL.deviance(cases - seen, total - half, logit(rate)).mean())
    print(f"\nEngland, Year 6, {splits} random halves. Target: within 3% of BYM, and below the GLMM.")
    print_header("Method", "Held-out deviance a ward", "Over BYM's")
    for name, values in deviance.items():
        print_row([name, mean_and_error(values), mean_and_error(np.divide(values, deviance["BYM"]))])


def main(quick: bool = False) -> None:
    many, some = (3, 2) if quick else (200, 40)
    columns = (
        "Scenario",
        "Method",
        "Maps",
        "MCC",
        "False discovery rate",
        "False flags a map",
        "RMSE of beta",
    )
    print(
        "Targets: MCC at least 0.65, false discovery rate and RMSE at most 0.10; on nulls, 0.2 false flags."
    )
    print_header(*columns)
    for name, scenario in MAIN.items():
        report(
            name,
            scenario,
            {"Calibrated": many, "Published": some, "GLMM": some} | ({KNOWN: many} if scenario.share else {}),
        )
    print_header(*columns)
    for name, scenario in OTHERS.items():
        report(name, scenario, {"Calibrated": some, KNOWN: some})
    if not SHARED_DATA.is_dir():
        print("\nWisconsin and England are skipped: ../shared/data is absent.")
        return
    folder = SHARED_DATA / "wi_blockgroups_2000"
    state = load_study(
        folder / "wi_blockgroups_2000.zip", folder / "census2000.csv", cases="age_5_17", total="pop2000"
    )
    for name, scenario in MAIN.items():
        report(f"Wisconsin: {name.lower()}", scenario, {"Calibrated": many}, Layout(state.areas, state.edges))
    held_out(2 if quick else 5)
