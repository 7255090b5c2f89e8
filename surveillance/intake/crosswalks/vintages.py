"""Tells from a table's IDs in which periods its areas were drawn otherwise than the map's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.about import Diagnosis
from surveillance.errors import InputError
from surveillance.intake.periods.reading import column_of, read_periods
from surveillance.intake.periods.recognising import period_column
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.locating import end_to_end
from surveillance.intake.records.rows import ID, Rows
from surveillance.intake.report import Report
from surveillance.notices import note, things, warning

ALL = "all"  # as the last period to be moved: every one
CHANGE = "areas-change"  # the kind of the warning
_FEWEST_IDS = 2  # one strange ID may be a slip


def by_period(rows: Rows, recipe: Recipe) -> tuple[Rows, str | None]:
    """Areas change whether or not the periods are to be pooled. Gives the column too, if nobody chose it."""
    if rows.period is not None or not (name := period_column(rows.columns)):
        return rows, None
    periods, period = read_periods(rows.columns[name], None, recipe.date_order, Report())
    return replace(rows, period=period, periods=periods), name


def moved_periods(
    rows: Rows, only_source: np.ndarray, only_target: np.ndarray, recipe: Recipe, report: Report
) -> np.ndarray:
    """Whether each period has the source's IDs. An ID that both maps have says nothing."""
    until, period = recipe.crosswalk_until, np.zeros(len(rows), int) if rows.period is None else rows.period
    if until and until != ALL:
        return _up_to(until, rows, recipe)
    old, new = (np.bincount(period, only[rows.area], rows.width) for only in (only_source, only_target))
    if not (new > old).any():
        return np.ones(rows.width, bool)
    is_old = old > new
    if not is_old.any():
        report.add(warning("crosswalk-unused", "The table has the map's own IDs, so nothing was moved."))
        return is_old
    assert rows.periods is not None
    labels, known = rows.periods["label"], np.flatnonzero(old != new)
    changes = np.flatnonzero(np.diff(is_old[known]))
    if len(changes) > 1 or np.diff(known)[changes[0]] > 1:
        raise InputError(
            f"The IDs do not show just when the areas changed. Choose {option('crosswalk_until')}, the last "
            "period that has the earlier areas.",
            options=["crosswalk_until"],
        )
    is_early = np.arange(rows.width) <= known[changes[0]]
    if is_old[known[0]]:
        report.settle(crosswalk_until=labels[is_early].iloc[-1])
    is_old = is_early == is_old[known[0]]
    template = "By their IDs, the crosswalk applies to {span}. The other periods have the map's own areas."
    report.add(note("crosswalk-periods", template, span=_span(labels[is_old])))
    return is_old


def _up_to(until: str, rows: Rows, recipe: Recipe) -> np.ndarray:
    if rows.periods is not None:
        labels = rows.periods["label"].tolist()
        if until in labels:
            return np.arange(rows.width) <= labels.index(until)
        periods = read_periods(
            column_of(pd.Series([until]), "crosswalk_until"), None, recipe.date_order, Report()
        )[0]
        if len(periods) and periods["end"].notna().all() and rows.periods["start"].notna().all():
            return (rows.periods["start"] <= periods["end"].iloc[0]).to_numpy()
    raise InputError(
        f"{option('crosswalk_until')} is '{until}', which is no period of the table. Give one of its "
        "periods, or leave it out.",
        options=["crosswalk_until", "period"],
    )


def diagnose_change(rows: Rows, away: Rows, name: str | None, recipe: Recipe, report: Report) -> None:
    """Say so if, on one side of a date, IDs off the map stand in for areas that the other side has.

    rows: those on the map. away: those off it. name: the column of periods, if one was chosen.
    """
    if len(report.match.unmatched_ids) < _FEWEST_IDS:
        return
    rows, pooled = by_period(rows, recipe)
    if not (name := name or pooled) or rows.periods is None or rows.period is None:
        return
    away = away.take(
        away.columns[ID].spread(away.columns[ID].texts.isin(report.match.unmatched_ids).to_numpy())
    )
    ours = column_of(rows.periods["label"], name, away.columns[name].style)
    try:
        periods, period = read_periods(
            end_to_end(ours, away.columns[name]), recipe.every, recipe.date_order, Report()
        )
    except InputError:  # rows off the map are never checked
        return
    strange = pd.Series(away.columns[ID].codes).groupby(period[rows.width :]).nunique()
    is_other = strange.reindex(range(len(periods)), fill_value=0).to_numpy() >= _FEWEST_IDS
    if np.count_nonzero(np.diff(is_other)) != 1:
        return
    side = is_other[period[: rows.width]][rows.period]
    if len(absent := np.setdiff1d(rows.area[~side], rows.area[side])) == 0:
        return
    labels = periods["label"]
    said = warning(
        CHANGE,
        "The table's areas change in {first}, as they do after a Census. In {span} it has IDs that are not "
        "on the map, and lacks {areas} of the map. Even IDs that match may cover different ground, so "
        "changes across that date can mislead. [advice] To move those periods onto this map, add a "
        "Crosswalk (--crosswalk): a file of weights, or the boundaries of {span}.",
        first=labels.iloc[np.flatnonzero(np.diff(is_other))[0] + 1],
        span=_span(labels[is_other]),
        areas=things(len(absent), "area"),
    )
    report.withdraw("vintage")
    report.add(said)
    others = (each for each in report.match.diagnoses if each.cause != "vintage")
    report.match = report.match.changed(diagnoses=(Diagnosis(cause="vintage", text=said), *others))


def _span(labels: pd.Series) -> str:
    return " to ".join(dict.fromkeys([labels.iloc[0], labels.iloc[-1]]))
