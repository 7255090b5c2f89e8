"""A study's cases as a table of periods x areas. No row of it depends on a later period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.periods.reading import days_in
from surveillance.solvers.outbreaks.farrington import YEAR
from surveillance.study import Study

UNDATED_YEAR = 52  # periods; they set how fast the past fades


@dataclass(frozen=True, eq=False)
class Series:
    """The complete periods that have data, by all areas of the map.

    rows: those periods, as rows of `study.periods`.
    cases: unweighted. One that the source suppressed stands at the middle of its bounds, and is `hidden`.
    size: people or expected cases, 0 where there is no count, and 1 throughout for a list of cases.
    days: the length of a period; NaN if periods have no dates.
    """

    rows: np.ndarray
    labels: np.ndarray
    time: np.ndarray
    cases: np.ndarray
    size: np.ndarray
    hidden: np.ndarray
    days: float

    @classmethod
    def of(cls, study: Study, lag: int) -> Series:
        assert study.periods is not None
        cells, shape = study.cells, (len(study.periods), len(study.areas))
        if lag >= shape[0]:
            raise InputError(f"With lag={lag}, none of the {shape[0]:,} periods is complete. Lower lag.")
        place = cells["period"].to_numpy(np.int64) * shape[1] + cells["area"].to_numpy(np.int64)

        def table(values: object) -> np.ndarray:
            return np.bincount(place, np.asarray(values, float), shape[0] * shape[1]).reshape(shape)

        cases = cells["cases"]
        if study.hidden.any():
            cases = cases.fillna((cells["cases_low"] + cells["cases_high"]) / 2)
        # A list's stored expected cases are made from the whole series.
        denominator = cells["total" if study.kind == "binomial" else "expected"]
        size = np.ones(shape) if study.about.cases_only else table(denominator)
        rows = np.flatnonzero(size[: shape[0] - lag].any(axis=1))
        if not len(rows):
            raise InputError(f"With lag={lag}, no complete period has data. Lower lag.")
        return cls(
            rows,
            study.periods["label"].to_numpy(object)[rows],
            study.periods["time"].to_numpy(float)[rows],
            (table(cases) * (size > 0))[rows],
            size[rows],
            table(study.hidden)[rows] > 0,
            _step_in_days(study),
        )

    @property
    def year(self) -> float:
        """In periods."""
        return UNDATED_YEAR if np.isnan(self.days) else YEAR / self.days

    @property
    def weekday(self) -> np.ndarray | None:
        return np.rint(self.time).astype(int) % 7 if self.days == 1 else None

    def observed(self, periods: slice, areas: np.ndarray | slice) -> np.ndarray:
        """The areas' cases in each period; NaN where a suppressed count is among them."""
        is_hidden = self.hidden[periods, areas].any(axis=1)
        return np.where(is_hidden, np.nan, self.cases[periods, areas].sum(axis=1))


def _step_in_days(study: Study) -> float:
    """What `time` counts. Months and longer periods take their mean length, whichever ones there are."""
    assert study.periods is not None
    first = study.periods.iloc[:2]
    if first["start"].isna().any():
        return np.nan
    steps = np.ptp(first["time"].to_numpy(float))
    days = np.ptp(first["start"].to_numpy("datetime64[D]").astype(float)) / steps if steps else 0
    days = days or float(days_in(first)[0])
    months = days / (YEAR / 12)
    return round(months) * YEAR / 12 if months > 0.9 and days % 7 else float(days)
