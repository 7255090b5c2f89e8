"""Keeps one account of each cell's people, where a table has totals or several breakdowns of them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import examples
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.covers import Cover, Covers, find_covers, keeping
from surveillance.intake.structure.labels import Dimension, cells_of, find_key, is_local
from surveillance.intake.structure.sums import Amounts, Grid, Verdict
from surveillance.intake.tables.header import name_key
from surveillance.notices import note, things, warning

_MOST_LEVELS = 2000
_MOST_ACCOUNTS = 250


@dataclass(frozen=True, eq=False)
class Layout:
    """An aggregate table's rows. A unit is an area at one time; `chosen` dimensions are not summed over."""

    file: str
    area: np.ndarray
    unit: np.ndarray
    dimensions: list[Dimension]
    chosen: Collection[str]
    amounts: Amounts | None  # None for values, which do not add up

    def take(self, keep: np.ndarray) -> "Layout":
        if keep.all():
            return self
        return replace(
            self,
            area=self.area[keep],
            unit=self.unit[keep],
            dimensions=[each.take(keep) for each in self.dimensions],
            amounts=self.amounts.take(keep) if self.amounts else None,
        )

    def key(self) -> list[Dimension]:
        return find_key(self.unit, self.area, self.dimensions, self.chosen)

    def cells(self) -> np.ndarray:
        return cells_of(self.unit, (each for each in self.dimensions if each.name in self.chosen))


