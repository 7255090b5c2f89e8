"""A study's counts as tables of periods x places, with the replicates that each model draws of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveillance.errors import InputError
from surveillance.inference.expected import cross_classified, expected_cells
from surveillance.methods.scan.settings import ScanSettings
from surveillance.model_data import ModelData
from surveillance.solvers.clusters.null_counts import NullCounts, ShuffledDates

Part = tuple[np.ndarray, NullCounts | ShuffledDates]  # cells of the flattened table, and their null


@dataclass(frozen=True, eq=False)
class Counts:
    """others: expected non-cases, or zeros. parts: each keeps its own total in a replicate.

    skipped: how many fewer rows there are than periods. Periods before any run are added up in the first.
    """

    observed: np.ndarray
    expected: np.ndarray
    others: np.ndarray
    parts: list[Part]
    skipped: int

    @classmethod
    def of(cls, data: ModelData, settings: ScanSettings) -> Counts:
        study, places = data.study, places_of(data, settings)
        model, periods = settings.model_for(study), settings.periods_of(study)
        period = data.period if periods > 1 else np.zeros(len(data.area), np.int64)
        skipped = max(int(settings.runs_of(study)[:, 0].min()) - 1, 0)
        shape = (periods - skipped, len(places))
        row, column = np.maximum(period - skipped, 0), np.searchsorted(places, data.rows)[data.area]

        def table(values: np.ndarray) -> np.ndarray:
            return np.bincount(row * shape[1] + column, values, shape[0] * shape[1]).reshape(shape)

        if model == "permutation":
            cases, expected = _whole_cases(data), np.zeros(shape)
            parts = _shuffles(data, cases, row, column, shape[1])
            for cells, null in parts:
                expected.flat[cells] += null.expected
            return cls(table(cases), expected, np.zeros(shape), parts, skipped)

        mean = expected_cells(data)
        if is_adjusted := settings.adjusts_time(study):
            mean = (
                mean * (np.bincount(period, data.y) / np.maximum(np.bincount(period, mean), 1e-300))[period]
            )
        expected, people, inflation = table(mean), table(data.n), np.tile(data.inflation, shape[0])
        cells = np.flatnonzero(people)
        sections = np.flatnonzero(np.diff(cells // shape[1])) + 1 if is_adjusted else 1
        parts = [
            (
                at,
                NullCounts(
                    expected.flat[at], people.flat[at] if model == "bernoulli" else None, inflation[at]
                ),
            )
            for at in np.split(cells, sections)
        ]
        others = np.maximum(people - expected, 0) * (model == "bernoulli")
        return cls(table(data.y), expected, others, parts, skipped)

    @cached_property
    def sampling_variance(self) -> np.ndarray:
        variance = np.zeros(self.expected.shape)
        for cells, null in self.parts:
            variance.flat[cells] += null.sampling_variance
        return variance

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Replicates x periods x places."""
        if len(self.parts) == 1 and len(self.parts[0][0]) == self.expected.size:
            return self.parts[0][1].draw(rng, count).reshape(count, *self.expected.shape)
        cases = np.zeros((self.expected.size, count))
        for cells, null in self.parts:
            cases[cells] += null.draw(rng, count).T
        return cases.T.reshape(count, *self.expected.shape)


def places_of(data: ModelData, settings: ScanSettings) -> np.ndarray:
    """The rows of `study.areas` that windows can hold. Where cases alone are counted, none is a count too."""
    if not data.study.about.cases_only or settings.exclusions:
        return data.rows
    return np.union1d(data.rows, np.flatnonzero(data.study.areas["status"] != "suppressed_in_source"))


def _whole_cases(data: ModelData) -> np.ndarray:
    """Unweighted, as only real cases have dates to shuffle."""
    cases = data.study.cells["cases"].to_numpy(float)[data.cell_rows]
    if np.nanmax(np.abs(cases - np.rint(cases)), initial=0) > 1e-6:
        raise InputError(
            "The permutation model shuffles the dates of whole cases, but some counts are fractions. Round "
            "them, or give a population and set model to poisson."
        )
    return np.rint(np.where(np.isnan(cases), data.y, cases))


def _shuffles(
    data: ModelData, cases: np.ndarray, row: np.ndarray, column: np.ndarray, width: int
) -> list[Part]:
    """Dates are shuffled among the cases who share their covariates."""
    if (stratum := cross_classified(data)) is None:
        raise InputError(
            "The permutation model can only adjust for categories. Put the numeric covariates into bands, or "
            "remove them."
        )
    parts: list[Part] = []
    for level in np.unique(stratum[cases > 0]):
        own = np.flatnonzero((stratum == level) & (cases > 0))
        (rows, in_row), (columns, in_column) = (
            np.unique(at[own], return_inverse=True) for at in (row, column)
        )
        margins = (np.bincount(at, cases[own]).astype(np.int64) for at in (in_row, in_column))
        parts.append(((rows[:, None] * width + columns).ravel(), ShuffledDates(*margins)))
    return parts
