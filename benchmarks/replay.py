"""Later tables, however sparse, read by the recipe of a busy first one, against reading them all at once."""

from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.table_structure import SHAPES, blank_study, honest_table, with_totals
from surveillance.errors import InputError
from surveillance.intake import load_study
from surveillance.intake.periods.adding import add_period

DENOMINATORS = ("in the table", "in another file", "none")


def outcomes(shape: str, denominators: str, seed: int, weeks: int) -> Counter[str]:
    """For each later week: `same` as when all are read at once and as the truth, `stopped` or `different`."""
    rng = np.random.default_rng([seed, len(shape)])
    people = honest_table(rng, blank_study().areas["area_id"][:12], [3, 2])
    people["total"] += 500
    choices = {"id": "geoid", "cases": "cases", "period": "week"}
    choices |= {"total": "total"} if denominators == "in the table" else {}
    everyone = people.groupby("geoid", as_index=False)["total"].sum()
    further = {"population": everyone} if denominators == "in another file" else {}
    tables, truth = [], []
    for week in range(weeks + 1):
        chance = 0.1 if week == 0 else rng.choice([2e-6, 2e-5, 1e-3])
        cases = rng.binomial(people["total"], chance)
        cases[rng.integers(len(cases))] += 1
        table = with_totals(np.random.default_rng(seed), people.assign(cases=cases), shape)
        table = table if "total" in choices else table[table["cases"] > 0].drop(columns="total")
        tables.append(table.assign(week=f"2024-W{week + 1:02d}"))
        truth.append(cases.sum())
    first = load_study(blank_study(), tables[0], **choices, **further)
    whole = load_study(blank_study(), pd.concat(tables), **choices, **further).cells
    found: Counter[str] = Counter()
    for week in range(1, weeks + 1):
        try:
            cells = add_period(first, tables[week], **further).cells
        except InputError:
            found["stopped"] += 1
            continue
        added, once = (
            each.filter(["cases", "total"]).sum()
            for each in (cells[cells["period"] == 1], whole[whole["period"] == week])
        )
        found["same" if added.equals(once) and added["cases"] == truth[week] else "different"] += 1
    return found


def main(quick: bool = False) -> None:
    print("| Denominators | Same | Stopped | Different |\n|---|---|---|---|")
    for denominators in DENOMINATORS:
        found = sum((outcomes(shape, denominators, 1000, 1 if quick else 10) for shape in SHAPES), Counter())
        print(f"| {denominators} | {found['same']} | {found['stopped']} | {found['different']} |", flush=True)


if __name__ == "__main__":
    main()
