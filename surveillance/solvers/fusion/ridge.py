"""The graph-fused adaptive ridge (Goepp and van de Kassteele, 2022), for all three families.

It seeks a local minimum of `loss + penalty / 2 * sum(w * log(gap^2 + epsilon))` by ridge fits that
weigh each edge by `1 / (gap^2 + epsilon)`. A gap that has closed stays closed, so its two zones are
merged into one. The systems then shrink along the path, and stay well conditioned.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surveillance.graph import Graph
from surveillance.progress import tick
from surveillance.solvers.fusion.zoned import ZonedFit, ZonedModel
from surveillance.solvers.regression.glm import Regression

STIFFEST = 1e10  # an edge's weight over its zones' curvature, which sets epsilon whatever the units
TOLERANCE = 1e-3  # of the relative change in any gap
MOST_ITERATIONS = 2000
MERGE_SHARE = 0.15  # closed edges for each zone at which a new, smaller factor pays for itself
GRAPHSEG_EPSILON, GRAPHSEG_TOLERANCE = 1e-10, 1e-8


def converged_path(model: Regression, graph: Graph, penalties: np.ndarray) -> Iterator[ZonedFit]:
    """The fit at each of the ascending penalties, each starting from the one before."""
    zoned = _start(model, graph)
    _ridge_fit(zoned, min(penalties[0], 0.01) * max(zoned.at.curvature.mean(), zoned.floor))
    for done, penalty in enumerate(penalties):
        for _ in range(MOST_ITERATIONS):
            tick(done / len(penalties))
            before, epsilon = zoned.gaps, _epsilon(zoned, penalty, STIFFEST)
            reached = _ridge_step(zoned, penalty * zoned.graph.weight / (before**2 + epsilon))
            squares = zoned.gaps**2
            settled = reached and ((zoned.gaps - before) ** 2 <= TOLERANCE**2 * (squares + epsilon)).all()
            if np.count_nonzero(squares < epsilon) > (0 if settled else MERGE_SHARE * zoned.graph.size + 20):
                zoned = zoned.merged(squares < epsilon)
            elif settled:
                break
        yield zoned.fit(penalty * zoned.graph.weight / (zoned.gaps**2 + _epsilon(zoned, penalty, STIFFEST)))


def published_path(model: Regression, graph: Graph, penalties: np.ndarray) -> Iterator[ZonedFit]:
    """The same with graphseg's start and stopping rule, which needs every edge, so nothing is merged.

    It stops when no `delta = gap^2 / (gap^2 + epsilon)` changes. That hardly notices a wide gap, so it
    can stop well short of a minimum, and where it stops depends on the data's units.
    """
    zoned = _start(model, graph)
    _ridge_fit(zoned, penalties[0])
    for done, penalty in enumerate(penalties):
        epsilon = np.maximum(GRAPHSEG_EPSILON, _epsilon(zoned, penalty, 1e14))
        for _ in range(MOST_ITERATIONS):
            tick(done / len(penalties))
            before = 1 / (zoned.gaps**2 + epsilon)
            reached = _ridge_step(zoned, penalty * zoned.graph.weight * before)
            weight = 1 / (zoned.gaps**2 + epsilon)
            if reached and (epsilon * np.abs(weight - before) < GRAPHSEG_TOLERANCE).all():
                break
        zones = zoned.merged(weight * zoned.gaps**2 <= 0.99)
        yield replace(zoned.fit(penalty * zoned.graph.weight * before), effect=zones.effect, zone=zones.zone)


def _start(model: Regression, graph: Graph) -> ZonedModel:
    plain = model.fit()
    return ZonedModel(model, graph, np.arange(graph.size), plain[:-1], np.full(graph.size, plain[-1]))


def _epsilon(zoned: ZonedModel, penalty: float, stiffest: float) -> np.ndarray:
    graph, curvature = zoned.graph, zoned.at.curvature + zoned.floor
    rounding = 1e-13 * np.abs(zoned.level).max()
    return penalty / stiffest * graph.weight / (curvature[graph.u] + curvature[graph.v]) + rounding**2


def _ridge_fit(zoned: ZonedModel, stiffness: float) -> None:
    """The first fit has equal weights. They keep areas with 0% or 100% finite."""
    for _ in range(MOST_ITERATIONS):
        if _ridge_step(zoned, stiffness * zoned.graph.weight):
            break


def _ridge_step(zoned: ZonedModel, stiffness: np.ndarray) -> bool:
    """One ridge fit, or for counts one Newton step towards it. Says whether the fit was reached."""
    step, move = zoned.newton(stiffness, stiffness * zoned.gaps)
    if zoned.model.is_linear:
        zoned.advance(step, move)
        return True
    design, at = zoned.model.design, zoned.at
    split = design.patient.shape[1]
    shift = step[zoned.zone] + design.area_level @ move[split:] if len(move) else step
    reach = np.abs(shift).max() + np.abs(design.patient @ move[:split]).max()
    share = 1 / max(1.0, float(reach))  # Newton's method can overshoot beyond one unit
    zoned.advance(share * step, share * move)
    # Steps are measured in standard errors, so a level that only drifts towards infinity counts as still.
    return max(np.max(step**2 * at.curvature), move @ at.hessian @ move) < 1e-4
