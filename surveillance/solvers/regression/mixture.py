"""Posterior marginals as mixtures of slightly skewed normal distributions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

LARGEST_SKEW = 0.9  # the Cornish-Fisher correction holds no further


@dataclass(frozen=True, eq=False)
class Mixture:
    """One distribution for each column; the rows are its components, whose weights may vary by column."""

    weight: np.ndarray
    means: np.ndarray
    sds: np.ndarray
    skews: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        return self._average(self.means)

    @cached_property
    def sd(self) -> np.ndarray:
        return np.sqrt(self._average(self.sds**2 + (self.means - self.mean) ** 2))

    def below(self, value: np.ndarray | float) -> np.ndarray:
        """The probability of at most `value`."""
        z, bend = (value - self.means) / self.sds, np.clip(self.skews, -LARGEST_SKEW, LARGEST_SKEW) / 6
        # The cubic term keeps the transformation increasing (Hall, 1992).
        return np.clip(self._average(ndtr(z * (1 - bend * z * (1 - bend * z / 3)) + bend)), 1e-15, 1 - 1e-15)

    def quantile(self, probability: np.ndarray | float) -> np.ndarray:
        """By bisection inside Chebyshev's bounds, finished on the nearly straight normal scale."""
        reach = 1.5 * self.sd / np.sqrt(np.minimum(probability, 1 - probability))
        low, high = self.mean - reach, self.mean + reach
        for _ in range(9):
            middle = (low + high) / 2
            short = self.below(middle) < probability
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        start, stop = ndtri(self.below(low)), ndtri(self.below(high))
        return low + (high - low) * (ndtri(probability) - start) / (stop - start)

    def _average(self, values: np.ndarray) -> np.ndarray:
        return self.weight @ values if self.weight.ndim == 1 else np.sum(self.weight * values, axis=0)
