"""Maps of counts with no cluster in them, and how far real counts vary beyond such maps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveillance.graph import Graph

LARGEST_HYPERGEOMETRIC = 10**9  # NumPy's limit on the people in one draw


@dataclass(frozen=True, eq=False)
class NullCounts:
    """Counts about `expected`, conditional on their total.

    people: each area's denominator for binomial counts; None for Poisson counts.
    inflation: the factor by which unequal weights raise each area's variance.
    heterogeneity: the variance of an independent relative risk of mean 1 in each area.
    """

    expected: np.ndarray
    people: np.ndarray | None
    inflation: np.ndarray
    heterogeneity: float = 0.0

    @cached_property
    def sampling_variance(self) -> np.ndarray:
        spared = 1 if self.people is None else np.maximum(1 - self.expected / self.people, 0)
        return self.expected * spared * self.inflation

    @property
    def dispersion(self) -> float:
        """The summed variance of the counts, over what sampling alone gives."""
        extra = self.heterogeneity * (self.expected**2).sum()
        return float(1 + extra / self.sampling_variance.sum()) if extra else 1.0

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Replicates x areas. Each row is scaled to the observed total, which may be fractional."""
        total = self.expected.sum()
        if not self.sampling_variance.any():
            return np.tile(self.expected, (count, 1))
        cases = self._poisson(rng, count) if self.people is None else self._binomial(rng, count, self.people)
        sums = cases.sum(axis=1, keepdims=True)
        return np.where(sums > 0, cases * (total / np.where(sums > 0, sums, 1)), self.expected)

    def _poisson(self, rng: np.random.Generator, count: int) -> np.ndarray:
        mean, shape = self.expected, (count, len(self.expected))
        if self.heterogeneity:
            mean = mean * np.maximum(rng.gamma(1 / self.heterogeneity, self.heterogeneity, shape), 1e-100)
        if np.allclose(self.inflation, 1):
            return rng.multinomial(self._whole_cases, mean / mean.sum(axis=-1, keepdims=True), count)
        return self.inflation * rng.poisson(mean / self.inflation, shape)

    def _binomial(self, rng: np.random.Generator, count: int, people: np.ndarray) -> np.ndarray:
        risk, shape = np.clip(self.expected / people, 1e-300, 1 - 1e-15), (count, len(people))
        trials = np.maximum(np.rint(people / self.inflation), 1).astype(np.int64)
        if self.heterogeneity:
            # A beta distribution with the wanted variance, as far as a proportion can vary that much.
            concentration = np.maximum((1 - risk) / risk / self.heterogeneity - 1, 0.1)
            risk = rng.beta(risk * concentration, (1 - risk) * concentration, shape)
        elif (
            np.ptp(risk) < 1e-9 * risk[0]
            and np.allclose(trials, people, rtol=1e-9)
            and trials.sum() < LARGEST_HYPERGEOMETRIC
        ):
            return rng.multivariate_hypergeometric(trials, self._whole_cases, count)  # shuffles the cases
        return rng.binomial(trials, risk, shape) * (people / trials)

    @property
    def _whole_cases(self) -> int:
        return max(round(self.expected.sum()), 1)


def local_heterogeneity(observed: np.ndarray, null: NullCounts, near: Graph) -> float:
    """The variance of relative risk beyond sampling, from the differences between `near` areas.

    A real cluster raises the differences only along its border, whereas it would inflate Pearson's
    statistic throughout. The estimate is by moments, each pair weighted by its information.
    """
    usable = null.sampling_variance > 0
    kept = usable[near.u] & usable[near.v]
    if not kept.any():
        return 0.0
    u, v, expected = near.u[kept], near.v[kept], np.where(usable, null.expected, 1)
    ratio, variance = observed / expected, null.sampling_variance / expected**2
    sampling = variance[u] + variance[v]
    excess = ((ratio[u] - ratio[v]) ** 2 - sampling) / 2
    estimate = 0.0
    for _ in range(50):
        weight = 1 / (sampling + 2 * estimate) ** 2
        estimate, previous = max(float(weight @ excess / weight.sum()), 0.0), estimate
        if abs(estimate - previous) <= 1e-3 * estimate:
            break
    return estimate
