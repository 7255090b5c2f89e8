"""Disclosure control for the rates of whole groups: the map, its regions and its periods."""

from typing import Any

import numpy as np
import pandas as pd

from surveillance.disclosure import rounding
from surveillance.disclosure.areas.blurring import coarsest
from surveillance.disclosure.areas.fits import Protected
from surveillance.disclosure.counts import Counts, filled
from surveillance.disclosure.sums.crossings import unsafe_groups
from surveillance.inference.regions import ESTIMATE, REGION_COLUMNS, described_study, region_numbers
from surveillance.result import Result
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import Study

OVERALL = ("rate", "lower", "upper", "crude")
COUNTED = ["cases", "total", "crude"]


def overall(study: Study, figures: dict[str, Any], counts: Counts, areas: Protected) -> dict[str, float]:
    """The whole map's rate is its total in disguise."""
    figures = {name: figures[name] for name in OVERALL if figures.get(name) is not None}
    if not areas.total_is_secret or "rate" not in figures:
        return figures
    added = counts.stand_in(areas.secret, np.zeros(len(areas.secret), int))
    rates = np.array([[figures.get(name, np.nan)] for name in OVERALL[:3]])
    safe = coarsened(study, rates, added, np.array([study.n.sum()]), counts.threshold)[:, 0]
    return {name: float(value) for name, value in zip(OVERALL, safe, strict=False) if np.isfinite(value)}


def regions(result: Result, step: int, table: pd.DataFrame, counts: Counts, areas: Protected) -> pd.DataFrame:
    """A region keeps its row and its verdict, and loses any sum that gives a count away."""
    study, table = filled(result.study), table[list(REGION_COLUMNS)].copy()
    number = region_numbers(study)[0]

    def count(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(number, chosen)[1:].astype(int)

    table["flagged"] = count(np.nan_to_num(areas.layers.get("flag", 0 * number)) != 0)
    if not areas.withheld.any() and not areas.rounded.any():
        return table
    blank = unsafe_groups(counts, areas.withheld, number, areas.pool, areas.total_is_secret)[1:]
    # The estimate is a second sum over the same areas, which would settle one or two that are not shown.
    has_data, unknown = np.isfinite(counts.total), areas.withheld
    if "estimate" in areas.layers:
        unknown = unknown | (has_data & np.isnan(areas.layers["estimate"]))
    all_rounded = (count(has_data & ~areas.rounded) == 0) & (count(has_data) <= 2)
    delicate = blank | np.isin(count(unknown), (1, 2)) | all_rounded
    described = described_study(result, step)
    size = np.bincount(number, described.by_area(described.n))[1:]
    added = counts.stand_in(areas.withheld, number)[1:] * (blank & (described is result.study))
    rates = table[list(ESTIMATE)].to_numpy(float).T
    coarse = coarsened(study, rates, added, size, counts.threshold)
    # With nothing but withheld areas to describe, the estimate would be their own.
    coarse[:, count(unknown) == count(has_data)] = np.nan
    table[list(ESTIMATE)] = np.where(delicate, coarse, rounding.to_digits(rates, 3)).T
    table.loc[blank, COUNTED] = np.nan
    table.loc[table["estimate"].isna(), "versus"] = ""
    return table


def coarsened(
    study: Study, rates: np.ndarray, added: np.ndarray, size: np.ndarray, threshold: int
) -> np.ndarray:
    """Rows of rates, lower and upper limits, as they would be with `added` cases, and then rounded."""
    per_count = (coarsest(study) if study.kind == "gaussian" else 1) / np.maximum(size, 1e-12)
    step, rate = rounding.round_step(threshold / 2 * per_count), rates[0] + added * per_count
    with np.errstate(divide="ignore", invalid="ignore"):
        too_coarse = ~(step <= coarsest(study) * FAMILIES[study.kind].variance(rate))
    safe = rounding.to_step(rate, step) + rounding.outwards(rates - rates[0], step)
    if study.kind != "gaussian":
        safe = safe.clip(0, 1 if study.kind == "binomial" else None)
    return np.where(too_coarse, np.nan, rounding.to_digits(safe, 12))
