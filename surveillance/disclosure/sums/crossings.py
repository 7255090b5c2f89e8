"""Totals that cross. A region less its zones, or a period less its areas, can leave a single count."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from surveillance.disclosure.counts import Counts


def unsafe_groups(
    counts: Counts, hidden: np.ndarray, group: np.ndarray, known: np.ndarray, total_is_secret: bool
) -> np.ndarray:
    """Per group number: whether its total must be left out. Group 0 is what belongs to none.

    known: for each entry, the number of a total that holds it and is published already, or 0.
    """
    blank = counts.exposed(hidden, group) | counts.exposed(hidden & ~_nested(known, group, hidden), group)
    blank[0] = True
    members = np.bincount(group[hidden], minlength=len(blank))
    while (shown := ~blank & (members > 0)).any():
        # What is left out still sums to the whole, less what is shown.
        if not total_is_secret and counts.sum_exposed(hidden & blank[group]):
            blank[np.flatnonzero(shown)[members[shown].argmin()]] = True
            continue
        left, right = known[hidden], np.where(blank[group], 0, group)[hidden]
        right = np.where((right == 0) & total_is_secret, 0, right + known.max() + 1)
        fixed = _fixed(left, right, *(room[hidden] for room in counts.room)) & counts.small[hidden]
        culprits = group[hidden][fixed]
        if not shown[culprits].any():
            culprits = group[hidden][np.isin(left, left[fixed])]
        if not shown[culprits].any():
            break
        blank[culprits] = True
    return blank


def _nested(known: np.ndarray, group: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Per entry: whether the hidden part of its known total lies wholly within its group."""
    pairs = np.unique(np.column_stack([known[hidden], group[hidden]]), axis=0)
    return (np.bincount(pairs[:, 0], minlength=known.max() + 1) == 1)[known] & (known > 0)


def _fixed(left: np.ndarray, right: np.ndarray, can_fall: np.ndarray, can_rise: np.ndarray) -> np.ndarray:
    """Which counts the totals determine. Totals are nodes, and a count is an edge between its two.

    It could be otherwise only if it lies on a cycle along which counts can rise and fall in turn.
    """
    tails, heads = np.append(left[can_rise], right[can_fall]), np.append(right[can_rise], left[can_fall])
    part = connected_components(_graph(tails, heads, max(left.max(), right.max()) + 1), connection="strong")[
        1
    ]
    fixed = part[left] != part[right]
    if not fixed.all():
        fixed[~fixed] = _bridges(left[~fixed], right[~fixed])
    return fixed


def _bridges(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Which edges lie on no cycle.

    Every edge gets a random label. Below a bridge, all labels but its own appear twice and cancel.
    """
    size = max(left.max(), right.max()) + 2
    label = np.random.default_rng(0).integers(1, 2**62, len(left))
    below = np.zeros(size, np.int64)
    np.bitwise_xor.at(below, np.append(left, right), np.tile(label, 2))
    part = connected_components(_graph(left, right, size), directed=False)[1]
    heads = np.unique(part, return_index=True)[1]  # joined to one root, so that one walk visits all
    tree = _graph(np.append(left, heads), np.append(right, np.full(len(heads), size - 1)), size)
    order, parent = breadth_first_order(tree, size - 1, directed=False)
    for node in order[:0:-1]:
        below[parent[node]] ^= below[node]
    return np.isin(label, below)


def _graph(left: np.ndarray, right: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(left)), (left, right)), shape=(size, size))
