"""Tables of every kind with small counts, and twins: the same public table with other hidden counts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.studies import grid_layout
from surveillance import Study, load_study
from surveillance.disclosure.table import PublicTable, public_table

SIDE = 6
LAYOUT = grid_layout(SIDE, SIDE)
BOUNDARIES = LAYOUT.areas[["area_id", "geometry"]].assign(
    district=np.where(LAYOUT.xy[:, 0] < 3, "West", np.where(LAYOUT.xy[:, 1] < 5, "East", "Corner"))
)
HOT = (LAYOUT.xy <= 1).all(axis=1)
COUNTS = {"cases": "cases", "total": "total"}
RESIDENTS = pd.DataFrame(
    {
        "area_id": BOUNDARIES["area_id"].repeat(2),
        "sex": ["f", "m"] * SIDE**2,
        "population": 300 + np.arange(72) % 7 * 40,
    }
).reset_index(drop=True)


def _patients(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each person. Their weights and values depend on their place in the cell, not its count."""
    rows = cells.loc[cells.index.repeat(cells["total"])]
    place = rows.groupby(level=0).cumcount()
    return rows[["area_id", "sex"]].assign(
        ill=(place < rows["cases"]).astype(int),
        weight=1 + place % 3 / 2,
        score=20 + place % 5 + rows["cases"] * (place == 0),
    )


def _cases(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.loc[cells.index.repeat(cells["cases"]), ["area_id", "year"]]


def _masked(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.assign(cases=cells["cases"].astype(str).mask(cells["is_masked"], "1-4"))


@dataclass(frozen=True)
class Design:
    """choices: of `load_study`. written: the table that an analyst would have, from the cells."""

    choices: dict
    rate: float = 0.1
    people: int = 120
    sexes: str = "-"
    years: int = 1
    written: Callable[[pd.DataFrame], pd.DataFrame] = lambda cells: cells


DESIGNS = {
    "counts": Design(COUNTS),
    "non-cases": Design(COUNTS, rate=0.9),
    "expected": Design({"cases": "cases", "expected": "expected"}),
    "covariates": Design(COUNTS | {"covariates": "sex,poverty"}, people=45, sexes="fm"),
    "weights": Design(
        {"outcome": "ill", "weight": "weight", "covariates": "sex"}, people=45, sexes="fm", written=_patients
    ),
    "population": Design(COUNTS | {"covariates": "sex", "population": RESIDENTS}, people=45, sexes="fm"),
    "periods": Design(COUNTS | {"covariates": "sex", "period": "year"}, people=45, sexes="fm", years=3),
    "suppressed": Design(COUNTS | {"covariates": "sex"}, people=45, sexes="fm", written=_masked),
    "means": Design({"value": "score"}, people=12, written=_patients),
    "list": Design({"period": "year", "case_list": True}, rate=0.001, years=8, written=_cases),
}


def cells_of(name: str, seed: int) -> pd.DataFrame:
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    keys = {"area": range(SIDE**2), "year": 2015 + np.arange(design.years), "sex": list(design.sexes)}
    cells = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    total = np.ceil(design.people * rng.lognormal(0, 0.5, len(cells))).astype(int)
    total[cells["area"] == 20] = 4  # so few people that their number is a small count too
    odds = design.rate / (1 - design.rate) * np.where(HOT[cells["area"]], 3, 1)
    odds *= np.where(cells["sex"] == "m", 1.4, 1)
    cases = rng.binomial(total, odds / (1 + odds))
    return cells.assign(
        area_id=BOUNDARIES["area_id"].to_numpy()[cells["area"]],
        poverty=rng.uniform(5, 30, SIDE**2).round(1)[cells["area"]],
        total=total,
        cases=cases,
        expected=total * design.rate,
        is_masked=(name == "suppressed") & (cells["area"] % 3 == 0) & (cases > 0) & (cases < 5),
    )


def study_of(name: str, cells: pd.DataFrame) -> Study:
    design = DESIGNS[name]
    table = design.written(cells).drop(columns=["area", "is_masked"], errors="ignore")
    table = table.reset_index(drop=True)
    return load_study(BOUNDARIES, table, id="area_id", regions="district", **design.choices)


def are_same(first: PublicTable, second: PublicTable) -> bool:
    return first.entries.equals(second.entries) and first.groups.equals(second.groups)


@cache
def twins(name: str, seed: int) -> tuple[Study, Study]:
    """Cases move at random within a pool. Where no sum is published, they may also vanish."""
    cells, rng = cells_of(name, seed), np.random.default_rng(seed)
    first = study_of(name, cells)
    table = public_table(first, 10)
    slots = pd.MultiIndex.from_arrays([cells["area"], cells["year"] - 2015])
    entry = pd.MultiIndex.from_frame(table.entries[["area", "period"]]).get_indexer(slots)
    group = np.where((entry < 0) | cells["is_masked"], -1, table.entries["group"].to_numpy()[entry])
    low, high = (table.entries[end].to_numpy()[entry] for end in ("low", "high"))
    for _ in range(20):
        cases = cells["cases"].to_numpy(copy=True)
        for giver in rng.permutation(np.flatnonzero(group >= 0))[: rng.integers(3, 40)]:
            pair = [giver, rng.choice(np.flatnonzero(group == group[giver]))]
            moved = cases.copy()
            np.add.at(moved, pair, [-1, int(table.pool[entry[giver]] > 0 or rng.random() < 0.5)])
            sums = np.bincount(entry + 1, moved * ~cells["is_masked"])[entry[pair] + 1]
            fits = first.kind == "gaussian" or ((low[pair] <= sums) & (sums <= high[pair])).all()
            if fits and ((moved >= 0) & (moved <= cells["total"])).all():
                cases = moved
        second = study_of(name, cells.assign(cases=cases))
        is_other = not np.allclose(*(each.by_area(np.nan_to_num(each.y)) for each in (first, second)))
        if is_other and are_same(table, public_table(second, 10)):
            return first, second
    raise AssertionError(f"Found no twin of '{name}' with the seed {seed}.")
