"""Joins cases to denominators that another table holds, by area, stratum and period."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.books.completeness import check_absences
from surveillance.intake.crosswalks.pieces import Pieces
from surveillance.intake.findings import ColumnRole
from surveillance.intake.layouts import rates
from surveillance.intake.layouts.grid import cases_only, check_size, fill_grid, with_all_periods
from surveillance.intake.layouts.levels import counterpart, find_groups, paired_columns, same_levels
from surveillance.intake.layouts.people import Denominator, read_people
from surveillance.intake.periods.populations import interpolate, whole_years
from surveillance.intake.periods.reading import read_periods
from surveillance.intake.planning import Plan
from surveillance.intake.recipe import SIZES, option
from surveillance.intake.records import locating
from surveillance.intake.records.measures import with_size
from surveillance.intake.records.rows import ID, TIME, Measures, Rows
from surveillance.intake.reference.expected import both_ways, years_in
from surveillance.intake.reference.lookup import look_up
from surveillance.intake.reference.rate_table import RateTable
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.counting import count_people_once, with_unstated_levels
from surveillance.intake.structure.labels import Dimension, is_stratum_name, is_time_name
from surveillance.intake.structure.layout import is_among
from surveillance.intake.tables.columns import Column
from surveillance.notices import note, things, warning
from surveillance.notices import rows as row_count

_PERSON_YEARS = note("person-years", "The denominators are person-years, so rates are per year.")


def with_denominators(rows: Rows, plan: Plan, report: Report, pieces: Pieces | None = None) -> Rows:
    """Rows that all have a `total` or an `expected`: one for each area, stratum and period, if joined.

    pieces: of a crosswalk, by which the denominators are moved if they have its source areas.
    """
    if plan.denominator:
        return _joined(rows, plan.denominator, plan, report, pieces if plan.denominator.has_ids else None)
    if plan.reference:
        return _at_reference_rates(rows, plan.reference, plan, report)
    return cases_only(rows, plan, report) if plan.recipe.form() == "cases" else rows


def _at_reference_rates(rows: Rows, table: RateTable, plan: Plan, report: Report) -> Rows:
    """Rows that have their own people, with those times their reference rates."""
    recipe = plan.recipe
    if not recipe.period and table.time and (time := _pooled_time(rows, plan, report)):
        rows = _in_years(rows, time, True, plan, report)
    found = look_up(table, rows, rows.periods, recipe, report)
    period = np.zeros(len(rows), int) if rows.period is None else rows.period
    sums = np.nan_to_num(rows.measures["total"]) * found.values[found.stratum, period]
    years = years_in(rows.periods, recipe)[period]
    rows = rows.with_measures(**both_ways(sums, years, found, recipe.total or "", recipe))
    if not rows.are_patients:  # cases of unstated age have no rate of their own, and still count
        chosen = [name for name in plan.strata.in_table if name in plan.strata.names]
        rows = with_unstated_levels(rows, chosen, recipe, report)
    return rows if recipe.period else replace(rows, period=None, periods=None)


def _joined(rows: Rows, source: Denominator, plan: Plan, report: Report, pieces: Pieces | None) -> Rows:
    recipe, strata = plan.recipe, plan.strata.in_table
    time = rows.columns[TIME].name if TIME in rows.columns else _pooled_time(rows, plan, report)
    rated = [*plan.reference.strata_in(source.table.distinct_names)] if plan.reference else []
    people, their_time = read_people(
        source, time, [*strata, *rated], (pieces or plan).geography, recipe, report
    )
    _warn_of_narrower_cases(people, plan, report)
    # Zeros are left out of a list of cases. A table that shows some has left nothing out for being zero.
    lists_cases = "cases" in rows.measures and not (rows.measures["cases"] == 0).any()
    lists_cases = recipe.absent == "zero" and "cases" in rows.measures if recipe.absent else lists_cases
    report.settle(absent="zero" if lists_cases else "missing")
    is_complete = lists_cases and source.of_everyone
    pairs = paired_columns(rows, people, strata)
    people = same_levels(rows, people, is_complete, recipe, report)
    if their_time and not time:
        _ask_which_year(people.columns[their_time], plan)
    elif their_time:
        if their_time != time:  # how the cases' labels are read says nothing about these
            years = people.columns[their_time]
            years = replace(years, style=replace(years.style, period_labels=None))
            people = replace(people, columns=people.columns | {their_time: years})
        people = locating.dated(
            people, their_time, recipe.every if source.role == "controls" else None, recipe, report
        )
        people = people.without_columns([their_time])
        report.assign(ColumnRole(column=their_time, role="period", table=people.table))
    shared = [name for name in people.columns if name.strip() and counterpart(name, plan.table.names)]
    people = count_people_once(
        people, [*pairs.values(), *rated], shared, recipe.changed(same_people=None), report
    )
    people = pieces.denominators(people, source.table.name, report) if pieces else people
    if time and not recipe.period and source.role != "controls":
        by_year = bool(their_time or (plan.reference and not recipe.case_years))
        rows = _in_years(rows, time, by_year, plan, report)
    rows = with_all_periods(rows) if is_complete else rows

    rows, ours, theirs, groups = find_groups(rows, people, pairs, recipe, report)
    people, theirs = people.without(theirs < 0, "levels that the cases lack"), theirs[theirs >= 0]
    report.denominators = people.ledger.closed(people.amounts, source.table.name, report)
    size = _sizes(people, theirs, len(groups), rows.periods, source, report)
    grid = fill_grid(rows, ours, groups, plan)
    size, has_row = size.ravel(), grid.file_rows > 0
    if source.role == "controls":
        size = np.nan_to_num(size) + grid.measures["cases"]
    is_zero = ~has_row & (size > 0) & lists_cases
    if not is_complete:  # only within the areas and strata that the table covers
        ids = np.array(plan.geography.index.ids, object)
        if recipe.findings:
            is_zero &= ~pd.Index(ids).isin(recipe.findings.uncovered)[grid.area]
            report.uncovered = list(recipe.findings.uncovered)
        elif not recipe.absent:
            for codes in (grid.area, *(grid.columns[name].codes for name in pairs)):
                is_zero &= np.isin(codes, codes[has_row])
            report.uncovered = np.delete(ids, grid.area[has_row]).tolist()
    if "cases" in grid.measures and source.role != "controls":
        check_absences(grid, size, is_zero, plan.geography.index.ids, plan.table.name, report)
    _describe(grid, size, is_zero, is_complete, source, report)
    measures = grid.measures
    if "share" in measures:
        measures = rates.as_cases(measures, size, plan.roles["rate"], recipe, report)
    _refuse_excess(replace(grid, measures=measures), size, source, plan)
    grid = replace(
        grid, measures=with_size(measures, "expected" if source.role == "expected" else "total", size)
    )
    if plan.reference:
        rated_sums = _reference_sums(people, theirs, len(groups), rows.periods, source, plan, report)
        grid = grid.with_measures(**rated_sums)
    grid = grid.take(has_row | is_zero)
    grid = replace(
        grid, ledger=grid.ledger.with_people(grid.amounts[2]) if source.role != "expected" else grid.ledger
    )
    grid = grid.without(np.isnan(size[has_row | is_zero]), "no denominator")
    return grid if recipe.period else replace(grid, period=None, periods=None)


def _reference_sums(
    people: Rows,
    group: np.ndarray,
    count: int,
    wanted: pd.DataFrame | None,
    source: Denominator,
    plan: Plan,
    report: Report,
) -> Measures:
    """For each group and period, the sum over its strata of people x reference rate."""
    assert plan.reference
    found = look_up(plan.reference, people, wanted, plan.recipe, report)
    sums, bare = np.zeros((count, found.values.shape[1])), replace(people, columns={})
    for stratum, rate in enumerate(found.values):
        here = found.stratum == stratum
        sums += np.nan_to_num(_sizes(bare.take(here), group[here], count, wanted, source, Report())) * rate
    years = np.tile(years_in(wanted, plan.recipe) / _years_added(people.periods, wanted), count)
    report.withdraw("rate-not-yearly")
    if wanted is None and plan.recipe.date and not plan.recipe.case_years:
        template = "The expected cases are those of one year. [advice] If the list covers more, set {option}."
        report.add(warning("reference-one-year", template, option=option("case_years")))
    return both_ways(sums.ravel(), years, found, source.choice, plan.recipe)


def _warn_of_narrower_cases(people: Rows, plan: Plan, report: Report) -> None:
    for condition in plan.filters:
        if is_stratum_name(condition.column) and not counterpart(condition.column, list(people.columns)):
            template = (
                "The filter {filter} applies to the cases only: {file} has no '{column}', "
                "so it counts everyone."
            )
            figures = {"filter": str(condition), "file": people.columns[ID].file, "column": condition.column}
            report.add(warning("filter-not-on-denominators", template, **figures))


def _pooled_time(rows: Rows, plan: Plan, report: Report) -> str | None:
    """The main table's column of years or dates, though nobody chose it as the period."""
    periods = {each.column for each in report.roles.values() if each.role == "period"}
    dated = (
        name for name in plan.shared if name in rows.columns and Dimension.of(rows.columns[name]).is_dated
    )
    times = {*filter(is_time_name, rows.columns), *periods.intersection(rows.columns), *dated}
    names = sorted(times - {*plan.strata.in_table}, key=lambda name: (len(rows.columns[name].texts), name))
    for name in names:
        with suppress(InputError):
            read_periods(rows.columns[name], "year", plan.recipe.date_order, Report())
            return name
    return None


