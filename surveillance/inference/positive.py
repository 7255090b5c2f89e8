"""Keeps the figures for values that cannot be negative, such as published rates, from going below zero.

On the log scale a value is `mean = exp(predictor)`, with a variance in proportion to its mean, as a rate's
is. That is a Poisson quasi-likelihood (Wedderburn, 1974): a value `v` with the variance `s^2` says as much as
`v^2 / s^2` cases against `v / s^2` expected. So methods fit those counts, and their rates are already in the
values' unit. Unlike a fit to logarithms, this takes zeros, and its means are arithmetic ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.inference.benchmark import exposure, is_positive
from surveillance.inference.likelihood import INTERCEPT, Likelihood
from surveillance.inference.standardisation import observed_layers
from surveillance.layers import LAYERS
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, warning
from surveillance.result import AREA_DRAWS, Result, Step
from surveillance.settings import Settings
from surveillance.study import Study

Layers = dict[str, np.ndarray]
ROUNDING = 1e-9  # of the largest value
DESCRIPTION = (
    "The values were modelled on the log scale, with variances in proportion to their means (a Poisson "
    "quasi-likelihood). Effects and changes are given as the differences that they make at the overall mean."
)
DESCRIPTION_OF_MEANS = "The regression behind the expected values was on the log scale (a log link)."
_OF_COUNTS = [name for name in LAYERS if name.startswith(("ratio", "relative_risk", "affected"))]
_ABOUT_COUNTS = ("expected-scaled", "separated-terms")  # kinds of notice


def objection(study: Study) -> str | None:
    """Why the log scale does not suit this study, if it does not."""
    if study.kind != "gaussian":
        return "Counts are always modelled as ratios."
    if not is_positive(study):
        return "It needs values that are zero or more, and not all zero."
    return None if study.precision is None else "A precision matrix describes errors on the linear scale."


def refuse_unsuited(study: Study) -> None:
    if reason := objection(study):
        raise InputError(f"The setting scale=log does not suit this study. {reason} Leave the scale empty.")


def may_choose_log(study: Study, settings: Settings) -> bool:
    """Not against the analyst's own choice, or a setting whose meaning the scale would change.

    Nor for values that are all the same: they have no noise to put on another scale.
    """
    is_free = settings.scale is None and not settings.keeps_units()
    return is_free and objection(study) is None and study.cells["value"].nunique() > 1


def goes_negative(result: Result) -> bool:
    """Whether any step gives a figure below zero, though no value is."""
    if not is_positive(result.study):
        return False
    least = -ROUNDING * result.study.cells["value"].max()
    distinct = {id(rates): rates for step in result.steps for rates in _rates(step)}  # steps share arrays
    return any((rates < least).any() for rates in distinct.values())


def negative_warning(study: Study) -> Notice:
    text = "No value is negative, but on the linear scale some estimates, limits or baselines are."
    return warning(
        "negative-figures", text + " [advice] Set scale=log to avoid that." * (objection(study) is None)
    )


def as_counts(values: ModelData) -> ModelData:
    """The data as the counts that say as much."""
    study = values.study
    value = study.cells["value"].to_numpy(float)
    if study.known_scale:
        expected = exposure(value, study.n**-0.5)
    else:
        expected = study.n / _likelihood_of_roots(values).scale
    cells = study.cells.filter(["area", "period"]).assign(cases=value * expected, expected=expected)
    return replace(values, study=replace(study, kind="poisson", cells=cells, known_scale=True), values=study)


def as_values(values: ModelData, result: Result) -> Result:
    """A fit on the log scale in the terms of any other fit of values: nothing counted, and no ratios."""
    level, (observed, notices) = result.details["overall"]["rate"], observed_layers(values)
    differences: dict[int, np.ndarray] = {}  # steps share arrays, and must go on sharing them

    def in_units(name: str, layer: np.ndarray) -> np.ndarray:
        if LAYERS[name].scale != "signed":
            return layer
        if id(layer) not in differences:
            differences[id(layer)] = level * np.expm1(layer)
        return differences[id(layer)]

    steps = tuple(
        replace(
            step,
            layers=observed
            | {name: in_units(name, layer) for name, layer in step.layers.items() if name not in _OF_COUNTS},
            coefficients=_differences(values, step.coefficients, level),
            tables={
                name: _without_counts(values, table)
                for name, table in step.tables.items()
                if name != AREA_DRAWS
            },
        )
        for step in result.steps
    )
    details = result.details
    if result.study.kind == "poisson":  # it was fitted `as_counts`
        roots = _likelihood_of_roots(values)
        notices = (*roots.warnings(), *notices)
        details = details | {
            name: sd * level**0.5 for name, sd in roots.details.items()
        }  # at the overall mean
    text = (
        "The values were modelled on the log scale, so that no figure can fall below zero. "
        "[advice] That is scale=log."
    )
    kept = (notice for notice in result.notices if notice.kind not in _ABOUT_COUNTS)
    warnings = tuple(dict.fromkeys([*kept, *notices, note("log-scale", text)]))
    return replace(result, study=values.study, steps=steps, details=details, warnings=warnings)


def _rates(step: Step) -> Iterator[np.ndarray]:
    for layers in (step.layers, step.predicted, step.periods):
        yield from (rates for name, rates in layers.items() if LAYERS[name].scale == "rate")
    for table in step.tables.values():
        names = [name for name in table if name in LAYERS and LAYERS[name].scale == "rate"]
        yield table[names].to_numpy(float)


def _likelihood_of_roots(values: ModelData) -> Likelihood:
    """If `v` has the variance `scale * mean`, then `2 sqrt(v)` has the variance `scale` at any mean."""
    study = values.study
    value, spread = (study.cells[name].to_numpy(float) for name in ("value", "spread"))
    spread = np.divide(spread, value, out=np.zeros(len(value)), where=value > 0)
    roots = 2 * np.sqrt(value)
    if study.periods is not None:  # a course that all areas share is not noise
        period = study.cells["period"].to_numpy()
        roots -= np.bincount(period, study.n * roots)[period] / np.bincount(period, study.n)[period]
    cells = study.cells.assign(value=roots, spread=spread)
    return Likelihood(replace(values, study=replace(study, cells=cells)))


def _differences(values: ModelData, table: pd.DataFrame | None, level: float) -> pd.DataFrame | None:
    """Log ratios as what they add to `level`: the whole step for a category, and the slope for a number."""
    if table is None:
        return None
    design, table = values.unchecked_design, table.copy()
    is_step = table["term"].isin(np.array(design.terms, object)[design.centres == 0]).to_numpy()
    is_intercept = (table["term"] == INTERCEPT).to_numpy()
    names = ["estimate", "lower", "upper"]
    logs, se = table[names].to_numpy(float), table["se"].to_numpy(float)
    found, slope = level * logs, np.full(len(table), level)
    found[is_step], found[is_intercept] = level * np.expm1(logs[is_step]), np.exp(logs[is_intercept])
    slope[is_step], slope[is_intercept] = level + found[is_step, 0], found[is_intercept, 0]
    table[names], table["se"] = found, slope * se
    return table


def _without_counts(values: ModelData, table: pd.DataFrame) -> pd.DataFrame:
    if {"period", "cases", "total"} <= set(table):  # the whole map's course, whose `total` counts rows
        rows = np.bincount(values.period, values.study.cells["total"].iloc[values.cell_rows], len(table))
        return table.assign(cases=np.nan, total=rows)
    counts = table.columns.intersection(_OF_COUNTS)
    return table.drop(columns=counts) if len(counts) else table
