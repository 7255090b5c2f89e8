"""A first look at the files: what they hold, and a recipe for the analyst to confirm."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake import sources
from surveillance.intake.geography.boundaries import Paths, list_layers, read_boundaries
from surveillance.intake.matching.area_map import attributes_of
from surveillance.intake.matching.id_columns import find_id_columns
from surveillance.intake.recipe import Form, Recipe
from surveillance.intake.structure.labels import is_label
from surveillance.intake.tables.codings import yes_or_no
from surveillance.intake.tables.columns import Column, fold
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.numerals import parse_numbers
from surveillance.intake.tables.table import Source, Table

SAMPLE_ROWS = 2000
EXAMPLES = 3

# What each role's column tends to be called, in lower case with its words apart.
_NAMES = {
    "expected": r"\bexp(ected)?\b",
    "unmeasured": r"unmeasured|not measured|\bmissing\b|no bmi",
    "total": r"(?<!un)(?<!not )measured|total|denom|\bpop|^n$|\bbir(ths)?\b"
    r"|patients|children|people|tested|screened",
    "cases": r"cases|obes|death|event|\bsids?\b|numer|positive|observed|overweight|^count$|^y$",
    "outcome": r"outcome|obes|case|overweight|positive|event|disease|^y$",
    "value": r"value|estimate|mean|rate|prevalence|score",
    "se": r"\bse\b|std ?err|standard error",
    "patient_id": r"\bmrn\b|\b(patient|pat|person|child|member|subject) ?(id|key|no|number)\b"
    r"|^patient$|^seqn$",
    "birth_date": r"\bdob\b|birth ?d(ate|ay|t)|date of birth",
    "date": r"^(?!.*birth).*(date|\bdt\b|measured (on|at))",
    "age": r"^age( (in )?(y(ea)?rs?|mo(nth)?s?|days))?$|^agemos$|^age at",
    "sex": r"\bsex\b|gender",
    "bmi": r"^bmi( value| kg m 2)?$",
    "height": r"height|^ht\b|stature",
    "body_weight": r"^(body )?(weight|wt)( (in )?(kgs?|lbs?|pounds))?$",
}
_STRATA = r"^age|\bsex\b|gender|\brace|ethnic|pay[eo]r|insur"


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
    areas: Paths | pd.DataFrame, data: Source, *, area_data: Source | None = None, **choices: Any
) -> Preview:
    """Read the boundaries and the top of the table. Raises InputError only if a file cannot be read."""
    recipe = Recipe.of(**choices)
    layers = [] if isinstance(areas, pd.DataFrame) else list_layers(areas)
    layer = recipe.layer or (layers[0] if len(layers) > 1 else None)
    attributes = attributes_of(read_boundaries(areas, layer=layer, crs=recipe.crs))
    table = sources.open_data(data, recipe, ask=False)
    sample, problems = _sample(table), []
    guesses: dict[str, Any] = {"layer": layer, "sheet": table.sheet if len(table.sheets) > 1 else None}
    try:
        taken = {table.find(name) or name for name in recipe.columns().values()}
        guesses["area_id"], guesses["id"] = find_id_columns(
            attributes, table, recipe.area_id, recipe.id, taken
        )
    except InputError as error:
        problems.append(str(error))
    if not recipe.columns():
        parts = (guesses.get("id") or "").split(",")
        guesses |= _guess_roles({name: column for name, column in sample.items() if name not in parts})
    recipe, form = Recipe.of(**guesses | recipe.model_dump(exclude_defaults=True)), None
    with suppress(InputError):
        form = recipe.form()
    extra = {} if area_data is None else _sample(sources.open_further(area_data, recipe, "The area data"))
    shown = (_examples(columns) for columns in (sample, _sample(attributes), extra))
    return Preview(next(shown), next(shown), next(shown), table.sheets, layers, recipe, form, problems)


def _sample(table: Table) -> dict[str, Column]:
    return table.read(dict.fromkeys(table.names), SAMPLE_ROWS)


def _examples(columns: dict[str, Column]) -> dict[str, list[str]]:
    return {
        name: [text[:60] for text in column.texts[column.texts != ""][:EXAMPLES]]
        for name, column in columns.items()
    }


def _guess_roles(sample: dict[str, Column]) -> dict[str, Any]:
    """Guess by names, checked against the values."""

    def named(role: str, among: Any) -> list[str]:
        return [name for name in among if re.search(_NAMES[role], _words(name))]

    def first(roles: str, among: Any) -> dict[str, Any]:
        return {role: found[0] for role in roles.split() if (found := named(role, among))}

    numbers = {name: values for name, column in sample.items() if (values := _numbers(column)) is not None}
    answers = [name for name, column in sample.items() if _is_yes_no(column)]
    strata = [
        name
        for name, c in sample.items()
        if re.search(_STRATA, _words(name)) and 1 < len(c.texts) <= 20 and is_label(c)
    ]
    patient = first("patient_id date", sample)
    patient = patient if len(patient) == 2 else {}

    counts = [name for name, values in numbers.items() if np.nanmin(values) >= 0 and name not in strata]
    pairs = [
        (cases, role, size)
        for role in ("total", "expected")
        for size in named(role, counts)
        for cases in named("cases", counts)
        if cases != size and (role == "expected" or not (numbers[cases] > numbers[size]).any())
    ]
    if pairs and not patient:
        cases, role, size = max(
            pairs, key=lambda pair: len({*_words(pair[0]).split()} & {*_words(pair[2]).split()})
        )
        return {"cases": cases, role: size, "covariates": strata} | (
            first("unmeasured", counts) if role == "total" else {}
        )
    if outcome := first("outcome", answers):
        return outcome | patient | {"covariates": strata}
    body = first("bmi", numbers) or first("height body_weight", numbers)
    ages = first("birth_date date", sample)
    ages = ages if len(ages) == 2 else first("age", numbers)
    if ("bmi" in body or len(body) == 2) and ages and (sex := first("sex", sample)):
        return body | ages | sex | patient | {"covariates": strata}
    for se in named("se", numbers):
        if value := [
            name for name in numbers if _words(name).split() == [w for w in _words(se).split() if w != "se"]
        ]:
            return {"value": value[0], "se": se}
    if value := [name for name in named("value", numbers) if name not in named("se", numbers)]:
        return {"value": value[0]} | first("se", numbers)
    return first("total", counts)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def _numbers(column: Column) -> np.ndarray | None:
    """A column's numbers, if it mostly holds numbers."""
    with suppress(InputError):
        values = column.spread((numbers := parse_numbers(column, "people")).values)
        if np.sum(~np.isnan(values)) > 3 * column.spread(numbers.unreadable).sum():
            return values
    return None


def _is_yes_no(column: Column) -> bool:
    said = column.spread(~is_blank(column))
    return bool(np.sum(~np.isnan(column.spread(yes_or_no(column.texts)))) > 0.9 * said.sum())
