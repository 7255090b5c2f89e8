"""The calibrated rule: flag on evidence against the neighbours, then smooth without the flagged areas.

The tests use a smoothing of their own, set by the noise in the data. Moving the smoothing slider
therefore changes the baseline but no p-value, and nobody can slide their way to a flag.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveillance.graph import Graph
from surveillance.methods.fused_outliers.model import (
    SMOOTHING_LABEL,
    AreaModel,
    coefficient_table,
    scores,
    smoothing_grid,
)
from surveillance.methods.fused_outliers.settings import OutlierSettings
from surveillance.model_data import ModelData
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.solvers.fusion.fused_glm import Fit
from surveillance.solvers.regression.evidence import Evidence, weigh_evidence

AXES = {"lambda1": SMOOTHING_LABEL, "fdr": "False discovery rate"}
FDR_STEPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2)
WORKING_FDR = 0.1  # areas flagged at this rate do not predict their neighbours
STIFFNESS = 3.0  # the tests' smoothing, in units of `noise_penalty`
MOST_ROUNDS = 6
BLURS = 4
HALVING_STEP = 3.0  # an edge keeps half its weight where the trend changes this many times faster than usual


def fit_calibrated(data: ModelData, settings: OutlierSettings) -> Result:
    plain = AreaModel(data)
    fit, evidence = _find_outliers(plain)
    model = AreaModel(data, _adapted(data.graph, fit.beta))
    lambda1s = [settings.lambda1] if settings.lambda1 else smoothing_grid(model)
    rates = sorted({*FDR_STEPS, settings.fdr})
    flags = [(np.sign(evidence.effect) * (evidence.q_value <= rate)).astype(np.int8) for rate in rates]
    tested = {"effect": evidence.effect, "p_value": evidence.p_value, "q_value": evidence.q_value}
    crude, steps = model.area_y / model.area_n, []
    for done, lambda1 in enumerate(lambda1s):
        tick(0.2 + 0.8 * done / len(lambda1s))
        fit = model.fit(lambda1, fit)
        found = model.describe(fit, model.expected(fit, fit.beta))
        score = scores(data, fit.loss / model.inflation, float(found["df"]))
        table = coefficient_table(data, fit.alpha, found["se"])
        trend = {name: found[name] for name in ("baseline", "adjusted", "zone")}
        for rate, flag in zip(rates, flags, strict=True):
            layers = trend | tested | {"flag": flag, "fitted": np.where(flag, crude, found["adjusted"])}
            steps.append(Step({"lambda1": lambda1, "fdr": rate}, score, layers, coefficients=table))
    best = np.argmin(np.round([step.scores[settings.criteria[0]] for step in steps[:: len(rates)]], 5))
    selected = int(best) * len(rates) + rates.index(settings.fdr)
    details, warnings = {"leftover_sd": evidence.leftover_sd}, _wide_variation(data, evidence)
    return Result(data.study, data.rows, tuple(steps), selected, AXES, details=details, warnings=warnings)


def _wide_variation(data: ModelData, evidence: Evidence) -> tuple[str, ...]:
    if data.family.name == "gaussian" or evidence.leftover_sd < np.log(2):
        return ()
    return (
        "Ordinary areas here often differ from their surroundings twofold or more, so they are tested "
        "against a very broad trend. Flags side by side may be one district, not separate outliers.",
    )


def _find_outliers(model: AreaModel) -> tuple[Fit, Evidence]:
    """Test, set the outliers aside so that they no longer bend their neighbours' baseline, and repeat."""
    flat = model.flat_fit
    own = model.departures(flat).own
    information = np.mean(flat.at.curvature / model.data.inflation)
    fit, free, dispersion = flat, flat.free, 1.0
    for done in range(MOST_ROUNDS):
        tick(0.2 * done / MOST_ROUNDS)
        fit = model.fit(STIFFNESS * model.noise_penalty * np.sqrt(dispersion), fit, free, own)
        evidence = _against_neighbours(model, fit)
        free = evidence.q_value <= WORKING_FDR
        if done and np.array_equal(free, fit.free):
            break
        if done == 0:  # measured once: a stiffer fit leaves more over, which would stiffen it again
            dispersion += information * evidence.leftover_sd**2
    # Whatever the slider could flag stays out of the baseline, so that one baseline serves every rate.
    free = evidence.q_value <= max(FDR_STEPS)
    return model.fit(STIFFNESS * model.noise_penalty * np.sqrt(dispersion), fit, free, own), evidence


def _against_neighbours(model: AreaModel, fit: Fit) -> Evidence:
    """Test each area against its neighbours' baseline: its own would follow it into a zone of one."""
    graph, data = model.graph, model.data
    area, other = np.append(graph.u, graph.v), np.append(graph.v, graph.u)
    zone, mass = model.kernel.zones(fit.beta), fit.at.curvature * ~fit.free
    zone_mass = np.bincount(zone, mass)[zone]
    # One Newton step takes the area's own pull out of its zone. Capped, as a small zone would merge instead.
    pull = fit.at.slope * ~fit.free / np.maximum(zone_mass - mass, 2 * mass + 1e-300)
    seen = fit.beta[other] + (zone[area] == zone[other]) * pull[area]

    share = np.where(fit.free[other], 1e-3, 1.0)
    share /= np.bincount(area, share, graph.size)[area]
    centre = np.where(graph.degree > 0, np.bincount(area, share * seen, graph.size), fit.beta)
    # Half, because the leftover variance already holds the average error at borders.
    spread = np.bincount(area, share * (seen - centre[area]) ** 2, graph.size) / 2
    behind = np.zeros(graph.size)
    np.maximum.at(behind, area, (zone_mass / data.inflation)[other])
    error = np.divide(1, behind, out=np.full(graph.size, np.inf), where=behind > 0)
    y, n = model.area_y / data.inflation, model.area_n / data.inflation
    return weigh_evidence(data.family, y, n, model.rate(model.expected(fit, centre)), error, spread)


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
