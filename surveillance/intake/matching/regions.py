"""Each area's region: from the boundaries, from a table, or from the start of its Census ID."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.matching.area_ids import bare, census_width, join_parts
from surveillance.intake.matching.area_map import Map
from surveillance.intake.matching.id_columns import split_parts
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column, each, fold, tidy
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.table import Table, suggest
from surveillance.names import given_names, told_apart
from surveillance.notices import things, warning

_CENSUS_LEVELS = {"state": 2, "county": 5, "tract": 11}
_CODE = re.compile(r"(code|cd|geoid|id|fips|fp|key|number|num|no)$")


def region_columns(
    choice: str, geography: Map, table: Table, recipe: Recipe, report: Report, area_data: Table | None = None
) -> dict[str, np.ndarray]:
    """Each area's `region`, which is empty where nothing says.

    Where the regions are codes that a file names, as `la_name` does `la_code`, `region` is the name that
    readers see, and `region_id` the code that files keep.
    """
    tables = [source for source in (geography.attributes, area_data, table) if source]
    codes = find_regions(choice, geography, table, recipe, report, area_data)
    if all(re.search(r"\d", code) for code in set(codes) - {""}):
        stem = _CODE.sub("", _letters(choice))
        for source in tables:
            for heading in source.names:
                if _letters(heading) in (stem, f"{stem}name", f"{stem}nm") and fold(heading) != fold(choice):
                    with suppress(InputError):
                        said = _by_area(source, heading, geography, table, recipe, Report())
                        if (names := _named(codes, said)) is not None:
                            return {"region": names, "region_id": codes}
    return {"region": codes}


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def _named(codes: np.ndarray, names: np.ndarray) -> np.ndarray | None:
    """Each area's name for its region, if no code has two. A code without one stands for itself."""
    pairs = pd.DataFrame({"code": codes, "name": given_names(pd.Series(names))})
    pairs = pairs[(pairs["code"] != "") & pairs["name"].str.contains(r"[^\d.]")].drop_duplicates()
    if pairs.empty or pairs["code"].duplicated().any():
        return None
    known = pairs["code"].to_numpy(object)
    called = dict(zip(known, told_apart(pairs["name"].to_numpy(object), known), strict=True))
    return np.array([called.get(code, code) for code in codes], object)


def find_regions(
    choice: str, geography: Map, table: Table, recipe: Recipe, report: Report, area_data: Table | None = None
) -> np.ndarray:
    """One text for each area, which is empty where nothing says."""
    tables = [source for source in (geography.attributes, area_data, table) if source]
    source, name = next(((t, found) for t in tables if (found := t.find(choice))), (None, ""))
    ids, digits = geography.index.ids, _CENSUS_LEVELS.get(fold(choice), 0)
    width = census_width(ids) if digits else 0
    # A column of county codes repeats from state to state, and may not cover the map. The IDs do neither.
    if width > digits and (source is None or source.read([name], 2000)[name].matches(r"[\d.]*").all()):
        return each(lambda text: bare(text).zfill(width)[:digits] if bare(text).isdigit() else "", ids)
    if source is None:
        cause = "the areas do not have the Census IDs of smaller areas, and " * bool(digits)
        raise InputError(
            f"{option('regions')} cannot be '{choice}': {cause}no file has such a column. "
            + suggest(choice, list(dict.fromkeys(heading for t in tables for heading in t.names))),
            options=["regions"],
        )
    regions = _by_area(source, name, geography, table, recipe, report)
    if not (regions != "").any():
        raise InputError(
            f"{source.name}, column '{name}': it gives no area a region. Choose another.", options=["regions"]
        )
    if lacking := int(np.sum(regions == "")):
        report.add(
            warning(
                "no-region",
                "'{column}' gives no region for {areas}.",
                column=name,
                areas=things(lacking, "area"),
            )
        )
    return regions


def _by_area(
    source: Table, name: str, geography: Map, table: Table, recipe: Recipe, report: Report
) -> np.ndarray:
    column, area = read_located(source, name, geography, table, recipe)
    return _commonest(column, area, len(geography.index.ids), report)


def read_located(
    source: Table, name: str, geography: Map, table: Table, recipe: Recipe
) -> tuple[Column, np.ndarray]:
    """A column of any of the files, and each row's area or a negative number. `table` is the main one."""
    if source is geography.attributes:
        column, area = source.read([name])[name], np.arange(len(geography.index.ids))
    else:
        parts = (
            split_parts(table, recipe.id or "", "id")
            if source is table
            else geography.id_columns(source, recipe, {name})
        )
        columns = source.read(dict.fromkeys([*parts, name]))
        column, own = columns[name], join_parts([columns[part] for part in parts])
        located = geography.index.locate(own)
        if recipe.roll_up:
            located = np.where(located < 0, geography.index.parents(own.texts.tolist())[1], located)
        area = own.spread(located)
    return column, area


def _commonest(column: Column, area: np.ndarray, size: int, report: Report) -> np.ndarray:
    """The region that most of an area's rows name. Spellings that differ in case or spacing are one."""
    uses = np.bincount(column.codes, minlength=len(column.texts))
    spellings = pd.DataFrame(
        {"key": each(fold, column.texts), "text": each(tidy, column.texts), "uses": uses}
    )
    usual = (
        spellings.sort_values(["uses", "text"], ascending=[False, True])
        .groupby("key")["text"]
        .transform("first")
    )
    code, names = pd.factorize(usual.sort_index(), sort=True)
    said = (area >= 0) & ~column.spread(is_blank(column))
    votes = (
        pd.DataFrame({"area": area[said], "region": column.spread(code)[said]})
        .groupby(["area", "region"])
        .size()
    )
    best = votes.sort_values(ascending=False, kind="stable").reset_index(name="rows")
    if split := best["area"][best["area"].duplicated()].nunique():
        report.add(
            warning(
                "several-regions",
                "'{column}' gives more than one region for {areas}. "
                "Each was put in the one that most rows name.",
                column=column.name,
                areas=things(split, "area"),
            )
        )
    best, regions = best.drop_duplicates("area"), np.full(size, "", object)
    regions[best["area"].to_numpy()] = names.to_numpy()[best["region"].to_numpy()]
    return regions
