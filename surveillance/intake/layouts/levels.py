"""Matches the strata of a table of cases to those of its denominators, however each spells them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.findings import ColumnRole
from surveillance.intake.layouts.bands import five_yearly, joined_bands
from surveillance.intake.limits import Limits
from surveillance.intake.matching.area_ids import id_key
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, TIME, Rows, examples, number_cells
from surveillance.intake.records.screening import TOTAL
from surveillance.intake.report import Report, listed
from surveillance.intake.standards.ages import OLDEST_EVER, is_age
from surveillance.intake.strata.covariates import level_of
from surveillance.intake.strata.ranges import read_ranges
from surveillance.intake.structure.labels import Dimension, is_time_name, most_in_one
from surveillance.intake.tables.codings import sexes
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.header import name_key
from surveillance.notices import rows as row_count
from surveillance.notices import warning


def paired_columns(rows: Rows, people: Rows, strata: list[str]) -> dict[str, str]:
    """The denominators' column for each of the main table's strata, unless that only describes areas."""
    pairs = {}
    for name in strata:
        if theirs := counterpart(name, [other for other in people.columns if other != ID]):
            pairs[name] = theirs
        elif most_in_one(rows.area, rows.columns[name].ranks()) > 1:
            raise InputError(
                f"{people.columns[ID].file} has no column '{name}', so it gives no denominator for each "
                f"of its levels. Add that column, or remove '{name}' from the {option('covariates')} and "
                f"{option('by')}.",
                options=["covariates", "by"],
            )
    return pairs


def same_levels(rows: Rows, people: Rows, is_complete: bool, recipe: Recipe, report: Report) -> Rows:
    """Counts for children alone are not divided by everybody, where both tables say whom they count."""
    for name, column in rows.columns.items():
        theirs = counterpart(name, [other for other in people.columns if other.strip()])
        if (
            not theirs
            or name in (ID, TIME)
            or is_time_name(name)
            or len(people.columns[theirs].texts) > 200
            or len(column.texts) > 5000
        ):
            continue
        mine, other = _with_saved_levels(column, recipe), Dimension.of(people.columns[theirs])
        if (
            (rows.table, name) not in report.roles
            and len(mine.labels) <= Limits().levels
            and not mine.is_time
        ):
            report.assign(ColumnRole(column=name, role="stratum", levels=tuple(mine.labels)))
        ours, levels, _ = common_levels(mine, other)
        unseen = ~np.isin(levels, ours[ours >= 0])
        named = [
            label
            for label, left in zip(other.labels, unseen & ~other.is_total, strict=True)
            if left and label
        ]
        if not named or (ours[~mine.says("|unk.*")] < 0).any() or mine.says(TOTAL).any():
            continue
        template = "The cases have no row with {levels} in '{column}'. Those people were "
        if is_complete:
            template += (
                "counted, with no cases. "
                "[advice] If the cases cover only the others, leave them out with {option}."
            )
        else:
            template += "left out of the denominators."
            people = people.without(unseen[other.level], "levels that the cases lack")
        report.add(
            warning(
                "levels-without-cases", template, levels=listed(named), column=theirs, option=option("where")
            )
        )
    return people


def find_groups(
    rows: Rows, people: Rows, pairs: dict[str, str], recipe: Recipe, report: Report
) -> tuple[Rows, np.ndarray, np.ndarray, Rows]:
    """The cases that have a stratum; their groups and the people's, or -1; and a row for each group."""
    keys, labels = [np.r_[rows.area, people.area]], {}
    for name, theirs in pairs.items():
        mine, other = _with_saved_levels(rows.columns[name], recipe), Dimension.of(people.columns[theirs])
        ours, levels, labels[name] = common_levels(mine, other)
        if labels[name] not in (mine.labels, other.labels):
            template = "The two files band '{column}' differently, so the bands were joined into {bands}."
            report.add(warning("bands-joined", template, column=name, bands=listed(labels[name], 20)))
        _warn_of_heaped_code(mine, report)
        keys.append(np.r_[ours[mine.level], levels[other.level]])
        if (lost := ours[mine.level] < 0).any():
            unknown = listed(mine.labels[j] or "(blank)" for j in np.flatnonzero(ours < 0))
            if lost.mean() > 0.2:
                raise InputError(
                    f"{people.columns[theirs].file}, column '{theirs}' has no {unknown}, "
                    "which the cases have. "
                    f"It has {listed(other.labels, 12)}. Write the levels alike in both files.",
                    options=["covariates", "where"],
                )
            template = "Left out {rows} whose '{column}' is {levels}, for which there is no denominator."
            report.add(
                warning("no-denominator", template, rows=row_count(lost.sum()), column=name, levels=unknown)
            )
    known = np.all(np.array(keys) >= 0, axis=0)
    group = np.full(len(known), -1)
    group[known] = number_cells(keys[0][known], (key[known] for key in keys[1:]))
    row = np.flatnonzero(known)[examples(group[known])]
    columns = {
        name: replace(
            rows.columns[name], texts=pd.Series(labels[name], dtype="str"), codes=key[row], rows=row * 0
        )
        for name, key in zip(pairs, keys[1:], strict=True)
    }
    own = group[: len(rows)]
    return (
        rows.without(own < 0, "no denominator"),
        own[own >= 0],
        group[len(rows) :],
        Rows(keys[0][row], columns),
    )


