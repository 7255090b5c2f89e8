"""The map's departure from the course, as a few shapes in time whose sizes are fused over the graph.

The first shape is an area's level and the second its slope; the rest bend more and more often. They
are orthogonal, so each is a fused lasso of its own on the map's graph, and the work is linear in time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveillance.graph import Graph
from surveillance.solvers.fusion.fused_lasso import FusedLasso
from surveillance.solvers.hierarchical.over_time.propagation import Propagation

MOST_SHAPES = 60
OVERSTEP = 1.5  # below 2, so that a Newton step never ends further away than it began


class Shapes(NamedTuple):
    """A constant, a line and ever quicker cosines, orthonormal where periods count by their `share`."""

    share: np.ndarray
    values: np.ndarray  # periods x shapes

    @classmethod
    def of(cls, time: np.ndarray, information: np.ndarray) -> Shapes:
        share = np.maximum(information, 1e-3 * np.median(information[information > 0]))
        share, phase = share / share.sum(), (np.arange(len(time)) + 0.5) / len(time)
        waves = np.cos(np.pi * np.outer(phase, np.arange(min(len(time), MOST_SHAPES))))
        waves[:, 1] = time
        values, scale = np.linalg.qr(np.sqrt(share)[:, None] * waves)
        return cls(share, values * np.where(np.diag(scale) < 0, -1, 1) / np.sqrt(share)[:, None])

    def sizes(self, series: np.ndarray) -> np.ndarray:
        return series @ (self.share[:, None] * self.values)


@dataclass(frozen=True, eq=False)
class Field:
    """One shape's size in every area: a noisy `value` and its `weight`, and the range of a sensible fit."""

    graph: Graph
    value: np.ndarray
    weight: np.ndarray
    limits: tuple[float, float]
    noise: float  # the penalty at which an area's edges can just hold one standard error of its data

    def fit(self, kernel: FusedLasso, smoothing: float) -> np.ndarray:
        return kernel.solve(self.weight, self.weight * self.value, smoothing * self.noise).clip(*self.limits)

    def flat(self) -> np.ndarray:
        part = self.graph.components
        mean = np.bincount(part, self.weight * self.value) / np.bincount(part, self.weight)
        return mean[part].clip(*self.limits)


def make_fields(
    graph: Graph, shapes: Shapes, fit: Propagation, own_variance: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, list[Field]]:
    """The course, and each shape's field about it, one Newton step from the `fit`.

    An area counts as far as it has `trust`. Its terms' `own_variance` is noise, as sampling error is.
    """
    at, clock, course = fit.at, fit.whole.clock, fit.shared.course
    information, now = at.information @ shapes.values**2, shapes.sizes(fit.level - course)
    # Where an area lacks some periods its shapes are not orthogonal, and full steps would add up too far.
    curvature = np.maximum(information, (at.information / shapes.share).max(axis=1, keepdims=True) / OVERSTEP)
    value = now + at.gap @ shapes.values / curvature
    dependence = clock.sampling_variance(np.sqrt(shapes.share) * shapes.values.T)
    leftover = own_variance @ clock.gather(shapes.share * shapes.values.T).T ** 2
    weight = trust[:, None] / (dependence / np.maximum(information, 1e-6 * curvature) + leftover)
    score_sd, margin = np.sqrt(weight.mean(axis=0)), np.inf
    if not fit.table.model.is_linear:  # however rare the outcome, one case is noise
        score_sd, margin = np.hypot(score_sd, np.sqrt(shapes.share @ shapes.values**4)), 0.5
    noise = score_sd * graph.size / max(2 * len(graph.u), graph.size)
    mean = np.average(value, axis=0, weights=weight)
    low, high = now.min(axis=0) - margin - mean, now.max(axis=0) + margin - mean
    return course + shapes.values @ mean, [
        Field(graph, value[:, k] - mean[k], weight[:, k].copy(), (low[k], high[k]), noise[k])
        for k in range(len(noise))
    ]
