"""Zeros that are too unlikely to be counts: an area, or the whole map, that did not report."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import false_discovery_control

from surveillance.solvers.outbreaks.farrington import OUTBREAK_RESIDUAL, Forecast


def silent_areas(
    cases: np.ndarray, share: np.ndarray, before: float, linear: float, quadratic: np.ndarray, chance: float
) -> np.ndarray:
    """Which areas' zeros are incredible, by Benjamini and Hochberg's rule at the level `chance`.

    cases, share, quadratic: by area, in one period that has cases. before: the map's last total.
    An area expects its share of `before`, or of the total that the areas with cases imply if that is less.
    So neither a fall of the whole map nor an outbreak elsewhere makes its zero unlikely.
    """
    mean = share * min(before, cases.sum() / share[cases > 0].sum())
    p_values = np.where(cases > 0, 1, _chance_of_zero(mean, linear - 1 + quadratic * mean))
    return p_values <= chance if p_values.min() > chance else false_discovery_control(p_values) <= chance


def is_outage(forecast: Forecast, before: float) -> bool:
    """Whether a total of zero is as rare as an outbreak, both by its forecast and beside the last total.

    At a steady rate, the chance that all the cases of two periods fall in the first is 2^-before. A forecast
    alone would not do, since it lags behind the end of a wave.
    """
    zero = _chance_of_zero(np.array(forecast.mean), np.array(forecast.variance / forecast.mean - 1))
    return bool(max(float(zero), 0.5**before) < ndtr(-OUTBREAK_RESIDUAL))


def _chance_of_zero(mean: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """For a negative binomial count with variance (1 + odds) * mean."""
    odds = np.maximum(odds, 1e-12)
    return np.exp(-mean * np.log1p(odds) / odds)
