"""Protects the studies of a project one after another, each given all that is published before it.

A `Counts` table describes one published study, with a row for each `area_id` and `period` (its label):
  count, people: the confidential figures. `people` is NaN unless the non-cases are a count too.
  given: the count again. Where the source hid a part, it alone is not NaN.
  low, high, people_low, people_high: what a reader knows of them.
  group: -1 unless the count is hidden. The group's sum lies from `sum_low` to `sum_high`, and may be a pool.
  start, end, in_period: the period's days, and its number of rows.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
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
    related += [each.assign(is_revised=False) for other in aligned for each in _as_people(own, other)]
    study = replace(study, related=tuple(related)) if related else study
    own = replace(own, table=_as_published(own.table, study, threshold))
    for earlier in alike:
        _refuse_regrouped(own, earlier)
    for earlier in aligned:
        _refuse_known(own, earlier)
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
        guess=entries["guess"],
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
    return _has_same_people(part, whole) or not (people - cases < -1e-9).any()


def _as_people(own: Counts, other: Counts) -> Iterator[pd.DataFrame]:
    """The other's cases or non-cases, where those are this one's people, as the tested are for positives."""
    if _has_same_people(own.table, table := other.table):  # then it has no cases, or nothing else
        return
    others = (
        table["people"] - table["count"],
        table["people_low"] - table["high"],
        table["people_high"] - table["low"],
    )
    for people, low, high in ((table["count"], table["low"], table["high"]), others):
        if _has_same_people(
            own.table, as_people := table.assign(people=people, people_low=low, people_high=high)
        ):
            yield as_people.assign(count=np.nan, given=np.nan)


def _refuse_known(own: Counts, earlier: Counts) -> None:
    is_told = earlier.table["people_low"] == earlier.table["people_high"]
    if any((is_told & (each["people_low"] < each["people_high"])).any() for each in _as_people(earlier, own)):
        raise InputError(
            f"Its withheld counts follow from the totals that were published for '{earlier.title}', "
            "so it can only be exported for internal use."
        )


def _sums_and_remainders(own: Counts, published: Sequence[Counts]) -> Iterator[pd.DataFrame]:
    """What a reader can work out from several: the sum of this one's parts, or what is left of its whole."""
    others = [each for each in published if each.title != own.title]
    for parts in _disjoint_parts(own, own.table["count"], others):
        if len(parts) > 1:
            yield _combined(parts[0], parts[1:], 1)
    wholes = [each for each in others if _is_part(own.table, each.table)]
    # Categories of the same people, such as classes of weight, are parts of everybody.
    for alike in [each for each in others if _has_same_people(own.table, each.table)][:1]:
        people = alike.table[["people", "people_low", "people_high"]].set_axis(
            ["count", "low", "high"], axis=1
        )
        wholes.append(replace(alike, title="", table=alike.table.assign(**people, group=-1)))
    for whole in wholes:
        siblings = [each for each in others if each.title != whole.title]
        for parts in _disjoint_parts(whole, whole.table["count"] - own.table["count"], siblings):
            yield _combined(whole.table, parts, -1)


def _has_same_people(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    gap = one["people"].to_numpy() - other["people"].to_numpy()
    return not np.isnan(gap).all() and not (np.abs(gap) > 1e-9).any()


def _disjoint_parts(whole: Counts, room: pd.Series, others: Sequence[Counts]) -> Iterator[list[pd.DataFrame]]:
    """Sets of parts that fit into `room` together.

    Any rare outcomes fit into a common one. So they must be named as its parts, or be of fewer people, or
    fill it exactly, or all fit at once and leave less than half of the whole.
    """
    latest = {each.title: each for each in others if _is_part(each.table, whole.table)}
    if not (parts := list(latest.values())):
        return
    known = room.notna().to_numpy()
    counts = np.array([each.table["count"].fillna(0).to_numpy()[known] for each in parts])
    left, seen = room.to_numpy()[known], [list[int]()]

    def fitting(is_candidate: Iterable[bool]) -> list[int]:
        chosen: list[int] = []
        for place in np.flatnonzero(list(is_candidate)).tolist():
            chosen += [place] * bool((counts[[*chosen, place]].sum(axis=0) <= left + 1e-9).all())
        return chosen

    filling, rest = np.flatnonzero(_shares(counts, left) > 0.5).tolist(), left - counts.sum(axis=0)
    is_nearly_full = (rest > -1e-9).all() and 2 * rest.sum() < whole.table["count"].sum()
    for chosen in (
        fitting(each.part_of == whole.title for each in parts),
        fitting((each.table["people"] < whole.table["people"]).any() and bool(whole.title) for each in parts),
        filling if np.allclose(counts[filling].sum(axis=0), left) else [],
        list(range(len(parts))) if is_nearly_full else [],
    ):
        if chosen not in seen:
            seen.append(chosen)
            yield [parts[place].table for place in chosen]


def _shares(counts: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The c >= 0 that bring c @ counts nearest to `room`. Where some parts fill it, theirs are 1."""
    from scipy.optimize import nnls

    return nnls(counts.T, room)[0] if len(room) else np.zeros(len(counts))


def _combined(first: pd.DataFrame, others: Sequence[pd.DataFrame], sign: int) -> pd.DataFrame:
    """`first` plus or minus the others, as far as it is published. A part without a row has nobody there."""
    tables = [first, *others]
    start = first if sign < 0 else first.fillna(dict.fromkeys(dict(_ENDS + _PEOPLE_ENDS), 0))
    sums = {
        name: start[name] + sign * sum(each[name if sign > 0 else opposite].fillna(0) for each in others)
        for name, opposite in _ENDS + _PEOPLE_ENDS
    }
    if all(_has_same_people(first, each) for each in others):
        sums |= {name: first[name] for name, _ in _PEOPLE_ENDS}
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
