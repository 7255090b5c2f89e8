"""Reads a later table by a saved recipe. Nothing is guessed: what the recipe did not foresee stops it."""

import numpy as np

from surveillance.errors import Answer, Question
from surveillance.intake.findings import Level, Totals
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, Rows, number_cells
from surveillance.intake.report import Report, listed
from surveillance.intake.strata.covariates import level_of
from surveillance.intake.structure.cover_search import find_covers
from surveillance.intake.structure.covers import Cover, Covers, SavedDimension, keeping, levels_in
from surveillance.intake.structure.labels import Dimension, cells_of, is_local
from surveillance.intake.structure.layout import Layout, is_among
from surveillance.intake.structure.sums import Grid
from surveillance.intake.tables.header import name_key
from surveillance.notices import private, warning

MISFIT = "no longer fits the recipe"


def refuse_unforeseen(rows: Rows, layout: Layout, recipe: Recipe, report: Report) -> None:
    """Stop where rows repeat for a reason that the recipe has no role for."""
    assert recipe.findings
    told = (*recipe.added, *recipe.same_people, *recipe.as_is)
    known = [
        each
        for each in layout.dimensions
        if each.name in (*layout.chosen, *layout.roles) or is_among(each, told)
    ]
    cell = cells_of(layout.unit, known)
    foreseen = recipe.repeats or recipe.findings.repeats.get(layout.table)
    if cell.max() + 1 < len(rows):
        others = [each for each in layout.key if each not in known]
        if not foreseen:  # a column that only echoed another may have stopped doing so
            echoes = [name for name, each in layout.roles.items() if each.role == "ignored"]
            others += [Dimension.of(rows.columns[name]) for name in echoes if not recipe.given_role(name)]
        for dimension in others:
            if number_cells(cell, [dimension.level]).max() > cell.max():
                _ask_for_role(dimension, layout.file)
        if not foreseen:
            rows.columns[ID].refuse(
                np.bincount(cell)[cell] > 1,
                f"no column tells these rows apart, so the file {MISFIT}",
                f"Set {option('repeats')} to drop or keep",
                answers=[
                    Answer("They are duplicates: count them once", {"repeats": "drop"}),
                    Answer("They are different people: add them up", {"repeats": "keep"}),
                ],
            )
    for dimension in known:
        if layout.role(dimension) in ("stratum", "measure", "period") and not is_among(dimension, told):
            _refuse_new_totals(dimension, layout, report)


def saved_covers(saved: Totals, layout: Layout, report: Report) -> tuple[Dimension, Covers] | None:
    """The recipe's totals in this table's levels. None if the table does not have those columns."""
    by_name = {name_key(each.name): each for each in layout.dimensions}
    if not by_name.keys() >= set(map(name_key, saved.columns)):
        return None
    parts = [by_name[name_key(name)] for name in saved.columns]
    found = Dimension.joined(parts) if len(parts) > 1 else parts[0]

    def key(level: Level) -> Level:
        return tuple(level_of(label, name) for label, name in zip(level, saved.columns, strict=True))

    levels, own = list(saved.levels), levels_in(found)
    breakdowns, coarser = ([Cover(each) for each in covers] for covers in (saved.breakdowns, saved.coarser))
    known = set(map(key, levels))
    if new := [j for j, level in enumerate(own) if key(level) not in known]:
        # Beside one breakdown and its total, any further level can only be a part.
        is_plain = len(breakdowns) == 1 and all(cover <= {*saved.wholes} for cover in coarser)
        if not is_plain or len(parts) > 1 or found.is_total[new].any():
            _ask_about_levels(found, new, layout.file)
        _warn_of_levels(found, new, layout, report)
        breakdowns = [breakdowns[0].union(range(len(levels), len(levels) + len(new)))]
        levels += [own[j] for j in new]
    place = {key(level): j for j, level in enumerate(levels)}
    dimension = SavedDimension(
        found.name,
        [", ".join(filter(None, level)) for level in levels],
        np.array([place[key(level)] for level in own])[found.level],
        found.parts,
        saved=levels,
    )
    return dimension, Covers(breakdowns, coarser, Cover(saved.wholes))


def _refuse_new_totals(dimension: Dimension, layout: Layout, report: Report) -> None:
    """A column of parts may gain a total, or show one that a sparse first table could not."""
    saved = layout.roles[dimension.name]
    known = {level_of(label, dimension.name) for label in saved.levels}
    new = [j for j, label in enumerate(dimension.labels) if level_of(label, dimension.name) not in known]
    if not (new or saved.assumed):
        return
    is_open = layout.amounts and saved.levels and len(dimension.labels) > 1
    context = cells_of(layout.unit, layout.key, dimension)
    grid = Grid(context, dimension.level, layout.amounts) if layout.amounts and is_open else None
    parts = find_covers(dimension, grid, layout.file).breakdowns[0]
    if others := [j for j in range(len(dimension.labels)) if j not in parts]:
        _ask_about_levels(dimension, others, layout.file)
    if saved.levels and dimension.name not in layout.chosen:
        _warn_of_levels(dimension, new, layout, report)


def _warn_of_levels(dimension: Dimension, new: list[int], layout: Layout, report: Report) -> None:
    if new and not (dimension.is_time or is_local(dimension, layout.area)):
        template = "{file} has new levels of '{column}', which were taken as further people: {levels}."
        levels = private(listed(dimension.labels[j] or "(blank)" for j in new), "(withheld)")
        report.add(warning("new-levels", template, file=layout.file, column=dimension.name, levels=levels))


def _ask_about_levels(dimension: Dimension, levels: list[int], file: str) -> None:
    names, labels = [part.name for part in dimension.parts or [dimension]], dimension.labels
    answers = [Answer("Work out the totals from this file", {"roles": [f"{name}=total" for name in names]})]
    if not dimension.parts:
        named = "|".join(labels[j] for j in levels)
        answers.append(Answer("Leave those rows out", {"where": [f"{dimension.name}!={named}"]}))
    raise Question(
        f"{file} {MISFIT}: in '{dimension.name}', the rows for "
        f"{listed(labels[j] or '(blank)' for j in levels)} may count people that other rows count too. Leave "
        f'them out with {option("where")}, or work out the totals again with "{names[0]}=total" in '
        f"{option('roles')}.",
        answers=answers,
    )


def _ask_for_role(dimension: Dimension, file: str) -> None:
    name = dimension.name
    meanings = {
        "stratum": "They are different people: add them up",
        "total": "Some are totals of the others",
        "version": "They are versions: use the latest",
    }
    raise Question(
        f"{file} {MISFIT}: an area has rows for {listed(dimension.labels, 8)} in '{name}', which has no "
        f'role. Give it one in {option("roles")}, as in "{name}=stratum", or keep one level with '
        f"{option('where')}.",
        answers=[
            *(Answer(meaning, {"roles": [f"{name}={role}"]}) for role, meaning in meanings.items()),
            *(
                each
                for level in range(min(len(dimension.labels), 12))
                for each in keeping(dimension, [level])
            ),
        ],
    )
