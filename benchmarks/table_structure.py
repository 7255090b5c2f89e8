"""How often intake gets random synthetic tables right, with totals stacked in and without."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.studies import grid_layout
from surveillance.errors import Question
from surveillance.intake import load_study
from surveillance.study import Study

SHAPES = ("total", "subtotals", "stacked", "headed", "margins", "cube", "rollup")


def random_labels(rng: np.random.Generator, count: int) -> list[str]:
    letters = np.array(list("bdfghjklpqrvwz"))
    return [f"{''.join(rng.choice(letters, 3))}{number}" for number in rng.permutation(count)]


def honest_table(rng: np.random.Generator, ids: Sequence[str], levels: Sequence[int]) -> pd.DataFrame:
    """A row for each area and each combination of the `levels` of the columns a, b and so on."""
    names = list("abc")[: len(levels)]
    combinations = list(product(*(random_labels(rng, count) for count in levels)))
    table = pd.DataFrame([(area, *each) for area in ids for each in combinations], columns=["geoid", *names])
    size = np.outer(rng.lognormal(0, 0.7, len(ids)), rng.lognormal(0, 0.5, len(combinations))).ravel()
    table["total"] = rng.poisson(size * rng.choice([40, 300, 5000]) * rng.lognormal(0, 0.2, len(table))) + 1
    table["cases"] = rng.binomial(table["total"], rng.choice([0.01, 0.15]))
    return table


def with_totals(rng: np.random.Generator, table: pd.DataFrame, shape: str) -> pd.DataFrame:
    """The same people, counted more than once in one of the `SHAPES`. The table has the columns a and b."""

    def by(*names: str, **labels: str) -> pd.DataFrame:
        return table.groupby(["geoid", *names], as_index=False)[["cases", "total"]].sum().assign(**labels)

    whole, other = (rng.choice(["", f"x{rng.integers(99)}"]) for _ in range(2))
    grand = rng.random() < 0.5
    if shape == "total":
        parts = [by("a"), by(a=whole)]
    elif shape == "subtotals":
        levels = rng.permutation(table["a"].unique())
        groups = [group for group in np.array_split(levels, rng.integers(2, 4)) if len(group) > 1] or [levels]
        sums = [
            table[table["a"].isin(g)].groupby("geoid", as_index=False)[["cases", "total"]].sum()
            for g in groups
        ]
        parts = [by("a"), *(each.assign(a=f"s{i}") for i, each in enumerate(sums)), *[by(a=whole)] * grand]
    elif shape in ("stacked", "headed"):
        second = by("b").assign(a=lambda rows: rows.pop("b") + "y").drop(columns="b", errors="ignore")
        parts = [by("a"), second, *[by(a=whole)] * grand]
        parts = [part.assign(heading=f"h{i}") for i, part in enumerate(parts)] if shape == "headed" else parts
    elif shape == "margins":
        parts = [by("a", b=other), by("b", a=whole), *[by(a=whole, b=other)] * grand]
    elif shape == "cube":
        parts = [table, by("a", b=other), by("b", a=whole), by(a=whole, b=other)]
    else:
        parts = [table, by("a", b=other), *[by(a=whole, b=other)] * grand]
    stacked = pd.concat(parts, ignore_index=True)
    return stacked.iloc[rng.permutation(len(stacked))]


def with_coincidences(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """In a few areas, one row happens to equal the sum of two or more of the others."""
    table, ids = table.copy(), table["geoid"].unique()
    count = len(table) // len(ids)
    top, *parts = rng.permutation(count)[: rng.integers(3, count + 1)]
    for area in rng.choice(len(ids), rng.integers(1, len(ids) // 4 + 1), replace=False):
        rows = area * count + np.array(parts)
        table.loc[area * count + top, ["cases", "total"]] = table.loc[rows, ["cases", "total"]].sum()
    return table


def outcome(shape: str, seed: int) -> str:
    """`right`, `asked` or `wrong`, for a table of a shape or an `honest` one. A third hide small counts."""
    rng = np.random.default_rng([seed, len(shape)])
    ids = blank_study().areas["area_id"][: rng.choice([4, 8, 20, 60])]
    levels = [int(rng.integers(3, 9)), int(rng.integers(2, 5))]
    truth = honest_table(rng, ids, levels[: rng.integers(1, 3)] if shape == "honest" else levels)
    if shape == "honest":
        table = truth = with_coincidences(rng, truth)
    else:
        table = with_totals(rng, truth, shape)
    if rng.random() < 1 / 3:
        table = table.assign(cases=table["cases"].astype(str).mask(table["cases"].between(1, 4), "1-4"))
    try:
        study = load_study(blank_study(), table, id="geoid", cases="cases", total="total")
    except Question:
        return "asked"
    cells, right = study.cells, truth.groupby("geoid")[["cases", "total"]].sum().to_numpy().T
    low, high, total = (
        study.by_area(cells.get(name, cells["cases"]).to_numpy())[: len(ids)]
        for name in ("cases_low", "cases_high", "total")
    )
    return "right" if ((low <= right[0]) & (right[0] <= high) & (total == right[1])).all() else "wrong"


@cache
def blank_study() -> Study:
    areas = grid_layout(8, 8).areas[["geometry"]].assign(geoid=[f"A{i:03d}" for i in range(64)])
    return load_study(areas, areas[["geoid"]].assign(cases=1, total=2), cases="cases", total="total")


def main(quick: bool = False) -> None:
    print("| Table | Right | Asked | Wrong |\n|---|---|---|---|")
    for shape in (*SHAPES, "honest"):
        found = Counter(
            outcome(shape, seed) for seed in range(1000, 1003 if quick else 1050 if shape in SHAPES else 1150)
        )
        print(f"| {shape} | {found['right']} | {found['asked']} | {found['wrong']} |", flush=True)


if __name__ == "__main__":
    main()
