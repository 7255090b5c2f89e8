"""A table of denominators: the area data, a population or control file, or the boundaries' attributes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.books.ledger import Ledger
from surveillance.intake.layouts import wide
from surveillance.intake.layouts.levels import counterpart
from surveillance.intake.matching.area_map import Map
from surveillance.intake.periods.reading import MOST_PERIODS
from surveillance.intake.periods.recognising import periods_in_headings
from surveillance.intake.recipe import SIZES, Recipe, option
from surveillance.intake.records import locating
from surveillance.intake.records.filters import Filter, apply_filters
from surveillance.intake.records.rows import ID, Rows, number_cells
from surveillance.intake.records.screening import data_rows
from surveillance.intake.records.statuses import without_withdrawn
from surveillance.intake.report import Report
from surveillance.intake.strata.finding import count_column
from surveillance.intake.structure.labels import Dimension, is_time_name, most_in_one
from surveillance.intake.tables.numerals import note_multiple, read_numbers, stated_numbers
from surveillance.intake.tables.table import Table, suggest


@dataclass(frozen=True, eq=False)
class Denominator:
    table: Table
    role: str  # one of SIZES
    choice: str  # its column, or the columns of a wide table
    has_ids: bool  # the boundaries' attributes need none
    of_everyone: bool  # whether it is a population in which the main table lists the cases


def find_denominator(
    table: Table, area_data: Table | None, population: Table | None, attributes: Table, recipe: Recipe
) -> Denominator | None:
    """None if the main table has its own denominators, or there are none."""
    role = next((role for role in SIZES if getattr(recipe, role)), None)
    if role is None:
        if population and recipe.form() == "cases":
            choice = recipe.population_count or _wide_count(population) or count_column(population, recipe)
            return Denominator(population, "total", choice, True, True)
        return None
    choice, further = getattr(recipe, role), [each for each in (area_data, population, attributes) if each]
    source = next((t for t in (table, *further) if t.find(choice) or wide.find_wide(t, {role: choice})), None)
    if source is None:
        names = list(dict.fromkeys(name for each in (table, *further[:-1]) for name in each.names))
        raise InputError(
            f"{table.name} has no column '{choice}', chosen as {option(role)}, and nor has any other file. "
            + suggest(choice, names),
            options=[role],
        )
    if population and source is not population and role == "expected":
        raise InputError(
            "Weighting needs cases out of a total, not expected counts or means. "
            "Remove the population table.",
            options=["population"],
        )
    if source is table:
        return None
    return Denominator(
        source, role, choice, source is not attributes, source is population or recipe.case_list
    )


def read_people(
    source: Denominator, time: str | None, strata: list[str], geography: Map, recipe: Recipe, report: Report
) -> tuple[Rows, str | None]:
    """Its rows on the map, whose `total` is the denominator; and its column of years, if it has one.

    time, strata: what the main table calls those columns.
    """
    table, roles = source.table, {source.role: source.choice}
    if found := wide.find_wide(table, roles):
        absent = [name for name in strata if not counterpart(name, table.names)]
        across = "year" if wide.are_periods(found[source.role]) else next(iter(absent), "group")
        table = wide.stack(table, found, roles, across)
    count = table.require(source.choice, source.role)
    if source.has_ids:
        parts = geography.id_columns(table, recipe, {count})
        free = [name for name in table.distinct_names if name not in (*parts, count)]
        shared = [name for other in strata if (name := counterpart(other, free))]
        filtered = [condition.column for condition in _filters(table, recipe)]
        names = [count, *shared, *locating.labels(locating.sample(table, free)), *filtered]
        names += [name for name in free if recipe.role_of(name, "denominators")]
        rows = locating.with_other_columns(
            locating.locate(table, parts, names, geography.index, report), table, free
        )
        rows = locating.rolled_up(data_rows(rows, [count], report), geography.index, recipe, Report())
    else:
        columns = table.read([count, *table.names[-1:] * bool(found)])
        area = columns[count].rows - 1
        rows = Rows(
            area, columns | {ID: replace(columns[count], texts=pd.Series(geography.index.ids), codes=area)}
        )
    stated = np.array([np.zeros(len(rows)), stated_numbers(rows.columns[count])])
    rows = replace(rows, table="denominators", stated=stated, ledger=Ledger(("rows", "people")))
    own_time = _time_column(rows, time, [count, *strata], recipe)
    # The years of the cases are interpolated, so they need not be among these.
    filters = [
        f for f in _filters(table, recipe) if f.column in rows.columns and not (time and f.column == own_time)
    ]
    passes = apply_filters(rows.columns, filters, recipe.date_order, report, rows.area >= 0)
    rows = rows.without(~passes, "filtered out")
    rows = without_withdrawn(rows.without(rows.area < 0, "not on the map"), [count, *strata], recipe, report)
    if not len(rows):
        raise InputError(
            f"No ID in {table.name} is on the map, so it gives no denominator. "
            "Check that it has the same areas.",
            options=["area_data", "population"],
        )
    columns = dict(rows.columns)
    note_multiple(columns[count], report, are_people=source.role != "expected")
    people, _ = read_numbers(columns.pop(count), "expected" if source.role == "expected" else "people")
    return replace(rows, columns=columns).measured({"total": people}), own_time


def _time_column(rows: Rows, time: str | None, others: list[str], recipe: Recipe) -> str | None:
    """The column of years: the one named as the cases' is, or else as times are, or else that holds dates."""
    roles = {name: recipe.role_of(name, rows.table) for name in rows.columns if name not in (ID, *others)}
    free = [name for name, role in roles.items() if not role or role.role == "period"]
    if told := [name for name in free if roles[name]]:
        return counterpart(time or "", told) or told[0]
    free = [name for name in free if len(rows.columns[name].texts) > 1]
    dated = (
        name
        for name in free
        if len(rows.columns[name].texts) <= MOST_PERIODS
        and (dimension := Dimension.of(rows.columns[name])).is_dated
        and most_in_one(number_cells(rows.columns[ID].codes, []), dimension.level) > 1
    )
    return counterpart(time or "", free) or next(filter(is_time_name, free), None) or next(dated, None)


def _filters(table: Table, recipe: Recipe) -> list[Filter]:
    found = ((each, counterpart(each.column, table.names)) for each in map(Filter.parse, recipe.where))
    return [condition._replace(column=name) for condition, name in found if name]


def _wide_count(table: Table) -> str | None:
    """The columns of a population table that has one for each year."""
    dated = periods_in_headings(table.names)
    return ",".join(dated) if len({stem for stem, _ in dated.values()}) == 1 else None
