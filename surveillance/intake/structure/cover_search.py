"""Guesses which of a column's levels are totals of which others, from their labels and their figures."""

from collections.abc import Iterator
from itertools import combinations
from typing import NoReturn

import numpy as np

from surveillance.errors import Answer, Question
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import listed
from surveillance.intake.structure.accounts import is_largest
from surveillance.intake.structure.covers import Cover, Covers, keeping, naming
from surveillance.intake.structure.labels import Dimension, is_local
from surveillance.intake.structure.layout import Layout, is_among
from surveillance.intake.structure.sums import Grid, Levels, Verdict

_MOST_LEVELS = 2000
_MAY_BE_TOTAL = r".*\btotals?\b.*|all\b.*|.*\b(overall|combined)"
_LABELS_DISAGREE = 8.0  # the doubt about a sum that the labels deny
_MOST_GROUPS = 30


def guess_covers(dimension: Dimension, context: np.ndarray, layout: Layout, recipe: Recipe) -> Covers:
    """Figures are compared within each `context`, unless the levels are known to be different people."""
    is_open = 1 < len(dimension.labels) <= _MOST_LEVELS and not is_among(dimension, recipe.added)
    is_open = is_open and (bool(dimension.parts) or not is_local(dimension, layout.area))
    grid = Grid(context, dimension.level, layout.amounts) if layout.amounts and is_open else None
    return find_covers(dimension, grid, layout.file)


def largest_is_total(context: np.ndarray, layout: Layout) -> bool:
    """Whether each context's largest row is the sum of its others. Raises Question if it nearly is."""
    if not layout.amounts or np.bincount(context).max() < 3:
        return False
    side = 1 - is_largest(context, layout.amounts)
    if (verdict := Grid(context, side, layout.amounts).compare([0], [1], 3)) is Verdict.UNSURE:
        raise Question(
            f"In most areas of {layout.file}, the largest row is about the sum of the others, so it may be "
            f"their total. If so, remove it. If they are different people, set {option('repeats')} to keep.",
            answers=[Answer("They are different people: add them up", {"repeats": "keep"})],
        )
    return verdict is Verdict.SAME


def find_covers(dimension: Dimension, grid: Grid | None, file: str) -> Covers:
    """Without a grid, only labels that say "total" count. Raises Question where neither settles it."""
    levels = list(range(len(dimension.labels)))
    totals = [level for level in levels if dimension.is_total[level]]
    if grid:  # ALL is a leukaemia too
        others = sorted(set(levels) - set(totals), key=grid.typical.__getitem__)[-1:]
        totals = [level for level in totals if not grid.ratio([level], others) > 1.5]
    parts = [level for level in levels if level not in totals]
    found = _Search(dimension, grid, file, totals).covers(parts) if grid else Covers([Cover(parts)], [])
    found.coarser.extend(Cover([level]) for level in totals)
    if grid:
        most = max(grid.typical[list(cover)].sum() for cover in found.all)
        singles = [j for cover in found.all for j in cover if len(cover) == 1]
        totals += [j for j in singles if {j} in found.coarser or grid.typical[j] > 0.9 * most]
    return found._replace(totals=Cover(totals))


