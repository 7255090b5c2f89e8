"""Counts everybody once: gives the columns that tell a cell's rows apart their roles, and follows those."""

from collections.abc import Collection

import numpy as np

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.books import completeness
from surveillance.intake.periods.recognising import period_column, pooled_notice
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, TIME, Rows, examples, number_cells
from surveillance.intake.report import Report
from surveillance.intake.structure import evidence, repeats
from surveillance.intake.structure.labels import cells_of, is_time_name
from surveillance.intake.structure.layout import Layout, places
from surveillance.intake.structure.reducing import one_account
from surveillance.intake.structure.running import warn_of_rolling_sums, without_running_totals
from surveillance.intake.tables.header import name_key
from surveillance.notices import note


def count_once(
    rows: Rows, chosen: Collection[str], shared: Collection[str], recipe: Recipe, report: Report
) -> Rows:
    """The rows that can be added up. Raises Question.

    chosen: the columns whose levels stay apart. shared: those that a table of denominators has too.
    """
    if rows.are_patients:
        if recipe.case_list:
            evidence.note_list_roles(rows, chosen, shared, recipe, report)
        times = {name: c for name, c in rows.columns.items() if is_time_name(name) and name not in chosen}
        if rows.period is None and (name := period_column(times)):
            report.add(pooled_notice(name))
    else:
        rows, layout = one_account(rows, chosen, recipe, report)
        if "cases" in rows.measures and not recipe.frequency:
            rows, before = _over_time(rows, layout, recipe, report), len(rows)
            layout = layout if len(rows) == before else Layout.of(rows, chosen, recipe)
        completeness.check_grid(rows, layout, report)
        completeness.check_saved_levels(rows, recipe, report)
        if layout:
            repeats.refuse_versions(rows, layout, shared, recipe)
            evidence.note_roles(rows, layout, shared, recipe, report)
            repeats.describe_pooling(rows, layout, recipe, report)
            rows = repeats.shared_denominators(rows, layout, recipe, report)
        rows = _within_periods(rows, chosen, recipe, report)
        rows = with_unstated_levels(rows, chosen, recipe, report)
    evidence.warn_of_assumptions(rows, report)
    return rows


def count_people_once(
    rows: Rows, chosen: Collection[str], shared: Collection[str], recipe: Recipe, report: Report
) -> Rows:
    """The same for a table of denominators, in which only strata are added up unasked."""
    rows, layout = one_account(rows, chosen, recipe, report)
    completeness.check_grid(rows, layout, report)
    completeness.check_saved_levels(rows, recipe, report)
    if layout:
        if recipe.repeats != "keep":
            repeats.refuse_unexplained(rows, layout, recipe)
        evidence.note_roles(rows, layout, shared, recipe, report)
    evidence.warn_of_assumptions(rows, report)
    return rows


def _over_time(rows: Rows, layout: Layout | None, recipe: Recipe, report: Report) -> Rows:
    """Counts that overlap in time: running totals, and rolling sums."""
    key, place = layout.key if layout else [], places(rows, recipe)
    times = [each for each in key if each.is_time and layout and each.name not in layout.chosen]
    if TIME in rows.columns:
        time, series = rows.columns[TIME], cells_of(place, key)
    elif len(times) == 1:
        time, series = rows.columns[times[0].name], cells_of(place, key, times[0])
    elif recipe.cumulative == "yes" and times:
        raise InputError(
            f"Running totals need one column of dates or periods. Choose it as the {option('period')}.",
            options=["period", "cumulative"],
        )
    else:
        return rows
    counted = without_running_totals(rows, time, series, recipe, report)
    if recipe.cumulative != "yes":
        warn_of_rolling_sums(rows, time, series, recipe, report)
    return counted


def _within_periods(rows: Rows, chosen: Collection[str], recipe: Recipe, report: Report) -> Rows:
    """Weeks that are put into years add up their cases, but residents are the same people all year."""
    if not recipe.every or not {"cases", "total"} <= {*rows.measures} or recipe.frequency:
        return rows
    layout, time = Layout.of(rows, chosen, recipe), rows.columns[TIME]
    group = cells_of(number_cells(rows.place, [rows.columns[ID].ranks()]), layout.key if layout else [])
    if number_cells(group, [time.codes]).max() == group.max():
        return rows
    name = (recipe.period or "").strip()
    if name_key(name) in map(name_key, recipe.added):
        return rows
    if name_key(name) not in map(name_key, recipe.same_people):
        if recipe.findings:
            raise Question(
                f"{time.file}, column '{time.name}': a period has several dates, and the recipe does not say "
                f"whether they count the same people. List the column under {option('same_people')} if they "
                f"do, and otherwise under {option('sum_over')}.",
                answers=[
                    Answer("The same people: count the denominator once", {"same_people": [name]}),
                    Answer("Different people: add them up", {"sum_over": [name]}),
                ],
            )
        is_same = repeats.common_sizes(group, rows.size, time.codes) and np.nanmedian(rows.size) > 1
        report.settle(**{"same_people" if is_same else "sum_over": [name]})
        if not is_same:
            return rows
    if (missing := ~rows.is_known & ~rows.measures["suppressed"]).any():  # a week takes its share along
        share = np.bincount(group, ~missing) / np.bincount(group)
        shared_out = rows.with_measures(total=rows.measures["total"] * share[group])
        rows = rows.restated(shared_out, "missing numbers").without(missing, "missing numbers")
        group = number_cells(group[~missing], [])
    return repeats.with_one_denominator(rows, group, f"'{time.name}'", report)


def with_unstated_levels(rows: Rows, chosen: Collection[str], recipe: Recipe, report: Report) -> Rows:
    """Cases with no people of their own, as those of unstated age are, belong to their cell's people."""
    if not {"cases", "total"} <= {*rows.measures} or recipe.frequency:
        return rows
    size, cases = rows.size, np.nan_to_num(rows.measures["cases"])
    has_people = (size > 0) & ~np.isnan(rows.measures["cases"])
    stray = ~(size > 0) & ~np.isnan(rows.measures["cases"]) & ~rows.measures["suppressed"]
    if not (stray & (cases > 0)).any() or not (layout := Layout.of(rows, chosen, recipe)):
        return rows
    # A level that has people elsewhere has lost its denominator here, and its cases go with it.
    nobody = [np.bincount(each.level, size > 0)[each.level] == 0 for each in layout.key]
    stray &= np.any([size == 0, *nobody], axis=0)
    cell = layout.cells()
    order = np.lexsort((cases, np.where(has_people, size, -1), cell))
    host = order[examples(cell[order])][cell]
    room = np.bincount(cell, np.where(has_people, size, 0) - cases * (has_people | stray))
    stray &= has_people[host] & (room[cell] >= 0)
    if not stray.any():
        return rows
    template = "Cases in rows with no people of their own were counted with the rest of their area."
    report.add(note("cases-without-people", template))
    order = np.argsort(~stray, kind="stable")  # so that each group keeps its host's labels
    group = number_cells(np.where(stray, host, np.arange(len(rows))), [])
    return rows.take(order).added_up(group[order])
