"""The one test behind every flag: how surprising are an area's cases, given the model without them?

With `z` the normal score of the count's exact mid-p tail, `I` its information and `v` the variance of an
ordinary area about the prediction, `p = 2 Phi(-|z| / sqrt(1 + I v))`. Areas are flagged by the
Benjamini-Hochberg (1995) procedure.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc, gammaincc, ndtr, ndtri

from surveillance.solvers.regression.families import Family

FDR_STEPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2)  # the slider's


class Surprise(NamedTuple):
    effect: np.ndarray  # observed against predicted, on the link scale
    p_value: np.ndarray  # two-sided


def surprise(
    family: Family, y: np.ndarray, n: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> Surprise:
    """Test `y` out of the effective size `n` against `mean`. `variance` is on the link scale."""
    effect, information = _effect(family, y, n, mean)
    z = _mid_p_score(family, y, n, mean, effect * np.sqrt(information))
    return Surprise(effect, 2 * ndtr(-np.abs(z) / np.sqrt(1 + information * variance)))


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjusted p-values. SciPy's take half a second to import."""
    order = np.argsort(p_values)[::-1]
    scaled = p_values[order] * (len(order) / np.arange(len(order), 0, -1))
    return np.minimum.accumulate(scaled)[np.argsort(order)]


def detectable(
    family: Family, size: float, mean: float, variance: float, level: float
) -> dict[str, float | None]:
    """The least link-scale `effect` whose expected count has a p-value of `level`, and that as a `ratio`."""
    shifts = np.geomspace(0.01, 1e4, 2000) / np.sqrt(size * family.variance(np.array(mean)))
    shifts = shifts if family.name == "gaussian" else shifts[shifts < 15]
    n, predicted = np.full(len(shifts), size), np.full(len(shifts), mean)
    rates = family.mean(family.link(predicted) + shifts)
    tested = surprise(family, n * rates, n, predicted, np.array(variance))
    if not len(found := np.flatnonzero((tested.p_value <= level) & (tested.effect > 0))):
        return {"effect": None, "ratio": None}
    ratio = None if family.name == "gaussian" else float(rates[found[0]] / mean)
    return {"effect": float(shifts[found[0]]), "ratio": ratio}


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
