"""Given what is known of a table's totals, chooses the rows that each cell is counted from. No guessing."""

from itertools import product

import numpy as np
import pandas as pd

from surveillance.errors import Question
from surveillance.intake.books.crosschecks import check_parts, report_contradictions
from surveillance.intake.findings import ColumnRole, Totals
from surveillance.intake.recipe import option
from surveillance.intake.records.rows import examples
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.covers import Cover, Covers, keeping, levels_in
from surveillance.intake.structure.labels import Dimension, cells_of
from surveillance.intake.structure.layout import Layout
from surveillance.intake.structure.sums import Amounts
from surveillance.notices import note, things, warning

_MOST_ACCOUNTS = 250


def best_accounts(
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
        is_doubted = _doubt_subtotal(dimension, covers, layout, report)
        _record(dimension, covers, layout, is_doubted, report)
        if not (is_doubted or keep.all()):
            _describe(dimension, covers, layout.file, report)
        if amounts and covers.totals:
            others = [each for each in key if each is not dimension]
            is_total = dimension.level == min(covers.totals)
            is_part = np.isin(dimension.level, list(covers.finest))
            context = cells_of(layout.unit, others)
            units, used = check_parts(context, is_total, is_part & ~is_total, keep, layout.unit, amounts)
            report_contradictions(units, used, layout.file, dimension.name, report)
    if lost := len(pd.unique(layout.area)) - len(pd.unique(layout.area[keep])):
        template = "{file} has only totals for {areas}, and no rows by {columns}, so they have no data."
        figures = {"file": layout.file, "areas": things(lost, "area"), "columns": listed(layout.chosen)}
        report.add(warning("totals-only", template, **figures))
    return keep


def _doubt_subtotal(dimension: Dimension, covers: Covers, layout: Layout, report: Report) -> bool:
    """Warn where the largest level is the sum of only some others, and nothing shows that the rest are apart.

    The figures are the same if it is everybody, and the rest overlap it, as Hispanic does the races.
    """
    given = layout.roles.get(dimension.name)
    if covers.totals or not covers.coarser or dimension.parts or (given and not given.assumed):
        return False
    coarsest = min(covers.coarser, key=len)
    top, rest = sorted(coarsest - covers.finest), sorted(coarsest & covers.finest)
    if len(top) != 1 or not rest or not layout.amounts or dimension.is_one_division(covers.finest):
        return False
    rows, people = (
        np.bincount(dimension.level, each, len(dimension.labels)) for each in (None, layout.amounts.low[-1])
    )
    typical = people / np.maximum(rows, 1)
    if typical[rest].max() > typical[top[0]]:
        return False
    labels = [label or "(blank)" for label in dimension.labels]
    report.add(
        warning(
            "total-or-subtotal",
            "In {file}, the rows with '{top}' in '{column}' are the sum of {parts} alone. Those with {rest} "
            "were added as further people, who count twice if '{top}' is everybody. "
            '[advice] If it is, put "{column}=total:{label}" in {option}. If not, put "{column}=total".',
            file=layout.file,
            column=dimension.name,
            top=labels[top[0]],
            label=dimension.labels[top[0]],
            parts=listed(labels[j] for j in sorted(covers.finest - coarsest)),
            rest=listed(labels[j] for j in rest),
            option=option("roles"),
        )
    )
    return True


def _record(dimension: Dimension, covers: Covers, layout: Layout, is_doubted: bool, report: Report) -> None:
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
                assumed=given.assumed if given else is_doubted or not (is_shown or part.is_stratum),
            )
        )


def is_largest(context: np.ndarray, amounts: Amounts) -> np.ndarray:
    """The largest row of each context."""
    order, found = np.lexsort((*amounts.low, context)), np.zeros(len(context), bool)
    found[order[examples(context[order])]] = True
    return found


def largest_rows(context: np.ndarray, amounts: Amounts) -> np.ndarray:
    """Where totals have no label: each context's largest row, or all its rows if that is not their sum."""
    is_total, size = is_largest(context, amounts), amounts.low[-1]
    total = np.bincount(context, size * is_total)
    has_total = total * 0.98 <= np.bincount(context, np.where(is_total, 0, amounts.high[-1]))
    has_total &= total * 1.02 >= np.bincount(context, size * ~is_total)
    return is_total | ~has_total[context]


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


def _describe(dimension: Dimension, covers: Covers, file: str, report: Report) -> None:
    report.add(
        note(
            "totals-and-parts",
            "In {file}, the rows with {levels} in '{column}' count the same people as other rows do. "
            "Each person was counted once.",
            file=file,
            levels=listed(
                label or "(blank)" for j, label in enumerate(dimension.labels) if j not in covers.finest
            ),
            column=dimension.name,
        )
    )
