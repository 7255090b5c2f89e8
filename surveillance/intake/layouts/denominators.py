"""Joins cases to denominators that another table holds, by area, stratum and period."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.layouts import rates
from surveillance.intake.layouts.people import Denominator, common_levels, counterpart, read_people
from surveillance.intake.limits import Limits
from surveillance.intake.periods.populations import interpolate
from surveillance.intake.periods.reading import read_periods, with_gaps
from surveillance.intake.planning import Plan
from surveillance.intake.recipe import SIZES, option
from surveillance.intake.records import locating
from surveillance.intake.records.measures import with_size
from surveillance.intake.records.rows import ID, TIME, Rows, examples, number_cells
from surveillance.intake.records.screening import TOTAL
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.counting import one_account
from surveillance.intake.structure.labels import Dimension, is_time_name, most_in_one
from surveillance.intake.structure.totals import is_among
from surveillance.intake.tables.columns import Column
from surveillance.notices import note, things, warning
from surveillance.notices import rows as row_count


def with_denominators(rows: Rows, plan: Plan, report: Report) -> Rows:
    """Rows that all have a `total` or an `expected`: one for each area, stratum and period, if joined."""
    if plan.denominator:
        return _joined(rows, plan.denominator, plan, report)
    return _cases_only(rows, plan, report) if plan.recipe.form() == "cases" else rows


def _joined(rows: Rows, source: Denominator, plan: Plan, report: Report) -> Rows:
    recipe, strata = plan.recipe, plan.strata.in_table
    time = rows.columns[TIME].name if TIME in rows.columns else _pooled_time(rows, strata, recipe.date_order)
    people, their_time = read_people(source, time, strata, plan.geography, recipe, report)
    # Zeros are left out of a list of cases. A table that shows some has left nothing out for being zero.
    lists_cases = "cases" in rows.measures and not (rows.measures["cases"] == 0).any()
    is_complete = lists_cases and source.of_everyone
    pairs = _pairs(rows, people, strata, source)
    people = _same_levels(rows, people, pairs, is_complete, report)
    if their_time and not time:
        _ask_which_year(people.columns[their_time], plan)
    elif their_time:
        people = locating.dated(
            people, their_time, recipe.every if source.role == "controls" else None, recipe, report
        )
        people = replace(
            people, columns={name: c for name, c in people.columns.items() if name != their_time}
        )
    people = one_account(people, pairs.values(), recipe.changed(same_people=None), report)
    if time and not recipe.period and source.role != "controls":
        rows = _in_years(rows, time, bool(their_time), plan, report)
    if rows.period is not None and is_complete:
        periods, period = with_gaps(rows.periods, rows.period)
        rows = replace(rows, period=period, periods=periods)

    rows, ours, theirs, groups = _groups(rows, people, pairs, report)
    size = _sizes(people, theirs, len(groups), rows.periods, source, report)
    grid = _grid(rows, ours, groups, size.shape[1], plan)
    size, has_row = size.ravel(), grid.behind > 0
    if source.role == "controls":
        size = np.nan_to_num(size) + grid.measures["cases"]
    is_zero = ~has_row & (size > 0) & lists_cases
    if not is_complete:  # only within the areas and strata that the table covers
        for codes in (grid.area, *(grid.columns[name].codes for name in pairs)):
            is_zero &= np.isin(codes, codes[has_row])
    _describe(grid, size, is_zero, is_complete, source, report)
    measures = rates.as_cases(grid.measures, size) if "share" in grid.measures else grid.measures
    _refuse_excess(replace(grid, measures=measures), size, source, plan)
    grid = replace(
        grid, measures=with_size(measures, "expected" if source.role == "expected" else "total", size)
    )
    grid = grid.take(has_row | is_zero).without(np.isnan(size[has_row | is_zero]), "no denominator")
    return grid if recipe.period else replace(grid, period=None, periods=None)


def _pooled_time(rows: Rows, strata: list[str], date_order: str | None) -> str | None:
    """The main table's column of years or dates, though nobody chose it as the period."""
    names = sorted(
        (name for name in rows.columns if is_time_name(name) and name not in strata),
        key=lambda name: len(rows.columns[name].texts),
    )
    for name in names:
        with suppress(InputError):
            read_periods(rows.columns[name], "year", date_order, Report())
            return name
    return None


