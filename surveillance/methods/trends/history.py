"""Outliers in time: the stretch of periods, if any, over which an area departs from its prediction.

The test is that of a single period, `surprise`, on the stretch's cases together. Their prediction comes from
all other areas and from the area's other periods, as if the area were an ordinary one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surveillance.solvers.hierarchical.over_time.propagation import Propagation
from surveillance.solvers.hierarchical.over_time.series import Series
from surveillance.solvers.hierarchical.pooling import pool
from surveillance.solvers.hierarchical.surprise import detectable, q_values, surprise

PERSISTENT, NEW, ENDED = 1, 2, 3
SHARES = {PERSISTENT: 0.4, NEW: 0.4, ENDED: 0.2}  # of the error rate: a prior on the kinds of outlier
LONGEST_EPISODE = 12  # periods, among stretches that touch neither end
WORKING_FDR = 0.1  # the default, for what must not move with the slider
BLOCK = 2_000_000  # areas x stretches held at once


class Stretches(NamedTuple):
    """Periods `first` up to but not including `after`, each with its share of the error rate."""

    first: np.ndarray
    after: np.ndarray
    history: np.ndarray
    prior: np.ndarray

    @classmethod
    def of(cls, periods: int) -> Stretches:
        spans = {(first, periods) for first in range(periods)} | {(0, after) for after in range(1, periods)}
        spans |= {(t, t + size) for size in range(1, LONGEST_EPISODE + 1) for t in range(periods - size)}
        first, after = np.array(sorted(spans)).T.copy()
        history = np.where(after < periods, ENDED, np.where(first > 0, NEW, PERSISTENT))
        weight = 1 / (after - first) ** 2  # long stretches that overlap are nearly one test
        share = np.array([SHARES[kind] for kind in history])
        return cls(first, after, history, share * weight / np.bincount(history, weight)[history])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Areas x stretches."""
        running = np.cumsum(np.insert(values, 0, 0, axis=1), axis=1)
        return running[:, self.after] - running[:, self.first]

    def are_seen(self, has_data: np.ndarray) -> np.ndarray:
        """Areas x stretches. A change needs data on both sides: an area first seen lately is not new."""
        seen = np.insert(np.cumsum(has_data, axis=1, dtype=np.int32), 0, 0, axis=1)
        before, through = seen[:, self.first], seen[:, self.after]
        has_start, has_end = (self.history != NEW) | (before > 0), through < seen[:, -1:]
        return (through > before) & has_start & ((self.history != ENDED) | has_end)


