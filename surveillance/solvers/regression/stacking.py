"""A better prediction for each area, as a blend of several kinds (stacking; Wolpert, 1992).

No one field suits every map: some change from street to street, some across the state, and some in steps.
Each kind predicts every area without that area's data, so the blend that fits best is not the one that
overfits most.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from surveillance.graph import Graph
from surveillance.solvers.fusion.fused_lasso import FusedLasso
from surveillance.solvers.regression.sparse_factor import SparseFactor

ROUGHER = 5.0  # the other two fields have this many times the fitted field's variance, and so many times less
KNOTS, FOLDS = 60, 10
BLEND_SD = 2 / 3  # the prior of each kind's weight, which keeps a small map near the fitted field


@dataclass(frozen=True, eq=False)
class Sites:
    """What each area's data say about its place in a field: `exp(pull * t - weight * t^2 / 2)`."""

    weight: np.ndarray
    pull: np.ndarray

    def factorise(self, factor: SparseFactor, graph: Graph, spatial: float) -> None:
        """The precision of an intrinsic CAR with the variance `spatial`, given these sites."""
        degree = graph.adjacency.sum(axis=1)
        factor.update((1 + 1e-14) * degree / spatial + self.weight, -graph.weight / spatial)

    def left_out(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A normal posterior's mean and variance at each area, had that area's site not entered it."""
        left = np.maximum(1 - self.weight * variance, 1e-12)
        return (mean - variance * self.pull) / left, variance / left

    def about(self, level: float) -> Sites:
        return Sites(self.weight, self.pull - level * self.weight)

    @property
    def level(self) -> float:
        return float(self.pull.sum() / self.weight.sum())


def other_predictions(
    sites: Sites, graph: Graph, points: np.ndarray, factor: SparseFactor, spatial: float, spread: float
) -> np.ndarray:
    """Areas x kinds. `spatial` is the fitted field's variance along an edge, and `spread` its SD."""
    about = sites.about(sites.level)
    kinds = [by_field(about, graph, factor, spatial * times) for times in (ROUGHER, 1 / ROUGHER)]
    kinds += [by_surface(about, points, spread), by_zones(about, graph, points)]
    return sites.level + np.column_stack(kinds)


def blended(
    sites: Sites, centre: np.ndarray, doubt: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The prediction `centre` moved towards or away from the `others`, and what is left of its variance."""
    kept = 1 / (1 + sites.weight * doubt)
    weight, apart = kept * sites.weight, others - centre[:, None]
    apart -= weight @ apart / weight.sum()
    information, score = (apart.T * weight) @ apart, kept * (sites.pull - sites.weight * centre) @ apart
    covariance = np.linalg.inv(information + np.eye(len(score)) / BLEND_SD**2)
    # Only the gain beyond what noise alone would give counts (James and Stein, 1961).
    gain, by_chance = score @ covariance @ score, np.sum(covariance * information)
    move = apart @ covariance @ score * (1 - by_chance / gain if gain > by_chance else 0)
    return centre + move, doubt * max(1 - weight @ move**2 / (weight @ doubt), 0.5)


def by_field(sites: Sites, graph: Graph, factor: SparseFactor, spatial: float) -> np.ndarray:
    """From an intrinsic CAR with the variance `spatial`."""
    sites.factorise(factor, graph, spatial)
    return sites.left_out(factor.solve(sites.pull), factor.variances())[0]


def by_surface(sites: Sites, points: np.ndarray, spread: float) -> np.ndarray:
    """From a broad Gaussian process. It goes by distance, so it is as smooth in a city as around it."""
    knots, gap = _knots(points)
    among, towards = (
        np.exp(-cdist(each, knots, "sqeuclidean") / (2 * (3 * gap) ** 2)) for each in (knots, points)
    )
    sizes, shapes = np.linalg.eigh(among)
    kept = sizes > 1e-8 * sizes[-1]
    basis = towards @ (spread * shapes[:, kept] / np.sqrt(sizes[kept]))
    basis = np.column_stack([basis, np.full(len(points), 30 * spread)])  # the map's level is nearly free
    gain = basis @ np.linalg.inv((basis.T * sites.weight) @ basis + np.eye(basis.shape[1]))
    return sites.left_out(gain @ (sites.pull @ basis), np.einsum("ij,ij->i", gain, basis))[0]


def by_zones(sites: Sites, graph: Graph, points: np.ndarray) -> np.ndarray:
    """From a fused lasso, which keeps steps sharp. It leaves out a fold of scattered areas at once."""
    # Dealt by place, so row order has no effect. Unshuffled, a grid would lose whole lines.
    fold = np.random.default_rng(0).permutation(graph.size)[np.argsort(np.lexsort(points.T))] % FOLDS
    lasso, typical, predicted = FusedLasso(graph), np.median(sites.weight), np.zeros(graph.size)
    for number in range(min(FOLDS, graph.size)):
        seen = fold != number
        levels = lasso.solve(seen * sites.weight + 1e-6 * typical, seen * sites.pull, np.sqrt(typical))
        predicted[~seen] = levels[~seen]
    return predicted


def _knots(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Points that are each the farthest from those before, and how far the last one was."""
    ordered = points[np.lexsort(points.T)]
    chosen = [int(cdist(ordered.mean(axis=0, keepdims=True), ordered).argmax())]
    gap, distance = 1.0, cdist(ordered[chosen], ordered)[0]
    while len(chosen) < KNOTS and distance.any():
        gap = float(distance.max())
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, cdist(ordered[chosen[-1:]], ordered)[0])
    return ordered[chosen], gap
