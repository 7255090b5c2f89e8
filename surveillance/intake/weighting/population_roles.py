"""Gives each column of a weighting population its role, so that the weights count every resident once."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from surveillance.intake.books.completeness import check_grid
from surveillance.intake.findings import ColumnRole
from surveillance.intake.periods.reading import column_of
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, Rows, number_cells
from surveillance.intake.records.statuses import without_withdrawn
from surveillance.intake.report import Report
from surveillance.intake.structure import evidence
from surveillance.intake.structure.labels import Dimension, cells_of
from surveillance.intake.structure.layout import Layout
from surveillance.intake.structure.reducing import one_account
from surveillance.intake.weighting.population import Population
from surveillance.notices import warning


def residents_once(
    population: Population, strata: Collection[str], recipe: Recipe, report: Report
) -> Population:
    """Without totals, earlier versions and columns that only describe a row. Raises Question.

    strata: the data's columns. The population's that match them stay apart, and its others are summed over.
    """
    ids = population.id_columns
    chosen = [name for name in population.columns_in(strata) if name not in ids]
    recipe = recipe.for_table("population").changed(same_people=None)
    rows = without_withdrawn(_as_rows(population), chosen, recipe, report)
    population = population.take(np.isin(population.rows, rows.columns[ID].rows))

    # A blank makes its row a total only in a column that tells rows apart, and not in one of remarks.
    layout = Layout.of(rows, chosen, recipe)
    key = {each.name: each for each in layout.key} if layout else {}
    population = replace(population, labels=population.labels[[*dict.fromkeys([*ids, *chosen, *key])]])
    totalled = [name for name, each in key.items() if "" in each.labels]
    # A level that the data lacks is left out, so only bands can overlap among those that it has.
    matched = [name for name in chosen if name in key and not (key[name].family == 2).any()]
    recipe, kept = recipe.changed(as_is=matched or recipe.as_is), []
    for filled, mask in population.finest():
        margin = rows.take(mask).without_columns(set(population.labels) - set(filled))
        kept += _margin_once(margin, chosen, totalled, recipe, report).columns[ID].rows.tolist()
    evidence.warn_of_assumptions(rows, report)

    roles = {column: each.role for (table, column), each in report.roles.items() if table == rows.table}
    spent = [name for name in key if roles.get(name) in ("version", "status") and name not in chosen]
    labels = population.labels.drop(columns=spent)
    columns = (Dimension.of(rows.columns[name]) for name in labels if name not in ids)
    times = tuple(each.name for each in columns if _are_times(each, recipe.given_role(each.name)))
    return replace(population, labels=labels, times=times).take(np.isin(population.rows, kept))


def _as_rows(population: Population) -> Rows:
    """Areas are as the table names them, since those off the map count towards its shares too."""
    columns = {
        name: replace(column_of(labels, name), file=population.name, rows=population.rows)
        for name, labels in [*population.labels.items(), (ID, [""] * len(population.rows))]
    }
    parts = [columns.pop(name) for name in population.id_columns]
    area = number_cells(columns[ID].codes, (part.codes for part in parts))
    columns[ID] = parts[0] if parts else next(iter(columns.values()))
    return Rows(area, columns, {"total": population.counts}, table="population")


def _margin_once(
    rows: Rows, chosen: Collection[str], totalled: Collection[str], recipe: Recipe, report: Report
) -> Rows:
    rows, layout = one_account(rows, chosen, recipe, report)
    if not layout:
        return rows
    check_grid(rows, layout, report)
    evidence.note_roles(rows, layout, totalled, recipe, report)
    if cells_of(layout.unit, layout.key).max() + 1 < len(rows) and recipe.repeats != "keep":
        report.repeats.setdefault(rows.table, []).append("added")
        template = (
            "Repeated rows of {file} were added up, though no column tells them apart. "
            "[advice] If they are different people, set {option} to keep. If not, remove the extra rows."
        )
        report.add(warning("rows-repeated", template, file=layout.file, option=option("repeats")))
    return rows


def _are_times(column: Dimension, given: ColumnRole | None) -> bool:
    """A heading alone is too little: a school year may be a class of pupils."""
    if given:
        return given.role == "period"
    return column.is_time and bool(column.says(r".*\d{4}.*").any())
