"""A copy of a study's table without direct identifiers, from which the study can be made again.

A column is kept only if it is chosen, or looks like a measurement or a category. Anything else is dropped.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake import sources
from surveillance.intake.matching.id_columns import split_parts
from surveillance.intake.matching.placing import are_coordinates, place_rows
from surveillance.intake.recipe import Recipe
from surveillance.intake.records import patients
from surveillance.intake.records.filters import Filter, apply_filters
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.dates import read_dates
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.numerals import parse_numbers
from surveillance.intake.tables.table import Source, Table
from surveillance.study import Study

RARE = "(rare)"
FEWEST_PATIENTS, MOST_LEVELS = 5, 50  # of a category in a table of patients
MOST_COLUMNS = 300
_IDENTIFYING = (
    r"name|\b(id|key|no|num|number|ssn|nin|dob|birth\w*|born|day|addr\w*|street|zip\w*|post\w*|phone|mobile"
    r"|tel|fax|e ?mail|lat\w*|lon\w*|lng|[xy] coord\w*|easting|northing|note\w*|comment\w*|text|remark\w*"
    r"|initials?|account|licen[cs]e)\b"
)
_DATE = (
    r".*(\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}|\d{1,2}\W?[a-z]{3,9}\W{0,2}\d{4}|[a-z]{3,9} \d{1,2}\w*,? \d{4}).*"
)


@dataclass
class Copy:
    table: pd.DataFrame  # of text
    recipe: Recipe  # that reads it
    changed: dict[str, str] = field(default_factory=dict)  # how, by column
    dropped: list[str] = field(default_factory=list)


def without_identifiers(
    study: Study, data: Source, first_code: int = 1, choices: Mapping[str, Any] | None = None
) -> Copy:
    """`data` is the study's table, or a further period's, whose own `choices` then replace the study's.

    Patients are numbered from `first_code`.
    """
    recipe = Recipe.of(**study.about.recipe | dict(choices or {}))
    table = sources.open_data(data, recipe)
    parts, headings = split_parts(table, recipe.id or "", "id"), table.names
    if are_coordinates(table, parts):
        table = place_rows(table, parts, "placed_in", study.areas, study.areas.crs, Report())
        recipe, parts = recipe.changed(id="placed_in"), ["placed_in"]
    columns = table.read(table.distinct_names[:MOST_COLUMNS])
    decimal = recipe.decimal or ("comma" if table.style.likely_decimal == "," else None)
    copy = Copy(
        pd.DataFrame(),
        recipe.changed(sheet=None, encoding=None, rename=None, as_period=None, decimal=decimal),
    )
    roles = {
        role: table.find(name) for role, name in (recipe.columns() | {"period": recipe.period or ""}).items()
    }
    chosen = {
        *parts,
        *roles.values(),
        *map(table.find, (*recipe.covariates, *recipe.weight_by, recipe.regions or "")),
        *map(table.find, filter(None, [recipe.deprivation, recipe.by])),
    }

    if _is_aggregate(study, recipe):
        kept = {name: _texts(c) if name in chosen else _of_areas(c, copy) for name, c in columns.items()}
    else:
        kept = _of_patients(study, columns, roles, chosen - {roles.get("date")}, parts, copy, first_code)
    copy.table = pd.DataFrame({name: texts for name, texts in kept.items() if texts is not None}, dtype="str")
    copy.dropped = [name for name in headings if name not in copy.table]
    _apply_lost_filters(table, columns, Recipe.of(**study.about.recipe).where, copy)
    return copy


def gives_same_cells(made: Study, study: Study) -> bool:
    """Whether a copy has lost nothing that the study needs."""
    return (
        made.cells.shape == study.cells.shape
        and np.allclose(made.cells.astype(float), study.cells.astype(float), equal_nan=True)
        and made.strata.astype("str").equals(study.strata.astype("str"))
    )


def _is_aggregate(study: Study, recipe: Recipe) -> bool:
    """By the figures and not the form alone, since a patient's row can hold one case out of one."""
    if recipe.patient_id or recipe.case_list or recipe.form() == "bmi":
        return False
    rows = study.about.books["rows"].used
    if study.kind == "gaussian":
        places = len(study.cells.drop_duplicates(["area"] if study.periods is None else ["area", "period"]))
        return bool(recipe.se or recipe.lower or study.precision is not None or rows <= places)
    counted = "total" if study.kind == "binomial" else "cases"
    return bool(study.cells[counted].sum() > 2 * rows)


