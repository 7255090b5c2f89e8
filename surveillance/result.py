"""A Result: one shape for every method."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from surveillance.layers import LAYERS
from surveillance.study import Study

AREA_VALUES = ("baseline", "adjusted", "fitted", "zone", "flag", "effect", "p_value", "q_value", "cluster")
CLUSTER_COLUMNS = ("cluster", "direction", "areas", "observed", "expected", "statistic", "p_value")
COEFFICIENT_COLUMNS = ("term", "estimate", "se", "lower", "upper")
SCORES = ("log_likelihood", "df", "aic", "bic")


@dataclass(frozen=True, eq=False)
class Step:
    """One fit along the path.

    penalties: a value for each of the result's axes.
    scores: `log_likelihood`, `df` and criteria such as `aic`, where the method has them.
    layers: one value per analysed area, under names from `LAYERS`. `flag` is 1, -1 or 0; `zone` and
        `cluster` count from 1, with 0 for none. Steps may share an array, which is then stored once.
    clusters, coefficients: tables with the standard columns, where the method has them.
    tables: the method's further tables; each is exported as `<name>.csv`.
    """

    penalties: dict[str, float]
    scores: dict[str, float]
    layers: dict[str, np.ndarray]
    clusters: pd.DataFrame | None = None
    coefficients: pd.DataFrame | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    label: str = ""  # a caption, where the penalties do not make one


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

    def layer(self, name: str, step: int | None = None) -> np.ndarray:
        """One float per area of the study, NaN where there is none."""
        if name in self.study.observed:
            return self.study.observed[name].to_numpy()
        values = np.full(len(self.study.areas), np.nan)
        values[self.rows] = self.step(step).layers.get(name, np.nan)
        return values

    def status(self) -> np.ndarray:
        """Per area: `ok`, `no_data`, `suppressed_in_source` or `excluded`."""
        status = self.study.areas["status"].to_numpy(object, copy=True)
        status[status == "ok"] = "no_data"
        status[self.study.observed["crude"].notna().to_numpy()] = "excluded"
        status[self.rows] = "ok"
        return status

    def areas(self, step: int | None = None) -> pd.DataFrame:
        """One row per area: the standard columns, then the method's further layers."""
        table = pd.DataFrame({"area_id": self.study.areas["area_id"].to_numpy(), "status": self.status()})
        further = [name for name in self.step(step).layers if name not in AREA_VALUES]
        for name in ("cases", "total", "crude", *AREA_VALUES, *further):
            values = self.layer(name, step)
            if LAYERS[name].scale == "flag":
                table[name] = np.select([values > 0, values < 0], ["high", "low"], "")
            elif LAYERS[name].scale == "group":
                table[name] = pd.array(np.where(values > 0, values, np.nan), dtype="Int64")
            else:
                table[name] = values
        return table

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


def _or_empty(table: pd.DataFrame | None, columns: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(columns=list(columns)) if table is None else table.copy()
