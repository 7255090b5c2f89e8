"""Rounding as a protection: coarse enough that several counts would give the same published number."""

from collections.abc import Callable

import numpy as np

WIDEST_STEP = 0.5  # of a figure itself; a coarser one would say nothing

_ROUND_STEPS = np.array([1.0, 2.0, 5.0, 10.0])
_P_LEVELS = np.array([0.001, 0.01, 0.05, 0.1, 0.2, 0.5, 1.0])


def round_step(width: np.ndarray | float) -> np.ndarray:
    """The smallest of ..., 0.1, 0.2, 0.5, 1, 2, ... that is at least `width`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        power = 10 ** np.floor(np.log10(width))
        return power * _ROUND_STEPS[np.searchsorted(_ROUND_STEPS, width / power * (1 - 1e-9)).clip(max=3)]


def to_step(values: np.ndarray, step: np.ndarray | float) -> np.ndarray:
    """The nearest multiple of `step`. Where there is no step, the value stays."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.asarray(step) > 0, to_digits(np.round(values / step) * step, 12), values)


def outwards(margins: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The next multiple of `step` away from 0, so that an interval is never made narrower."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sign(margins) * np.ceil(np.abs(margins) / step) * step


def to_digits(values: np.ndarray | float, digits: int, how: Callable = np.round) -> np.ndarray:
    """Round to significant digits; upwards if `how` is `np.ceil`."""
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(values)))
        power = 10.0 ** np.abs(places)
        whole = how(np.round(np.where(places > 0, values * power, values / power), 9 if digits < 6 else 0))
        rounded = np.where(places > 0, whole / power, whole * power)
    return np.where(np.isfinite(rounded), rounded, np.where(np.abs(values) < 1e-290, 0.0, values)) + 0.0


def to_level(p: np.ndarray) -> np.ndarray:
    """Round p-values up to the customary levels, which keeps every customary verdict."""
    return np.where(np.isnan(p), np.nan, _P_LEVELS[np.searchsorted(_P_LEVELS, p - 1e-12).clip(max=6)])
