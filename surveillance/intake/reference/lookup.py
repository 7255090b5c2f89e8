"""The reference rate of each row of a population, however the two tables spell or band their strata."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.layouts.levels import counterpart, within
from surveillance.intake.periods.reading import keep_used, read_periods
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.filters import Filter, apply_filters
from surveillance.intake.records.rows import ID, Rows, examples, number_cells
from surveillance.intake.records.screening import TOTAL
from surveillance.intake.reference.rate_table import RateTable, refusal
from surveillance.intake.report import Report, listed
from surveillance.intake.standards.ages import OLDEST, is_age, read_bands
from surveillance.intake.structure.labels import Dimension, is_stratum_name
from surveillance.intake.tables.columns import take_rows
from surveillance.notices import note, warning


@dataclass(frozen=True, eq=False)
class Rates:
    """Row `i` of the population has the rate `values[stratum[i], period]`, in the table's own unit.

    is_for_each_period: the table has these very periods.
    """

    stratum: np.ndarray
    values: np.ndarray
    is_for_each_period: bool


def look_up(
    table: RateTable, people: Rows, wanted: pd.DataFrame | None, recipe: Recipe, report: Report
) -> Rates:
    """Refuses a stratum that has people and no rate, or several."""
    pairs = table.strata_in([name for name in people.columns if name.strip()])
    table = _for_these_people(table, pairs, people.columns[ID].file, wanted is not None, recipe, report)
    has_people = people.measures["total"] > 0
    ours = [Dimension.of(people.columns[name]) for name in pairs]
    stratum = number_cells(np.zeros(len(people)), (each.level for each in ours))
    example, is_needed = examples(stratum), np.bincount(stratum, has_people) > 0
    # Strata x the table's rows: the share of a stratum that each row covers, and the weight of its rate.
    cover, weight = np.ones((2, len(example), len(table.rates)))
    weight *= 1 if table.people is None else np.fmax(table.people, 1e-9)
    for dimension, own in zip(ours, pairs.values(), strict=True):
        theirs, needed = Dimension.of(table.labels[own]), dimension.level[has_people]
        of_ours, of_theirs = _overlap(dimension, theirs, needed, table, report)
        pick = np.ix_(dimension.level[example], theirs.level)
        cover, weight = cover * of_ours[pick], weight * (of_ours if table.people is None else of_theirs)[pick]

    periods, period = _periods(table, wanted, recipe)
    shares = _period_shares(periods, wanted, table, report)
    values = np.zeros((len(example), len(shares)))
    for number in np.flatnonzero(shares.any(axis=1)):
        here = period == number
        covered = np.where(is_needed, cover[:, here].sum(axis=1), 1)
        if not np.allclose(covered, 1):
            names = [", ".join(each.labels[each.level[row]] or "(blank)" for each in ours) for row in example]
            when = "" if periods is None else f" in {periods['label'].iloc[number]}"
            _refuse_uncovered(table, pairs, np.array(names), covered, when)
        values[:, number] = weight[:, here] @ table.rates[here] / np.fmax(weight[:, here].sum(axis=1), 1e-300)
    template = "Expected cases are the population times the reference rates in {file}, {by}."
    split = [*pairs, *["period"] * (periods is not None and len(periods) > 1)]
    by = f"by {listed(split, 10)}" if split else "which has one rate for everybody"
    report.add(note("reference-rates", template, file=table.name, by=by))
    is_same = periods is not None and wanted is not None and wanted["end"].isin(periods["end"]).all()
    return Rates(stratum, values @ shares, bool(is_same and (shares.max(axis=0) == 1).all()))


def _for_these_people(
    table: RateTable, pairs: dict[str, str], file: str, is_dated: bool, recipe: Recipe, report: Report
) -> RateTable:
    """The rows that pass the filters; and of a column that the population lacks, those for everybody."""
    free = [name for name in table.labels if name not in (*pairs.values(), table.time if is_dated else None)]
    found = ((each, counterpart(each.column, free)) for each in map(Filter.parse, recipe.where))
    filters = [each._replace(column=name) for each, name in found if name]
    keep = np.ones(len(table.rates), bool) & apply_filters(table.labels, filters, recipe.date_order, report)
    for name in free:
        dimension = Dimension.of(table.labels[name])
        is_whole = dimension.says(f"{TOTAL}|both|male and female" + "|" * is_stratum_name(name))
        if all(whole or not label for whole, label in zip(is_whole, dimension.labels, strict=True)):
            continue  # remarks, such as those that mark CDC WONDER's totals
        is_whole = is_whole[dimension.level]
        is_twin = counterpart(name, list(pairs)) or name in (each.column for each in filters)
        if is_twin:
            continue
        if (keep & is_whole).any():
            keep = keep & is_whole
        elif is_stratum_name(name) and len(np.unique(dimension.level[keep])) > 1:
            raise InputError(
                f"{table.name} gives its rates by '{name}', and {file} has no such column. Give a population "
                f"that is split by '{name}', or rates that are not.",
                options=["population", "reference_rates"],
            )
        elif is_stratum_name(name) and (level := dimension.labels[dimension.level[keep][0]]):
            template = (
                "The reference rates are for '{level}' in '{column}'. {file} has no such column, so they "
                "were applied to everybody in it."
            )
            report.add(warning("reference-narrower", template, level=level, column=name, file=file))
    people = None if table.people is None else table.people[keep]
    return replace(table, rates=table.rates[keep], people=people, labels=take_rows(table.labels, keep))


def _overlap(
    ours: Dimension, theirs: Dimension, needed: np.ndarray, table: RateTable, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """Our levels x theirs, twice: the share of ours that lies in theirs, and of theirs that lies in ours."""
    if (bands := _bands(ours, theirs)) is None:
        same = (within(ours, theirs)[:, None] == np.arange(len(theirs.labels))).astype(float)
        return same, same
    (start, end), (first, last) = (np.minimum(each, [OLDEST, OLDEST + 1]).T for each in bands)
    years = np.nan_to_num(np.maximum(np.minimum(end[:, None], last) - np.maximum(start[:, None], first), 0))
    years[np.isnan(start)] = years[:, np.isnan(first)] = 0
    is_split = ((years > 0).sum(axis=1) > 1) & np.isin(np.arange(len(start)), needed)
    labels = np.array(ours.labels)
    if table.people is None and (is_open := is_split & (end > OLDEST)).any():
        raise refusal(
            f"The population's ages end with {listed(labels[is_open])}, for which {table.name} has several "
            "rates. Give one rate for those ages, or add the 'population' behind each rate to that file."
        )
    if is_split.any():
        template = (
            "The population's ages {bands} each span several of the reference's bands, whose rates were "
            "averaged over {weights}. [advice] A population in the reference's bands is more exact."
        )
        weights = "their years of age" if table.people is None else "the reference's own people"
        report.add(warning("reference-averaged", template, bands=listed(labels[is_split]), weights=weights))
    shares = np.nan_to_num([years / (end - start)[:, None], years / (last - first)])
    for level in np.flatnonzero(np.isnan(start)):  # such as "unknown", which may have a rate of its own
        shares[:, level] = within(ours, theirs)[level] == np.arange(len(first))
    return shares[0], shares[1]


def _bands(ours: Dimension, theirs: Dimension) -> list[np.ndarray] | None:
    """Each side's levels as ages, unless they are something else, or are written alike."""
    if (is_age(ours.name) or is_age(theirs.name)) and ours.labels != theirs.labels:
        with suppress(InputError):
            sides = ((pd.Series(each.labels, dtype="str"), each.name) for each in (ours, theirs))
            return [
                read_bands(labels.str.replace(r"^(\d+)[.,]\d+$", r"\1", regex=True).tolist(), name)
                for labels, name in sides
            ]
    return None


