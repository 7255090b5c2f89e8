"""Boundaries and a table -> the map of areas that the table's rows can be found on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.geography.boundaries import Areas, Boundaries, make_areas
from surveillance.intake.matching.area_ids import WORDS, AreaIndex, bare, census_width, is_destroyed
from surveillance.intake.matching.id_columns import find_id_columns, read_ids, split_parts, telling_apart
from surveillance.intake.matching.places import STATE_COLUMN, state_code
from surveillance.intake.matching.placing import are_coordinates, place_rows
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import Report, listed
from surveillance.intake.tables.columns import Column, each
from surveillance.intake.tables.table import Table, open_table
from surveillance.study import Study

_MOST_COLUMNS = 1000  # looked through for names; a joined census table can add thousands


@dataclass(frozen=True, eq=False)
class Map:
    """The boundaries, once their ID column is known."""

    made: Areas
    index: AreaIndex
    ids: Column
    attributes: Table  # row for row with the areas

    def id_columns(self, table: Table, recipe: Recipe, taken: set[str]) -> list[str]:
        """The columns that hold the area IDs of a further table, which may spell them its own way."""
        frame = self.made.attributes.assign(area_id=self.index.ids)
        try:
            choice = find_id_columns(
                open_table(frame, Recipe(), label="the boundaries"), table, "area_id", None, taken
            )[1]
        except InputError:
            choice = recipe.id or ""
            if not (table.find(choice) or all(map(table.find, choice.split(",")))):
                raise InputError(
                    f"The area ID column of {table.name} is not clear. Check that it holds the boundaries' "
                    "IDs, and call it GEOID or area_id."
                ) from None
        return split_parts(table, choice, "id")


def join_to_map(
    boundaries: Boundaries, table: Table, recipe: Recipe, taken: set[str], report: Report
) -> tuple[Map, Table, Recipe]:
    """The map; the table, with any coordinates turned into area IDs; and the recipe, with both IDs chosen.

    `taken` are table columns with another role.
    """
    area_id, table_id = find_id_columns(attributes_of(boundaries), table, recipe.area_id, recipe.id, taken)
    recipe = recipe.model_copy(update={"area_id": area_id, "id": table_id})
    geography = make_map(boundaries, area_id, recipe, report)
    return geography, _placed(table, recipe, geography, boundaries.frame.crs, report), recipe


def join_to_study(
    study: Study, table: Table, recipe: Recipe, taken: set[str], report: Report
) -> tuple[Map, Table, Recipe]:
    """As `join_to_map`, for a further table on the areas of a saved study, which keeps its IDs and names."""
    name = study.about.match.area_id if study.about.match else "area_id"
    columns = pd.DataFrame({"name": study.areas["name"], name: study.areas["area_id"]})
    attributes = open_table(columns, recipe, label="the study's areas")
    made = Areas(study.areas.assign(status="no_data"), study.edges, columns, ())
    index = AreaIndex(study.areas["area_id"].tolist(), lambda: _names_and_states(attributes))
    geography = Map(made, index, attributes.read([name])[name], attributes)
    report.voronoi, report.planar = study.about.voronoi, study.about.planar
    recipe = recipe.model_copy(update={"id": find_id_columns(attributes, table, name, recipe.id, taken)[1]})
    return geography, _placed(table, recipe, geography, study.areas.crs, report), recipe


def attributes_of(boundaries: Boundaries) -> Table:
    if boundaries.frame.shape[1] < 2:
        raise InputError(
            f"{boundaries.name} has shapes but no columns, so no area IDs. Export it with its attributes."
        )
    return open_table(boundaries.frame, Recipe(), label=boundaries.name)


def make_map(boundaries: Boundaries, area_id: str, recipe: Recipe, report: Report) -> Map:
    table = attributes_of(boundaries)
    ids = read_ids(table, area_id, "area_id")
    ids.refuse_texts(
        is_destroyed(ids),
        "a spreadsheet has turned the ID into scientific notation and destroyed its last digits",
        "Get the boundaries again from their source",
    )
    if not recipe.dissolve:
        _refuse_namesakes(boundaries, table, ids)
    is_float = ids.matches(r"(\d+\.0)?").all()
    made = make_areas(boundaries, ids.spread(ids.texts.str.removesuffix(".0") if is_float else ids.texts))
    report.add(*made.notes)
    if boundaries.is_points:
        report.voronoi, report.planar = True, boundaries.planar is not None
    attributes = open_table(made.attributes, recipe, label=boundaries.name)
    index = AreaIndex(made.areas["area_id"].tolist(), lambda: _names_and_states(attributes))
    return Map(made, index, ids, attributes)


def _placed(table: Table, recipe: Recipe, geography: Map, crs: Any, report: Report) -> Table:
    parts = split_parts(table, name := recipe.id or "", "id")
    return (
        place_rows(table, parts, name, geography.made.areas, crs, report)
        if are_coordinates(table, parts)
        else table
    )


def _refuse_namesakes(boundaries: Boundaries, table: Table, ids: Column) -> None:
    """Polygons that share a name but not a code are two places, unless the ID plainly groups them."""
    if (apart := telling_apart(table, ids)) is None:
        return
    choice, shared = apart
    if 2 * len(shared) > len(ids.texts):  # as a county's name does its tracts, which lie side by side
        shapes = boundaries.frame.geometry.to_numpy()
        u, v = shapely.STRtree(shapes).query(shapes)
        if 2 * len(np.unique(u[(u != v) & (ids.codes[u] == ids.codes[v])])) > len(shapes):
            return
    raise Question(
        f"{boundaries.name}, column '{ids.name}': {listed(shared)} stands for more than one place, as "
        f"'{choice}' shows. Choose a code, or the state and the name together, as the {option('area_id')}. "
        f"If they are parts of one area, turn on {option('dissolve')}.",
        answers=[
            Answer(f"They are different places: tell them apart by {choice}", {"area_id": choice}),
            Answer("They are parts of one area", {"dissolve": True}),
        ],
    )


def _names_and_states(attributes: Table) -> tuple[dict[str, list[str]], list[str]]:
    """Each column that could name the areas, and each area's US state, as far as the boundaries say."""
    sample = attributes.read(attributes.distinct_names[:_MOST_COLUMNS], 200)
    named = [name for name, column in sample.items() if column.matches(WORDS).mean() > 0.5]
    stated, coded = attributes.like(STATE_COLUMN), attributes.like(r".*(fips|geoid|gisjoin).*")
    coded = [] if attributes.like(r".*(zip|zcta).*") else coded
    columns = attributes.read(dict.fromkeys([*named, *stated, *coded, attributes.names[0]]))
    size = len(next(iter(columns.values())).codes)
    names = {
        name: columns[name].spread(columns[name].texts).tolist()
        for name in named
        if 3 * len(columns[name].texts) > size and name not in stated
    }
    states = pd.Series([""] * size)
    for name in (*stated, *coded):
        texts = columns[name].texts.tolist()
        if name not in stated:
            width = census_width(texts)
            texts = [bare(text).zfill(width)[:2] if width else "" for text in texts]
        found = columns[name].spread(each(state_code, texts))
        if np.mean(found != "") > 0.95:  # the codes of towns or ZCTAs do not start with a state's
            states = states.mask(states == "", found)
    return names, states.tolist()
