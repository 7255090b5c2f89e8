"""Children's outcomes from their age, sex and BMI, or height and weight."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records import bmi
from surveillance.intake.records.bmi import BmiClass
from surveillance.intake.records.body import body_mass_index, read_body
from surveillance.intake.report import Report
from surveillance.intake.tables.codings import sexes
from surveillance.intake.tables.columns import Column, fold
from surveillance.intake.tables.numerals import read_numbers
from surveillance.intake.tables.units import AGES, read_measured
from surveillance.notices import note, people, rows, warning

OUTCOME_LABELS = {
    "obesity": "obesity",
    "overweight": "overweight or obesity",
    "severe": "severe obesity",
    "mean": "BMI",
}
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
        unit, (age, written) = recipe.age_unit or _unit_in_name(column.name), read_measured(column, AGES)
        age, is_bare = np.where(age < 0, np.nan, age), np.isnan(written)
        stated = bmi.age_in_months(np.where(is_bare, age, np.nan), unit)
        for size in np.unique(written[~is_bare]):  # months in each of the units that cells name
            stated[written == size] = bmi.age_in_months(age[written == size], "months") * size
        if np.mean(stated > _OLDEST_MONTHS) > 0.05:
            column.refuse(
                stated > _OLDEST_MONTHS,
                f"this cannot be an age in {unit}",
                f"Choose the {option('age_unit')}",
                answers=[
                    Answer(f"Ages are in {other}", {"age_unit": other})
                    for other in ("months", "days")
                    if other != unit
                ],
            )
        in_years = np.where(is_bare, unit == "years", written == 12) & (age % 1 == 0) & (stated % 12 == 6)
        if (in_years & np.isnan(months)).sum() > np.sum(~np.isnan(stated)) / 10:
            report.add(
                warning(
                    "whole-years",
                    "'{column}' is in whole years, so each child was compared with the chart at mid-year. "
                    "[advice] Ages in months, or dates, classify more exactly.",
                    column=column.name,
                )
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
            f"{option('age_unit')}.",
            options=["age_unit", "age", "birth_date"],
        )
    index = read_numbers(roles["bmi"])[0] if "bmi" in roles else np.full(len(months), np.nan)
    body: dict[bmi.Measure, np.ndarray] = {}
    if "height" in roles and "body_weight" in roles:
        body["height"], body["weight"] = read_body(
            roles["height"], roles["body_weight"], is_child, recipe, report
        )
        index = np.where(np.isnan(index), body_mass_index(body["height"], body["weight"]), index)
    classes = bmi.classify(index, months, _sexes(roles["sex"]), body)
    counts = report.bmi = bmi.count_classes(classes)
    if counts["implausible"] > np.sum(classes >= BmiClass.NOT_OVERWEIGHT):
        raise InputError(
            f"Most BMI values in {file} are implausible for the child's age. Check that the column is BMI "
            f"itself, not its percentile, and check the {option('units')} and the {option('age_unit')}.",
            options=["bmi", "units", "age_unit"],
        )
    report.add(note("growth-chart", "BMI was classified by the CDC 2000 growth chart for age and sex."))
    if counts["outside_ages"]:
        report.add(
            note("outside-ages", "Left out {rows} outside ages 2 to 19.", rows=rows(counts["outside_ages"]))
        )
    if counts["no_age_or_sex"]:
        said = "Counted {rows} with no usable age or sex as unmeasured."
        report.add(warning("no-age-or-sex", said, rows=rows(counts["no_age_or_sex"])))
    if counts["implausible"]:
        say = warning if counts["implausible"] > 0.02 * is_child.sum() else note
        said = "Dropped {values} of BMI as implausible (modified z-score outside -4 to 8"
        said += ", or outside -5 to 4 for height or -5 to 8 for weight)." if body else ")."
        report.add(say("implausible-bmi", said, values=people(counts["implausible"], "values")))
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
    coded, fix = sexes(column.texts), "Write M and F, or 1 for male and 2 for female"
    if not (coded == 2).any():
        column.refuse_texts(column.matches(r"0([.,]0+)?"), "0 and 1 do not say which sex is which", fix)
    sex = column.spread(coded)
    if np.mean(sex == 0) > 0.4:
        column.refuse(sex == 0, "this is not a sex that the growth chart knows", fix, options=["sex"])
    return sex
