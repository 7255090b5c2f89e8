"""How much ordinary areas differ from what their surroundings predict: on the whole map, and place by place.

Outliers get a mixture component of their own, well outside the ordinary range, so that even many of them do
not widen the null. Towns often vary more than the country around them, so a second model has calm and varied
areas. An area's chance of being varied comes from other areas nearby and from its traits, such as its size,
and never from its own count.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, softmax

from surveillance.graph import Graph

# Candidate SDs of the ordinary variation, in standard errors of a typical area.
GRID = np.append(0, np.geomspace(0.07, 1000, 100))
MOST_OUTLIERS = 0.25  # beyond this share, departures are ordinary variation
MOST_AREAS = 10_000  # enough to estimate a few variances
EVEN_ODDS = 9.0  # the gain in log-likelihood at which unequal variation is as likely as not
SMALLEST_PLACE = 0.02  # the share of areas that must be more likely varied than calm
SURELY_CALM = 0.03  # a smaller chance of being varied is none, or it would cap every outlier's evidence
MOST_SAID = 2.5  # the most log-likelihood that one area adds to the case that its surroundings are varied
EM_STEPS = 33


class Variation(NamedTuple):
    """An area belongs to class `c` with `membership[c]`, and the class has `variances` with `chances[c]`."""

    variances: np.ndarray
    chances: np.ndarray  # classes x variances
    membership: np.ndarray  # classes x areas

    @property
    def mean(self) -> np.ndarray:
        """Each area's expected variance."""
        return self.chances @ self.variances @ self.membership


@dataclass(frozen=True, eq=False)
class Surroundings:
    graph: Graph
    traits: np.ndarray  # areas x whatever may tell town from country

    def features(self, values: np.ndarray) -> np.ndarray:
        """Standardised columns for each area: a constant, the mean of `values` around it, and its traits.

        Neighbours are left out of that mean: an outlier bends their predictions, and one may be its twin.
        """
        step = sparse.csr_array((self.graph.adjacency > 0) + sparse.eye_array(len(values)), dtype=np.float32)
        paths = step @ step @ step
        paths = paths - paths * step
        ring = paths.sqrt()
        share = 1 / np.maximum(ring.sum(axis=1), 1)
        near = share * (ring @ values)
        # Going round twice comes back to the area, and about as often to each neighbour.
        wide = share * (ring @ near - (paths @ share) * (step @ values))
        columns = np.column_stack([near + wide, self.traits])
        columns = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 0.01)
        return np.column_stack([np.ones(len(values)), np.clip(columns, -3, 3)])


