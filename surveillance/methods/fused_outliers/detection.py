"""Which areas break the trend: each is tested against what the model predicts from all the others."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from surveillance.inference.estimates.best import best_estimate
from surveillance.model_data import ModelData
from surveillance.solvers.hierarchical.surprise import detectable, q_values, surprise


class Outliers(NamedTuple):
    layers: dict[str, np.ndarray]  # effect, p_value and q_value
    details: dict[str, Any]


def find_outliers(data: ModelData, fdr: float = 0.1) -> Outliers:
    """`fdr` sets only `detectable`: the excess that one more outlier of the median size would need."""
    best, none = best_estimate(data), np.zeros(data.size)
    if (fit := best.varied) is None:
        nothing = {"leftover_sd": 0.0, "detectable": {"effect": None, "ratio": None}}
        return Outliers({"effect": none, "p_value": none + 1, "q_value": none + 1}, nothing)
    family, y, n = data.family, fit.pooled.y, fit.pooled.n
    mean, variance = family.mean(fit.offset + fit.cavity_mean), fit.cavity_variance + fit.ordinary
    effect, p_value = surprise(family, y, n, mean, variance)
    alone = data.graph.degree == 0  # an island that is kept apart has no neighbours to stand out from
    p_value[alone], effect[alone] = 1, 0
    q_value = q_values(p_value)
    level = fdr * (np.count_nonzero(q_value <= fdr) + 1) / data.size
    size, rate, doubt = np.median([n, mean, variance], axis=1)
    details = {"leftover_sd": fit.leftover_sd, "detectable": detectable(family, size, rate, doubt, level)}
    return Outliers({"effect": effect, "p_value": p_value, "q_value": q_value}, details)
