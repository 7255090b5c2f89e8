"""A file of weights, or the boundaries of a table's own areas -> each source area's shares of the map's."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake import sources
from surveillance.intake.crosswalks.overlay import read_people, weights_between
from surveillance.intake.geography.boundaries import Boundaries, read_boundaries
from surveillance.intake.matching.area_ids import census_parts, id_key
from surveillance.intake.matching.area_map import Map, attributes_of, make_map
from surveillance.intake.matching.id_columns import SAMPLE_ROWS, find_id_columns, read_ids
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.filters import apply_filters, find_filters
from surveillance.intake.report import Report, listed
from surveillance.intake.tables.columns import Column, each
from surveillance.intake.tables.numerals import read_numbers
from surveillance.intake.tables.table import Source, Table
from surveillance.notices import note, warning

_MAPS = (".geojson", ".json", ".topojson", ".gpkg", ".kml", ".kmz", ".zip", ".shp", ".parquet")
_LAND = r"arealandpart|arealandpt|parea|(land)?area|aland\d*"
# Headings of weights, the best first: NHGIS's, HUD's, Geocorr's, the Census's of 2010, and plain words.
_WEIGHTS = (
    *("wtpop", "resratio", "weights?|wt|afact|share|ratio|fraction|proportion|percent|pct", r"pop\d*pt"),
    *(r"(pop|population|people|persons)\d*", r"(housingunits|homes|households|hu)\d*", _LAND),
)
_NOT_IDS = "|".join((*_WEIGHTS, r"area(land|water).*|awater\d*|oid.*|namelsad.*|wt.*|.*ratio"))
_TARGET = r"(to|target|new).*"
_ROUNDING = 0.002  # shares that add up to this near 1 were meant to add up to 1


@dataclass(frozen=True, eq=False)
class Crosswalk:
    """pieces: `source` and `target` as ID keys, and `weight`, the share of the source in the target."""

    name: str
    pieces: pd.DataFrame


@dataclass(frozen=True, eq=False)
class WeightTable:
    table: Table
    source: str
    target: str


def open_crosswalk(source: Source, recipe: Recipe) -> Table | Boundaries:
    is_frame = isinstance(source, pd.DataFrame)
    if "geometry" in source if isinstance(source, pd.DataFrame) else Path(source).suffix.lower() in _MAPS:
        try:
            return read_boundaries(source, points=False)
        except InputError:
            if is_frame:
                raise
            with suppress(InputError):  # a table may be zipped too
                return sources.open_further(source, Recipe(), "The crosswalk")
            raise
    return sources.open_further(source, Recipe(encoding=recipe.encoding), "The crosswalk")


def from_boundaries(
    own: Boundaries, people: Source | None, table: Table, geography: Map, recipe: Recipe, report: Report
) -> Crosswalk:
    area_id = find_id_columns(attributes_of(own), table, None, recipe.id, set())[0]
    areas = make_map(own, area_id, recipe, Report()).made.areas
    pieces = weights_between(areas, geography.made.areas, None if people is None else read_people(people))
    if people is None:
        _warn_of_land(own.name, report)
    outside = pd.DataFrame(
        {"source": np.setdiff1d(areas["area_id"], pieces["source"]), "target": "", "weight": 0.0}
    )
    pieces = pd.concat([pieces, outside], ignore_index=True)
    keys = {name: each(id_key, pieces[name]) for name in ("source", "target")}
    return Crosswalk(own.name, pieces[["weight"]].assign(**keys))


def find_ends(
    weights: Table, attributes: Table, table: Table, recipe: Recipe, taken: set[str]
) -> tuple[WeightTable, Recipe]:
    """The target is the column with most of the map's IDs, and the source has most of the table's."""
    skipped = {*weights.like(_NOT_IDS), weights.find(recipe.crosswalk_weight or "")}
    ids = weights.read([name for name in weights.distinct_names if name not in skipped] or weights.names[:1])
    keys = {name: set(each(id_key, column.texts)) - {""} for name, column in ids.items()}
    mapped = {name: set(_keys(column)) for name, column in _id_options(attributes, recipe.area_id).items()}
    named = weights.like(_TARGET)
    shared, *_, target, area_id = max(
        (len(own & theirs), name in named, -len(own - theirs), place, -rank, name, area_id)
        for place, (name, own) in enumerate(keys.items())
        for rank, (area_id, theirs) in enumerate(mapped.items())
    )
    if not shared:
        raise _lacking(weights, attributes)
    filters = [each for each in find_filters(table, recipe) if table.find(each.column)]
    kept = None
    if filters:
        columns = table.read({condition.column: None for condition in filters}, SAMPLE_ROWS)
        kept = apply_filters(columns, filters, recipe.date_order, Report())
    stated = {
        name: pd.Series(_keys(column) if kept is None or not kept.any() else _keys(column)[kept])
        for name, column in _id_options(table, recipe.id, SAMPLE_ROWS).items()
        if name not in taken
    }
    others = [name for name in ids if not np.array_equal(_keys(ids[name]), _keys(ids[target]))]
    matches = [
        (int(theirs.isin(keys[name]).sum()), len(keys[name]), name, table_id)
        for name in others
        for table_id, theirs in stated.items()
    ]
    # A column of states matches every row too, so the finest of the columns that match well is taken.
    most = max((found[0] for found in matches), default=0)
    if not most:
        # A later period may have the map's own IDs, and nothing to move.
        own = [name for name, theirs in stated.items() if theirs.isin(keys[target]).any()]
        if not (own and others):
            raise _lacking(weights, table)
        matches = [(0, len(keys[name]), name, own[0]) for name in others]
    finest = max(size for rows, size, *_ in matches if 2 * rows >= most)
    *_, source, table_id = max(found for found in matches if 2 * found[1] >= finest)
    ends = {"area_id": area_id, "id": table_id}
    return WeightTable(weights, source, target), recipe.model_copy(update=ends)


def from_table(found: WeightTable, recipe: Recipe, report: Report) -> Crosswalk:
    table, name = found.table, _weight_column(found, recipe)
    columns = table.read([found.source, found.target, *filter(None, [name])])
    pieces = pd.DataFrame({"source": _keys(columns[found.source]), "target": _keys(columns[found.target])})
    if name is None:
        pieces = pieces[pieces["source"] != ""].drop_duplicates().assign(weight=1.0)
        if pieces["source"].duplicated().any():
            rest = [name for name in table.names if name not in (found.source, found.target)]
            fix = f"Choose the {option('crosswalk_weight')} from {listed(rest, 20)}" if rest else "Add one"
            raise InputError(
                f"{table.name} splits areas, but no column is plainly of weights. {fix}.",
                options=["crosswalk_weight"],
            )
        return Crosswalk(table.name, pieces)
    weight = read_numbers(columns[name], "people")[0]
    is_used = (pieces["source"] != "").to_numpy()
    columns[name].refuse(is_used & ~(weight >= 0), "this is no weight", "Give a number from 0 up")
    weight = weight / 100 if name in table.like("percent|pct") else weight
    pieces = pieces.assign(weight=weight)[is_used].groupby(["source", "target"], as_index=False).sum()
    if name in table.like(_LAND):
        _warn_of_land(table.name, report)
    template = "The crosswalk {file} leads from '{source}' to '{target}', weighted by '{weight}'."
    ends = {"source": found.source, "target": found.target}
    report.add(note("crosswalk-read", template, file=table.name, weight=name, **ends))
    return Crosswalk(table.name, pieces.assign(weight=_shares(pieces, found, name)))


def _shares(pieces: pd.DataFrame, found: WeightTable, name: str) -> pd.Series:
    """Counts become shares of their source. Shares stay, so that what they lack of 1 falls outside."""
    weight, table = pieces["weight"], found.table
    whole = weight.groupby(pieces["source"]).transform("sum")
    # Most sources decide, so that one mistyped share cannot turn them all into counts.
    are_counts = (weight > 1 + _ROUNDING).groupby(pieces["source"]).any().mean() > 0.5
    if are_counts or name in table.like("|".join(_WEIGHTS[3:]).replace("|parea", "")):
        return (weight / whole).fillna(0)
    # HUD and NHGIS put first the areas whose shares they give.
    is_backwards = table.names.index(found.source) > table.names.index(found.target)
    over = pieces["source"][whole > 1 + 10 * _ROUNDING].unique()
    if len(over) or (is_backwards and name in table.like(r"wt.+|.+ratio|parea")):
        where = f" (see {listed(over, 3)})" * bool(len(over))
        raise InputError(
            f"The weights '{name}' in {table.name} are not shares of each '{found.source}': they add up to "
            f"more than 1{where}, or are for the other direction. Correct them, use the crosswalk from "
            f"'{found.source}' to '{found.target}', or give counts of people as the weights.",
            options=["crosswalk", "crosswalk_weight"],
        )
    return weight / whole.where(whole > 1 - _ROUNDING, 1)


def _weight_column(found: WeightTable, recipe: Recipe) -> str | None:
    table = found.table
    if recipe.crosswalk_weight:
        return table.require(recipe.crosswalk_weight, "crosswalk_weight")
    rest = [name for name in table.names if name not in (found.source, found.target)]
    known = [name for pattern in _WEIGHTS for name in table.like(pattern) if name in rest]
    if known or len(rest) != 1:
        return next(iter(known), None)
    return rest[0] if table.read(rest)[rest[0]].matches(r"[\d.,eE+-]*").all() else None


def _id_options(table: Table, choice: str | None, most: int | None = None) -> dict[str, Column]:
    if choice:
        return {choice: read_ids(table, choice, "id", most)}
    options = table.read(table.distinct_names[:200], most)
    parts = census_parts(table.distinct_names)
    joined = (",".join(parts[:count]) for count in range(2, len(parts) + 1))
    return options | {name: read_ids(table, name, "id", most) for name in joined}


def _keys(column: Column) -> np.ndarray:
    return column.spread(each(id_key, column.texts))


def _lacking(weights: Table, other: Table) -> InputError:
    return InputError(
        f"{weights.name} has no column with the IDs of {other.name}. A crosswalk needs the table's IDs in "
        "one column and the map's in another. Check that it is for these areas.",
        options=["crosswalk"],
    )


def _warn_of_land(name: str, report: Report) -> None:
    template = (
        "With {file}, counts were shared out by land, as if people lived evenly over each area. [advice] "
        "Use weights of people, or give the table's own boundaries with blocks (--crosswalk-people)."
    )
    report.add(warning("crosswalk-by-land", template, file=name))
