"""The model with periods but without area effects: `link(mean) = covariates + course[t]`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveillance.solvers.hierarchical import priors
from surveillance.solvers.hierarchical.one_period import fit_flat
from surveillance.solvers.hierarchical.over_time.cells import Table, Working
from surveillance.solvers.hierarchical.over_time.shared import Course
from surveillance.solvers.regression.glm import solve_scaled

MOST_STEPS = 60
TOLERANCE = 1e-6  # a step's greatest square, in posterior variances


@dataclass(frozen=True, eq=False)
class FlatCourse:
    course: np.ndarray
    variance: np.ndarray  # of the course, given the slopes
    slopes: np.ndarray
    covariance: np.ndarray
    log_evidence: float
    unit: float  # a variance: see `priors`
    walk: Course  # factorised
    at: Working


def fit_course(table: Table, time: np.ndarray) -> FlatCourse:
    """By Newton's method. The evidence is the variational bound, less constants that all models share."""
    start = fit_flat(table.model)
    walk = Course(time, priors.COURSE_SD**2 * start.unit)
    prior = priors.coefficient_precision(table.model.design, start.unit)
    slopes, course, variance = start.coefficients[:-1], np.full(len(time), start.coefficients[-1]), 0 * time
    for _ in range(MOST_STEPS):
        at = table.working(slopes, *(np.broadcast_to(each, table.shape) for each in (course, variance)))
        weighted, size = at.information[..., None] * at.rows, at.information.sum(axis=0)
        before, variance, cross = variance, walk.update(size), weighted.sum(axis=0)
        response, score = walk.factor.solve(cross), at.gap.sum(axis=0) - walk.precision @ course
        information = at.hessian + np.diag(prior) + np.tensordot(weighted, at.rows, ((0, 1), (0, 1)))
        information -= cross.T @ response
        evidence = size @ before - course @ walk.precision @ course - prior @ slopes**2 - 2 * at.loss
        covariance = solve_scaled(information, np.eye(len(prior)))
        move = covariance @ (
            np.tensordot(at.gap, at.rows, 2) - at.gradient - prior * slopes - score @ response
        )
        step = walk.factor.solve(score)
        course, slopes = course + table.limited(step) - response @ move, slopes + move
        if max(np.max(step**2 / variance), move @ information @ move) < TOLERANCE and before.any():
            break
    evidence -= walk.factor.log_determinant() + np.linalg.slogdet(information)[1]
    return FlatCourse(course, variance, slopes, covariance, float(evidence / 2), start.unit, walk, at)
