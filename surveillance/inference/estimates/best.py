"""The best estimate for every area: the number to quote, whichever method draws the map beside it.

It depends on no penalty and no flag, so it has no threshold at which to jump.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surveillance.design import Design
from surveillance.graph import Graph
from surveillance.inference.cluster_tests import once_per_analysis
from surveillance.inference.likelihood import Z95, Likelihood
from surveillance.model_data import ModelData
from surveillance.solvers.regression.correlated import correlated_evidence
from surveillance.solvers.regression.glm import CorrelatedRegression, Regression
from surveillance.solvers.regression.robust_field import FieldFit, fit_robust_field

# Evidence is the log likelihood ratio of a varied map against a flat one. One flat map in 100 has so much.
CLEAR_EVIDENCE = 2.5
MODEST_REACH = 0.2  # on the link scale, which keeps the highest rate under 1.5 times the lowest
# The evidence over which the reach becomes modest. About half of all flat maps stay below the first, and nine
# in 10 below the second. Values need more, since only their noise says what a modest difference is.
OPENING = {"counts": (-0.5, 0.0), "values": (0.5, CLEAR_EVIDENCE)}
RISE = 4.0  # of evidence, that adds 1 to the reach. Any faster, and a few more cases would cause a jump
LARGEST_WHOLE, TILE, SEAM_EDGES = 40_000, 2_000, 8  # areas; areas; one in so many is kept
LARGEST_BLENDED = 40_000  # areas. Beyond that, a few percent of accuracy would double the analysis's time

DESCRIPTION = (
    "Each area's estimate and its 95% interval came from a Bayesian model with a prediction from the other "
    "areas and a heavy-tailed effect for each area, in which any suppressed counts entered as intervals."
)

# Coefficients and area effects to one value for each area or cell.
Reading = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class BestEstimate:
    """A varied map, in which no area lies farther from the flat map than the evidence of variation allows.

    That evidence rises with an area's count just where the varied map is the higher, so the estimate rises
    with the count as each of the two does.
    """

    model: Regression
    flat: np.ndarray  # the coefficients of the flat map
    varied: FieldFit | None  # None where nobody is a case, or everybody

    @property
    def reach(self) -> float:
        """The largest effect allowed. Scaling all effects down instead would lose a faint, real pattern."""
        if self.varied is None:
            return 0.0
        evidence, opening = self.varied.evidence, OPENING["values" if self.model.is_linear else "counts"]
        modest = np.interp(evidence, opening, [0, MODEST_REACH])
        return float(modest + (max(evidence - CLEAR_EVIDENCE, 0) / RISE) ** 2) * self.varied.unit

    def restrained(self, effect: np.ndarray) -> np.ndarray:
        """An effect of the varied map, from its middle. The limit is soft, so that areas keep their order."""
        if not self.reach:
            return np.zeros(len(effect))
        apart = effect - self._middle
        return apart / (1 + (apart / self.reach) ** 4) ** 0.25

    @property
    def is_flat(self) -> bool:
        return self.varied is None or self.varied.evidence < CLEAR_EVIDENCE

    @cached_property
    def effect(self) -> np.ndarray:
        return self.restrained(self.varied.effect) if self.varied else np.zeros(self.model.size)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """With the intercept at which the cases still add up."""
        if self.varied is None or not self.effect.any():
            return self.flat
        model, fit, cases, sizes = self.model, self.varied, self.model.y.sum(), self._sizes
        apart = fit.effect - self._middle
        share = (sizes * apart) @ self.effect / ((sizes * apart) @ apart)  # of the variation, that is kept
        if model.censoring is not None:  # the two maps fill in the hidden counts differently
            flat = sizes @ model.area_mean(self.flat, 0 * self.effect)
            cases = flat + share * (sizes @ model.area_mean(fit.coefficients, fit.effect) - flat)
        coefficients = self.flat + share * (fit.coefficients - self.flat)
        coefficients[-1] += share * self._middle
        for _ in range(3):  # Newton steps, from a few percent away at most
            mean = model.family.mean(model.predictor(coefficients, self.effect))
            coefficients[-1] += (cases - model.n @ mean) / np.sum(model.n * model.family.variance(mean))
        return coefficients

    def mean(self, read: Reading) -> np.ndarray:
        return read(self.coefficients, self.effect)

    def interval(self, read: Reading) -> np.ndarray:
        """The lower limit, the estimate and the upper limit.

        The limits are the varied map's: that no variation was shown does not mean that there is none.
        """
        middle = self.mean(read)
        if self.varied is None:  # the exact limits of no events in all areas together
            reach = -np.log(0.025) / self.model.n.sum()
            return np.array([np.where(middle > 0.5, 1 - reach, 0), middle, np.where(middle > 0.5, 1, reach)])
        fit = self.varied
        lower, upper = (read(fit.coefficients, limit) for limit in fit.limits)
        # An estimate that is drawn towards the flat map takes its margin along.
        margin = np.abs(fit.limits - fit.effect).min(axis=0)
        below, above = (read(self.coefficients, self.effect + sign * margin) for sign in (-1, 1))
        return np.array([np.minimum(lower, below), middle, np.maximum(upper, above)])

    @cached_property
    def _sizes(self) -> np.ndarray:
        return self.model.by_area(self.model.n)

    @cached_property
    def _middle(self) -> float:
        return float(np.average(self.varied.effect, weights=self._sizes)) if self.varied else 0.0


@once_per_analysis
def best_estimate(data: ModelData) -> BestEstimate:
    # Some methods let the analyst state the noise of continuous values.
    likelihood = Likelihood(data, getattr(data.settings, "noise", None))
    model = likelihood.unchecked_model
    flat = model.fit()
    if data.is_uniform:
        return BestEstimate(model, flat, None)
    graph = _graph(data)
    varied = fit_robust_field(model, graph, flat, data.points if data.size <= LARGEST_BLENDED else None)
    if likelihood.precision is not None and likelihood.precision.count_nonzero() > data.size:
        # Neighbours share their errors, so borrowing from them narrows no interval.
        joint = CorrelatedRegression(model.family, model.y, model.n, model.design, likelihood.precision)
        limits = varied.effect + np.outer([-Z95, Z95], model.n**-0.5)
        varied = replace(varied, limits=limits, evidence=correlated_evidence(joint, graph))
    return BestEstimate(model, flat, varied)


def area_shift(design: Design, slopes: np.ndarray) -> np.ndarray:
    """What each area's own covariates add to its level."""
    return design.area_level @ slopes[design.patient.shape[1] :]


