"""Works out why rows of an aggregate table share a cell, so that everybody is counted once."""

from collections.abc import Collection

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.periods.recognising import period_column, pooled_notice
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, TIME, Rows, number_cells
from surveillance.intake.records.screening import TOTALS
from surveillance.intake.report import Report
from surveillance.intake.structure import repeats
from surveillance.intake.structure.labels import cells_of, find_dimensions, is_time_name
from surveillance.intake.structure.running import without_running_totals
from surveillance.intake.structure.sums import Amounts
from surveillance.intake.structure.totals import Layout, counted_once


def count_once(rows: Rows, chosen: Collection[str], recipe: Recipe, report: Report) -> Rows:
    """The rows that can be added up. `chosen` are the columns whose levels stay apart. Raises Question."""
    if not rows.are_patients:
        rows = _one_account(rows, chosen, recipe, report)
        if "cases" in rows.measures and not recipe.frequency:
            rows = _over_time(rows, chosen, recipe, report)
        if layout := _layout(rows, chosen, recipe):
            is_list = layout.amounts is not None and np.mean(layout.amounts.low[-1] <= 1) > 0.5
            if not is_list:
                repeats.describe_pooling(rows, layout, recipe, report)
            rows = repeats.shared_denominators(rows, layout, recipe, report)
        rows = _within_periods(rows, chosen, recipe, report)
    times = {name: c for name, c in rows.columns.items() if is_time_name(name) and name not in chosen}
    if rows.period is None and not recipe.cumulative and (name := period_column(times)):
        report.add(pooled_notice(name))
    return rows


def count_people_once(rows: Rows, chosen: Collection[str], recipe: Recipe, report: Report) -> Rows:
    """The same for a table of denominators, in which only strata are added up unasked."""
    rows = _one_account(rows, chosen, recipe, report)
    if recipe.repeats != "keep" and (layout := _layout(rows, chosen, recipe)):
        repeats.refuse_unexplained(rows, layout, recipe)
    return rows


def _one_account(rows: Rows, chosen: Collection[str], recipe: Recipe, report: Report) -> Rows:
    """Without duplicates, and with either a total or its parts."""
    if (layout := _layout(rows, chosen, recipe)) is None:
        return rows
    again = repeats.duplicates(rows, layout, recipe, report)
    rows, layout = rows.without(again, "duplicates"), layout.take(~again)
    repeats.refuse_named_measures(layout, recipe)
    return rows.without(~counted_once(layout, recipe, report), TOTALS)


def _layout(rows: Rows, chosen: Collection[str], recipe: Recipe) -> Layout | None:
    """None if each area has one row at a time."""
    place = rows.columns[ID].ranks() if recipe.roll_up else rows.area
    unit = number_cells(place, [rows.columns[TIME].ranks()] if TIME in rows.columns else [])
    if unit.max() + 1 == len(rows):
        return None
    labels = {name: column for name, column in rows.columns.items() if name not in (ID, TIME)}
    dimensions = find_dimensions(labels, chosen, place)
    return Layout(rows.columns[ID].file, place, unit, dimensions, chosen, _amounts(rows, recipe))


def _amounts(rows: Rows, recipe: Recipe) -> Amounts | None:
    if {"value", "share"} & {*rows.measures}:
        return None
    ends = [rows.bounds] if "cases" in rows.measures and not recipe.frequency else []
    if has_size := not {"total", "expected"}.isdisjoint(rows.measures):
        ends.append((np.nan_to_num(rows.size), np.where(np.isnan(rows.size), np.inf, rows.size)))
    low, high = np.array(ends).transpose(1, 0, 2)
    return Amounts(low, high, has_size and len(ends) > 1)


def _over_time(rows: Rows, chosen: Collection[str], recipe: Recipe, report: Report) -> Rows:
    layout = _layout(rows, chosen, recipe)
    key = layout.key() if layout else []
    place = layout.area if layout else rows.columns[ID].ranks() if recipe.roll_up else rows.area
    if TIME in rows.columns:
        return without_running_totals(rows, rows.columns[TIME], cells_of(place, key), recipe, report)
    times = [each for each in key if each.is_time and each.name not in chosen]
    if len(times) == 1:
        return without_running_totals(
            rows, rows.columns[times[0].name], cells_of(place, key, times[0]), recipe, report
        )
    if recipe.cumulative == "yes" and times:
        raise InputError(
            f"Running totals need one column of dates or periods. Choose it as the {option('period')}.",
            options=["period", "cumulative"],
        )
    return rows


def _within_periods(rows: Rows, chosen: Collection[str], recipe: Recipe, report: Report) -> Rows:
    """Weeks that are put into years add up their cases, but residents are the same people all year."""
    if not recipe.every or not {"cases", "total"} <= {*rows.measures} or recipe.frequency:
        return rows
    layout = _layout(rows, chosen, recipe)
    group = cells_of(number_cells(rows.place, [rows.columns[ID].ranks()]), layout.key() if layout else [])
    time = rows.columns[TIME]
    if not repeats.common_sizes(group, rows.size, time.codes) or np.nanmedian(rows.size) <= 1:
        return rows
    if (
        missing := ~rows.is_known & ~rows.measures["suppressed"]
    ).any():  # a missing week takes its share along
        share = np.bincount(group, ~missing) / np.bincount(group)
        rows = rows.with_measures(total=rows.measures["total"] * share[group]).without(
            missing, "missing numbers"
        )
        group = number_cells(group[~missing], [])
    return repeats.with_one_denominator(rows, group, f"'{time.name}'", report)
