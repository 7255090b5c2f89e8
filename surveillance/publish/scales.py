"""The values that a legend's breaks may be made from."""

import numpy as np

from surveillance.layers import LAYERS
from surveillance.result import Result

FEWEST_LEVELS = 5
MOST_STEPS, MOST_PERIODS = 8, 24


def scale_values(result: Result, layer: str, by_period: bool = False) -> np.ndarray:
    """They are the same at every step and period, so that a slider changes the map and not the scale.

    by_period: counts and crude rates are to be shown one period at a time, not pooled.
    """
    if LAYERS[layer].scale == "group":
        return np.array([step.layers[layer].max(initial=0) for step in result.steps], float)
    if LAYERS[layer].scale not in ("rate", "ratio", "signed", "count"):
        return np.empty(0)
    values = result.layer(layer)[None]
    periods = result.study.periods
    if periods is not None and (
        layer in result.step().periods or (by_period and layer in result.study.observed)
    ):
        values = np.array(
            [result.layer(layer, None, period) for period in _sample(len(periods), MOST_PERIODS)]
        )
    if len(np.unique(values[np.isfinite(values)])) < FEWEST_LEVELS:  # too flat for a scale: add other steps
        values = np.array(
            [*values, *(result.layer(layer, step) for step in _sample(len(result.steps), MOST_STEPS))]
        )
    return values.ravel()


def _sample(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, most).astype(int)).tolist()
