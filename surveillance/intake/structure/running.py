"""Cumulative counts, in which each date's figure includes all the earlier ones."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtr

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.periods.reading import days_in, read_periods
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import Rows, number_cells
from surveillance.intake.report import Report
from surveillance.intake.structure.labels import words_of
from surveillance.intake.tables.columns import Column
from surveillance.notices import note, things, warning

_SAYS_ROLLING = r"rolling|moving|trailing|\b(last|past|prev\w*) \d+ ?d|\b(7|14|28) ?(d|days?)\b"
_SAYS_SO = r"\bcum|running|to date|\bytd\b|so far"


def without_running_totals(
    rows: Rows, time: Column, series: np.ndarray, recipe: Recipe, report: Report
) -> Rows:
    """With periods, each row's increase; without, each series' last row. Asks if counts only ever rise."""
    if recipe.cumulative == "no" or not (found := _in_order(time, recipe)):
        return rows
    step, are_years = found
    order = np.lexsort((step, series))
    follows = np.r_[False, np.diff(series[order]) == 0]
    if recipe.cumulative is None:
        if follows.any():
            report.settle(cumulative="no")
        if not (np.diff(step[order])[follows[1:]] == 0).any():
            _ask_if_rising(rows.measures["cases"][order], follows, are_years, time, recipe, report)
        return rows
    if rows.period is None:
        template = "The counts are running totals, so only each area's last '{column}' was used."
        report.add(note("running-totals", template, column=time.name))
        return rows.without(
            step < pd.Series(step).groupby(series).transform("max").to_numpy(), "earlier running totals"
        )

    measures = {name: values for name, values in rows.measures.items() if not name.startswith("cases_")}
    for name in ("cases", "total", "expected"):
        values = measures.get(name, np.zeros(len(rows)))[order]
        if name == "cases" or _growth(values, follows) > 1.5:  # tests mount up too, and residents do not
            # A later, lower total corrects the ones before it.
            settled = pd.Series(values[::-1]).groupby(series[order][::-1]).cummin().to_numpy()[::-1]
            if falls := len(np.unique(rows.area[order][settled < values])):
                template = "The running total falls in {areas}. The earlier totals were lowered to match."
                report.add(warning("running-total-falls", template, areas=things(falls, "area")))
            measures[name] = np.empty(len(rows))
            measures[name][order] = np.where(follows, np.diff(settled, prepend=0), settled)
    template = (
        "The counts are running totals, so each period has its increase over the one before. "
        "The first has everything up to then."
    )
    report.add(note("running-totals", template))
    return rows.restated(replace(rows, measures=measures), "earlier running totals")


def warn_of_rolling_sums(
    rows: Rows, time: Column, series: np.ndarray, recipe: Recipe, report: Report
) -> None:
    """Sums over a moving window share most of their cases, so adding them up counts each many times.

    For separate counts, a step's square is on average at least the sum of its two ends. With a window of
    k steps it is 1/k of that, so a ratio under a half is put to a chi-squared test.
    """
    cell = series if rows.period is None else number_cells(series, [rows.period])
    is_told = recipe.given_role(time.name) or recipe.vouches_for(recipe.cases or "")
    if is_told or cell.max() + 1 == len(rows) or not (found := _in_order(time, recipe)) or found[1]:
        return
    order = np.lexsort((found[0], series))
    cases = rows.measures["cases"][order].astype(float)
    ends = cases[1:] + cases[:-1]
    pairs = (np.diff(series[order]) == 0) & (np.diff(found[0][order]) == 1) & (ends > 0)
    terms = np.diff(cases)[pairs] ** 2 / ends[pairs]
    is_smooth = terms.any() and terms.mean() < 0.5 and chdtr(len(terms), terms.sum()) < 1e-4
    if is_smooth or re.search(_SAYS_ROLLING, words_of(recipe.cases or "")):
        report.add(
            warning(
                "may-be-rolling",
                "'{cases}' seems to be a rolling sum or average, and was added up over '{time}', which "
                "counts each case many times. [advice] To use only each period's last date, put "
                '"{time}=version" in {roles}. If each row has only its own cases, put "{time}=period".',
                cases=recipe.cases,
                time=time.name,
                roles=option("roles"),
            )
        )


def _in_order(time: Column, recipe: Recipe) -> tuple[np.ndarray, bool] | None:
    """Each row's place in time, and whether the steps are years or longer."""
    for every in (None, "day"):
        try:
            periods, step = read_periods(time, every, recipe.date_order, Report())
        except InputError:
            if every and recipe.cumulative:
                raise
        else:
            return step, not (days_in(periods) < 360).any()
    return None


def _ask_if_rising(
    cases: np.ndarray, follows: np.ndarray, are_years: bool, time: Column, recipe: Recipe, report: Report
) -> None:
    change = np.diff(cases, prepend=0)[follows]
    rises, falls, steps = np.sum(change > 0), np.sum(change < 0), len(cases) / np.sum(~follows)
    if not rises or falls > 0.02 * rises:
        return
    # Yearly counts often rise everywhere for a while, but not as a sum of years does.
    is_steep = steps >= 3 and _growth(cases, follows) >= 0.75 * steps
    is_named = re.search(_SAYS_SO, words_of(recipe.cases or ""))
    if not (is_named or (rises >= 4 and (is_steep or not are_years))):
        return
    # Pooling dates does harm either way. A series may simply rise, if it is short or rises evenly.
    if not is_named and (recipe.period or are_years) and (steps < 4 or len(np.unique(change)) < 4):
        template = (
            "'{cases}' never falls from one '{time}' to the next. "
            "[advice] If it is cumulative, set {option} to yes."
        )
        report.add(
            warning(
                "may-be-cumulative", template, cases=recipe.cases, time=time.name, option=option("cumulative")
            )
        )
    else:
        raise Question(
            f"{time.file}, column '{recipe.cases}': the counts never fall from one '{time.name}' to the "
            "next, "
            f"so they may be cumulative, and adding them up would count each case many times. "
            f"Set {option('cumulative')} to yes or no, or keep one date with {option('where')}.",
            answers=[
                Answer("They are running totals", {"cumulative": "yes"}),
                Answer("Each row has only its own new cases", {"cumulative": "no"}),
            ],
        )


def _growth(values: np.ndarray, follows: np.ndarray) -> float:
    """The series' last figures as a multiple of their first."""
    return float(np.nansum(values[~np.r_[follows[1:], False]]) / max(np.nansum(values[~follows]), 1e-9))
