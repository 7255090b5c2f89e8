"""Covariates as categories or quantities."""

import re
from collections import Counter, defaultdict
from typing import TypeAlias

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.limits import Limits
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import Report, listed
from surveillance.intake.tables.columns import Column, fold, tidy
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.markers import HIDDEN, is_blank
from surveillance.intake.tables.numerals import NUMBER, parse_numbers, warn_of_codes
from surveillance.notices import note

MISSING_LEVEL = "(missing)"
_MOST_CODES = 10
_CATEGORY_NAME = (
    r"race|ethn|sex|gender|pay[eo]r|insur|group|grp|band|cat|class|code|type|region|status|tile$|year$"
)
_QUANTITY_NAME = (
    r"(?<![a-z])age|pct|percent|prop|share|rate|ratio|income|count(?![yr])|index|score|years|dist"
)

Stratum: TypeAlias = pd.Categorical | np.ndarray


def read_covariate(column: Column, recipe: Recipe, report: Report) -> Stratum:
    """Floats with NaN for missing, or categories with the reference level first and missing as the last."""
    key = name_key(column.name)
    reference = next((level for name, level in references(recipe) if name_key(name) == key), None)
    if reference is None and key not in map(name_key, (*recipe.categorical, *filter(None, [recipe.by]))):
        values = _quantities(column, key in map(name_key, recipe.continuous), report)
        if values is not None:
            return column.spread(values)
    return read_categories(column, reference, report)


def references(recipe: Recipe) -> list[tuple[str, str]]:
    """Each chosen reference level, with its column."""
    for choice in recipe.reference:
        if "=" not in choice:
            raise InputError(
                f"{option('reference')} cannot be '{choice}'. Write it as sex=female.", options=["reference"]
            )
    return [(name.strip(), level.strip()) for name, _, level in (c.partition("=") for c in recipe.reference)]


def read_categories(column: Column, reference: str | None, report: Report) -> pd.Categorical:
    """Spellings that differ in case or spacing are one level, which takes the commonest spelling."""
    limits, what = (
        Limits(),
        f"{column.file}, column '{column.name}' has too many different values for a category",
    )
    fix = "Group them or choose another column"
    limits.check("levels", len(column.texts) // 100, what, fix)  # before looking at each
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    keys = []
    for text, blank, uses in zip(
        column.texts.tolist(),
        is_blank(column),
        np.bincount(column.codes, minlength=len(column.texts)),
        strict=True,
    ):
        label = MISSING_LEVEL if blank else _label(text)
        keys.append(level_of(label, column.name))
        spellings[keys[-1]][label] += uses
    limits.check("levels", len(spellings), what, fix)
    levels = sorted(spellings, key=_natural_order)
    if reference is not None:
        if (first := level_of(_label(reference), column.name)) not in levels:
            raise InputError(
                f"{column.file}, column '{column.name}': no row has the reference level '{reference}'. "
                f"Choose from {listed(levels, 12)}.",
                options=["reference"],
            )
        levels.sort(key=lambda level: level != first)
    if merged := [level for level in levels if len(spellings[level]) > 1]:
        template = "In '{column}', the different spellings of {levels} were merged."
        report.add(note("spellings-merged", template, column=column.name, levels=listed(merged)))
    labels = [min(spellings[level].items(), key=lambda item: (-item[1], item[0]))[0] for level in levels]
    return pd.Categorical.from_codes(
        column.spread(np.array([levels.index(key) for key in keys], np.int16)), labels
    )


def _quantities(column: Column, told: bool, report: Report) -> np.ndarray | None:
    """The numbers of each distinct text, unless the column holds categories."""
    if not told and not column.matches(NUMBER).any():
        return None
    numbers = parse_numbers(column)
    is_word = numbers.unreadable | (numbers.suppressed & ~column.matches(HIDDEN))  # "<1" is an age group
    distinct = np.unique(numbers.values[~np.isnan(numbers.values)])
    if told or len(distinct) > max(_MOST_CODES, 2 * is_word.sum()):
        column.refuse_texts(
            is_word,
            "this is not a number, though the column seems to hold quantities",
            f"Correct it, add it to {option('missing')}, or list the column under {option('categorical')}",
            options=["missing", "categorical"],
        )
    elif is_word.any():
        return None
    if not told and not np.isin(distinct, (0, 1)).all():
        if _look_like_codes(column.name, distinct):
            template = (
                "The numbers in '{column}' were taken as category codes. "
                "[advice] If they are quantities, list it under {option}."
            )
            report.add(note("taken-as-codes", template, column=column.name, option=option("continuous")))
            return None
        if (distinct == distinct.round()).all() and len(distinct) <= Limits().levels:
            template = (
                "The numbers in '{column}' were taken as quantities, with one slope. "
                "[advice] If they are codes, list it under {option}."
            )
            report.add(
                note("taken-as-quantities", template, column=column.name, option=option("categorical"))
            )
    warn_of_codes(column, numbers.values, report)
    return numbers.values


def _look_like_codes(name: str, distinct: np.ndarray) -> bool:
    """A slope through codes would be nonsense, whereas levels for a few quantities only cost precision."""
    if (distinct != distinct.round()).any():
        return False
    if re.search(_CATEGORY_NAME, fold(name)) and not re.search("pct|percent|prop|share|educat", fold(name)):
        return len(distinct) <= 2 * _MOST_CODES
    is_small = (np.abs(distinct) <= _MOST_CODES) | np.isin(distinct, (77, 88, 97, 98, 99, 999))
    return len(distinct) <= _MOST_CODES and bool(is_small.all()) and not re.search(_QUANTITY_NAME, fold(name))


def _label(text: str) -> str:
    found = re.fullmatch(r"(\d+)([.,]0{1,2})?", text)
    return (found[1].lstrip("0") or "0") if found else tidy(text)


def level_of(label: str, name: str) -> str:
    """What the spellings of one level have in common."""
    level = fold(label).rstrip(".")
    return {"f": "female", "m": "male"}.get(level, level) if re.search("sex|gender", fold(name)) else level


def _natural_order(level: str) -> tuple[bool, bool, list[tuple[int, str]]]:
    """5-9 comes before 10-14, and "under 5" before both."""
    parts = [
        (int(part), "") if part.isdecimal() else (10**30, part) for part in re.findall(r"\d{1,20}|\D+", level)
    ]
    return level == MISSING_LEVEL, not re.match(r"(<|≤|under |less than ) ?=?\d", level), parts
