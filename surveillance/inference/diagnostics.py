"""How well any method's fit describes the data: residuals, dispersion and leftover spatial pattern."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betainc, betaincinv, gammaincc, ndtr, ndtri

from surveillance.graph import Graph
from surveillance.inference.likelihood import Likelihood
from surveillance.inference.positive import as_counts
from surveillance.inference.regions import described_study
from surveillance.method import data_behind
from surveillance.model_data import in_chosen_period
from surveillance.result import AREA_QUANTILES, SAMPLE_FITTED, Result

FUNNEL_LIMITS = {"lower_998": 0.001, "lower_95": 0.025, "upper_95": 0.975, "upper_998": 0.999}
FUNNEL_POINTS = 80


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Unsuppressed: a residual gives its area's count away. Only `summary` and `funnel` name no area.

    areas: one row per analysed area whose count is known. `row` (of `study.areas`); `observed`, `fitted`
        and `expected` (from the covariates alone) on the data's scale; `size` (effective people, expected
        cases or precision); the deviance `residual`, and `residual_before`, about `expected`.
    funnel: over a range of `size`, the map's overall value `centre` and the limits within which
        `observed` falls by chance alone: `lower_95`, `upper_95`, `lower_998` and `upper_998`.
    summary: plain JSON. `dispersion_before` and `dispersion` are Pearson's statistic per residual degree
        of freedom; `moran_before` and `moran_after` hold `I`, `expectation`, `z` and a one-sided
        `p_value`. Before means without the spatial term. Each is None where it is undefined.
    """

    areas: pd.DataFrame
    funnel: pd.DataFrame
    summary: dict[str, Any]

    @cached_property
    def half_normal(self) -> pd.DataFrame:
        """Ascending absolute `residual`s: `row`, `quantile`, and a pointwise 95% `lower` and `upper`."""
        size = np.abs(self.areas["residual"].to_numpy())
        order, count = np.argsort(size, kind="stable"), len(size)
        rank = np.arange(1, count + 1)
        shares = {
            "quantile": (rank - 0.375) / (count + 0.25),
            "lower": betaincinv(rank, count + 1 - rank, 0.025),
            "upper": betaincinv(rank, count + 1 - rank, 0.975),
        }
        points = {"row": self.areas["row"].to_numpy()[order], "residual": size[order]}
        return pd.DataFrame(points | {name: ndtri((1 + share) / 2) for name, share in shares.items()})


def diagnose(result: Result, step: int | None = None) -> Diagnostics | None:
    """The diagnostics of one step, or None if the method fits no value to every area."""
    chosen = result.step(step)
    fitted = chosen.layers.get("fitted", chosen.layers.get("adjusted"))
    fitted = chosen.tables.get(AREA_QUANTILES, pd.DataFrame()).get(SAMPLE_FITTED, fitted)
    if fitted is None or not np.isfinite(fitted).all():
        return None
    if result not in _plain_fits:
        _plain_fits[result] = _PlainFit(result)
    if (plain := _plain_fits[result]).known.sum() < 2:
        return None
    fitted = np.asarray(fitted, float)[plain.positions]
    residual = plain.residuals(fitted)
    areas = plain.areas.assign(fitted=fitted, residual=residual)
    df = chosen.scores.get("effective_df", chosen.scores.get("df", np.nan))
    if chosen.periods:  # the count of parameters covers every period
        df = np.inf
    elif not np.isfinite(df):
        df = plain.df + (0 if chosen.clusters is None else len(chosen.clusters))
    after = {
        "dispersion": plain.dispersion(fitted, df * plain.known.mean()),
        "moran_after": morans_i(residual, plain.graph),
    }
    return Diagnostics(areas, plain.funnel, plain.summary | after)


def morans_i(values: np.ndarray, graph: Graph) -> dict[str, float] | None:
    """Moran's I with row-standardised weights, tested under randomisation. Lone areas do not count in n."""
    z, n = values - values.mean(), float(np.count_nonzero(graph.degree))
    if n < 4 or np.ptp(values) <= 1e-6 * np.abs(values).max():
        return None
    weights = sparse.diags_array(1 / np.maximum(graph.degree, 1)) @ graph.adjacency.sign()
    both = weights + weights.T
    s1, s2 = np.sum(both.data**2) / 2, np.sum(both.sum(axis=1) ** 2)
    kurtosis = len(z) * np.sum(z**4) / (z @ z) ** 2
    statistic, expectation = z @ (weights @ z) / (z @ z), -1 / (n - 1)
    moment = n * (s1 * (n * n - 3 * n + 3) - n * s2 + 3 * n * n)
    moment -= kurtosis * (s1 * (n * n - n) - 2 * n * s2 + 6 * n * n)
    variance = moment / ((n - 1) * (n - 2) * (n - 3) * n * n) - expectation**2
    if variance < 1e-14:
        return None
    score = (statistic - expectation) / np.sqrt(variance)
    return {
        "I": float(statistic),
        "expectation": expectation,
        "z": float(score),
        "p_value": float(ndtr(-score)),
    }


