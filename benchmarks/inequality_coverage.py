"""How often the intervals of the slope and relative indices, and of a gap between groups, hold the truth."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import grid_layout
from surveillance import Study, load_study
from surveillance.disclosure.completion import public_study
from surveillance.disclosure.groups import public_groups
from surveillance.disclosure.table import public_table
from surveillance.inference.inequality.deprivation import deprivation_tables
from surveillance.inference.inequality.groups import group_table

SIDE = 12
AGES = {"0-39": 0.2, "40-64": 1.0, "65+": 4.0}  # relative risks
# The people in a typical cell, the rate at 40 to 64, and further choices of `load_study`.
DESIGNS = {
    "Proportion of 20%": (40, 0.2, {}),
    "The same, in tenths": (40, 0.2, {"deprivation_groups": 10}),
    "Rare events, 150 cases": (500, 0.0002, {}),
    "Rare events, standardised by age": (2000, 0.0002, {"covariates": "age"}),
    "Expected counts": (500, 0.001, {"expected": "people", "total": None}),
    "Means": (5, 0.2, {"value": "value", "cases": None, "total": None}),
    "Counts of 1 to 5 suppressed": (2000, 0.002, {}),
    "Public, about 12 cases an area": (12, 0.15, {}),
}


def truth(name: str) -> Study:
    """A synthetic study whose cells hold their expectations. Risk rises with deprivation, in a curve."""
    people, rate, choices = DESIGNS[name]
    rng, areas = np.random.default_rng(0), grid_layout(SIDE, SIDE).areas[["area_id", "geometry"]]
    keys = {"area": range(SIDE**2), "age": list(AGES), "sex": ["f", "m"]}
    rows = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    score, area = rng.uniform(size=SIDE**2), rows.pop("area").to_numpy()
    risk = rate * np.exp(0.6 * score[area] ** 2 - 0.2) * np.where(rows["sex"] == "m", 1.2, 0.8)
    risk *= rows["age"].map(AGES) if rate < 0.01 else 1
    total = np.ceil(people * rng.lognormal(0, 0.5, SIDE**2)[area] * rng.lognormal(0, 0.3, len(rows)))
    rows = rows.assign(area_id=areas["area_id"].to_numpy()[area], score=score[area], value=risk)
    rows = rows.assign(cases=np.rint(total * risk), total=total, people=total * rate)
    if "value" in choices:
        rows = rows.loc[rows.index.repeat(total)].drop(columns=["cases", "total", "people"])
    chosen = {"id": "area_id", "cases": "cases", "total": "total", "deprivation": "score", "by": "sex"}
    study = load_study(areas, rows, **chosen | choices, sum_over="age,sex")
    if study.kind == "gaussian":
        return study
    keys = ["area_id", *study.strata]
    expected = rows.assign(mean=total * risk).groupby(keys)["mean"].sum()
    cells = study.strata.astype(str).assign(area_id=study.areas["area_id"].to_numpy()[study.cells["area"]])
    return with_cases(study, cells.join(expected, keys)["mean"].to_numpy())


def with_cases(study: Study, cases: np.ndarray) -> Study:
    names = {"cases", "weighted_cases"}.intersection(study.cells)
    return replace(study, cells=study.cells.assign(**dict.fromkeys(names, cases)))


def drawn(name: str, true: Study, rng: np.random.Generator) -> Study:
    cells = true.cells
    if true.kind == "gaussian":
        noise = 0.1 * rng.normal(size=len(cells)) / np.sqrt(cells["total"])
        spread = 0.01 * rng.chisquare(cells["total"] - 1)
        return replace(true, cells=cells.assign(value=cells["value"] + noise, spread=spread))
    cases = (
        rng.poisson(true.y) if true.kind == "poisson" else rng.binomial(true.n.astype(int), true.y / true.n)
    )
    if "suppressed" not in name:
        return with_cases(true, 1.0 * cases)
    is_hidden = (cases > 0) & (cases < 6)
    bounds = {"cases_low": np.where(is_hidden, 1.0, cases), "cases_high": np.where(is_hidden, 5.0, cases)}
    return with_cases(replace(true, cells=cells.assign(**bounds)), np.where(is_hidden, np.nan, cases))


def figures(study: Study, is_public: bool = False) -> pd.Series:
    seen = public_study(study, public_table(study, 10)) if is_public else study
    indices = deprivation_tables(seen)["inequality_indices"].iloc[-1]
    groups = public_groups(study, public_table(study, 10)) if is_public else group_table(study)
    return pd.concat([indices, groups.iloc[-1]]).drop("period")


def main(quick: bool = False) -> None:
    replicates, names = 50 if quick else 600, ("sii", "rii", "avoidable", "difference", "ratio")
    print(
        f"Target: the indices' 95% intervals cover 93% to 97%. Each design has {replicates:,} synthetic maps."
    )
    print_header("Design", "Slope index", "Relative index", "Avoidable cases", "Difference", "Ratio")
    for name in DESIGNS:
        true, rng, is_public = truth(name), np.random.default_rng(1), name.startswith("Public")
        target, count = figures(true), replicates // 2 if is_public else replicates
        found = pd.DataFrame([figures(drawn(name, true, rng), is_public) for _ in range(count)])
        covered = (
            (found[f"{each}_lower"] <= target[each]) & ~(found[f"{each}_upper"] < target[each])
            for each in names
        )
        shares = [
            f"{each.mean():.1%}" if pd.notna(target[n]) else ""
            for n, each in zip(names, covered, strict=True)
        ]
        print_row([f"{name} ({count} maps)" if is_public else name, *shares])
