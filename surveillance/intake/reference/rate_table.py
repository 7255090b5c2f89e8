"""A table of reference rates: which column holds them, and which columns could name their strata."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake import sources
from surveillance.intake.findings import KeptRates
from surveillance.intake.layouts.levels import counterpart
from surveillance.intake.layouts.rates import NOT_CRUDE, unit_in_name
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.checks import is_rate_name
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import Dimension, is_stratum_name, is_time_name, words_of
from surveillance.intake.tables.columns import Column, take_rows
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.numerals import read_numbers, stated_numbers
from surveillance.intake.tables.table import Source, Table
from surveillance.intake.weighting.population import COUNT_NAME
from surveillance.notices import warning

LABEL = "The table of reference rates"
_RATE = r"\b(incidence|mortality|risk)\b"
_ABOUT_A_RATE = r"\b(lower|upper|low|high|[lu]c[il]|ci|se|error|confidence|margin|moe|type|unit|of total)\b"
_CASES = r"cases|deaths|count|events"
_FIGURE = r"\b(cases?|deaths?|events?|counts?|pop\w*|person ?years?|total)\b"


@dataclass(frozen=True, eq=False)
class RateTable:
    """One entry for each row that has a rate.

    per: what the heading says that the rates are out of. people: those behind each rate, if it says.
    labels: the columns that may name a stratum or a time.
    """

    table: Table
    heading: str
    rates: np.ndarray
    per: float | None
    people: np.ndarray | None
    labels: dict[str, Column]

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def time(self) -> str | None:
        dated = (name for name, column in self.labels.items() if Dimension.of(column).is_dated)
        return next(filter(is_time_name, self.labels), None) or next(dated, None)

    def strata_in(self, names: list[str]) -> dict[str, str]:
        """For each of a population's columns that the rates are split by, this table's name for it."""
        time, pairs = self.time, dict[str, str]()
        for own, column in sorted(self.labels.items(), key=lambda item: len(item[0])):
            is_split = own != time and (len(column.texts) > 1 or is_stratum_name(own))
            if is_split and (theirs := counterpart(own, names)):
                pairs.setdefault(theirs, own)
        return pairs

    def kept(self) -> KeptRates:
        """As a recipe holds it, so that a later table needs no file."""
        columns = {name: each.spread(each.texts.to_numpy(object)) for name, each in self.labels.items()}
        columns |= {self.heading: self.rates} | ({} if self.people is None else {"population": self.people})
        rows = [tuple(map(str, row)) for row in zip(*columns.values(), strict=True)]
        return KeptRates(file=self.name, columns=tuple(columns), rows=tuple(rows))


def open_rates(
    source: Source | None, has_population: bool, recipe: Recipe, report: Report
) -> RateTable | None:
    """The given table, or else the one that a saved recipe holds."""
    if source is not None:
        table = sources.open_further(source, recipe, LABEL, ["rate"])
    elif kept := recipe.findings and recipe.findings.reference_rates:
        frame = pd.DataFrame(list(kept.rows), columns=list(kept.columns), dtype="str")
        table = sources.open_further(frame, recipe.model_copy(update={"decimal": "point"}), kept.file)
    else:
        return None
    _refuse_unsuited(recipe, has_population)
    columns = table.read(table.distinct_names)
    table.describe(report)
    counts, cases = [name for name in table.like(COUNT_NAME) if "pop" in name_key(name)], table.like(_CASES)
    people = stated_numbers(columns[counts[0]]) if len(counts) == 1 else None
    # Counts give the rates exactly, where a publisher has rounded them or written "Unreliable".
    is_counted = people is not None and len(cases) == 1 and not table.find("rate")
    heading = cases[0] if is_counted else _rate_column(table)
    rates, _ = read_numbers(columns[heading])
    if is_counted and people is not None:
        rates = rates / np.where(people > 0, people, np.nan)
    columns[heading].refuse(rates < 0, "a rate cannot be negative", "Correct it", options=["reference_rates"])
    if not (rates > 0).any():
        raise refusal(f"{table.name} has no rate above zero in '{heading}'. Check that it is the right file.")
    if re.search(NOT_CRUDE, words_of(heading)):
        template = (
            "The reference rates in '{column}' seem to be adjusted or modelled. Expected counts need the "
            "actual rate of each age group. [advice] Give those if you can."
        )
        report.add(warning("reference-not-crude", template, column=heading))
    columns = take_rows(columns, ~np.isnan(rates))
    column = columns[heading]
    per = 100 if column.texts.str.endswith("%").any() else unit_in_name(column.heading)
    found = RateTable(
        table,
        "rate" if is_counted else heading,
        rates[~np.isnan(rates)],
        1 if is_counted else per or unit_in_name(heading),
        None if people is None else people[~np.isnan(rates)],
        {name: each for name, each in columns.items() if name != heading and not _is_figure(each)},
    )
    report.reference_rates = found.kept()
    return found


def refusal(message: str) -> InputError:
    return InputError(message, options=["reference_rates"])


def _refuse_unsuited(recipe: Recipe, has_population: bool) -> None:
    form = recipe.form()
    if form not in ("cases", "counts", "outcome") or recipe.controls:
        raise refusal(
            f"Reference rates make expected counts from cases and their population. Choose {option('cases')} "
            f"with {option('total')} or a population table, or remove the reference rates."
        )
    if form == "cases" and not (has_population or recipe.total):
        raise InputError(
            "Reference rates need the people whom they apply to. Give a population table (--population), "
            f"or choose {option('total')}.",
            options=["population", "total"],
        )
    for name in ("weight", "weight_by", "trim", "standard"):
        if getattr(recipe, name) not in (None, (), "map"):
            raise InputError(
                f"{option(name)} does not go with reference rates. Remove one of them.",
                options=[name, "reference_rates"],
            )


def _names_a_rate(name: str) -> bool:
    return bool(is_rate_name(name) or unit_in_name(name) or re.search(_RATE, words_of(name)))


def _rate_column(table: Table) -> str:
    if found := table.find("rate"):
        return found
    likely = [
        name
        for name in table.distinct_names
        if _names_a_rate(name) and not re.search(_ABOUT_A_RATE, words_of(name))
    ]
    crude = [name for name in likely if not re.search(NOT_CRUDE, words_of(name))] or likely
    if len(crude) != 1:
        raise refusal(
            f"{table.name} needs one column of rates, called 'rate', and a row for each stratum. "
            f"Its columns are {listed(table.names, 30)}."
        )
    return crude[0]


def _is_figure(column: Column) -> bool:
    """Such as the counts, errors and limits that are published beside a rate."""
    if is_stratum_name(column.name) and not _names_a_rate(column.name):
        return False
    is_named = _names_a_rate(column.name) or re.search(f"{_FIGURE}|{_ABOUT_A_RATE}", words_of(column.name))
    return bool(is_named and column.matches(r"[\d.,%e+ -]+").any())
