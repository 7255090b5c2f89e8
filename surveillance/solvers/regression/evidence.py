"""How surprising each area's count is, given a predicted mean that is itself uncertain.

The exact tail of the count becomes a z-score. Its null is then widened twice: by the doubt about the
prediction, and by the ordinary variation between areas that the prediction leaves unexplained.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc, gammaincc, ndtr, ndtri

from surveillance.solvers.regression.families import Family

# Candidate SDs of that ordinary variation, in standard errors of a typical area.
LEFTOVER_GRID = np.append(0, np.geomspace(0.07, 1000, 100))
MOST_OUTLIERS = 0.25  # beyond this share, departures are ordinary variation
MOST_AREAS = 20_000  # enough to estimate one variance


class Evidence(NamedTuple):
    effect: np.ndarray  # observed against predicted, on the link scale
    p_value: np.ndarray  # two-sided
    q_value: np.ndarray
    leftover_sd: float


def weigh_evidence(
    family: Family, y: np.ndarray, n: np.ndarray, mean: np.ndarray, error: np.ndarray, spread: np.ndarray
) -> Evidence:
    """Test `y` out of the effective size `n` against `mean`.

    `error` and `spread` are variances of the prediction on the link scale. The first is sampling
    error, and infinite where nothing predicts the area. The second is disagreement between neighbours,
    which counts on top of the leftover variation so that the border of a zone is not an outlier.
    """
    effect, information = _effect(family, y, n, mean)
    z = _mid_p_score(family, y, n, mean, effect * np.sqrt(information))
    testable = np.isfinite(error)
    effect, p_value, leftover = np.where(testable, effect, 0), np.ones(len(y)), 0.0
    if testable.any():
        z, information, error, spread = (values[testable] for values in (z, information, error, spread))
        variances, chances = _leftover_variance(z, information, error)
        p_value[testable] = sum(
            chance * 2 * ndtr(-np.abs(z) / np.sqrt(1 + information * (variance + error + spread)))
            for variance, chance in zip(variances, chances, strict=True)
        )
        leftover = float(np.sqrt(variances @ chances))
    p_value = np.minimum(p_value, 1)
    return Evidence(effect, p_value, benjamini_hochberg(p_value), leftover)


def benjamini_hochberg(p_value: np.ndarray) -> np.ndarray:
    """The lowest false discovery rate at which each test rejects."""
    order = np.argsort(p_value)[::-1]
    q_value = np.empty(len(order))
    q_value[order] = np.minimum.accumulate(p_value[order] * len(order) / np.arange(len(order), 0, -1))
    return q_value


def finite_rate(family: Family, y: np.ndarray, n: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """`y / n`, with 0% and 100% moved by half a case, but no more than halfway to `mean`."""
    if family.name == "gaussian":
        return y / n
    rate = np.maximum(y / n, np.minimum(0.5 / n, mean / 2))
    return np.minimum(rate, 1 - np.minimum(0.5 / n, (1 - mean) / 2)) if family.name == "binomial" else rate


def _effect(family: Family, y: np.ndarray, n: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The departure, and the information that makes its square the deviance."""
    rate, predicted = finite_rate(family, y, n, mean), family.link(mean)
    effect, information = family.link(rate) - predicted, n * family.variance(mean)
    if family.name != "gaussian":
        np.divide(
            family.deviance(rate * n, n, predicted), effect**2, out=information, where=np.abs(effect) > 1e-3
        )
    return effect, information


def _mid_p_score(
    family: Family, y: np.ndarray, n: np.ndarray, mean: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """The z-score of the mid-p tail. Where that underflows, the root of the deviance takes over."""
    if family.name == "gaussian":
        return root
    some = np.maximum(y, 1e-12)
    if family.name == "binomial":
        rest = np.maximum(n - y, 1e-12)
        above = betainc(some, rest + 1, mean) + betainc(y + 1, rest, mean)
        below = betainc(rest, y + 1, 1 - mean) + betainc(rest + 1, some, 1 - mean)
    else:
        above = gammainc(some, n * mean) + gammainc(y + 1, n * mean)
        below = gammaincc(some, n * mean) + gammaincc(y + 1, n * mean)
    z = np.where(above < below, -ndtri(above / 2), ndtri(below / 2))
    return np.where(np.abs(z) < 30, z, root)


def _leftover_variance(
    z: np.ndarray, information: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The plausible variances between ordinary areas, and their posterior chances.

    Outliers get a mixture component of their own, well outside the ordinary range, so that even many
    of them do not widen the null. Averaging over the variance gives small maps the heavier tails they need.
    """
    stride = -(-len(z) // MOST_AREAS)
    z, information, error = z[::stride], information[::stride], error[::stride]
    unit = 1 / np.median(information)
    variances = unit * LEFTOVER_GRID**2
    rough = 2.2 * np.median(z**2 / information)  # an overestimate, since it includes sampling error
    variances = variances[variances <= 9 * rough + unit][:, None]
    null = 1 + information * (variances + error)
    shift = np.sqrt(information * (2.3**2 * unit + 3.5**2 * variances))
    wide = null + (0.4 * shift) ** 2
    ordinary = np.exp(-(z**2) / (2 * null)) / np.sqrt(null)
    outlying = np.exp(-((z - shift) ** 2) / (2 * wide)) + np.exp(-((z + shift) ** 2) / (2 * wide))
    # The small heavy tail keeps one wild area from deciding the variance.
    outlying = outlying / (2 * np.sqrt(wide)) + 1e-3 / (1 + z**2)
    share = np.full_like(variances, 0.05)
    for _ in range(6):
        density = share * outlying + (1 - share) * ordinary
        share = np.clip((share * outlying / density).mean(axis=1, keepdims=True), 1e-6, MOST_OUTLIERS)
    log_likelihood = np.log(share * outlying + (1 - share) * ordinary).sum(axis=1)
    chances = np.exp(log_likelihood - log_likelihood.max())
    plausible = chances > 1e-4
    return variances[plausible, 0], chances[plausible] / chances[plausible].sum()