def _with_saved_levels(column: Column, recipe: Recipe) -> Dimension:
    """A quiet week may have no row for a level that the recipe knows, and its people still count."""
    found, saved = Dimension.of(column), recipe.role_of(column.name)
    seen = {level_of(label, column.name) for label in found.labels}
    more = [label for label in (saved.levels if saved else ()) if level_of(label, column.name) not in seen]
    return replace(found, labels=[*found.labels, *more])


def _warn_of_heaped_code(ages: Dimension, report: Report) -> None:
    """99 is an age, but a rare one: more at 99 than in the rest of the nineties is a code for unknown."""
    count = dict(zip(ages.labels, np.bincount(ages.level, minlength=len(ages.labels)), strict=True))
    if is_age(ages.name) and count.get("99", 0) > 2 + sum(count.get(str(age), 0) for age in range(90, 99)):
        template = (
            "Many rows have 99 as their '{column}'. [advice] If that means unknown, add it to {option}."
        )
        report.add(warning("missing-code", template, column=ages.name, option=option("missing")))


def counterpart(name: str, names: list[str]) -> str | None:
    """The column with this name, or the only one with another name for age or sex."""
    if same := [other for other in names if name_key(other) == name_key(name)]:
        return same[0]
    for is_kind in (is_age, lambda text: bool(re.search("sex|gender", name_key(text)))):
        if is_kind(name) and len(alike := [*filter(is_kind, names)]) == 1:
            return alike[0]
    return None


def common_levels(ours: Dimension, theirs: Dimension) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Our levels and theirs in the coarser of the two sets, or -1 where they are in none; and its labels."""
    if (is_age(ours.name) or is_age(theirs.name)) and (joined := joined_bands(ours, theirs)):
        return joined
    into_theirs, into_ours = within(ours, theirs), within(theirs, ours)
    if len({*into_ours} - {-1}) > np.sum(into_theirs >= 0):
        return (
            np.where(np.isin(np.arange(len(ours.labels)), into_ours), np.arange(len(ours.labels)), -1),
            into_ours,
            ours.labels,
        )
    if ours.says(r"[\d.,]+")[into_theirs >= 0].all() and (wider := five_yearly(theirs)):
        return np.where(into_theirs >= 0, wider[0][into_theirs], -1), *wider
    return into_theirs, np.arange(len(theirs.labels)), theirs.labels


def within(inner: Dimension, outer: Dimension) -> np.ndarray:
    """The outer level of each inner one: by its spelling, or as a sex, or as the narrowest band around it."""

    def keys(dimension: Dimension) -> list[object]:
        is_sex = re.search("sex|gender", name_key(dimension.name))
        sex = sexes(dimension.labels) * bool(is_sex)
        return [int(s) or level_of(id_key(label), "") for s, label in zip(sex, dimension.labels, strict=True)]

    known = {key: level for level, key in enumerate(keys(outer)) if key}
    found = np.array([known.get(key, -1) for key in keys(inner)])
    if is_age(inner.name) or is_age(outer.name):
        whole_years = [re.sub(r"^(\d+)[.,]\d+$", r"\1", label) for label in inner.labels]
        (start, end), (first, last) = read_ranges(whole_years).T[:, :, None], read_ranges(outer.labels).T
        width = np.where(
            (first <= start) & (end <= last) & (start <= OLDEST_EVER), np.minimum(last, 1000) - first, np.inf
        )
        found = np.where((found < 0) & np.isfinite(width).any(axis=1), width.argmin(axis=1), found)
    return found