def _in_years(rows: Rows, time: str, by_year: bool, plan: Plan, report: Report) -> Rows:
    """Pooled years count their people once a year. Shorter times do so if the population is by year."""
    if not by_year and not rows.columns[time].matches(r"\D*\d{4}([-/–]\d\d(\d\d)?)?|").all():
        return rows
    rows = locating.dated(rows, time, "year", plan.recipe, Report())
    if len(rows.periods) > 1:
        report.add(note("person-years", "The denominators are person-years, so rates are per year."))
    return rows


def _ask_which_year(column: Column, plan: Plan) -> None:
    years = Dimension.of(column)
    if len(years.labels) > 1 and not is_among(years, plan.recipe.sum_over):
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


def _pairs(rows: Rows, people: Rows, strata: list[str], source: Denominator) -> dict[str, str]:
    """The denominators' column for each of the main table's strata, unless that only describes areas."""
    pairs = {}
    for name in strata:
        if theirs := counterpart(name, [other for other in people.columns if other != ID]):
            pairs[name] = theirs
        elif most_in_one(rows.area, rows.columns[name].ranks()) > 1:
            raise InputError(
                f"{source.table.name} has no column '{name}', so it gives no denominator for each of its "
                "levels. "
                f"Add that column, or remove '{name}' from the {option('covariates')}.",
                options=["covariates"],
            )
    return pairs


def _same_levels(rows: Rows, people: Rows, pairs: dict[str, str], is_complete: bool, report: Report) -> Rows:
    """Counts for children alone are not divided by everybody, where both tables say whom they count."""
    for name, column in rows.columns.items():
        theirs = counterpart(name, [other for other in people.columns if other.strip()])
        if (
            not theirs
            or is_time_name(name)
            or len(people.columns[theirs].texts) > 200
            or len(column.texts) > 5000
        ):
            continue
        mine, other = Dimension.of(column), Dimension.of(people.columns[theirs])
        ours, levels, _ = common_levels(mine, other)
        unseen = ~np.isin(levels, ours[ours >= 0])
        named = [
            label
            for label, left in zip(other.labels, unseen & ~other.is_total, strict=True)
            if left and label
        ]
        if not named or (ours[~mine.says("|unk.*")] < 0).any() or mine.says(TOTAL).any():
            continue
        template = "The cases have no row with {levels} in '{column}'. Those people were "
        if is_complete:
            template += (
                "counted, with no cases. If the cases cover only the others, leave them out with {option}."
            )
        else:
            template += "left out of the denominators."
            people = people.take(~unseen[other.level])
        report.add(
            warning(
                "levels-without-cases", template, levels=listed(named), column=theirs, option=option("where")
            )
        )
    return people


def _groups(
    rows: Rows, people: Rows, pairs: dict[str, str], report: Report
) -> tuple[Rows, np.ndarray, np.ndarray, Rows]:
    """The cases that have a stratum; their groups and the people's, or -1; and a row for each group."""
    keys, labels = [np.r_[rows.area, people.area]], {}
    for name, theirs in pairs.items():
        mine, other = Dimension.of(rows.columns[name]), Dimension.of(people.columns[theirs])
        ours, levels, labels[name] = common_levels(mine, other)
        keys.append(np.r_[ours[mine.level], levels[other.level]])
        if (lost := ours[mine.level] < 0).any():
            unknown = listed(mine.labels[j] or "(blank)" for j in np.flatnonzero(ours < 0))
            if lost.mean() > 0.2:
                raise InputError(
                    f"{people.columns[theirs].file}, column '{theirs}' has no {unknown}, "
                    "which the cases have. "
                    f"It has {listed(other.labels, 12)}. Write the levels alike in both files.",
                    options=["covariates", "where"],
                )
            template = "Left out {rows} whose '{column}' is {levels}, for which there is no denominator."
            report.add(
                warning("no-denominator", template, rows=row_count(lost.sum()), column=name, levels=unknown)
            )
    known = np.all(np.array(keys) >= 0, axis=0)
    group = np.full(len(known), -1)
    group[known] = number_cells(keys[0][known], (key[known] for key in keys[1:]))
    row = np.flatnonzero(known)[examples(group[known])]
    columns = {
        name: replace(
            rows.columns[name], texts=pd.Series(labels[name], dtype="str"), codes=key[row], rows=row * 0
        )
        for name, key in zip(pairs, keys[1:], strict=True)
    }
    ours, theirs = group[: len(rows)], group[len(rows) :]
    return rows.without(ours < 0, "no denominator"), ours[ours >= 0], theirs, Rows(keys[0][row], columns)


