"""The cells as a table of areas by periods, and the first fit: a course, covariates and a level an area."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surveillance.errors import InputError
from surveillance.inference.likelihood import FEWEST_REPEATS, Likelihood
from surveillance.model_data import ModelData
from surveillance.solvers.regression.area_loss import AreaLoss, Expansion
from surveillance.solvers.regression.glm import solve_scaled

MOST_STEPS = 60
LONGEST_STEP = 1.5  # in log-odds or log-ratios


class Working(NamedTuple):
    """The likelihood to second order about `level`. Each array is areas x periods, and 0 without data."""

    level: np.ndarray
    gap: np.ndarray  # observed less expected
    information: np.ndarray
    expected: np.ndarray

    @property
    def value(self) -> np.ndarray:
        """The level that each area's own data point to."""
        return self.level + self.gap / np.where(self.information > 0, self.information, 1)


class Panel:
    """A level is the link of the rate at the reference covariates. Counts are scaled to effective sizes."""

    def __init__(self, data: ModelData) -> None:
        assert data.study.periods is not None
        self.data, self.family, self.is_linear = data, data.family, data.study.kind == "gaussian"
        self.time = data.study.periods["time"].to_numpy(float)
        self.shape = (data.size, len(self.time))
        self._slots, self._unit = np.unique(data.area * len(self.time) + data.period, return_inverse=True)
        self._design = replace(data.design, area=self._unit)
        self._refuse_unfit()
        share = np.full(len(self._slots), 1 / Likelihood(data).scale if self.is_linear else 1.0)
        if data.study.kind == "binomial":
            squares = data.study.cells["squared_weights"].to_numpy(float)[data.cell_rows]
            share = np.bincount(self._unit, data.n) / np.bincount(self._unit, squares)
        self._y, self._n = self._off_the_bounds() * share[self._unit], data.n * share[self._unit]
        self._fit_start()
        if self.is_linear and not data.study.known_scale:
            scale = self._noise_variance()
            self._y, self._n = self._y / scale, self._n / scale
            self._fit_start()
        self.size = self.summed(self._n)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """One value a cell, added up by area and period."""
        return self._table(np.bincount(self._unit, values))

    def working(self, level: np.ndarray) -> Working:
        at, y = self._expand(self.alpha, level, levels_only=True)
        return Working(level, self._table(-at.slope), self._table(at.curvature), self._table(at.slope) + y)

    def towards(self, level: np.ndarray, target: np.ndarray) -> np.ndarray:
        """A Newton step, cut to where the quadratic still says something."""
        return target if self.is_linear else level + np.clip(target - level, -LONGEST_STEP, LONGEST_STEP)

    def balanced(self, level: np.ndarray) -> np.ndarray:
        """Shift each period so that its expected cases add up to those observed."""
        for _ in range(MOST_STEPS):
            at = self.working(level)
            shift = at.gap.sum(0) / np.maximum(at.information.sum(0), 1e-300)
            level = self.towards(level, level + shift)
            if (shift * at.gap.sum(0)).max() < 1e-4:
                break
        return level

    @property
    def local_terms(self) -> np.ndarray:
        """Which patient terms describe an area in a period, as its air quality would, and not its people."""
        design = self._design
        changes = (np.diff(self._unit) == 0) & (np.diff(design.pattern) != 0)
        before, after = design.pattern[:-1][changes], design.pattern[1:][changes]
        return np.array([(column[before] == column[after]).all() for column in design.patient.T], bool)

    def mean_effect(self, alpha: np.ndarray) -> np.ndarray:
        """The mean of these patient terms in each area and period; the area's own where it has no data."""
        sums = self.summed(self._n * (self._design.patient @ alpha)[self._design.pattern])
        usual = sums.sum(axis=1, keepdims=True) / self.size.sum(axis=1, keepdims=True)
        return np.where(self.size > 0, sums / np.maximum(self.size, 1e-300), usual)

    def _table(self, by_unit: np.ndarray) -> np.ndarray:
        table = np.zeros(self.shape)
        table.flat[self._slots] = by_unit
        return table

    def _expand(
        self, alpha: np.ndarray, level: np.ndarray, levels_only: bool
    ) -> tuple[Expansion, np.ndarray]:
        y, n, by_unit = self._y, self._n, level.ravel()[self._slots]
        if censoring := self.data.censoring:
            eta = (self._design.patient @ alpha)[self._design.pattern] + by_unit[self._unit]
            y, n, _ = censoring.working(y, n, eta)
        at = AreaLoss(self.family, y, n, self._design).expand(alpha, by_unit, levels_only=levels_only)
        return at, self.summed(y)

    def _refuse_unfit(self) -> None:
        data, patient = self.data, self._design.patient
        Likelihood(data).refuse_uniform("trends")
        if len(self._slots) == data.size:
            raise InputError(
                "No area has data for two periods, so there is no change to follow. Check that the areas "
                "keep their IDs from one period to the next, or choose another method."
            )
        for term, column in zip(data.design.terms, patient.T, strict=False):
            values, typical = column[self._design.pattern], np.zeros(len(self.time))
            typical[data.period] = values
            if (values == typical[data.period]).all():
                raise InputError(
                    f"The covariate '{term}' changes only with the period, and the whole map's course "
                    "already allows for that. Remove it from the covariates.",
                    options=["covariates"],
                )

    def _off_the_bounds(self) -> np.ndarray:
        """`y`, with half a case in a period that has none, so that the course stays finite."""
        data = self.data
        if self.is_linear:
            return data.y
        cases, people = (np.bincount(data.period, each)[data.period] for each in (data.y, data.n))
        half = np.minimum(0.5 / people, 0.25)
        y = np.where(cases <= 0, half * data.n, data.y)
        is_full = (cases >= people * (1 - 1e-12)) & (data.study.kind == "binomial")
        return np.where(is_full, (1 - half) * data.n, y)

    def _fit_start(self) -> None:
        """Newton steps for the course and the patient terms, with the areas' levels as random effects."""
        y, n, (areas, periods) = self.summed(self._y), self.summed(self._n), self.shape
        course = self.family.link((y.sum(0) + 1e-9 * y.sum()) / (n.sum(0) + 1e-9 * n.sum()))
        alpha, own = np.zeros(self._design.patient.shape[1]), np.zeros(areas)
        variance = np.var(y.sum(1) / n.sum(1)) + 1 / n.mean() if self.is_linear else 0.25
        for _ in range(MOST_STEPS):
            at, _ = self._expand(alpha, own[:, None] + course, levels_only=False)
            slope, curvature = self._table(at.slope), self._table(at.curvature)
            cross = np.zeros((areas, periods, len(alpha)))
            cross.reshape(areas * periods, -1)[self._slots] = at.cross
            held, pull = curvature.sum(1) + 1 / variance, slope.sum(1) + own / variance
            shared, by_period = np.hstack([curvature, cross.sum(1)]), cross.sum(0)
            hessian = np.block([[np.diag(curvature.sum(0)), by_period], [by_period.T, at.hessian]])
            hessian -= (shared.T / held) @ shared
            gradient = np.append(slope.sum(0), at.gradient) - (pull / held) @ shared
            step = -solve_scaled(hessian, gradient)
            own_step = -(pull + shared @ step) / held
            moved = np.abs(step[:periods]).max() + np.abs(self._design.patient @ step[periods:]).max()
            step *= 1.0 if self.is_linear else min(1.0, LONGEST_STEP / max(moved, 1e-300))
            course, alpha = course + step[:periods], alpha + step[periods:]
            own = self.towards(own, own + own_step)
            variance = np.mean(own**2 + 1 / held)
            if pull @ (pull / held) - gradient @ step < 1e-3 * np.sqrt(areas):
                break
        self.course, self.alpha, self.start = course, alpha, own[:, None] + course
        self.alpha_variance = np.diag(solve_scaled(hessian, np.eye(len(hessian))))[periods:]

    def _noise_variance(self) -> float:
        """Of a value of weight 1, over the variance assumed so far: from the rows within an area and period,
        or where there is one row each, from what the first fit leaves over."""
        data, at = self.data, self.working(self.start)
        cells = data.study.cells.iloc[data.cell_rows]
        df, level = cells["total"].sum() - len(self._slots) - len(self.alpha), at.value
        if df < FEWEST_REPEATS:
            df, level = max(cells["total"].sum() - sum(self.shape) + 1, 1), self.start
        squares = 2 * self._expand(self.alpha, level, levels_only=True)[0].loss.sum()
        return float(max((squares + cells["spread"].to_numpy() @ (self._n / data.n)) / df, 1e-8))