def _of_areas(column: Column, copy: Copy) -> np.ndarray | None:
    if patients.named(patients.PATIENT_NAME, [column.name]):
        return None
    if _numbers(column) is not None:
        return _texts(column)
    return _category(column, np.arange(len(column.codes)), 2, 10 * MOST_LEVELS, copy)


def _of_patients(
    study: Study,
    columns: dict[str, Column],
    roles: dict[str, Any],
    chosen: set[Any],
    parts: list[str],
    copy: Copy,
    first_code: int,
) -> dict[str, np.ndarray | None]:
    recipe, kept = copy.recipe, dict[str, np.ndarray | None]()
    if study.periods is not None and (study.periods["start"] == study.periods["end"]).any():
        raise InputError("Its periods are single days, and patients' exact dates are never kept.")
    codes = [roles["patient_id"]] if recipe.patient_id else patients.named(patients.PATIENT_NAME, columns)[:1]
    who = np.arange(len(columns[parts[0]].codes))
    for name in set(codes) - {*parts}:
        blank, column = columns[name].spread(is_blank(columns[name])), columns[name]
        shuffled = column.spread(np.random.default_rng().permutation(len(column.texts)))
        kept[name], who = (
            np.where(blank, "", (shuffled + first_code).astype(str)),
            np.where(blank, -1 - who, shuffled),
        )
        copy.changed[name] = "replaced by random numbers"

    dated = {roles.get("date"), roles.get("birth_date"), recipe.every and roles["period"]}
    dated |= {*patients.named(patients.DATE_NAME, set(columns) - chosen)}
    days = _days({name: columns[name] for name in columns if name in dated}, recipe)
    born = days.pop(roles.get("birth_date", ""), None)
    for name, day in days.items():
        kept[name] = _coarse(day, who, recipe.every == "week")
        copy.changed[name] = f"cut to the {'week' if recipe.every == 'week' else 'month'}"
    if born is not None and roles.get("date") in days and not recipe.age:
        age = np.floor(days[roles["date"]]) - np.floor(
            pd.Series(born).groupby(who).transform("first").to_numpy()
        )
        kept["age_days"] = _whole(age)
        kept |= {} if "age" in columns else {"age": _whole(age // 365.25)}
        copy.recipe = recipe.changed(age="age_days", age_unit="days")
    copy.recipe = copy.recipe.changed(birth_date=None)

    measures = {*parts, *(name for role, name in roles.items() if role not in ("date", "birth_date"))}
    for name, column in columns.items():
        if name not in kept:
            kept[name] = (
                _texts(column) if name in measures else _screened(column, study, who, name in chosen, copy)
            )
    return {name: kept[name] for name in dict.fromkeys([*columns, *kept])}


def _screened(
    column: Column, study: Study, who: np.ndarray, is_chosen: bool, copy: Copy
) -> np.ndarray | None:
    """A patient's further column, if it is a measurement or a category."""
    if (
        patients.named(f"{_IDENTIFYING}|{patients.PATIENT_NAME}", [column.name])
        or column.matches(_DATE).any()
    ):
        return None
    if (numbers := _numbers(column)) is None:
        return _texts(column) if is_chosen else _category(column, who, FEWEST_PATIENTS, MOST_LEVELS, copy)
    numbers = numbers[~np.isnan(numbers)]
    is_whole = (numbers % 1 == 0).all()
    is_large = ((np.abs(numbers) >= 1000) & ~(is_whole & (numbers >= 1900) & (numbers <= 2100))).any()
    is_serial = is_whole and len(numbers) > np.clip(len(np.unique(who)) / 2, 10, 200)
    west, south, east, north = study.areas.total_bounds
    is_place = column.matches(r".*[.,]\d{3,}").any() and any(
        np.mean((numbers > low - 0.5) & (numbers < high + 0.5)) > 0.8
        for low, high in ((west, east), (south, north))
    )
    return None if is_place or (not is_chosen and (is_large or is_serial)) else _texts(column)


def _category(column: Column, who: np.ndarray, fewest: int, most: int, copy: Copy) -> np.ndarray | None:
    """Names and free text are seldom shared by several people. A few rare levels are only masked."""
    sharing = pd.Series(who).groupby(column.codes).nunique().reindex(range(len(column.texts)), fill_value=0)
    filled = ~is_blank(column)
    rare = (sharing.to_numpy() < fewest) & filled
    if filled.sum() > most or column.spread(rare).sum() > 0.05 * column.spread(filled).sum():
        return None
    if rare.any():
        copy.changed[column.name] = f"rare values replaced by {RARE}"
    return column.spread(column.texts.mask(rare, RARE))


def _days(columns: dict[str, Column], recipe: Recipe) -> dict[str, np.ndarray]:
    """The columns that hold dates. Read together, one can settle the order of day and month in another."""
    for group in (list(columns.values()), *([column] for column in columns.values())):
        try:
            days = dict(
                zip((column.name for column in group), read_dates(group, recipe.date_order), strict=True)
            )
        except InputError:
            continue
        return (
            days | _days({name: c for name, c in columns.items() if name not in days}, recipe) if days else {}
        )
    return {}


def _coarse(day: np.ndarray, who: np.ndarray, by_week: bool) -> np.ndarray:
    """The month's or week's first day. A patient's later dates in it follow, so that their order is kept."""
    known = ~np.isnan(day)
    whole = np.floor(np.where(known, day, 0)).astype(int)
    months = whole.astype("datetime64[D]").astype("datetime64[M]").astype("datetime64[D]").astype(int)
    start = whole - (whole + 3) % 7 if by_week else months
    later = pd.Series(day).groupby([who, start]).rank("dense").fillna(1).to_numpy(int) - 1
    return np.where(
        known, (start + np.minimum(later, 6 if by_week else 27)).astype("datetime64[D]").astype(str), ""
    )


def _apply_lost_filters(table: Table, columns: dict[str, Column], saved: tuple[str, ...], copy: Copy) -> None:
    """A filter on a column that was dropped or changed cannot be run again, so its rows go for good.

    Nor can one that is not among the study's `saved` filters, since it is for this period's table alone.
    """
    filters = {text: Filter.parse(text) for text in copy.recipe.where}
    lost = {
        text: condition._replace(column=name)
        for text, condition in filters.items()
        if (name := table.find(condition.column))
        and (text not in saved or name not in copy.table or RARE not in copy.changed.get(name, RARE))
    }
    copy.table = copy.table[apply_filters(columns, list(lost.values()), copy.recipe.date_order, Report())]
    copy.recipe = copy.recipe.changed(where=None).changed(
        where=[text for text in filters if text not in lost]
    )


def _numbers(column: Column) -> np.ndarray | None:
    """Each distinct text's number, if all are numbers, blanks or marks of suppression."""
    try:
        numbers = parse_numbers(column, "people")
    except InputError:
        return None
    return None if numbers.unreadable.any() or np.isnan(numbers.values).all() else numbers.values


def _texts(column: Column) -> np.ndarray:
    return column.spread(column.texts)


def _whole(numbers: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(numbers), "", np.nan_to_num(numbers).astype(int).astype(str))
