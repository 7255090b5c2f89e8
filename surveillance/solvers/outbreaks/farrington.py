"""The whole map's usual count: a quasi-Poisson regression on earlier periods.

    log E[y] = log(size) + level[block] + weekday + slope * time,    Var[y] = dispersion * E[y]

With two years of history the blocks are ten parts of the year (Farrington and others, 1996; Noufaily and
others, 2013). Before that they are runs of seven periods, and the forecast is the mean of the latest run, as
in EARS C2 (Hutwagner and others, 2003). The constants are those papers'.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

YEAR = 365.25  # days
FEWEST_YEARS, YEARS_FOR_TREND, MOST_YEARS = 2, 3, 4
HALF_WINDOW = 24.5  # days: this week and three on either side
SEASONS = 10
LEFT_OUT = 26.5 * 7  # the latest days, which could hold the start of the outbreak
OUTBREAK_RESIDUAL = 2.58
GUARD, BLOCK, BLOCKS = 2, 7, 4  # periods, for a short history
WARM_UP = GUARD + BLOCK


class Reference(NamedTuple):
    """The earlier periods that a forecast is fitted to. The period to forecast belongs to block 0."""

    rows: np.ndarray
    block: np.ndarray
    is_seasonal: bool = False
    has_trend: bool = False


class Forecast(NamedTuple):
    """`freedom` is that of the dispersion, and infinite for a Poisson count."""

    mean: float
    variance: float
    freedom: float
    is_seasonal: bool


def forecast(cases: np.ndarray, size: np.ndarray, time: np.ndarray, days: float) -> Forecast | None:
    """For the last period, from those before it. None if they are too few.

    cases, size, time: one value for each period. `size` is the population, or any constant.
    days: the length of a period, in which `time` is counted; NaN if periods have no dates.
    """
    age = time[-1] - time
    reference = _same_season(age, days) or _latest(len(age))
    if reference is None:
        return None
    rows = np.append(reference.rows, len(age) - 1)
    design = _indicators(np.append(reference.block, 0))
    weekday = np.rint(age[rows]) % 7
    # A weekday's effect needs that day twice.
    if days == 1 and np.sum(weekday == 0) > 2:
        design = np.hstack([design, _indicators(weekday)[:, 1:]])
    y, offset = cases[reference.rows], np.log(size[rows] / size[-1])
    if reference.has_trend:
        found = _fitted(y, offset, np.column_stack([design, age[rows] / age[rows].max()]))
        if found[0] <= np.max(y / np.exp(offset[:-1])):  # a trend must not lead beyond all that was seen
            return Forecast(*found, is_seasonal=True)
    return Forecast(*_fitted(y, offset, design), is_seasonal=reference.is_seasonal)


def _same_season(age: np.ndarray, days: float) -> Reference | None:
    if not days < YEAR / 3:
        return None
    age, half = age * days, max(HALF_WINDOW, days / 2)
    years = min(int((age[0] + days - half) / YEAR), MOST_YEARS)
    rows = np.flatnonzero((age > LEFT_OUT) & (age < years * YEAR + half))
    beyond = (age[rows] + half) % YEAR - 2 * half
    block = np.where(beyond < 0, 0, 1 + beyond * (SEASONS - 1) // (YEAR - 2 * half))
    if years < FEWEST_YEARS or np.sum(block == 0) < FEWEST_YEARS:
        return None
    return Reference(rows, block, is_seasonal=True, has_trend=years >= YEARS_FOR_TREND)


def _latest(count: int) -> Reference | None:
    if count <= WARM_UP:
        return None
    back = np.arange(min(count - 1 - GUARD, BLOCK * BLOCKS))
    return Reference(count - 2 - GUARD - back, back // BLOCK)


def _indicators(levels: np.ndarray) -> np.ndarray:
    return (levels[:, None] == np.unique(levels)).astype(float)


def _fitted(y: np.ndarray, offset: np.ndarray, design: np.ndarray) -> tuple[float, float, float]:
    """The mean, variance and freedom of the forecast. `offset` and `design` have a last row for it."""
    x, ahead, weight = design[:-1], design[-1], np.ones(len(y))
    # Half a case for each coefficient (Firth, 1993) keeps a season with no case finite.
    padded = y + np.sum(x @ np.linalg.pinv(x.T @ x, hermitian=True) * x, axis=1) / 2
    mean, freedom = (padded + padded.mean()) / 2, max(len(y) - x.shape[1], 1)
    for is_first in (True, False):
        coefficients, covariance, mean = _poisson_regression(padded, x, offset[:-1], weight, mean)
        dispersion = max(float(weight @ ((y - mean) ** 2 / mean)) / freedom, 1.0)
        if is_first:  # past outbreaks lose weight, by their Anscombe residuals
            leverage = mean * np.sum(x @ covariance * x, axis=1)
            residual = 1.5 * (y ** (2 / 3) / mean ** (1 / 6) - np.sqrt(mean))
            residual /= np.sqrt(dispersion * np.maximum(1 - leverage, 1e-9))
            if not (is_outbreak := residual > OUTBREAK_RESIDUAL).any():
                break
            weight[is_outbreak] = residual[is_outbreak] ** -2
            weight /= weight.mean()
    expected = float(np.exp(ahead @ coefficients))
    variance = dispersion * (expected + expected**2 * (ahead @ covariance @ ahead))
    return expected, float(variance), freedom if dispersion > 1 else np.inf


def _poisson_regression(
    y: np.ndarray, x: np.ndarray, offset: np.ndarray, weight: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, their covariance and the means, by iteratively reweighted least squares."""
    for _ in range(50):
        weighted = x.T * (weight * mean)
        information = weighted @ x
        covariance = np.linalg.inv(information + np.diag(1e-10 * np.diag(information) + 1e-10))
        coefficients = covariance @ (weighted @ (np.log(mean) - offset + y / mean - 1))
        mean, before = np.exp(np.clip(x @ coefficients + offset, -50, 50)), mean
        if np.abs(mean / before - 1).max() < 1e-4:
            break
    return coefficients, covariance, mean
