"""An area's level given its own count, under a prior that is a mixture of normal distributions.

A narrow component holds ordinary areas near their prediction, and wide ones let the others go. The exact
likelihood is integrated, so the posterior rises smoothly with the count and has no threshold to jump at.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import roots_hermitenorm

from surveillance.solvers.regression.families import Family
from surveillance.solvers.regression.mixture import Mixture

NODES, WEIGHTS = roots_hermitenorm(7)
MOST_STEPS = 80
EM_STEPS = 100
FINEST = 0.1  # the least variance that the nodes can resolve, in units of the one they were laid for
WARINESS = 3.0  # the power of an area's likelihood ratio that multiplies its odds of being an outlier


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each array is components x areas."""

    prior_weight: np.ndarray
    prior_variance: np.ndarray
    log_mass: np.ndarray  # the mean likelihood under the component, relative to that at `centre`
    shift: np.ndarray  # the posterior mean, less `centre`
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
    def widening(self) -> np.ndarray:
        """The slope of `log_evidence` in each component's variance."""
        square = (self.shift**2 + self.variance) / self.prior_variance
        return self.chance * (square - 1) / (2 * self.prior_variance)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The slope of `log_evidence` in `centre`, and minus its curvature, which may be negative."""
        slope = np.sum(self.chance * self.shift / self.prior_variance, axis=0)
        return slope, slope**2 - 2 * self.widening.sum(axis=0)

    def reweighted(self, usual: np.ndarray) -> Posterior:
        """With the prior weights that fit the areas best, given `usual` imagined areas in each component."""
        mass = np.exp(self.log_mass - self.log_mass.max(axis=0))
        counts = usual + mass.shape[1] * (usual / usual.sum() + 0.005)
        for _ in range(EM_STEPS):
            counts = usual + counts * (mass @ (1 / (counts @ mass)))
        counts = np.maximum(counts - 1, usual)  # so that no area makes a component for itself
        return replace(self, prior_weight=counts[:, None] / counts.sum())

    def limits(self, tail: float = 0.025) -> np.ndarray:
        """The lower and upper limit, less `centre`.

        Posterior limits are right on average, but miss a quarter of the outliers. So where an area's own
        data lean away from its prediction, its limits give the wide component more than its chance. They
        still hold the posterior's own interval, so the estimate lies well inside: its 90% interval for an
        area with few cases, and its 95% interval for one with many.
        """
        fit = self.log_mass + np.log(self.prior_variance / self.variance) / 2  # less the price of width
        weight = self.chance * np.exp(WARINESS * np.clip(fit - fit[0], 0, 20))
        plain, wary = (
            Mixture(each, self.shift, np.sqrt(self.variance), self.skew)
            for each in (self.chance, weight / weight.sum(axis=0))
        )
        held = tail * (2 - (1 - self.variance[1] / self.prior_variance[1]).clip(0, 1) ** 4)
        lower = np.minimum(wary.quantile(tail), plain.quantile(held))
        return np.array([lower, np.maximum(wary.quantile(1 - tail), plain.quantile(1 - held))])


def posterior(
    family: Family,
    y: np.ndarray,
    n: np.ndarray,
    centre: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    excess: Callable[[np.ndarray], np.ndarray] | None = None,
    means: np.ndarray | float = 0.0,
) -> Posterior:
    """For `y` out of `n`, where component k has the prior `N(centre + means[k], variances[k])` on the link.

    `variances` is components x areas, and includes the doubt about `centre`. The first is the narrow one.
    Where `y` and `n` only stand in for the data, `excess` gives what the true loss adds at each predictor.
    """
    weights = weights.reshape(len(weights), -1)
    if family.name == "gaussian":
        slope, kept = y - n * centre - n * means, 1 / (1 + n * variances)
        shift = means + slope * variances * kept
        log_mass = (slope * (shift + means) + n * means**2 + np.log(kept)) / 2
        return Posterior(weights, variances, log_mass, shift, variances * kept, 0 * shift, centre + shift)

    mode, sd = _modes(family, y, n, centre + means, variances)
    loss, rate = np.empty((2, len(NODES), *mode.shape))
    for at, node in enumerate(NODES):
        shift = mode + sd * node
        eta = centre + means + shift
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
    log_mass = np.log(total * sd / np.sqrt(variances)) + family.loss(y, n, centre) - least
    rates = np.tensordot(WEIGHTS / WEIGHTS.sum(), np.multiply(mass, rate, out=rate), 1) / total
    return Posterior(weights, variances, log_mass, means + mode + sd * first, sd**2 * spread, skew, rates)


def _modes(
    family: Family, y: np.ndarray, n: np.ndarray, centre: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's mode less `centre`, and the spread there, by Newton steps from the normal answer."""
    own = (y + 0.5) / (n + (family.name == "binomial"))
    information = n * family.variance(own)
    mode = (family.link(own) - centre) * information / (information + 1 / variances)
    for _ in range(MOST_STEPS):
        rate = family.mean(centre + mode)
        curvature = n * family.variance(rate) + 1 / variances
        step = (y - n * rate - mode / variances) / curvature
        mode += step.clip(-1, 1)
        if np.max(step**2 * curvature) < 1e-3:
            break
    return mode, 1 / np.sqrt(curvature)
