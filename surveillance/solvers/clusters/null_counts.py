"""Maps of counts that differ from what is expected by sampling alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

LARGEST_HYPERGEOMETRIC = 10**9  # NumPy's limit on the people in one draw


@dataclass(frozen=True, eq=False)
class NullCounts:
    """Counts about `expected`.

    people: each area's denominator for binomial counts; None for Poisson counts.
    inflation: the factor by which unequal weights raise each area's variance.
    """

    expected: np.ndarray
    people: np.ndarray | None
    inflation: np.ndarray

    @cached_property
    def sampling_variance(self) -> np.ndarray:
        spared = 1 if self.people is None else np.maximum(1 - self.expected / self.people, 0)
        return self.expected * spared * self.inflation

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Replicates x areas. Each row is scaled to the observed total, which may be fractional."""
        total = self.expected.sum()
        if not self.sampling_variance.any():
            return np.tile(self.expected, (count, 1))
        cases = self._with_fixed_total(rng, count)
        if cases is None:
            cases = self.independent(rng, count)
        sums = cases.sum(axis=1, keepdims=True)
        cases = cases * (total / np.where(sums > 0, sums, 1))
        cases[sums[:, 0] == 0] = self.expected
        return cases

    def independent(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Replicates x areas, whose totals vary."""
        shape = (count, len(self.expected))
        if self.people is None:
            return self.inflation * rng.poisson(self.expected / self.inflation, shape)
        risk, trials = self._risk_and_trials(self.people)
        return rng.binomial(trials, risk, shape) * (self.people / trials)

    def _with_fixed_total(self, rng: np.random.Generator, count: int) -> np.ndarray | None:
        """Exact draws given the total, where there are such."""
        if self.people is None:
            if not np.allclose(self.inflation, 1):
                return None
            return rng.multinomial(self._whole_cases, self.expected / self.expected.sum(), count)
        risk, trials = self._risk_and_trials(self.people)
        if (
            np.ptp(risk) < 1e-9 * risk[0]
            and np.allclose(trials, self.people, rtol=1e-9)
            and trials.sum() < LARGEST_HYPERGEOMETRIC
        ):
            return rng.multivariate_hypergeometric(trials, self._whole_cases, count)  # shuffles the cases
        return None

    def _risk_and_trials(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        risk = np.clip(self.expected / people, 1e-300, 1 - 1e-15)
        return risk, np.maximum(np.rint(people / self.inflation), 1).astype(np.int64)

    @property
    def _whole_cases(self) -> int:
        return max(round(self.expected.sum()), 1)


@dataclass(frozen=True, eq=False)
class ShuffledDates:
    """Tables of periods x areas with the given margins, flattened: what shuffling the cases' dates gives."""

    by_period: np.ndarray
    by_area: np.ndarray

    @property
    def expected(self) -> np.ndarray:
        return np.outer(self.by_period, self.by_area).ravel() / self.by_area.sum()

    @property
    def sampling_variance(self) -> np.ndarray:
        total = self.by_area.sum()
        return self.expected * np.outer(1 - self.by_period / total, 1 - self.by_area / total).ravel()

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        from scipy.stats import random_table

        if not self.sampling_variance.any():
            return np.tile(self.expected, (count, 1))
        return random_table.rvs(self.by_period, self.by_area, size=count, random_state=rng).reshape(count, -1)
