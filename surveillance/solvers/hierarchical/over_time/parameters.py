"""The model's eleven parameters, their priors, and the steps towards their posterior mode."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from surveillance.solvers.hierarchical import priors

# Places in `theta`. The first three have one value each for levels, slopes and shocks.
SPATIAL, ORDINARY, SHARE, MEMORY, CARRY, COUNT = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10, 11
VARIANCES = np.r_[SPATIAL, ORDINARY]
MOST_CARRY = 0.95  # figures that were copied forward would otherwise be exact about every change


@dataclass(frozen=True, eq=False)
class Parameters:
    """`theta` holds variances as logarithms, shares and memory as log odds, and `carry` as it is."""

    theta: np.ndarray
    unit: float

    @classmethod
    def first_guess(cls, excess: float, unit: float) -> Parameters:
        """From the variance of levels beyond sampling."""
        spatial = excess * np.array([1 / 2, 1 / 8, 1 / 16])
        jumps = np.full(3, 1 / priors.JUMP_ODDS) / [1, 1, 4]
        return cls(np.array([*np.log([*spatial, *spatial / 3, *jumps]), 0, 0]), unit)

    @property
    def spatial(self) -> np.ndarray:
        return np.exp(self.theta[SPATIAL])

    @property
    def ordinary(self) -> np.ndarray:
        return np.exp(self.theta[ORDINARY])

    @property
    def share(self) -> np.ndarray:
        return expit(self.theta[SHARE])

    @property
    def memory(self) -> float:
        return float(expit(self.theta[MEMORY]))

    @property
    def carry(self) -> float:
        return float(self.theta[CARRY])

    def moved(self, step: np.ndarray) -> Parameters:
        return Parameters(self.theta + step, self.unit)

    def prior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each one's log density, its slope, and about minus its curvature."""
        density, slope, curvature = np.empty((3, len(self.theta)))
        density[VARIANCES], slope[VARIANCES] = priors.of_log_variance(
            np.exp(self.theta[VARIANCES]), self.unit
        )
        curvature[VARIANCES] = np.abs(slope[VARIANCES]) / 2 + 1 / 4
        density[SHARE], slope[SHARE] = np.transpose([priors.of_logit_share(each) for each in self.share])
        curvature[SHARE] = 1
        memory, rate = self.memory, priors.CARRY_RATE
        density[MEMORY], slope[MEMORY], curvature[MEMORY] = (
            np.log(memory * (1 - memory)),
            1 - 2 * memory,
            1 / 2,
        )
        density[CARRY], slope[CARRY], curvature[CARRY] = np.log(rate) - rate * self.carry, -rate, rate**2
        return density, slope, curvature


class Climb:
    """Damped Newton steps. The information is rough, so each parameter slows down after it overshoots."""

    def __init__(self) -> None:
        self.step, self._pace = np.zeros(COUNT), np.ones(COUNT)

    def plan(self, now: Parameters, score: np.ndarray, information: np.ndarray) -> None:
        """From the likelihood's `score` and `information`."""
        _, slope, curvature = now.prior()
        score, self.curvature = score + slope, information + np.diag(curvature)
        is_free = np.ones(len(score), bool)
        is_free[CARRY] = now.carry < MOST_CARRY if score[CARRY] > 0 else now.carry > 0
        damped, step = self.curvature + np.diag(np.abs(score)) / 2, 0 * score
        step[is_free] = np.linalg.solve(damped[np.ix_(is_free, is_free)], score[is_free])
        self._pace = np.where(step * self.step < 0, self._pace / 2, np.minimum(1.25 * self._pace, 1.5))
        self.step = self._pace * step / max(1, np.abs(step).max())
        self.step[CARRY] = np.clip(now.carry + self.step[CARRY].clip(-0.2, 0.2), 0, MOST_CARRY) - now.carry
