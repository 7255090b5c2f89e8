"""Every prior of the hierarchical model. docs/methods/estimates.md writes the model out.

Scales are in `units`: 1 for log odds and log ratios, and twice the spread of continuous values.
"""

from __future__ import annotations

import numpy as np

from surveillance.design import Design

SD_RATE = -np.log(0.01)  # each SD is exponential: above one unit with chance 1% (Simpson and others, 2017)
JUMP_ODDS = 29.0  # the share of jumps is Beta(1, 29), so one in 30 is expected
COEFFICIENT_SD = 10.0  # of a covariate's effect from its lowest value to its highest
COURSE_SD = 1.0  # of the whole map's change from one period to the next
CARRY_RATE = 5.0  # the correlation of successive sampling errors is exponential, with a mean of 0.2
FLAT_CHANCE = 0.5  # that a map has no area effects at all


def unit_variance(slope: np.ndarray, curvature: np.ndarray) -> float:
    """The square of the unit of continuous values, from each area's derivatives of a flat map's loss."""
    return float(4 * (np.mean((slope / curvature) ** 2) + np.median(1 / curvature)))


def coefficient_precision(design: Design, unit: float) -> np.ndarray:
    """One for each slope. `unit` is a variance."""
    ranges = np.append(np.ptp(design.patient, axis=0), np.ptp(design.area_level, axis=0))
    return np.where(ranges > 0, ranges, 1) ** 2 / (COEFFICIENT_SD**2 * unit)


def of_log_variance(variance: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The log density of a log variance, `log(x / 2) - x` with `x = SD_RATE * sd / unit`, and its slope."""
    x = SD_RATE * np.sqrt(variance / unit)
    return np.log(x / 2) - x, (1 - x) / 2


def variance_quantiles(unit: float, count: int = 8) -> np.ndarray:
    """Variances that each stand for an equal share of the prior."""
    return unit * (np.log1p(-(np.arange(count) + 0.5) / count) / SD_RATE) ** 2


def of_logit_share(share: float) -> tuple[float, float]:
    """The log density of the log odds of a jump, and its slope."""
    return np.log(JUMP_ODDS * share) + JUMP_ODDS * np.log1p(-share), 1 - (1 + JUMP_ODDS) * share
