"""`link(mean) = covariates + course + fused fields + the area's own departure`, fitted in a few rounds."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveillance.methods.trends.fields import Field, Shapes, make_fields
from surveillance.methods.trends.history import ENDED, Histories, find_histories, unskewed
from surveillance.methods.trends.panel import Panel, Working
from surveillance.methods.trends.series import Posterior, Series, Variation, fit_variation, slope_of
from surveillance.model_data import ModelData
from surveillance.progress import tick
from surveillance.solvers.fusion.fused_lasso import FusedLasso

ROUNDS = 5
OUTLIER_STEPS = 6
LEAST_TRUST = 1e-6
WORKING_FDR = 0.1
BLURS, AREAS_BLURRED = 12, 80  # steps along the graph, and about how many areas they average
CAUTION = 2.0
WIDE = 3.0  # outliers' effects, in standard deviations of ordinary ones


class AreaTerms(NamedTuple):
    coefficients: np.ndarray
    variance: np.ndarray


class TrendModel:
    """Each round predicts every area from its neighbours, measures ordinary variation about that, and
    weighs who is an outlier, so that the next round can set those aside."""

    fields: list[Field]
    patterned: int  # the shapes up to the last whose sizes the neighbours foretell
    histories: Histories

    def __init__(self, data: ModelData) -> None:
        self.panel = panel = Panel(data)
        self.kernel, self.course = FusedLasso(data.graph), panel.course
        at, trust = panel.working(panel.start), np.ones(data.size)
        self.shapes = Shapes.of(panel.time, at.information.sum(axis=0))
        self.noise = float(1 / np.sqrt(np.median(at.information[at.information > 0])))
        self.variation = self._first_guess(at)
        self._unrest = np.zeros(data.size)
        for done in range(ROUNDS):
            tick(0.8 * done / ROUNDS)
            self._predict(at, trust)
            self.variation = fit_variation(self._series(at), trust, self.variation, self.wide)
            for _ in range(2):
                at = panel.working(
                    panel.towards(at.level, self.predicted + self._series(at).mean(self.variation))
                )
            self.histories = find_histories(self._series(at), self.variation, self._skew(at), self.wide)
            trust = np.maximum(1 - self.histories.chance, LEAST_TRUST)
            self._unrest = self._local_unrest(trust)
        self.at = at

    @property
    def wide(self) -> float:
        ordinary = np.hypot(self.variation.level, self.variation.wander)
        return float(max(WIDE * ordinary, WIDE * self.noise if self.panel.is_linear else 1))

    def estimates(self) -> Posterior:
        """The posterior of each level: a mixture of the area as an ordinary one, and as an outlier."""
        plain, odd = self._series(self.at).posterior(self.variation), self._as_outlier()
        chance, apart = self.histories.chance[:, None], odd.mean - plain.mean
        line, between = slope_of(self.panel.time), chance * (1 - chance)
        variance = plain.variance + chance * (odd.variance - plain.variance) + between * apart**2
        slope = plain.slope_variance + chance[:, 0] * (odd.slope_variance - plain.slope_variance)
        return Posterior(
            self.panel.balanced(self.predicted + plain.mean + chance * apart),
            variance + self.course_variance,
            slope + between[:, 0] * (apart @ line) ** 2 + self.course_change_variance,
        )

    @cached_property
    def q_value(self) -> np.ndarray:
        from scipy.stats import false_discovery_control  # slow to import

        return false_discovery_control(self.p_value)

    @property
    def p_value(self) -> np.ndarray:
        return np.where(self.panel.data.graph.degree > 0, self.histories.p_value, 1)

    @cached_property
    def shown(self) -> tuple[np.ndarray, list[Field]]:
        """The course and fields of the baseline on the map. Only sampling error counts as noise there, and
        only today's outliers are set aside, so no place that is extreme but unflagged is smoothed away."""
        data, is_count = self.panel.data, not self.panel.is_linear
        trust = np.where((self.q_value <= WORKING_FDR) & (self.histories.history != ENDED), LEAST_TRUST, 1)
        at = self.at._replace(
            level=self.at.level - (data.design.area_level @ self.area_terms.coefficients)[:, None]
        )
        sampling = self.variation._replace(level=0, slope=0, wander=0)
        fields = make_fields(data.graph, self.shapes, at, self.course, sampling, 0 * trust, trust, is_count)
        return self._centred(fields)

    @property
    def course_variance(self) -> np.ndarray:
        return 1 / (self.at.information.sum(axis=0) + 1 / (WIDE * self.wide) ** 2)

    @property
    def course_change_variance(self) -> float:
        errors = np.sqrt(self.course_variance) * slope_of(self.panel.time)
        return float(errors @ self.variation.sampling_correlation(self.panel.time) @ errors)

    def _first_guess(self, at: Working) -> Variation:
        graph, level = self.panel.data.graph, at.level[:, 0]
        apart = np.median(np.abs(level[graph.u] - level[graph.v])) if len(graph.u) else level.std()
        small = 0.2 * (self.noise if self.panel.is_linear else min(self.noise, 0.3))
        return Variation(max(float(apart), small), small * self.shapes.slope / 2, small)

    def _predict(self, at: Working, trust: np.ndarray) -> None:
        data, shapes = self.panel.data, self.shapes
        fields = make_fields(
            data.graph, shapes, at, self.course, self.variation, self._unrest, trust, not self.panel.is_linear
        )
        self.course, self.fields = self._centred(fields)
        self.area_terms = AreaTerms(np.zeros(0), np.zeros(0))
        if data.design.area_level.shape[1]:
            self.fields[0], coefficients, variance = self.fields[0].without(data.design)
            self.area_terms = AreaTerms(coefficients, variance)
        sizes, doubt = np.stack([field.from_neighbours(self.kernel, trust) for field in self.fields], axis=2)
        self.patterned = int(np.flatnonzero(sizes.std(axis=0) > 1e-9 * self.noise).max(initial=-1)) + 1
        self.predicted = self.course + sizes @ shapes.values.T
        self.predicted += (data.design.area_level @ self.area_terms.coefficients)[:, None]
        self._doubt = doubt[:, :2] * [1, shapes.slope**2]
        self._doubt[:, 0] += self._unrest + (data.graph.degree == 0) * self.wide**2

    def _centred(self, fields: list[Field]) -> tuple[np.ndarray, list[Field]]:
        """Move each field's mean into the course."""
        means = [np.average(field.value, weights=field.weight) for field in fields]
        return self.course + self.shapes.values @ means, [
            replace(field, value=field.value - mean, limits=(field.limits[0] - mean, field.limits[1] - mean))
            for field, mean in zip(fields, means, strict=True)
        ]

    def _local_unrest(self, trust: np.ndarray) -> np.ndarray:
        """How much more the levels vary around each area than in the quiet parts, as town and country may."""
        graph, found = self.panel.data.graph, self.histories
        weight, mass = trust / found.error**4, graph.adjacency.sum(axis=1)[:, None] + 1
        sums = np.column_stack([weight * (found.lasting**2 - found.error**2), weight])
        for _ in range(BLURS):
            sums = (graph.adjacency @ sums + sums) / mass
        local, error = self._unrest + sums[:, 0] / sums[:, 1], np.sqrt(2 / (AREAS_BLURRED * sums[:, 1]))
        # As far as places differ beyond chance across the map, or as one stands out alone.
        usual = np.average(local, weights=error**-2)
        kept = max(1 - CAUTION / max(np.mean(((local - usual) / error) ** 2), 1e-9), 0)
        return np.maximum(kept * (local - np.quantile(local, 0.2)), local - usual - CAUTION * error).clip(0)

    def _series(self, at: Working) -> Series:
        return Series(self.shapes.time, at.value - self.predicted, at.information, self._doubt)

    def _skew(self, at: Working) -> np.ndarray:
        if self.panel.family.name != "binomial":
            return np.full(len(at.level), float(not self.panel.is_linear))
        return 2 * at.information.sum(axis=1) / np.maximum(at.expected.sum(axis=1), 1e-300) - 1

    def _as_outlier(self) -> Posterior:
        """A free departure over the likely stretch, and room for more where even that fits badly."""
        panel, found, at = self.panel, self.histories, self.at
        unsure = np.minimum(np.abs(found.effect), self.wide)[:, None] ** 2 * found.inside * (1 - found.inside)
        erratic = unsure
        for done in range(OUTLIER_STEPS):
            if done == OUTLIER_STEPS // 2:
                erratic = unsure + self._misfit(at)[:, None]
            series = replace(self._series(at), shock=self.wide * found.inside, erratic=erratic)
            at = panel.working(panel.towards(at.level, self.predicted + series.mean(self.variation)))
        series = replace(self._series(at), shock=series.shock, erratic=erratic)
        return series.posterior(self.variation)._replace(mean=at.level - self.predicted)

    def _misfit(self, at: Working) -> np.ndarray:
        """The variance behind whatever deviance each area has beyond chance."""
        known, squares = at.information > 0, at.gap * (at.value - at.level)
        shrinkage, curvature = unskewed(self._skew(at)[:, None] * (at.value - at.level))
        squares *= shrinkage**2 * curvature
        df = known.sum(axis=1)
        return np.maximum(squares.sum(axis=1) - df - 3 * np.sqrt(2 * df), 0) / at.information.sum(axis=1)