class _Search:
    def __init__(self, dimension: Dimension, grid: Grid, file: str, totals: Levels) -> None:
        self.dimension, self.grid, self.file, self.totals = dimension, grid, file, totals

    def covers(self, levels: Levels) -> Covers:
        if groups := self._stacked(levels):
            inner = [self.covers(group) for group in groups]
            return Covers(
                [c for each in inner for c in each.breakdowns], [c for each in inner for c in each.coarser]
            )
        finest, coarsest = self._tilings(levels)
        found = self._by_arithmetic(finest)
        return Covers(found.breakdowns, found.coarser + [Cover(coarsest)] * (coarsest != finest))

    def _stacked(self, levels: Levels) -> list[Levels]:
        """Groups of levels, such as the sexes and the ages, of which two hold the same people."""
        unsure = None
        for grouping in self._groupings():
            groups = [[j for j in levels if grouping[j] == group] for group in np.unique(grouping[levels])]
            if len(groups) > _MOST_GROUPS:
                continue
            for pair in combinations([self._tilings(group, ask=False)[0] for group in groups], 2):
                one, other = sorted(pair, key=lambda side: (len(side), -self.grid.typical[side].sum()))
                if len(other) > 1 and not self._are_alike(one, other):
                    verdict = self._compare(one, other, np.log(len(groups) - 1))
                    # Ages that stop at 17 beside a row for adults are not a breakdown of everybody.
                    if verdict is Verdict.SAME and (
                        len(groups) == 2 or grouping is not self.dimension.family
                    ):
                        return groups
                    if verdict is Verdict.UNSURE and len(groups) == 2:
                        unsure = one, other
        if unsure:
            self._ask(*unsure)
        return []

    def _groupings(self) -> Iterator[np.ndarray]:
        dimension = self.dimension
        yield from (dimension.levels_of(parent) for parent in dimension.parents)
        if blanks := [(part.says("") | part.is_total)[dimension.levels_of(part)] for part in dimension.parts]:
            yield np.unique(np.transpose(blanks), axis=0, return_inverse=True)[1]
        else:
            yield dimension.family

    def _are_alike(self, one: Levels, other: Levels) -> bool:
        """Groups with the very same figures, row for row, are no breakdowns of each other."""
        first, second = (np.sort(self.grid.low[..., side], axis=2) for side in (one, other))
        return len(one) == len(other) and np.array_equal(first, second)

    def _tilings(self, levels: Levels, ask: bool = True) -> tuple[Levels, Levels]:
        """The most and the fewest levels whose bands hold every age once, with those that are no bands."""
        start, end = np.minimum(self.dimension.ranges, 10_000).T
        bands = sorted((j for j in levels if start[j] >= 0), key=lambda j: (end[j], start[j]))
        nested = [(i, j) for i, j in combinations(bands[:400], 2) if start[j] < end[i]]
        # Labels that overlap though their figures could not are codes of some other kind.
        if not nested or any(
            start[j] <= start[i] and end[i] < end[j] and self.grid.ratio([j], [i]) > 1.1
            for i, j in nested[:50]
        ):
            return levels, levels
        reach = np.r_[0, np.maximum.accumulate(end[order := sorted(bands, key=start.__getitem__)])]
        span = np.maximum(end[order] - np.maximum(start[order], reach[:-1]), 0).sum()
        found = []
        for bonus in (1e-3, -1e-3):
            best: list[tuple[float, float, Levels]] = [(0, -1, [])]  # merit, end and bands, by their end
            for j in bands:
                merit, _, before = max(each for each in best if each[1] <= start[j])
                best.append((merit + end[j] - start[j] + bonus, end[j], [*before, j]))
            found.append(max(best)[2])
        if ask and (end - start)[found[0]].sum() < span:
            names = [self.dimension.labels[j] for j in nested[0]]
            raise Question(
                f"{self.file}, column '{self.dimension.name}': {listed(names)} overlap, so adding them up "
                f"would count people twice. Keep one set with {option('where')}, or, if they are different "
                f"people, list the column under {option('sum_over')}.",
                answers=[*self._keeping([found[0], *([j] for j in bands[:-9:-1])]), self._adding()],
            )
        rest = [j for j in levels if j not in bands]
        return sorted(found[0] + rest), sorted(found[1] + rest)

    def _by_arithmetic(self, levels: Levels) -> Covers:
        """Take away one side of each equal sum until none is left, and then put them back in turn."""
        sums: list[tuple[Levels, Levels]] = []
        while len(levels) > 1 and (equal := self._next_sum(levels, sums)):
            sums.append(equal)
            levels = [level for level in levels if level not in equal[0]]
        found = Covers([Cover(levels)], [])
        for one, other in reversed(sums):
            # One level in place of its parts is a subtotal. Several are another breakdown.
            for covers in (found.breakdowns, found.coarser):
                if holding := [cover for cover in covers if cover.issuperset(other)]:
                    into = covers if len(one) > 1 else found.coarser
                    into.append(holding[-1].difference(other).union(one))
        return found

    def _next_sum(self, levels: Levels, sums: list[tuple[Levels, Levels]]) -> tuple[Levels, Levels] | None:
        unsure = None
        for one, other, verdict in self._trials(levels, sums):
            if verdict is Verdict.SAME:
                return one, other
            if verdict is Verdict.UNSURE:
                unsure = unsure or (one, other)
        return self._ask(*unsure) if unsure else None

    def _trials(
        self, levels: Levels, sums: list[tuple[Levels, Levels]]
    ) -> Iterator[tuple[Levels, Levels, Verdict]]:
        grid, says_total = self.grid, self.dimension.says(_MAY_BE_TOTAL)
        for top in sorted(levels, key=lambda level: (-grid.typical[level], -grid.rows[:, level].sum()))[:2]:
            rest = [level for level in levels if level != top]
            if says_total[top] and says_total[levels].sum() == 1 and abs(grid.ratio([top], rest) - 1) <= 0.05:
                yield [top], rest, Verdict.SAME
            elif len(rest) > 1:
                yield [top], rest, self._compare([top], rest)
            elif not self.dimension.are_apart([top], rest):  # two rows alike: a total and its only part?
                verdict = grid.compare([top], rest, 15)
                is_named = bool((self.dimension.says("") | says_total)[top])
                yield [top], rest, verdict if is_named or verdict is not Verdict.SAME else Verdict.UNSURE
        for one, other, doubt in grid.candidates(levels):
            verdict = self._compare(one, other, max(doubt, 3))
            if verdict is Verdict.DIFFERENT or grid.is_only_tie(one + other):
                yield one, other, verdict
            elif any({*side} in ({*one}, {*other}) for _, side in sums) or any(
                grid.compare([total], other) is Verdict.SAME for total in self.totals
            ):
                yield one, other, verdict  # that side is known to be a breakdown
            elif len(one) == 1 and len({*grid.typical[other]}) > 1:
                yield one, other, Verdict.UNSURE
        for _, side in sums:  # what is left over may be another breakdown, with some people missing
            if {*side} < {*levels} and len(rest := [level for level in levels if level not in side]) > 1:
                yield side, rest, self._compare(side, rest)

    def _compare(self, one: Levels, other: Levels, doubt: float = 0) -> Verdict:
        if not self.dimension.are_apart(one, other):
            return self.grid.compare(one, other, doubt)
        is_plain = self.grid.compare(one, other, doubt + _LABELS_DISAGREE) is Verdict.SAME
        return Verdict.UNSURE if is_plain and self.grid.is_only_tie(one + other) else Verdict.DIFFERENT

    def _ask(self, one: Levels, other: Levels) -> NoReturn:
        names = [listed(self.dimension.labels[j] or "(blank)" for j in side) for side in (one, other)]
        raise Question(
            f"{self.file}, column '{self.dimension.name}': in most areas the rows for {names[0]} add up to "
            f"about the same as those for {names[1]}, so they may count the same people twice. If so, leave "
            f"one set out with {option('where')}. If they are different people, list the column under "
            f"{option('sum_over')}.",
            answers=[*self._leaving(other), *self._leaving(one), self._adding()],
        )

    def _leaving(self, levels: Levels) -> list[Answer]:
        return [
            Answer(f"Leave out {what}", {"where": [f"{name}!={text}"]})
            for name, text, what in naming(self.dimension, levels)
        ]

    def _keeping(self, sides: list[Levels]) -> list[Answer]:
        return [
            answer
            for side in dict.fromkeys(map(tuple, sides))
            for answer in keeping(self.dimension, list(side))
        ]

    def _adding(self) -> Answer:
        names = [part.name for part in self.dimension.parts or [self.dimension]]
        return Answer("They are different people: add them up", {"sum_over": names})
