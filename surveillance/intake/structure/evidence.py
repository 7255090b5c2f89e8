"""Proposes a role for each column that tells a cell's rows apart, and says which were only assumed.

A role is shown by the analyst, by the arithmetic, by the labels, or by the other table. A heading may show
one too, but none is needed: a column that nothing explains is named in a warning.
"""

from collections.abc import Collection

import numpy as np

from surveillance.intake.findings import ColumnRole, Role
from surveillance.intake.periods.recognising import pooled_notice
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, TIME, Rows, examples, number_cells
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import Dimension, cells_of, is_label, is_local, most_in_one
from surveillance.intake.structure.layout import Layout, is_among
from surveillance.notices import warning

_MOST_STATUSES = 12  # a column of a list with more levels describes its rows, and does not classify them
_ASSUMED: dict[Role, str] = {
    "stratum": "Rows of {file} that differ only in {columns} were taken as different people. Nothing in the "
    "files shows that they are.",
    "period": "Rows of {file} that differ only in {columns} were taken as new cases at different times, and "
    "added up. Nothing in the files shows that they are.",
    "version": "Rows of {file} that differ only in {columns} were taken as versions of one figure, and only "
    "the latest was used.",
}


def note_echoes(layout: Layout, report: Report) -> None:
    """The columns that tell no further rows apart, as a code beside its name does not."""
    for dimension in layout.dimensions:
        if dimension not in layout.key:
            report.assign(ColumnRole(column=dimension.name, role="ignored", table=layout.table))


def note_roles(rows: Rows, layout: Layout, shared: Collection[str], recipe: Recipe, report: Report) -> None:
    """Give a role to each column that has none yet. `shared` columns divide the denominators too."""
    cell = layout.cells()
    for dimension in layout.dimensions:
        name = dimension.name
        is_added = name not in layout.chosen and most_in_one(cell, dimension.level) > 1
        if found := report.roles.get((layout.table, name)):
            if found.role == "total" and not is_added:  # a subtotal does not explain the rows beside it
                report.assign(found.model_copy(update={"assumed": False}))
            continue
        role: Role
        if given := layout.roles.get(name):
            role, assumed = given.role, given.assumed
        elif dimension.is_time and name not in layout.chosen:
            role, assumed = "period", rows.period is not None and not divides_periods(rows, dimension)
        elif is_among(dimension, recipe.same_people):
            role, assumed = "measure", False
        else:
            role, assumed = "stratum", not (dimension.is_stratum or name in shared)
        is_fixed = role in ("stratum", "measure") and not is_local(dimension, layout.area)
        levels = tuple(dimension.labels) if is_fixed else ()
        assumed = assumed and is_added and not is_among(dimension, (*recipe.added, *recipe.same_people))
        report.assign(
            ColumnRole(
                column=name,
                role=role,
                table=layout.table,
                levels=tuple(dict.fromkeys([*(given.levels if given else ()), *levels])),
                assumed=assumed,
            )
        )
        if role == "period" and is_added and rows.period is None and recipe.cumulative != "yes":
            report.add(*[pooled_notice(name)] * (layout.table == "data"))


def note_list_roles(
    rows: Rows, chosen: Collection[str], shared: Collection[str], recipe: Recipe, report: Report
) -> None:
    """In a list of cases every row counts, whatever its other columns say of it."""
    for name, column in rows.columns.items():
        if name in (ID, TIME, *chosen, *shared) or (rows.table, name) in report.roles:
            continue
        if given := recipe.role_of(name):
            report.assign(given)
        elif 1 < len(column.texts) <= min(_MOST_STATUSES, len(rows) / 2) and (
            is_label(column) or column.matches(r"\d?").all()
        ):
            dimension = Dimension.of(column)
            if not dimension.is_time and most_in_one(rows.area, dimension.level) > 1:
                assumed = not (dimension.is_stratum or is_among(dimension, recipe.added))
                report.assign(ColumnRole(column=name, role="stratum", assumed=assumed))


def warn_of_assumptions(rows: Rows, report: Report) -> None:
    assumed = [each for each in report.roles.values() if each.assumed and each.table == rows.table]
    for role, template in _ASSUMED.items():
        alike = ("stratum", "total") if role == "stratum" else (role,)
        if found := [each for each in assumed if each.role in alike]:
            names = [each.column for each in found]
            report.add(
                warning(
                    "role-assumed",
                    template + ' [advice] Confirm or change that with {option}, as in "{name}={role}".',
                    file=rows.columns[ID].file,
                    columns=listed(names, len(names)),
                    option=option("roles"),
                    name=names[0],
                    role=found[0].role,
                )
            )


def find_versions(rows: Rows, layout: Layout, recipe: Recipe) -> ColumnRole | None:
    """A second column of times, if its rows restate a figure.

    Reports of one week dated the 12th, 19th and 26th are either versions, which mostly rise towards the
    final figure, or the cases that were new on each date, which mostly dwindle.
    """
    times = [each for each in layout.key if each.is_time and each.name not in layout.chosen]
    times = [each for each in times if each.spans is not None]
    free = [each for each in times if not (layout.role(each) or is_among(each, recipe.added))]
    for dimension in sorted(free, key=lambda each: -np.mean(_starts(each))):
        if rows.period is not None:
            is_second = not divides_periods(rows, dimension)
        else:
            is_second = any(_follows(dimension, other) for other in times if other is not dimension)
        context, start = cells_of(layout.unit, layout.key, dimension), _starts(dimension)
        order = np.lexsort((start, context))
        follows = np.diff(context[order]) == 0
        if not is_second or not follows.any() or is_among(dimension, recipe.same_people):
            continue
        change = np.diff(layout.amounts.low[0][order])[follows] if layout.amounts else np.zeros(1)
        if np.sum(change < 0) < np.sum(change >= 0) / 2:
            return ColumnRole(column=dimension.name, role="version", table=layout.table, assumed=True)
    return None


def divides_periods(rows: Rows, dimension: Dimension) -> bool:
    """Whether a column of times gives parts of each row's period, as a year's weeks are."""
    if (spans := dimension.spans) is None:  # week 1 to 52
        return True
    if rows.periods is None or rows.period is None or rows.periods["start"].isna().any():
        return False
    row = examples(number_cells(rows.period, [dimension.level]))
    first, last = (
        rows.periods[name].to_numpy("datetime64[D]").astype(float)[rows.period[row]]
        for name in ("start", "end")
    )
    middle = spans[dimension.level[row]].mean(axis=1)
    return bool(np.mean((first <= middle) & (middle <= last)) > 0.9)


def _starts(dimension: Dimension) -> np.ndarray:
    assert dimension.spans is not None
    return np.nan_to_num(dimension.spans[dimension.level, 0])


def _follows(later: Dimension, earlier: Dimension) -> bool:
    assert earlier.spans is not None
    return bool(np.mean(_starts(later) > earlier.spans[earlier.level, 1]) > 0.5)
