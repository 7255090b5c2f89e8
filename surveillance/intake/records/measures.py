"""What each row measured, as checked numbers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from surveillance.intake.layouts import rates
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records import checks, flags
from surveillance.intake.records.rows import Measures
from surveillance.intake.report import Report
from surveillance.intake.tables.codings import read_yes_no
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.markers import read_bounds
from surveillance.intake.tables.numerals import read_numbers, warn_of_codes
from surveillance.notices import note, warning


def read_counts(
    roles: Mapping[str, Column], recipe: Recipe, report: Report, has_corrections: bool
) -> Measures:
    """Cases, with their total or their expected number if this table has it.

    has_corrections: dates will be added up, so a count may be negative.
    """
    against = next((role for role in ("expected", "total", "controls") if role in roles), None)
    size, hidden_size = np.ones(0), np.zeros(1, bool)
    if against:
        size, hidden_size = read_numbers(roles[against], "expected" if against == "expected" else "people")
    column = roles["cases"]
    checks.refuse_rate_as_cases(column, size, recipe)
    cases, hidden = read_numbers(column, "cases", signed=has_corrections)
    flags.warn_of_corrections(column, cases, report)
    if (cases != cases.round())[~np.isnan(cases)].any():
        template = "Some counts in '{column}' are not whole numbers. They were used as they are."
        report.add(warning("fractional-counts", template, column=column.name))
    if recipe.suppressed and not hidden.any() and (hidden := column.spread(column.texts == "")).any():
        template = "'{column}' has no marker, so its blank counts were taken as the suppressed ones."
        report.add(note("blank-is-suppressed", template, column=column.name))
        column = replace(column, texts=column.texts.replace("", "*"))
    measures = {"cases": cases, "suppressed": hidden | hidden_size}
    if hidden.any():
        low, high = read_bounds(column, size if against else cases + 1)
        is_told = low == high  # as by 0-0, where a blank is a zero
        cases[is_told], low[is_told], high[is_told] = low[is_told], np.nan, np.nan
        measures["suppressed"] = (hidden & ~is_told) | hidden_size
        if against != "controls":  # whose total would be hidden too
            measures |= {"cases_low": low, "cases_high": high}
    if against is None:
        return measures
    if np.nanmax(size, initial=0) >= 9999:
        warn_of_codes(roles[against], size, report)
    if against == "expected":
        column.refuse(
            (cases > 0) & (size == 0),
            f"there are cases where '{roles[against].name}' expects none",
            "Give the expected count with more decimals, or leave the row out",
            options=["expected"],
        )
        return with_size(measures, "expected", size)
    if against == "controls":
        size = size + cases
    elif hidden_size.any():
        measures["few_people"] = ~np.isnan(read_bounds(roles[against])[1])
    column.refuse(
        (np.fmax(cases, measures.get("cases_low", 0)) > size * (1 + 1e-12)) & (size > 0),
        f"there are more cases than the total in '{roles[against].name}'",
        "Correct the counts, or check that the two columns are the right way round",
        options=["cases", "total"],
    )
    return with_size(measures, "total", size) | _unmeasured(roles.get("unmeasured"), report)


def with_size(measures: Measures, against: str, size: np.ndarray) -> Measures:
    """Counts with their `total` or `expected`. No count exceeds a total, and none hides among nobody."""
    most = np.where(size == 0, 0, np.nan_to_num(size, nan=np.inf) if against == "total" else np.inf)
    measures = measures | {against: size, "suppressed": measures["suppressed"] & (size != 0)}
    cases = measures["cases"]  # those among nobody stay, until they are counted elsewhere or set aside
    measures["cases"] = np.where(size == 0, np.nan_to_num(cases), np.minimum(cases, most))
    for bound in {"cases_low", "cases_high"}.intersection(measures):
        measures[bound] = np.where(size == 0, np.nan, np.minimum(measures[bound], most))
    return measures | ({"unmeasured": np.zeros(len(size))} if against == "total" else {})


def read_rates(roles: Mapping[str, Column], recipe: Recipe, report: Report) -> Measures:
    """A rate as each row's `share`, which gives its cases once its total is known."""
    measures = rates.read_shares(roles["rate"], recipe, report)
    if "total" not in roles:
        return measures
    total, hidden = read_numbers(roles["total"], "people")
    measures["suppressed"] = measures["suppressed"] | hidden
    return with_size(rates.as_cases(measures, total, roles["rate"].name, recipe, report), "total", total)


def read_outcomes(roles: Mapping[str, Column], recipe: Recipe, report: Report) -> Measures:
    """One patient a row, or as many as its frequency says."""
    outcome, suppressed = read_yes_no(roles["outcome"])
    measures = as_counts(checks.with_blanks_settled(roles["outcome"], outcome, suppressed, recipe, report))
    if "frequency" in roles:
        people, hidden = read_numbers(roles["frequency"], "people")
        measures = {
            name: np.where(hidden, np.nan, is_one * np.nan_to_num(people))
            for name, is_one in measures.items()
        }
        measures["unmeasured"] = np.nan_to_num(measures["unmeasured"])
        suppressed = suppressed | hidden
    return measures | {"suppressed": suppressed}


def as_counts(outcome: np.ndarray) -> Measures:
    """Outcomes of 1, 0 or NaN as the counts of one patient each."""
    unmeasured = np.isnan(outcome)
    return {"cases": outcome == 1, "total": ~unmeasured, "unmeasured": unmeasured}


def read_values(roles: Mapping[str, Column], recipe: Recipe, report: Report) -> Measures:
    """Continuous values, with the precision that their standard errors or limits give."""
    column = roles.get("value") or roles["rate"]
    value, suppressed = read_numbers(column)
    value = checks.without_codes(column, value, recipe, report)
    if "lower" in roles:
        se, hidden = rates.errors_from_limits(value, roles["lower"], roles["upper"], report)
    elif "se" in roles:
        se, hidden = read_numbers(roles["se"])
        roles["se"].refuse(
            (se < 1e-100) & ~np.isnan(value),
            "a standard error must be above zero",
            f"Correct it, or add it to {option('missing')} to leave the row out",
            options=["se", "missing"],
        )
    else:
        return {"value": value, "suppressed": suppressed}
    se[np.isnan(value)] = np.nan
    value = np.where(np.isnan(se), np.nan, value)
    return {"value": value, "suppressed": suppressed | hidden, "precision": se**-2}


def read_weights(column: Column) -> np.ndarray:
    """The analyst's own weights; NaN where there is none."""
    weight, _ = read_numbers(column)
    fix = f"Correct it, or add it to {option('missing')}"
    column.refuse(weight < 0, "a weight cannot be negative", fix, options=["weight", "missing"])
    return weight


def _unmeasured(column: Column | None, report: Report) -> Measures:
    if column is None:
        return {}
    unmeasured, _ = read_numbers(column, "people")
    if np.isnan(unmeasured).any():
        template = (
            "Some counts in '{column}' are missing or suppressed. The weights cannot allow for those "
            "patients."
        )
        report.add(warning("unmeasured-unknown", template, column=column.name))
    return {"unmeasured": np.nan_to_num(unmeasured)}
