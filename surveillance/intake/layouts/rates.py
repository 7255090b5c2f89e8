"""Published rates: with a denominator they give counts, and with confidence limits a value and its error."""

import re

import numpy as np

from surveillance.errors import Answer, Question
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import Measures
from surveillance.intake.report import Report
from surveillance.intake.structure.labels import words_of
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.numerals import read_numbers
from surveillance.notices import note, rows, warning

Z_95 = 1.959963984540054
NOT_CRUDE = (
    r"\b(adj|age ?adj|standardi[sz]|smooth|model+ed|ajust|padroniz|estandariz)|\b(asr|dsr|aar|asmr|easr)\b"
)
_UNITS = {
    1: "A proportion",
    100: "A percentage",
    1000: "Per 1,000",
    10_000: "Per 10,000",
    100_000: "Per 100,000",
}


def read_shares(column: Column, recipe: Recipe, report: Report) -> Measures:
    """Each rate as a `share` of its total, and the `rounding` that its last decimal allows."""
    rate, suppressed = read_numbers(column)
    per = recipe.rate_per or _unit(column, rate)
    report.settle(rate_per=per)
    column.refuse(
        (rate < 0) | (rate > per),
        f"this cannot be a rate per {per:,g}",
        f"Check the {option('rate_per')}. If it is a code for missing, add it to {option('missing')}",
        options=["rate_per", "missing"],
    )
    decimals = next((n for n in range(6) if np.allclose(rate.round(n), rate, 0, 1e-9, equal_nan=True)), 6)
    template = (
        "Cases were worked out from '{column}', a rate per {per:,g}, and its total. That suits a crude rate, "
        "and not an age-adjusted or modelled one, which should be given with its confidence limits."
    )
    report.add(note("cases-from-rate", template, column=column.name, per=per))
    rounding = np.full(len(rate), 0.5 * 10.0**-decimals / per)
    return {"share": rate / per, "rounding": rounding, "suppressed": suppressed}


def as_cases(measures: Measures, total: np.ndarray, name: str, recipe: Recipe, report: Report) -> Measures:
    """Whole cases, wherever a whole number would have been published as this rate."""
    cases = measures["share"] * total
    fits = np.abs(cases - cases.round()) <= measures["rounding"] * total + 1e-6
    if re.search(NOT_CRUDE, words_of(name)):
        cause = "The heading '{column}' says that it is not a crude rate"
    else:
        is_odd = bool(np.sum(~fits & (cases > 0)) > np.sum(cases > 0) / 2)
        cause = (
            "In most rows no whole number of cases gives '{column}', so it may not be a crude rate" * is_odd
        )
    if cause and not recipe.vouches_for(name):
        template = (
            f"{cause}. Cases worked out from an adjusted or modelled rate are not the real ones. "
            "[advice] Map the counts if you have them, or give the rate with its {lower} and {upper}."
        )
        report.add(
            warning("rate-not-crude", template, column=name, lower=option("lower"), upper=option("upper"))
        )
    return {"cases": np.where(fits, cases.round(), cases), "suppressed": measures["suppressed"]}


def errors_from_limits(
    value: np.ndarray, lower: Column, upper: Column, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors that 95% limits imply, and whether a limit is suppressed."""
    (low, hidden_low), (high, hidden_high) = read_numbers(lower), read_numbers(upper)
    lower.refuse(
        (low > value) | (value > high),
        f"the value is not between this and its '{upper.name}'",
        "Check that the limits are the right way round, and belong to the chosen column",
        options=["lower", "upper"],
    )
    se = np.where(np.isnan(value), np.nan, (high - low) / (2 * Z_95))
    if (closed := se == 0).any():
        se[closed] = np.min(se, where=se > 0, initial=np.inf) if (se > 0).any() else np.nan
        template = "The two limits are equal in {rows}, which were given the smallest of the other errors."
        report.add(warning("limits-equal", template, rows=rows(closed.sum())))
    template = "Standard errors were taken from the width of the 95% limits '{lower}' and '{upper}'."
    report.add(note("errors-from-limits", template, lower=lower.name, upper=upper.name))
    return se, hidden_low | hidden_high


def unit_in_name(name: str) -> float | None:
    words = words_of(name)
    if found := re.search(r"\b(?:per )?(10*(?: 000)*) ?(k)\b|\bper (10*(?: 000)*)\b", words):
        return int((found[1] or found[3]).replace(" ", "")) * (1000 if found[2] else 1)
    return 100 if re.search(r"%|\b(percent(age)?|per cent|pct|perc)\b", words) else None


def _unit(column: Column, rate: np.ndarray) -> float:
    largest, has_sign = np.nanmax(rate, initial=0), column.texts.str.endswith("%").any()
    per = 100 if has_sign else unit_in_name(column.heading) or unit_in_name(column.name)
    # A spreadsheet shows 0.12 as 12%, under a heading that says percent.
    if per and (has_sign or per != 100 or largest > 1):
        return per
    if largest <= 1 and re.search(r"\b(prop|proportion|share|fraction)\b", words_of(column.name)):
        return 1
    raise Question(
        f"{column.file}, column '{column.name}': nothing says what these rates are out of. "
        f"Set {option('rate_per')} to 100 for percentages, 1 for proportions, 100000 and so on.",
        answers=[Answer(label, {"rate_per": per}) for per, label in _UNITS.items() if largest <= per],
    )
