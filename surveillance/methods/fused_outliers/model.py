"""What both rules share: the smooth-plus-sparse model, its penalty grid, and how a fit is reported."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.graph import Graph
from surveillance.inference.likelihood import Z95, Likelihood
from surveillance.model_data import ModelData
from surveillance.solvers.fusion.fused_glm import Fit, FusedGLM

SMOOTHING_LABEL = "Smoothing"
SMOOTHING_STEPS = 30
SMALL_MAP = 2_000  # areas
QUICK_TOLERANCE = 5e-7  # in log-likelihood units for each area


class AreaModel(FusedGLM):
    """The fused model of one data set, on its own graph or on one with other weights."""

    def __init__(self, data: ModelData, graph: Graph | None = None, *, quick: bool = False) -> None:
        """quick: stop each fit once it is within a tolerance that grows with the map."""
        # Not `likelihood.model`, which also rescales for weights: the paper's objective does not.
        scale = Likelihood(data).scale
        super().__init__(data.family, data.y / scale, data.n / scale, data.design, graph or data.graph)
        self.data = data
        if quick and data.size > SMALL_MAP:
            self.tolerance = QUICK_TOLERANCE * data.size

    @cached_property
    def flat_fit(self) -> Fit:
        return self.flat()

    @cached_property
    def inflation(self) -> float:
        """The design effect of unequal weights over the whole map."""
        return float(np.average(self.data.inflation, weights=self.area_n))

    @cached_property
    def noise_penalty(self) -> float:
        """The penalty at which an area's edges can just hold one standard error of its data."""
        pull = np.sqrt(np.mean(self.flat_fit.at.curvature * self.data.inflation))
        return float(max(pull, 1e-6) * self.graph.size / max(2 * len(self.graph.u), self.graph.size))

    @cached_property
    def fusing_penalty(self) -> float:
        return self.kernel.fusing_penalty(-self.flat_fit.at.slope)

    def rate(self, expected: np.ndarray) -> np.ndarray:
        """Expected `y` as a rate or mean, kept where the link is finite."""
        mean = expected / self.area_n
        family = self.data.family
        if family.name == "gaussian":
            return mean
        return np.clip(mean, 1e-12, 1 - 1e-12 if family.name == "binomial" else None)

    def describe(self, fit: Fit, expected: np.ndarray) -> dict[str, np.ndarray]:
        """A fit as plain arrays: the trend's layers, and what `scores` and `coefficient_table` need."""
        zone = self.kernel.zones(fit.beta)
        informed = np.count_nonzero(np.bincount(zone[~fit.free]))
        return {
            "baseline": self.data.family.mean(fit.beta),
            "adjusted": self.rate(expected),
            "zone": pd.factorize(zone)[0].astype(np.int32) + 1,
            "free": fit.free,
            "alpha": fit.alpha,
            "se": _standard_errors(self.information(fit), fit.alpha.size) * np.sqrt(self.inflation),
            "loss": np.array(fit.loss),
            "df": np.array(len(fit.alpha) + informed + np.count_nonzero(fit.free)),
        }


def smoothing_grid(*models: AreaModel, steps: int = SMOOTHING_STEPS) -> list[float]:
    """From the penalty that fuses each component of every model to one that fuses almost nothing.

    On a large map the first is thousands of times the noise, so most steps go where criteria choose.
    """
    noise = min(model.noise_penalty for model in models)
    top, bottom = max(noise, *(model.fusing_penalty for model in models)), noise / 4
    knee = min(10 * noise, top ** (2 / 3) * bottom ** (1 / 3))
    return descending_grid([top, knee, bottom], [0, 1 / 3, 1], steps)


def descending_grid(values: list[float], places: list[float], steps: int) -> list[float]:
    """Geometric steps between `values`, with three significant digits, from just above the first."""
    grid = 1.01 * np.exp(np.interp(np.linspace(0, 1, steps), places, np.log(values)))
    return sorted({float(f"{value:.3g}") for value in grid}, reverse=True)


def scores(data: ModelData, loss: float, df: float) -> dict[str, float]:
    """AIC, and the modified BIC of She and Owen, which charges `log N + 1` for each degree of freedom."""
    counted = data.y if data.study.kind == "poisson" else data.study.cells["total"].to_numpy()[data.cell_rows]
    charge = np.log(max(counted.sum(), data.size)) + 1
    loss, df = float(loss), float(df)
    return {"log_likelihood": -loss, "df": df, "aic": 2 * loss + 2 * df, "bic": float(2 * loss + charge * df)}


def coefficient_table(data: ModelData, alpha: np.ndarray, se: np.ndarray) -> pd.DataFrame | None:
    """Wald intervals that take the zones as known. The bootstrap replaces them."""
    if not len(alpha):
        return None
    limits = {"lower": alpha - Z95 * se, "upper": alpha + Z95 * se}
    return pd.DataFrame({"term": data.design.terms, "estimate": alpha, "se": se} | limits)


def _standard_errors(information: np.ndarray, terms: int) -> np.ndarray:
    """NaN for a term that the zones absorb whole, as they do an area covariate at small penalties."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
    known = np.diag(information) > 1e-6
    se = np.full(terms, np.nan)
    values, vectors = np.linalg.eigh((information / np.outer(scale, scale))[np.ix_(known, known)])
    variance = vectors**2 @ (1 / np.maximum(values, 1e-14))
    se[known] = np.where(variance < 1e8, np.sqrt(variance) / scale[known], np.nan)
    return se