class Histories(NamedTuple):
    """For each area, its most surprising stretch."""

    history: np.ndarray
    first: np.ndarray
    after: np.ndarray
    effect: np.ndarray
    p_value: np.ndarray  # allowing for the search over stretches

    def where(self, chosen: np.ndarray, other: Histories) -> Histories:
        return Histories(*(np.where(chosen, its, mine) for mine, its in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Search:
    """Tables are areas x periods. `y` of `n` stand for the data, and `fitted` is the fit's expected `y`."""

    fit: Propagation
    stretches: Stretches
    y: np.ndarray
    n: np.ndarray
    fitted: np.ndarray
    residual: np.ndarray  # the working data less the prediction from all other areas
    error: np.ndarray

    @classmethod
    def of(cls, fit: Propagation, apportioned: np.ndarray) -> Search:
        """An apportioned count describes other ground, so only periods like the latest in that are tested."""
        table, error = fit.table, fit.at.error * (apportioned == apportioned[:, -1:])
        pooled = pool(table.model, np.append(fit.shared.slopes, 0), fit.level.flat[table.slots])
        y, n, fitted = map(
            table.laid_out, (pooled.y, pooled.n, pooled.n * table.model.family.mean(pooled.eta))
        )
        return cls(fit, Stretches.of(len(fit.time)), y, n, fitted, fit.surprise, error)

    def histories(self, has_neighbours: np.ndarray) -> Histories:
        """An area without data in the latest period has no present state, so is not tested."""
        is_tested = has_neighbours & (self.error[:, -1] > 0)
        found = self._best(is_tested, np.ones(len(self.stretches.prior), bool))
        # What is going on now matters more than an earlier episode, however striking that was.
        is_over = is_tested & (found.history == ENDED) & (q_values(found.p_value) <= WORKING_FDR)
        rest = replace(self, error=self.error * ~_during(found.first, found.after, self.error.shape[1]))
        now = rest._best(is_over, self.stretches.history != ENDED)
        return found.where(is_over & (q_values(found.where(is_over, now).p_value) <= WORKING_FDR), now)

    def detectable(self, outliers: int) -> dict[str, float | None]:
        """The lasting excess that one more outlier of the median size would need."""
        areas, periods = self.error.shape
        whole = self._series(np.arange(areas)).stretches(np.array([0]), np.array([periods]))[:, 0]
        variance = np.maximum(1 / whole - 1 / self.fit.at.information.sum(axis=1), 0)
        size = self.n.sum(axis=1)
        typical = np.median([size, self.fitted.sum(axis=1) / size, variance], axis=1)
        level = WORKING_FDR * (outliers + 1) / areas * SHARES[PERSISTENT]
        return detectable(self.fit.table.model.family, typical[0], typical[1], typical[2], level)

    def _series(self, rows: np.ndarray) -> Series:
        fit = self.fit
        variance = fit.cavity_variance[rows] + fit.parameters.ordinary[fit.kind]
        return Series(fit.whole.clock, variance, fit.white[rows], self.error[rows])

    def _best(self, is_tested: np.ndarray, is_wanted: np.ndarray) -> Histories:
        count, tested = len(is_tested), np.flatnonzero(is_tested)
        stretches = Stretches(*(each[is_wanted] for each in self.stretches))
        best, effect, p_value = np.zeros(count, int), np.zeros(count), np.ones(count)
        for start in range(0, len(tested), step := max(BLOCK // len(stretches.prior), 1)):
            rows = tested[start : start + step]
            best[rows], effect[rows], p_value[rows] = self._test(rows, stretches)
        p_value = np.minimum(p_value / stretches.prior[best], 1)  # Bonferroni's bound, weighted
        return Histories(
            stretches.history[best], stretches.first[best], stretches.after[best], effect, p_value
        )

    def _test(self, rows: np.ndarray, stretches: Stretches) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A shift over the stretch `s` has the estimate `s' V^-1 r / J` and the variance `1 / J`, where
        `J = s' V^-1 s`. Less the stretch's own data and their sampling variance, that is the prediction."""
        series, has_data, areas = self._series(rows), self.error[rows] > 0, np.arange(len(rows))
        score = stretches.sums(series.solve(self.residual[rows]))
        information = np.maximum(series.stretches(stretches.first, stretches.after), 1e-300)
        information[~stretches.are_seen(has_data)] = np.inf
        merit = np.where(np.isinf(information), -np.inf, score**2 / information / 2 + np.log(stretches.prior))
        best = np.argmax(merit, axis=1)
        inside = _during(stretches.first[best], stretches.after[best], has_data.shape[1]) & has_data
        at, family = self.fit.at, self.fit.table.model.family
        y, n, fitted, gap, size = (
            np.sum(each[rows] * inside, axis=1)
            for each in (self.y, self.n, self.fitted, at.gap, at.information)
        )
        shift, variance = score[areas, best] / information[areas, best], 1 / information[areas, best]
        predicted = family.mean(self.fit.table.model.cells.link(fitted / n) + gap / size - shift)
        return best, *surprise(family, y, n, predicted, np.maximum(variance - 1 / size, 0))


def _during(first: np.ndarray, after: np.ndarray, periods: int) -> np.ndarray:
    """Areas x periods."""
    return (first[:, None] <= np.arange(periods)) & (np.arange(periods) < after[:, None])
