"""What one audience may see of a fit. Sentences are made from this alone, so they can leak nothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surveillance.inference import benchmark
from surveillance.inference.inequality.tables import comparison_tables
from surveillance.inference.regions import has_actual_rates, region_table
from surveillance.inference.thresholds import area_chances
from surveillance.names import area_names, told_apart
from surveillance.result import WORKING_TABLES, Result
from surveillance.wording.order import describes_the_map
from surveillance.wording.terms import Terms


@dataclass(frozen=True, eq=False)
class Shown:
    """Arrays have one value per area. Whatever is NaN or missing is left unsaid.

    tables: any of `clusters`, `cluster_areas`, `course`, `regions`, and the `comparison_tables`.
    details: of a result's, `overall`, `detectable` and `areas_differ` are read.
    """

    terms: Terms
    names: np.ndarray
    status: np.ndarray
    layers: Mapping[str, np.ndarray]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    regions: np.ndarray | None = None
    ids: np.ndarray | None = None

    @classmethod
    def of(
        cls, result: Result, step: int | None = None, per: int | None = None, above: float | None = None
    ) -> Shown:
        """Everything, as the analyst sees it. `above` is the threshold, in the legend's unit."""
        study, fit, terms = result.study, result.step(step), Terms.of(result, per, above)
        layers = {name: result.layer(name, step) for name in ("cases", "total", "crude", *fit.layers)}
        if "chance_above" in layers:
            layers["chance_above"] = area_chances(result, step, terms.above)
        tables = {"clusters": result.clusters(step), "regions": region_table(result, step, terms.above)}
        tables |= comparison_tables(result, step)
        return cls(
            terms,
            area_names(study.areas),
            result.status(),
            layers,
            tables | {name: table for name, table in fit.tables.items() if name not in WORKING_TABLES},
            result.details | {"overall": result.details.get("overall") or benchmark.overall(study)},
            study.areas["region"].to_numpy(object) if "region" in study.areas else None,
            study.areas["area_id"].to_numpy(object),
        )

    def until(self, period: int, then: Mapping[str, np.ndarray], status: np.ndarray) -> Shown:
        """As if the series ended with `period`, whose layers are `then`, less what only the latest has."""
        terms = replace(self.terms, periods=self.terms.periods[: period + 1])
        course = {"course": self.table("course").iloc[: period + 1]}
        details = {key: value for key, value in self.details.items() if key == "detectable"}
        return replace(self, terms=terms, status=status, layers=then, tables=course, details=details)

    def layer(self, name: str) -> np.ndarray:
        return self.layers.get(name, np.full(len(self.names), np.nan))

    def table(self, name: str) -> pd.DataFrame:
        return self.tables.get(name, pd.DataFrame())

    @cached_property
    def compared(self) -> str:
        """The layer that best compares areas. A cluster test's `fitted` is its cluster's level."""
        choices = [
            "estimate",
            *["fitted"] * ("cluster" not in self.layers),
            *["direct"]
            * (self.terms.has_covariates and describes_the_map(self.layer("direct"), self.layer("crude"))),
        ]
        return next((name for name in choices if np.isfinite(self.layer(name)).any()), "crude")

    @cached_property
    def leading(self) -> str:
        """The layer that headlines and tables lead with: the actual rate, where adjusting hides need."""
        if not self.terms.adjustment.is_beyond_age_and_sex:
            return self.compared
        is_known = has_actual_rates(self.layers) and np.isfinite(self.layer("fitted")).any()
        return "fitted" if is_known else self.compared if self.terms.has_series else "crude"

    @cached_property
    def is_guess(self) -> np.ndarray:
        """The withheld areas that have no verdict. Their estimates must not name them as extremes."""
        return (self.status == "withheld") & np.isnan(self.layer("versus"))

    @cached_property
    def places(self) -> np.ndarray:
        return self.names if self.ids is None else told_apart(self.names, self.ids)


def mapped(layers: Mapping[str, np.ndarray], layer: str, status: np.ndarray | None = None) -> np.ndarray:
    """The values that colour a layer's map. On the baseline, an outlier shows its own estimate.

    Otherwise a high outlier among low neighbours would be painted low.
    """
    values, own = layers[layer], _own_estimate(layers, layer)
    if layer == "flag" and "cluster" not in layers:
        # A withheld area's own count was not tested, so "not flagged" could be untrue.
        return np.where((status == "withheld") & (values == 0), np.nan, values)
    return values if own is None else np.where(np.nan_to_num(layers["flag"]) != 0, layers[own], values)


def _own_estimate(layers: Mapping[str, np.ndarray], layer: str) -> str | None:
    """The layer that fills the outliers on this one's map: an estimate for the same people, if any."""
    if "flag" not in layers or "cluster" in layers:
        return None
    if layer == "baseline" and {"adjusted", "fitted"} <= layers.keys():
        return None if (np.abs(layers["baseline"] - layers["adjusted"]) > 1e-9).any() else "fitted"
    return "estimate" if layer == "trend" and "estimate" in layers else None


def number_in(row: Mapping[Any, Any], column: str) -> float:
    """NaN where a table lacks the column, or withholds the value."""
    return np.nan if pd.isna(row.get(column)) else float(row[column])
