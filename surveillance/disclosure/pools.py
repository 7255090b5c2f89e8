"""Pools: compact groups of hidden counts, within one region and period, whose sums are published.

A region's hidden counts are halved again and again. Whether to try is decided by a sum that is published
anyway, and where to cut by the map. Growing pools until their sums were large enough would not do: a reader
who knew the rule would know that each was too small without its last member.
"""

import numpy as np
import pandas as pd

from surveillance.disclosure.reliability import is_small

FEWEST_VALUES = 3  # that every hidden count must be able to take
FEWEST_AREAS = 3  # in each half of a pool that is cut


def find_pools(hidden: pd.DataFrame, threshold: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's group, and the groups as `PublicTable` describes them.

    hidden: `period`, `region`, `east`, `north`, `count`, its bounds `low` and `high`, and the `people` whose
    non-cases are a count too. Rows that `follow` a group that is already published stay together, and the
    others have -1 there. `differences` may add further columns.
    """
    group = hidden.groupby(["period", "region", "follow"]).ngroup().to_numpy(copy=True)
    sums = _sums(hidden, group, threshold)
    rows = np.flatnonzero(_is_worth_cutting(sums, threshold)[group] & (hidden["follow"] < 0))
    while len(rows):
        part, parent = hidden.iloc[rows], pd.factorize(group[rows])[0]
        half = 2 * parent + _far_side(part, parent)
        halves = _sums(part, half, threshold)
        is_cut = halves["is_safe"].to_numpy().reshape(-1, 2).all(axis=1)[parent]
        group[rows[is_cut]] = group.max() + 1 + half[is_cut]
        rows = rows[is_cut & _is_worth_cutting(halves, threshold)[half]]

    order = np.argsort(hidden["period"].to_numpy(), kind="stable")  # a later period renumbers nothing
    group[order] = pd.factorize(group[order])[0]
    sums = _sums(hidden, group, threshold)
    is_safe, is_low = sums["is_safe"], sums["count"] < sums["least"]
    # Of an unpublished sum, only the side on which it is unsafe is told; with related counts, nothing.
    is_alone = (sums["areas"] == 1) | ("is_sealed" in hidden)
    low = sums["low"].where(is_alone | is_low, np.maximum(sums["most"] + 1, sums["low"]))
    high = sums["high"].where(is_alone | ~is_low, np.minimum(sums["least"] - 1, sums["high"]))
    low, high = low.mask(is_safe, sums["count"]), high.mask(is_safe, sums["count"])
    if "told_low" in hidden:
        told = hidden[["told_low", "told_high", "told_pool"]].groupby(group).first()
        is_safe = is_safe.where(told["told_low"].isna(), told["told_pool"])
        low, high = told["told_low"].fillna(low), told["told_high"].fillna(high)
    groups = {
        "period": hidden["period"].groupby(group).first(),
        "areas": sums["areas"],
        "pool": is_safe.cumsum() * is_safe,
        "low": low,
        "high": high,
    }
    return group, pd.DataFrame(groups)


def _sums(hidden: pd.DataFrame, group: np.ndarray, threshold: int) -> pd.DataFrame:
    """A sum is safe from `least` to `most`: no small count itself, and well clear of its members' bounds.

    The margin is such that a reader who is told only that a sum is unsafe is still left with three values.
    """
    sums = hidden[["count", "low", "high", "people"]].assign(areas=1).groupby(group).sum()
    sums["count"] = sums["count"].round(9)
    sums["least"] = np.maximum(threshold + 1, sums["low"] + FEWEST_VALUES)
    sums["most"] = np.minimum(sums["people"].fillna(np.inf) - threshold - 1, sums["high"] - FEWEST_VALUES)
    is_safe = (sums["areas"] > 1) & sums["count"].between(sums["least"], sums["most"])
    if "is_sealed" in hidden:
        gaps = hidden.filter(like="gap_").groupby(group).sum().abs().to_numpy()
        is_safe &= ~is_small(gaps, threshold).any(axis=1) & ~hidden["is_sealed"].groupby(group).any()
    return sums.assign(is_safe=is_safe)


def _is_worth_cutting(sums: pd.DataFrame, threshold: int) -> np.ndarray:
    """With half as much again as two safe sums need, most cuts succeed."""
    has_room = (sums["areas"] >= 2 * FEWEST_AREAS) & (sums["count"] >= 3 * (threshold + 1))
    return (sums["is_safe"] & has_room).to_numpy()


def _far_side(part: pd.DataFrame, group: np.ndarray) -> np.ndarray:
    """Whether each row is beyond the middle of its group, along the group's longer side."""
    places = part[["east", "north"]].groupby(group)
    extent = places.transform("max") - places.transform("min")
    along = part["east"].where(extent["east"] >= extent["north"], part["north"])
    return (along.groupby(group).rank(method="first") > np.bincount(group)[group] / 2).to_numpy()
