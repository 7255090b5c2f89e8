"""Each area's cells as one, so that the area's level can be integrated at the cost of a single count."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surveillance.solvers.regression.glm import Regression


class Pooled(NamedTuple):
    """For each area one cell with the slope and curvature of its cells, and the loss left within areas."""

    y: np.ndarray
    n: np.ndarray
    eta: np.ndarray  # the one cell's predictor
    rows: np.ndarray  # areas x slopes: the area's typical covariates
    gradient: np.ndarray  # in the slopes, within areas
    hessian: np.ndarray
    loss: float  # of all cells
    excess: Callable[[np.ndarray], np.ndarray] | None = None  # of the true loss, where counts are hidden


def pool(model: Regression, coefficients: np.ndarray, effect: np.ndarray) -> Pooled:
    if (censoring := model.censoring) is not None:
        eta, cells = model.predictor(coefficients, effect), censoring.cells
        y, n, here = censoring.working(model.y, model.n, eta)
        pooled = pool(replace(model, y=y, n=n, censoring=None), coefficients, effect)
        area, stand_ins = model.design.area[cells], (y[cells], n[cells], model.n[cells] / censoring.size)

        def excess(level: np.ndarray) -> np.ndarray:
            there = censoring.shortfall(*stand_ins, eta[cells] + (level - pooled.eta)[area])
            return np.bincount(area, there - here, model.size)

        return pooled._replace(loss=pooled.loss + float(here.sum()), excess=excess)
    at, y, n = model.expand(coefficients, effect), model.by_area(model.y), model.by_area(model.n)
    curvature = np.maximum(at.curvature, 1e-300)
    mean = curvature if model.family.name == "poisson" else y + at.slope
    if model.family.name == "binomial":  # people who differ in risk vary as fewer alike would
        mean = np.maximum(mean, curvature)
        n = np.maximum(mean / np.maximum(1 - curvature / mean, mean / n), y)
    cross = at.cross[:, :-1]  # the field stands in for the intercept
    rows = cross / curvature[:, None]
    gradient, hessian = at.gradient[:-1] - at.slope @ rows, at.hessian[:-1, :-1] - cross.T @ rows
    return Pooled(y, n, model.cells.link(mean / n), rows, gradient, hessian, at.loss)
