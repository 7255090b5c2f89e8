"""Where a related count is published, the difference from it is a count too.

Obesity and excess weight, girls and all children, or last year's release and its revision can be subtracted.
So a count is hidden if it lies within the threshold of what is published of a related one. Its bounds are the
whole stretch of such values around it. Where the related count is hidden too, no pool may cut its pools.
`nesting` finds which tables are related, and describes them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from surveillance.disclosure.audit import audit
from surveillance.disclosure.reliability import is_small

Window = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Anchor:
    """Per entry: a related `value`, which a reader knows to lie from `low` to `high`; NaN if there is none.

    side: 1 if it is never below our count, -1 if never above, or else 0.
    group, is_pool: as in its own public table.
    """

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    side: int
    group: np.ndarray
    is_pool: np.ndarray

    def windows(self, threshold: int, least: np.ndarray) -> list[Window]:
        """The values that are near it. An exact value itself is not, as a difference of 0 is safe."""
        reach, is_exact = threshold + 1 - least, self.low == self.high
        below = self.low - reach, np.where(is_exact, self.low - least, self.high)
        return [below, (np.where(is_exact, self.high + least, self.low), self.high + reach)]

    def is_near(self, count: np.ndarray, threshold: int) -> np.ndarray:
        gap = np.maximum(self.low - count, count - self.high)
        return np.where(self.low == self.high, is_small(gap, threshold), gap < threshold + 1)


def side_of(own: np.ndarray, other: np.ndarray) -> int:
    gap = (other - own)[~np.isnan(other - own)]
    return 1 if (gap > -1e-9).all() else -1 if (gap < 1e-9).all() else 0


def with_differences(
    entries: pd.DataFrame, related: Sequence[pd.DataFrame], threshold: int
) -> tuple[pd.DataFrame, list[Anchor]]:
    """Hides more of `entries`, with which each `related` table agrees row for row.

    It adds what `find_pools` needs: the group that an entry must `follow`, or -1; whether that group
    `is_sealed`, so that no sum of it may be told; and its `gap` to each anchor.
    """
    entries = _with_secret_people(entries, related, threshold)
    count, least = entries["count"].to_numpy(), entries["least"].to_numpy()
    anchors = [anchor for other in related for anchor in _anchors(entries, other)]
    near = [anchor.is_near(count, threshold) for anchor in anchors]
    least = least * np.all([np.nan_to_num(anchor.low) % 1 == 0 for anchor in anchors], axis=0)
    people, is_sparse = entries["people"].to_numpy(), entries["is_sparse"].to_numpy()
    windows = [
        (entries["low"].to_numpy(), entries["high"].to_numpy()),
        (least * ~is_sparse, threshold + 1 - least),
        (people - threshold - 1 + least, people - least),
        *(window for anchor in anchors for window in anchor.windows(threshold, least)),
    ]
    low, high = _stretch(count, windows, least)
    is_secret = entries["is_tiny"].to_numpy()
    low, high = np.where(is_secret, _beside_secret_people(entries, anchors, threshold), (low, high))
    hidden = entries["hidden"].to_numpy() | is_secret | np.any(near, axis=0)
    follow = _followed(entries, anchors, np.where(hidden, low, np.nan), high, threshold)
    low, high = _clipped(low, np.fmin(high, entries["people_high"].to_numpy()), anchors)
    gaps = {f"gap_{k}": np.nan_to_num(anchor.value - count) for k, anchor in enumerate(anchors)}
    return entries.assign(
        hidden=hidden,
        low=np.where(hidden, low, np.nan),
        high=np.where(hidden, high, np.nan),
        follow=follow,
        guess=np.clip(_guess(entries, related, threshold), low, high),
        is_sealed=np.any([_would_tell(each, count, follow, is_secret) for each in anchors], axis=0),
        **gaps,
    ), anchors


def repeating(entries: pd.DataFrame, related: Sequence[pd.DataFrame], threshold: int) -> pd.DataFrame:
    """A period whose counts were published before is published in the same way, with the same `told` sums."""
    entries, period = entries.assign(told_low=np.nan, told_high=np.nan, told_pool=False), entries["period"]
    for other in related:
        is_same = (other["given"] == entries["count"]) & (other["threshold"] == threshold)
        is_same &= other["people"].fillna(-1) == entries["people"].mask(entries["is_partial"]).fillna(-1)
        is_same &= other["in_period"] == period.groupby(period).transform("size")
        rows = is_same.groupby(period).transform("all")
        is_hidden = other["group"] >= 0
        earlier = {
            "hidden": is_hidden,
            "low": other["low"].where(is_hidden),
            "high": other["high"].where(is_hidden),
            "people_low": other["people_low"],
            "people_high": other["people_high"],
            "is_tiny": other["people_low"] < other["people_high"],
            "follow": other["group"],
            "guess": other["guess"],
            "told_low": other["sum_low"],
            "told_high": other["sum_high"],
            "told_pool": other["is_pool"].eq(True),
        }
        entries = entries.assign(**{name: entries[name].mask(rows, was) for name, was in earlier.items()})
    return entries


def joined_groups(groups: Sequence[np.ndarray]) -> np.ndarray:
    """The finest grouping that keeps together each group of each of these. -1 stands for no group."""
    size, rows = len(groups[0]), [np.flatnonzero(group >= 0) for group in groups]
    firsts = [
        pd.Series(inside).groupby(group[inside]).transform("min").to_numpy(int)
        for group, inside in zip(groups, rows, strict=True)
    ]
    u, v = np.concatenate(rows), np.concatenate(firsts)
    joined = connected_components(sparse.coo_array((np.ones(len(u)), (u, v)), (size, size)), directed=False)[
        1
    ]
    return np.where(np.isin(np.arange(size), u), joined, -1)


def audit_differences(entries: pd.DataFrame, groups: pd.DataFrame, anchors: Sequence[Anchor]) -> None:
    """Audits the differences from each anchor as a table of their own. `entries` still have their counts."""
    count, group = entries["count"].to_numpy(), entries["group"].to_numpy()
    low, high = entries["low"].to_numpy(), entries["high"].to_numpy()
    for anchor in anchors:
        least, most = anchor.low - high, anchor.high - low
        least, most = (
            np.fmax(least, 0) if anchor.side > 0 else least,
            np.fmin(most, 0) if anchor.side < 0 else most,
        )
        rows = pd.DataFrame({"group": group, "low": least, "high": most, "gap": anchor.value - count})
        rows = rows.assign(is_told=_has_public_sum(anchor, group))[group >= 0]
        sums = rows.groupby("group").agg({"low": "sum", "high": "sum", "gap": "sum", "is_told": "all"})
        # Where both sums are published, so is their difference. That it is 0 tells no count.
        is_told = sums["is_told"] & (groups["pool"] > 0) & (sums["gap"].abs() > 1e-9)
        told = groups[["areas"]].assign(low=sums["gap"], high=sums["gap"])
        audit(rows[is_told.to_numpy()[rows["group"]]], told)


def _anchors(entries: pd.DataFrame, other: pd.DataFrame) -> list[Anchor]:
    """The other's count and, if its people are others, the count at which the non-cases would be the same."""
    count, spare = entries["count"].to_numpy(), (entries["people"] - other["people"]).to_numpy()
    values = [(other["count"], other["low"], other["high"])]
    if np.nan_to_num(spare).any() and not other["is_revised"].any():
        values += [
            (
                other["count"] + entries["people"] - other["people"],
                other["low"] + entries["people_low"] - other["people_high"],
                other["high"] + entries["people_high"] - other["people_low"],
            )
        ]
    group, is_pool = other["group"].fillna(-1).to_numpy(int), other["is_pool"].eq(True).to_numpy()
    is_known = (other["count"].notna() & ~entries["is_partial"]).to_numpy()
    return [
        Anchor(value, low, high, side_of(count, value), np.where(is_known, group, -1), is_pool)
        for value, low, high in np.where(is_known, np.array(values, float), np.nan)
    ]


