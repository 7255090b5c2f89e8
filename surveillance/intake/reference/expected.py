"""Indirect standardisation: expected cases are the sum over strata of people x years x reference rate.

Until the rows are known to be usable they keep their people, beside two further measures: `yearly`, the sum
if the rates are per year, and `as_given`, the sum if they are for a whole period. One is then chosen.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.layouts.rates import unit_in_name
from surveillance.intake.periods.populations import DAYS_A_YEAR
from surveillance.intake.periods.reading import days_in
from surveillance.intake.planning import Plan
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.measures import with_size
from surveillance.intake.records.rows import Measures, Rows, number_cells
from surveillance.intake.reference.lookup import Rates
from surveillance.intake.reference.rate_table import RateTable
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import words_of
from surveillance.notices import note, warning

USUAL_PER = 100_000
_UNITS = (1, 100, 1000, 10_000, USUAL_PER, 1_000_000)
# How many times the map's cases may be above or below its expected cases, beyond chance, to be...
NOTABLE = 2  # ...passed without remark
DOUBTFUL = 30  # ...taken without asking, in a unit that the analyst has not given
IMPOSSIBLE = 1000  # ...taken at all
_PERSON_TIME = r"\b(person|people|patient) ?(years?|yrs?|time)\b|\bpy(rs?|ar)?\b"


def years_in(periods: pd.DataFrame | None, recipe: Recipe) -> np.ndarray:
    """How long each period lasts. A leap year is one year, and so is a period with no dates."""
    if periods is None or periods["start"].isna().any():
        return np.full(1 if periods is None else len(periods), recipe.case_years or 1.0)
    years = days_in(periods) / DAYS_A_YEAR
    return np.where((years > 0.5) & (np.abs(years - years.round()) < 0.03), years.round(), years)


def both_ways(sums: np.ndarray, years: np.ndarray, rates: Rates, count: str, recipe: Recipe) -> Measures:
    """`sums` of people x rate, for rows that last these `years`. count: the heading of the people."""
    is_whole = re.search(_PERSON_TIME, words_of(count)) or (rates.is_for_each_period and years.max() < 1)
    return {"yearly": sums * (1 if is_whole and not recipe.reference_span else years), "as_given": sums}


def with_expected(rows: Rows, plan: Plan, report: Report) -> Rows:
    """The rows with expected cases in place of their people, whose book is closed."""
    if (table := plan.reference) is None:
        return rows
    expected = _scaled(rows, table, plan.recipe, report)
    cell = number_cells(rows.place, rows.strata.values())
    if (stray := (np.bincount(cell, expected)[cell] == 0) & (rows.measures["cases"] > 0)).any():
        ids = plan.geography.index.ids
        raise InputError(
            f"{plan.table.name} has cases in {listed(ids[area] for area in np.unique(rows.area[stray]))} "
            "among people whose reference rates are all 0, so none can be expected. Give those rates with "
            "more decimals." + f" Or remove the {option('covariates')}." * bool(rows.strata),
            options=["reference_rates", "covariates"],
        )
    if not report.denominators:
        report.denominators = {"people": rows.ledger.closed(rows.amounts, plan.table.name, report)["people"]}
    counts = {name: each for name, each in rows.measures.items() if name.startswith(("cases", "suppressed"))}
    ledger = replace(rows.ledger, units=tuple(unit for unit in rows.ledger.units if unit != "people"))
    rows = replace(rows, measures=with_size(counts, "expected", expected), ledger=ledger)
    return rows.without(np.bincount(cell, expected)[cell] == 0, "a reference rate of zero")


def _scaled(rows: Rows, table: RateTable, recipe: Recipe, report: Report) -> np.ndarray:
    """Expected cases. The data can raise a question about the rates' unit and span, but never settle one.

    The exception is the usual unit, for rates that cannot be per person and that then fit the cases.
    """
    sums = {"year": rows.measures["yearly"], "period": rows.measures["as_given"]}
    span, per = recipe.reference_span or "year", recipe.reference_per or table.per
    low, high = (bound.sum() for bound in rows.bounds)
    least, most = gammaincinv(low, 0.001) if low else 0.0, gammaincinv(high + 1, 0.999)

    def misfit(per: float, span: str) -> float:
        """How many times too high or too low the expected cases are, beyond chance; 1 if they fit."""
        expected = max(sums[span].sum() / per, 1e-300)
        return max(least / expected, expected / most, 1)

    def ratio(per: float, span: str) -> str:
        times = float(f"{low * per / max(sums[span].sum(), 1e-300):.2g}")
        return f"the map has {times:,g} times its expected cases"

    spans = [span] if recipe.reference_span or np.allclose(sums["year"], sums["period"]) else list(sums)
    is_guess = not per and table.rates.max() > 1
    unit = per or (USUAL_PER if is_guess else 1)
    limit = IMPOSSIBLE if recipe.reference_per else NOTABLE if is_guess else DOUBTFUL
    if min(misfit(unit, each) for each in spans) > limit:
        fitting = [each for each in _UNITS if min(misfit(each, s) for s in spans) <= IMPOSSIBLE]
        raise Question(
            f"{table.name}, column '{table.heading}': if these rates are {_per(unit)}, {ratio(unit, span)}. "
            f"Check that they are of the same outcome, and set {option('reference_per')}.",
            answers=[
                Answer(f"They are {_per(each)}: {ratio(each, span)}", {"reference_per": each})
                for each in fitting or _UNITS
            ],
        )
    if len(spans) > 1 and misfit(unit, "period") < misfit(unit, "year"):
        raise Question(
            f"{table.name}: if its rates are per year, and the population counts people, "
            f"{ratio(unit, 'year')}. If the rates are for a whole period, or the population is in "
            f"person-years, {ratio(unit, 'period')}. Set {option('reference_span')} to year or period.",
            answers=[
                Answer("Multiply by each period's length in years", {"reference_span": "year"}),
                Answer("Use population times rate as it is", {"reference_span": "period"}),
            ],
        )
    report.settle(**({} if unit_in_name(table.heading) else {"reference_per": unit}))
    report.settle(**({"reference_span": span} if len(spans) > 1 else {}))
    _describe(rows, table, unit, is_guess, span, recipe, report)
    if misfit(unit, span) > NOTABLE:
        template = (
            "The whole map has {side} the cases that the reference rates lead one to expect. [advice] Check "
            "that both count the same outcome, what the rates are per, and how many years the cases cover."
        )
        side = "more than twice" if low > sums[span].sum() / unit else "less than half"
        report.add(warning("reference-far", template, side=side))
    return sums[span] / unit


def _describe(
    rows: Rows, table: RateTable, per: float, is_guess: bool, span: str, recipe: Recipe, report: Report
) -> None:
    if is_guess:
        template = (
            "{file} does not say what its rates are per. They were taken as {per}, which fits the cases. "
            "[advice] Confirm or change that with {option}."
        )
        said = warning(
            "reference-unit", template, file=table.name, per=_per(per), option=option("reference_per")
        )
        report.add(said)
    if span == "year" and not np.allclose(rows.measures["yearly"], rows.measures["as_given"]):
        template = "The reference rates were read as {per} a year, and multiplied by the years covered."
    elif rows.periods is None and not recipe.case_years:
        template = (
            "The reference rates were read as {per}, and used as they are. [advice] If they are yearly, and "
            "the cases cover several years that the population does not add up, set {option}."
        )
    else:
        template = "The reference rates were read as {per} in each period."
    report.add(note("reference-scale", template, per=_per(per), option=option("case_years")))


def _per(unit: float) -> str:
    return "per person" if unit == 1 else f"per {unit:,.0f}"
