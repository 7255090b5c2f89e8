"""Exact inference on observed over expected cases (Breslow and Day, 1987, chapters 2 and 3)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from surveillance.inference.benchmark import TAIL, poisson_limits
from surveillance.inference.standardisation import proportion_limits

POWER = 0.8


class Trend(NamedTuple):
    """z is above 0 if the ratio is higher nearer to the point."""

    z: float
    p_value: float


def excess(observed: np.ndarray, expected: np.ndarray, people: np.ndarray | None = None) -> pd.DataFrame:
    """One row for each count, which is Poisson(ratio * expected), or binomial among `people` with that mean.

    ratio_lower, ratio_upper: Garwood's 95% limits, or Clopper and Pearson's.
    p_value: twice the smaller tail at a ratio of 1, so it is under 0.05 just when the limits leave out 1.
    detectable: the ratio at which the lower limit would be above 1 with the chance `POWER`.
    """
    expected = np.where(expected > 0, expected, np.nan)
    if people is None:
        lower, upper = poisson_limits(observed / expected, expected)
        above, below = special.gammainc(observed, expected), special.gammaincc(observed + 1, expected)
        critical = np.ceil(special.pdtrik(1 - TAIL, expected)) + 1
        detectable = special.gammaincinv(critical, POWER) / expected
    else:
        people = np.where(np.isnan(expected), np.nan, np.fmax(people, observed))
        usual, others = np.minimum(expected / people, 1), people - observed
        lower, upper = (limit / usual for limit in proportion_limits(observed / people, people))
        above = special.betainc(observed, others + 1, usual)
        below = np.where(others > 0, special.betaincc(observed + 1, others, usual), 1)
        critical = np.ceil(special.bdtrik(1 - TAIL, people, usual)) + 1
        is_possible = critical <= people
        detectable = np.where(is_possible, special.betaincinv(critical, people - critical + 1, POWER), np.nan)
        detectable /= usual
    p_value = np.minimum(2 * np.minimum(np.where(observed > 0, above, 1), below), 1)
    ratio = observed / expected
    figures = {"ratio_lower": lower, "ratio_upper": upper, "p_value": p_value}
    figures = {name: np.where(np.isnan(ratio), np.nan, values) for name, values in figures.items()}
    return pd.DataFrame({"ratio": ratio, **figures, "detectable": detectable})


def excess_between(
    bounds: np.ndarray, expected: np.ndarray, people: np.ndarray | None = None
) -> pd.DataFrame:
    """As `excess`, for counts known only to lie between two rows of `bounds`.

    Where those differ there is no ratio or p-value, and the limits take in those of every count between.
    is_settled: whether all those counts agree on where the limits lie: above 1, below it, or around it.
    """
    low, high = (excess(each, expected, people) for each in bounds)
    sides = [1 * (each["ratio_lower"] > 1) - (each["ratio_upper"] < 1) for each in (low, high)]
    table = low.assign(ratio_upper=high["ratio_upper"], is_settled=sides[0] == sides[1])
    table.loc[bounds[0] < bounds[1], ["ratio", "p_value"]] = np.nan
    return table


def trend_between(bounds: np.ndarray, expected: np.ndarray, people: np.ndarray | None = None) -> Trend | None:
    """The weaker of the trends with most cases inside and with most outside; None if they disagree."""
    is_inner = np.arange(len(expected)) * expected.sum() < np.arange(len(expected)) @ expected
    first, second = (trend(np.where(is_inner, *ends), expected, people) for ends in (bounds, bounds[::-1]))
    if not (first and second):
        return None
    sides = {np.sign(each.z) * (each.p_value < 2 * TAIL) for each in (first, second)}
    return max(first, second, key=lambda each: each.p_value) if len(sides) == 1 else None


def trend(observed: np.ndarray, expected: np.ndarray, people: np.ndarray | None = None) -> Trend | None:
    """The score test for a ratio that changes steadily from ring to ring, given the cases in all of them.

    z = sum(x * (observed - total * share)) / sqrt(total * variance of x), for the rings' shares of the
    expected cases and x = -1, -2, ... outwards. Among `people` the variance has the factor 1 - rate, which
    makes it the Cochran-Armitage test. None unless two rings expect cases and there are some.
    """
    total = observed.sum()
    if np.count_nonzero(expected > 0) < 2 or not total > 0:
        return None
    share, score = expected / expected.sum(), -np.arange(len(expected), dtype=float)
    score -= share @ score
    variance = total * (share @ score**2) * (1 if people is None else 1 - total / people.sum())
    if variance <= 0:
        return None
    z = float(score @ observed / np.sqrt(variance))
    return Trend(z, float(2 * special.ndtr(-abs(z))))
