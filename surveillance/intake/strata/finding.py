"""The columns that divide an area into cells: the covariates, and whatever the weights need."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.matching.area_map import Map
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.filters import apply_filters, find_filters
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report, listed
from surveillance.intake.strata.area_columns import read_area_table
from surveillance.intake.strata.covariates import Stratum, read_covariate
from surveillance.intake.tables.columns import Column, each, take_rows, tidy
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.numerals import NUMBER, read_numbers
from surveillance.intake.tables.table import Table, suggest
from surveillance.intake.weighting.population import COUNT_NAME, Population, read_population
from surveillance.notices import note


@dataclass(frozen=True)
class Strata:
    """Every name is spelled as its file spells it."""

    covariates: list[str]
    weight_by: list[str]
    in_table: list[str]
    by_area: dict[str, Column]  # one row an area
    names: list[str]  # all of them, covariates first
    by: str | None  # the one whose levels are compared

    def read(self, rows: Rows, recipe: Recipe, report: Report) -> dict[str, Stratum]:
        found = {}
        for name in self.names:
            column = self.by_area[name].take(rows.area) if name in self.by_area else rows.columns[name]
            is_chosen = name in (*self.covariates, *self.weight_by, self.by)
            stratum = read_covariate(column, recipe, report if is_chosen else Report())
            # Populations are counted in whole years, so finer ages would only multiply the cells.
            found[name] = np.floor(stratum) if isinstance(stratum, np.ndarray) and not is_chosen else stratum
        return found


def find_strata(
    table: Table,
    area_data: Table | None,
    population: Population | None,
    geography: Map,
    recipe: Recipe,
    report: Report,
) -> Strata:
    """Look for each column in the table, then in the area data, then among the boundaries' attributes."""
    asked = list(dict.fromkeys([*recipe.covariates, *recipe.weight_by, *filter(None, [recipe.by])]))
    derived = ["age"] if recipe.birth_date and not recipe.age and not table.find("age") else []
    spelled = {name: found for name in asked if (found := table.find(name))}
    spelled |= {name: "age" for name in asked if name_key(name) in derived}
    by_area = _area_columns(
        [name for name in asked if name not in spelled], table, area_data, geography, recipe, report
    )
    spelled |= {name: column.name for name, column in by_area.items()}
    names = [spelled[name] for name in asked]
    if population:
        taken = [
            *(recipe.id or "").split(","),
            *(name for role, name in recipe.columns().items() if role not in ("age", "sex")),
        ]
        free = [name for name in table.names if name_key(name) not in map(name_key, taken)]
        names += population.columns_in([*names, *derived, *free]).values()
    names = list(dict.fromkeys(names))
    by_area = {column.name: column for column in by_area.values()}
    covariates, weight_by = (
        [*dict.fromkeys(map(spelled.__getitem__, chosen))] for chosen in (recipe.covariates, recipe.weight_by)
    )
    return Strata(
        covariates,
        weight_by,
        [name for name in names if name in table.names and name not in by_area],
        by_area,
        names,
        spelled.get(recipe.by or ""),
    )


def count_column(table: Table, recipe: Recipe) -> str:
    """The column of a population table that counts people."""
    if recipe.population_count:
        return table.require(recipe.population_count, "population_count")
    if len(likely := table.like(COUNT_NAME)) == 1:
        return likely[0]
    raise Question(
        f"It is not clear which column of {table.name} counts people. "
        f"Choose the {option('population_count')} from {listed(table.names, 30)}.",
        answers=[Answer(name, {"population_count": name}) for name in (likely or table.names)[:30]],
    )


def open_population(table: Table, recipe: Recipe, report: Report) -> Population:
    """The population table that patients are weighted to, read as leniently as any other."""
    count = count_column(table, recipe)
    columns = table.read(dict.fromkeys(table.names))
    table.describe(report)
    filled = np.sum([column.spread(column.texts != "") for column in columns.values()], axis=0)
    is_data = (filled > 1) | columns[count].spread(
        columns[count].matches(NUMBER)
    )  # not a blank row or a footnote
    columns = take_rows(columns, is_data)
    columns = take_rows(
        columns, apply_filters(columns, find_filters(table, recipe), recipe.date_order, report)
    )
    if not len(columns[count].codes):
        raise InputError(
            f"{table.name} has no rows of people. Check that it was saved in full.", options=["population"]
        )
    people, _ = read_numbers(columns[count], "people")
    columns[count].refuse(
        np.isnan(people),
        "the population is missing or suppressed",
        "Fill it in or delete the row",
        options=["population"],
    )
    labels = {
        name: c.spread(np.where(is_blank(c), "", each(tidy, c.texts)))
        for name, c in columns.items()
        if name != count
    }
    frame = pd.DataFrame(labels | {count: people}, columns[count].rows)
    return read_population(frame.sort_values(list(frame)), count, table.name)


def _area_columns(
    names: list[str],
    table: Table,
    area_data: Table | None,
    geography: Map,
    recipe: Recipe,
    report: Report,
) -> dict[str, Column]:
    found, known = {}, [*table.names, *geography.attributes.names]
    if area_data is not None:
        known += area_data.names
        if own := {name: spelled for name in names if (spelled := area_data.find(name))}:
            columns = read_area_table(area_data, list(own.values()), table, geography, recipe, report)
            found = {name: columns[spelled] for name, spelled in own.items()}
    for name in names:
        is_attribute = name not in found
        if is_attribute and (spelled := geography.attributes.find(name)):
            found[name] = geography.attributes.read([spelled])[spelled]
        if name not in found:
            role, chosen = ("by", option("by")) if name == recipe.by else ("covariates", "a covariate")
            raise InputError(
                f"There is no column '{name}', chosen as {chosen}, in {table.name} or the other files. "
                + suggest(name, list(dict.fromkeys(known))),
                options=[role],
            )
        template = "The covariate '{column}' was taken from {file}."
        file = "the boundaries" if is_attribute else found[name].file
        report.add(note("area-covariate", template, column=found[name].name, file=file))
    return found
