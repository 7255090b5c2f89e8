"""Each area's own series: how it departs from what its neighbours predict, through signal and sampling.

Ordinary departures are a level, a slope and an autoregressive wander. Sampling errors are correlated
too, because the same people come back: a share of them fades from period to period, and a share lasts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from surveillance.solvers.regression.kalman import Covariance

ENOUGH_CELLS, ENOUGH_AREAS = 20_000, 1000  # to estimate six variances and correlations
BLOCK = 1_000_000  # areas x periods x periods held at once
MOST_CORRELATION = 0.95


class Variation(NamedTuple):
    level: float  # standard deviations, on the link scale
    slope: float
    wander: float
    memory: float = 0.3  # the wander's correlation from one period to the next
    fading: float = 0.05  # the same for sampling errors, apart from
    lasting: float = 0.0  # the share of their variance that never fades

    @property
    def dependence(self) -> float:
        """The correlation of sampling errors in successive periods."""
        return self.lasting + (1 - self.lasting) * self.fading

    def sampling_correlation(self, time: np.ndarray) -> np.ndarray:
        return self.lasting + (1 - self.lasting) * self.fading ** np.abs(time[:, None] - time)

    def own_covariance(self, time: np.ndarray) -> np.ndarray:
        wander = self.wander**2 * self.memory ** np.abs(time[:, None] - time)
        return self.level**2 + self.slope**2 * np.outer(time, time) + wander


class Posterior(NamedTuple):
    mean: np.ndarray  # areas x periods
    variance: np.ndarray
    slope_variance: np.ndarray  # of the least-squares slope through each area's series


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays are areas x periods.

    time: centred.
    doubt: areas x 2, the variances of the prediction's level and slope where neighbours disagree.
    shock, erratic: for outliers, the shape of a further departure, and further white variance.
    """

    time: np.ndarray
    residual: np.ndarray
    information: np.ndarray
    doubt: np.ndarray
    shock: np.ndarray | None = None
    erratic: np.ndarray | None = None

    def take(self, rows: slice | np.ndarray) -> Series:
        parts = {name: part for name, part in vars(self).items() if name != "time" and part is not None}
        return replace(self, **{name: part[rows] for name, part in parts.items()})

    def blocks(self) -> Iterator[tuple[slice, Series]]:
        step = max(BLOCK // len(self.time) ** 2, 1)
        for first in range(0, len(self.residual), step):
            yield slice(first, first + step), self.take(slice(first, first + step))

    def covariance(self, variation: Variation) -> Covariance:
        """Of the residuals. The first two states are sampling errors, and the others signal."""
        known = self.information > 0
        noise = np.where(known, 1 / np.where(known, self.information, 1), 0)
        error = np.sqrt(noise)
        loading = np.empty((*noise.shape, 5 + (self.shock is not None)))
        loading[..., 0] = error * np.sqrt(1 - variation.lasting)
        loading[..., 1] = error * np.sqrt(variation.lasting)
        loading[..., 2] = variation.wander
        loading[..., 3] = np.sqrt(variation.level**2 + self.doubt[:, :1])
        loading[..., 4] = np.sqrt(variation.slope**2 + self.doubt[:, 1:]) * self.time
        white = np.where(known, 1e-6 * noise, np.inf)
        if self.shock is not None:
            loading[..., 5], white = self.shock, white + self.erratic
        decay, steps = np.ones(loading.shape[1:]), np.diff(self.time, prepend=self.time[0])
        decay[:, 0], decay[:, 2] = variation.fading**steps, variation.memory**steps
        return Covariance(loading, decay, white)

    def mean(self, variation: Variation) -> np.ndarray:
        """The posterior mean of each area's own departure."""
        covariance = self.covariance(variation)
        pull = covariance.solve(self.residual[..., None])[0][..., 0]
        fixed, wander = covariance.loading[..., 3:], self._wander(variation)
        mean = pull @ wander + np.einsum("itj,ij->it", fixed, np.einsum("itj,it->ij", fixed, pull))
        return mean if self.erratic is None else mean + self.erratic * pull

    def posterior(self, variation: Variation) -> Posterior:
        variance, slope_variance = np.empty(self.residual.shape), np.empty(len(self.residual))
        line, wander, diagonal = slope_of(self.time), self._wander(variation), np.arange(len(self.time))
        for rows, block in self.blocks():
            covariance = block.covariance(variation)
            fixed = covariance.loading[..., 3:]
            prior = wander + fixed @ fixed.swapaxes(1, 2)
            prior[:, diagonal, diagonal] += 0 if block.erratic is None else block.erratic
            solved = covariance.solve(prior)[0]
            variance[rows] = prior[:, diagonal, diagonal] - np.einsum("ist,ist->it", prior, solved)
            slope_variance[rows] = np.einsum("it,it->i", prior @ line, line - solved @ line)
        return Posterior(self.mean(variation), np.maximum(variance, 0), np.maximum(slope_variance, 0))

    def _wander(self, variation: Variation) -> np.ndarray:
        return variation._replace(level=0, slope=0).own_covariance(self.time)


def slope_of(time: np.ndarray) -> np.ndarray:
    """The weights that give a series' least-squares slope."""
    centred = time - time.mean()
    return centred / (centred @ centred)


def fit_variation(series: Series, ordinary: np.ndarray, start: Variation, wide: float) -> Variation:
    """Maximum likelihood, with each area weighted by its chance of being `ordinary`.

    Weak priors keep the standard deviations off zero, where intervals would vanish, and well short of
    an outlier's `wide` one; and the sampling errors independent unless the data say otherwise.
    """
    areas, periods = series.residual.shape
    chosen = slice(None, None, max(areas // max(ENOUGH_CELLS // periods, ENOUGH_AREAS), 1))
    series, ordinary = series.take(chosen), ordinary[chosen]
    scale = np.sqrt(len(ordinary))

    def variation_at(point: np.ndarray) -> Variation:
        level, slope, wander, forgotten = np.exp(point[:4])
        return Variation(level, slope, wander, 1 - forgotten, point[4], point[5])

    def loss(point: np.ndarray) -> float:
        solved, log_determinant = series.covariance(variation_at(point)).solve(series.residual[..., None])
        squares = np.einsum("it,it->i", solved[..., 0], series.residual)
        prior = 0.5 * point[:3].sum() - 6 * np.exp(point[[0, 2]]).sum() / wide - 5 * point[4:].sum()
        return float(ordinary @ (squares + log_determinant) / 2 - prior) / scale

    point = np.array([*np.log(start[:3]), np.log(1 - start.memory), *start[4:]])
    bounds = [(each - 5, each + 5) for each in point[:3]] + [(np.log(0.02), 0)] + [(0, MOST_CORRELATION)] * 2
    # Measured from the start, so that the search stops on gains in log-likelihood whatever the units.
    origin, options = loss(point), {"maxiter": 25, "ftol": 0.02 / scale, "eps": 1e-6}
    found = minimize(lambda x: loss(x) - origin, point, method="L-BFGS-B", bounds=bounds, options=options)
    return variation_at(found.x)
