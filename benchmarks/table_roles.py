"""Random synthetic tables whose headings and levels are nonsense: is one ever misread in silence?"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.table_structure import blank_study, random_labels
from surveillance.errors import InputError
from surveillance.intake import load_study

TRAPS = ("versions", "subtotals", "absent rows", "yearly populations")


@dataclass
class Puzzle:
    table: pd.DataFrame
    choices: dict[str, Any]
    right: tuple[int, int]
    culprits: set[str] = field(default_factory=set)  # the columns that make it easy to get wrong


def puzzle(seed: int, traps: tuple[str, ...]) -> Puzzle:
    rng = np.random.default_rng([seed, len("".join(traps))])
    area, year, stratum, version, cases, total = (
        name[:3] + "o" * i for i, name in enumerate(random_labels(rng, 6))
    )
    ids = blank_study().areas["area_id"][: rng.choice([4, 12, 40])]
    levels, years = random_labels(rng, rng.integers(3, 7)), range(2015, 2015 + rng.integers(2, 5))
    table = pd.MultiIndex.from_product([ids, levels, years], names=[area, stratum, year]).to_frame(
        index=False
    )
    size = np.repeat(rng.lognormal(0, 0.7, len(ids) * len(levels)), len(years)) * rng.choice([80, 3000])
    table[total] = rng.poisson(size) + 20
    table[cases] = rng.binomial(table[total], rng.choice([0.004, 0.1]))
    found = Puzzle(table, {"id": area, "cases": cases, "total": total}, tuple(table[[cases, total]].sum()))
    found.choices |= {"period": year} if rng.random() < 0.6 else {}
    if "subtotals" in traps:
        groups = [levels[:2], levels, levels[2:]][: rng.integers(1, 3 + (len(levels) > 3))]
        sums = (
            table[table[stratum].isin(group)].groupby([area, year])[[cases, total]].sum() for group in groups
        )
        named = (each.reset_index().assign(**{stratum: f"s{i}q"}) for i, each in enumerate(sums))
        table = pd.concat([table, *named], ignore_index=True)
        found.culprits.add(stratum)
    if "yearly populations" in traps:
        found.choices["population"] = table.drop(columns=cases)
        table = table.drop(columns=total)
        found.choices |= {"covariates": stratum} if rng.random() < 0.7 else {}
    if "absent rows" in traps:  # as where a source leaves out its small counts, or else its zeros
        largest = 0 if "yearly populations" in traps else table[cases].quantile(0.2)
        table = table[table[cases] > largest]
        found.culprits |= {stratum, year}
    if "versions" in traps:
        labels = [["2021-03-04", "2021-09-30"], [1, 2], random_labels(rng, 2)][rng.integers(3)]
        early = table.assign(**{cases: rng.binomial(table[cases], 0.8)})
        if total in table and rng.random() < 0.5:
            early[total] += rng.integers(0, 9, len(early))
        table = pd.concat([early.assign(**{version: labels[0]}), table.assign(**{version: labels[1]})])
        found.culprits = {version}  # which must be named, whatever else is
    found.table = table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]
    return found


def outcome(seed: int, traps: tuple[str, ...]) -> str:
    """`right`; `asked` or `warned`, with a column to blame; or else `refused` or `silent`."""
    given = puzzle(seed, traps)
    try:
        study = load_study(blank_study(), given.table, **given.choices)
    except InputError as error:
        names = given.culprits | {*given.table} - {given.choices[role] for role in ("id", "cases", "total")}
        return "asked" if any(f"'{name}'" in str(error) for name in names) else "refused"
    assert "books-unbalanced" not in {each.kind for each in study.about.warnings}
    if np.allclose(study.cells[["cases", "total"]].sum(), given.right):
        return "right"
    doubts = [each for each in study.about.warnings if each.kind != "periods-pooled"]
    return "warned" if any(f"'{name}'" in each for name in given.culprits for each in doubts) else "silent"


def mixes() -> list[tuple[str, ...]]:
    return [tuple(trap for j, trap in enumerate(TRAPS) if mix >> j & 1) for mix in range(2 ** len(TRAPS))]


def main(quick: bool = False) -> None:
    kinds = ("right", "asked", "warned", "refused", "silent")
    print(f"| Table has | {' | '.join(map(str.capitalize, kinds))} |\n|---{'|---' * len(kinds)}|")
    for traps in mixes():
        found = Counter(outcome(seed, traps) for seed in range(1000, 1001 if quick else 1008))
        print(
            f"| {', '.join(traps) or 'none'} | {' | '.join(str(found[kind]) for kind in kinds)} |", flush=True
        )


if __name__ == "__main__":
    main()
