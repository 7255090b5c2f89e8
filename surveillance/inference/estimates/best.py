"""The posterior of every area's rate: the number to quote, whichever method draws the map beside it.

It averages two maps by their posterior probabilities: a flat one, and one with area effects. It depends on no
penalty and no flag, so it has no threshold at which to jump.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from surveillance.design import Design
from surveillance.graph import Graph
from surveillance.inference.cluster_tests import once_per_analysis
from surveillance.inference.likelihood import Likelihood
from surveillance.model_data import ModelData
from surveillance.notices import Notice, warning
from surveillance.solvers.hierarchical.one_period import FlatFit, VariedFit, fit_flat, fit_varied
from surveillance.solvers.hierarchical.priors import FLAT_CHANCE, variance_quantiles
from surveillance.solvers.regression.correlated import correlated_evidence
from surveillance.solvers.regression.glm import CorrelatedRegression, Regression
from surveillance.solvers.regression.mixture import LARGEST_SKEW, Mixture

TAIL = 0.025
SURE = 0.95  # the posterior probability from which areas are said to differ
LARGEST_WHOLE, TILE, SEAM_EDGES = 40_000, 2_000, 8  # areas; areas; one in so many is kept
BLOCK = 4_000_000  # numbers drawn at once

DESCRIPTION = (
    "Each area's estimate is the posterior mean, and its interval the central 95% of the posterior, of a "
    "Bayesian model with a spatial field (an intrinsic autoregression) and a heavy-tailed effect for each "
    "area, averaged with a model in which areas do not differ. It was computed by expectation propagation, "
    "and any suppressed counts entered as intervals."
)
NOT_CONVERGED = warning(
    "not-converged",
    "The model behind the estimates and flags did not settle, so they may be inexact. "
    "[advice] Merging very small "
    "areas or periods, or leaving out a covariate, often helps.",
)

# Coefficients and area effects to one value for each area or cell.
Reading = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class BestEstimate:
    """The slopes are held at their posterior mean, and an area's effect carries all doubt about its level."""

    model: Regression
    flat: FlatFit
    varied: VariedFit | None  # None where nobody is a case, or everybody
    chance_varied: float
    shares_errors: bool = False  # neighbours' sampling errors are correlated
    seed: int = 0

    @property
    def is_flat(self) -> bool:
        return self.chance_varied < SURE

    @property
    def notices(self) -> tuple[Notice, ...]:
        return () if self.varied is None or self.varied.converged else (NOT_CONVERGED,)

    @cached_property
    def coefficients(self) -> np.ndarray:
        flat = self.flat.coefficients
        return flat + self.chance_varied * (self.varied.coefficients - flat) if self.varied else flat

    @cached_property
    def effect(self) -> np.ndarray:
        """At which each area's rate is its posterior mean."""
        if (fit := self.varied) is None:
            return np.zeros(self.model.size)
        offset = fit.offset - self._moved(fit.coefficients)
        flat = self.model.family.mean(offset + self._moved(self.flat.coefficients))
        return self.model.cells.link(flat + self.chance_varied * (fit.own.rate - flat)) - offset

    def mean(self, read: Reading) -> np.ndarray:
        return read(self.coefficients, self.effect)

    def interval(self, read: Reading) -> np.ndarray:
        """The lower limit, the estimate and the upper limit."""
        middle = self.mean(read)
        if self.varied is None:  # the exact limits of no events in all areas together
            reach = -np.log(TAIL) / self.model.n.sum()
            return np.array([np.where(middle > 0.5, 1 - reach, 0), middle, np.where(middle > 0.5, 1, reach)])
        lower, upper = (read(self.coefficients, limit) for limit in self._limits)
        return np.array([np.minimum(lower, middle), middle, np.maximum(upper, middle)])

    def draws(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of joint posterior draws: coefficients (draws x terms + 1), and effects (draws x areas)."""
        rng, step = np.random.default_rng(self.seed), max(BLOCK // self.model.size, 1)
        for first in range(0, count, step):
            size = min(step, count - first)
            coefficients = np.tile(self.coefficients, (size, 1))
            effects = np.zeros((size, self.model.size)) if self.varied is None else self._effects(rng, size)
            if self.varied is not None and not self.shares_errors:
                is_flat, flat = rng.random(size) >= self.chance_varied, self.flat
                effects[is_flat] = 0
                coefficients[is_flat] = rng.multivariate_normal(
                    flat.coefficients, flat.covariance, is_flat.sum(), "ignore"
                )
            yield coefficients, effects

    @cached_property
    def marginals(self) -> Mixture:
        """Of each area's effect. The components are an ordinary area, one with a jump, and the flat map."""
        fit, chance, none = self.varied, self.chance_varied, np.zeros(self.model.size)
        assert fit is not None
        if self.shares_errors:  # borrowing from neighbours then narrows no interval
            return Mixture(np.ones((1, 1)), self.effect[None], self.model.n[None] ** -0.5, none[None])
        rows = np.column_stack([fit.pooled.rows, none + 1])
        flat_variance = np.einsum("ij,ij->i", rows @ self.flat.covariance, rows)
        varied = fit.cavity_mean + fit.own.shift + self._moved(fit.coefficients)
        return Mixture(
            np.vstack([chance * fit.own.chance, none + 1 - chance]),
            np.vstack([varied, self._moved(self.flat.coefficients)]),
            np.sqrt(np.vstack([fit.own.variance, flat_variance])),
            np.vstack([fit.own.skew, none]),
        )

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        return self.marginals.quantile(TAIL), self.marginals.quantile(1 - TAIL)

    def _moved(self, coefficients: np.ndarray) -> np.ndarray:
        """What an effect gains when it is measured from the posterior mean's coefficients, not from these."""
        assert self.varied is not None
        return self.varied.pooled.rows @ (coefficients - self.coefficients)[:-1]

    def _effects(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """In the varied map, each effect is drawn from its marginal, and
        shares with the field what a normal model would.

        With cavity variance `v`, prior variance `t` and posterior variance `V`, the squared correlation of
        an effect with the field is `v V / (v V + t (t - v))`.
        """
        fit, each = self.varied, self.marginals
        assert fit is not None
        shared = fit.shared_errors(rng, count)
        if self.shares_errors:
            return each.means + each.sds * shared
        own, bends = fit.own, each.skews.clip(-LARGEST_SKEW, LARGEST_SKEW) / 6
        common = fit.cavity_variance * own.variance
        squared = common / (common + own.prior_variance * (own.prior_variance - fit.cavity_variance))
        alone = rng.standard_normal(shared.shape, np.float32)

        def drawn(kind: int, draw: np.ndarray | slice, area: np.ndarray | slice) -> np.ndarray:
            part = squared[kind, area].astype(np.float32)
            z = np.sqrt(part) * shared[draw, area] + np.sqrt(1 - part) * alone[draw, area]
            z += bends[kind, area].astype(np.float32) * (z * z - 1)  # Cornish and Fisher's skew
            return each.means[kind, area] + each.sds[kind, area] * z

        effects = drawn(0, slice(None), slice(None))
        jumps = np.nonzero(rng.random(shared.shape, np.float32) < own.chance[1])
        effects[jumps] = drawn(1, *jumps)
        return effects


@once_per_analysis
def best_estimate(data: ModelData) -> BestEstimate:
    # Some methods let the analyst state the noise of continuous values.
    likelihood = Likelihood(data, getattr(data.settings, "noise", None))
    model = likelihood.unchecked_model
    flat = fit_flat(model)
    if data.is_uniform:
        return BestEstimate(model, flat, None, 0.0)
    graph = model_graph(data)
    varied = fit_varied(model, graph, flat)
    evidence = varied.log_evidence - flat.log_evidence
    shares_errors = likelihood.precision is not None and likelihood.precision.count_nonzero() > data.size
    if shares_errors:
        joint = CorrelatedRegression(model.family, model.y, model.n, model.design, likelihood.precision)
        evidence = correlated_evidence(joint, graph, variance_quantiles(flat.unit))
    chance = float(expit(evidence - logit(FLAT_CHANCE)))
    return BestEstimate(model, flat, varied, chance, shares_errors, data.settings.seed)


def model_graph(data: ModelData) -> Graph:
    """The field's edges, with islands linked. A huge map keeps only some of the edges between its tiles.

    An edge's weight is `1 / sqrt(neighbours of u * neighbours of v)`, scaled to a mean of 1, so that an area
    with few neighbours is not freer than one with many.
    """
    graph = data.graph.loosened(data.points, TILE, SEAM_EDGES) if data.size > LARGEST_WHOLE else data.graph
    graph = graph.linked(data.points)
    weight = (graph.degree[graph.u] * graph.degree[graph.v]) ** -0.5
    return replace(graph, weight=weight / weight.mean()) if len(weight) else graph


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


def wide_variation(data: ModelData, leftover_sd: float) -> tuple[Notice, ...]:
    if data.family.name == "gaussian" or leftover_sd < np.log(2):
        return ()
    text = (
        "Ordinary areas here often differ from their surroundings twofold or more, so only very large "
        "departures can be outliers."
    )
    return (warning("wide-variation", text),)
