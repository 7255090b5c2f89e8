"""Protects the studies of a project one after another, each given all that is published before it.

A `Counts` table describes one published study, with a row for each `area_id` and `period` (its label):
  count, people: the confidential figures. `people` is NaN unless the non-cases are a count too.
  given: the count again. Where the source hid a part, it alone is not NaN.
  low, high, people_low, people_high: what a reader knows of them.
  group: -1 unless the count is hidden. The group's sum lies from `sum_low` to `sum_high`, and may be a pool.
  start, end, in_period: the period's days, and its number of rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveillance.disclosure.differences import joined_groups, side_of
from surveillance.disclosure.reliability import counts_people
from surveillance.disclosure.table import confidential_counts, public_table
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.study import Study

_ENDS = (("count", "count"), ("low", "high"), ("high", "low"))
_PEOPLE_ENDS = (("people", "people"), ("people_low", "people_high"), ("people_high", "people_low"))


@dataclass(frozen=True, eq=False)
class Counts:
    """of_means: they count the people behind means, and not cases. merged: the areas were joined."""

    title: str
    part_of: str | None
    of_means: bool
    merged: bool
    table: pd.DataFrame

    def repeats(self, earlier: Counts) -> bool:
        """Whether it says all that `earlier` did, which can then be forgotten."""
        columns = earlier.table.columns.drop("group")
        return earlier.title == self.title and earlier.table[columns].equals(
            self.table.reindex(earlier.table.index)[columns]
        )


def protected_after(
    published: Sequence[Counts], indicator: Indicator, study: Study, threshold: int
) -> tuple[Study, Counts | None]:
    """The study to disclose, and what that will publish: nothing to subtract, if its values count nobody."""
    if study.kind == "gaussian" and not counts_people(study):
        return study, None
    kind = study.kind == "gaussian", study.merged is not None
    own = Counts(indicator.title, indicator.part_of, *kind, confidential_counts(study))
    alike = [each for each in published if each.of_means == own.of_means]
    aligned = [replace(each, table=each.table.reindex(own.table.index)) for each in alike]
    related = [
        each.table.assign(is_revised=each.title == own.title) for each in aligned if _is_related(own, each)
    ]
    related += [each.assign(is_revised=False) for each in _sums_and_remainders(own, aligned)]
    study = replace(study, related=tuple(related)) if related else study
    own = replace(own, table=_as_published(own.table, study, threshold))
    for earlier in alike:
        _refuse_regrouped(own, earlier)
    return study, own


def _as_published(counts: pd.DataFrame, study: Study, threshold: int) -> pd.DataFrame:
    table = public_table(study, threshold)
    entries = table.entries.set_axis(counts.index)
    groups = table.groups.reindex(entries["group"]).set_axis(counts.index)
    days = (
        dict.fromkeys(("start", "end"), pd.NaT)
        if study.periods is None
        else {name: study.periods[name].to_numpy()[entries["period"]] for name in ("start", "end")}
    )
    return counts.assign(
        low=entries["low"].fillna(entries["count"]),
        high=entries["high"].fillna(entries["count"]),
        people_low=entries["people_low"],
        people_high=entries["people_high"],
        group=entries["group"],
        sum_low=groups["low"].astype(float),
        sum_high=groups["high"].astype(float),
        is_pool=groups["pool"] > 0,
        in_period=np.bincount(entries["period"])[entries["period"]],
        threshold=threshold,
        **{name: pd.Series(values, counts.index, "datetime64[us]") for name, values in days.items()},
    )


def _is_related(own: Counts, other: Counts) -> bool:
    """One is said or seen to be part of the other, or most of their counts are the same, as in a revision."""
    count, theirs = own.table["count"], other.table["count"]
    if not (counted := (count + theirs) > 0).any():
        return False
    return (
        own.part_of == other.title
        or other.part_of == own.title
        or _is_part(own.table, other.table)
        or _is_part(other.table, own.table)
        or (own.title == other.title and side_of(count.to_numpy(), theirs.to_numpy()) != 0)
        or (count == theirs)[counted].mean() > 0.5
    )


def _is_part(part: pd.DataFrame, whole: pd.DataFrame) -> bool:
    """It never has more cases: among the same people, or among fewer, with no more non-cases either."""
    cases, people = (whole[name].to_numpy() - part[name].to_numpy() for name in ("count", "people"))
    if np.isnan(cases).all() or (cases < -1e-9).any():
        return False
    return not (np.abs(people) > 1e-9).any() or not (people - cases < -1e-9).any()


def _sums_and_remainders(own: Counts, published: Sequence[Counts]) -> Iterator[pd.DataFrame]:
    """What a reader can work out from several: the sum of this one's parts, or what is left of its whole."""
    others = [each for each in published if each.title != own.title]
    for parts in _disjoint_parts(own, own.table["count"], others):
        if len(parts) > 1:
            yield _combined(parts[0], parts[1:], 1)
    for whole in (each for each in others if _is_part(own.table, each.table)):
        siblings = [each for each in others if each.title != whole.title]
        for parts in _disjoint_parts(whole, whole.table["count"] - own.table["count"], siblings):
            yield _combined(whole.table, parts, -1)


