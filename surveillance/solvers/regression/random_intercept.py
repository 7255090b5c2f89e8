"""A normal random intercept for each area, by the Laplace approximation to the likelihood.

With effects `b = sigma * u`, it minimises over the coefficients and sigma, at the modes of `u`,
`loss(b) + sum(u^2) / 2 + sum(log(1 + sigma^2 * curvature)) / 2`. That is lme4's criterion.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime

from surveillance.progress import tick
from surveillance.solvers.regression.glm import LONGEST_STEP, MOST_STEPS, Quadratic, Regression, solve_scaled


@dataclass(frozen=True, eq=False)
class MixedFit:
    coefficients: np.ndarray
    covariance: np.ndarray  # of the coefficients
    sigma: float
    loss: float  # the negative marginal log-likelihood, up to the family's constant
    effect: np.ndarray  # conditional modes
    effect_sd: np.ndarray  # given the coefficients
    level_sd: np.ndarray  # of each area's whole predictor, with the coefficients' uncertainty
    dimension: float  # effective parameters


def fit_random_intercept(model: Regression) -> MixedFit:
    laplace = _Laplace(model)
    start = laplace.first_guess()
    # In units of rough standard errors the problem is well scaled, whatever the data's units.
    root = laplace.rough_root(start)
    calls = 0

    def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal calls
        tick((calls := calls + 1) / (calls + 20))
        value, gradient = laplace.evaluate(start + root @ z)
        return value, gradient @ root

    z = minimize(scaled, np.zeros(len(start)), jac=True, method="BFGS", options={"gtol": 1e-5}).x
    best, boundary = start + root @ z, np.append((start + root @ z)[:-1], 0.0)
    loss = laplace.evaluate(best)[0]
    if laplace.evaluate(boundary)[0] <= loss + 1e-8:
        best = boundary

    root = laplace.rough_root(best)
    free = slice(None) if best[-1] else slice(-1)
    # The gradient's own slopes, a hundredth of a standard error to either side.
    slopes = approx_fprime(
        0 * best, lambda z: laplace.evaluate(best + root @ z)[1] @ root, 2e-2, centered=True
    )
    hessian = slopes[free, free]
    covariance = (root[free, free] @ np.linalg.solve((hessian + hessian.T) / 2, root[free, free].T))[
        : len(best) - 1, : len(best) - 1
    ]

    sigma, at = abs(float(best[-1])), laplace.settle(best)
    kept = 1 / (1 + sigma**2 * at.curvature)  # the share of a shift in the prediction that b leaves
    rows = at.cross * (kept / at.curvature)[:, None]
    from_coefficients = np.einsum("ij,ij->i", rows @ covariance, rows)
    level_variance = sigma**2 * kept + from_coefficients
    within = np.trace(covariance @ (at.hessian - (at.cross.T / at.curvature) @ at.cross))
    return MixedFit(
        best[:-1],
        covariance,
        sigma,
        loss,
        laplace.effect if sigma else np.zeros(model.size),
        sigma * np.sqrt(kept),
        np.sqrt(level_variance),
        float(at.curvature @ level_variance + within),
    )


class _Laplace:
    """The criterion at a point (the coefficients, then sigma). Each search for modes starts from the last."""

    def __init__(self, model: Regression) -> None:
        self.model, self.effect = model, np.zeros(model.size)

    def first_guess(self) -> np.ndarray:
        """Alternate joint Newton steps with the moment equation for sigma."""
        coefficients = self.model.fit()
        at = self.model.expand(coefficients, self.effect)
        noise = 1 / np.sqrt(at.curvature.mean())
        excess = np.sum(at.slope**2 / at.curvature - 1) / at.curvature.sum()
        sigma = max(np.sqrt(max(excess, 0)), noise / 2)
        point = np.append(coefficients, sigma if self.model.is_linear else min(sigma, 1))
        for _ in range(4):
            at = self.settle(point)
            variance = point[-1] ** 2
            step = solve_scaled(self._information(at, point[-1]), at.gradient)
            reach = 0 if self.model.is_linear else np.abs(self.model.predictor(step, 0 * self.effect)).max()
            point[:-1] -= step / max(1, reach)
            point[-1] = np.sqrt(np.mean(self.effect**2 + variance / (1 + variance * at.curvature)))
        return point

    def settle(self, point: np.ndarray) -> Quadratic:
        """Move the effects to their modes, each by Newton steps kept inside a shrinking bracket."""
        variance = point[-1] ** 2
        low, high = np.full(self.model.size, -np.inf), np.full(self.model.size, np.inf)
        for _ in range(MOST_STEPS):
            at = self.model.expand(point[:-1], self.effect)
            step = -(variance * at.slope + self.effect) / (variance * at.curvature + 1)
            moving = np.abs(step) * np.sqrt(at.curvature) > 1e-9
            moving &= np.abs(step) > 1e-14 * (abs(point[-2]) + np.abs(self.effect) + 1 - self.model.is_linear)
            if not moving.any():
                break
            if self.model.is_linear:
                self.effect = self.effect + step
                return self.model.expand(point[:-1], self.effect)
            low, high = np.where(step > 0, self.effect, low), np.where(step < 0, self.effect, high)
            self.effect = self.effect + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
            astray = moving & ((self.effect <= low) | (self.effect >= high))
            self.effect[astray] = (low[astray] + high[astray]) / 2
        return at

    def evaluate(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The criterion and its gradient."""
        sigma, at = point[-1], self.settle(point)
        kept = 1 / (1 + sigma**2 * at.curvature)
        # At the mode b = -sigma^2 * slope. This blend of the two keeps its digits at either extreme.
        slope = kept * (at.slope - at.curvature * self.effect)
        value = at.loss + (sigma**2 * slope @ slope - np.log(kept).sum()) / 2
        third = self.model.third_derivatives(point[:-1], self.effect)
        pull, skew = sigma**2 * kept / 2, third[:, -1]  # pull: the criterion's slope in each curvature
        gradient = at.gradient + pull @ third - (2 * pull * pull * skew) @ at.cross
        gradient += ((slope - at.slope) / at.curvature) @ at.cross
        by_sigma = sigma * np.sum(kept * at.curvature - slope**2 - 2 * pull * skew * kept * slope)
        return float(value), np.append(gradient, by_sigma)

    def rough_root(self, point: np.ndarray) -> np.ndarray:
        """A square root of the inverse expected information."""
        at, root = self.settle(point), np.zeros((len(point), len(point)))
        information = self._information(at, point[-1])
        root[:-1, :-1] = np.linalg.cholesky(solve_scaled(information, np.eye(len(information))))
        weight = at.curvature / (1 + point[-1] ** 2 * at.curvature)
        about_variance = weight @ weight / 2
        root[-1, -1] = 1 / np.sqrt(4 * point[-1] ** 2 * about_variance + np.sqrt(about_variance))
        return root

    @staticmethod
    def _information(at: Quadratic, sigma: float) -> np.ndarray:
        return at.hessian - (at.cross.T * (sigma**2 / (1 + sigma**2 * at.curvature))) @ at.cross
