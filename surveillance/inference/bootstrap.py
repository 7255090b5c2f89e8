"""Uncertainty for any method: resample each area's patients, weight them again, and refit with selection."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse.linalg import splu
from scipy.special import ndtri, stdtrit

from surveillance.errors import InputError
from surveillance.inference.likelihood import Likelihood
from surveillance.intake.weighting.weights import reweigh
from surveillance.method import Piece, piece_rng
from surveillance.model_data import ModelData
from surveillance.notices import warning
from surveillance.progress import portion, tick
from surveillance.result import Result, Step
from surveillance.study import Study

# Fits a resample as the data were fitted, choice of penalties included, and returns the selected step.
Refit = Callable[[ModelData], Step]

BLOCK = 10  # replicates a piece
FEWEST_FITS = 10
TAIL = 0.025
RANGES = {"binomial": (0, 1), "poisson": (0, np.inf), "gaussian": (-np.inf, np.inf)}


def count_blocks(replicates: int) -> int:
    return -(-replicates // BLOCK)


def run_block(data: ModelData, refit: Refit, replicates: int, block: int) -> Piece:
    """One block of the replicates. A replicate that cannot be fitted is all NaN."""
    numbers = range(replicates)[block * BLOCK :][:BLOCK]
    terms = data.design.terms
    piece = {name: np.full((len(numbers), data.size), np.nan, np.float32) for name in ("fitted", "flag")}
    piece["estimate"] = np.full((len(numbers), len(terms)), np.nan)
    # The same areas are analysed each time, so exclusions are not made again.
    status = np.where(np.isin(np.arange(len(data.study.areas)), data.rows), "ok", "no_data")
    areas = data.study.areas.assign(status=status)
    settings = data.settings.model_copy(update={"exclusions": False})
    for row, number in enumerate(numbers):
        sample = ModelData(replace(resample(data, piece_rng(settings, number)), areas=areas), settings)
        with portion(row / len(numbers), (row + 1) / len(numbers)):
            tick(0)
            try:
                if set(sample.design.terms) != set(terms):
                    continue  # a rare level was not drawn, which may have moved the reference
                if sample.design.separated.keys() - data.design.separated.keys():
                    continue  # the prior, and not the sample, would set that term's effect
                step = refit(sample)
            except InputError:
                continue
        drawn = np.searchsorted(data.rows, sample.rows)
        piece["fitted"][row, drawn] = step.layers["fitted"]
        piece["flag"][row, drawn] = step.layers.get("flag", 0)
        if step.coefficients is not None:
            piece["estimate"][row] = step.coefficients.set_index("term")["estimate"][list(terms)]
    return piece


def with_intervals(
    data: ModelData, result: Result, blocks: Sequence[Piece], limits: Piece | None = None
) -> Result:
    """Give the selected step 95% intervals, and each area the share of replicates that flagged it.

    limits: `lower` and `upper` for the rates, where the method has better ones than percentiles.
    """
    fitted, flag, estimate = (
        np.concatenate([block[name] for block in blocks]) for name in ("fitted", "flag", "estimate")
    )
    usable = ~np.isnan(fitted).all(axis=1)
    warnings, count = result.warnings, int(usable.sum())
    if count < len(usable):
        effect = (
            "The intervals may be too narrow" if count >= FEWEST_FITS else "No bootstrap intervals are given"
        )
        text = (
            "{share:.0%} of the bootstrap samples could not be fitted, as happens when a covariate's level "
            "is rare. {effect}. [advice] Merge rare levels."
        )
        warnings += (warning("bootstrap-failures", text, share=1 - usable.mean(), effect=effect),)
    if count < FEWEST_FITS:
        return replace(result, warnings=warnings)

    step, steps = result.step(), list(result.steps)
    layers = step.layers | (limits or _rate_intervals(data, step, fitted[usable]))
    if "flag" in step.layers:
        layers["flag_frequency"] = np.maximum(
            np.mean(flag[usable] > 0, axis=0), np.mean(flag[usable] < 0, axis=0)
        )
    coefficients = step.coefficients
    if coefficients is not None:
        draws = pd.DataFrame(estimate[usable], columns=data.design.terms)[coefficients["term"]]
        coefficients = _coefficient_intervals(coefficients, draws.to_numpy())
    steps[result.selected] = replace(step, layers=layers, coefficients=coefficients)
    details = result.details | {"bootstrap_samples": count}
    return replace(result, steps=tuple(steps), details=details, warnings=warnings)


def resample(data: ModelData, rng: np.random.Generator) -> Study:
    """The study as another sample from the same areas might have been."""
    study = data.study
    if study.kind == "binomial":
        return reweigh(replace(study, cells=_draw_patients(study.cells, rng)))
    if study.kind == "poisson":
        return replace(study, cells=study.cells.assign(cases=rng.poisson(study.y).astype(float)))
    return replace(study, cells=_draw_values(study, Likelihood(data).scale, rng))


def _draw_patients(cells: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Draw with replacement from each area's cases, non-cases and unmeasured patients."""
    names = ["cases", "total", "unmeasured", "weighted_cases", "weighted_total", "squared_weights"]
    cases, total, unmeasured, weighted_cases, weighted_total, squares = cells[names].to_numpy(float).T
    groups = np.column_stack([cases, total - cases, unmeasured])
    drawn = _multinomial(groups.ravel(), np.repeat(cells["area"].to_numpy(), 3), rng).reshape(-1, 3)
    people, count = groups[:, :2], drawn[:, :2]

    sums = np.column_stack([weighted_cases, np.maximum(weighted_total - weighted_cases, 0)])
    mean = np.divide(sums, people, out=np.zeros_like(sums), where=people > 0)
    within = (squares - (mean * sums).sum(axis=1)) / np.maximum(total, 1)
    # An analyst's weights vary within a cell, which keeps only their mean and variance: draw such sums.
    varies = (within > 1e-9 * squares)[:, None] & (people > 1) & (count * mean > 0)
    variance = np.where(
        varies, (within * total / np.maximum((people * (people > 1)).sum(axis=1), 1))[:, None], 0
    )
    weight = count * mean
    weight[varies] = rng.gamma((weight * mean)[varies] / variance[varies], variance[varies] / mean[varies])
    squares = np.divide(weight**2, count, out=np.zeros_like(weight), where=count > 0)
    squares += np.maximum(count - 1, 0) * variance
    columns = (
        count[:, 0],
        count.sum(axis=1),
        drawn[:, 2],
        weight[:, 0],
        weight.sum(axis=1),
        squares.sum(axis=1),
    )
    return cells.assign(**dict(zip(names, columns, strict=True)))


