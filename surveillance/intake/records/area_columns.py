"""Covariates that describe areas, from the boundaries' attributes or from a table of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.matching.area_ids import AreaIndex, join_parts
from surveillance.intake.matching.id_columns import find_id_columns, split_parts
from surveillance.intake.recipe import Recipe
from surveillance.intake.records.screening import Filter, apply_filters
from surveillance.intake.report import Report, counted
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.table import Table, open_table


def read_area_table(
    table: Table, names: list[str], index: AreaIndex, recipe: Recipe, report: Report
) -> dict[str, Column]:
    """Columns with one row for each area of the study, blank where the table has none."""
    areas = open_table(pd.DataFrame({"area_id": index.ids}), recipe, label="the boundaries")
    try:
        parts = split_parts(table, find_id_columns(areas, table, "area_id", None, set(names))[1], "id")
    except InputError:
        if not (recipe.id and table.find(recipe.id)):
            raise InputError(
                f"The area ID column of {table.name} is not clear. Check that it holds the boundaries' IDs, "
                "and call it GEOID or area_id."
            ) from None
        parts = [table.require(recipe.id, "id")]
    filters = shared_filters(table, recipe)
    columns = table.read(dict.fromkeys([*parts, *names, *(condition.column for condition in filters)]))
    table.describe(report)
    ids = join_parts([columns[part] for part in parts])
    area = ids.spread(index.locate(ids))
    rows = np.flatnonzero((area >= 0) & apply_filters(columns, filters, recipe.date_order, report))
    if not len(rows):
        raise InputError(
            f"No ID in {table.name}, column '{ids.name}', is on the map. Check that it has the same areas."
        )
    source = np.full(len(index.ids), -1)
    source[area[rows][::-1]] = rows[::-1]
    if absent := int(np.sum(source < 0)):
        report.warn(f"{table.name} has no row for {counted(absent, 'area')} of the map.")

    found = {}
    for name in names:
        column = columns[name]
        same = column.ranks()
        column.take(rows).refuse(
            same[rows] != same[source[area[rows]]],
            "an earlier row gives this area another value",
            "Keep one row for each area",
        )
        found[name] = replace(
            column,
            texts=pd.concat([column.texts, pd.Series([""], dtype="str")], ignore_index=True),
            codes=np.where(source < 0, len(column.texts), column.codes[source]),
            rows=column.rows[source],
        )
    return found


def shared_filters(table: Table, recipe: Recipe) -> list[Filter]:
    """The filters whose columns a further table has too, such as the year."""
    found = ((condition, table.find(condition.column)) for condition in map(Filter.parse, recipe.where))
    return [condition._replace(column=name) for condition, name in found if name]