def _with_secret_people(
    entries: pd.DataFrame, related: Sequence[pd.DataFrame], threshold: int
) -> pd.DataFrame:
    """A number of people is a count like any other. A revised one counts nobody in particular."""
    people, least = entries["people"].to_numpy(), entries["least"].to_numpy()
    nothing = np.zeros(len(people))
    anchors = [
        Anchor(value, low, high, side_of(people, value), nothing, nothing)
        for other in related
        if not other["is_revised"].any()
        for is_known in [(other["people"].notna() & ~entries["is_partial"]).to_numpy()]
        for value, low, high in [np.where(is_known, other[["people", "people_low", "people_high"]].T, np.nan)]
    ]
    is_near = np.any([nothing, *(anchor.is_near(people, threshold) for anchor in anchors)], axis=0)
    windows = [
        (least, threshold + 1 - least),
        *(each for one in anchors for each in one.windows(threshold, least)),
    ]
    low, high = _clipped(*_stretch(people, windows, least), anchors)
    is_secret = is_near | entries["is_tiny"]
    return entries.assign(
        is_tiny=is_secret,
        people_low=np.where(is_secret, np.fmax(low, least), people),
        people_high=np.where(is_secret, high, people),
    )


def _guess(entries: pd.DataFrame, related: Sequence[pd.DataFrame], threshold: int) -> np.ndarray:
    """Where the people are secret for being nearly those of a published count, they have about its rate."""
    people, guess = (entries["people_low"] + entries["people_high"] + 1) // 2, np.full(len(entries), np.nan)
    for other in related:
        is_like = (other["low"] == other["high"]) & (other["people_low"] == other["people_high"])
        is_like &= entries["is_tiny"] & ((other["people"] - people).abs() <= threshold)
        guess = np.where(is_like, other["count"] * people / other["people"], guess)
    return guess


