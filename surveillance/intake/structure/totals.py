"""Keeps one account of each cell's people, where a table has totals or several breakdowns of them."""

from itertools import product

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.books.crosschecks import check_parts, report_contradictions
from surveillance.intake.findings import ColumnRole, Totals
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import examples
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.covers import Cover, Covers, find_covers, keeping, named_covers
from surveillance.intake.structure.labels import Dimension, cells_of, is_local
from surveillance.intake.structure.layout import Layout, is_among
from surveillance.intake.structure.replay import levels_in, saved_covers
from surveillance.intake.structure.sums import Grid, Verdict
from surveillance.notices import note, things, warning

_MOST_LEVELS = 2000
_MOST_ACCOUNTS = 250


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
    for dimension in layout.dimensions:
        given = recipe.given_role(dimension.name)
        is_unmet = given and given.role == "total" and not given.named and len(dimension.labels) > 1
        if is_unmet and layout.table == "data" and (layout.table, dimension.name) not in report.roles:
            _ask_which_total(dimension, layout.file)
    return keep


def _saved(layout: Layout, recipe: Recipe) -> list[Totals]:
    """The recipe's totals, but for those of a column that has since been given a role."""
    return [
        each
        for each in (recipe.findings.totals if recipe.findings else ())
        if each.table == layout.table and not any(map(recipe.given_role, each.columns))
    ]


def _is_open(dimension: Dimension, recipe: Recipe) -> bool:
    """Whether its totals are to be worked out from this table."""
    given = (recipe.given_role(part.name) for part in dimension.parts or [dimension])
    is_asked = all(each and each.role == "total" for each in given)
    return is_asked or not (recipe.findings or is_among(dimension, recipe.as_is))


