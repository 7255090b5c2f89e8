"""Whether further sums of hidden counts can be published beside a public table.

They can if a reader who has the table and all the sums is left with three values for every hidden count,
and cannot add and subtract a way to a small count of cases, or of non-cases, in any set of areas.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from surveillance.disclosure.pools import FEWEST_VALUES
from surveillance.disclosure.reliability import is_small
from surveillance.disclosure.table import PublicTable

INFEASIBLE = 2  # the status that `milp` gives
_LIMITS = {"node_limit": 10_000}  # a search that stops short proves nothing, so it counts against publishing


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
    exactly = adding[np.flatnonzero(np.isclose(low, high))]
    counts = kinds["count"].to_numpy(), (kinds["people"] - kinds["count"]).to_numpy()
    return not any(_gives_small_sum(exactly, each, table.threshold) for each in counts) and _leaves_room(
        kinds, LinearConstraint(adding, low, high)
    )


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


def _gives_small_sum(exactly: sparse.csr_array, count: np.ndarray, threshold: int) -> bool:
    """Whether the exact sums combine into x = exactly' w, all 0s and 1s, with a small `count @ x`."""
    small = is_small(count, threshold)
    if not small.any():
        return False
    sums, size = exactly.shape
    allowed, none = small | (count <= 1e-9), np.zeros(sums)
    solved = milp(
        np.zeros(size + sums),
        integrality=np.append(np.ones(size), none),
        bounds=Bounds(np.append(np.zeros(size), none - np.inf), np.append(allowed, none + np.inf)),
        constraints=[
            LinearConstraint(sparse.hstack([-sparse.eye_array(size), exactly.T]), 0, 0),
            LinearConstraint(np.append(small, none), 1, np.inf),
            LinearConstraint(np.append(np.where(allowed, count, 0), none), 0, threshold + 1 - 1e-4),
        ],
        options=_LIMITS,
    )
    return bool(solved.status != INFEASIBLE)


def _leaves_room(kinds: pd.DataFrame, told: LinearConstraint) -> bool:
    """Whether each count can take three values, or all that its own bounds allow.

    The unknowns are the kinds' sums. Each table that fits what is told shows room for every kind, so a kind's
    least and most are sought only if the tables seen so far leave it too little.
    """
    low, high, members, count = (kinds[name].to_numpy(float) for name in ("low", "high", "members", "count"))
    needed, least, most = np.minimum(high - low, FEWEST_VALUES - 1) - 1e-6, count, count
    is_whole = np.allclose([low, high, count], np.rint([low, high, count]))

    def is_cramped() -> np.ndarray:
        ends = np.maximum(low, least - (members - 1) * high), np.minimum(high, most - (members - 1) * low)
        return ends[1] - ends[0] < needed

    rng = np.random.default_rng(0)
    while (cramped := is_cramped()).any():
        # The other cramped kinds are pushed too, but together by less than one step of this one.
        push = cramped * rng.uniform(-1, 1, len(count)) / (1 + 4 * ((high - low) * members)[cramped].sum())
        push[kind := cramped.argmax()] = 1
        for sign in (1, -1):
            solved = milp(
                sign * push,
                integrality=np.full(len(count), int(is_whole)),
                bounds=Bounds(low * members, high * members),
                constraints=told,
                options=_LIMITS,
            )
            if solved.x is None:
                return False
            least, most = np.minimum(least, solved.x), np.maximum(most, solved.x)
        if is_cramped()[kind]:
            return False
    return True
