"""The likelihood that the smoothers share: effective sizes, the noise of continuous values, and constants."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaln, ndtr, ndtri, xlogy

from surveillance.errors import InputError
from surveillance.graph import Graph
from surveillance.model_data import ModelData
from surveillance.notices import Notice, warning
from surveillance.solvers.regression.glm import CorrelatedRegression, Regression, solve_scaled
from surveillance.solvers.regression.sparse_factor import inverse_diagonal

INTERCEPT = "(Intercept)"
Z95 = float(ndtri(0.975))
FEWEST_REPEATS = 10  # residual degrees of freedom within areas, for an estimate of the noise


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`noise` fixes the standard deviation of a continuous value of weight 1; otherwise it is found.

    `margin` multiplies that standard deviation where only the neighbours' differences can tell it.
    """

    data: ModelData
    noise: float | None = None
    margin: float = 1.0

    @cached_property
    def model(self) -> Regression:
        """Independent cells, each scaled to the information that it really holds."""
        return replace(self.unchecked_model, design=self.data.design)

    @cached_property
    def unchecked_model(self) -> Regression:
        """The same, without refusing covariates whose own effects have no estimate."""
        data = self.data
        share = 1 / (data.inflation * self.scale)
        if self.precision is not None:
            share = 1 / (inverse_diagonal(self.precision) * data.by_area(data.n))
        y, n = data.y * share[data.area], data.n * share[data.area]
        return Regression(data.family, y, n, data.unchecked_design, censoring=data.censoring)

    @cached_property
    def joint_model(self) -> Regression:
        """The same, with the correlations between areas where the study has them."""
        model = self.model
        if self.precision is None:
            return model
        return CorrelatedRegression(model.family, model.y, model.n, model.design, self.precision)

    @cached_property
    def precision(self) -> sparse.csr_array | None:
        """The precision of correlated errors among the analysed areas."""
        matrix, rows = self.data.study.precision, self.data.rows
        return None if matrix is None else sparse.csr_array(matrix[rows][:, rows]) / self.scale

    @cached_property
    def scale(self) -> float:
        """The variance at weight 1: 1 for counts and for values with standard errors."""
        return self._noise_variance * (self.margin**2 if self._noise_is_from_neighbours else 1)

    @cached_property
    def constant(self) -> float:
        """The log-likelihood is this less the loss. For continuous values it is minus half the squares."""
        y, n = self.model.y, self.model.n
        if (censoring := self.data.censoring) is not None:  # an interval's loss is its whole log-probability
            y, n = np.delete(y, censoring.cells), np.delete(n, censoring.cells)
        if self.data.study.kind == "binomial":
            return float(np.sum(gammaln(n + 1) - gammaln(y + 1) - gammaln(np.maximum(n - y, 0) + 1)))
        return float(np.sum(xlogy(y, n) - gammaln(y + 1))) if self.data.study.kind == "poisson" else 0.0

    @cached_property
    def least_loss(self) -> float:
        """The loss of a model that fits every cell exactly."""
        model = self.model
        return 0.0 if model.is_linear else -float(model.n @ model.family.saturated(model.y / model.n))

    @property
    def details(self) -> dict[str, float]:
        return {"noise_sd": float(np.sqrt(self._noise_variance))} if self._lacks_scale else {}

    def warnings(self, *, uses_correlations: bool = False) -> list[Notice]:
        warnings = []
        if self._noise_is_from_neighbours:
            text = (
                "The values have no standard errors, so their noise was estimated from the differences "
                "between neighbours. [advice] Give standard errors if you have them."
            )
            warnings.append(warning("noise-from-neighbours", text))
        if self.precision is not None and not uses_correlations:
            text = (
                "This method takes the areas' errors to be independent: it uses the variances that the "
                "precision matrix implies, but not the correlations."
            )
            warnings.append(warning("correlations-ignored", text))
        return warnings

    def refuse_uniform(self, method: str) -> None:
        """A map on which nobody is a case, or everybody, has no finite intercept."""
        if self.data.is_uniform:
            who = "Everybody" if self.data.y.sum() > self.data.n.sum() / 2 else "Nobody"
            raise InputError(
                f"{who} in the analysed areas is a case, so {method} has "
                "no variation to model. Check the chosen columns and filters."
            )

    def coefficient_table(self, estimate: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
        """Wald intervals. An intercept after the slopes is listed first, and for uncentred covariates."""
        design = self.data.design
        terms, change = list(design.terms), np.eye(len(estimate))
        if len(estimate) > len(terms):
            terms.insert(0, INTERCEPT)
            change = np.vstack([np.append(-design.centres, 1), change[:-1]])
            estimate, covariance = change @ estimate, change @ covariance @ change.T
        se = np.sqrt(np.diag(covariance))
        limits = {"lower": estimate - Z95 * se, "upper": estimate + Z95 * se}
        return pd.DataFrame({"term": terms, "estimate": estimate, "se": se} | limits)

    @property
    def _lacks_scale(self) -> bool:
        return self.data.study.kind == "gaussian" and not self.data.study.known_scale

    @property
    def _noise_is_from_neighbours(self) -> bool:
        return self._lacks_scale and self.noise is None and not self._within_areas

    @cached_property
    def _noise_variance(self) -> float:
        if not self._lacks_scale:
            return 1.0
        return self.noise**2 if self.noise else self._within_areas or self._between_neighbours() or 1.0

    @cached_property
    def _unscaled(self) -> Regression:
        return Regression(self.data.family, self.data.y, self.data.n, self.data.design)

    @cached_property
    def _within_areas(self) -> float:
        """The pooled variance of rows about their own area's regression, or 0 if rows seldom share one."""
        data, model = self.data, self._unscaled
        cells, split = data.study.cells.iloc[data.cell_rows], data.design.patient.shape[1]
        df = cells["total"].sum() - data.size - split
        if df < FEWEST_REPEATS:
            return 0.0
        at = model.expand(np.zeros(len(data.design.terms) + 1), data.by_area(data.y) / data.by_area(data.n))
        cross, gradient = at.cross[:, :split], at.gradient[:split]
        explained = gradient @ solve_scaled(
            at.hessian[:split, :split] - (cross.T / at.curvature) @ cross, gradient
        )
        return float(max(cells["spread"].sum() + 2 * at.loss - explained, 0) / df)

    def _between_neighbours(self) -> float:
        """From the median difference, setting aside those so wide that they must be the borders of zones."""
        data, model = self.data, self._unscaled
        graph = data.graph if len(data.graph.u) else Graph.nearest(data.points, 3)
        size = data.by_area(data.n)
        value = data.by_area(data.y) / size
        residual = value - model.area_mean(model.fit(), np.zeros(data.size))
        gap = np.abs(residual[graph.u] - residual[graph.v])
        gap[gap < 1e-12 * np.abs(value).max()] = 0
        z = gap / np.sqrt(1 / size[graph.u] + 1 / size[graph.v])
        sd = np.median(z) / ndtri(0.75)
        for _ in range(10 if sd else 0):
            sd = np.median(z[z < 3 * sd]) / ndtri(0.25 + ndtr(3) / 2) or sd
        return float(sd**2 or np.mean(z**2))
