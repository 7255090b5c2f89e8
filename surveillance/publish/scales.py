"""A result's legend, and the values that its breaks are made from."""

from collections.abc import Sequence

import numpy as np

from surveillance.layers import LAYERS
from surveillance.publish.maps.classes import Scheme, legend
from surveillance.publish.maps.frames import Style
from surveillance.result import Result
from surveillance.wording import Terms

FEWEST_LEVELS = 5
MOST_STEPS, MOST_PERIODS = 8, 24


def scheme_of(layer: str, fits: Sequence[tuple[Result, int | None]], terms: Terms, style: Style) -> Scheme:
    """One legend for these results, each in its period. It is the same at every step of a slider."""
    values = [scale_values(result, layer, period, style.one_scale) for result, period in dict.fromkeys(fits)]
    return legend(layer, np.concatenate([[], *values]), terms, style.palette, style.breaks, style.classes)


def scale_values(
    result: Result, layer: str, period: int | None = None, one_scale: bool = False
) -> np.ndarray:
    """They are the same at every step, so that a slider changes the map and not the scale.

    period: the one that is shown, if the layer changes with it. one_scale: take those of all periods instead.
    """
    if LAYERS[layer].scale == "group":
        return np.array(
            [step.layers[layer].max(initial=0) for step in result.steps if layer in step.layers], float
        )
    if LAYERS[layer].scale not in ("rate", "ratio", "signed", "count"):
        return np.empty(0)
    shown: list[int | None] = [period]
    if one_scale and period is not None and result.study.periods is not None:
        shown = [*_sample(len(result.study.periods), MOST_PERIODS)]
    values = np.array([result.layer(layer, None, each) for each in shown])
    if len(np.unique(values[np.isfinite(values)])) < FEWEST_LEVELS:  # too flat for a scale: add other steps
        values = np.array(
            [
                *values,
                *(result.layer(layer, step, shown[-1]) for step in _sample(len(result.steps), MOST_STEPS)),
            ]
        )
    return values.ravel()


def _sample(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, most).astype(int)).tolist()