def completed(data: ModelData) -> ModelData:
    """The data with each hidden count at its expectation, given its bounds and the area's best estimate."""
    if (censoring := data.censoring) is None:
        return data
    best = best_estimate(data)
    y = best.mean(lambda *fit: censoring.completed(data.y, data.n, best.model.predictor(*fit)))
    cells, rows = data.study.cells.drop(columns=["cases_low", "cases_high"]), data.cell_rows[censoring.cells]
    filled = {"cases": (y / data.n)[censoring.cells] * censoring.size, "weighted_cases": y[censoring.cells]}
    for name in filled.keys() & set(cells):
        column = cells[name].to_numpy(float, copy=True)
        column[rows] = filled[name]
        cells[name] = np.nan_to_num(column)  # what is still hidden is in no analysed cell
    return data.with_cells(y, data.n, replace(data.study, cells=cells))


def working(data: ModelData) -> ModelData:
    """The data for solvers that know no bounds: the censored likelihood, expanded at the best estimate."""
    if data.censoring is None:
        return data
    best = best_estimate(data)
    y, n, _ = data.censoring.working(data.y, data.n, best.mean(best.model.predictor))
    return data.with_cells(y, n, data.study)


def _graph(data: ModelData) -> Graph:
    """Near neighbours count for more, and each of many for less. Both predict held-out people better."""
    graph = data.graph.loosened(data.points, TILE, SEAM_EDGES) if data.size > LARGEST_WHOLE else data.graph
    graph = graph.linked(data.points).by_inverse_distance(data.points)
    weight = np.cbrt(graph.weight) / np.sqrt(graph.degree[graph.u] * graph.degree[graph.v])
    return replace(graph, weight=weight / weight.mean())
