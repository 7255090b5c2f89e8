"""Rates through time: the whole map's course, districts that drift from it, and outliers with a history.

The first piece holds the estimates and the tests, which no slider moves. The others trace the baseline
along the smoothing in space.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from surveillance.method import Method, Piece, always
from surveillance.methods.trends.drift import find_drift
from surveillance.methods.trends.history import Stretches
from surveillance.methods.trends.model import WORKING_FDR, TrendModel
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
        return _findings(_model(data))
    return _path(_model(data), (settings.space,) if settings.space else SMOOTHINGS[index - 1])


def combine(data: ModelData, settings: TrendSettings, pieces: Sequence[Piece]) -> Result:
    _model.cache_clear()
    return summarise(Rates(data, pieces[0]), settings, pieces[1:])


_model = lru_cache(1)(TrendModel)  # pieces that run in one process share the fit


def _findings(model: TrendModel) -> Piece:
    panel, found, variation, graph = model.panel, model.histories, model.variation, model.panel.data.graph
    course, fields = model.shown
    estimates, local_terms = model.estimates(), panel.local_terms
    # A further outlier would need this p-value, of which a persistent one has its share.
    needed = (
        WORKING_FDR
        * (np.sum(model.q_value <= WORKING_FDR) + 1)
        / graph.size
        * Stretches.of(len(panel.time)).prior[0]
    )
    scatter = np.sum(model.at.gap * (model.at.value - model.at.level)) / np.count_nonzero(panel.size)
    return {
        "level": estimates.mean,
        "error": np.sqrt(estimates.variance),
        "change_error": np.sqrt(estimates.slope_variance),
        "course": course,
        "course_error": np.sqrt(model.course_variance),
        "course_change_error": np.sqrt(model.course_change_variance),
        "patterned": np.array(model.patterned),
        "shapes": model.shapes.values,
        "squares": np.array([field.weight @ field.value**2 for field in fields]),
        "alpha": np.append(panel.alpha, model.area_terms.coefficients),
        "alpha_error": np.sqrt(np.append(panel.alpha_variance * max(scatter, 1), model.area_terms.variance)),
        "local_terms": local_terms,
        "local": panel.mean_effect(panel.alpha * local_terms),
        "history": found.history,
        "first": found.first,
        "after": found.after,
        "effect": found.effect,
        "p_value": model.p_value,
        "q_value": model.q_value,
        "drift": find_drift(model.fields, FusedLasso(graph), panel.data.points),
        "crude": (model.at.expected + model.at.gap)[:, -1].sum() / max(panel.size[:, -1].sum(), 1e-300),
        "dependence": np.array(variation.dependence),
        "leftover_sd": np.hypot(variation.level, variation.wander),
        "detectable": -ndtri(needed / 2) * np.median(found.error),
    }


def _path(model: TrendModel, smoothings: Sequence[float]) -> Piece:
    """Arrays of smoothings x shapes: the fused sizes, how well they fit, and the zones of those so far."""
    graph, shape = model.panel.data.graph, (len(smoothings), len(model.fields))
    sizes, zone = np.empty((*shape, graph.size)), np.empty((*shape, graph.size), np.int32)
    squares, zones = np.empty(shape), np.empty(shape)
    joined = np.ones((len(smoothings), len(graph.u)), bool)
    for k, field in enumerate(model.shown[1]):
        tick(0.8 + 0.2 * k / len(model.fields))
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
    description="Each area's rate in each period was modelled as the whole map's course, plus a level and a "
    "change that were fused with those of its neighbours by a lasso penalty, plus a departure of its own. "
    "The sizes of ordinary departures, and the correlation of sampling errors between periods, were "
    "estimated by maximum likelihood. Each area was tested against its neighbours over stretches of "
    "periods, allowing for that search, and flagged by the Benjamini-Hochberg procedure as a persistent, "
    "new or ended outlier. Drifting districts were connected areas whose fused slopes differed from the "
    "whole map's by more than a search could explain.",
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
