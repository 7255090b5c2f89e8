"""A first look at the files: what they hold, and a recipe for the analyst to confirm."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from surveillance.errors import InputError
from surveillance.intake import sources
from surveillance.intake.geography.boundaries import Paths, list_layers, read_boundaries
from surveillance.intake.layouts.column_guesses import guess_roles
from surveillance.intake.layouts.prefill import for_satscan, with_generic_times
from surveillance.intake.matching.area_map import attributes_of
from surveillance.intake.matching.id_columns import find_id_columns
from surveillance.intake.recipe import Form, Recipe
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.table import Source, Table

SAMPLE_ROWS = 2000
EXAMPLES = 3


@dataclass(frozen=True)
class Preview:
    """Each mapping is from a column's name to a few of its values."""

    columns: dict[str, list[str]]  # of the table
    area_columns: dict[str, list[str]]  # of the boundaries
    extra_columns: dict[str, list[str]]  # of the area data
    sheets: list[str]
    layers: list[str]
    recipe: Recipe  # the choices given, completed by guesses
    form: Form | None  # of that recipe, if it is complete
    problems: list[str] = field(default_factory=list)  # why a choice could not be guessed


def preview(
    areas: Paths | pd.DataFrame,
    data: Source,
    *,
    area_data: Source | None = None,
    population: Source | None = None,
    **choices: Any,
) -> Preview:
    """Read the boundaries and the top of the table. Raises InputError only if a file cannot be read."""
    recipe = Recipe.of(**choices)
    layers = [] if isinstance(areas, pd.DataFrame) else list_layers(areas)
    layer = recipe.layer or (layers[0] if len(layers) > 1 else None)
    attributes = attributes_of(read_boundaries(areas, layer=layer, crs=recipe.crs, encoding=recipe.encoding))
    table = sources.open_data(data, recipe, ask=False)
    further = [
        None if area_data is None else sources.open_further(area_data, recipe, "The area data"),
        None if population is None else sources.open_people(population, recipe),
    ]
    table, further[1] = with_generic_times(table, further[1], recipe)
    sample, problems = _sample(table), []
    guesses: dict[str, Any] = {"layer": layer, "sheet": table.sheet if len(table.sheets) > 1 else None}
    try:
        taken = {table.find(name) or name for name in recipe.columns().values()}
        guesses["area_id"], guesses["id"] = find_id_columns(
            attributes, table, recipe.area_id, recipe.id, taken
        )
    except InputError as error:
        problems.append(str(error))
    extra, people, of_areas = ({} if each is None else _sample(each) for each in (*further, attributes))
    if table.format == "satscan-cases":
        guesses |= for_satscan(table, further[1], recipe).model_dump(exclude_defaults=True)
    elif not (recipe.columns() or recipe.case_list):
        parts = (guesses.get("id") or "").split(",")
        free = {name: column for name, column in sample.items() if name not in parts}
        guesses |= guess_roles(free, extra, people, of_areas)
    recipe, form = Recipe.of(**guesses | recipe.model_dump(exclude_defaults=True)), None
    with suppress(InputError):
        form = recipe.form()
    shown = (_examples(columns) for columns in (sample, of_areas, extra))
    return Preview(next(shown), next(shown), next(shown), table.sheets, layers, recipe, form, problems)


def _sample(table: Table) -> dict[str, Column]:
    return table.read(dict.fromkeys(table.names), SAMPLE_ROWS)


def _examples(columns: dict[str, Column]) -> dict[str, list[str]]:
    return {
        name: [text[:60] for text in column.texts[column.texts != ""][:EXAMPLES]]
        for name, column in columns.items()
    }
