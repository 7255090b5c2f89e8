"""A Result: one shape for every method."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from surveillance.layers import ADDED, LAYERS, NEED
from surveillance.notices import Notice
from surveillance.study import Study

AREA_VALUES = ("baseline", "adjusted", "fitted", "zone", "flag", "effect", "p_value", "q_value", "cluster")
PERIOD_VALUES = ("cases", "total", "crude", "trend", "estimate", "estimate_lower", "estimate_upper", "flag")
CLUSTER_COLUMNS = ("cluster", "direction", "areas", "observed", "expected", "statistic", "p_value")
COEFFICIENT_COLUMNS = ("term", "estimate", "se", "lower", "upper")
# Summaries of joint draws, which a step keeps among its tables for `inference` to read. They are no outputs.
AREA_QUANTILES, AREA_DRAWS, REGION_DRAWS = WORKING_TABLES = ("area_quantiles", "area_draws", "region_draws")
SAMPLE_FITTED = "sample_fitted"  # in `AREA_QUANTILES`, where `fitted` describes a population instead
SCORES = ("log_likelihood", "df", "aic", "bic")


@dataclass(frozen=True, eq=False)
class Step:
    """One fit along the path.

    penalties: a value for each of the result's axes.
    scores: `log_likelihood`, `df` and criteria such as `aic`, where the method has them.
    layers: one value per analysed area, under names from `LAYERS`. `flag` is 1, -1 or 0; `zone` and
        `cluster` count from 1, with 0 for none. Steps may share an array, which is then stored once.
    clusters, coefficients: tables with the standard columns, where the method has them.
    tables: the method's further tables; each but the `WORKING_TABLES` is exported as `<name>.csv`.
    predicted: layers for the areas that were not analysed, in the order of `study.areas`; NaN for none.
    periods: layers that change with time, each an array of the study's periods by the analysed areas.
    """

    penalties: dict[str, float]
    scores: dict[str, float]
    layers: dict[str, np.ndarray]
    clusters: pd.DataFrame | None = None
    coefficients: pd.DataFrame | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    label: str = ""  # a caption, where the penalties do not make one
    predicted: dict[str, np.ndarray] = field(default_factory=dict)
    periods: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A method's answer for a study. Its tables are unsuppressed: publish them through `export`.

    rows: the analysed areas, as rows of `study.areas`.
    selected: the step that the criterion chose. Every table defaults to it.
    axes: each penalty's name and its label for analysts. Each becomes a slider.
    criteria: the scores that can choose a step (lower is better); the first one chose `selected`.
    main_layer: the layer that the map opens on.
    beside: a step to show next to the selected one, such as an unadjusted map.
    reference: whom the baseline describes; empty without covariates.
    details: plain JSON about the whole fit, such as a variance or a critical value.
    """

    study: Study
    rows: np.ndarray
    steps: tuple[Step, ...]
    selected: int = 0
    axes: dict[str, str] = field(default_factory=dict)
    criteria: tuple[str, ...] = ()
    main_layer: str = "baseline"
    beside: int | None = None
    reference: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # Filled in by `Analysis.finish`, not by the method.
    method: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    fit_seconds: float = 0.0

    def __repr__(self) -> str:
        return f"<Result {self.method}: {len(self.rows)} areas, {len(self.steps)} steps>"

    def step(self, index: int | None = None) -> Step:
        return self.steps[self.selected if index is None else index]

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings, as data."""
        return tuple(map(Notice.of, self.warnings))

    def layer(self, name: str, step: int | None = None, period: int | None = None) -> np.ndarray:
        """One float per area of the study, NaN where there is none.

        period: a row of `study.periods`. Without it, counts are pooled and estimates describe the latest.
        """
        if name in self.study.observed:
            return (self.study if period is None else self.study.in_period(period)).observed[name].to_numpy()
        fit, values = self.step(step), np.full(len(self.study.areas), np.nan)
        if period is not None and name in fit.periods:
            values[self.rows] = fit.periods[name][period]
            return values
        values[self.rows] = fit.layers.get(name, np.nan)
        if name in fit.predicted:
            values[np.delete(np.arange(len(values)), self.rows)] = fit.predicted[name]
        return values

    def status(self) -> np.ndarray:
        """Per area: `ok`, `no_data`, `suppressed_in_source`, `excluded` or, in a public fit, `withheld`."""
        status = self.study.areas["status"].to_numpy(object, copy=True)
        status[status == "ok"] = "no_data"
        status[self.study.observed["crude"].notna().to_numpy()] = "excluded"
        status[self.rows[~np.isin(status[self.rows], ("suppressed_in_source", "withheld"))]] = "ok"
        return status

    def areas(self, step: int | None = None) -> pd.DataFrame:
        """One row per area: the standard columns, then the method's further layers."""
        table = pd.DataFrame({"area_id": self.study.areas["area_id"].to_numpy(), "status": self.status()})
        layers = self.step(step).layers
        further = [name for name in layers if name not in (*AREA_VALUES, *ADDED, *NEED)]
        for name in ("cases", "total", "crude", *AREA_VALUES, *further):
            table[name] = self._column(name, step)
        table["name"] = self.study.areas["name"].to_numpy()
        table = table.assign(**{name: self._column(name, step) for name in ADDED if name in layers})
        areas = self.study.areas
        if "region" in areas:  # as it was given: by its code, if it has one besides its name
            table["region"] = areas.get("region_id", areas["region"]).to_numpy()
        table = table.assign(**{name: self._column(name, step) for name in NEED if name in layers})
        table = table.assign(region_name=areas["region"].to_numpy()) if "region_id" in areas else table
        return self._marked(table, self.study.apportioned.sum(axis=1) > 0)

    def periods(self, step: int | None = None) -> pd.DataFrame:
        """One row per area and period. It has no rows unless the method follows areas through time."""
        layers, tables = self.step(step).periods, []
        if self.study.periods is None or not layers:
            return pd.DataFrame(columns=["area_id", "period", "status", *PERIOD_VALUES])
        for period, label in enumerate(self.study.periods["label"]):
            then = replace(self, study=self.study.in_period(period))
            table = then.study.areas[["area_id"]].assign(period=label, status=then.study.areas["status"])
            for name in PERIOD_VALUES:
                values = self.layer(name, step, period) if name in layers else then.layer(name, step)
                table[name] = as_column(name, values, self.study)
            tables.append(table)
        table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
        return self._marked(table, self.study.apportioned.ravel())

    def clusters(self, step: int | None = None) -> pd.DataFrame:
        return _or_empty(self.step(step).clusters, CLUSTER_COLUMNS)

    def coefficients(self, step: int | None = None) -> pd.DataFrame:
        """Estimates on the link scale: log odds ratios, log ratios or differences."""
        return _or_empty(self.step(step).coefficients, COEFFICIENT_COLUMNS)

    def path(self) -> pd.DataFrame:
        """One row per step: its penalties, its scores and whether it was selected."""
        blank = dict.fromkeys(SCORES, np.nan)
        table = pd.DataFrame([step.penalties | blank | step.scores for step in self.steps])
        return table.assign(selected=table.index == self.selected)

    def _marked(self, table: pd.DataFrame, apportioned: np.ndarray) -> pd.DataFrame:
        return table.assign(apportioned=apportioned) if "apportioned" in self.study.cells else table

    def _column(self, name: str, step: int | None) -> Any:
        return as_column(name, self.layer(name, step), self.study)


def as_column(name: str, values: np.ndarray, study: Study) -> Any:
    """A layer as a table shows it: codes become words, and groups whole numbers."""
    layer = LAYERS[name]
    if layer.scale == "period":
        labels = () if study.periods is None else study.periods["label"]
        return np.array(["", *labels])[np.nan_to_num(values).astype(int)]
    if layer.words:
        return np.select([values == code for code in layer.words], list(layer.words.values()), "")
    if layer.scale == "group" or name.startswith("rank_"):
        return pd.array(np.where(values > 0, values, np.nan), dtype="Int64")
    return values


def _or_empty(table: pd.DataFrame | None, columns: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(columns=list(columns)) if table is None else table.copy()