def _by_each_column(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Totals over one column, with the others held still."""
    key = [dimension.among(layout.dimensions) for dimension in layout.key]
    found = {
        dimension: _covers(dimension, cells_of(layout.unit, key, dimension), layout, recipe)
        for dimension in key
        if _is_open(dimension, recipe)
    }
    for saved in _saved(layout, recipe):
        if len(saved.columns) == 1 and (known := saved_covers(saved, layout, report)):
            key = [known[0] if each.name == known[0].name else each for each in key]
            found[known[0]] = known[1]
    return _best_accounts(layout, key, found, report)


def _by_all_columns(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Breakdowns that are stacked, which only a heading column or the pattern of blanks sets apart."""
    for saved in _saved(layout, recipe):
        if len(saved.columns) > 1 and (known := saved_covers(saved, layout, report)):
            rest = [each for each in layout.key if each not in known[0].parts]
            return _best_accounts(layout, [*rest, known[0]], dict([known]), report)
    shared = [
        each
        for each in layout.key
        if len(each.labels) > 1 and not (each.is_time or is_local(each, layout.area))
    ]
    if len(shared) < 2 or not _is_open(joined := Dimension.joined(shared).among(layout.dimensions), recipe):
        return np.ones(len(layout.unit), bool)
    rest = [each for each in layout.key if each not in shared]
    covers = _covers(joined, cells_of(layout.unit, rest), layout, recipe)
    return _best_accounts(layout, [*rest, joined], {joined: covers}, report)


def _by_size(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Totals with no label, or with a different one in each area: the largest row is all the others."""
    key, keep = layout.key, np.ones(len(layout.unit), bool)
    if recipe.findings and "largest" not in recipe.findings.repeats.get(layout.table, ()):
        return keep
    local = [each for each in key if is_local(each, layout.area) and each.name not in layout.chosen]
    local = [each for each in local if not (recipe.findings and each.name in layout.roles)]
    context = cells_of(layout.unit, (each for each in key if each not in local))
    is_vouched = recipe.repeats == "keep" or any(is_among(each, recipe.added) for each in local)
    if not layout.amounts or is_vouched or np.bincount(context).max() < (2 if recipe.findings else 3):
        return keep
    order = np.lexsort((*layout.amounts.low, context))
    keep[order[examples(context[order])]] = False
    grid = None if recipe.findings else Grid(context, keep.astype(int), layout.amounts)
    verdict = grid.compare([0], [1], 3) if grid else Verdict.SAME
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
    report.repeats.setdefault(layout.table, []).append("largest")
    for each in local:
        report.assign(ColumnRole(column=each.name, role="ignored", table=layout.table))
    return ~keep | ~has_total[context]


def _covers(dimension: Dimension, context: np.ndarray, layout: Layout, recipe: Recipe) -> Covers:
    if (given := recipe.given_role(dimension.name)) and given.role == "total" and given.named:
        return named_covers(dimension, given.named)
    is_open = 1 < len(dimension.labels) <= _MOST_LEVELS and not is_among(dimension, recipe.added)
    is_open = is_open and (bool(dimension.parts) or not is_local(dimension, layout.area))
    grid = Grid(context, dimension.level, layout.amounts) if layout.amounts and is_open else None
    return find_covers(dimension, grid, layout.file)


def _best_accounts(
    layout: Layout, key: list[Dimension], found: dict[Dimension, Covers], report: Report
) -> np.ndarray:
    """Which rows each cell is counted from, where it has a choice.

    With rows for F, M and T, a cell can be counted from F and M, or from T: these are its accounts. It takes
    one that holds all its people, then the one with the fewest hidden counts, then the fewest rows.
    """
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
    for dimension, covers in found.items():
        _record(dimension, covers, layout, report)
        if amounts and covers.totals:
            others = [each for each in key if each is not dimension]
            is_total = dimension.level == min(covers.totals)
            is_part = np.isin(dimension.level, list(covers.finest))
            context = cells_of(layout.unit, others)
            units, used = check_parts(context, is_total, is_part & ~is_total, keep, layout.unit, amounts)
            report_contradictions(units, used, layout.file, dimension.name, report)
    if not keep.all():
        _describe(layout, found, keep, report)
    return keep


def _record(dimension: Dimension, covers: Covers, layout: Layout, report: Report) -> None:
    parts, levels, finest = (
        dimension.parts or [dimension],
        levels_in(dimension),
        covers.finest,
    )
    report.totals.append(
        Totals(
            table=layout.table,
            columns=tuple(part.name for part in parts),
            levels=tuple(levels),
            breakdowns=tuple(tuple(sorted(cover)) for cover in covers.breakdowns),
            coarser=tuple(tuple(sorted(cover)) for cover in covers.coarser),
            wholes=tuple(sorted(covers.totals)),
        )
    )
    # Parts that add up to a total, or to another breakdown, are shown to be different people.
    is_shown = bool(covers.totals) or len(covers.breakdowns) > 1
    for j, part in enumerate(parts):
        given, earlier = layout.roles.get(part.name), report.roles.get((layout.table, part.name))
        named = {level[j] for level in levels} - {levels[level][j] for level in finest}
        report.assign(
            ColumnRole(
                column=part.name,
                role="total",
                table=layout.table,
                named=tuple(sorted(named.union(earlier.named if earlier else ()))),
                levels=tuple(sorted({levels[level][j] for level in finest})),
                assumed=given.assumed if given else not (is_shown or part.is_stratum),
            )
        )


def _ask_which_total(dimension: Dimension, file: str) -> None:
    name = dimension.name
    raise Question(
        f"{file}, column '{name}': neither its labels nor its figures show which rows are totals. Name them "
        f'in {option("roles")}, as in "{name}=total:{dimension.labels[-1]}".',
        answers=[
            Answer(f"{listed([label or '(blank)'])} is the total", {"roles": [f"{name}=total:{label}"]})
            for label in dimension.labels[:40]
        ],
    )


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
        report.add(
            note(
                "totals-and-parts",
                "In {file}, the rows with {levels} in '{column}' count the same people as other rows do. "
                "Each person was counted once.",
                file=layout.file,
                levels=listed(
                    label or "(blank)" for j, label in enumerate(dimension.labels) if j not in covers.finest
                ),
                column=dimension.name,
            )
        )
    if lost := len(pd.unique(layout.area)) - len(pd.unique(layout.area[keep])):
        template = "{file} has only totals for {areas}, and no rows by {columns}, so they have no data."
        figures = {"file": layout.file, "areas": things(lost, "area"), "columns": listed(layout.chosen)}
        report.add(warning("totals-only", template, **figures))
