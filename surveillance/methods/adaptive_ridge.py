"""Zones of equal level by the graph-fused adaptive ridge (Goepp and van de Kassteele)."""

from collections.abc import Sequence
from itertools import islice
from typing import Literal

import numpy as np
from pydantic import Field

from surveillance.inference.likelihood import Likelihood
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
from surveillance.solvers.fusion.ridge import converged_path, published_path

# Without standard errors the paper takes the noise to be 1, which ties the map to the data's units. Its AIC
# recovers zones when that is about twice the true noise, because the trace leaves out the search for the
# borders. This keeps that ratio in any units.
NOISE_MARGIN = 2.0
LIGHTEST = 0.01  # in log-likelihood units: it closes gaps of about a third of a standard error


class AdaptiveRidgeSettings(SegmentationSettings):
    stopping: Literal["converged", "published"] = Field(
        "converged",
        title="Stopping rule",
        description="Iterate until the map is still, or stop where the authors' graphseg does, to repeat its "
        "results.",
    )

    def keeps_units(self) -> bool:
        return self.stopping == "published" or super().keeps_units()


def combine(data: ModelData, settings: AdaptiveRidgeSettings, pieces: Sequence[Piece]) -> Result:
    if settings.stopping == "published":  # the paper's criterion chooses, whatever it gives
        return _fit(data, settings.model_copy(update={"criterion": settings.criterion or _criterion(data)}))
    return without_collapse(data, settings, lambda each: _fit(each, settings))


def _criterion(data: ModelData) -> str:
    """On counts AIC makes zones of small areas' chance extremes, such as 0%."""
    return "aic" if data.study.kind == "gaussian" else "bic"


def _fit(data: ModelData, settings: AdaptiveRidgeSettings) -> Result:
    likelihood = likelihood_for(data, settings, NOISE_MARGIN)
    scale = likelihood.scale  # lambda refers to the weights as given, and the model divides them by this
    penalties = settings.grid(LIGHTEST * scale, _heaviest(likelihood) * scale)
    if settings.penalty is not None:
        # The fit depends on where it starts, so climb the grid: a lambda read off a path gives the same map.
        penalties = np.append(penalties[penalties < settings.penalty * (1 - 1e-9)], settings.penalty)
    path = published_path if settings.stopping == "published" else converged_path
    fits = path(likelihood.joint_model, data.graph, penalties / scale)
    first = 0 if settings.penalty is None else len(penalties) - 1
    return path_result(
        data, likelihood, settings, penalties[first:], islice(fits, first, None), _criterion(data)
    )


def _heaviest(likelihood: Likelihood) -> float:
    """A zone outlasts a penalty of at most its squared z-score over four times its border."""
    model = likelihood.joint_model
    at = model.expand(model.fit(), np.zeros(model.size))
    squares = at.slope**2 / at.curvature
    whole = max(2 * (at.loss - likelihood.least_loss), 0) if model.size == len(model.y) else squares.sum()
    return float(max(whole / np.sqrt(model.size), squares.max(), 10) / 2)


def _describe(settings: AdaptiveRidgeSettings, result: Result) -> str:
    is_widened = any(notice.kind == "noise-from-neighbours" for notice in result.notices)
    sentences = [
        "The reweighting stopped where the authors' graphseg does." * (settings.stopping == "published"),
        f"For the zones, the noise was taken to be {NOISE_MARGIN:g} times its estimate." * is_widened,
    ]
    return " ".join(filter(None, sentences))


METHOD = Method(
    name="adaptive-ridge",
    title="Adaptive ridge",
    question="Into which few connected zones of equal level does the map divide?",
    description=(
        "The map was divided into zones of equal level by the graph-fused adaptive ridge: ridge fits that "
        "penalise differences between neighbours, reweighted until small differences vanish. The model's "
        "dimension is the trace of the hat matrix. Zones describe the map; they are not tests."
    ),
    description_adds=_describe,
    citations=(
        "Goepp V, van de Kassteele J (2022). Graph-based spatial segmentation of health-related areal data. "
        "arXiv:2206.06752.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=AdaptiveRidgeSettings,
    combine=combine,
    memory=path_memory,
    lean=LEAN,
    uses_bounds=always,
    gives_best_estimate=lambda settings: settings.stopping != "published",
)
