"""The posterior of every area's level in every period: the flat and the varied model, averaged."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from surveillance.graph import Graph
from surveillance.solvers.hierarchical.over_time.flat import FlatCourse
from surveillance.solvers.hierarchical.over_time.propagation import NUDGE, Propagation
from surveillance.solvers.hierarchical.over_time.series import LEVEL, Series
from surveillance.solvers.hierarchical.priors import FLAT_CHANCE
from surveillance.solvers.regression.sparse_factor import SparseFactor

BLOCK = 4_000_000  # numbers drawn at once


class LevelPosterior(NamedTuple):
    """One normal distribution with the mean and variance of the average. Tables are areas x periods."""

    level: np.ndarray  # at covariates of 0
    variance: np.ndarray
    change_variance: np.ndarray  # of the least-squares slope through each area's levels
    course_variance: np.ndarray  # of the whole map's level
    course_change_variance: np.ndarray
    slopes: np.ndarray
    slope_variance: np.ndarray
    chance_varied: np.ndarray
    # For joint draws of the latest period. The two fields are those of the levels and of the last shocks.
    parts: np.ndarray  # 4 x areas, shares of the variance: in each field, in the area alone, in the course
    site_precision: np.ndarray  # 2 x areas, in units of each field's prior precision

    def draws(self, graph: Graph, seed: int, count: int) -> Iterator[np.ndarray]:
        """Blocks of draws x areas. Each has its marginal, and shares the fields' errors with the others."""
        rng, degree, factors = np.random.default_rng(seed), graph.adjacency.sum(axis=1), []
        for precision in self.site_precision:
            factors.append(SparseFactor(graph.size, graph.u, graph.v))
            factors[-1].update((1 + 1e-12) * degree + precision, -graph.weight)
        *of_fields, alone, course = np.sqrt(self.parts * self.variance[:, -1]).astype(np.float32)
        scales = [sd / np.sqrt(factor.variances()) for sd, factor in zip(of_fields, factors, strict=True)]
        for first in range(0, count, step := max(BLOCK // graph.size, 1)):
            size = min(step, count - first)
            errors = alone * rng.standard_normal((size, graph.size), np.float32)
            errors += course * rng.standard_normal((size, 1), np.float32)
            for scale, factor in zip(scales, factors, strict=True):
                errors += scale.astype(np.float32) * factor.draws(rng, size)
            yield self.level[:, -1] + errors


def slope_of(time: np.ndarray) -> np.ndarray:
    """The weights that give a series' least-squares slope."""
    centred = time - time.mean()
    return centred / (centred @ centred)


def averaged(flat: FlatCourse, varied: Propagation) -> LevelPosterior:
    chance = expit(varied.log_evidence() - flat.log_evidence - logit(FLAT_CHANCE))
    line, whole = slope_of(varied.time), varied.whole

    def mixed(of_varied: np.ndarray, of_flat: np.ndarray, apart: np.ndarray) -> np.ndarray:
        return chance * of_varied + (1 - chance) * (of_flat + chance * apart**2)

    # Not knowing which terms have a jump adds variance, found here as a derivative along `undecided`.
    nudged = varied.series(varied.own_variance + NUDGE * varied.undecided)
    variance, change = varied.diagonals.signal, _variance_of(line, whole)
    of_jumps = np.maximum(nudged.diagonals().signal - variance, 0) / NUDGE
    change += np.maximum(_variance_of(line, nudged) - change, 0) / NUDGE

    errors = line * np.sqrt(flat.variance)
    carried = whole.clock.sampling_variance(errors[None])[0] / (errors @ errors)
    course_change = carried * line @ flat.walk.factor.solve(line)
    apart, slopes_apart = varied.level - flat.course, varied.shared.slopes - flat.slopes
    terms = [LEVEL, -1]
    spatial = varied.parameters.spatial[varied.kind[terms]]
    alone = varied.system.series.diagonals().signal[:, -1] + of_jumps[:, -1]
    shared, fields = (
        np.maximum(variance[:, -1] + of_jumps[:, -1] - alone, 0),
        varied.field_variance[:, terms].T,
    )
    parts = chance * np.vstack([shared * fields / fields.sum(axis=0), alone])
    parts = np.vstack([parts, 0 * alone + (1 - chance) * flat.variance[-1]])
    return LevelPosterior(
        flat.course + chance * apart,
        mixed(variance + of_jumps, flat.variance, apart),
        mixed(change, course_change, apart @ line),
        flat.variance,
        course_change,
        flat.slopes + chance * slopes_apart,
        mixed(varied.system.slope_variance(), np.diag(flat.covariance), slopes_apart),
        chance,
        parts / parts.sum(axis=0),
        (varied.site_precision[:, terms] * spatial).T,
    )


def _variance_of(weights: np.ndarray, series: Series) -> np.ndarray:
    """Of each area's signal summed with these weights: `w' (P - P V^-1 P) w`, for the prior covariance P."""
    prior = series.signal_times(np.tile(weights, (len(series.error), 1)))
    return np.maximum(prior @ weights - np.sum(prior * series.solve(prior), axis=1), 0)