def _in_years(rows: Rows, time: str, by_year: bool, plan: Plan, report: Report) -> Rows:
    """Pooled years count their people once a year. Shorter times do so if the population is by year."""
    if not by_year and not rows.columns[time].matches(r"\D*\d{4}([-/–]\d\d(\d\d)?)?|").all():
        return rows
    told = Report()
    rows = locating.dated(rows, time, "year", plan.recipe, told)
    report.add(*told.warnings * bool(plan.reference))  # a year that is partly covered expects too many
    if rows.width > 1:
        report.add(_PERSON_YEARS)
    return rows


def _ask_which_year(column: Column, plan: Plan) -> None:
    years = Dimension.of(column)
    if len(years.labels) > 1 and not is_among(years, plan.recipe.added):
        raise Question(
            f"{column.file}, column '{column.name}' has {listed(years.labels)}, and the cases have no dates. "
            f"Choose one with {option('where')}, or add them up as person-years with {option('sum_over')}.",
            answers=[
                *(
                    Answer(f"Only {year}", {"where": [f"{column.name}={year}"]})
                    for year in years.labels[-30:]
                ),
                Answer("Add them up as person-years", {"sum_over": [column.name]}),
            ],
        )


def _sizes(
    people: Rows,
    group: np.ndarray,
    count: int,
    wanted: pd.DataFrame | None,
    source: Denominator,
    report: Report,
) -> np.ndarray:
    """Groups x periods, or x 1; NaN where there is no denominator."""
    width = 1 if wanted is None else len(wanted)
    check_size(count * width)
    period = people.period if people.period is not None and wanted is not None else np.zeros(len(group), int)
    known = 1 if wanted is None else people.width
    place = group * known + period
    size = np.bincount(place, people.measures["total"], count * known)
    size = np.where(np.bincount(place, minlength=count * known) > 0, size, np.nan).reshape(count, known)
    if wanted is None or people.periods is None:
        if source.role == "controls" and width > 1:
            raise InputError(
                f"{source.table.name} has no dates, so its controls have no {option('period')}.",
                options=["period"],
            )
        if wanted is not None and source.of_everyone and (whole_years(wanted) > 1).any():
            template = (
                "A period lasts several years, and {file} has no dates. Unless it gives person-years, the "
                "rates are for the whole period, and not per year."
            )
            report.add(warning("rate-not-yearly", template, file=source.table.name))
        return np.repeat(size, width, axis=1)
    if source.role == "controls":  # who belong to their own period
        same = pd.Index(people.periods["start"]).get_indexer(wanted["start"])
        return np.where(same >= 0, size[:, same], 0)
    size, notices = interpolate(people.periods, size, wanted)
    report.add(*notices)
    years = _years_added(people.periods, wanted)
    report.add(*[_PERSON_YEARS] * bool((years > 1).any()))
    return size * years


