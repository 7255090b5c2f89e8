"""The counts to protect, and what a reader knows about each one that is withheld."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surveillance.disclosure.reliability import counts_people, is_small
from surveillance.study import Kind, Study

FEWEST_CANDIDATES = 3  # whatever is published must be true of at least so many counts
_LEEWAY = FEWEST_CANDIDATES - 1


@dataclass(frozen=True, eq=False)
class Counts:
    """One entry for each area, or for each period and area; NaN where there are no data.

    small: the entries that hold a small count.
    least: the smallest count there can be. A source that suppresses those under 6 leaves only 6 to 10.
    """

    kind: Kind
    cases: np.ndarray
    total: np.ndarray
    small: np.ndarray
    threshold: int
    least: float = 1

    @classmethod
    def of(cls, study: Study, threshold: int) -> Counts:
        """Where the source suppressed part of an area, the part that it gave is the count to protect."""
        whole = filled(study)
        cases, total = (whole.observed[name].to_numpy() for name in ("cases", "total"))
        if study.kind == "gaussian":
            return cls(study.kind, cases, total, is_small(total, threshold) & counts_people(study), threshold)
        given, least = cases, 1.0
        if study.hidden.any():
            is_open = study.cells["cases_high"] - study.cells["cases_low"] >= _LEEWAY
            given = study.by_area(np.where(is_open, 0, whole.cells["cases"]))
        small = is_small(given, threshold) & np.isfinite(cases)
        if study.kind == "binomial":
            small |= is_small(total - cases, threshold) & (given == cases)
        if study.hidden.any():  # from the source's stated rule: the smallest count seen is itself a secret
            stated = study.cells["cases_high"][study.hidden].min() + 1
            least = float(stated) if stated <= threshold - _LEEWAY else 1.0
        return cls(study.kind, cases, total, small, threshold, least)

    @classmethod
    def joined(cls, parts: list[Counts]) -> Counts:
        cases, total, small = map(
            np.concatenate, zip(*((each.cases, each.total, each.small) for each in parts), strict=True)
        )
        return replace(
            parts[0], cases=cases, total=total, small=small, least=min(each.least for each in parts)
        )

    @cached_property
    def others(self) -> np.ndarray:
        return self.total - self.cases if self.kind == "binomial" else np.full(len(self.cases), np.inf)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The fewest and most cases that an entry could hold, given that it is withheld."""
        top, is_few = self.cases + self.others, self.cases < self.threshold + 1
        low = np.where(is_few, self.least, top - self.threshold)
        high = np.where(is_few, np.minimum(top, self.threshold), top - 1)
        # One that was withheld for another's sake is known to be no small count.
        low = np.where(self.small, low, self.threshold + 1)
        high = np.where(self.small, high, top - self.threshold - 1)
        return np.minimum(low, self.cases), np.maximum(high, self.cases)

    @cached_property
    def room(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each entry could be lower, and whether it could be higher. A mean always could."""
        return ~(self.cases <= self.bounds[0]), ~(self.cases >= self.bounds[1])

    def candidates(self, rows: np.ndarray) -> np.ndarray:
        """For each of these small entries, a row of the counts that it could hold, padded with NaN."""
        low, high = (bound[rows, None] for bound in self.bounds)
        counts = np.ceil(low) + np.arange(self.threshold + 1)
        return np.where(counts <= high, counts, np.nan)

    def exposed(
        self, hidden: np.ndarray, group: np.ndarray, bounds: tuple[np.ndarray, np.ndarray] | None = None
    ) -> np.ndarray:
        """Per group number: whether the group's total would give away a count of its `hidden` entries.

        It would if one entry remains, if what remains is itself a small count, or if it can be split in
        hardly more than one way, as when twenty cases remain for two areas.
        """

        def remainder(values: np.ndarray) -> np.ndarray:
            return np.bincount(group[hidden], values[hidden], group.max() + 1)

        members = remainder(np.ones(len(group)))
        if self.kind == "gaussian":
            return (members == 1) | is_small(remainder(self.total), self.threshold)
        (low, high), cases = bounds or self.bounds, remainder(self.cases)
        fixed = (cases - remainder(low) < _LEEWAY) | (remainder(high) - cases < _LEEWAY)
        small = is_small(cases, self.threshold) | is_small(remainder(self.others), self.threshold)
        return (remainder(self.small) > 0) & ((members == 1) | small | fixed)

    def sum_exposed(self, hidden: np.ndarray) -> bool:
        """Whether the sum over all the `hidden` entries would give one of them away."""
        return bool(self.exposed(hidden, np.zeros(len(hidden), int))[0])

    def run(self, hidden: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per group: how far its hidden sum could fall and rise within a fixed run of `threshold` sums."""
        chosen, length = hidden & self.small, max(self.threshold, FEWEST_CANDIDATES)
        low, high, cases = (
            np.bincount(group[chosen], values[chosen], group.max() + 1)
            for values in (*self.bounds, self.cases)
        )
        first = low + (np.minimum(cases, high - _LEEWAY) - low).clip(0) // length * length
        return first - cases, np.minimum(first + length - 1, high) - cases

    def stand_in(self, hidden: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Per group: the cases to add, to put its hidden sum in the middle of its run.

        A figure made from that sum is the same for the whole run, however often it is repeated.
        """
        return (
            np.zeros(group.max() + 1) if self.kind == "gaussian" else np.mean(self.run(hidden, group), axis=0)
        )


def filled(study: Study) -> Study:
    """The study with each suppressed count at the middle of its bounds, so that sums can be taken."""
    if not study.hidden.any():
        return study
    cells, status = study.cells, study.areas["status"]
    middle = (cells["cases_low"] + cells["cases_high"]) / 2
    cells = cells.assign(cases=cells["cases"].fillna(middle))
    if study.kind == "binomial":
        weighted = (middle * cells["weighted_total"] / cells["total"]).fillna(0)
        cells["weighted_cases"] = cells["weighted_cases"].fillna(weighted)
    areas = study.areas.assign(status=status.mask(study.by_area(study.hidden) > 0, "ok"))
    return replace(study, areas=areas, cells=cells)
