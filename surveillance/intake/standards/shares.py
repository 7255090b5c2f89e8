"""Matches a named standard, or a table of one, to a study's covariates.

`Study.standard` holds a `label`, the study's `columns`, and `groups`, each with its `share` and the
combinations of `levels` in it. A numeric age has `breaks`, and its levels are the numbers of their bands.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.recipe import Recipe
from surveillance.intake.report import listed
from surveillance.intake.standards import ages
from surveillance.intake.standards.named import NAMED
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.numerals import read_numbers
from surveillance.intake.tables.table import Source, open_table
from surveillance.notices import note
from surveillance.study import Study

COUNT_NAME = r"(standard|std)?(pop(ulation)?|million|count|n|total|people|persons|weight|share|proportion)\d*"
SEXES = {"m": "male", "1": "male", "men": "male", "f": "female", "2": "female", "women": "female"}
USUAL_BREAKS = np.array([0, 1, *range(5, 90, 5)], float)


def find_standard(study: Study, choice: Source | None) -> Study:
    """The study with its `standard`. `choice` is `map`, a name in `NAMED`, or a table."""
    name = choice.strip().lower() if isinstance(choice, str) else None
    if choice is None or name == "map":
        return study
    if study.kind == "poisson":
        raise _refusal("A standard population needs counts of people, and these data have expected cases.")
    personal = [column for column in study.covariates if _varies_within_areas(study, column)]
    if name in NAMED:
        label, table = NAMED[name].label, NAMED[name].table()
    else:
        label, table = _read_standard(choice, personal, study)
    age = _age_column(personal, label) if "start" in table else None
    standard = _shares(study, table, age, label)
    told = note("standardised", "Rates are standardised to {standard}.", standard=standard["label"])
    return replace(study, standard=standard, about=study.about.telling(told))


def _varies_within_areas(study: Study, column: str) -> bool:
    return bool(study.strata[column].groupby(study.cells["area"].to_numpy()).nunique().max() > 1)


def _age_column(covariates: list[str], label: str) -> str:
    found = [name for name in covariates if ages.is_age(name)]
    if len(found) != 1:
        cause = f"{listed(found)} could each be that" if found else "no covariate has a name such as 'age'"
        raise InputError(
            f"Standardising to {label} needs people's ages, but {cause}. Put one column of ages or age bands "
            "among the Covariates (--covariates), with 'age' in its name.",
            options=["covariates"],
        )
    return found[0]


def _read_standard(source: Source, covariates: list[str], study: Study) -> tuple[str, pd.DataFrame]:
    """The table's `people`, its ages as `start` and `end`, and its other levels under `=covariate`."""
    if isinstance(source, str) and not Path(source).exists():
        raise _refusal(f"The standard '{source}' is neither a file nor one of map, {', '.join(NAMED)}.")
    table = open_table(source, Recipe(), label="the standard table")
    if len(counts := table.like(COUNT_NAME)) != 1:
        raise _refusal(f"{table.name} needs one column of people, called 'population'.")
    columns = table.read(dict.fromkeys(table.names))
    texts = {name: column.spread(column.texts.to_numpy(object)) for name, column in columns.items()}
    found = pd.DataFrame({"people": read_numbers(columns[counts[0]], "people")[0]})
    age_names = sorted(filter(ages.is_age, texts), key=lambda name: name_key(name).endswith(("to", "end")))
    for covariate in covariates:
        levels, own = study.strata[covariate], table.find(covariate)
        if not own or not isinstance(levels.dtype, pd.CategoricalDtype):
            continue
        known = {_level_key(level, covariate): str(level) for level in levels.cat.categories}
        matched = pd.Series(texts[own]).map(lambda text, name=covariate: _level_key(text, name)).map(known)
        if own not in age_names or set(matched.dropna()) == set(known.values()):
            found[f"={covariate}"] = matched
            age_names = [] if own in age_names else age_names
    if age_names and any(map(ages.is_age, covariates)):
        codes, labels = pd.factorize(texts[age_names[0]])
        found[["start", "end"]] = ages.read_bands(list(labels), age_names[0])[codes]
    if found.shape[1] == 1:
        raise _refusal(f"{table.name} has no column of ages, nor one named after a covariate of people.")
    found = found.dropna(subset=found.columns[1:])  # totals, notes, and levels that the study lacks
    if not (found["people"] >= 0).all():
        raise _refusal(f"{table.name} has a missing or negative '{counts[0]}'.")
    return f"the population in {table.name}", found


