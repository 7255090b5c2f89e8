"""Zones of equal level by the graph fused lasso, the adaptive ridge's convex comparator."""

from collections.abc import Sequence

import numpy as np

from surveillance.inference.segmentation import (
    LEAN,
    SegmentationSettings,
    likelihood_for,
    path_memory,
    path_result,
    without_collapse,
)
from surveillance.method import Method, Piece, always
from surveillance.model_data import ModelData
from surveillance.result import Result
from surveillance.solvers.fusion.lasso_path import CorrelatedLassoPath, LassoPath
from surveillance.solvers.regression.glm import CorrelatedRegression

LIGHTEST = 0.02  # in standard deviations of a typical area's score


def combine(data: ModelData, settings: SegmentationSettings, pieces: Sequence[Piece]) -> Result:
    return without_collapse(data, settings, lambda each: _fit(each, settings))


def _fit(data: ModelData, settings: SegmentationSettings) -> Result:
    likelihood = likelihood_for(data, settings)
    model, graph = likelihood.joint_model, data.graph
    path = (
        CorrelatedLassoPath(model, graph)
        if isinstance(model, CorrelatedRegression)
        else LassoPath(model, graph)
    )
    scale = likelihood.scale  # lambda refers to the weights as given, and the model divides them by this
    if settings.penalty is None:
        typical = np.sqrt(np.median(model.expand(model.fit(), np.zeros(data.size)).curvature))
        # Just past the fusing penalty, so that rounding cannot leave a split in the last map.
        heaviest = max(path.fusing_penalty() * (1 + 1e-6), LIGHTEST * typical)
        penalties = settings.grid(LIGHTEST * typical * scale, heaviest * scale)[::-1]
    else:
        penalties = np.array([settings.penalty])
    return path_result(data, likelihood, settings, penalties, path.fits(penalties / scale), trusts_bic=True)


METHOD = Method(
    name="fused-lasso",
    title="Fused lasso",
    question="What does the map look like once neighbours that differ only by noise share one level?",
    description=(
        "Area levels were estimated by the graph fused lasso, which penalises the absolute differences "
        "between neighbours. The convex problem was solved by minimum cuts. The model's dimension is the "
        "number of zones and coefficients. Zones describe the map; they are not tests."
    ),
    citations=(
        "Hoefling H (2010). A path algorithm for the fused lasso signal approximator. Journal of "
        "Computational and Graphical Statistics 19, 984-1006.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=SegmentationSettings,
    combine=combine,
    memory=path_memory,
    lean=LEAN,
    uses_bounds=always,
)
