"""The sets of a column's levels that each count everybody once: its parts, subtotals and total."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surveillance.errors import Answer
from surveillance.intake.findings import Level
from surveillance.intake.records.rows import examples
from surveillance.intake.report import listed
from surveillance.intake.strata.covariates import level_of
from surveillance.intake.structure.labels import Dimension

Cover = frozenset[int]


class Covers(NamedTuple):
    """breakdowns: the finest covers. Several, if the same people are divided in unrelated ways."""

    breakdowns: list[Cover]
    coarser: list[Cover]
    totals: Cover = Cover()  # the levels that each hold everybody

    @property
    def finest(self) -> Cover:
        return max(self.breakdowns, key=len)

    @property
    def all(self) -> list[Cover]:
        return list(dict.fromkeys([*self.breakdowns, *self.coarser]))


@dataclass(frozen=True, eq=False)
class SavedDimension(Dimension):
    """It has all the recipe's levels, whether or not this table has a row for each."""

    saved: list[Level] = field(default_factory=list)

    def levels_of(self, part: Dimension) -> np.ndarray:
        if part not in self.parts:
            return np.arange(len(self.labels))
        return np.unique([level[self.parts.index(part)] for level in self.saved], return_inverse=True)[1]


def levels_in(dimension: Dimension) -> list[Level]:
    """Each level's label in each of the dimension's columns."""
    if isinstance(dimension, SavedDimension):
        return dimension.saved
    parts = dimension.parts or [dimension]
    return [tuple(part.labels[part.level[row]] for part in parts) for row in examples(dimension.level)]


def named_covers(dimension: Dimension, named: Sequence[str]) -> Covers:
    """Where the analyst has named the totals. Several may be subtotals, so then only the parts are used."""
    wanted = {level_of(label, dimension.name) for label in named}
    totals = Cover(j for j, label in enumerate(dimension.labels) if level_of(label, dimension.name) in wanted)
    parts = Cover(range(len(dimension.labels))) - totals
    return Covers([parts], [totals], totals) if len(wanted) == 1 and totals else Covers([parts], [])


def keeping(dimension: Dimension, levels: list[int]) -> list[Answer]:
    """The answer that keeps only these levels, if one filter can."""
    return [
        Answer(f"Only {what}", {"where": [f"{name}={text}"]})
        for name, text, what in naming(dimension, levels)
    ]


def naming(dimension: Dimension, levels: list[int]) -> list[tuple[str, str, str]]:
    """The shortest filter that picks out these levels, if any: its column, its value, and that in words."""
    found = []
    for part in dimension.parents or [dimension]:
        of = dimension.levels_of(part)
        if np.isin(of, of[levels]).sum() == len(levels):
            labels = [part.labels[j] for j in np.unique(of[levels])]
            found.append((part.name, "|".join(labels), listed(label or "(blank)" for label in labels)))
    return sorted(found, key=lambda each: each[1].count("|"))[:1]
