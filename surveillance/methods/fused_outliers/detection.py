"""Which areas break the trend: each is tested against what its neighbours predict."""

from __future__ import annotations

import numpy as np

from surveillance.methods.fused_outliers.model import (
    AreaModel,
)
from surveillance.model_data import ModelData
from surveillance.progress import tick
from surveillance.solvers.fusion.fused_glm import Fit
from surveillance.solvers.regression.evidence import Evidence, weigh_evidence

FDR_STEPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2)
WORKING_FDR = 0.1  # areas flagged at this rate do not predict their neighbours
STIFFNESS = 3.0  # the tests' smoothing, in units of `noise_penalty`
MOST_ROUNDS = 6


def wide_variation(data: ModelData, evidence: Evidence) -> tuple[str, ...]:
    if data.family.name == "gaussian" or evidence.leftover_sd < np.log(2):
        return ()
    return (
        "Ordinary areas here often differ from their surroundings twofold or more, so they are tested "
        "against a very broad trend. Flags side by side may be one district, not separate outliers.",
    )


def find_outliers(model: AreaModel) -> tuple[Fit, Evidence]:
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
