"""The indicators of one table: the levels of a column in a long table, or several columns of a wide one."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from surveillance.errors import InputError
from surveillance.intake import sources
from surveillance.intake.layouts.wide import find_wide
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.filters import apply_filters, find_filters
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import words_of
from surveillance.intake.tables.table import Table
from surveillance.project.plan import Source

MOST_INDICATORS = 300
MEASURES = ("cases", "outcome", "value", "rate")
COLUMNS = "columns"  # as the indicator: each of the chosen columns is one
_HEADINGS = {
    "title": r".*\b(title|name|label)",
    "unit": r".*\bunits?",
    "source": r".*\bsources?",
    "better": r"better",
}
_A_UNIT = r"(?i)per |%$"


def split(source: Source) -> list[Source]:
    """One source for each indicator that the choice `indicator` finds. Each can be loaded by itself."""
    choices = dict(source.choices)
    name, listing = choices.pop("indicator"), choices.pop("indicator_data", None)
    source = replace(source, choices=choices)
    recipe = Recipe.of(
        **{key: value for key, value in choices.items() if key in Recipe.model_fields.keys() - {"standard"}}
    )
    table = sources.open_data(choices["data"], recipe)
    if table.find(name) or name not in (COLUMNS, recipe.across):
        further = None if listing is None else sources.open_further(listing, recipe, "The list of indicators")
        found = _by_level(source, table, table.require(name, "indicator"), further, recipe)
    else:
        found = _by_column(source, table, recipe)
    if not 0 < len(found) <= MOST_INDICATORS:
        raise InputError(
            f"{table.name} has {len(found):,} indicators by '{name}', and a project holds 1 to "
            f"{MOST_INDICATORS}. Check the {option('indicator')} and the {option('where')}.",
            options=["indicator", "where"],
        )
    return found


def _by_level(source: Source, table: Table, name: str, listing: Table | None, recipe: Recipe) -> list[Source]:
    filters = find_filters(table, recipe)
    headed = [each for each in table.distinct_names if any(_is_headed(each, key) for key in _HEADINGS)]
    columns = table.read(dict.fromkeys([name, *(each.column for each in filters), *headed]))
    rows = pd.DataFrame(
        {key: columns[key].spread(columns[key].texts) for key in dict.fromkeys([name, *headed])}
    )
    rows = rows[apply_filters(columns, filters, recipe.date_order, Report()) & (rows[name] != "")]
    by_level = rows.groupby(name, sort=False)
    # A column describes the indicators if it never varies within one, as an area's name would.
    about = by_level.first().loc[:, by_level.nunique().max() <= 1]
    if listing is not None:
        listing.require(name, "indicator")
        texts = {key: each.spread(each.texts) for key, each in listing.read(listing.distinct_names).items()}
        given = pd.DataFrame(texts).groupby(listing.find(name)).first()
        about = given.join(about[about.columns.difference(given.columns)], how="outer").fillna("")
    described = _described(about, name, source)  # of all that are listed, so that a filter changes no title
    return [
        replace(
            source,
            indicator=source.indicator.model_copy(update=described[level]),
            choices=source.choices | {"where": [*recipe.where, f"{name}={level}"]},
        )
        for level in rows[name].unique()
    ]


def _is_headed(heading: str, key: str) -> bool:
    return re.fullmatch(_HEADINGS[key], words_of(heading).strip()) is not None


def _described(about: pd.DataFrame, name: str, source: Source) -> dict[str, dict[str, Any]]:
    """Each level's title, unit, source and better direction, from the columns `about` it."""
    headed = {key: [each for each in about if _is_headed(each, key)] for key in _HEADINGS}
    units = [each for each in about if about[each][about[each] != ""].str.match(_A_UNIT).mean() > 0.5]
    headed["unit"] += units
    levels = pd.Series(about.index, about.index)
    told = pd.DataFrame({key: about[names[0]] for key, names in headed.items() if names}, about.index)
    title = levels.mask(levels.str.fullmatch(r"[\d.]+"), f"{name} " + levels)
    named = [about[each] for each in headed["title"] if about[each].nunique() > 1 or len(about) == 1]
    title = named[0].mask(named[0] == "", title) if named else title
    # Several measures of one thing share its name. The next column of words says which is which.
    words = [about[each] for each in about if each not in sum(headed.values(), list[str]())]
    for further in [*(each for each in words if each.str.contains(r"[^\W\d]|^$").all()), levels]:
        is_told = further.groupby(title).transform("nunique") > 1
        title = title.mask(is_told, title + ": " + further)
    told["title"] = f"{source.indicator.title}: " * bool(source.indicator.title) + title
    if "better" in told:
        told["better"] = (
            told["better"].str.lower().where(lambda each: each.isin(["lower", "higher", "neither"]), "")
        )
    return {str(level): {k: v for k, v in row.items() if v} for level, row in told.to_dict("index").items()}


def _by_column(source: Source, table: Table, recipe: Recipe) -> list[Source]:
    wide = {role: list(levels.values()) for role, levels in find_wide(table, recipe.columns()).items()}
    if not (lead := next((role for role in MEASURES if role in wide), None)):
        raise InputError(
            f"To make an indicator of each column, list several as {option('cases')} or {option('value')}.",
            options=["cases", "value", "indicator"],
        )
    found = []
    for place, heading in enumerate(wide[lead]):
        own = {
            role: _partner(heading, place, len(wide[lead]), role, table, recipe, names)
            for role, names in wide.items()
        }
        title = re.sub(r"[_\s]+", " ", heading).strip()
        title = f"{source.indicator.title}: " * bool(source.indicator.title) + title[:1].upper() + title[1:]
        choices = source.choices | own | {lead: heading, "across": None}
        found.append(
            replace(source, indicator=source.indicator.model_copy(update={"title": title}), choices=choices)
        )
    return found


def _partner(
    heading: str, place: int, count: int, role: str, table: Table, recipe: Recipe, names: list[str]
) -> str:
    """The column of another role that goes with a measure: the one most like it in name, or else in order."""
    shared = [len({*words_of(heading).split()} & {*words_of(name).split()}) for name in names]
    if shared.count(max(shared)) == 1:
        return names[shared.index(max(shared))]
    if (
        len(given := [table.find(part) for part in recipe.columns()[role].split(",")]) == count
        and given[place]
    ):
        return str(given[place])
    raise InputError(
        f"It is not clear which of {listed(names)} is the {option(role)} of '{heading}'. "
        "List one for each indicator, in the same order.",
        options=[role],
    )
