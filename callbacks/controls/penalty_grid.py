"""A result's steps as a grid with one dimension for each slider."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveillance.result import Result


@dataclass(frozen=True, eq=False)
class PenaltyGrid:
    """Axes with a single value are left out, since there is nothing to slide."""

    result: Result

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Each axis's values, ascending."""
        found = {
            axis: np.unique([step.penalties[axis] for step in self.result.steps]) for axis in self.result.axes
        }
        return {axis: values for axis, values in found.items() if len(values) > 1}

    @cached_property
    def steps(self) -> np.ndarray:
        """The step at each combination of slider positions."""
        steps = np.full([len(values) for values in self.values.values()], self.result.selected)
        for step in range(len(self.result.steps)) if self.values else ():
            steps[self.position(step)] = step
        return steps

    @property
    def swept(self) -> list[str]:
        """The axes that a criterion chooses. The others, such as an error rate, are the analyst's to set."""
        return [axis for axis in self.values if self.result.settings.get(axis) is None]

    def position(self, step: int | None) -> tuple[int, ...]:
        penalties = self.result.step(step).penalties
        return tuple(int(np.searchsorted(values, penalties[axis])) for axis, values in self.values.items())

    def along(self, axes: list[str], step: int | None) -> np.ndarray:
        """The steps reached from `step` by moving only `axes`, in the grid's order."""
        here = zip(self.values, self.position(step), strict=True)
        return np.asarray(self.steps[tuple(slice(None) if axis in axes else at for axis, at in here)])

    def scores(self, criterion: str, steps: np.ndarray) -> np.ndarray:
        scores = np.array([step.scores.get(criterion, np.nan) for step in self.result.steps], float)
        return np.where(np.isfinite(scores), scores, np.nan)[steps]

    def best(self, criterion: str | None, beside: int | None = None) -> int:
        """The step that a criterion prefers; for the first, that is the method's own choice.

        The axes that are not swept stay where they are in `beside`, by default the method's choice.
        """
        best = self.result.selected
        if criterion in self.result.criteria[1:]:
            steps = self.along(self.swept, None).ravel()
            best = int(steps[np.argmin(np.nan_to_num(self.scores(str(criterion), steps), nan=np.inf))])
        places = zip(self.values, self.position(best), self.position(beside), strict=True)
        return int(
            self.steps[tuple(at_best if axis in self.swept else kept for axis, at_best, kept in places)]
        )

    def edges(self, step: int) -> list[str]:
        """The swept axes on which a step is the first or last value tried."""
        position = dict(zip(self.values, self.position(step), strict=True))
        return [axis for axis in self.swept if position[axis] in (0, len(self.values[axis]) - 1)]

    def flags_along(self, axis: str, step: int | None, rows: np.ndarray) -> np.ndarray:
        """The flags of some areas (rows) at each value of one axis (columns)."""
        return np.column_stack([flags(self.result, other)[rows] for other in self.along([axis], step)])

    def flagged_range(self, axis: str, step: int | None, rows: np.ndarray) -> np.ndarray:
        """For each area, how far down and up the axis can slide without changing its flag."""
        path = self.flags_along(axis, step, rows)
        here = self.position(step)[list(self.values).index(axis)]
        same = path == path[:, [here]]
        below = np.cumprod(same[:, here::-1], axis=1).sum(axis=1) - 1
        above = np.cumprod(same[:, here:], axis=1).sum(axis=1) - 1
        return self.values[axis][np.column_stack([here - below, here + above])]


def flags(result: Result, step: int | None) -> np.ndarray:
    """Per area of the study: 1 for high, -1 for low, otherwise 0."""
    return np.nan_to_num(result.layer("flag", step)).astype(int)


def range_text(low: float, high: float) -> str:
    return f"{penalty_text(low)} only" if low == high else f"{penalty_text(low)} to {penalty_text(high)}"


def penalty_text(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= round(abs(value)) < 1e7 else f"{value:.3g}"