def _periods(
    table: RateTable, wanted: pd.DataFrame | None, recipe: Recipe
) -> tuple[pd.DataFrame | None, np.ndarray]:
    """The table's own periods, if it has several, and each row's."""
    column = table.labels[name] if (name := table.time) else None
    if column is None or len(labels := Dimension.of(column).take(column.codes >= 0).labels) == 1:
        return None, np.zeros(len(table.rates), int)
    if wanted is None:
        raise Question(
            f"{table.name}, column '{name}' has {listed(labels)}, and the cases have no dates. "
            f"Choose one with {option('where')}.",
            answers=[Answer(f"Only {label}", {"where": [f"{name}={label}"]}) for label in labels[-30:]],
        )
    periods, period = read_periods(column, None, recipe.date_order, Report())
    periods, period[period >= 0] = keep_used(periods, period[period >= 0])
    return periods, period


def _period_shares(
    known: pd.DataFrame | None, wanted: pd.DataFrame | None, table: RateTable, report: Report
) -> np.ndarray:
    """Known x wanted periods: the share of a wanted period's days that takes each known period's rates."""
    if known is None or wanted is None:
        return np.ones((1, 1 if wanted is None else len(wanted)))
    if known["start"].isna().any() or wanted["start"].isna().any():
        same = known["label"].to_numpy()[:, None] == wanted["label"].to_numpy()
        if not same.any(axis=0).all():
            lacking = listed(wanted["label"][~same.any(axis=0)])
            raise refusal(f"{table.name} has no rates for {lacking}. Add them, or give one set for all.")
        return same.astype(float)
    (first, last), (start, end) = (
        each[["start", "end"]].to_numpy("datetime64[D]").astype(float).T for each in (known, wanted)
    )
    days = np.minimum(last[:, None], end) - np.maximum(first[:, None], start) + 1  # negative across a gap
    if (lacking := np.maximum(days, 0).sum(axis=0) < 0.9 * (end - start + 1)).any():
        template = "{file} lacks rates for all or part of {labels}. Those of the nearest period were used."
        labels = listed(wanted["label"][lacking])
        report.add(warning("reference-nearest", template, file=table.name, labels=labels))
    is_same = (first[:, None] == start) & (last[:, None] == end)
    days = np.where((days > 0).any(axis=0), np.maximum(days, 0), days == days.max(axis=0))
    days = np.where(is_same.any(axis=0), is_same, days)  # and not the rolling periods around it
    return days / days.sum(axis=0)


def _refuse_uncovered(
    table: RateTable, pairs: dict[str, str], names: np.ndarray, covered: np.ndarray, when: str
) -> None:
    columns = f" of {listed(pairs)}" * bool(pairs)
    if (lacking := covered < 1 - 1e-6).any():
        raise InputError(
            f"{table.name} has no rate{when} for {listed(names[lacking], 12)}{columns}, where there are "
            f"people. Add the rates, with 0 where there is no risk, or leave those people out with "
            f"{option('where')}.",
            options=["reference_rates", "where"],
        )
    others = [
        name
        for name, column in table.labels.items()
        if name not in (*pairs.values(), table.time) and len(np.unique(column.codes)) > 1
    ]
    fix = f"They may differ in {listed(others)}: keep one kind with {option('where')}." * bool(others)
    raise InputError(
        f"{table.name} has several rates{when} for "
        f"{listed(names[covered > 1 + 1e-6]) + columns if pairs else 'the same people'}. "
        + (fix or "Keep one row for each stratum."),
        options=["reference_rates", "where"],
    )
