"""The graph-fused adaptive ridge (Goepp and van de Kassteele, 2022), for all three families.

It seeks a local minimum of `loss + penalty / 2 * sum(w * log(gap^2 + epsilon))` by ridge fits that
weigh each edge by `1 / (gap^2 + epsilon)`. A gap that has closed stays closed, so its two zones are
merged into one. The systems then shrink along the path, and stay well conditioned.
"""

from collections.abc import Iterator

import numpy as np

from surveillance.graph import Graph
from surveillance.solvers.glm import Regression
from surveillance.solvers.zoned import ZonedFit, ZonedModel

CLOSED = 1e-5  # the root of epsilon, in standard errors of a typical area
TOLERANCE = 1e-3  # of the relative change in any gap
PUBLISHED_EPSILON, PUBLISHED_TOLERANCE = 1e-10, 1e-8  # graphseg's, in the data's own units
MOST_ITERATIONS = 2000
MERGE_SHARE = 0.15  # closed edges for each zone at which a new, smaller factor pays for itself


def adaptive_ridge_path(
    model: Regression, graph: Graph, penalties: np.ndarray, *, published: bool = False
) -> Iterator[ZonedFit]:
    """The fit at each of the ascending penalties, each starting from the one before.

    The `published` rule stops when no `gap^2 / (gap^2 + epsilon)` changes. That hardly notices a wide
    gap, so it can stop well short of a minimum, and where it stops depends on the data's units.
    """
    plain = model.fit()
    zoned = ZonedModel(model, graph, np.arange(graph.size), plain[:-1], np.full(graph.size, plain[-1]))
    precision = max(float(zoned.at.curvature.mean()), 0 if model.is_linear else 1e-6)
    epsilon = PUBLISHED_EPSILON if published else max(CLOSED**2 / precision, (1e-13 * plain[-1]) ** 2)

    def is_settled(before: np.ndarray, gaps: np.ndarray) -> bool:
        if published:
            change = epsilon / (before**2 + epsilon) - epsilon / (gaps**2 + epsilon)
            return bool((np.abs(change) < PUBLISHED_TOLERANCE).all())
        return bool((np.abs(gaps - before) <= TOLERANCE * (np.abs(gaps) + np.sqrt(epsilon))).all())

    # Light and equal weights first. They keep areas with 0% or 100% finite.
    stiffness = (penalties[0] if published else min(penalties[0], 0.01) * precision) * zoned.graph.weight
    for _ in range(MOST_ITERATIONS):
        if _ridge_step(zoned, stiffness):
            break

    for penalty in penalties:
        for _ in range(MOST_ITERATIONS):
            before = zoned.gaps
            stiffness = penalty * zoned.graph.weight / (before**2 + epsilon)
            settled = _ridge_step(zoned, stiffness) and is_settled(before, zoned.gaps)
            closed = zoned.gaps**2 < epsilon
            if np.count_nonzero(closed) > (0 if settled else MERGE_SHARE * zoned.graph.size + 20):
                zoned = zoned.merged(closed)
            if settled:
                break
        yield zoned.fit(penalty * zoned.graph.weight / (zoned.gaps**2 + epsilon))


def _ridge_step(zoned: ZonedModel, stiffness: np.ndarray) -> bool:
    """One ridge fit, or for counts one Newton step towards it. Says whether the fit was reached."""
    step, move = zoned.newton(stiffness, stiffness * zoned.gaps)
    if zoned.model.is_linear:
        zoned.advance(step, move)
        return True
    design, at = zoned.model.design, zoned.at
    shift = step[zoned.zone][design.area] + design.times(move) if len(move) else step
    share = 1 / max(1.0, float(np.abs(shift).max()))  # Newton's method can overshoot beyond one unit
    zoned.advance(share * step, share * move)
    # Steps are measured in standard errors, so a level that only drifts towards infinity counts as still.
    return max(np.max(step**2 * at.curvature), move @ at.hessian @ move) < 1e-4
