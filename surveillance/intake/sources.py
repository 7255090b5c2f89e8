"""Opens a study's files, and records which they were."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from surveillance.intake.geography.boundaries import Boundaries
from surveillance.intake.recipe import Recipe
from surveillance.intake.tables.table import Source, Table, open_table


def open_data(data: Source, recipe: Recipe, *, ask: bool = True) -> Table:
    """The main table, on the sheet and from the header row that have the recipe's columns."""
    wanted = [*recipe.columns().values(), recipe.id or "", recipe.period or "", *recipe.covariates]
    names = [name for choice in wanted for name in {choice, *choice.split(",")} if name]
    return open_table(data, recipe, wanted=names, ask=ask)


def open_further(source: Source, recipe: Recipe, label: str, wanted: Iterable[str] = ()) -> Table:
    """A further table. The recipe's sheet is the main table's."""
    return open_table(source, recipe.model_copy(update={"sheet": None}), label=label, wanted=list(wanted))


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
