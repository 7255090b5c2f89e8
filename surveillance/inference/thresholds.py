"""The chance that an actual rate is above a threshold, from a few of its quantiles, so with no new fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from surveillance.result import AREA_QUANTILES, Result
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import Kind

ACTUAL = ("fitted", "fitted_lower", "fitted_upper")
QUANTILES = {"p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9}  # kept beside the 95% limits
SCORES = ndtri([0.025, *QUANTILES.values(), 0.975])
DECIMALS = 3  # of a chance: a thousand draws tell no more
TINY = 1e-15  # keeps the link of a rate of 0 or 1 finite


def whole_map_rate(overall: Mapping[str, Any]) -> float:
    """The default threshold: the actual rate of all areas together, which no outside standard moves."""
    return float(overall.get("crude", overall.get("rate", np.nan)))


def divides(kind: Kind, threshold: float) -> bool:
    """Whether a rate could lie on either side of the threshold."""
    return kind == "gaussian" or 0 < threshold < (1 if kind == "binomial" else np.inf)


def chance_above(kind: Kind, columns: Any, threshold: float) -> np.ndarray:
    """One chance for each row of `columns`, which maps the limits' names and `QUANTILES` to arrays.

    The normal score is taken as linear in the link of the rate between two quantiles, and beyond the last
    two. That is exact where the posterior is normal on the link scale, and follows its skew elsewhere.
    NaN for a threshold that divides nothing, such as the whole map's rate where nobody is a case.
    """
    if not divides(kind, threshold):
        return np.full(len(columns["fitted_lower"]), np.nan)

    def link(rate: np.ndarray) -> np.ndarray:
        highest = 1 - TINY if kind == "binomial" else None
        return rate if kind == "gaussian" else FAMILIES[kind].link(np.clip(rate, TINY, highest))

    knots = link(np.array([columns[name] for name in (ACTUAL[1], *QUANTILES, ACTUAL[2])], float))
    at = link(np.array(threshold))
    right = np.clip((knots <= at).sum(axis=0), 1, len(SCORES) - 1)
    low, high = (np.take_along_axis(knots, side[None], axis=0)[0] for side in (right - 1, right))
    with np.errstate(divide="ignore", invalid="ignore"):
        part = np.where(high <= low, np.where(at < low, -np.inf, np.inf), (at - low) / (high - low))
    return ndtr(-(SCORES[right - 1] + part * np.diff(SCORES)[right - 1])).round(DECIMALS)


def area_chances(result: Result, step: int | None, threshold: float | None) -> np.ndarray:
    """`chance_above` for every area of the study. Without a threshold, that of the whole map's rate."""
    fit, chances = result.step(step), result.layer("chance_above", step)
    if threshold is not None and AREA_QUANTILES in fit.tables:
        columns = fit.layers | dict(fit.tables[AREA_QUANTILES].items())
        chances[result.rows] = chance_above(result.study.kind, columns, threshold)
    return chances
