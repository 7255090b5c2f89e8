"""Whether further sums of hidden counts can be published beside a public table.

They can if a reader who has the table and all the sums is left with four values for every hidden count,
and cannot add and subtract a way to a small count of cases, or of non-cases, in any set of areas. That is one
more value than the table must leave, so that a reader who is told only that a sum is unsafe still has three.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from surveillance.disclosure.pools import FEWEST_VALUES
from surveillance.disclosure.reliability import is_small
from surveillance.disclosure.table import PublicTable

_TOLERANCE = 1e-6


def follows_from(table: PublicTable, entries: np.ndarray) -> bool:
    """Whether the sum over these rows of the entries is one of shown counts and whole pools."""
    group = table.entries["group"].to_numpy()[entries]
    held = np.bincount(group[group >= 0], minlength=len(table.groups))
    is_whole = (held == table.groups["areas"].to_numpy()) & (table.groups["pool"].to_numpy() > 0)
    return bool(((held == 0) | is_whole).all())


def are_safe(
    table: PublicTable, secret: pd.DataFrame, sums: Sequence[np.ndarray], published: Sequence[np.ndarray] = ()
) -> bool:
    """secret: each entry's `count` and `people`. Each of the sums is over some rows of the entries."""
    group = table.entries["group"].to_numpy()
    new, old = ([each[group[each] >= 0] for each in some] for some in (sums, published))
    if not (new := [each for each in new if len(each)]):
        return True
    groups, sums = _linked(group, new, old)
    # Hidden counts with the same group, bounds and sums are interchangeable, so each kind is one unknown.
    kind = group.astype(np.int64)
    for each in sums:
        kind[each] = kind.max() + 1 + pd.factorize(kind[each])[0]
    hidden = table.entries[["group", "low", "high"]].assign(
        kind=kind,
        count=secret["count"].to_numpy(),
        people=secret["people"].fillna(np.inf).to_numpy(),
        members=1,
    )[np.isin(group, groups)]
    by_kind = hidden.groupby(["group", "kind", "low", "high"])
    kinds, number = by_kind.sum().reset_index(), np.full(len(group), -1)
    number[hidden.index] = by_kind.ngroup()

    rows = [np.flatnonzero(kinds["group"] == each) for each in groups] + [np.unique(number[s]) for s in sums]
    starts = np.cumsum([0, *map(len, rows)])
    adding = sparse.csr_array((np.ones(starts[-1]), np.concatenate(rows), starts), (len(rows), len(kinds)))
    told, exact = table.groups.iloc[groups], (adding @ kinds["count"].to_numpy())[len(groups) :]
    low, high = np.append(told["low"], exact), np.append(told["high"], exact)
    exactly = adding[np.flatnonzero(np.abs(high - low) < _TOLERANCE)]
    # Non-cases among people who are too few to be told cannot be derived, so they are taken as many.
    counts = kinds["count"], (kinds["people"] - kinds["count"]).replace(np.inf, table.threshold + 1)
    return all(
        _could_be_large(exactly, each.to_numpy(), table.threshold) for each in counts
    ) and _leaves_room(kinds, table.groups, LinearConstraint(adding, low, high))


def _linked(
    group: np.ndarray, new: list[np.ndarray], old: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The groups and sums that the new sums bear on: those joined to them by shared groups."""
    sums, count = [*new, *old], int(group.max()) + 1
    ends = np.repeat(count + np.arange(len(sums)), list(map(len, sums))), group[np.concatenate(sums)]
    links = sparse.coo_array((np.ones(len(ends[0])), ends), (count + len(sums),) * 2)
    part = connected_components(links, directed=False)[1]
    is_linked = np.isin(part, part[count : count + len(new)])
    return np.flatnonzero(is_linked[:count]), [
        s for s, kept in zip(sums, is_linked[count:], strict=True) if kept
    ]


def _could_be_large(exactly: sparse.csr_array, count: np.ndarray, threshold: int) -> bool:
    """Whether the exact sums alone would let each small kind be above the threshold, with none below 0.

    If they could be combined into the small count of some set, no kind in that set could be.
    """
    is_open = is_small(count, threshold) & (exactly.sum(axis=0) > 0)
    told = LinearConstraint(exactly, exactly @ count, exactly @ count)
    return _can_free(
        count, told, Bounds(0, np.inf), lambda _, most: is_open & (most < threshold + 1 - _TOLERANCE), (-1,)
    )


def _leaves_room(kinds: pd.DataFrame, groups: pd.DataFrame, told: LinearConstraint) -> bool:
    """Whether each count can take four values, or all that the public table leaves it."""
    low, high, members, count = (kinds[name].to_numpy(float) for name in ("low", "high", "members", "count"))
    group = kinds["group"].to_numpy()

    def room(least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """Of one count, where its kind's sum lies from `least` to `most`."""
        return np.minimum(high, most - (members - 1) * low) - np.maximum(low, least - (members - 1) * high)

    def left(end: str, own: np.ndarray) -> np.ndarray:
        """That end of the group's sum, less the group's other kinds at their `own` bounds."""
        return groups[end].to_numpy()[group] - np.bincount(group, own * members)[group] + own * members

    needed = np.minimum(room(left("low", high), left("high", low)), FEWEST_VALUES) - _TOLERANCE
    bounds = Bounds(low * members, high * members)
    return _can_free(count, told, bounds, lambda least, most: room(least, most) < needed, (-1, 1))


def _can_free(
    count: np.ndarray,
    told: LinearConstraint,
    bounds: Bounds,
    is_cramped: Callable[[np.ndarray, np.ndarray], np.ndarray],
    signs: tuple[int, ...],
) -> bool:
    """Whether no kind's sum `is_cramped`, given the least and the most that it can be.

    Each table that fits what is told shows room for every kind. So linear programmes push all cramped kinds
    at once, up (sign -1) or down (1). When that frees none, one is pushed alone, which settles it.
    """
    least, most, before, rng = count, count, 0, np.random.default_rng(0)
    while (cramped := is_cramped(least, most)).any():
        is_stuck, before, kind = cramped.sum() == before, cramped.sum(), cramped.argmax()
        push = 1.0 * (np.arange(len(count)) == kind) if is_stuck else cramped * rng.random(len(count))
        for sign in signs:
            found = milp(sign * push, bounds=bounds, constraints=told).x
            if found is None:
                return False
            least, most = np.minimum(least, found), np.maximum(most, found)
        if is_stuck and is_cramped(least, most)[kind]:
            return False
    return True
