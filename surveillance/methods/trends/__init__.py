"""Rates through time: the whole map's course, districts that drift from it, and outliers with a history.

The first piece holds the estimates and the tests, which no slider moves. The others trace the baseline
along the smoothing in space.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from surveillance.method import Method, Piece, always
from surveillance.methods.trends.model import TrendModel
from surveillance.methods.trends.rates import Rates
from surveillance.methods.trends.settings import FLAT, TrendSettings
from surveillance.methods.trends.summary import summarise
from surveillance.model_data import ModelData
from surveillance.progress import tick
from surveillance.result import Result
from surveillance.solvers.fusion.fused_lasso import FusedLasso

SMOOTHINGS = ((FLAT, 20, 8, 4), (2.5, 1.5, 1, 0.6, 0.35))  # a piece each


def count_pieces(data: ModelData, settings: TrendSettings) -> int:
    return 2 if settings.space else 1 + len(SMOOTHINGS)


def run_piece(data: ModelData, settings: TrendSettings, index: int) -> Piece:
    if index == 0:
        return _model(data).findings()
    return _path(_model(data), (settings.space,) if settings.space else SMOOTHINGS[index - 1])


def combine(data: ModelData, settings: TrendSettings, pieces: Sequence[Piece]) -> Result:
    _model.cache_clear()
    return summarise(Rates(data, pieces[0]), settings, pieces[1:])


_model = lru_cache(1)(TrendModel)  # pieces that run in one process share the fit


def _path(model: TrendModel, smoothings: Sequence[float]) -> Piece:
    """Arrays of smoothings x shapes: the fused sizes, how well they fit, and the zones of those so far."""
    graph, shape = model.data.graph, (len(smoothings), len(model.shown[1]))
    sizes, zone = np.empty((*shape, graph.size)), np.empty((*shape, graph.size), np.int32)
    squares, zones = np.empty(shape), np.empty(shape)
    joined = np.ones((len(smoothings), len(graph.u)), bool)
    for k, field in enumerate(model.shown[1]):
        tick(0.8 + 0.2 * k / shape[1])
        kernel = FusedLasso(graph)
        for j, smoothing in enumerate(smoothings):
            fit = sizes[j, k] = field.flat() if smoothing >= FLAT else field.fit(kernel, smoothing)
            squares[j, k], zones[j, k] = field.weight @ (field.value - fit) ** 2, kernel.zones(fit).max() + 1
            joined[j] &= fit[graph.u] == fit[graph.v]
            zone[j, k] = pd.factorize(graph.parts(joined[j]))[0] + 1
    return {
        "space": np.array(smoothings, float),
        "sizes": sizes,
        "squares": squares,
        "zones": zones,
        "zone": zone,
    }


METHOD = Method(
    name="trends",
    title="Trends over time",
    question="Where is it getting worse, which outliers are new, and which have always been there?",
    description="Each area's estimate in each period is the posterior mean, and its interval the central 95% "
    "of the posterior, of a Bayesian model with the whole map's course and, for each area, a level, a slope "
    "and an autoregressive change. Each of those is a spatial field (an intrinsic autoregression) plus a "
    "heavy-tailed effect of the area's own. The model allows for sampling errors that are correlated between "
    "periods, was averaged with one in which areas do not differ, and was computed by expectation "
    "propagation. Each area was tested against the model's prediction over stretches of periods, allowing "
    "for that search, and flagged by the Benjamini-Hochberg procedure as a persistent, new or ended outlier. "
    "The baseline fuses each area's level and change with its neighbours' by a lasso penalty. Drifting "
    "districts were connected areas whose fused slopes differed from the whole map's by more than a search "
    "could explain.",
    citations=(
        "Choi YG, Hanrahan LP, Norton D, Zhao YQ. Simultaneous spatial smoothing and outlier detection using "
        "penalized regression, with application to childhood obesity surveillance from electronic "
        "health records.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=TrendSettings,
    count_pieces=count_pieces,
    run_piece=run_piece,
    combine=combine,
    # For each area and period: the fit, and a float for each baseline that the two smoothings can give.
    memory=lambda size, settings: (
        size.areas
        * size.periods
        * (
            700
            + 8
            * (1 if settings.space else sum(map(len, SMOOTHINGS)))
            * (1 if settings.time else min(size.periods, 8))
        )
    ),
    needs_periods=True,
    follows_time=always,
    uses_bounds=always,
)