class Scores(NamedTuple):
    z: np.ndarray
    information: np.ndarray
    error: np.ndarray  # the prediction's variance; infinite for an area that says nothing

    def sample(self) -> np.ndarray:
        usable = np.flatnonzero(np.isfinite(self.error))
        return usable[:: -(-len(usable) // MOST_AREAS)]

    @property
    def unit(self) -> float:
        """The sampling variance of a typical area."""
        return float(1 / np.median(self.information[self.sample()]))

    def densities(self, variances: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each row's z-score under each variance: for an ordinary area, and for an outlier."""
        z, information, error = (values[rows] for values in self)
        null = 1 + information * (variances[:, None] + error)
        shift = np.sqrt(information * (2.3**2 * self.unit + 3.5**2 * variances[:, None]))
        wide = null + (0.4 * shift) ** 2
        ordinary = np.exp(-(z**2) / (2 * null)) / np.sqrt(null)
        outlying = np.exp(-((z - shift) ** 2) / (2 * wide)) + np.exp(-((z + shift) ** 2) / (2 * wide))
        # The small heavy tail keeps one wild area from deciding the variance.
        return ordinary, outlying / (2 * np.sqrt(wide)) + 1e-3 / (1 + z**2)

    def candidates(self, quantile: float) -> np.ndarray:
        """The variances up to one that is surely too wide for this share of the areas."""
        rows = self.sample()
        variances, squares = self.unit * GRID**2, self.z[rows] ** 2 / self.information[rows]
        return variances[variances <= 20 * np.quantile(squares, quantile) + self.unit]


def equal_variation(scores: Scores) -> Variation:
    """One variance everywhere. Averaging over its plausible values gives small maps heavier tails."""
    variances = scores.candidates(0.5)
    ordinary, outlying = scores.densities(variances, scores.sample())
    share = np.full((len(variances), 1), 0.05)
    for _ in range(6):
        outlier = share * outlying / (share * outlying + (1 - share) * ordinary)
        share = np.clip(outlier.mean(axis=1, keepdims=True), 1e-6, MOST_OUTLIERS)
    chances = softmax(np.log(share * outlying + (1 - share) * ordinary).sum(axis=1))
    return Variation(variances, chances[None], np.ones((1, len(scores.z))))


def local_variation(scores: Scores, surroundings: Surroundings, equal: Variation) -> Variation:
    """Calm and varied places, as far as the data show them; otherwise `equal`."""
    usual, rows, variances = float(equal.mean[0]), scores.sample(), scores.candidates(0.95)
    pair, usable = (
        np.array([usual / 2, 3 * usual + 2 * scores.unit]),
        np.flatnonzero(np.isfinite(scores.error)),
    )
    calm, varied = scores.densities(pair, usable)[0]
    said = np.zeros(len(scores.z))
    said[usable] = np.clip(np.log((varied + 1e-200) / (calm + 1e-300)), -MOST_SAID, MOST_SAID)
    said[usable] -= said[usable].mean()
    features, densities = surroundings.features(said), scores.densities(variances, rows)
    start = np.searchsorted(variances, pair).clip(max=len(variances) - 1)
    found = _two_classes(*densities, features[rows], start)
    # Against two classes placed at random, so that heavy tails alone are no evidence.
    anywhere = _two_classes(*densities, features[rows, :1], start)
    belief, chance = (
        expit(found.log_likelihood - anywhere.log_likelihood - EVEN_ODDS),
        expit(features @ found.gate),
    )
    if belief < 0.05 or np.mean(chance > 0.5) < SMALLEST_PLACE:
        return equal
    chance = np.maximum(chance - SURELY_CALM, 0) / (1 - SURELY_CALM)
    chances = np.vstack([np.pad(equal.chances[0], (0, len(variances) - len(equal.variances))), found.chances])
    return Variation(
        variances, chances, np.array([np.full(len(said), 1 - belief), belief * (1 - chance), belief * chance])
    )


class _Classes(NamedTuple):
    gate: np.ndarray  # the log-odds of being varied, as coefficients of the features
    chances: np.ndarray
    log_likelihood: float


def _two_classes(
    ordinary: np.ndarray, outlying: np.ndarray, features: np.ndarray, rows: np.ndarray
) -> _Classes:
    """Expectation-maximisation, starting from two `rows` of the densities."""
    gate, shares = np.zeros(features.shape[1]), np.array([0.03, 0.03, 0.005])
    gate[:2] = (-3, 3)[: len(gate)]
    ridge = 0.02 * np.eye(len(gate))
    for done in range(EM_STEPS):
        # An outlier in a calm place may look just like an ordinary area in a varied one.
        outliers = shares[:, None] * [outlying[rows[0]], ordinary[rows[1]], outlying[rows[1]]]
        outlier, prior, rest = outliers.sum(axis=0), expit(features @ gate), 1 - shares.sum()
        density = np.array([1 - prior, prior]) * (outlier + rest * ordinary[rows])
        total = density.sum(axis=0)
        if done % 4 == 0:  # the costly step
            scores = (density / total) @ np.log(outlier + rest * ordinary).T
            rows = scores.argmax(axis=1)
        shares = np.clip((outliers / total).mean(axis=1), 0.002, MOST_OUTLIERS)
        # The step that the observed information gives is several times EM's own.
        gap = density[1] / total - prior
        curvature = (features.T * (gap**2 + 0.02 * prior * (1 - prior))) @ features + ridge
        step = np.linalg.solve(curvature, gap @ features - ridge @ gate)
        gate = gate + step / max(1, np.abs(step).max())
    return _Classes(gate, softmax(scores, axis=1), float(np.log(total).sum()))
