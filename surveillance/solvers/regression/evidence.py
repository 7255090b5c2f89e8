"""How surprising each area's count is, given a predicted mean that is itself uncertain.

The exact tail of the count becomes a z-score. Its null is then widened twice: by the doubt about the
prediction, and by the ordinary variation between areas that the prediction leaves unexplained.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc, gammaincc, ndtr, ndtri
from scipy.stats import false_discovery_control

from surveillance.solvers.regression.families import Family
from surveillance.solvers.regression.variation import Scores, Surroundings, equal_variation, local_variation

NEGLIGIBLE = 1e-4  # the chance of a variance that is not worth testing against


class Evidence(NamedTuple):
    effect: np.ndarray  # observed against predicted, on the link scale
    p_value: np.ndarray  # two-sided
    q_value: np.ndarray
    leftover_sd: float  # of the median area
    doubt: np.ndarray  # the variance of an ordinary area about its prediction, before its own sampling


def weigh_evidence(
    family: Family,
    y: np.ndarray,
    n: np.ndarray,
    mean: np.ndarray,
    error: np.ndarray,
    spread: np.ndarray,
    surroundings: Surroundings | None = None,
) -> Evidence:
    """Test `y` out of the effective size `n` against `mean`.

    `error` and `spread` are variances of the prediction on the link scale. The first is sampling
    error, and infinite where nothing predicts the area. The second is disagreement between neighbours,
    which counts on top of the leftover variation so that the border of a zone is not an outlier.
    With `surroundings`, the leftover variation may differ from place to place.
    """
    effect, information = _effect(family, y, n, mean)
    z = _mid_p_score(family, y, n, mean, effect * np.sqrt(information))
    testable = np.isfinite(error)
    if not testable.any():
        return Evidence(np.zeros(len(y)), np.ones(len(y)), np.ones(len(y)), 0.0, np.full(len(y), np.inf))
    variation = equal_variation(Scores(z, information, error))
    if surroundings:  # with `spread`, or the border of a zone would pass for a varied place
        variation = local_variation(Scores(z, information, error + spread), surroundings, variation)
    p_value, weight = np.zeros(len(y)), np.zeros(len(y))
    for column in np.flatnonzero(variation.chances.max(axis=0) > NEGLIGIBLE):
        chance = variation.chances[:, column] @ variation.membership
        widening = 1 + information * (variation.variances[column] + error + spread)
        p_value, weight = p_value + chance * 2 * ndtr(-np.abs(z) / np.sqrt(widening)), weight + chance
    p_value = np.where(testable, np.minimum(p_value / weight, 1), 1)
    q_value, leftover = false_discovery_control(p_value), variation.mean
    leftover_sd = float(np.sqrt(np.median(leftover)))
    return Evidence(np.where(testable, effect, 0), p_value, q_value, leftover_sd, leftover + error + spread)


def smallest_found(family: Family, size: float, mean: float, doubt: float, level: float) -> float | None:
    """The least link-scale excess whose expected count has a p-value of `level`; None if none has."""
    shifts = np.geomspace(0.01, 1e4, 2000) / np.sqrt(size * family.variance(np.array(mean)))
    shifts = shifts if family.name == "gaussian" else shifts[shifts < 15]
    n, predicted = np.full(len(shifts), size), np.full(len(shifts), mean)
    y = n * family.mean(family.link(predicted) + shifts)
    effect, information = _effect(family, y, n, predicted)
    z = _mid_p_score(family, y, n, predicted, effect * np.sqrt(information))
    found = shifts[z >= -ndtri(level / 2) * np.sqrt(1 + information * doubt)]
    return float(found[0]) if len(found) else None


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