class _PlainFit:
    """The regression without a spatial term, which all of a result's steps are compared with."""

    def __init__(self, result: Result) -> None:
        data = data_behind(result)
        if result.step().periods and result.study.periods is not None:  # `fitted` is the latest period's
            latest = in_chosen_period(data.study, result.study.periods["label"].iloc[-1])
            data = replace(data_behind(result, exclusions=False), study=latest)
        if data.settings.scale == "log":
            data = as_counts(data)
        model = Likelihood(data, result.details.get("noise_sd")).unchecked_model
        # A count that is suppressed or withheld has no residual.
        is_shown = described_study(result).areas["status"].ne("withheld").to_numpy()[data.rows]
        self.known = known = np.isin(data.rows, result.rows) & ~data.has_hidden & is_shown
        self.positions = np.searchsorted(result.rows, data.rows[known])
        if known.sum() < 2:
            return
        self.family, self.graph = data.family, data.graph.subgraph(np.flatnonzero(known))
        self.size = model.by_area(model.n)[known]
        self.observed = model.by_area(model.y)[known] / self.size
        counted = ~data.has_hidden & np.isin(data.rows, result.rows)
        self.centre = float(model.by_area(model.y)[counted].sum() / model.by_area(model.n)[counted].sum())
        coefficients = model.fit()
        expected, self.df = model.area_mean(coefficients, np.zeros(data.size))[known], len(coefficients)
        before = self.residuals(expected)
        columns = {"observed": self.observed, "expected": expected, "size": self.size}
        self.areas = pd.DataFrame({"row": data.rows[known]} | columns | {"residual_before": before})
        self.summary = {
            "dispersion_before": self.dispersion(expected, 1 + model.design.area_level.shape[1]),
            "moran_before": morans_i(before, self.graph),
        }

    def residuals(self, fitted: np.ndarray) -> np.ndarray:
        gap = self.observed - fitted
        if self.family.name == "gaussian":
            residual = gap * np.sqrt(self.size)
        else:
            eta = self.family.link(self._inside(fitted))
            residual = np.sign(gap) * np.sqrt(self.family.deviance(self.observed * self.size, self.size, eta))
        # What is left of an exact fit is rounding, which must not pass for a pattern.
        return np.where(
            np.abs(gap) <= 1e-9 * np.abs(fitted) + 1e-12 * (self.family.name != "gaussian"), 0, residual
        )

    def dispersion(self, fitted: np.ndarray, df: float) -> float | None:
        squares = self.size * (self.observed - fitted) ** 2 / self.family.variance(self._inside(fitted))
        return float(squares.sum() / (len(fitted) - df)) if len(fitted) - df >= 1 else None

    @cached_property
    def funnel(self) -> pd.DataFrame:
        size = np.geomspace(0.9 * self.size.min(), 1.1 * self.size.max(), FUNNEL_POINTS)
        limits = {name: self._limit(size, self.centre, chance) for name, chance in FUNNEL_LIMITS.items()}
        return pd.DataFrame({"size": size, "centre": self.centre} | limits)

    def _limit(self, size: np.ndarray, centre: float, chance: float) -> np.ndarray:
        """For counts, the mid-p quantile of the exact distribution, made continuous."""
        if self.family.name == "gaussian":
            return centre + ndtri(chance) / np.sqrt(size)
        binomial, centre = self.family.name == "binomial", float(self._inside(np.array(centre)))
        low, high = 0 * size, size if binomial else size * centre + 5 * np.sqrt(size * centre) + 5
        for _ in range(50):
            k = (low + high) / 2
            below = (
                betainc(size - k + 0.5, k + 0.5, 1 - centre)
                if binomial
                else gammaincc(k + 0.5, size * centre)
            )
            low, high = np.where(below < chance, k, low), np.where(below < chance, high, k)
        return (low if chance < 0.5 else high) / size

    def _inside(self, mean: np.ndarray) -> np.ndarray:
        if self.family.name == "gaussian":
            return mean
        return np.clip(mean, 1e-15, 1 - 1e-15 if self.family.name == "binomial" else None)


_plain_fits: WeakKeyDictionary[Result, _PlainFit] = WeakKeyDictionary()
