"""Gives the rows of any table their place and time."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.intake.matching.area_ids import NESTING, UNMATCHED, AreaIndex, id_key, join_parts
from surveillance.intake.matching.id_columns import split_parts
from surveillance.intake.periods.reading import POOLED, read_periods
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, TIME, Rows, examples, number_cells
from surveillance.intake.records.screening import TOTALS
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import YEAR_NAME, is_label, is_time_name, words_of
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.dates import order_shown, placeholders
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.table import Table
from surveillance.notices import note, warning
from surveillance.notices import rows as row_count

_WITH_YEAR = {"week": "{}-W{:02d}", "month": "{}M{:02d}", "quarter": "{}Q{}"}
_SAMPLE_ROWS = 2000
_MOST_LABELS = 20
_MOST_COLUMNS = 40


def id_parts(table: Table, recipe: Recipe) -> list[str]:
    return split_parts(table, recipe.id or "", "id")


def labels(top: list[Column]) -> list[str]:
    """The columns that may tell strata or times apart, to judge by the top of the table."""
    return [column.name for column in top if is_label(column) or is_time_name(column.name)][:_MOST_LABELS]


def sample(table: Table, names: list[str]) -> list[Column]:
    return list(table.read(names[:200], _SAMPLE_ROWS).values()) if names else []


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
    unread = [column.name for column in sample(table, unread) if (column.texts != "").any()]
    return replace(rows, columns=rows.columns | table.read(unread)) if unread else rows


def rolled_up(rows: Rows, index: AreaIndex, recipe: Recipe, report: Report) -> Rows:
    if not recipe.roll_up:
        return rows
    ids = rows.columns[ID]
    digits, parents = index.parents(ids.texts.tolist())
    parent = ids.spread(parents)
    rolled = (rows.area == UNMATCHED) & (parent >= 0)
    if not rolled.any():
        template = (
            "[advice] Nothing was rolled up: no ID in the table is that of a smaller Census area on the map."
        )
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
    column = _with_year(rows.columns[name], rows)
    if (is_none := placeholders(column, recipe.date_order)).any():
        template = "In '{column}', {dates} was taken to stand for no date."
        report.add(warning("placeholder-date", template, column=name, dates=listed(column.texts[is_none])))
        column = replace(column, texts=column.texts.mask(is_none, ""))
    told = Report()
    periods, period = read_periods(column, every, recipe.date_order, told)
    report.add(*told.notes, *told.warnings)
    if rows.table == "data" and recipe.period:
        report.settle(**told.settled, **({"date_order": order} if (order := order_shown(column)) else {}))
    rows = replace(rows, columns=rows.columns | {TIME: column}, period=period, periods=periods)
    if (blank := column.spread(is_blank(column))).any():
        template = "Left out {rows} of {file} with no '{column}'."
        report.add(warning("no-period", template, rows=row_count(blank.sum()), file=column.file, column=name))
    return rows.without(blank, "no period").without(period[~blank] < 0, TOTALS)


def _with_year(column: Column, rows: Rows) -> Column:
    """Weeks, months or quarters that start again each year, with the year from its own column."""
    unit = re.search("week|month|quarter", words_of(column.name))
    years = [each for name, each in rows.columns.items() if re.fullmatch(YEAR_NAME, words_of(name))]
    if not unit or len(years) != 1 or not column.matches(r"\D*\d?\d?(\.0)?").all():
        return column
    code = number_cells(column.codes, [years[0].codes])

    def label(part: str, year: str) -> str:
        number, year = re.search(r"\d+", part), year.removesuffix(".0")
        if not (part and year.isdigit()) or re.fullmatch(POOLED, part, re.IGNORECASE):
            return part and year and "all"
        return _WITH_YEAR[unit[0]].format(year, int(number[0])) if number else f"{part} {year}"

    pairs = zip(
        *(each.texts.to_numpy()[each.codes[examples(code)]] for each in (column, years[0])), strict=True
    )
    merged, texts = pd.factorize(np.array([label(*pair) for pair in pairs], object))
    name = f"{years[0].name}, {column.name}"
    return replace(column, name=name, texts=pd.Series(texts, dtype="str"), codes=merged[code])


def end_to_end(first: Column, second: Column) -> Column:
    """The rows of one column and then of another."""
    if not len(second.codes):
        return first
    code, texts = pd.factorize(pd.concat([first.texts, second.texts]))
    codes = code[np.r_[first.codes, second.codes + len(first.texts)]]
    return replace(first, texts=pd.Series(texts), codes=codes, rows=np.r_[first.rows, second.rows])
