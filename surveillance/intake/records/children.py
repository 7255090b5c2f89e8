"""Children's outcomes from their age, sex and BMI, or height and weight."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records import bmi
from surveillance.intake.records.bmi import BmiClass
from surveillance.intake.report import Report, few
from surveillance.intake.tables.columns import Column, fold
from surveillance.intake.tables.numerals import read_numbers

OUTCOME_LABELS = {
    "obesity": "obesity",
    "overweight": "overweight or obesity",
    "severe": "severe obesity",
    "mean": "BMI",
}
_MALE, _FEMALE = r"m\.?|male|boy|man|0?1([.,]0+)?", r"f\.?|female|girl|woman|0?2([.,]0+)?"
_OLDEST_MONTHS = 125 * 12


def read_months(
    roles: Mapping[str, Column], days: Mapping[str, np.ndarray], recipe: Recipe, report: Report
) -> np.ndarray:
    """Each row's age in months: from the dates, and where those are missing from the age."""
    months = np.full(len(roles["sex"].codes), np.nan)
    if "birth_date" in days and "date" in days:
        months = bmi.age_in_months(np.floor(days["date"]) - np.floor(days["birth_date"]), "days")
    if "age" in roles:
        column = roles["age"]
        unit, age = recipe.age_unit or _unit_in_name(column.name), read_numbers(column)[0]
        stated = bmi.age_in_months(np.where(age < 0, np.nan, age), unit)
        if np.mean(stated > _OLDEST_MONTHS) > 0.05:
            column.refuse(
                stated > _OLDEST_MONTHS,
                f"this cannot be an age in {unit}",
                f"Choose the {option('age_unit')}",
            )
        if unit == "years" and not (age % 1 > 0).any() and np.isnan(months).all():
            report.warn(
                f"'{column.name}' is in whole years, so each child was compared with the chart at mid-year. "
                "Ages in months, or dates, classify more exactly."
            )
        months = np.where(np.isnan(months), stated, months)
    return months


def years_column(months: np.ndarray, like: Column) -> Column:
    """Completed years, as the column `age` that a table of dates lacks."""
    codes, years = pd.factorize(np.floor(months / 12), use_na_sentinel=False)
    texts = pd.Series(["" if np.isnan(year) else f"{year:.0f}" for year in years], dtype="str")
    return replace(like, name="age", texts=texts, codes=codes.astype(np.int32))


def read_children(
    roles: Mapping[str, Column], months: np.ndarray, recipe: Recipe, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's outcome, NaN if it has no valid measure; and whether it is within the chart's ages."""
    is_child = ~((months < bmi.FIRST_MONTH) | (months >= bmi.END_MONTH))
    file = roles["sex"].file
    if not (is_child & ~np.isnan(months)).any():
        raise InputError(
            f"{file} has nobody aged 2 to 19, the growth chart's ages. Check the dates or the "
            f"{option('age_unit')}."
        )
    index = read_numbers(roles["bmi"])[0] if "bmi" in roles else np.full(len(months), np.nan)
    if "height" in roles and "body_weight" in roles:
        index = np.where(np.isnan(index), _from_height_and_weight(roles, is_child, recipe, report), index)
    classes = bmi.classify(index, months, _sexes(roles["sex"]))
    counts = report.details["bmi"] = bmi.count_classes(classes)
    if counts["implausible"] > np.sum(classes >= BmiClass.NOT_OVERWEIGHT):
        raise InputError(
            f"Most BMI values in {file} are implausible for the child's age. Check that the column is BMI "
            f"itself, not its percentile, and check the {option('units')} and the {option('age_unit')}."
        )
    report.note("BMI was classified by the CDC 2000 growth chart for age and sex.")
    if counts["outside_ages"]:
        report.note(f"Left out {few(counts['outside_ages'])} outside ages 2 to 19.")
    if counts["no_age_or_sex"]:
        report.warn(f"Counted {few(counts['no_age_or_sex'])} with no usable age or sex as unmeasured.")
    if counts["implausible"]:
        say = report.warn if counts["implausible"] > 0.02 * is_child.sum() else report.note
        say(
            f"Dropped {few(counts['implausible'], 'values')} of BMI as implausible (modified z-score "
            "outside -4 to 8)."
        )
    return bmi.outcome(classes, index, recipe.bmi_outcome), is_child


def _unit_in_name(name: str) -> Literal["years", "months", "days"]:
    return (
        "months"
        if re.search(r"month|mos?\b|mths?\b", fold(name))
        else "days"
        if "day" in fold(name)
        else "years"
    )


def _sexes(column: Column) -> np.ndarray:
    male, female = column.matches(_MALE), column.matches(_FEMALE)
    fix = "Write M and F, or 1 for male and 2 for female"
    if not female.any():
        column.refuse_texts(column.matches(r"0([.,]0+)?"), "0 and 1 do not say which sex is which", fix)
    sex = column.spread(np.select([male, female], [1, 2], 0).astype(np.int8))
    if np.mean(sex == 0) > 0.4:
        column.refuse(sex == 0, "this is not a sex that the growth chart knows", fix)
    return sex


def _from_height_and_weight(
    roles: Mapping[str, Column], is_child: np.ndarray, recipe: Recipe, report: Report
) -> np.ndarray:
    height, weight = (read_numbers(roles[role])[0] for role in ("height", "body_weight"))
    units = recipe.units or bmi.guess_units(height[is_child], weight[is_child])
    if units is None:
        raise InputError(
            f"{roles['height'].file}, columns '{roles['height'].name}' and '{roles['body_weight'].name}': "
            "these fit neither centimetres and kilograms nor inches and pounds. Convert them, or choose "
            f"the {option('units')}."
        )
    report.note(f"BMI was computed from height and weight in {'US' if units == 'us' else 'metric'} units.")
    return np.where((height <= 0) | (weight <= 0), 0, bmi.body_mass_index(height, weight, units))
