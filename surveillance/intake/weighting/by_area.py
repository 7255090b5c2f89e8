"""A population table that names areas: whose people each area's actual rate describes.

The weights use the table's shares over the whole map. Its counts by area are kept beside them, in the
study's `weighting` under `by_area`, as plain JSON: the areas' `ids`, and `margins` that each have one row
of `people` for every ID and one column for every level.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.matching.area_map import Map
from surveillance.intake.matching.id_columns import read_ids
from surveillance.intake.periods.reading import column_of
from surveillance.intake.recipe import Recipe
from surveillance.intake.structure.labels import Dimension
from surveillance.intake.tables.table import open_table
from surveillance.intake.weighting.population import Margin, Population
from surveillance.notices import Notice, note, things, warning
from surveillance.study import Study


def located(population: Population, geography: Map, recipe: Recipe) -> Population:
    """With each row's area, if some of its columns name the map's areas."""
    try:
        table = open_table(population.labels, Recipe(), label=population.name)
        parts = geography.id_columns(table, recipe, set())
        ids = read_ids(table, ",".join(parts), "id")
        found = geography.index.locate(ids)
    except InputError:  # most population tables describe the whole map
        return population
    # A few matches are chance. A table may cover more than the map, or only the part that has data.
    if 2 * len(set(found[found >= 0])) <= min(len(found), len(geography.index.ids)):
        return population
    return replace(population, area=ids.spread(found), id_columns=tuple(parts))


def with_area_populations(study: Study, population: Population | None) -> Study:
    """Keep the population's counts by area, in the levels of the study's strata."""
    if population is None or population.area is None:
        return study
    latest, notices = _latest(population)
    if not (margins := latest.area_margins(study.strata, len(study.areas))):
        return study
    listed = np.isin(np.arange(len(study.areas)), np.asarray(latest.area))
    kept = {
        "ids": study.areas["area_id"][listed].tolist(),
        "margins": [margin | {"people": margin["people"][listed].tolist()} for margin in margins],
    }
    said = "{file} gives each area's own population. The weights use its shares over the whole map."
    notices.insert(0, note("population-by-area", said, file=population.name))
    columns = dict.fromkeys(name for margin in margins for name in margin["columns"])
    if others := [name for name in columns if name not in study.covariates]:
        said = "Actual rates allow for each area's own mix of {columns} only if that is among the covariates."
        notices.append(note("population-not-modelled", said, columns=", ".join(others)))
    if absent := int(np.sum(~listed & (study.by_area(study.n) > 0))):
        said = (
            "{file} has no population for {areas} with data. Their actual rates describe the people "
            "measured, and they are left out of the people affected."
        )
        notices.append(
            warning("no-area-population", said, file=population.name, areas=things(absent, "area"))
        )
    plan = study.weighting or {"by": [], "margins": [], "trim": None}
    return replace(study, about=study.about.telling(*notices), weighting=plan | {"by_area": kept})


def area_populations(study: Study) -> list[tuple[Margin, np.ndarray]]:
    """Each margin with its people, as the study's areas by the margin's levels; NaN where none is given."""
    if not (kept := (study.weighting or {}).get("by_area")):
        return []
    ids = pd.Series(kept["ids"])
    if study.merged is not None:
        ids = ids.map(study.merged.set_index("area_id")["merged_id"])
    return [
        (margin, pd.DataFrame(margin["people"]).groupby(ids).sum().reindex(study.areas["area_id"]).to_numpy())
        for margin in kept["margins"]
    ]


def _latest(population: Population) -> tuple[Population, list[Notice]]:
    """Shares survive a sum over years, but counts would be multiplied by the number of years."""
    notices = []
    for name in population.times:
        labels = population.labels[name]
        last = _last(labels)
        population = population.take((labels == last).to_numpy())
        population = replace(population, labels=population.labels.drop(columns=name))
        if labels.nunique() > 1:
            said = "The areas' populations are those of {period}, the latest in {file}."
            notices.append(note("latest-population", said, period=last, file=population.name))
    return population, notices


def _last(labels: pd.Series) -> str:
    """By date if the labels are dates, and otherwise by their years and then their other numbers."""
    texts = sorted(set(labels))
    times = Dimension.of(column_of(texts, str(labels.name)))
    if times.spans is not None:
        return texts[int(np.nanargmax(times.spans[times.level, 0]))]
    return max(
        texts, key=lambda text: (re.findall(r"\d{4}", text)[-1:], [*map(int, re.findall(r"\d{1,9}", text))])
    )
