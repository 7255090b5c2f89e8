"""Rows that are no parts of one whole: duplicates, different measures, and counts of the same people."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, TIME, Rows, examples, number_cells
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.covers import keeping
from surveillance.intake.structure.labels import Dimension, cells_of, most_in_one
from surveillance.intake.structure.layout import Layout, is_among
from surveillance.intake.structure.sums import Amounts
from surveillance.intake.structure.versions import order_by_counts, order_by_labels
from surveillance.intake.tables.columns import Column
from surveillance.notices import note, things, warning

_BY_HEADING = "its heading says that they are different measures"
_DIVISION = r"group|clinic|site|school|provider|practice|hospital"
_MOST_ANSWERS = 40
_TOO_LARGE_FOR_CHANCE = 10  # people in a row that is repeated
_FEW_CELLS, _MANY_CELLS = 3, 20  # of a list, 20 cells all have an even number of rows once in a million


def duplicates(rows: Rows, layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """The second and later copies of rows that are alike in every column, if nothing else repeats."""
    labelled = cells_of(layout.unit, layout.dimensions)
    alike = number_cells(labelled, rows.measures.values())
    same = number_cells(alike, (column.codes for column in rows.columns.values()))
    again = pd.Series(alike if recipe.repeats == "drop" else same).duplicated().to_numpy()
    if recipe.findings and recipe.repeats is None:
        if "dropped" not in recipe.findings.repeats.get(layout.table, ()):
            return np.zeros(len(rows), bool)
    elif recipe.repeats is None:
        twins = np.bincount(alike)[alike] > 1
        size = layout.amounts.low[-1] if layout.amounts else np.full(len(rows), np.inf)
        if not twins.any() or alike.max() > labelled.max() or np.median(size[twins]) < _TOO_LARGE_FOR_CHANCE:
            return np.zeros(len(rows), bool)
        if same.max() > alike.max():
            column = next(
                c for c in rows.columns.values() if number_cells(alike, [c.codes]).max() > alike.max()
            )
            column.refuse(
                twins,
                "these rows have the same area, labels and figures, so they may be duplicates",
                f"Set {option('repeats')} to drop or keep",
                answers=[
                    Answer("They are duplicates: count them once", {"repeats": "drop"}),
                    Answer("They are different people: add them up", {"repeats": "keep"}),
                ],
            )
    if recipe.repeats == "keep" or not again.any():
        return np.zeros(len(rows), bool)
    report.repeats.setdefault(layout.table, []).append("dropped")
    report.add(
        warning(
            "duplicates",
            "{file} has duplicates of {rows}, which were counted once. "
            "[advice] If they are different people, set "
            "{option} to keep.",
            file=layout.file,
            rows=things(len(np.unique(alike[again])), "row"),
            option=option("repeats"),
        )
    )
    return again


def refuse_measures(layout: Layout, recipe: Recipe) -> None:
    """Ask about a column such as Indicator, whose levels would be pooled."""
    cell = layout.cells()
    named = [
        each
        for each in layout.dimensions
        if (layout.role(each) == "measure" or (each.names_measures and not layout.role(each)))
        and most_in_one(cell, each.level) > 1
    ]
    if not any(is_among(each, (*recipe.added, *recipe.same_people)) for each in named):
        for dimension in sorted(named, key=lambda each: (-len(each.labels), -len("".join(each.labels)))):
            cause = "they are different measures" if layout.role(dimension) else _BY_HEADING
            _ask_which(dimension, layout.file, layout.amounts, cause)


def refuse_versions(rows: Rows, layout: Layout, shared: Collection[str], recipe: Recipe) -> None:
    """Ask about a column with no role, whose levels look like earlier and later versions of one figure."""
    if rows.has_cases_alone and np.nanmax(rows.measures["cases"], initial=0) <= 1:
        return  # a status of each case
    told = (*layout.chosen, *shared, *recipe.added, *recipe.same_people, *recipe.as_is)
    for each in layout.key:
        if layout.role(each) or is_among(each, told):
            continue
        context = cells_of(layout.unit, layout.key, each)
        if most_in_one(context, each.level) == 1:
            continue
        order, cause = order_by_labels(each), "they may be versions of one figure"
        if not order and rows.has_cases_alone and not (each.is_stratum or each.is_time):
            order = order_by_counts(each, context, rows.measures["cases"])
            cause = "one count is close to the other but hardly ever above it, as an earlier version would be"
        if order:
            _ask_which(each, layout.file, layout.amounts, cause, order)


def refuse_unexplained(rows: Rows, layout: Layout, recipe: Recipe) -> None:
    """With no cases beside them, nothing but a heading shows that an area's figures are different people."""
    key = layout.key
    for each in key:
        is_division = (
            each.is_stratum or each.is_named(_DIVISION) or layout.role(each) or len(each.labels) == 1
        )
        if not (is_division or is_among(each, (*layout.chosen, *recipe.added))):
            _ask_which(each, layout.file, layout.amounts, "they may not be different people")
    cell = cells_of(layout.unit, key)
    rows.columns[ID].refuse(
        np.bincount(cell)[cell] > 1,
        "these rows give one area different denominators",
        f"Keep one, or, if they are different people, set {option('repeats')} to keep",
        answers=[Answer("They are different people: add them up", {"repeats": "keep"})],
    )


