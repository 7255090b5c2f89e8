"""Gives the rows of any table their place and time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.intake.matching.area_ids import NESTING, UNMATCHED, AreaIndex, id_key, join_parts
from surveillance.intake.matching.id_columns import split_parts
from surveillance.intake.periods.reading import read_periods
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, TIME, Rows
from surveillance.intake.records.screening import TOTALS
from surveillance.intake.report import Report
from surveillance.intake.structure.labels import is_label, is_time_name
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.table import Table
from surveillance.notices import note, warning
from surveillance.notices import rows as row_count

_SAMPLE_ROWS = 2000
_MOST_LABELS = 20
_MOST_COLUMNS = 40


def id_parts(table: Table, recipe: Recipe) -> list[str]:
    return split_parts(table, recipe.id or "", "id")


def labels(table: Table, names: list[str]) -> list[str]:
    """Those of the columns that may tell strata or times apart, to judge by the top of the table."""
    sample = table.read(names[:200], _SAMPLE_ROWS) if names else {}
    return [name for name, column in sample.items() if is_label(column) or is_time_name(name)][:_MOST_LABELS]


def locate(table: Table, parts: list[str], names: list[str], index: AreaIndex, report: Report) -> Rows:
    """Every row with the named columns, and the area of the ID that the `parts` make."""
    columns = table.read(dict.fromkeys(parts + names))
    table.describe(report)
    ids = join_parts([columns[part] for part in parts])
    return Rows(ids.spread(index.locate(ids)), {name: columns[name] for name in names} | {ID: ids})


def with_other_columns(rows: Rows, table: Table, names: list[str]) -> Rows:
    """Where IDs repeat, any column may hold the reason, such as a code that is 0 for all ages."""
    unread = [name for name in names if name not in rows.columns][:_MOST_COLUMNS]
    if not unread or len(rows.columns[ID].texts) == len(rows):
        return rows
    sample = table.read(unread, _SAMPLE_ROWS)
    unread = [name for name in unread if (sample[name].texts != "").any()]
    return replace(rows, columns=rows.columns | table.read(unread)) if unread else rows


def rolled_up(rows: Rows, index: AreaIndex, recipe: Recipe, report: Report) -> Rows:
    if not recipe.roll_up:
        return rows
    ids = rows.columns[ID]
    digits, parents = index.parents(ids.texts.tolist())
    parent = ids.spread(parents)
    rolled = (rows.area == UNMATCHED) & (parent >= 0)
    if not rolled.any():
        template = "Nothing was rolled up: no ID in the table is that of a smaller Census area on the map."
        report.add(note("not-rolled-up", template))
        return rows
    if recipe.cases or recipe.se or recipe.rate:
        ids.refuse(
            np.isin(rows.area, parent[rolled]),
            "this area has its own row as well as rows for its parts, so rolling up would count people twice",
            f"Keep one kind of row, or turn off {option('roll_up')}",
            options=["roll_up", "where"],
        )
    small, large = NESTING[digits]
    count = len(set(map(id_key, ids.take(rolled).texts.tolist())))
    template = "The table's {count:,} {small} were rolled up into {large}."
    report.add(note("rolled-up", template, count=count, small=small, large=large))
    return replace(rows, area=np.where(rolled, parent, rows.area))


def dated(rows: Rows, name: str | None, every: str | None, recipe: Recipe, report: Report) -> Rows:
    """The rows that belong to one period, which the column of that `name` gives."""
    if name is None:
        return rows
    column = rows.columns[name]
    periods, period = read_periods(column, every, recipe.date_order, report)
    rows = replace(rows, columns=rows.columns | {TIME: column}, period=period, periods=periods)
    if (blank := column.spread(is_blank(column))).any():
        template = "Left out {rows} of {file} with no '{column}'."
        report.add(warning("no-period", template, rows=row_count(blank.sum()), file=column.file, column=name))
    return rows.without(blank, "no period").without(period[~blank] < 0, TOTALS)


def end_to_end(first: Column, second: Column) -> Column:
    """The rows of one column and then of another."""
    if not len(second.codes):
        return first
    code, texts = pd.factorize(pd.concat([first.texts, second.texts]))
    codes = code[np.r_[first.codes, second.codes + len(first.texts)]]
    return replace(first, texts=pd.Series(texts), codes=codes, rows=np.r_[first.rows, second.rows])