def _sizes(
    people: Rows,
    group: np.ndarray,
    count: int,
    wanted: pd.DataFrame | None,
    source: Denominator,
    report: Report,
) -> np.ndarray:
    """Groups x periods, or x 1; NaN where there is no denominator."""
    people, group = people.take(group >= 0), group[group >= 0]
    width = 1 if wanted is None else len(wanted)
    Limits().check(
        "rows", count * width, "There are too many areas, strata and periods", "Use longer periods"
    )
    by_time = people.period is not None and wanted is not None
    known = len(people.periods) if by_time else 1
    place = group * known + (people.period if by_time else 0)
    size = np.bincount(place, people.measures["total"], count * known)
    size = np.where(np.bincount(place, minlength=count * known) > 0, size, np.nan).reshape(count, known)
    if source.role != "total" and wanted is not None:  # controls and expected cases belong to their period
        if not by_time and source.role == "controls" and width > 1:
            raise InputError(
                f"{source.table.name} has no dates, so its controls have no {option('period')}.",
                options=["period"],
            )
        if by_time and source.role == "controls":
            same = pd.Index(people.periods["start"]).get_indexer(wanted["start"])
            return np.where(same >= 0, size[:, same], 0)
    if not by_time:
        return np.repeat(size, width, axis=1)
    size, notices = interpolate(people.periods, size, wanted)
    report.add(*notices)
    return size


def _grid(rows: Rows, group: np.ndarray, groups: Rows, width: int, plan: Plan) -> Rows:
    """A row for each group in each period, with the cases that the table has for it, or none."""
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
        rows,
        area=grid.area,
        columns=columns,
        measures={
            name: spread(v, np.nan if name.startswith("cases_") else 0) for name, v in added.measures.items()
        },
        period=None if rows.period is None else np.tile(np.arange(width), len(groups)),
        behind=spread(added.behind),
    )


def _describe(
    grid: Rows, size: np.ndarray, is_zero: np.ndarray, is_complete: bool, source: Denominator, report: Report
) -> None:
    file = source.table.name
    report.add(note("denominator-joined", "The denominators were taken from {file}.", file=file))
    if (lacking := (grid.behind > 0) & np.isnan(size)).any():
        template = "{file} has no denominator for {rows}, which were left out. This affects {areas}."
        figures = {
            "rows": row_count(grid.behind[lacking].sum()),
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
    excess = (cases > 0) & (size == 0) if source.role == "expected" else cases > size * (1 + 1e-12)
    if excess.any():
        ids = plan.geography.index.ids
        raise InputError(
            f"{plan.table.name} has more cases than {source.table.name} allows in "
            f"{listed(ids[area] for area in np.unique(grid.area[excess]))}. Check the denominators, and that "
            "both files have the same strata and years.",
            options=[*SIZES, "covariates"],
        )


def _cases_only(rows: Rows, plan: Plan, report: Report) -> Rows:
    """With no denominator, an area is expected to have the same share of each period's cases."""
    if not rows.is_known.all():
        template = "With no denominator, {rows} with no usable count were taken as having no cases."
        report.add(warning("missing-is-zero", template, rows=row_count(np.sum(~rows.is_known))))
    periods, period = with_gaps(rows.periods, rows.period)
    rows = replace(rows, period=period, periods=periods).without(~rows.is_known, "missing numbers")
    names = plan.strata.in_table
    strata = [rows.columns[name].ranks() for name in names]
    group = number_cells(rows.area, strata)
    row = examples(group)
    Limits().check(
        "rows", len(row) * len(periods), "There are too many areas, strata and periods", "Use longer periods"
    )
    groups = Rows(rows.area, {name: rows.columns[name] for name in names}).take(row)
    grid = _grid(rows, group, groups, len(periods), plan)
    cases = np.mean(grid.bounds, axis=0).reshape(len(row), -1)
    stratum = number_cells(np.zeros(len(row)), (each[row] for each in strata))
    course = pd.DataFrame(cases).groupby(stratum).transform("sum").to_numpy()
    expected = (
        cases.sum(axis=1, keepdims=True) * course / np.maximum(course.sum(axis=1, keepdims=True), 1e-300)
    )
    report.details["cases_only"] = True
    template = (
        "There is no denominator. An area's expected cases in a period are its share of all the cases, times "
        "that period's. That shows where cases rose for a time, and says nothing about rates."
    )
    report.add(note("cases-only", template))
    return replace(grid, measures=with_size(grid.measures, "expected", expected.ravel()))
