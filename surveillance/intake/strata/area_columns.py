"""Covariates that describe areas, from the boundaries' attributes or from a table of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.matching.area_ids import join_parts
from surveillance.intake.matching.area_map import Map
from surveillance.intake.recipe import Recipe
from surveillance.intake.records.filters import apply_filters, find_filters
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.table import Table
from surveillance.notices import things, warning


def read_area_table(
    table: Table, names: list[str], geography: Map, recipe: Recipe, report: Report
) -> dict[str, Column]:
    """Columns with one row for each area of the study, blank where the table has none."""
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