def ask_which_measure(column: Column, recipe: Recipe) -> None:
    """The same for patients' values, which a laboratory lists with a row for each test."""
    if len((dimension := Dimension.of(column)).labels) > 1 and not is_among(
        dimension, (*recipe.added, *recipe.covariates)
    ):
        _ask_which(dimension, column.file, None, _BY_HEADING)


def shared_denominators(rows: Rows, layout: Layout, recipe: Recipe, report: Report) -> Rows:
    """Where every level of a column has the same denominator, they may all describe the same people."""
    key = layout.key
    told = [each for each in key if is_among(each, recipe.same_people)]
    for dimension in key:
        if dimension in told or is_among(dimension, recipe.added):
            continue
        context, is_chosen = cells_of(layout.unit, key, dimension), dimension.name in layout.chosen
        is_known = dimension.is_stratum or dimension.is_time or is_chosen or bool(layout.role(dimension))
        if recipe.findings and (layout.amounts is None or dimension.is_time) and rows.period is not None:
            continue  # the recipe says whether these are the same people
        if layout.amounts is None:
            levels = len(examples(number_cells(context, [dimension.level]))) / (context.max() + 1)
            is_known = is_chosen or (is_known and not _may_hold_total(dimension))
            if not is_known and levels >= max(1.5, len(dimension.labels) / 2):  # most areas have most
                _ask_which(
                    dimension,
                    layout.file,
                    layout.amounts,
                    "an average of different measures would mean nothing",
                )
        elif layout.amounts.has_size and (sizes := common_sizes(context, rows.size, dimension.level)):
            if dimension.is_time and rows.period is not None and not is_chosen:  # a year's weeks
                report.settle(same_people=[dimension.name])
                told.append(dimension)
                continue
            if not is_known and (sizes >= 3 or not dimension.is_named(_DIVISION)):
                _ask_which(
                    dimension,
                    layout.file,
                    layout.amounts,
                    "they have the same denominator, so they describe the same people",
                )
            if not (is_chosen and sizes < 3):
                report.add(
                    warning(
                        "same-denominator",
                        "An area's rows for each '{column}' have the same denominator, so they may describe "
                        "the same people, who then count once in each. "
                        "[advice] If so, keep one with {where}, or list "
                        "the column under {same}.",
                        column=dimension.name,
                        where=option("where"),
                        same=option("same_people"),
                    )
                )
    told = [each for each in told if each.name not in layout.chosen]
    if not (told and layout.amounts and layout.amounts.has_size):
        return rows
    return with_one_denominator(
        rows, cells_of(layout.unit, (e for e in key if e not in told)), listed(e.name for e in told), report
    )


def _may_hold_total(dimension: Dimension) -> bool:
    """Values do not add up, so only an odd label can show a total: a blank, T beside F and M, or 0-17."""
    levels = list(range(len(dimension.labels)))
    return "" in dimension.labels or (bool(dimension.family.any()) and not dimension.are_apart(levels, []))


def common_sizes(context: np.ndarray, size: np.ndarray, level: np.ndarray) -> int:
    """How many different denominators there are, if nearly every context has one for all its levels."""
    seen = size > 0
    groups = (
        pd.DataFrame({"size": size[seen], "level": level[seen]}).groupby(context[seen]).agg(["min", "max"])
    )
    sizes = groups["size"][groups["level", "min"] < groups["level", "max"]]
    is_same = sizes["min"] == sizes["max"]
    return sizes["min"][is_same].nunique() if len(sizes) and is_same.mean() >= 0.9 else 0


def with_one_denominator(rows: Rows, group: np.ndarray, columns: str, report: Report) -> Rows:
    rows = rows.added_up(group)
    if "total" in rows.measures and (rows.bounds[0] > rows.measures["total"]).any():
        raise InputError(
            f"Added up over {columns}, some areas have more cases than people, so some people are cases "
            f"more than once. Keep one level with {option('where')}.",
            options=["where", "same_people"],
        )
    template = "Cases were added up over {columns}, and the denominator that they share was counted once."
    report.add(note("denominator-once", template, columns=columns))
    return rows


