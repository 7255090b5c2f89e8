"""Opens a study's files, and finds which of them holds each column that the recipe names."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import Areas, Boundaries, make_areas
from surveillance.intake.matching.area_ids import AreaIndex, is_destroyed, join_parts
from surveillance.intake.matching.id_columns import split_parts
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.covariates import references
from surveillance.intake.records.screening import Filter
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.table import Source, Table, open_table


@dataclass(frozen=True, eq=False)
class Map:
    """The boundaries, once their ID column is known."""

    made: Areas
    index: AreaIndex
    ids: Column
    attributes: Table  # row for row with the areas


def open_data(data: Source, recipe: Recipe, *, ask: bool = True) -> Table:
    """The main table, on the sheet and from the header row that have the recipe's columns."""
    wanted = [*recipe.columns().values(), *(recipe.id or "").split(","), *recipe.covariates]
    return open_table(data, recipe, wanted=[name for name in wanted if name], ask=ask)


def open_further(source: Source, recipe: Recipe, label: str, wanted: Iterable[str] = ()) -> Table:
    """A further table. The recipe's sheet is the main table's."""
    return open_table(source, recipe.model_copy(update={"sheet": None}), label=label, wanted=list(wanted))


def attributes_of(boundaries: Boundaries) -> Table:
    if boundaries.frame.shape[1] < 2:
        raise InputError(
            f"{boundaries.name} has shapes but no columns, so no area IDs. Export it with its attributes."
        )
    return open_table(boundaries.frame, Recipe(), label=boundaries.name)


def make_map(boundaries: Boundaries, area_id: str, recipe: Recipe, report: Report) -> Map:
    table = attributes_of(boundaries)
    ids = join_parts(list(table.read(split_parts(table, area_id, "area_id")).values()))
    ids.refuse_texts(
        is_destroyed(ids),
        "a spreadsheet has turned the ID into scientific notation and destroyed its last digits",
        "Get the boundaries again from their source",
    )
    texts = (
        ids.texts.str.replace(r"^(\d+)\.0$", r"\1", regex=True)
        if ids.matches(r"(\d+\.0)?").all()
        else ids.texts
    )
    made = make_areas(boundaries, ids.spread(texts))
    report.notes += made.notes
    attributes = open_table(made.attributes, recipe, label=boundaries.name)
    return Map(made, AreaIndex(made.areas["area_id"].tolist()), ids, attributes)


def resolve_roles(table: Table, recipe: Recipe) -> dict[str, str]:
    """Each role's column, as the table spells it. Refuses choices that contradict each other."""
    roles = {role: table.require(name, role) for role, name in recipe.columns().items()}
    first: dict[str, str] = {}
    for role, name in roles.items():
        if first.setdefault(name, role) != role:
            raise InputError(
                f"'{name}' is chosen as both {option(first[name])} and {option(role)}. Change one."
            )
    for name in (*recipe.covariates, *recipe.weight_by):
        if (taken := first.get(table.find(name) or "")) in (
            "cases",
            "outcome",
            "value",
            "bmi",
            "patient_id",
            "birth_date",
        ):
            raise InputError(
                f"'{name}' is the {option(taken)}, so it cannot be a covariate too. Remove it there."
            )
    chosen = set(map(name_key, (*recipe.covariates, *recipe.weight_by)))
    for role in ("categorical", "continuous", "reference"):
        for name in (
            [name for name, _ in references(recipe)] if role == "reference" else getattr(recipe, role)
        ):
            if name_key(name) not in chosen:
                raise InputError(f"{option(role)} names '{name}'. Add it to the {option('covariates')} too.")
    return roles


def resolve_filters(table: Table, recipe: Recipe) -> list[Filter]:
    filters = map(Filter.parse, recipe.where)
    return [condition._replace(column=table.require(condition.column, "where")) for condition in filters]


def fingerprint(source: Source | Boundaries) -> dict[str, str]:
    """A source's name, without its folder, and the SHA-256 of its content."""
    digest, name = hashlib.sha256(), "DataFrame"
    if isinstance(source, Boundaries):
        name, parts = source.name if source.files else "GeoDataFrame", sorted(source.files) or [source.frame]
    elif isinstance(source, pd.DataFrame):
        parts = [source]
    else:
        name, parts = Path(source).name, [Path(source)]
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                while chunk := file.read(1 << 20):
                    digest.update(chunk)
            continue
        for label, values in part.items():
            if isinstance(values, gpd.GeoSeries):
                values = pd.Series(shapely.to_wkb(np.asarray(values), hex=True))
            values = values.astype("str") if values.dtype == object else values
            digest.update(
                str(label).encode() + pd.util.hash_pandas_object(values, index=False).to_numpy().tobytes()
            )
    return {"name": name, "sha256": digest.hexdigest()}
