"""Moves a table's counts onto the map's areas.

A piece takes its share of both the cases and the people, so it carries just that share of the information:
splitting an area widens its intervals, and all sums are kept.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.crosswalks.marks import marks_of
from surveillance.intake.crosswalks.vintages import ALL, by_period, moved_periods
from surveillance.intake.layouts.denominators import with_denominators
from surveillance.intake.matching.area_ids import AreaIndex, id_key
from surveillance.intake.matching.id_columns import read_ids
from surveillance.intake.planning import Plan
from surveillance.intake.records.reading import read_rows
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report
from surveillance.intake.structure.counting import count_once
from surveillance.notices import note, people, things, warning

OUTSIDE = "outside the map, by the crosswalk"
_NOT_AMOUNTS = ("weight", "suppressed")
_WHOLE = 1 - 1e-9


def read_across(plan: Plan, report: Report) -> tuple[Rows, pd.DataFrame]:
    """The table's rows on the map, with their denominators; and the marks of each area and period."""
    assert plan.crosswalk
    own = _with_sources(plan)
    rows = count_once(read_rows(own, report), plan.kept_apart, plan.shared, plan.recipe, report)
    is_joined_first = _has_source_denominators(plan, own)
    rows = with_denominators(rows, own, report) if is_joined_first else rows
    if rows.kind == "gaussian" or "share" in rows.measures:
        raise InputError(
            "A crosswalk moves counts, and not means or rates without their people. Give cases or a rate "
            "with a total for each of the table's own areas, or map it on its own boundaries.",
            options=["crosswalk"],
        )
    moved, marks = _moved(rows, own.geography.index, plan, report)
    if is_joined_first:
        return moved, marks
    # While denominators are joined, every piece must count as a row, though the file had fewer.
    extra = int(np.sum(moved.file_rows == 0))
    joined = with_denominators(replace(moved, behind=np.maximum(moved.file_rows, 1)), plan, report)
    running = np.cumsum(joined.file_rows) * max(joined.used - extra, 0) // max(joined.used, 1)
    return replace(joined, behind=np.diff(running, prepend=0)), marks


def _with_sources(plan: Plan) -> Plan:
    """With a map that knows the source areas too, after its own."""
    assert plan.crosswalk
    geography, pieces = plan.geography, plan.crosswalk.pieces
    stated = set(map(id_key, read_ids(plan.table, plan.recipe.id or "", "id").texts))
    is_wanted = pieces["target"].isin(geography.index.by_key) | pieces["source"].isin(stated)
    ids = [*geography.index.ids, *sorted(set(pieces["source"][is_wanted]) - geography.index.by_key.keys())]
    made = geography.made._replace(attributes=pd.DataFrame(index=range(len(ids))))
    return replace(plan, geography=replace(geography, made=made, index=AreaIndex(ids)))


def _has_source_denominators(plan: Plan, own: Plan) -> bool:
    """Whether the people are counted in the table's areas, as its cases are, and not in the map's."""
    if (source := plan.denominator) is None:
        return plan.recipe.form() != "cases"
    if not source.has_ids:
        return False
    parts = own.geography.id_columns(source.table, plan.recipe, {source.choice})
    found = own.geography.index.locate(read_ids(source.table, ",".join(parts), "id"))
    return bool((found >= len(plan.geography.index.ids)).any())


def _moved(rows: Rows, index: AreaIndex, plan: Plan, report: Report) -> tuple[Rows, pd.DataFrame]:
    assert plan.crosswalk
    size, given = len(plan.geography.index.ids), plan.crosswalk.pieces
    pieces = given.assign(
        source=given["source"].map(index.by_key), target=given["target"].map(plan.geography.index.by_key)
    )
    is_source, is_target = (np.isin(np.arange(len(index.ids)), pieces[end]) for end in ("source", "target"))
    dated, pooled = by_period(rows, plan.recipe)
    is_old = moved_periods(dated, is_source & ~is_target, is_target & ~is_source, plan.recipe, report)
    if is_old.any() and not is_old.all():  # an area that was redrawn has rows for some periods only
        report.warnings = [
            each
            for each in report.warnings
            if each.kind != "grid-incomplete"
            or each.figures["column"].value != plan.roles.get("period", pooled)
        ]
    period = np.zeros(len(rows), int) if dated.period is None else dated.period
    moves = is_old[period] & is_source[rows.area]
    stays = np.flatnonzero(~moves & (rows.area < size))
    pieces = pieces.dropna().query("weight > 0").astype({"source": int, "target": int})
    parts = pd.DataFrame({"row": np.flatnonzero(moves), "source": rows.area[moves]}).merge(pieces)
    kept = pd.DataFrame({"row": stays, "target": rows.area[stays], "weight": 1.0})
    parts = pd.concat([parts, kept]).sort_values(["row", "target"])
    row, target, weight = (parts[name].to_numpy() for name in ("row", "target", "weight"))
    if not len(row):
        raise InputError(
            f"{plan.crosswalk.name} puts none of {plan.table.name} on the map. Check that it is for these "
            "areas.",
            options=["crosswalk", "crosswalk_until"],
        )
    weight = np.where(weight > _WHOLE, 1, weight)
    taken = rows.take(row)
    measures = {name: v if name in _NOT_AMOUNTS else v * weight for name, v in taken.measures.items()}
    if "cases_low" in measures:  # the likelihood of a hidden count needs whole bounds
        measures["cases_low"], measures["cases_high"] = (
            np.floor(measures["cases_low"]),
            np.ceil(measures["cases_high"]),
        )
    reached = pieces["target"][pieces["source"].isin(rows.suppressed)]
    moved = replace(
        taken,
        area=target,
        measures=measures,
        behind=taken.file_rows * ~parts["row"].duplicated().to_numpy(),
        suppressed=np.union1d(reached, rows.suppressed[rows.suppressed < size]).astype(int),
    )
    is_split = np.bincount(row, weight < 1, len(rows)) > 0
    marks = marks_of(rows, row, target, weight)
    unlisted = np.unique(rows.area[is_old[period] & ~moves])
    _describe(rows, moved, is_split, len(unlisted), plan, report)
    if report.settled.get("crosswalk_until") is None and is_old.all() and not plan.recipe.crosswalk_until:
        report.settle(crosswalk_until=ALL)
    return rows.restated(moved, OUTSIDE), marks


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