def _disjoint_parts(whole: Counts, room: pd.Series, others: Sequence[Counts]) -> Iterator[list[pd.DataFrame]]:
    """Sets of parts that fit into `room` together.

    Any rare outcomes fit into a common one, so they must be named as parts, be of fewer people, or fill it.
    """
    parts = [each for each in others if _is_part(each.table, whole.table)]
    named = [each for each in parts if each.part_of == whole.title]
    groups = [each for each in parts if (each.table["people"] < whole.table["people"]).any()]
    seen: list[list[Counts]] = [[]]
    for candidates in (named, groups, parts):
        left, chosen = room, list[Counts]()
        for each in reversed(candidates):  # the latest release of each
            rest = left - each.table["count"].fillna(0)
            if not (rest < -1e-9).any() and each.title not in {one.title for one in chosen}:
                left, chosen = rest, [*chosen, each]
        if chosen not in seen and (candidates is not parts or not (left > 1e-9).any()):
            seen.append(chosen)
            yield [each.table for each in chosen]


def _combined(first: pd.DataFrame, others: Sequence[pd.DataFrame], sign: int) -> pd.DataFrame:
    """`first` plus or minus the others, as far as it is published. A part without a row has nobody there."""
    tables = [first, *others]
    start = first if sign < 0 else first.fillna(dict.fromkeys(dict(_ENDS + _PEOPLE_ENDS), 0))
    sums = {
        name: start[name] + sign * sum(each[name if sign > 0 else opposite].fillna(0) for each in others)
        for name, opposite in _ENDS + _PEOPLE_ENDS
    }
    groups = [each["group"].fillna(-1).to_numpy(int) for each in tables]
    group = joined_groups(groups)
    is_told = np.all(
        [each["is_pool"].eq(True) | (own < 0) for each, own in zip(tables, groups, strict=True)], 0
    )
    return first.assign(**{name: values.clip(lower=0) for name, values in sums.items()}).assign(
        group=group, is_pool=pd.Series(is_told).groupby(group).transform("all").to_numpy(), threshold=np.nan
    )


def _refuse_regrouped(own: Counts, earlier: Counts) -> None:
    """The same cases in other periods or merged areas would give sums that no table here was audited with."""
    new, old = own.table, earlier.table
    if new.index.equals(old.index) or not ((new["group"] >= 0).any() or (old["group"] >= 0).any()):
        return
    ours, theirs = (each[["start", "end"]].drop_duplicates().dropna().to_numpy() for each in (new, old))
    meets = (ours[:, None, 0] <= theirs[:, 1]) & (theirs[:, 0] <= ours[:, None, 1])
    is_retimed = (meets & (ours[:, None] != theirs).any(axis=2)).any()
    areas = [set(each.index.get_level_values("area_id")) for each in (new, old)]
    is_remerged = (own.merged or earlier.merged) and areas[0] != areas[1]
    has_same_cases = (
        np.isclose(new["count"].sum(), old["count"].sum()) and not new.index.isin(old.index).any()
    )
    if has_same_cases or (own.title == earlier.title and (is_retimed or is_remerged)):
        raise InputError(
            f"These cases were published as '{earlier.title}' in other periods or areas, and subtracting the "
            "two would give small counts away. Keep the periods and areas as they were, or export for "
            "internal use."
        )
