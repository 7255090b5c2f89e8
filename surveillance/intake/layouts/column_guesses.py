"""Guesses what a table's columns hold, by their names, checked against their values."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.layouts.levels import counterpart
from surveillance.intake.periods.recognising import period_column, periods_in_headings
from surveillance.intake.records.checks import is_rate_name
from surveillance.intake.records.patients import DATE_NAME, PATIENT_NAME
from surveillance.intake.structure.labels import is_label, is_time_name, words_of
from surveillance.intake.tables.codings import yes_or_no
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.numerals import parse_numbers

Sample = dict[str, Column]
Guess = dict[str, Any]

# What each role's column tends to be called, in lower case with its words apart.
_NAMES = {
    "expected": r"\bexp(ected)?\b",
    "unmeasured": r"unmeasured|not measured|\bmissing\b|no bmi",
    "total": r"(?<!un)(?<!not )measured|total|denom|\bpop|^n$|\bbir(ths)?\b"
    r"|patients|children|people|tested|screened",
    "cases": r"cases|obes|death|event|\bsids?\b|numer|positive|observed|overweight|^count$|^y$",
    "outcome": r"outcome|obes|case|overweight|positive|event|disease|^y$",
    "value": r"value|estimate|mean|rate|prevalence|score",
    "lower": r"\b(low(er)?|lcl|lci|lb|ll)\b",
    "upper": r"\b(high(er)?|upper|ucl|uci|ub|ul)\b",
    "se": r"\bse\b|std ?err|standard error",
    "patient_id": PATIENT_NAME,
    "birth_date": r"\bdob\b|birth ?d(ate|ay|t)|date of birth",
    "date": DATE_NAME,
    "age": r"^age( (in )?(y(ea)?rs?|mo(nth)?s?|days))?$|^agemos$|^age at",
    "sex": r"\bsex\b|gender",
    "bmi": r"^bmi( value| kg m 2)?$",
    "height": r"height|^ht\b|stature",
    "body_weight": r"^(body )?(weight|wt)( (in )?(kgs?|lbs?|pounds))?$",
}
_STRATA = r"^age|\bsex\b|gender|\brace|ethnic|pay[eo]r|insur"

_SEX = r"(?i)(?<![a-z])((fe)?males?|(wo)?men|boys|girls|[mf])(?![a-z])"


def guess_roles(sample: Sample, area_data: Sample, population: Sample, attributes: Sample) -> Guess:
    """Options of a Recipe. The other samples are where a denominator may be."""
    numbers = _numeric(sample)
    strata = [
        name
        for name, column in sample.items()
        if re.search(_STRATA, words_of(name)) and 1 < len(column.texts) <= 20 and is_label(column)
    ]
    patient = _first("patient_id date", sample)
    patient = patient if len(patient) == 2 else {}
    counts = {
        name: values
        for name, values in numbers.items()
        if np.nanmin(values) >= 0
        and name not in strata
        and not is_rate_name(name)
        and not _is_years(name, values)
    }
    if not patient and (found := _counts(counts)):
        return _widened(found, sample, strata)
    if found := _of_patients(sample, numbers):
        return found | patient | {"covariates": strata}
    if found := _with_errors(numbers):
        return found
    rates, totals = [*filter(is_rate_name, numbers)], _first("total", counts)
    if rates and totals:
        if behind := _count_behind(numbers[rates[0]], totals["total"], counts):
            return {"cases": behind} | totals | {"covariates": strata}
        return {"rate": rates[0]} | totals | {"covariates": strata}
    cases = _first("cases", counts)
    if cases or population:
        found = cases or {"case_list": True} | patient
        for source in (population, area_data, attributes):
            sizes = {} if source is population else _first("total", _numeric(source))
            if sizes or (source and source is population):
                shared = [name for name in strata if counterpart(name, list(source))]
                return _widened(found | sizes, sample, shared)
        if period := period_column(sample):
            return found | {"period": period}
    if value := [name for name in _named("value", numbers) if name not in _named("se", numbers)]:
        return {"value": value[0]} | _first("se", numbers)
    return totals or cases


def _named(role: str, among: Iterable[str]) -> list[str]:
    return [name for name in among if re.search(_NAMES[role], words_of(name))]


def _first(roles: str, among: Iterable[str]) -> Guess:
    return {role: found[0] for role in roles.split() if (found := _named(role, among))}


def _shared_words(one: str, other: str) -> int:
    return len({*words_of(one).split()} & {*words_of(other).split()})


def _counts(counts: dict[str, np.ndarray]) -> Guess:
    """Cases with the total or the expected count whose name is most like theirs."""
    pairs = [
        (cases, role, size)
        for role in ("total", "expected")
        for size in _named(role, counts)
        for cases in _named("cases", counts)
        if cases != size and (role == "expected" or not (counts[cases] > counts[size]).any())
    ]
    if not pairs:
        return {}
    cases, role, size = max(pairs, key=lambda pair: _shared_words(pair[0], pair[2]))
    return {"cases": cases, role: size} | (_first("unmeasured", counts) if role == "total" else {})


def _count_behind(rate: np.ndarray, total: str, counts: dict[str, np.ndarray]) -> str | None:
    """The column that gives the rate when divided by the total, per 100 or any other power of ten."""
    size = counts[total]
    for name, cases in counts.items():
        seen = (cases > 0) & (size > 0) & (rate > 0)
        if name != total and seen.sum() >= 3 and not (cases > size).any():
            power = np.log10(rate[seen] * size[seen] / cases[seen])
            if np.mean(np.abs(power - np.round(np.median(power))) < np.log10(1.05)) >= 0.9:
                return name
    return None


def _widened(found: Guess, sample: Sample, strata: list[str]) -> Guess:
    """With its fellows, if the column of cases is one of a series of years or of the two sexes."""
    years = {name: stem for name, (stem, label) in periods_in_headings(sample).items() if len(label) > 2}
    sexes = {name: stem for name in sample if (stem := re.sub(_SEX, "*", name)) != name}
    for stems, across in ((years, "period"), (sexes, "sex")):
        series = {
            role: [name for name in stems if stems[name] == stems[found[role]]]
            for role in ("cases", "total", "expected", "unmeasured")
            if found.get(role) in stems
        }
        is_paired = len({*map(len, series.values())}) == 1 and (stems is years or len(series) > 1)
        if is_paired and len(series.get("cases", ())) > 1 and across not in map(words_of, sample):
            names = {role: ",".join(each) for role, each in series.items()}
            by = (
                {"period": across, "covariates": strata}
                if stems is years
                else {"covariates": [*strata, across]}
            )
            return found | names | by | {"across": across}
    return found | {"covariates": strata}


def _of_patients(sample: Sample, numbers: dict[str, np.ndarray]) -> Guess:
    if outcome := _first("outcome", [name for name, column in sample.items() if _is_yes_no(column)]):
        return outcome
    body = _first("bmi", numbers) or _first("height body_weight", numbers)
    ages = _first("birth_date date", sample)
    ages = ages if len(ages) == 2 else _first("age", numbers)
    sex = _first("sex", sample)
    return body | ages | sex if ("bmi" in body or len(body) == 2) and ages and sex else {}


def _with_errors(numbers: dict[str, np.ndarray]) -> Guess:
    """A value with a standard error of the same name, or between its 95% limits."""
    for se in _named("se", numbers):
        words = [word for word in words_of(se).split() if word != "se"]
        if value := [name for name in numbers if words_of(name).split() == words]:
            return {"value": value[0], "se": se}
    lower, upper = (
        sorted(_named(role, numbers), key=lambda name: "95" not in name) for role in ("lower", "upper")
    )
    if not (lower and upper):
        return {}
    low, high = numbers[lower[0]], numbers[upper[0]]
    between = [
        name
        for name, values in numbers.items()
        if name not in (*lower, *upper)
        and ((low < values) & (values < high)).any()
        and not ((values < low) | (values > high)).any()
    ]
    return {"value": between[0], "lower": lower[0], "upper": upper[0]} if between else {}


def _is_years(name: str, values: np.ndarray) -> bool:
    return is_time_name(name) and bool(np.nanmin(values) > 1900 and np.nanmax(values) < 2100)


def _numeric(sample: Sample) -> dict[str, np.ndarray]:
    return {name: values for name, column in sample.items() if (values := _numbers(column)) is not None}


def _numbers(column: Column) -> np.ndarray | None:
    """A column's numbers, if it mostly holds numbers."""
    with suppress(InputError):
        values = column.spread((numbers := parse_numbers(column, "people")).values)
        if np.sum(~np.isnan(values)) > 3 * column.spread(numbers.unreadable).sum():
            return values
    return None


def _is_yes_no(column: Column) -> bool:
    said = column.spread(~is_blank(column))
    return bool(np.sum(~np.isnan(column.spread(yes_or_no(column.texts)))) > 0.9 * said.sum())
