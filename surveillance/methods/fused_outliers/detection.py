"""Which areas break the trend: each is tested against what its neighbours predict."""

from __future__ import annotations

import numpy as np

from surveillance.methods.fused_outliers.model import AreaModel
from surveillance.model_data import ModelData
from surveillance.notices import Notice, warning
from surveillance.progress import tick
from surveillance.solvers.fusion.fused_glm import Fit
from surveillance.solvers.regression.evidence import Evidence, smallest_found, weigh_evidence
from surveillance.solvers.regression.variation import Surroundings

FDR_STEPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2)
WORKING_FDR = 0.1  # areas flagged at this rate do not predict their neighbours
STIFFNESS = 3.0  # the tests' smoothing, in units of `noise_penalty`
MOST_ROUNDS = 6
SMALLEST_DISTRICT = 3  # a zone of fewer areas may be outliers side by side
MOST_PULL = 2.0  # of one neighbour's residual, in robust standard deviations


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
        if done and np.sum(free != fit.free) <= free.sum() // 100:  # a large map never quite settles
            break
        if done == 0:  # measured once: a stiffer fit leaves more over, which would stiffen it again
            dispersion += information * evidence.leftover_sd**2
    # Only now may variation differ by place: outliers that are not set aside make their places look varied.
    evidence = _against_neighbours(model, fit, _surroundings(model))
    # Whatever the slider could flag stays out of the baseline, so that one baseline serves every rate.
    free = evidence.q_value <= max(FDR_STEPS)
    return model.fit(STIFFNESS * model.noise_penalty * np.sqrt(dispersion), fit, free, own), evidence


def detectable(model: AreaModel, evidence: Evidence, fdr: float) -> dict[str, float | None]:
    """The excess that one more outlier of the median size would need, to be flagged half the time."""
    family, size = model.data.family, float(np.median(model.area_n / model.data.inflation))
    mean = float(np.median(model.rate(model.expected(model.flat_fit, model.flat_fit.beta))))
    level = fdr * (np.count_nonzero(evidence.q_value <= fdr) + 1) / len(evidence.q_value)
    effect = smallest_found(family, size, mean, float(np.median(evidence.doubt)), level)
    if effect is None or family.name == "gaussian":
        return {"effect": effect, "ratio": None}
    return {"effect": effect, "ratio": float(family.mean(family.link(np.array(mean)) + effect) / mean)}


def wide_variation(data: ModelData, evidence: Evidence) -> tuple[Notice, ...]:
    if data.family.name == "gaussian" or evidence.leftover_sd < np.log(2):
        return ()
    template = (
        "Ordinary areas here often differ from their surroundings twofold or more, so they are tested "
        "against a very broad trend. Flags side by side may be one district, not separate outliers."
    )
    return (warning("wide-variation", template),)


def _against_neighbours(model: AreaModel, fit: Fit, surroundings: Surroundings | None = None) -> Evidence:
    """Test each area against its neighbours' baseline: its own would follow it into a zone of one."""
    graph, data = model.graph, model.data
    area, other = np.append(graph.u, graph.v), np.append(graph.v, graph.u)
    zone, mass = model.kernel.zones(fit.beta), fit.at.curvature * ~fit.free
    zone_mass, together = np.bincount(zone, mass)[zone], zone[area] == zone[other]
    # One Newton step takes the area's own pull out of its zone. Capped, as a small zone would merge instead.
    pull = fit.at.slope * ~fit.free / np.maximum(zone_mass - mass, 2 * mass + 1e-300)
    seen = fit.beta[other] + together * pull[area]

    # A median would also discount an outlier's twin, but at a border it would discount a whole district.
    company = np.bincount(zone, ~fit.free)[zone[other]] - together * ~fit.free[area]
    share = np.where(fit.free[other], 1e-3, np.clip(company, 1, SMALLEST_DISTRICT) / SMALLEST_DISTRICT)
    share /= np.bincount(area, share, graph.size)[area]
    centre = np.where(graph.degree > 0, np.bincount(area, share * seen, graph.size), fit.beta)
    # Half, because the leftover variance already holds the average error at borders.
    spread = np.bincount(area, share * (seen - centre[area]) ** 2, graph.size) / 2
    behind = np.zeros(graph.size)
    np.maximum.at(behind, area, (zone_mass / data.inflation)[other])
    error = np.divide(1, behind, out=np.full(graph.size, np.inf), where=behind > 0)
    y, n = model.area_y / data.inflation, model.area_n / data.inflation
    shift, doubt = _missed_by_fit(model, fit, y, n)
    mean = model.rate(model.expected(fit, centre + shift))
    return weigh_evidence(data.family, y, n, mean, error, spread + doubt, surroundings)


def _missed_by_fit(model: AreaModel, fit: Fit, y: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the neighbours' residuals add to an area's prediction, and the variance of that.

    A stiff fit flattens small districts, whose areas would then be flagged one by one. The covariance of
    neighbours' residuals measures that; it is taken a standard error high, which matters on small maps.
    """
    graph, mean = model.graph, model.rate(model.expected(fit, fit.beta))
    precision = np.maximum(n * model.data.family.variance(mean), 1e-300)
    z = (y - n * mean) / np.sqrt(precision)
    scale = max(1.0, 1.4826 * np.median(np.abs(z)))
    precision = precision * ~fit.free / scale**2
    score = np.clip(z / scale, -MOST_PULL, MOST_PULL) * np.sqrt(precision)
    pairs = precision[graph.u] @ precision[graph.v]
    shared = max(score[graph.u] @ score[graph.v] / pairs + pairs**-0.5, 0) if pairs else 0.0
    near = graph.adjacency > 0
    doubt = shared / (1 + shared * (near @ precision))
    return doubt * (near @ score), doubt


def _surroundings(model: AreaModel) -> Surroundings:
    """A town's areas tend to lie close together, and to differ in size from those of the country."""
    graph, points = model.graph, model.data.points
    ends, length = np.append(graph.u, graph.v), np.linalg.norm(points[graph.u] - points[graph.v], axis=1)
    spacing = np.bincount(ends, np.tile(np.log(length + 1e-9), 2), graph.size) / np.maximum(graph.degree, 1)
    return Surroundings(graph, np.column_stack([spacing, np.log(model.area_n / model.data.inflation)]))
