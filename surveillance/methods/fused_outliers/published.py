"""The rule of Choi and others: a hard penalty on gamma, swept together with the smoothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from surveillance.method import Piece
from surveillance.methods.fused_outliers.model import (
    SMOOTHING_LABEL,
    SMOOTHING_STEPS,
    AreaModel,
    coefficient_table,
    descending_grid,
    scores,
    smoothing_grid,
)
from surveillance.methods.fused_outliers.settings import OutlierSettings
from surveillance.model_data import ModelData
from surveillance.notices import Notice, warning
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.solvers.fusion.fused_glm import Departures, Fit
from surveillance.solvers.hierarchical.surprise import finite_rate

THRESHOLD_STEPS = 10
ROWS_PER_PIECE = 5
NEAREST_TRIED = (3, 5, 7)
AXES = {
    "lambda1": SMOOTHING_LABEL,
    "lambda2": "Outlier threshold",
    "nearest": "Nearest neighbours (L)",
}


class State(NamedTuple):
    fit: Fit
    departures: Departures


def state_of(model: AreaModel, fit: Fit, earlier: State | None = None) -> State:
    return State(fit, model.departures(fit, earlier.departures if earlier else None))


def descend(model: AreaModel, state: State, lambda1: float, lambda2: float) -> Iterator[State]:
    """Alternate the exact gamma step with the convex fit. Each state has a lower objective than the last.

    The hard penalty is concave inside +-lambda2, so gamma is either 0 or unpenalised, at a fixed price.
    """
    price = model.area_n * lambda2**2 / 2
    yield state
    for _ in range(100):
        # A margin against rounding, without which an area at the threshold could flip for ever.
        free = state.departures.gain > price + np.where(state.fit.free, -1e-5, 1e-5)
        if np.array_equal(free, state.fit.free):
            return
        state = state_of(model, model.fit(lambda1, state.fit, free, state.departures.own), state)
        yield state


def count_pieces(settings: OutlierSettings) -> int:
    return len(_nearest_counts(settings)) * _pieces_per_graph(settings)


def run_piece(data: ModelData, settings: OutlierSettings, index: int) -> Piece:
    """A few rows of the grid on one graph: each smoothing with gamma = 0, then thresholds downward."""
    which, block = divmod(index, _pieces_per_graph(settings))
    counts = _nearest_counts(settings)
    models = [AreaModel(data, data.graph_with(count)) for count in counts]
    model = models[which]
    smooth = state_of(model, model.flat_fit)
    lambda1s = [settings.lambda1] if settings.lambda1 else smoothing_grid(*models)
    lambda1s = lambda1s[block * ROWS_PER_PIECE :][:ROWS_PER_PIECE]
    lambda2s = _threshold_grid(models[0], settings)
    fits, points = [], []
    for row, lambda1 in enumerate(lambda1s):
        state = smooth = state_of(model, model.fit(lambda1, smooth.fit), smooth)
        described = None
        for column, lambda2 in enumerate(lambda2s):
            tick((row + column / len(lambda2s)) / len(lambda1s))
            *_, state = descend(model, state, lambda1, lambda2)
            if settings.lambda2 in (None, lambda2):
                if state is not described:  # neighbouring thresholds often share a fit
                    fits.append(model.describe(state.fit, state.departures.expected))
                    described = state
                points.append((lambda1, lambda2, counts[which] or 0, len(fits) - 1))
    return {"points": np.array(points)} | {name: np.stack([fit[name] for fit in fits]) for name in fits[0]}


def combine(data: ModelData, settings: OutlierSettings, pieces: Sequence[Piece]) -> Result:
    axes = dict(list(AXES.items())[: 3 if len(_nearest_counts(settings)) > 1 else 2])
    steps = []
    for piece in pieces:
        fits = [
            _report(data, {name: piece[name][i] for name in piece if name != "points"})
            for i in range(len(piece["df"]))
        ]
        for *penalties, fit in piece["points"].tolist():
            steps.append(Step(dict(zip(axes, penalties, strict=False)), *fits[int(fit)]))
    # With most areas flagged no trend is left to depart from, so such a fit is a last resort. Rounding
    # gives ties to the first step, which has the larger penalties.
    crowded = [np.count_nonzero(step.layers["flag"]) > data.size / 2 for step in steps]
    selected = int(
        np.lexsort((np.round([step.scores[settings.criteria[0]] for step in steps], 5), crowded))[0]
    )
    return Result(data.study, data.rows, tuple(steps), selected, axes, warnings=_uneven_sizes(data))


def _report(data: ModelData, fit: Piece) -> tuple:
    (y, n), family = data.totals, data.family
    free, adjusted = fit["free"], fit["adjusted"]
    effect = np.where(free, family.link(finite_rate(family, y, n, adjusted)) - family.link(adjusted), 0)
    layers = {name: fit[name] for name in ("baseline", "adjusted", "zone")}
    layers |= {
        "fitted": np.where(free, y / n, adjusted),
        "effect": effect,
        "flag": np.sign(effect).astype(np.int8),
    }
    return (
        scores(data, float(fit["loss"]), float(fit["df"])),
        layers,
        None,
        coefficient_table(data, fit["alpha"], fit["se"]),
    )


def _nearest_counts(settings: OutlierSettings) -> tuple[int | None, ...]:
    return NEAREST_TRIED if settings.neighbours == "knn" and not settings.nearest else (settings.nearest,)


def _pieces_per_graph(settings: OutlierSettings) -> int:
    return 1 if settings.lambda1 else SMOOTHING_STEPS // ROWS_PER_PIECE


def _threshold_grid(model: AreaModel, settings: OutlierSettings) -> list[float]:
    """From the threshold that flags nothing on a flat map to the one that flags a third of it."""
    flagged_below = np.sqrt(2 * np.maximum(model.departures(model.flat_fit).gain, 0) / model.area_n)
    top = max(flagged_below.max(), 1e-6)
    bottom = np.clip(np.quantile(flagged_below, 2 / 3), top / 100, top / 2)
    grid = descending_grid([top, bottom], [0, 1], THRESHOLD_STEPS)
    if settings.lambda2 is None:
        return grid
    # The problem is not convex, so a given threshold is reached by the same road as in a sweep.
    return [value for value in grid if value > settings.lambda2] + [settings.lambda2]


def _uneven_sizes(data: ModelData) -> tuple[Notice, ...]:
    small, large = np.quantile(data.totals[1], [0.1, 0.9])
    if large < 3 * small:
        return ()
    text = (
        "These areas differ much in size, which the published rule ignores: it tends to flag small areas "
        "by chance and to miss large ones. [advice] The calibrated rule controls false flags."
    )
    return (warning("uneven-sizes", text),)
