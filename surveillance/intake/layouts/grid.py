"""A row for every area, stratum and period, from a table that has rows only where there are cases."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.limits import Limits
from surveillance.intake.periods.reading import with_gaps
from surveillance.intake.planning import Plan
from surveillance.intake.recipe import option
from surveillance.intake.records.measures import with_size
from surveillance.intake.records.rows import Rows, examples, number_cells
from surveillance.intake.report import Report
from surveillance.intake.structure.labels import is_time_name
from surveillance.notices import note, warning
from surveillance.notices import rows as row_count


def fill_grid(rows: Rows, group: np.ndarray, groups: Rows, plan: Plan) -> Rows:
    """A row for each group in each period, with the cases that the table has for it, or none."""
    width = rows.width
    check_size(len(groups) * width)
    place = group * width + (0 if rows.period is None else rows.period)
    times = (column.codes for column in rows.columns.values() if is_time_name(column.name))
    if "share" in rows.measures and number_cells(place, times).max() + 1 < len(place):
        raise InputError(
            f"{plan.table.name} has several rates for one denominator. Keep one with {option('where')}, or "
            f"choose the column that tells them apart among the {option('covariates')}.",
            options=["where", "covariates"],
        )
    cell, filled = pd.factorize(place, sort=True)
    added, grid = rows.added_up(cell), groups.take(np.repeat(np.arange(len(groups)), width))

    def spread(values: np.ndarray, empty: float = 0) -> np.ndarray:
        full = np.full(len(grid), empty, values.dtype)
        full[filled] = values
        return full

    columns = dict(grid.columns)
    for name in plan.strata.in_table:  # the others describe areas, and are blank for those with no row
        if name not in columns:
            column, of_area = (
                rows.columns[name],
                np.full(len(plan.geography.index.ids), len(rows.columns[name].texts)),
            )
            of_area[rows.area] = column.codes
            texts = pd.concat([column.texts, pd.Series([""], dtype="str")], ignore_index=True)
            columns[name] = replace(column, texts=texts, codes=of_area[grid.area], rows=grid.area * 0)
    return replace(
        added,
        area=grid.area,
        columns=columns,
        measures={
            name: spread(v, np.nan if name.startswith("cases_") else 0) for name, v in added.measures.items()
        },
        period=None if rows.period is None else np.tile(np.arange(width), len(groups)),
        behind=spread(added.file_rows),
    )


def with_all_periods(rows: Rows) -> Rows:
    """In a list of cases, a period with no row had none."""
    if rows.period is None:
        return rows
    periods, period = with_gaps(rows.periods, rows.period)
    return replace(rows, period=period, periods=periods)


def check_size(cells: int) -> None:
    Limits().check("rows", cells, "There are too many areas, strata and periods", "Use longer periods")


def cases_only(rows: Rows, plan: Plan, report: Report) -> Rows:
    """With no denominator, an area is expected to have the same share of each period's cases."""
    if not rows.is_known.all():
        template = "With no denominator, {rows} with no usable count were taken as having no cases."
        report.add(warning("missing-is-zero", template, rows=row_count(np.sum(~rows.is_known))))
    rows = with_all_periods(rows).without(~rows.is_known, "missing numbers")
    names = plan.strata.in_table
    strata = [rows.columns[name].ranks() for name in names]
    group = number_cells(rows.area, strata)
    row = examples(group)
    groups = Rows(rows.area, {name: rows.columns[name] for name in names}).take(row)
    grid = fill_grid(rows, group, groups, plan)
    cases = np.mean(grid.bounds, axis=0).reshape(len(row), -1)
    stratum = number_cells(np.zeros(len(row)), (each[row] for each in strata))
    course = pd.DataFrame(cases).groupby(stratum).transform("sum").to_numpy()
    expected = (
        cases.sum(axis=1, keepdims=True) * course / np.maximum(course.sum(axis=1, keepdims=True), 1e-300)
    )
    report.cases_only = True
    template = (
        "There is no denominator. An area's expected cases in a period are its share of all the cases, times "
        "that period's. That shows where cases rose for a time, and says nothing about rates."
    )
    report.add(note("cases-only", template))
    return replace(grid, measures=with_size(grid.measures, "expected", expected.ravel()))