def _years_added(known: pd.DataFrame | None, wanted: pd.DataFrame | None) -> np.ndarray:
    """How many times a population counts in each wanted period: a yearly one counts once a year."""
    if known is None or wanted is None or (whole_years(known) > 1).any():
        return np.ones(1)
    return whole_years(wanted)


def _describe(
    grid: Rows, size: np.ndarray, is_zero: np.ndarray, is_complete: bool, source: Denominator, report: Report
) -> None:
    file = source.table.name
    report.add(note("denominator-joined", "The denominators were taken from {file}.", file=file))
    if (lacking := (grid.file_rows > 0) & np.isnan(size)).any():
        template = "{file} has no denominator for {rows}, which were left out. This affects {areas}."
        figures = {
            "rows": row_count(grid.file_rows[lacking].sum()),
            "areas": things(len(np.unique(grid.area[lacking])), "area"),
        }
        report.add(warning("no-denominator", template, file=file, **figures))
    if is_zero.any():
        template = "The table shows no zeros, so where it has no row for people in {file}, they had no cases."
        report.add((note if is_complete else warning)("absent-is-zero", template, file=file))
    if is_complete:
        report.withdraw("unmatched-areas")


def _refuse_excess(grid: Rows, size: np.ndarray, source: Denominator, plan: Plan) -> None:
    cases = grid.bounds[0]
    excess = (
        (cases > 0) & (size == 0) if source.role == "expected" else (cases > size * (1 + 1e-12)) & (size > 0)
    )
    if excess.any():
        ids = plan.geography.index.ids
        raise InputError(
            f"{plan.table.name} has more cases than {source.table.name} allows in "
            f"{listed(ids[area] for area in np.unique(grid.area[excess]))}. Check the denominators, and that "
            "both files have the same strata and years.",
            options=[*SIZES, "covariates"],
        )