def _level_key(level: object, column: str) -> str:
    key = name_key(str(level))
    return SEXES.get(key, key) if name_key(column) in ("sex", "gender") else key


def _shares(study: Study, table: pd.DataFrame, age: str | None, label: str) -> dict[str, Any]:
    others = [name[1:] for name in table if name.startswith("=")]
    ours = pd.DataFrame({f"={name}": study.strata[name].astype(str) for name in others}, study.strata.index)
    keys, levels, breaks = list(ours), list(ours), None
    if age:
        theirs, row = np.unique(table[["start", "end"]].to_numpy(), axis=0, return_inverse=True)
        ours["level"], labels, bands, breaks = _our_ages(study.strata[age], age, theirs)
        mine, other = ages.common_groups(bands, theirs)
        if (across := (mine < 0) & ~np.isnan(bands[:, 0])).any() or (mine < 0).all():
            raise _refusal(
                f"In '{age}', {listed(np.array(labels)[across if across.any() else mine < 0])} cannot be "
                f"matched to the age bands of {label}, which start at {_starts(theirs)}. Regroup the ages."
            )
        ours["ages"] = ours["level"].map(dict(zip(labels, mine, strict=True)))
        ours, table = ours[ours["ages"] >= 0], table.assign(ages=other[row])
        keys, levels, label = [*keys, "ages"], [*levels, "level"], label + _span(bands[mine >= 0])
    people = table.groupby(keys)["people"].sum()
    groups: list[dict[str, Any]] = []
    for key, members in ours.drop_duplicates().groupby(keys):
        if (size := people.get(key if len(keys) > 1 else key[0])) is None:
            raise _refusal(f"There is no row for {listed(members[levels].iloc[0])} in {label}. Add one.")
        groups.append({"levels": sorted(members[levels].to_numpy().tolist()), "share": float(size)})
    if not (everyone := sum(group["share"] for group in groups)):
        raise _refusal(f"None of the study's people is in {label}.")
    groups = [group | {"share": group["share"] / everyone} for group in groups]
    return {"label": label, "columns": others + [age] * bool(age), "breaks": breaks, "groups": groups}


def _our_ages(
    column: pd.Series, name: str, theirs: np.ndarray
) -> tuple[np.ndarray, list[str], np.ndarray, list[float] | None]:
    """Each cell's level; the levels with their bands; and the breaks, where ages are numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = [str(level) for level in column.cat.categories]
        return column.astype(str).to_numpy(), labels, ages.read_bands(labels, name), None
    unit, distinct = ages.per_year(name), np.unique(column)
    if len(distinct) <= 25 and not (distinct % 1).any() and unit == 1:  # may be codes, or bands' first ages
        first, end = ages.read_bands([f"{age:g}" for age in distinct], name).T
        edges = np.append(first, end[-1])
    else:  # single years would leave most small areas with an empty band
        first, end = np.floor(distinct[0] / unit), np.floor(distinct[-1] / unit) + 1
        inner = np.intersect1d(USUAL_BREAKS, theirs[:, 0])
        edges = np.r_[
            first, inner[(first < inner) & (inner < end)], np.inf if end > USUAL_BREAKS[-1] else end
        ]
    breaks = (edges[1:-1] * unit).tolist()
    level = np.searchsorted(breaks, column.to_numpy(float), side="right").astype(str)
    return (
        level,
        [str(band) for band in range(len(edges) - 1)],
        np.column_stack([edges[:-1], edges[1:]]),
        breaks,
    )


def _span(bands: np.ndarray) -> str:
    first, end = bands.min(), bands.max()
    if end == np.inf:
        return f", ages {first:g} and over" if first else ""
    return f", ages {first:g} to {np.ceil(end) - 1:g}"


def _starts(bands: np.ndarray) -> str:
    return f"{', '.join(f'{age:g}' for age in bands[:4, 0])} ... {bands[-1, 0]:g}"


def _refusal(cause: str) -> InputError:
    return InputError(f"{cause} Or choose another Standard (--standard).", options=["standard"])
