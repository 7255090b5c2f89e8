"""The map's departure from the course, as a few shapes in time whose sizes are fused over the graph.

The first shape is an area's level and the second its slope; the rest bend more and more often. They
are orthogonal, so each is a fused lasso of its own on the map's graph, and the work is linear in time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from surveillance.design import Design
from surveillance.graph import Graph
from surveillance.methods.trends.panel import Working
from surveillance.methods.trends.series import Variation
from surveillance.solvers.fusion.fused_glm import FusedGLM
from surveillance.solvers.fusion.fused_lasso import FusedLasso
from surveillance.solvers.regression.families import GAUSSIAN
from surveillance.solvers.regression.glm import solve_scaled

MOST_SHAPES = 60
STIFFNESS = 2.0  # the smoothing behind the tests and the estimates, in units of `Field.noise`
OVERSTEP = 1.5
CHANCE = 6.0  # the squared z-score that a pattern must pass
MOST_KEPT = 1.25  # above 1, since the penalty shrinks what it finds


class Shapes(NamedTuple):
    """Natural splines (Demmler and Reinsch, 1975), orthonormal where periods count by their `share`."""

    time: np.ndarray  # centred
    share: np.ndarray
    values: np.ndarray  # periods x shapes

    @classmethod
    def of(cls, time: np.ndarray, information: np.ndarray) -> Shapes:
        share = np.maximum(information, 1e-3 * np.median(information[information > 0]))
        share = share / share.sum()
        time, root = time - share @ time, np.sqrt(share)[:, None]
        straight = np.column_stack([np.ones(len(time)), time / np.sqrt(share @ time**2)])
        bent = null_space((root * straight).T) / root
        bends = np.diff(np.diff(bent, axis=0) / np.maximum(np.diff(time), 0.01)[:, None], axis=0)
        return cls(
            time, share, np.hstack([straight, bent @ np.linalg.eigh(bends.T @ bends)[1]])[:, :MOST_SHAPES]
        )

    @property
    def slope(self) -> float:
        """The second shape's change per period."""
        return float(1 / np.sqrt(self.share @ self.time**2))

    def sizes(self, series: np.ndarray) -> np.ndarray:
        return series @ (self.share[:, None] * self.values)

    def variances(self, covariance: np.ndarray) -> np.ndarray:
        """Of the sizes, for series with this covariance."""
        return np.diag(self.sizes(self.sizes(covariance).T))


class Prediction(NamedTuple):
    value: np.ndarray
    doubt: np.ndarray  # a variance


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

    def without(self, design: Design) -> tuple[Field, np.ndarray, np.ndarray]:
        """Less the area covariates' effects, with their coefficients and variances."""
        areas = np.arange(self.graph.size)
        design = replace(design, terms=design.terms[design.patient.shape[1] :], area=areas)
        design = replace(design, patient=np.zeros((1, 0)), pattern=0 * areas)
        model = FusedGLM(GAUSSIAN, self.weight * self.value, self.weight, design, self.graph)
        fit = model.fit(STIFFNESS * self.noise, model.flat())
        variance = np.diag(solve_scaled(model.information(fit), np.eye(len(fit.alpha))))
        effect, (low, high) = design.area_level @ fit.alpha, self.limits
        limits = (low - effect.max(), high - effect.min())
        return replace(self, value=self.value - effect, limits=limits), fit.alpha, variance

    def from_neighbours(self, kernel: FusedLasso, trust: np.ndarray) -> Prediction:
        """What the neighbours' fit says of each area. Its own would follow it into a zone of one."""
        graph, weight, fitted = self.graph, self.weight, self.fit(kernel, STIFFNESS)
        area, other = np.append(graph.u, graph.v), np.append(graph.v, graph.u)
        zone = kernel.zones(fitted)
        # One Newton step takes the area's own pull out of its zone. Capped, as a small zone would merge.
        pull = (
            weight * (fitted - self.value) / np.maximum(np.bincount(zone, weight)[zone] - weight, 2 * weight)
        )
        seen = (fitted[other] + (zone[area] == zone[other]) * pull[area]).clip(*self.limits)
        share = trust[other] / np.bincount(area, trust[other], graph.size)[area]
        centre = np.bincount(area, share * seen, graph.size).astype(float)
        doubt = np.bincount(area, share * (seen - centre[area]) ** 2, graph.size).astype(float)
        lone = graph.degree == 0
        usual = np.average(fitted, weights=weight)
        centre[lone], doubt[lone] = usual, np.var(fitted)
        # The pattern counts as far as it foretells the areas' own data, so flat data stay flat.
        pattern = centre - usual
        foretold, size = weight * pattern @ (self.value - usual), weight @ pattern**2
        kept = (
            min(foretold / size - CHANCE / foretold, MOST_KEPT) if foretold > np.sqrt(CHANCE * size) else 0.0
        )
        return Prediction(usual + kept * pattern, kept**2 * doubt)


def make_fields(
    graph: Graph,
    shapes: Shapes,
    at: Working,
    course: np.ndarray,
    variation: Variation,
    unrest: np.ndarray,
    trust: np.ndarray,
    is_count: bool,
) -> list[Field]:
    """Each shape's field, one Newton step from the fit `at`.

    An area counts as far as it has `trust`. `unrest` is its level's variance beyond the `variation`.
    """
    information, now = at.information @ shapes.values**2, shapes.sizes(at.level - course)
    # Where an area lacks some periods its shapes are not orthogonal, and full steps would add up too far.
    reach = np.maximum(information, (at.information / shapes.share).max(axis=1, keepdims=True) / OVERSTEP)
    value = now + at.gap @ shapes.values / reach
    error = 1 / np.sqrt(shapes.share)
    dependence = shapes.variances(variation.sampling_correlation(shapes.time) * np.outer(error, error))
    leftover = np.tile(shapes.variances(variation.own_covariance(shapes.time)), (graph.size, 1))
    leftover[:, 0] += unrest
    weight = trust[:, None] / (dependence / np.maximum(information, 1e-6 * reach) + leftover)
    pull, margin = np.sqrt(weight.mean(axis=0)), np.inf
    if is_count:  # however rare the outcome, one case is noise
        pull, margin = np.hypot(pull, np.sqrt(shapes.share @ shapes.values**4)), 0.5
    noise = pull * graph.size / max(2 * len(graph.u), graph.size)
    low, high = now.min(axis=0) - margin, now.max(axis=0) + margin
    return [
        Field(graph, value[:, k].copy(), weight[:, k].copy(), (low[k], high[k]), noise[k])
        for k in range(len(noise))
    ]
