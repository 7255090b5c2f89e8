"""Districts whose slopes, taken together, move away from the whole map's course.

Candidates are the connected parts above or below a level of the fused slopes. Having been found by a
search, each must be strong enough to pay for its own description: its border, or the disc that it fills.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import log_ndtr

from surveillance.methods.trends.fields import Field
from surveillance.solvers.fusion.fused_lasso import FusedLasso

SMOOTHINGS = (1.5, 3.0)
LEVELS = np.geomspace(0.15, 6, 14)  # in standard errors of a typical area's slope
BORDER_COST = 3.7  # for each area's worth of edges: six times the log of the honeycomb's connective constant
FEWEST_AREAS = 3
STEADY = 4.0  # how many times a district's squared slope must exceed its mean squared bend
BENDS = 4


def find_drift(fields: Sequence[Field], kernel: FusedLasso, points: np.ndarray) -> np.ndarray:
    """Rows of each area's district (from 1; 0 for none), its direction, and its q-value.

    A false district is as many false flags as it has areas, so its p-value is multiplied by its size.
    """
    slopes, graph = fields[1], fields[1].graph
    fits = [slopes.fit(kernel, smoothing) for smoothing in SMOOTHINGS]
    # Against the typical area, since a large district pulls the mean along with it.
    typical = float(np.median(fits[-1]))
    scores, found = slopes.weight * (slopes.value - typical), np.zeros((3, graph.size))
    found[2] = 1
    candidates = [each for fit in fits for each in _candidates(slopes, fit - typical, scores)]
    for _, z, cost, members in sorted(candidates, key=lambda each: -each[0]):
        if found[0, members].any() or z * _score(slopes, members) <= 0 or _wanders(fields[2:], members, z):
            continue
        distance = np.linalg.norm(points - points[members].mean(axis=0), axis=1)
        disc = np.argpartition(distance, len(members) - 1)[: len(members)]
        z_disc = min(np.sign(z) * scores[disc].sum() / np.sqrt(slopes.weight[disc].sum()), abs(z))
        log_p = min(log_ndtr(-abs(z)) + cost, log_ndtr(-z_disc) + np.log(graph.size)) + np.log(4 * graph.size)
        if (log_q := log_p + np.log(len(members))) < np.log(0.5):
            found[:, members] = np.array([[found[0].max() + 1], [np.sign(z)], [np.exp(log_q)]])
    return found


def _candidates(
    slopes: Field, fit: np.ndarray, scores: np.ndarray
) -> Iterator[tuple[float, float, float, np.ndarray]]:
    """Each one's merit, z-score, cost of description and members."""
    graph = slopes.graph
    edge_cost = BORDER_COST * graph.size / max(2 * len(graph.u), 1)
    for level in np.append(LEVELS, -LEVELS) / np.sqrt(slopes.weight.mean()):
        beyond = fit / level > 1
        if beyond.sum() < FEWEST_AREAS:
            continue
        part = graph.parts(beyond[graph.u] & beyond[graph.v])
        crosses = part[graph.u] != part[graph.v]
        border = np.bincount(np.append(part[graph.u[crosses]], part[graph.v[crosses]]), None, part.max() + 1)
        z = np.bincount(part, scores) / np.sqrt(np.bincount(part, slopes.weight))
        for number in np.flatnonzero((np.bincount(part) >= FEWEST_AREAS) & (z * np.sign(level) > 4.5)):
            cost = edge_cost * border[number]
            yield z[number] ** 2 / 2 - cost, z[number], cost, np.flatnonzero(part == number)


def _score(field: Field, members: np.ndarray) -> float:
    """The members' z-score against the whole map."""
    weight, apart = (
        field.weight[members],
        field.value[members] - np.average(field.value, weights=field.weight),
    )
    return float(weight @ apart / np.sqrt(weight.sum()))


def _wanders(bends: Sequence[Field], members: np.ndarray, z: float) -> bool:
    """A district that rises and falls, as in an epidemic's waves, has a slope only by accident."""
    return len(bends) > 0 and z**2 < STEADY * np.mean(
        [_score(field, members) ** 2 for field in bends[:BENDS]]
    )
