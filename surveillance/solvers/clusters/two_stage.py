"""Area residuals after the two-stage adjustment of Cook and others, for all three families.

Both stages are one system of estimating equations. With `r` an area's summed residual and `v` its
variance function, the patient-level coefficients solve `sum((x - k mean(x)) (y - mu)) = 0`, and the
intercept and area-level ones solve `sum(weight * z * r) = 0`.

- Fixed area effects: `k = 1` and `weight = 1`. Only contrasts within areas inform the first stage. This
  is the fixed-effects fit for normal and Poisson data, but it stays finite in areas at 0% or 100%.
- Random area effects: `weight = 1 - k = 1 / (1 + ratio * v)`, which is generalised least squares.

The design's prior on terms that separate the outcome joins the equations.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from surveillance.design import Design
from surveillance.errors import InputError
from surveillance.solvers.regression.families import Family

MOST_STEPS = 300
ROUNDING = 1e-9  # of the numbers that a residual is the difference of


@dataclass(frozen=True, eq=False)
class Residuals:
    coefficients: np.ndarray  # the intercept, then the design's terms
    expected: np.ndarray  # areas
    residual: np.ndarray  # areas, weighted
    influence: np.ndarray  # areas x coefficients: how far each area's data move the estimates
    sensitivity: np.ndarray  # areas x coefficients: how far the estimates move `residual` down
    weight: np.ndarray  # areas: `residual` over observed less expected
    leverage: np.ndarray  # areas x coefficients: how far one more unit of `residual` moves the estimates

    def replicates(self, multipliers: np.ndarray) -> np.ndarray:
        """The paper's formula 3 for areas x replicates: multiplied residuals, less what a refit absorbs."""
        return self.residual[:, None] * multipliers - self.sensitivity @ (self.influence.T @ multipliers)

    def count_replicates(self, counts: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The same for areas x replicates of simulated `counts`, whose residuals keep their skew.

        The counts are totals, so what contrasts within areas add to the estimates is still multiplied.
        """
        residual = self.weight[:, None] * (counts - self.expected[:, None])
        within = self.influence - self.leverage * self.residual[:, None]
        return residual - self.sensitivity @ (self.leverage.T @ residual + within.T @ multipliers)


class _Equations(NamedTuple):
    scores: np.ndarray  # areas x coefficients
    information: np.ndarray
    slopes: np.ndarray  # areas x coefficients: the derivative of each area's expected sum
    instruments: np.ndarray  # areas x coefficients: what each area's surplus is multiplied by
    surplus: np.ndarray  # areas
    weight: np.ndarray  # areas
    within: float  # weighted squares of the cells' residuals about their area's


@dataclass(frozen=True, eq=False)
class TwoStage:
    family: Family
    y: np.ndarray
    n: np.ndarray
    design: Design

    def fixed(self) -> Residuals:
        return self._residuals(self._solve(None), None)

    def random(self, rows: float | None = None, spread: float = 0.0) -> Residuals:
        """If the scale is unknown, give the `rows` behind the cells and their `spread` within cells."""
        ratio = 0.0
        for _ in range(3):
            at = self._equations(self._solve(ratio), ratio)
            areas, patient_terms = len(at.surplus), self.design.patient.shape[1]
            scale = 1.0 if rows is None else (at.within + spread) / max(rows - areas - patient_terms, 1)
            df = max(areas - 1 - self.design.area_level.shape[1], 1)
            ratio = _variance_ratio(at.surplus, at.slopes[:, 0], scale * df)
        return self._residuals(self._solve(ratio), ratio)

    @property
    def _prior(self) -> np.ndarray:
        return np.append(0, self.design.prior_precision)

    def _solve(self, ratio: float | None) -> np.ndarray:
        """Fisher scoring. Strong area effects make the information too small, so secants set the pace."""
        coefficients = np.zeros(1 + len(self.design.terms))
        coefficients[0] = self.family.link(self.y.sum() / self.n.sum())
        is_linear = self.family.name == "gaussian"
        pace, previous = 1.0, None
        for _ in range(MOST_STEPS):
            at = self._equations(coefficients, ratio)
            step = _invert(at.information) @ (at.scores.sum(axis=0) - self._prior * coefficients)
            if np.isnan(step).any():
                break
            change = np.abs(step[0] + self.design.times(step[1:])).max()
            if is_linear or change < 1e-10:
                return coefficients + step
            if previous is not None:
                along = previous * np.diag(at.information)
                drop = along @ (previous - step)
                pace = min(pace * (along @ previous) / drop, 2.0) if drop > 0 else 1.0
            pace, previous = min(pace, 2 / change), step
            coefficients = coefficients + pace * step
        advice = "Together they predict the outcome perfectly. Remove a covariate, or merge its rare levels."
        if ratio is None and self.design.patient.size:
            advice = "One of them varies too little within areas. Set area_effects=random, or remove it."
        raise InputError(f"The effects of {', '.join(self.design.terms)} cannot all be estimated. {advice}")

    def _equations(self, coefficients: np.ndarray, ratio: float | None) -> _Equations:
        design, areas = self.design, len(self.design.area_level)
        mean = self.family.mean(coefficients[0] + design.times(coefficients[1:]))
        residual, variance = self.y - self.n * mean, np.maximum(self.n * self.family.variance(mean), 1e-300)
        starts = np.searchsorted(design.area, np.arange(areas + 1))
        shape = (areas, len(design.patient))
        by_residual, by_variance = (
            sparse.csr_array((values, design.pattern, starts), shape) for values in (residual, variance)
        )
        surplus, mass = by_residual.sum(axis=1), by_variance.sum(axis=1)
        centre = by_variance @ design.patient / mass[:, None]
        weight = np.ones(areas) if ratio is None else 1 / (1 + ratio * mass)
        between = np.zeros(areas) if ratio is None else weight  # 1 - k

        # An area's mean row, and its instruments; contrasts within areas are added to both below.
        rows = np.column_stack([np.ones(areas), centre, design.area_level])
        instruments, slopes = rows * weight[:, None], rows * mass[:, None]
        patient = slice(1, 1 + centre.shape[1])
        instruments[:, patient] = centre * between[:, None]
        scores, information = instruments * surplus[:, None], instruments.T @ slopes
        scores[:, patient] += by_residual @ design.patient - centre * surplus[:, None]
        squares = (design.patient.T * by_variance.sum(axis=0)) @ design.patient
        contrasts = squares - centre.T @ slopes[:, patient]
        varies = np.diag(contrasts) > 1e-12 * np.diag(squares)  # else what is left is rounding
        information[patient, patient] += contrasts * np.outer(varies, varies)
        information += np.diag(self._prior)
        within = np.sum(variance * (residual / variance - (surplus / mass)[design.area]) ** 2)
        return _Equations(scores, information, slopes, instruments, surplus, weight, float(within))

    def _residuals(self, coefficients: np.ndarray, ratio: float | None) -> Residuals:
        at, area = self._equations(coefficients, ratio), self.design.area
        magnitude = np.bincount(area, np.abs(self.y)).max()
        is_exact = np.abs(at.surplus).max() <= ROUNDING * magnitude  # rounding must not become a pattern
        inverse = _invert(at.information).T
        return Residuals(
            coefficients,
            np.bincount(area, self.y) - at.surplus,
            at.weight * at.surplus * (not is_exact),
            at.scores @ inverse,
            at.slopes * at.weight[:, None],
            at.weight,
            at.instruments @ inverse / at.weight[:, None],
        )


def _invert(information: np.ndarray) -> np.ndarray:
    """The inverse, or NaN if it is singular whatever the covariates' units."""
    with np.errstate(all="ignore"):
        units = np.sqrt(np.outer(np.diag(information), np.diag(information)))
        scaled = information / units
    if not np.isfinite(scaled).all() or np.linalg.cond(scaled) > 1e12:
        return np.full(information.shape, np.nan)
    return np.linalg.inv(scaled) / units


def _variance_ratio(surplus: np.ndarray, mass: np.ndarray, target: float) -> float:
    """The area variance over the scale, at which Pearson's statistic meets `target` (Paule and Mandel)."""
    squares = surplus**2 / mass
    target = max(target, 1e-12 * squares.sum())
    if squares.sum() <= target:
        return 0.0
    largest = 2 * (squares / mass).sum() / target
    return brentq(lambda ratio: np.sum(squares / (1 + ratio * mass)) - target, 0, largest, xtol=1e-300)
