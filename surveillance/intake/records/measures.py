"""What each row measured, as checked numbers."""

from collections.abc import Mapping

import numpy as np

from surveillance.intake.recipe import option
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.numerals import read_numbers, read_yes_no, warn_of_codes

# Arrays with one value per row, named as a study's cells are. A measure that is not known is NaN, and
# `suppressed` tells why. There may also be a `weight`, and for values there is a `precision` instead.
Measures = dict[str, np.ndarray]


def read_counts(roles: Mapping[str, Column], report: Report) -> Measures:
    """Cases with their total or their expected number."""
    against = "expected" if "expected" in roles else "total"
    cases, hidden_cases = read_numbers(roles["cases"], "cases")
    size, hidden_size = read_numbers(roles[against], "people" if against == "total" else "expected")
    if against == "total":
        roles["cases"].refuse(
            cases > size * (1 + 1e-12),
            f"there are more cases than the total in '{roles[against].name}'",
            "Correct the counts, or check that the two columns are the right way round",
        )
    else:
        roles["cases"].refuse(
            (cases > 0) & (size == 0),
            f"there are cases where '{roles[against].name}' expects none",
            "Give the expected count with more decimals, or leave the row out",
        )
    if (cases != cases.round())[~np.isnan(cases)].any():
        report.warn(
            f"Some counts in '{roles['cases'].name}' are not whole numbers. They were used as they are."
        )
    cases = np.where(size == 0, 0, np.minimum(cases, size) if against == "total" else cases)
    measures = {"cases": cases, against: size, "suppressed": (hidden_cases | hidden_size) & (size != 0)}
    if against == "total":
        measures["unmeasured"] = _unmeasured(roles.get("unmeasured"), len(size), report)
    return measures


def read_outcomes(roles: Mapping[str, Column]) -> Measures:
    """One patient a row."""
    outcome, suppressed = read_yes_no(roles["outcome"])
    return as_counts(outcome) | {"suppressed": suppressed}


def as_counts(outcome: np.ndarray) -> Measures:
    """Outcomes of 1, 0 or NaN as the counts of one patient each."""
    unmeasured = np.isnan(outcome)
    return {"cases": outcome == 1, "total": ~unmeasured, "unmeasured": unmeasured}


def read_values(roles: Mapping[str, Column], report: Report) -> Measures:
    """Continuous values, with the precision that their standard errors give."""
    value, suppressed = read_numbers(roles["value"])
    warn_of_codes(roles["value"], value, report)
    measures = {"value": value, "suppressed": suppressed}
    if "se" in roles:
        se, hidden = read_numbers(roles["se"])
        roles["se"].refuse(
            (se < 1e-100) & ~np.isnan(value),
            "a standard error must be above zero",
            f"Correct it, or add it to {option('missing')} to leave the row out",
        )
        se[np.isnan(value)] = np.nan
        measures |= {"value": np.where(np.isnan(se), np.nan, value), "precision": se**-2}
        measures["suppressed"] = suppressed | hidden
    return measures


def read_weights(column: Column) -> np.ndarray:
    """The analyst's own weights; NaN where there is none."""
    weight, _ = read_numbers(column)
    column.refuse(weight < 0, "a weight cannot be negative", f"Correct it, or add it to {option('missing')}")
    return weight


def _unmeasured(column: Column | None, size: int, report: Report) -> np.ndarray:
    if column is None:
        return np.zeros(size)
    unmeasured, _ = read_numbers(column, "people")
    if np.isnan(unmeasured).any():
        report.warn(
            f"Some counts in '{column.name}' are missing or suppressed. The weights cannot allow for those "
            "patients."
        )
    return np.nan_to_num(unmeasured)
