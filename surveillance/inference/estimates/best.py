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

# Log likelihood ratios of a varied map against a flat one. About one flat map in 10 passes the first, and one
# in 100 the second.
SOME_EVIDENCE, CLEAR_EVIDENCE = 0.5, 2.5
RISE = 3.5  # over which the varied map gains its weight. Any faster, and a few more cases would cause a jump
LARGEST_WHOLE, TILE, SEAM_EDGES = 40_000, 2_000, 8  # areas; areas; one in so many is kept

DESCRIPTION = (
    "Except when repeating a published rule, each area's estimate and its 95% interval came from a Bayesian "
    "model with a smooth spatial field and a heavy-tailed effect for each area, in which suppressed counts "
    "entered as intervals."
)

# Coefficients and area effects to one value for each area or cell.
Reading = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class BestEstimate:
    """A varied map, drawn towards a flat one as far as the evidence for it is weak.

    That evidence rises with an area's count just where the varied map is the higher, so the estimate rises
    with the count as each of the two does.
    """

    model: Regression
    flat: np.ndarray  # the coefficients of the flat map
    varied: FieldFit | None  # None where nobody is a case, or everybody

    @property
    def variation(self) -> float:
        """The weight of the varied map."""
        beyond = max(self.varied.evidence - SOME_EVIDENCE, 0) if self.varied else 0.0
        return float(1 - np.exp(-((beyond / RISE) ** 2)))

    @property
    def is_flat(self) -> bool:
        return self.varied is None or self.varied.evidence < CLEAR_EVIDENCE

    @cached_property
    def effect(self) -> np.ndarray:
        return self.variation * self.varied.effect if self.varied else np.zeros(self.model.size)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """With the intercept at which the cases still add up."""
        if self.varied is None or not self.variation:
            return self.flat
        model, fit, share = self.model, self.varied, self.variation
        cases, sizes = model.y.sum(), model.by_area(model.n)
        if model.censoring is not None:  # the two maps fill in the hidden counts differently
            flat = sizes @ model.area_mean(self.flat, 0 * self.effect)
            cases = flat + share * (sizes @ model.area_mean(fit.coefficients, fit.effect) - flat)
        coefficients = self.flat + share * (fit.coefficients - self.flat)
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


@once_per_analysis
def best_estimate(data: ModelData) -> BestEstimate:
    # Some methods let the analyst state the noise of continuous values.
    likelihood = Likelihood(data, getattr(data.settings, "noise", None))
    model = likelihood.unchecked_model
    flat = model.fit()
    if data.is_uniform:
        return BestEstimate(model, flat, None)
    graph = _graph(data)
    varied = fit_robust_field(model, graph, flat)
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
