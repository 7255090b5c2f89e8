"""Covariates that describe areas, from the boundaries' attributes or from a table of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.matching.area_ids import join_parts
from surveillance.intake.matching.area_map import Map
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records import locating
from surveillance.intake.records.filters import apply_filters, find_filters
from surveillance.intake.records.rows import ID, Rows, number_cells
from surveillance.intake.records.statuses import without_withdrawn
from surveillance.intake.report import Report, listed
from surveillance.intake.structure import evidence
from surveillance.intake.structure.covers import keeping
from surveillance.intake.structure.labels import Dimension, most_in_one
from surveillance.intake.structure.reducing import one_account
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.table import Table
from surveillance.notices import things, warning

_MOST_ANSWERS = 30


def read_area_table(
    table: Table, names: list[str], data: Table, geography: Map, recipe: Recipe, report: Report
) -> dict[str, Column]:
    """Columns with one row for each area, blank where the table has none. `data` is the main table."""
    index, parts = geography.index, geography.id_columns(table, recipe, set(names))
    filters = find_filters(table, recipe)
    columns = table.read(dict.fromkeys([*parts, *names, *(condition.column for condition in filters)]))
    table.describe(report)
    ids = join_parts([columns[part] for part in parts])
    area = ids.spread(index.locate(ids))
    rows = np.flatnonzero((area >= 0) & apply_filters(columns, filters, recipe.date_order, report))
    if not len(rows):
        raise InputError(
            f"No ID in {table.name}, column '{ids.name}', is on the map. Check that it has the same areas.",
            options=["area_data"],
        )
    whole = Rows(area, columns | {ID: ids}, table="area_data")
    others = [name for name in table.distinct_names if name not in (*parts, *names)]
    given = [name for name in others if recipe.role_of(name, whole.table)]
    if given or _differ(whole.take(rows), names):
        whole = locating.with_other_columns(whole, table, others)
        whole = replace(whole, columns=whole.columns | table.read(given)) if given else whole
        kept = _by_roles(whole.take(rows).without_columns(parts), names, data, recipe, report)
        rows = np.flatnonzero(np.isin(ids.rows, kept.columns[ID].rows))
    source = np.full(len(index.ids), -1)
    source[area[rows][::-1]] = rows[::-1]
    if absent := int(np.sum(source < 0)):
        template = "{file} has no row for {areas} of the map."
        report.add(warning("area-data-lacking", template, file=table.name, areas=things(absent, "area")))

    found = {}
    for name in names:
        column = columns[name]
        same = column.ranks()
        column.take(rows).refuse(
            same[rows] != same[source[area[rows]]],
            "an earlier row gives this area another value",
            "Keep one row for each area",
            options=["where", "area_data"],
        )
        found[name] = replace(
            column,
            texts=pd.concat([column.texts, pd.Series([""], dtype="str")], ignore_index=True),
            codes=np.where(source < 0, len(column.texts), column.codes[source]),
            rows=column.rows[source],
        )
    return found


def _differ(rows: Rows, names: list[str]) -> bool:
    """Whether some area has two values of one covariate."""
    return any(most_in_one(rows.area, rows.columns[name].ranks()) > 1 for name in names)


def _by_roles(rows: Rows, names: list[str], data: Table, recipe: Recipe, report: Report) -> Rows:
    """Each area's total, latest version or status that counts. Its other rows are never averaged: we ask."""
    recipe = recipe.for_table(rows.table)
    rows = without_withdrawn(rows, names, recipe, report)
    values = number_cells(np.zeros(len(rows)), (rows.columns[name].ranks() for name in names))
    labelled = rows.without_columns(names).with_measures(value=values.astype(float))
    labelled, layout = one_account(labelled, (), recipe.changed(repeats="keep"), report)
    rows = rows.take(np.isin(rows.columns[ID].rows, labelled.columns[ID].rows))
    evidence.warn_of_assumptions(rows, report)
    for each in layout.key if layout and _differ(rows, names) else ():
        # A filter or role for a column that the main table has too would change that table as well.
        if most_in_one(rows.area, each.level) > 1 and not data.find(each.name):
            _ask_which(each, names, rows.columns[ID].file)
    return rows


def _ask_which(column: Dimension, names: list[str], file: str) -> None:
    name, levels = column.name, range(len(column.labels))[-_MOST_ANSWERS:]
    raise Question(
        f"{file}, column '{name}': an area has rows for {listed(column.labels, 8)}, with different values of "
        f'{listed(names)}. Choose one with {option("where")}, as in "{name}={column.labels[-1]}", or the '
        f'latest with "{name}=version" in {option("roles")}.',
        answers=[
            *(answer for level in levels for answer in keeping(column, [level])),
            Answer("They are versions: use each area's latest", {"roles": [f"{name}=version"]}),
        ],
    )
