"""What every result gains once its method is done: the figures that an analyst can quote."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from surveillance.inference.estimates.best import area_shift, best_estimate, completed
from surveillance.inference.estimates.gaps import Gaps
from surveillance.inference.estimates.whole_map import everyone, overall, suppression_notices
from surveillance.inference.likelihood import Likelihood
from surveillance.inference.standardisation import Mix, observed_layers
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, things
from surveillance.result import Result, Step
from surveillance.solvers.regression.area_loss import AreaLoss

Layers = dict[str, np.ndarray]
INTERVAL = ("estimate_lower", "estimate", "estimate_upper")
ACTUAL = ("fitted_lower", "fitted", "fitted_upper")
OWN_PEOPLE = {"fitted": "estimate", "lower": "estimate_lower", "upper": "estimate_upper"}


def with_quotable_figures(data: ModelData, result: Result, *, uses_best: bool) -> Result:
    """Add the standardised layers and the whole map's rate. What the method gave of these itself stays.

    uses_best: take `fitted` and `estimate` from the shared best estimate, and predict areas without data.
    """
    whole = everyone(data)
    details: dict[str, Any] = dict(result.details)
    details["overall"] = details.get("overall") or overall(whole)
    if uses_best:
        details["areas_differ"] = not best_estimate(data).is_flat
    observed, notices = observed_layers(data)
    if uses_best:
        notices = (*notices, *best_estimate(data).notices)
    quoter = _Quoter(data, details["overall"]["rate"], uses_best)
    steps = tuple(quoter.step(step, observed) for step in result.steps)
    details.setdefault("standard", quoter.mix.label)
    notices = (*notices, *suppression_notices(data, whole), *quoter.notes())
    main_layer = {"baseline": "trend", "fitted": "estimate"}.get(result.main_layer, result.main_layer)
    warnings = (*result.warnings, *notices)
    return replace(result, steps=steps, details=details, main_layer=main_layer, warnings=warnings)


class _Quoter:
    """Steps often share arrays, so each is converted once and the answers are shared too."""

    def __init__(self, data: ModelData, whole_map: float, uses_best: bool) -> None:
        self.data, self.whole_map, self.uses_best = data, whole_map, uses_best
        self.design, self.mix = data.unchecked_design, Mix.of(completed(data))
        self.gaps = Gaps.of(data) if uses_best else None
        self._trends: dict[int, tuple[np.ndarray, Layers]] = {}
        self._estimates: dict[int, np.ndarray] = {}

    def step(self, step: Step, observed: Layers) -> Step:
        layers, predicted = dict(step.layers), dict(step.predicted)
        if "baseline" in layers and "trend" not in layers:
            layers["trend"], beyond = self._trend(step)
            predicted |= beyond
        if self.uses_best:
            layers, predicted = layers | self._best, predicted | self._best_beyond
        elif "baseline" in layers and "estimate" not in layers:
            layers |= {new: self._for_mix(step, old) for old, new in OWN_PEOPLE.items() if old in layers}
        if "estimate_lower" in layers and "versus" not in layers:
            layers["versus"] = self._versus(layers)
        return replace(step, layers=observed | layers, predicted=predicted)

    def notes(self) -> tuple[Notice, ...]:
        if self.gaps is None:
            return ()
        text = "The estimates for {areas} with no data are predictions from the areas around."
        return (note("predicted-areas", text, areas=things(np.isfinite(self.gaps.distance).sum(), "area")),)

    @cached_property
    def _best(self) -> Layers:
        best = best_estimate(self.data)

        def for_mix(coefficients: np.ndarray, effect: np.ndarray) -> np.ndarray:
            level = area_shift(self.design, coefficients[:-1]) + coefficients[-1] + effect
            return self.mix.rate(level, coefficients)

        layers = dict(zip(INTERVAL, best.interval(for_mix), strict=True))
        actual = best.interval(best.model.area_mean) if self._people_differ else list(layers.values())
        return layers | dict(zip(ACTUAL, actual, strict=True)) | {"versus": self._versus(layers)}

    @cached_property
    def _best_beyond(self) -> Layers:
        if self.gaps is None:
            return {}
        layers = dict(zip(INTERVAL, self.gaps.interval(best_estimate(self.data), self.mix), strict=True))
        return layers if self._people_differ else layers | dict(zip(ACTUAL, layers.values(), strict=True))

    @property
    def _people_differ(self) -> bool:
        return self.design.patient.shape[1] > 0

    def _versus(self, layers: Layers) -> np.ndarray:
        lower, upper = layers["estimate_lower"], layers["estimate_upper"]
        rounding = 1e-9 * (upper - lower)
        return (lower - rounding > self.whole_map).astype(np.int8) - (upper + rounding < self.whole_map)

    def _trend(self, step: Step) -> tuple[np.ndarray, Layers]:
        trend = baseline = step.layers["baseline"]
        if id(baseline) not in self._trends:
            data, design = self.data, self.design
            if design.terms and step.coefficients is not None:
                alpha = self._slopes(step)
                usual = np.average(area_shift(design, alpha), weights=data.totals[1])
                trend = self.mix.rate(self._cells.link(baseline) + usual, alpha)
            elif data.study.standard:  # the baseline is for the map's own mix
                own, standard = self._cells.link(np.array([data.y.sum() / data.n.sum(), self.mix.whole_map]))
                trend = data.family.mean(self._cells.link(baseline) + standard - own)
            self._trends[id(baseline)] = trend, {"trend": self.gaps.fill(trend)} if self.gaps else {}
        return self._trends[id(baseline)]

    def _for_mix(self, step: Step, name: str) -> np.ndarray:
        """Find the level at which the area's own people have this rate, and give it the standard mix."""
        rate, data = step.layers[name], self.data
        if not self._people_differ:
            return rate
        if id(rate) not in self._estimates:
            alpha, split = self._slopes(step), self.design.patient.shape[1]
            cells = replace(self._cells, y=rate[data.area] * data.n)
            guess = cells.link(rate) - cells.link(self.mix.rate(np.zeros(1), alpha))
            level = cells.own_levels(alpha[:split], guess, np.zeros(data.size, bool))[0]
            self._estimates[id(rate)] = self.mix.rate(level, alpha)
        return self._estimates[id(rate)]

    def _slopes(self, step: Step) -> np.ndarray:
        if step.coefficients is None:
            return self._plain_slopes
        return step.coefficients["estimate"].to_numpy()[-len(self.design.terms) :]  # after any intercept

    @cached_property
    def _plain_slopes(self) -> np.ndarray:
        return Likelihood(self.data).unchecked_model.fit()[:-1]

    @cached_property
    def _cells(self) -> AreaLoss:
        return AreaLoss(self.data.family, self.data.y, self.data.n, self.design)