def _multinomial(sizes: np.ndarray, area: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Redraw each area's people among its groups, by halving: the cost ignores how many people there are."""
    drawn, occupied = np.zeros(len(sizes)), np.flatnonzero(sizes > 0)
    area, before = area[occupied], np.append(0, np.cumsum(sizes[occupied]))
    start = np.flatnonzero(np.diff(area, prepend=-1))
    stop = np.append(start[1:], len(area))
    people = np.bincount(area, sizes[occupied])
    whole = np.maximum(people.round(), 1)  # counts need not be whole numbers
    count = whole[area[start]].astype(np.int64)
    while len(start):
        single = stop - start == 1
        drawn[occupied[start[single]]] = count[single] * (people / whole)[area[start[single]]]
        start, stop, count = (values[~single & (count > 0)] for values in (start, stop, count))
        middle = (start + stop) // 2
        left = rng.binomial(count, (before[middle] - before[start]) / (before[stop] - before[start]))
        start, stop, count = np.append(start, middle), np.append(middle, stop), np.append(left, count - left)
    return drawn


def _draw_values(study: Study, variance: float, rng: np.random.Generator) -> pd.DataFrame:
    """Cells keep only a mean and a spread, so draw both from their normal-theory distributions."""
    cells = study.cells
    noise = rng.standard_normal(len(cells))
    if study.precision is None:
        noise *= np.sqrt(np.divide(variance, study.n, out=np.zeros(len(cells)), where=study.n > 0))
    else:  # with precision L D L', solving for L sqrt(D) z gives errors of the inverse covariance
        area = cells["area"].to_numpy()
        matrix = study.precision[area][:, area].tocsc()
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        noise = factor.solve((factor.L @ (np.sqrt(factor.U.diagonal()) * noise))[factor.perm_r])
    spread = 2 * variance * rng.gamma(np.maximum(cells["total"].to_numpy() - 1, 0) / 2)
    return cells.assign(value=cells["value"] + noise, spread=spread)


def _coefficient_intervals(table: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
    """Centred on the estimate, since resamples are noisier than the data and so are smoothed less."""
    se = draws.std(axis=0, ddof=1)
    margin = stdtrit(len(draws) - 1, 1 - TAIL) * se
    return table.assign(se=se, lower=table["estimate"] - margin, upper=table["estimate"] + margin)


def _rate_intervals(data: ModelData, step: Step, draws: np.ndarray) -> dict[str, np.ndarray]:
    """Percentile intervals, stretched where need be to hold the estimate."""
    fitted = step.layers["fitted"]
    draws = np.where(np.isnan(draws).all(axis=0), fitted, draws)
    quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
    lower, middle, upper = quantile(draws, [TAIL, 0.5, 1 - TAIL], axis=0, method="weibull")
    # The range of under 39 draws covers less than 95%, so it is widened as a normal's would need to be.
    widen = max(ndtri(TAIL) / ndtri(1 / (len(draws) + 1)), 1)
    limits = middle + widen * (np.array([lower, upper]) - middle)
    lower, upper = np.clip(limits, *RANGES[data.study.kind])
    # Resampling cannot vary a rate of 0% or 100%, so an area fitted at one gets its exact limit.
    size = data.study.observed["effective"].to_numpy()[data.rows]
    if data.study.kind == "binomial":
        upper = np.where(fitted == 0, np.maximum(upper, 1 - TAIL ** (1 / size)), upper)
        lower = np.where(fitted == 1, np.minimum(lower, TAIL ** (1 / size)), lower)
    elif data.study.kind == "poisson":
        upper = np.where(fitted == 0, np.maximum(upper, -np.log(TAIL) / size), upper)
    return {"lower": np.minimum(lower, fitted), "upper": np.maximum(upper, fitted)}
