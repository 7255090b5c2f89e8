"""Whether the grid of areas, strata and periods is whole, and whether what is absent can be zero."""

from collections.abc import Sequence

import numpy as np

from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, TIME, Rows, examples, number_cells
from surveillance.intake.report import Report, listed
from surveillance.intake.strata.covariates import level_of
from surveillance.intake.structure.labels import Dimension, cells_of, is_local
from surveillance.intake.structure.layout import Layout
from surveillance.intake.tables.header import name_key
from surveillance.notices import people, private, things, warning

FALSE_ALARM = 0.01  # the chance that a table of true zeros has one of them named
_FOR_RATES = (
    "If the source leaves out rows with few cases, the rates are too high. [advice] Get the table with its "
    "zero and suppressed rows, or take the denominators from a complete one."
)
_FOR_WEIGHTS = "[advice] Check that each level is spelled alike throughout, and that nobody is missing."


def check_grid(rows: Rows, layout: Layout | None, report: Report) -> None:
    """A row that is absent from a table of denominators takes its people with it."""
    if {"total", "expected"}.isdisjoint(rows.measures):
        return
    lacking = _lacking_levels(layout, report) if layout and not _hides_nothing(rows) else {}
    if TIME in rows.columns and rows.table == "data":  # populations are interpolated
        time = rows.columns[TIME].ranks()
        dates = np.bincount(rows.area[examples(number_cells(rows.area, [time]))])
        lacking[rows.columns[TIME].name] = np.flatnonzero((dates > 0) & (dates < len(np.unique(time))))
    for column, areas in lacking.items():
        if len(areas):
            report.add(
                warning(
                    "grid-incomplete",
                    "{file} lacks rows for some levels of '{column}' in {areas}, so those people are not "
                    "counted. " + (_FOR_WEIGHTS if rows.table == "population" else _FOR_RATES),
                    file=rows.columns[ID].file,
                    areas=things(len(areas), "area"),
                    column=column,
                )
            )


def check_saved_levels(rows: Rows, recipe: Recipe, report: Report) -> None:
    """Name the recipe's levels that a later table lacks in every area. A sparse list may lack any."""
    if not recipe.findings or recipe.frequency or _hides_nothing(rows) or _is_sparse_list(rows):
        return
    for saved in recipe.findings.roles:
        name = next((name for name in rows.columns if name_key(name) == name_key(saved.column)), None)
        if not name or saved.table != rows.table or saved.role not in ("stratum", "total", "measure"):
            continue
        found = {level_of(label, name) for label in Dimension.of(rows.columns[name]).labels}
        lacking = [label or "(blank)" for label in saved.levels if level_of(label, name) not in found]
        if lacking and found.isdisjoint(level_of(total, name) for total in saved.named):
            report.add(
                warning(
                    "levels-lacking",
                    "{file} has no rows for {levels} in '{column}', which the earlier table had. They are "
                    "not counted, so the totals and rates may not compare with the earlier ones. "
                    "[advice] Check that the file is complete.",
                    file=rows.columns[ID].file,
                    levels=private(listed(lacking), "some levels"),
                    column=name,
                )
            )


def _is_sparse_list(rows: Rows) -> bool:
    """Cases alone, with no row for nobody, and mostly one at a time."""
    cases = rows.measures.get("cases", np.zeros(1))
    return rows.has_cases_alone and not (cases == 0).any() and bool(np.mean(cases == 1) >= 0.5)


def _hides_nothing(rows: Rows) -> bool:
    """A table with rows for one person, for no case and for one case leaves out only strata of nobody."""
    shown = [np.any(rows.measures["cases"] == count) for count in (0, 1)] if "cases" in rows.measures else []
    return all(shown) and "total" in rows.measures and bool(np.any(rows.size == 1))


def _lacking_levels(layout: Layout, report: Report) -> dict[str, np.ndarray]:
    """By column, the areas that lack a combination of levels which others have at that time."""
    key = [each for each in layout.key if not is_local(each, layout.area)]
    is_part = np.ones(len(layout.unit), bool)
    for each in key:  # an area that is given as a total needs no parts
        if (role := report.roles.get((layout.table, each.name))) and role.role == "total":
            is_part &= ~np.isin(each.labels, role.named)[each.level]
    is_part &= np.bincount(layout.unit, ~is_part)[layout.unit] == 0
    if not key or not is_part.any():
        return {}
    unit, area = layout.unit[is_part], layout.area[is_part]

    def lacking(level: np.ndarray) -> np.ndarray:
        count = np.bincount(unit[examples(number_cells(unit, [level[is_part]]))])
        return np.unique(area[count[unit] < count.max()])

    found = {each.name: lacking(each.level) for each in key}
    if any(map(len, found.values())) or len(key) == 1:
        return found
    return {"', '".join(found): lacking(cells_of(np.zeros(len(is_part)), key))}


def check_absences(
    grid: Rows, size: np.ndarray, is_zero: np.ndarray, ids: Sequence[str], file: str, report: Report
) -> None:
    """Name the areas and periods with no row, in which too many cases are expected for that to be a zero."""
    has_row = (grid.file_rows > 0) & (size > 0)
    if not is_zero.any() or not has_row.any():
        return
    counted, cases = has_row | is_zero, grid.bounds[0]
    period = np.zeros(len(grid), int) if grid.period is None else grid.period
    labels = [""] if grid.periods is None else grid.periods["label"].tolist()
    stratum = number_cells(np.zeros(len(grid)), (column.codes for column in grid.columns.values()))

    def fitted(*factors: np.ndarray) -> np.ndarray:
        expected = np.where(counted, size, 0)
        for factor in factors:
            observed, at_risk = np.bincount(factor, cases * counted), np.bincount(factor, expected)
            expected = expected * (observed / np.maximum(at_risk, 1e-300))[factor]
        return expected

    ways = [(grid.area, fitted(stratum, period), lambda row: ids[grid.area[row]])]
    if len(labels) > 1:
        ways += [
            (period, fitted(stratum), lambda row: labels[period[row]]),
            (
                number_cells(grid.area, [period]),
                fitted(stratum, period, grid.area),
                lambda row: f"{ids[grid.area[row]]} in {labels[period[row]]}",
            ),
        ]
    for group, expected, name in ways:
        mean, is_absent = np.bincount(group, expected), np.bincount(group, has_row) == 0
        chance = _chance_of_none(mean, np.bincount(group, cases * has_row), ~is_absent)
        if len(odd := np.flatnonzero(is_absent & (chance * np.sum(mean > 0) * len(ways) < FALSE_ALARM))):
            report.add(
                warning(
                    "absent-too-large",
                    "{file} has no row for {places}, where the other rows lead one to expect {cases}. "
                    "That was read as no cases, but they may be unreported, or reported elsewhere. "
                    "[advice] If so, set {option} to missing.",
                    file=file,
                    places=listed(map(name, examples(group)[odd[np.argsort(-mean[odd])]])),
                    cases=people(mean[odd].sum(), "cases"),
                    option=option("absent"),
                )
            )


def _chance_of_none(mean: np.ndarray, observed: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Negative binomial, with the variation beyond Poisson that the groups with rows show.

    Their counts are given that they are not zero, which E[y(y - 1)] / E[y] = mean (1 + dispersion) survives.
    """
    count, expected = observed[seen], mean[seen]
    dispersion = max(np.sum(count * (count - 1)) / max(np.sum(count * expected), 1e-300) - 1, 1e-9)
    return np.exp(-np.log1p(dispersion * mean) / dispersion)