def describe_pooling(rows: Rows, layout: Layout, recipe: Recipe, report: Report) -> None:
    """Say when rows share a cell, and which of their columns told them apart."""
    key = layout.key
    labelled, done = cells_of(layout.unit, key), "summed" if layout.amounts else "averaged"
    over = [name for name in rows.columns if name in {each.name for each in key} - {*layout.chosen}]
    is_list = layout.amounts is not None and np.mean(layout.amounts.low[-1] <= 1) > 0.5
    if labelled.max() + 1 < len(rows):
        report.repeats.setdefault(layout.table, []).append("added")
    if over and not is_list:
        template = (
            "Repeated rows for the same area{stratum} were {done} over {columns}. "
            "[advice] To keep them apart use {covariates} or {where}."
        )
        options = {name: option(name) for name in ("covariates", "where")}
        stratum = " and stratum" * bool(layout.chosen)
        report.add(note("rows-pooled", template, stratum=stratum, done=done, columns=listed(over), **options))
    if labelled.max() + 1 == len(rows) or recipe.repeats == "keep":
        return
    if rows.has_cases_alone:
        cases = rows.measures["cases"]
        is_grid = bool((cases == 0).any() and (cases > 1).any())  # a list has no row for nobody
        _refuse_second_copy(rows, layout, labelled, is_grid and not recipe.findings)
        is_list = not is_grid and not (cases[np.bincount(labelled)[labelled] > 1] > 1).any()
    if is_list:
        return
    if (
        layout.amounts
        and not recipe.findings
        and layout.amounts.has_size
        and len(np.unique(rows.size)) >= 3
        and common_sizes(labelled, rows.size, np.arange(len(rows)))
    ):
        raise Question(
            f"{layout.file} has several rows for an area, with the same denominator and no column that tells "
            "them apart, so they describe the same people. Keep one row for each, or, if they are different "
            f"people, set {option('repeats')} to keep.",
            answers=[Answer("They are different people: add them up", {"repeats": "keep"})],
        )
    differing = [
        name for name, c in rows.columns.items() if most_in_one(labelled, c.codes) > 1 and name.strip()
    ]
    twice = len(examples(number_cells(labelled, rows.measures.values()))) < len(rows)
    report.add(
        warning(
            "rows-repeated",
            "Repeated rows for the same area were {done}, though {cause}. {alike}"
            "[advice] If they are not different people, remove or filter the extra rows.",
            done=done,
            cause=f"only {listed(differing)} tells them apart" if differing else "no column tells them apart",
            alike="Some are identical, so they may be duplicates. " * twice,
        )
    )


def _refuse_second_copy(rows: Rows, layout: Layout, cell: np.ndarray, is_grid: bool) -> None:
    """A list repeats its cells as cases happen to fall. A period pasted in again repeats them all."""
    count, row = np.bincount(cell), examples(cell)
    times = [each.level for each in layout.key if each.is_time]
    times += [rows.columns[TIME].ranks()] if TIME in rows.columns else []
    fewest = _FEW_CELLS if is_grid and count.max() == 2 else _MANY_CELLS
    time = number_cells(np.zeros(len(rows)), times)
    is_twice = (np.bincount(time[row], count % 2) == 0) & (np.bincount(time[row]) >= fewest)
    answers = [Answer("They are different cases: add them up", {"repeats": "keep"})]
    fix = f"Keep one row for each, or, if they are different cases, set {option('repeats')} to keep"
    if number_cells(cell, [rows.measures["cases"]]).max() == cell.max():
        answers.insert(0, Answer("They are duplicates: count them once", {"repeats": "drop"}))
        fix = f"Set {option('repeats')} to drop or keep"
    rows.columns.get(TIME, rows.columns[ID]).refuse(
        is_twice[time],
        "every area has its rows twice, and no label tells them apart, so they may count the same cases",
        fix,
        answers=answers,
    )


def _ask_which(
    dimension: Dimension, file: str, amounts: Amounts | None, cause: str, order: list[str] | None = None
) -> None:
    """order: the levels from oldest to newest, if they may be versions."""
    name, latest = dimension.name, []
    pooled = [Answer("Add them up" if amounts else "Average them", {"sum_over": [name]})]
    fix = f"To pool them, list the column under {option('sum_over')}"
    if amounts and amounts.has_size:
        pooled.append(Answer("Add up their cases, and count the denominator once", {"same_people": [name]}))
        fix += f", or under {option('same_people')} if they share a denominator"
    if order:
        role = f"{name}=version:{'|'.join(order)}"
        latest = [Answer(f"Use {listed(order[-1:])} wherever there is one", {"roles": [role]})]
        fix = f'To use {listed(order[-1:])} wherever there is one, put "{role}" in {option("roles")}. {fix}'
    elif dimension.is_time or dimension.says(r"\D{0,12}\d+").all():
        pooled.insert(0, Answer("They are versions: use the latest", {"roles": [f"{name}=version"]}))
    levels = range(min(len(dimension.labels), _MOST_ANSWERS))
    raise Question(
        f"{file}, column '{name}': an area has rows for {listed(dimension.labels, 8)}, and {cause}. "
        f'Choose one with {option("where")}, as in "{name}={dimension.labels[-1]}". {fix}. '
        f"To map each, choose the column as the {option('indicator')}.",
        answers=[*latest, *(answer for level in levels for answer in keeping(dimension, [level])), *pooled],
    )