def _beside_secret_people(entries: pd.DataFrame, anchors: Sequence[Anchor], threshold: int) -> Window:
    """Bounds that do not move with the number of people: a run such as 22 to 32, if nothing is near it."""
    low = entries["count"].to_numpy() // (threshold + 1) * (threshold + 1)
    is_clear = low + 2 * threshold < entries["people_low"].to_numpy()
    for each in anchors:
        is_clear &= ~((low - threshold - 1 < each.high) & (each.low < low + 2 * threshold + 1))
    return np.where(is_clear, low, 0), np.where(is_clear, low + threshold + 1 - entries["least"], np.inf)


def _followed(
    entries: pd.DataFrame, anchors: Sequence[Anchor], low: np.ndarray, high: np.ndarray, threshold: int
) -> np.ndarray:
    """The group of each count whose bounds come near a hidden anchor's, or else -1.

    A part of each related pool would mostly be too small to publish. So in each period they are all joined
    into one group, and those whose related sums are not published into another.
    """
    groups = [
        np.where((low < each.high + threshold + 1) & (high > each.low - threshold - 1), each.group, -1)
        for each in anchors
    ]
    joined = joined_groups([*groups, entries["follow"].to_numpy(int)])
    is_untold = np.any(
        [(own >= 0) & ~each.is_pool for own, each in zip(groups, anchors, strict=True)], axis=0
    )
    is_untold = pd.Series(is_untold).groupby(joined).transform("any").to_numpy()
    return np.where(joined >= 0, 2 * entries["period"].to_numpy() + is_untold, -1)


def _stretch(value: np.ndarray, windows: Sequence[Window], least: np.ndarray) -> Window:
    """The ends of the unbroken run of windows that holds `value`.

    With the windows 1 to 10 and 8 to 17, both 3 and 12 get 1 to 17: to say which it is in would narrow it.
    """
    low = high = value
    while True:
        before = low, high
        for start, end in windows:
            touches = (start <= high + least) & (end >= low - least)
            low, high = (
                np.where(touches, np.fmin(low, start), low),
                np.where(touches, np.fmax(high, end), high),
            )
        if np.array_equal(before, (low, high), equal_nan=True):
            return low, high


def _clipped(low: np.ndarray, high: np.ndarray, anchors: Sequence[Anchor]) -> Window:
    for anchor in anchors:
        low = np.fmax(low, anchor.low) if anchor.side < 0 else low
        high = np.fmin(high, anchor.high) if anchor.side > 0 else high
    return np.maximum(low, 0), high


def _has_public_sum(anchor: Anchor, group: np.ndarray) -> np.ndarray:
    """Per entry: whether the anchor is exact there, or in a pool that lies wholly within one `group`."""
    ours = pd.Series(group).groupby(anchor.group)
    is_whole = (ours.transform("min") == ours.transform("max")).to_numpy()
    return (anchor.low == anchor.high) | (anchor.is_pool & is_whole)


def _would_tell(anchor: Anchor, count: np.ndarray, follow: np.ndarray, is_alone: np.ndarray) -> np.ndarray:
    """Per entry: whether its group's sum equals the anchor's, which is not public."""
    group = np.where(is_alone, -1, follow)
    gap = pd.Series(np.nan_to_num(anchor.value - count)).groupby(group).transform("sum").to_numpy()
    return (group >= 0) & (np.abs(gap) < 1e-9) & ~np.isnan(anchor.value) & ~_has_public_sum(anchor, group)
