"""The three likelihoods in one form: a cell's loss is `n * cumulant(eta) - y * eta`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, xlogy

Curve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Family:
    name: str
    link: Curve
    mean: Curve  # the inverse link
    variance: Curve  # of the mean, for n = 1
    cumulant: Curve
    saturated: Curve  # the log-likelihood at the observed mean, for n = 1

    def loss(self, y: np.ndarray, n: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Each cell's negative log-likelihood, up to a constant."""
        return n * self.cumulant(eta) - y * eta

    def deviance(self, y: np.ndarray, n: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.maximum(2 * (self.loss(y, n, eta) + n * self.saturated(y / n)), 0)


def _negative_entropy(p: np.ndarray) -> np.ndarray:
    q = np.maximum(1 - p, 0)  # weighted sums can pass 1 by a rounding error
    return xlogy(p, p) + xlogy(q, q)


BINOMIAL = Family(
    "binomial", logit, expit, lambda p: p * (1 - p), lambda eta: np.logaddexp(0, eta), _negative_entropy
)
POISSON = Family("poisson", np.log, np.exp, np.asarray, np.exp, lambda rate: xlogy(rate, rate) - rate)
GAUSSIAN = Family(
    "gaussian", np.asarray, np.asarray, np.ones_like, lambda eta: eta**2 / 2, lambda mean: mean**2 / 2
)

FAMILIES = {family.name: family for family in (BINOMIAL, POISSON, GAUSSIAN)}
