"""An area's level given its own count, under a prior that is a mixture of normal distributions.

This is the tilted distribution of expectation propagation. The exact likelihood is integrated by adaptive
Gauss-Hermite quadrature, so the posterior rises smoothly with the count.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import roots_hermitenorm

from surveillance.solvers.regression.families import Family

NODES, WEIGHTS = roots_hermitenorm(7)
MOST_STEPS = 80
FINEST = 0.1  # the least variance that the nodes can resolve, in units of the one they were laid for


@dataclass(frozen=True, eq=False)
class Tilted:
    """Each array is components x areas."""

    prior_weight: np.ndarray
    prior_variance: np.ndarray
    log_mass: np.ndarray  # the mean likelihood under the component, relative to that at the prior's mean
    shift: np.ndarray  # the posterior mean, less the prior's
    variance: np.ndarray
    skew: np.ndarray
    rates: np.ndarray  # the posterior mean of the rate

    @cached_property
    def log_evidence(self) -> np.ndarray:
        top = self.log_mass.max(axis=0)
        return top + np.log(np.sum(self.prior_weight * np.exp(self.log_mass - top), axis=0))

    @cached_property
    def chance(self) -> np.ndarray:
        """The posterior probability of each component."""
        return self.prior_weight * np.exp(self.log_mass - self.log_evidence)

    @property
    def rate(self) -> np.ndarray:
        return np.sum(self.chance * self.rates, axis=0)

    @cached_property
    def by_variance(self) -> np.ndarray:
        """The slope of `log_evidence` in a variance that is added to every component."""
        square = (self.shift**2 + self.variance) / self.prior_variance
        return np.sum(self.chance * (square - 1) / (2 * self.prior_variance), axis=0)

    def by_mean(self) -> tuple[np.ndarray, np.ndarray]:
        """The slope of `log_evidence` in the prior's mean, and minus its curvature, which may be negative."""
        slope = np.sum(self.chance * self.shift / self.prior_variance, axis=0)
        return slope, slope**2 - 2 * self.by_variance


def tilt(
    family: Family,
    y: np.ndarray,
    n: np.ndarray,
    mean: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    excess: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Tilted:
    """For `y` out of `n`, where the link has the prior `sum_k weights[k] N(mean, variances[k])`.

    `variances` is components x areas. Where `y` and `n` only stand in for the data, `excess` gives what the
    true loss adds at each predictor.
    """
    weights = weights[:, None]
    if family.name == "gaussian":
        slope, kept = y - n * mean, 1 / (1 + n * variances)
        shift = slope * variances * kept
        log_mass = (slope * shift + np.log(kept)) / 2
        return Tilted(weights, variances, log_mass, shift, variances * kept, 0 * shift, mean + shift)

    mode, sd = _modes(family, y, n, mean, variances)
    loss, rate = np.empty((2, len(NODES), *mode.shape))
    for at, node in enumerate(NODES):
        shift = mode + sd * node
        eta = mean + shift
        odds = np.exp(np.minimum(eta, 300))
        cumulant, rate[at] = (
            (np.log1p(odds), odds / (1 + odds)) if family.name == "binomial" else (odds, odds)
        )
        loss[at] = n * cumulant - y * eta + shift**2 / (2 * variances) - node**2 / 2
        if excess is not None:
            loss[at] += [excess(component) for component in eta]
    least = loss.min(axis=0)
    mass = np.exp(np.subtract(least, loss, out=loss), out=loss)
    total, *moments = np.tensordot(WEIGHTS / WEIGHTS.sum() * NODES ** np.arange(4)[:, None], mass, 1)
    first, second, third = moments / total
    spread = np.maximum(second - first**2, FINEST)
    skew = (third - first * (3 * spread + first**2)) / (spread * np.sqrt(spread))
    log_mass = np.log(total * sd / np.sqrt(variances)) + family.loss(y, n, mean) - least
    rates = np.tensordot(WEIGHTS / WEIGHTS.sum(), np.multiply(mass, rate, out=rate), 1) / total
    return Tilted(weights, variances, log_mass, mode + sd * first, sd**2 * spread, skew, rates)


def _modes(
    family: Family, y: np.ndarray, n: np.ndarray, mean: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's mode less `mean`, and the spread there, by Newton steps from the normal answer."""
    own = (y + 0.5) / (n + (family.name == "binomial"))
    information = n * family.variance(own)
    mode = (family.link(own) - mean) * information / (information + 1 / variances)
    for _ in range(MOST_STEPS):
        rate = family.mean(mean + mode)
        curvature = n * family.variance(rate) + 1 / variances
        step = (y - n * rate - mode / variances) / curvature
        mode += step.clip(-1, 1)
        if np.max(step**2 * curvature) < 1e-3:
            break
    return mode, 1 / np.sqrt(curvature)
