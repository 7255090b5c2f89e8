"""The calibrated rule: flag on evidence against the neighbours, then smooth without the flagged areas.

The tests come from the hierarchical model, which has no penalty. Moving the smoothing slider
therefore changes the baseline but no p-value, and nobody can slide their way to a flag.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveillance.graph import Graph
from surveillance.inference.estimates.best import best_estimate, wide_variation, working
from surveillance.inference.estimates.selection import restraint_notes, supported
from surveillance.methods.fused_outliers.detection import Outliers, find_outliers
from surveillance.methods.fused_outliers.model import (
    SMOOTHING_LABEL,
    SMOOTHING_STEPS,
    AreaModel,
    coefficient_table,
    scores,
    smoothing_grid,
)
from surveillance.methods.fused_outliers.settings import OutlierSettings
from surveillance.model_data import ModelData
from surveillance.notices import Notice
from surveillance.progress import portion, tick
from surveillance.result import Result, Step
from surveillance.solvers.fusion.fused_glm import Fit
from surveillance.solvers.hierarchical.surprise import FDR_STEPS

AXES = {"lambda1": SMOOTHING_LABEL, "fdr": "False discovery rate"}
LARGE_MAP = 50_000  # areas, beyond which the slider has half as many steps
STIFFNESS = 3.0  # the first baseline's smoothing, in units of `noise_penalty`
BLURS = 4
HALVING_STEP = 3.0  # an edge keeps half its weight where the trend changes this many times faster than usual


def fit_calibrated(data: ModelData, settings: OutlierSettings) -> Result:
    _ = data.design  # refuses an impossible covariate before any work
    with portion(0, 0.4):
        outliers = find_outliers(data, settings.fdr)
    with portion(0.4, 1):
        return _fit_path(data, settings, outliers)


def _fit_path(data: ModelData, settings: OutlierSettings, outliers: Outliers) -> Result:
    plain, tested = AreaModel(working(data), quick=True), outliers.layers
    fit = _outline(plain, outliers)
    model = AreaModel(plain.data, _adapted(data.graph, fit.beta), quick=True)
    tried = SMOOTHING_STEPS if data.size <= LARGE_MAP else SMOOTHING_STEPS // 2
    lambda1s = [settings.lambda1] if settings.lambda1 else smoothing_grid(model, steps=tried)
    rates = sorted({*FDR_STEPS, settings.fdr})
    flags = [(np.sign(tested["effect"]) * (tested["q_value"] <= rate)).astype(np.int8) for rate in rates]
    people, steps = model if data.censoring is None else AreaModel(data), []  # the model's may be stand-ins
    for done, lambda1 in enumerate(lambda1s):
        tick(done / len(lambda1s))
        fit = model.fit(lambda1, fit)
        found = people.describe(fit, people.expected(fit, fit.beta))
        score = scores(data, fit.loss / model.inflation, float(found["df"]))
        table = coefficient_table(data, fit.alpha, found["se"])
        trend = {name: found[name] for name in ("baseline", "adjusted", "zone")}
        for rate, flag in zip(rates, flags, strict=True):
            layers = trend | tested | {"flag": flag}
            steps.append(Step({"lambda1": lambda1, "fdr": rate}, score, layers, coefficients=table))
    best = best_estimate(data)
    fitted = {"fitted": best.mean(best.model.area_mean)}
    steps = [replace(step, layers={**step.layers, **fitted}) for step in steps]
    row, notes = _choose(data, settings, steps[:: len(rates)])
    selected = row * len(rates) + rates.index(settings.fdr)
    warnings = (*wide_variation(data, outliers.details["leftover_sd"]), *notes)
    return Result(
        data.study, data.rows, tuple(steps), selected, AXES, details=outliers.details, warnings=warnings
    )


def _outline(model: AreaModel, outliers: Outliers) -> Fit:
    """A stiff first baseline. It leaves out whatever the slider could flag, so one path serves every rate."""
    flat, free = model.flat_fit, outliers.layers["q_value"] <= max(FDR_STEPS)
    dispersion = 1 + np.mean(flat.at.curvature / model.data.inflation) * outliers.details["leftover_sd"] ** 2
    return model.fit(
        STIFFNESS * model.noise_penalty * np.sqrt(dispersion), flat, free, model.departures(flat).own
    )


def _choose(data: ModelData, settings: OutlierSettings, steps: list[Step]) -> tuple[int, tuple[Notice, ...]]:
    values = np.round([step.scores[settings.criteria[0]] for step in steps], 5)
    if settings.criterion:
        return int(values.argmin()), ()
    allowed = supported(data, [step.layers["zone"].max() for step in steps], as_trend=True)
    chosen = int(np.where(allowed, values, np.inf).argmin())
    return chosen, restraint_notes(data, settings.criteria[0], chosen != values.argmin())


def _adapted(graph: Graph, beta: np.ndarray) -> Graph:
    """Edge weights for the baseline. Both changes improve its prediction of held-out people.

    Areas with few neighbours are held as firmly as those with many, so that noise does not split them
    off; and edges are weakened where the blurred trend changes, so that real steps are shrunk less.
    """
    if not len(graph.u):
        return graph
    weight = graph.weight / np.sqrt(graph.degree[graph.u] * graph.degree[graph.v])
    if (beta[graph.u] != beta[graph.v]).any():
        blurred, mass = beta, graph.adjacency.sum(axis=1) + 1
        for _ in range(BLURS):
            blurred = (graph.adjacency @ blurred + blurred) / mass
        step = np.abs(blurred[graph.u] - blurred[graph.v])
        weight /= 1 + step / (HALVING_STEP * step.mean() + 1e-300)
    return replace(graph, weight=weight / weight.mean())
