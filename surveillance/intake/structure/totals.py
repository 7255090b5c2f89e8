"""Keeps one account of each cell's people, where a table has totals or several breakdowns of them.

What the totals are comes from the analyst, from a saved recipe (replay.py) or else from a guess
(cover_search.py). Whichever it is, accounts.py then chooses the rows.
"""

import numpy as np

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.findings import ColumnRole, Totals
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.accounts import best_accounts, largest_rows
from surveillance.intake.structure.cover_search import guess_covers, largest_is_total
from surveillance.intake.structure.covers import Covers, named_covers
from surveillance.intake.structure.labels import Dimension, cells_of, is_local
from surveillance.intake.structure.layout import Layout, is_among
from surveillance.intake.structure.replay import saved_covers
from surveillance.notices import note


def counted_once(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Which rows to add up. Each step looks at what the ones before it have left."""
    keep = np.ones(len(layout.unit), bool)
    for step in (_by_each_column, _by_all_columns, _by_size):
        keep[keep] = kept = step(layout, recipe, report)
        if not keep.any():
            raise InputError(
                f"{layout.file} has no rows by {listed(layout.chosen)} together, only totals over each. "
                f"Choose one of them as the {option('covariates')}.",
                options=["covariates"],
            )
        layout = layout.take(kept)
    for dimension in layout.dimensions:
        given = recipe.given_role(dimension.name)
        is_unmet = given and given.role == "total" and not given.named and len(dimension.labels) > 1
        if is_unmet and layout.table == "data" and (layout.table, dimension.name) not in report.roles:
            _ask_which_total(dimension, layout.file)
    return keep


def _saved(layout: Layout, recipe: Recipe) -> list[Totals]:
    """The recipe's totals, but for those of a column that has since been given a role."""
    return [
        each
        for each in (recipe.findings.totals if recipe.findings else ())
        if each.table == layout.table and not any(map(recipe.given_role, each.columns))
    ]


def _is_open(dimension: Dimension, recipe: Recipe) -> bool:
    """Whether its totals are to be worked out from this table."""
    given = (recipe.given_role(part.name) for part in dimension.parts or [dimension])
    is_asked = all(each and each.role == "total" for each in given)
    return is_asked or not (recipe.findings or is_among(dimension, recipe.as_is))


def _by_each_column(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Totals over one column, with the others held still."""
    key = [dimension.among(layout.dimensions) for dimension in layout.key]
    found = {
        dimension: _covers(dimension, cells_of(layout.unit, key, dimension), layout, recipe)
        for dimension in key
        if _is_open(dimension, recipe)
    }
    for saved in _saved(layout, recipe):
        if len(saved.columns) == 1 and (known := saved_covers(saved, layout, report)):
            key = [known[0] if each.name == known[0].name else each for each in key]
            found[known[0]] = known[1]
    return best_accounts(layout, key, found, report)


def _by_all_columns(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Breakdowns that are stacked, which only a heading column or the pattern of blanks sets apart."""
    for saved in _saved(layout, recipe):
        if len(saved.columns) > 1 and (known := saved_covers(saved, layout, report)):
            rest = [each for each in layout.key if each not in known[0].parts]
            return best_accounts(layout, [*rest, known[0]], dict([known]), report)
    shared = [
        each
        for each in layout.key
        if len(each.labels) > 1 and not (each.is_time or is_local(each, layout.area))
    ]
    if len(shared) < 2 or not _is_open(joined := Dimension.joined(shared).among(layout.dimensions), recipe):
        return np.ones(len(layout.unit), bool)
    rest = [each for each in layout.key if each not in shared]
    covers = _covers(joined, cells_of(layout.unit, rest), layout, recipe)
    return best_accounts(layout, [*rest, joined], {joined: covers}, report)


def _by_size(layout: Layout, recipe: Recipe, report: Report) -> np.ndarray:
    """Totals with no label, or with a different one in each area: the largest row is all the others."""
    key, keep = layout.key, np.ones(len(layout.unit), bool)
    local = [each for each in key if is_local(each, layout.area) and each.name not in layout.chosen]
    local = [each for each in local if not (recipe.findings and each.name in layout.roles)]
    if not layout.amounts or recipe.repeats == "keep" or any(is_among(each, recipe.added) for each in local):
        return keep
    context = cells_of(layout.unit, (each for each in key if each not in local))
    if recipe.findings:
        has_totals = "largest" in recipe.findings.repeats.get(layout.table, ())
    else:
        has_totals = largest_is_total(context, layout)
    if not has_totals or np.bincount(context).max() < 2:
        return keep
    template = "In {file}, an area's largest row is the sum of its others. Only that total was used."
    report.add(note("totals-by-size", template, file=layout.file))
    report.repeats.setdefault(layout.table, []).append("largest")
    for each in local:
        report.assign(ColumnRole(column=each.name, role="ignored", table=layout.table))
    return largest_rows(context, layout.amounts)


def _covers(dimension: Dimension, context: np.ndarray, layout: Layout, recipe: Recipe) -> Covers:
    if (given := recipe.given_role(dimension.name)) and given.role == "total" and given.named:
        return named_covers(dimension, given.named)
    return guess_covers(dimension, context, layout, recipe)


def _ask_which_total(dimension: Dimension, file: str) -> None:
    name = dimension.name
    raise Question(
        f"{file}, column '{name}': neither its labels nor its figures show which rows are totals. Name them "
        f'in {option("roles")}, as in "{name}=total:{dimension.labels[-1]}".',
        answers=[
            Answer(f"{listed([label or '(blank)'])} is the total", {"roles": [f"{name}=total:{label}"]})
            for label in dimension.labels[:40]
        ],
    )
