"""Opens a study's files, and records which they were."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import Boundaries, read_boundaries
from surveillance.intake.layouts.census import as_population
from surveillance.intake.layouts.refitting import refitted
from surveillance.intake.recipe import Recipe
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.numerals import parse_numbers
from surveillance.intake.tables.table import Source, Table, open_table
from surveillance.notices import note

_MAPS = (".geojson", ".json", ".topojson", ".gpkg", ".kml", ".kmz", ".zip", ".shp")


def open_data(data: Source, recipe: Recipe, *, ask: bool = True) -> Table:
    """The main table, on the sheet and from the header row that have the recipe's columns."""
    wanted = [*recipe.columns().values(), recipe.id or "", recipe.period or "", *recipe.covariates]
    wanted += [text.partition("=")[0] for text in recipe.rename]
    names = [name for choice in wanted for name in {choice, *choice.split(",")} if name]
    try:
        table = open_table(data, recipe, wanted=names, ask=ask)
    except InputError:
        if isinstance(data, pd.DataFrame) or Path(data).suffix.lower() not in _MAPS:
            raise
        with suppress(InputError):  # the attributes of a boundary file are a table too
            frame = read_boundaries(data, layer=recipe.layer, crs=recipe.crs, encoding=recipe.encoding).frame
            return refitted(open_table(frame, recipe, label=Path(data).name), recipe)
        raise
    return _with_own_limits(refitted(table, recipe), recipe)


def _with_own_limits(table: Table, recipe: Recipe) -> Table:
    """Where several pairs of limits share their headings, the pair that brackets the value keeps them."""
    lower, upper = (
        [j for j, name in enumerate(table.names) if name_key(name) == name_key(choice or "")]
        for choice in (recipe.lower, recipe.upper)
    )
    if not 1 < len(lower) == len(upper) or not (value := table.find(recipe.rate or recipe.value or "")):
        return table
    names = [f"{name} (column {j + 1})" if j in lower + upper else name for j, name in enumerate(table.names)]
    renamed = replace(table, header=replace(table.header, names=names))
    columns = renamed.read([value, *(names[j] for j in lower + upper)])
    numbers = {name: column.spread(parse_numbers(column).values) for name, column in columns.items()}
    pairs = [
        (low, high)
        for low, high in zip(lower, upper, strict=True)
        if np.mean((numbers[names[low]] > numbers[value]) | (numbers[value] > numbers[names[high]])) == 0
        and (numbers[names[low]] <= numbers[value]).any()
    ]
    if len(pairs) != 1:
        return table
    for j in pairs[0]:
        names[j] = table.names[j]
    template = "{file} has several columns called '{lower}'. The limits that bracket '{value}' were used."
    said = note("limits-chosen", template, file=table.name, lower=names[pairs[0][0]], value=value)
    return replace(renamed, notices=[*table.notices, said])


def open_further(source: Source, recipe: Recipe, label: str, wanted: Iterable[str] = ()) -> Table:
    """A further table. The recipe's sheet is the main table's."""
    return open_table(source, recipe.model_copy(update={"sheet": None}), label=label, wanted=list(wanted))


def open_people(source: Source, recipe: Recipe) -> Table:
    """The population table. One of the Census Bureau's gets a row for each area, sex and age."""
    return as_population(open_further(source, recipe, "The population table"), recipe)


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
