"""Reads a table on its own areas, and moves its counts onto the map's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.crosswalks.marks import marks_of
from surveillance.intake.crosswalks.pieces import Pieces
from surveillance.intake.crosswalks.vintages import ALL, CHANGE, by_period, moved_periods
from surveillance.intake.layouts.denominators import with_denominators
from surveillance.intake.matching.id_columns import read_ids
from surveillance.intake.planning import Plan
from surveillance.intake.records.reading import read_rows
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report
from surveillance.intake.structure.counting import count_once
from surveillance.notices import note, people, things, warning


def read_across(pieces: Pieces, report: Report) -> tuple[Rows, pd.DataFrame]:
    """The table's rows on the map, with their denominators; and the marks of each area and period."""
    plan, own = pieces.plan, replace(pieces.plan, geography=pieces.geography)
    rows = count_once(read_rows(own, report), plan.kept_apart, plan.shared, plan.recipe, report)
    is_joined_first = _shares_areas_with_denominators(rows, pieces)
    rows = with_denominators(rows, own, report) if is_joined_first else rows
    if rows.kind == "gaussian" or "share" in rows.measures:
        raise InputError(
            "A crosswalk moves counts, and not means or rates without their people. Give cases or a rate "
            "with a total for each of the table's own areas, or map it on its own boundaries.",
            options=["crosswalk"],
        )
    moved, marks = _moved(rows, pieces, report)
    if is_joined_first:
        return moved, marks
    # While denominators are joined, every piece must count as a row, though the file had fewer.
    extra = int(np.sum(moved.file_rows == 0))
    joined = with_denominators(replace(moved, behind=np.maximum(moved.file_rows, 1)), plan, report, pieces)
    running = np.cumsum(joined.file_rows) * max(joined.used - extra, 0) // max(joined.used, 1)
    return replace(joined, behind=np.diff(running, prepend=0)), marks


def _shares_areas_with_denominators(rows: Rows, pieces: Pieces) -> bool:
    """Then they are joined first, so that each source area's non-cases are known, and can be protected."""
    plan = pieces.plan
    if (source := plan.denominator) is None:
        return plan.recipe.form() != "cases"
    if not source.has_ids:
        return False
    parts = pieces.geography.id_columns(source.table, plan.recipe, {source.choice})
    found = pieces.geography.index.locate(read_ids(source.table, ",".join(parts), "id"))
    areas = np.append(found[found >= 0], rows.area)
    return bool(pieces.only_source[areas].any() and not pieces.only_target[areas].any())


def _moved(rows: Rows, pieces: Pieces, report: Report) -> tuple[Rows, pd.DataFrame]:
    plan = pieces.plan
    assert plan.crosswalk
    dated, pooled = by_period(rows, plan.recipe)
    is_old = moved_periods(dated, pieces.only_source, pieces.only_target, plan.recipe, report)
    _settle_change(is_old, plan.crosswalk.name, report)
    if is_old.any() and not is_old.all():  # an area that was redrawn has rows for some periods only
        report.warnings = [
            each
            for each in report.warnings
            if each.kind != "grid-incomplete"
            or each.figures["column"].value != plan.roles.get("period", pooled)
        ]
    was_old = is_old[np.zeros(len(rows), int) if dated.period is None else dated.period]
    row, target, weight = pieces.parts(rows.area, was_old)
    if not len(row):
        raise InputError(
            f"{plan.crosswalk.name} puts none of {plan.table.name} on the map. Check that it is for these "
            "areas.",
            options=["crosswalk", "crosswalk_until"],
        )
    moved, is_split = pieces.moved(rows, row, target, weight), np.bincount(row, weight < 1, len(rows)) > 0
    unlisted = np.unique(rows.area[was_old & ~pieces.is_source[rows.area]])
    _describe(rows, moved, is_split, len(unlisted), plan, report)
    if not is_old.any():
        report.notes = [each for each in report.notes if each.kind != "apportioned"]
    if report.settled.get("crosswalk_until") is None and is_old.all() and not plan.recipe.crosswalk_until:
        report.settle(crosswalk_until=ALL)
    return moved, marks_of(rows, row, target, weight)


def _settle_change(is_old: np.ndarray, file: str, report: Report) -> None:
    """A change of areas that was seen is either the one that the crosswalk bridges, or one that it cannot."""
    if not (change := next((each for each in report.warnings if each.kind == CHANGE), None)):
        return
    if is_old.all():
        raise InputError(
            f"The table's areas change in {change.figures['first'].value}, and {file} lacks those of "
            f"{change.figures['span'].value}. Read the periods before the change alone, and then add the "
            "later ones, each with a crosswalk of their own.",
            options=["crosswalk", "where"],
        )
    report.withdraw(CHANGE)
    others = tuple(each for each in report.match.diagnoses if each.text is not change)
    report.match = report.match.changed(diagnoses=others)


def _describe(
    rows: Rows, moved: Rows, is_split: np.ndarray, unlisted: int, plan: Plan, report: Report
) -> None:
    """What was split and lost. The match is told anew, of the map's areas alone."""
    assert plan.crosswalk
    ids, (unit, noun) = plan.geography.index.ids, (2, "people") if "total" in rows.measures else (1, "cases")
    empty = tuple(np.delete(np.array(ids, object), moved.area))
    report.match = report.match.changed(areas=len(ids), matched=len(ids) - len(empty), unmatched_areas=empty)
    report.notes = [each for each in report.notes if each.kind != "joined"]
    report.withdraw("unmatched-areas")
    if empty:
        said = "The table has no row for {polygons}, shown as having no data."
        report.add(warning("unmatched-areas", said, polygons=things(len(empty), "polygon")))
    report.add(
        note(
            "apportioned",
            "Counts were moved onto the map's areas by {file}. It split {areas} of the table, with {split}"
            + " over all periods" * (rows.width > 1)
            + ". Counts that include part of a split area are estimates, and are marked as apportioned.",
            file=plan.crosswalk.name,
            areas=things(len(np.unique(rows.area[is_split])), "area"),
            split=people(round(rows.take(is_split).amounts[unit]), noun),
        )
    )
    if (lost := (rows.amounts - moved.amounts)[unit]) >= 0.5:
        template = "By the crosswalk, {lost} fall outside the map, and were left out."
        report.add(warning("crosswalk-outside", template, lost=people(round(lost), noun)))
    if unlisted:
        template = "The crosswalk does not list {ids} of the table, taken to be the map's areas of that ID."
        report.add(warning("crosswalk-unlisted", template, ids=things(unlisted, "ID")))
