"""The arithmetic: which levels of a column add up to which others, beyond what chance would give.

A context is an area with one level of every other column. Within each, a total equals its parts in every
amount: cases and denominators alike. A hidden or missing amount is an interval, which can contradict a sum
but not confirm it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

Levels = list[int]

ROUNDING = 0.002  # of a total: what separate rounding or weighting may put between it and its parts
_MOST_ENTRIES = 400_000
_MOST_SEARCHED = 20  # all 3^20 ways to put levels on two sides are met in the middle
_MOST_FITTED = 150
# Log odds against chance.
_SURE, _LIKELY = 6.0, 3.0


class Verdict(Enum):
    DIFFERENT = 0
    UNSURE = 1
    SAME = 2


@dataclass(frozen=True, eq=False)
class Amounts:
    """The least and the most that each row holds, as amounts x rows. The last may be a denominator."""

    low: np.ndarray
    high: np.ndarray
    has_size: bool

    def take(self, keep: np.ndarray) -> Amounts:
        return Amounts(self.low[:, keep], self.high[:, keep], self.has_size)

    @cached_property
    def units(self) -> np.ndarray:
        """What each amount was rounded to. A few round numbers are no sign of rounding."""
        found = []
        for low, high in zip(self.low, self.high, strict=True):
            values = np.unique(low[low == high][:20_000])
            units = (100, 10, 5, 1, 0.1, 0.01) if len(values) >= 8 else (1, 0.1, 0.01)
            fits = (unit for unit in units if np.allclose(values / unit, np.round(values / unit), 0, 1e-6))
            found.append(next(fits, 0.001))
        return np.array(found, float)


class Grid:
    """Amounts as amounts x contexts x levels, for as many contexts as are needed to judge by."""

    def __init__(self, context: np.ndarray, level: np.ndarray, amounts: Amounts) -> None:
        count = int(level.max()) + 1
        has_several = np.bincount(context) > 1
        step = int(has_several.sum()) * count // _MOST_ENTRIES + 1
        rank = np.cumsum(has_several) - 1
        used = has_several[context] & (rank[context] % step == 0)
        shape = (max(int(rank[-1]), 0) // step + 1, count)
        place = rank[context[used]] // step * count + level[used]

        def table(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(place, values, shape[0] * count).reshape(shape)

        self.rows = table(None)
        self.low, self.high = (
            np.array([*map(table, end[:, used])], float) for end in (amounts.low, amounts.high)
        )
        self.units, self.has_size = amounts.units[:, None], amounts.has_size
        self.typical = self.low[-1].sum(axis=0) / np.maximum((self.low[-1] > 0).sum(axis=0), 1)

    def compare(self, one: Levels, other: Levels, doubt: float = 0) -> Verdict:
        """Whether two sets of levels are the same people. `doubt` is the log of the odds against it."""
        pair = _Pair(self, one, other)
        matches, conflicts, short = (int(mask.sum()) for mask in (pair.matches, pair.conflicts, pair.short))
        odds, tested = pair.evidence + np.log(max(matches, 1)) - doubt, matches + conflicts + short
        # Some agencies omit their suppressed rows, so that parts often fall short of their total.
        omits = conflicts <= 0.1 * matches and matches >= 0.2 * tested and odds >= 5 * _SURE
        if matches and (matches >= 0.9 * tested or omits) and odds >= _LIKELY:
            return Verdict.SAME if odds >= _SURE and matches >= min(2, len(self.rows)) else Verdict.UNSURE
        if (matches >= 0.7 * tested and odds >= _SURE) or (doubt < _LIKELY and pair.is_near):
            return Verdict.UNSURE
        return Verdict.DIFFERENT

    def ratio(self, one: Levels, other: Levels) -> float:
        """The usual ratio of the other side to the one; NaN if they are never seen together."""
        pair = _Pair(self, one, other)
        seen = pair.known[-1] & (pair.one[-1] > 0)
        return float(np.median(pair.other[-1, seen] / pair.one[-1, seen])) if seen.any() else np.nan

    def is_only_tie(self, levels: Levels) -> bool:
        """Whether the levels vary freely but for one sum. Figures made by formula obey many by accident."""
        known = np.unique(self._equations(levels), axis=0)
        return len(known) >= 3 and np.linalg.matrix_rank(known) >= min(len(levels) - 1, len(known))

    def candidates(self, levels: Levels) -> Iterator[tuple[Levels, Levels, float]]:
        """Two sides that may be equal, the one with fewer levels first, and the doubt due to searching."""
        is_known = (self.low == self.high).any(axis=0) & (self.rows > 0)
        usable = np.array(levels, int)[is_known[:, levels].any(axis=0)]
        usable = usable[np.argsort(self.typical[usable], kind="stable")]
        if not 3 <= len(usable) <= _MOST_FITTED or not len(known := self._equations(usable.tolist())):
            return
        found = {tuple(signs) for search in (_fitted, _searched) for signs in search(known)}
        for signs in sorted(
            map(np.array, found), key=lambda s: (min((s > 0).sum(), (s < 0).sum()), abs(s).sum(), *s)
        ):
            one, other = sorted((usable[signs > 0].tolist(), usable[signs < 0].tolist()), key=len)
            if one and len(other) > 1:
                size, count = len(one) + len(other), len(usable)
                yield (
                    one,
                    other,
                    min(count * np.log(3), size * np.log(2 * np.e * count / size)) - np.log(size * 8),
                )

    def _equations(self, levels: Levels) -> np.ndarray:
        """The amounts of the contexts that know them at every level, the largest first."""
        known = (self.low[..., levels] == self.high[..., levels]).all(axis=2)
        present = (self.rows[:, levels] > 0).sum(axis=1)
        fullest = known & (present == present[known.any(axis=0)].max(initial=0))
        values = self.low[..., levels][fullest if fullest.sum() >= 4 else known & (present > 1)]
        return values[np.argsort(-values.sum(axis=1), kind="stable")][:600]


class _Pair:
    """Two sides, in the contexts that have rows of both."""

    def __init__(self, grid: Grid, one: Levels, other: Levels) -> None:
        has = [grid.rows[:, side] for side in (one, other)]
        both = has[0].any(axis=1) & has[1].any(axis=1)
        self.one, self.other, one_most, other_most = (
            end[..., side].sum(axis=2)[:, both] for end in (grid.low, grid.high) for side in (one, other)
        )
        self.terms = (has[0].sum(axis=1) + has[1].sum(axis=1))[both]
        self.units, self.is_lopsided = grid.units, bool((self.terms > 2).any())
        is_rounded = (grid.units != 1) | (
            grid.has_size & (np.arange(len(grid.units)) == len(grid.units) - 1)
        )[:, None]
        self.slack = is_rounded * grid.units * np.sqrt(self.terms) + ROUNDING * self.one
        self.known = (self.one == one_most) & (self.other == other_most)
        self.above, self.below = self.one > other_most + self.slack, self.other > one_most + self.slack
        is_whole = [side[both].all(axis=1) for side in has]
        differs = (self.above | self.below).any(axis=0)
        self.conflicts = ((self.above & is_whole[1]) | (self.below & is_whole[0])).any(axis=0)
        self.short = differs & ~self.conflicts
        self.confirms = self.known & (self.one > 0) & ~differs
        self.matches = self.confirms.any(axis=0)

    @property
    def evidence(self) -> float:
        """How unlikely it is that independent counts would agree so well. A repeated figure counts once."""
        is_exact = np.isclose(self.one, self.other, 1e-9, 1e-9)
        chance = (self.units + 2 * self.slack * ~is_exact) / np.sqrt(4 * np.pi * np.maximum(self.one, 1e-9))
        surprise = -np.log(np.minimum(chance, 1))
        return sum(
            float(each[seen][np.unique(values[seen], return_index=True)[1]].sum())
            for each, values, seen in zip(surprise, self.one, self.confirms, strict=True)
        )

    @property
    def is_near(self) -> bool:
        """As a total is that also holds people of unknown level, or that had noise added."""
        seen = self.known & (self.one > 0)
        sides = [
            (one[k], other[k])
            for one, other, k in zip(self.one, self.other, seen, strict=True)
            if k.sum() >= 3
        ]
        if not sides or not self.is_lopsided:
            return False
        is_within = self.below.any(axis=0).mean() <= 0.03 and all(b.sum() >= 0.85 * a.sum() for a, b in sides)
        if is_within and self.above.any() and max(len(set(a)) for a, _ in sides) >= 3:
            return True
        return all(
            np.sum(a >= 10) >= 20 and np.median((abs(a - b) / np.sqrt(a + b))[a >= 10]) < 0.2
            for a, b in sides
        )


def _fitted(known: np.ndarray) -> Sequence[np.ndarray]:
    """Regress each level on the smaller ones, and keep the fits whose coefficients are all -1, 0 or 1."""
    count = known.shape[1]
    scaled = known / np.sqrt(known.sum(axis=1, keepdims=True) + 1)
    triangle = np.linalg.qr(np.vstack([scaled, 1e-6 * np.eye(count)])).R
    fits = (np.linalg.inv(triangle) * triangle.diagonal()).T
    signs = np.round(fits)
    return list(
        signs[(np.abs(fits - signs).max(axis=1) < 0.4) & (np.abs(signs).max(axis=1) == 1)].astype(int)
    )


def _searched(known: np.ndarray) -> Sequence[np.ndarray]:
    """Exact sums, where there are too few areas for a regression."""
    count = known.shape[1]
    if count > _MOST_SEARCHED:
        return []
    halves = [np.indices((3,) * size).reshape(size, -1).T - 1 for size in (count // 2, count - count // 2)]
    halves[1] = halves[1][np.argsort(np.abs(halves[1]).sum(axis=1), kind="stable")]
    found = []
    for some in (known[start::3] for start in range(min(3, len(known)))) if len(known) > 18 else [known]:
        some = np.round(some[:: len(some) // 12 + 1] * 1000).astype(np.int64)
        mixed = np.random.default_rng(0).integers(1, 2**62, len(some)) @ some  # wraps around, as a hash may
        left, right = halves[0] @ mixed[: count // 2], -(halves[1] @ mixed[count // 2 :])
        order = np.argsort(right, kind="stable")
        for offset in (0, 1):  # the first match of no levels at all is no levels at all
            partner = order[np.minimum(np.searchsorted(right[order], left) + offset, len(order) - 1)]
            signs = np.hstack([halves[0], halves[1][partner]])[left == right[partner]]
            signs = signs[np.abs(signs).sum(axis=1) >= 3]
            signs *= np.sign(signs @ 2 ** np.arange(count))[:, None]
            simplest = np.lexsort(
                (np.abs(signs).sum(axis=1), np.minimum((signs > 0).sum(1), (signs < 0).sum(1)))
            )
            found += list(signs[simplest[:20]])
    return found