def counted_once(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Which rows to add up. Each step looks at what the ones before it have left."""
    keep = np.ones(len(layout.unit), bool)
    for step in (_by_each_column, _by_all_columns, _by_size):
        keep[keep] = kept = step(layout, recipe, report)
        if not keep.any():
            raise InputError(
                f"{layout.file} has no rows by {listed(layout.chosen)} together, only totals over each. "
                f"Choose one of them as the {option('covariates')}.",
                options=["covariates"],
            )
        layout = layout.take(kept)
    return keep


def is_among(dimension: Dimension, names: Collection[str]) -> bool:
    return any(name_key(part.name) in map(name_key, names) for part in dimension.parts or [dimension])


def _by_each_column(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Totals over one column, with the others held still."""
    key = [dimension.among(layout.dimensions) for dimension in layout.key()]
    found = {
        dimension: _covers(dimension, cells_of(layout.unit, key, dimension), layout, recipe)
        for dimension in key
        if not is_among(dimension, recipe.as_is)
    }
    return _best_accounts(layout, key, found, report)


def _by_all_columns(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Breakdowns that are stacked, which only a heading column or the pattern of blanks sets apart."""
    key = layout.key()
    shared = [
        each for each in key if len(each.labels) > 1 and not (each.is_time or is_local(each, layout.area))
    ]
    if len(shared) < 2 or is_among(joined := Dimension.joined(shared).among(layout.dimensions), recipe.as_is):
        return np.ones(len(layout.unit), bool)
    rest = [each for each in key if each not in shared]
    covers = _covers(joined, cells_of(layout.unit, rest), layout, recipe)
    return _best_accounts(layout, [*rest, joined], {joined: covers}, report)


def _by_size(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Totals with no label, or with a different one in each area: the largest row is all the others."""
    key, keep = layout.key(), np.ones(len(layout.unit), bool)
    local = [each for each in key if is_local(each, layout.area) and each.name not in layout.chosen]
    context = cells_of(layout.unit, (each for each in key if each not in local))
    is_vouched = recipe.repeats == "keep" or any(is_among(each, recipe.sum_over) for each in local)
    if not layout.amounts or is_vouched or np.bincount(context).max() < 3:
        return keep
    order = np.lexsort((*layout.amounts.low, context))
    keep[order[examples(context[order])]] = False
    verdict = Grid(context, keep.astype(int), layout.amounts).compare([0], [1], 3)
    if verdict is Verdict.DIFFERENT:
        return np.ones(len(keep), bool)
    if verdict is Verdict.UNSURE:
        raise Question(
            f"In most areas of {layout.file}, the largest row is about the sum of the others, so it may be "
            f"their total. If so, remove it. If they are different people, set {option('repeats')} to keep.",
            answers=[Answer("They are different people: add them up", {"repeats": "keep"})],
        )
    size, most = layout.amounts.low[-1], layout.amounts.high[-1]
    has_total = np.bincount(context, size * ~keep) * 0.98 <= np.bincount(context, np.where(keep, most, 0))
    has_total &= np.bincount(context, size * ~keep) * 1.02 >= np.bincount(context, size * keep)
    template = "In {file}, an area's largest row is the sum of its others. Only that total was used."
    report.add(note("totals-by-size", template, file=layout.file))
    return ~keep | ~has_total[context]


def _covers(dimension: Dimension, context: np.ndarray, layout: Layout, recipe: Recipe) -> Covers:
    is_open = 1 < len(dimension.labels) <= _MOST_LEVELS and not is_among(dimension, recipe.sum_over)
    is_open = is_open and (bool(dimension.parts) or not is_local(dimension, layout.area))
    grid = Grid(context, dimension.level, layout.amounts) if layout.amounts and is_open else None
    return find_covers(dimension, grid, layout.file)


def _best_accounts(
    layout: Layout, key: list[Dimension], found: dict[Dimension, Covers], report: Report
) -> np.ndarray:
    """An account takes one cover of each column. Each cell keeps its fullest, clearest and shortest."""
    found = {
        dimension: covers for dimension, covers in found.items() if len(covers.all[0]) < len(dimension.labels)
    }
    if not found:
        return np.ones(len(layout.unit), bool)
    usable = {dimension: _usable(dimension, covers, layout) for dimension, covers in found.items()}
    while (
        np.prod([len(covers) for covers in usable.values()]) > _MOST_ACCOUNTS
        and len(longest := max(usable.values(), key=len)) > 2
    ):
        del longest[-2]
    fixed = [each for each in key if each not in found]
    chosen = [part for each in found for part in each.parts or [each] if part.name in layout.chosen]
    cell = cells_of(layout.unit, fixed + chosen)
    count, amounts = int(cell.max()) + 1, layout.amounts
    size = amounts.low[-1] if amounts else np.zeros(len(cell))
    # A hidden count with bounds is worth more than one without.
    doubt = (amounts.low < amounts.high).any(0) + 100.0 * np.isinf(amounts.high).any(0) if amounts else size

    accounts = list(product(*usable.values()))
    masks = [
        np.all(
            [np.isin(each.level, list(cover)) for each, cover in zip(usable, account, strict=True)], axis=0
        )
        for account in accounts
    ]
    rows, people, unknown = (
        np.array([np.bincount(cell[mask], values[mask], count) for mask in masks])
        for values in (np.ones(len(cell)), size, doubt)
    )
    # A published total outranks parts that add up to a little more.
    is_whole = np.array(
        [
            [all(cover <= found[each].totals for each, cover in zip(usable, account, strict=True))]
            for account in accounts
        ]
    )
    is_full = (rows > 0) & (is_whole | (people >= 0.99 * people.max(axis=0)))
    length = np.array([[np.prod([*map(len, account)])] for account in accounts]) * ~is_whole
    best = np.lexsort((np.broadcast_to(length, rows.shape), unknown, ~is_full), axis=0)[0]
    keep = np.any([mask & (best[cell] == number) for number, mask in enumerate(masks)], axis=0)
    if not keep.all():
        _describe(layout, found, keep, report)
    return keep


def _usable(dimension: Dimension, covers: Covers, layout: Layout) -> list[Cover]:
    """The covers that keep the chosen columns' levels apart, the shortest first."""
    chosen = [part for part in dimension.parts or [dimension] if part.name in layout.chosen]
    if not chosen:
        return sorted(covers.all, key=len)
    of = np.transpose([dimension.levels_of(part) for part in chosen])
    strata = {cover: frozenset(map(tuple, of[list(cover)].tolist())) for cover in covers.all}
    dividing = [
        cover
        for cover in covers.breakdowns
        if all(len({*each}) > 1 for each in zip(*strata[cover], strict=True))
    ]
    if len({strata[cover] for cover in dividing}) > 1:
        raise Question(
            f"{layout.file}, column '{chosen[0].name}' divides the same people in {len(dividing)} different "
            f"ways, so it cannot be one covariate. Keep one breakdown with {option('where')}.",
            answers=[answer for cover in dividing for answer in keeping(dimension, sorted(cover))],
        )
    wanted = strata[(dividing or covers.breakdowns)[0]]
    return sorted((cover for cover in covers.all if strata[cover] == wanted), key=len)


def _describe(layout: Layout, found: dict[Dimension, Covers], keep: np.ndarray, report: Report) -> None:
    for dimension, covers in found.items():
        finest = max(covers.breakdowns, key=len)
        report.add(
            note(
                "totals-and-parts",
                "In {file}, the rows with {levels} in '{column}' count the same people as other rows do. "
                "Each person was counted once.",
                file=layout.file,
                levels=listed(
                    label or "(blank)" for j, label in enumerate(dimension.labels) if j not in finest
                ),
                column=dimension.name,
            )
        )
    if lost := len(pd.unique(layout.area)) - len(pd.unique(layout.area[keep])):
        template = "{file} has only totals for {areas}, and no rows by {columns}, so they have no data."
        figures = {"file": layout.file, "areas": things(lost, "area"), "columns": listed(layout.chosen)}
        report.add(warning("totals-only", template, **figures))
