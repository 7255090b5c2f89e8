"""The cells as a table of areas by periods, each scaled to the information that it really holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveillance.errors import InputError
from surveillance.inference.likelihood import FEWEST_REPEATS, Likelihood
from surveillance.model_data import ModelData
from surveillance.solvers.hierarchical.over_time.cells import Table
from surveillance.solvers.regression.glm import Regression

SWEEPS = 20  # of alternating means, for a table with gaps


def make_table(data: ModelData) -> Table:
    assert data.study.periods is not None
    shape = (data.size, len(data.study.periods))
    slots, slot = np.unique(data.area * shape[1] + data.period, return_inverse=True)
    _refuse_unfit(data, len(slots))
    design = replace(data.design, area=slot, area_level=data.design.area_level[slots // shape[1]])
    model = Regression(data.family, data.y, data.n, design, censoring=data.censoring)
    table, share = Table(model, slots, shape, _has_own_noise(data, len(slots))), np.ones(len(data.y))
    if data.study.kind == "binomial":
        squares = data.study.cells["squared_weights"].to_numpy(float)[data.cell_rows]
        share = (model.by_area(data.n) / model.by_area(squares))[slot]
    elif model.is_linear and not data.study.known_scale:
        share /= _noise_variance(data, table)
    return replace(table, model=replace(model, y=data.y * share, n=data.n * share))


def local_terms(table: Table) -> np.ndarray:
    """Which patient terms describe an area in a period, as its air quality would, and not its people."""
    design = table.model.design
    changes = (np.diff(design.area) == 0) & (np.diff(design.pattern) != 0)
    before, after = design.pattern[:-1][changes], design.pattern[1:][changes]
    return np.array([(column[before] == column[after]).all() for column in design.patient.T], bool)


def mean_effect(table: Table, slopes: np.ndarray) -> np.ndarray:
    """The mean of these patient terms in each area and period; the area's own where it has no data."""
    model = table.model
    size, sums = (
        table.summed(model.n),
        table.summed(model.n * (model.design.patient @ slopes)[model.design.pattern]),
    )
    usual = sums.sum(axis=1, keepdims=True) / size.sum(axis=1, keepdims=True)
    return np.where(size > 0, sums / np.maximum(size, 1e-300), usual)


def _has_own_noise(data: ModelData, filled: int) -> bool:
    """One bare value for each area and period has no noise but its scatter over time, which cannot last."""
    study = data.values or data.study
    if study.kind != "gaussian" or study.known_scale:
        return True
    return bool(study.cells["total"].iloc[data.cell_rows].sum() - filled >= FEWEST_REPEATS)


def _refuse_unfit(data: ModelData, filled: int) -> None:
    Likelihood(data).refuse_uniform("trends")
    if filled == data.size:
        raise InputError(
            "No area has data for two periods, so there is no change to follow. Check that the areas "
            "keep their IDs from one period to the next, or choose another method."
        )
    for term, column in zip(data.design.terms, data.design.patient.T, strict=False):
        values, typical = column[data.design.pattern], np.zeros(data.period.max() + 1)
        typical[data.period] = values
        if (values == typical[data.period]).all():
            raise InputError(
                f"The covariate '{term}' changes only with the period, and the whole map's course "
                "already allows for that. Remove it from the covariates.",
                options=["covariates"],
            )


def _noise_variance(data: ModelData, table: Table) -> float:
    """Of a value of weight 1: from the rows within an area and period, or where there is one row each, from
    what the covariates, a level for each area and one for each period leave over."""
    cells, model, terms = data.study.cells.iloc[data.cell_rows], table.model, len(data.design.terms)
    rows, size = cells["total"].sum(), table.summed(data.n)
    at = table.working(np.zeros(terms), table.summed(data.y) / np.maximum(size, 1e-300), 0 * size)
    squares, gradient, hessian = cells["spread"].sum() + 2 * at.loss, at.gradient, at.hessian
    if (df := rows - len(table.slots) - terms) < FEWEST_REPEATS:
        left = np.dstack([at.rows, table.laid_out(model.by_area(data.y) / model.by_area(data.n))])
        for axis in SWEEPS * (0, 1):
            weight = size[..., None] / np.maximum(size.sum(axis, keepdims=True), 1e-300)[..., None]
            left -= np.sum(weight * left, axis, keepdims=True)
        products, df = (
            np.tensordot(size[..., None] * left, left, ((0, 1), (0, 1))),
            rows - sum(size.shape) + 1,
        )
        squares += products[-1, -1]
        gradient, hessian = gradient - products[-1, :-1], hessian + products[:-1, :-1]
    squares -= gradient @ np.linalg.lstsq(hessian, gradient, 1e-10)[0]
    return float(max(squares / max(df, 1), 1e-8 * np.var(data.y / data.n)))
