"""Where a fit's joint draws become sums and ranks: people affected, ranks, and regions' intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from surveillance.inference.estimates.people import People
from surveillance.inference.regions import ESTIMATE, region_numbers
from surveillance.inference.standardisation import Mix
from surveillance.inference.thresholds import ACTUAL, QUANTILES, chance_above, whole_map_rate
from surveillance.model_data import ModelData
from surveillance.progress import tick
from surveillance.result import AREA_DRAWS, AREA_QUANTILES, REGION_DRAWS, SAMPLE_FITTED, Result

# Blocks of coefficients (draws x terms + 1: the slopes, then the intercept) and effects (draws x areas).
Draws = Iterable[tuple[np.ndarray, np.ndarray]]
Columns = dict[str, np.ndarray]

# The Monte Carlo error of a chance is at most 0.016 with the most draws, and 0.05 with the fewest.
MOST_DRAWS, FEWEST_DRAWS = 1000, 100
MOST_RATES = 20_000_000  # draws times areas, which are all held at once
MOST_TERMS = 100_000_000  # draws times the kinds of people in all areas, which are summed over
BLOCK = 1_000_000  # numbers worked on at a time
NODES = 64  # levels at which a draw's standardised rate is computed, to be interpolated between
LIMITS = (0.025, 0.975)
MOST_KEPT = 2_000_000  # draws times areas that a result keeps, at a byte each
STEPS_IN_A_WIDTH = 32  # so a byte holds a draw to an eighth of a standard deviation, up to 15 of them


def with_need(
    data: ModelData, result: Result, draws: Callable[[int], Draws], *, latest: bool = False
) -> Result:
    """Add to every step what follows from joint draws of the actual rates, for areas and for regions.

    draws: given a count, yields that many in blocks. In draw j, cell c has the linear predictor
        `Regression.predictor(coefficients[j], effect[j])[c]`, for the design `data.unchecked_design`.
    latest: the draws describe the latest period, so only the people of each area's latest period count.

    The result must have its `overall` rate. Its own `fitted`, `fitted_lower` and `fitted_upper` are kept,
    since exact marginals have no Monte Carlo error. They come from the draws where it lacks them, or where
    they describe a sample and the areas' populations are known.
    """
    people, known = People.of(data, latest=latest), result.step().layers
    members = _members(people)
    count = min(MOST_DRAWS, MOST_RATES // data.size, MOST_TERMS // people.shares.nnz)
    count = max(count, FEWEST_DRAWS)
    rates, standardised = _rates(people, members, draws(count), count)

    actual, exact = _summary(rates), {name: known[name] for name in ACTUAL if name in known}
    is_recounted = people.is_population and data.unchecked_design.patient.shape[1] > 0
    actual |= {} if is_recounted else exact
    # Within the limits, so that a limit and a chance of 97.5% always agree.
    kept = {name: actual[name].clip(actual["fitted_lower"], actual["fitted_upper"]) for name in QUANTILES}
    if is_recounted and "fitted" in exact:
        kept[SAMPLE_FITTED] = exact["fitted"]
    tables = {AREA_QUANTILES: pd.DataFrame(kept)}
    if data.study.kind != "gaussian":
        tables[AREA_DRAWS] = _deviations(rates, actual["fitted_upper"] - actual["fitted_lower"])
    if members.shape[0]:
        estimate = known.get("estimate", actual["fitted"])
        tables[REGION_DRAWS] = _regions(people, members, rates, standardised, actual["fitted"], estimate)
    layers = {name: actual[name] for name in ACTUAL}
    if data.study.kind != "gaussian":
        layers |= {name.replace("fitted", "affected"): people.size * actual[name] for name in ACTUAL}
    threshold = whole_map_rate(result.details["overall"])
    layers["chance_above"] = chance_above(data.study.kind, layers | kept, threshold)
    details = {"population": _whole_population(people, rates)} if people.is_population else {}
    layers |= _ranks(rates, data.settings.seed)
    steps = tuple(
        replace(step, layers=step.layers | layers, tables=step.tables | tables) for step in result.steps
    )
    return replace(result, steps=steps, details=result.details | details)


def _members(people: People) -> sparse.csr_array:
    """Regions x analysed areas: each area's share of its region's people."""
    data = people.data
    number, names = region_numbers(data.study)
    number = number[data.rows]
    weight = np.where(np.bincount(number, people.weight)[number] > 0, people.weight, data.totals[1])
    share, inside = weight / np.bincount(number, weight)[number], np.flatnonzero(number)
    return sparse.csr_array((share[inside], (number[inside] - 1, inside)), (len(names), data.size))


def _rates(
    people: People, members: sparse.csr_array, draws: Draws, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The actual rates as areas x draws, and the regions' standardised rates as regions x draws."""
    data, design = people.data, people.data.unchecked_design
    split, mix = design.patient.shape[1], Mix.of(data)
    # Rates need no more digits than float32 has. Values may be large numbers that differ little.
    rates = np.empty((data.size, count), float if data.study.kind == "gaussian" else np.float32)
    standardised, done = np.empty((members.shape[0], count)), 0
    for block in draws:
        step = max(BLOCK // people.shares.nnz, 1)
        for start in range(0, len(block[0]), step):
            coefficients, effect = (part[start : start + step].T for part in block)
            here = slice(done, done := done + coefficients.shape[1])
            level = effect + coefficients[-1] + design.area_level @ coefficients[split:-1]
            rates[:, here] = people.rates(np.ascontiguousarray(level, rates.dtype), coefficients[:split])
            if members.shape[0]:
                standardised[:, here] = members @ (
                    _for_mix(mix, level, coefficients) if split else rates[:, here]
                )
            tick(1)  # a cancelled job stops here
    return rates[:, :done], standardised[:, :done]


def _for_mix(mix: Mix, level: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Areas x draws. Interpolating on the link scale spares a sum over the whole mix for every area."""
    family, found = mix.family, np.empty(level.shape)
    for draw, (levels, slopes) in enumerate(zip(level.T, coefficients.T, strict=True)):
        nodes = np.linspace(levels.min(), levels.max(), NODES)
        found[:, draw] = np.interp(levels, nodes, family.link(mix.rate(nodes, slopes)))
    return family.mean(found)


def quantiles(draws: np.ndarray, chances: Iterable[float]) -> np.ndarray:
    """Chances x rows. At the positions `chance * (draws + 1)`, few draws do not narrow an interval."""
    count = draws.shape[1]
    place = np.clip(np.array(list(chances)) * (count + 1) - 1, 0, count - 1)
    below, part = np.floor(place).astype(int), place % 1
    found = np.empty((len(draws), len(place)))
    for start in range(0, len(draws), step := max(BLOCK // count, 1)):
        rows = np.sort(draws[start : start + step], axis=1)
        found[start : start + step] = rows[:, below] * (1 - part) + rows[:, np.ceil(place).astype(int)] * part
    return found.T


def _summary(rates: np.ndarray) -> Columns:
    """Each row's mean, limits and inner quantiles."""
    names, chances = (*ACTUAL[1:], *QUANTILES), (*LIMITS, *QUANTILES.values())
    return {"fitted": rates.mean(axis=1, dtype=float)} | dict(
        zip(names, quantiles(rates, chances), strict=True)
    )


def _deviations(rates: np.ndarray, width: np.ndarray) -> pd.DataFrame:
    """Area by area, its first draws less their mean, in steps of its interval's width: see `place_rates`."""
    kept = rates[:, : max(MOST_KEPT // len(rates), FEWEST_DRAWS)]
    scale = np.divide(STEPS_IN_A_WIDTH, width, out=np.zeros(len(width)), where=width > 0)
    steps = (kept - kept.mean(axis=1, keepdims=True)) * scale.astype(kept.dtype)[:, None]
    return pd.DataFrame({"deviation": np.rint(steps).clip(-127, 127).astype(np.int8).ravel()})


def _whole_population(people: People, rates: np.ndarray) -> dict[str, float]:
    """How many people the analysed areas have, and the limits of how many of them are affected."""
    size = np.nan_to_num(people.size)
    lower, upper = quantiles(_product(sparse.csr_array(size[None]), rates), LIMITS)[:, 0]
    return {"people": float(size.sum()), "affected_lower": float(lower), "affected_upper": float(upper)}


def _ranks(rates: np.ndarray, seed: int) -> Columns:
    """The limits of each row's rank, 1 for the highest. Overwrites `rates`, so call it last."""
    size, rng = len(rates), np.random.default_rng(seed)
    for start in range(0, rates.shape[1], step := max(BLOCK // size, 1)):
        block = np.ascontiguousarray(rates[:, start : start + step].T)
        for draw in block:
            # In a draw of a flat map all areas tie, and the order of their IDs must not rank them.
            shuffled = rng.permutation(size)
            draw[shuffled[np.argsort(draw[shuffled])]] = np.arange(size, 0, -1)
        rates[:, start : start + step] = block.T
    lower, upper = quantiles(rates, LIMITS)
    return {"rank_lower": np.floor(lower.round(6)), "rank_upper": np.ceil(upper.round(6))}


def _regions(
    people: People,
    members: sparse.csr_array,
    rates: np.ndarray,
    standardised: np.ndarray,
    fitted: np.ndarray,
    estimate: np.ndarray,
) -> pd.DataFrame:
    """One row per region; NaN for one with no analysed area. Its figures are sums of its areas'."""
    has_areas = np.flatnonzero(np.diff(members.indptr))
    members = members[has_areas]
    own = _product(members, rates)
    columns = _summary(own) | {"fitted": members @ fitted}
    columns |= dict(
        zip(ESTIMATE, (members @ estimate, *quantiles(standardised[has_areas], LIMITS)), strict=True)
    )
    if people.data.study.kind != "gaussian":
        sizes = members.copy()
        sizes.data = np.nan_to_num(people.size)[sizes.indices]
        affected = np.array([sizes @ fitted, *quantiles(_product(sizes, rates), LIMITS)])
        affected[:, sizes.sum(axis=1) == 0] = np.nan
        columns |= {
            name.replace("fitted", "affected"): row for name, row in zip(ACTUAL, affected, strict=True)
        }
    if len(has_areas):
        columns |= _ranks(own, people.data.settings.seed)
    return pd.DataFrame(columns, has_areas).reindex(range(len(standardised)))


def _product(weights: sparse.csr_array, rates: np.ndarray) -> np.ndarray:
    """In the rates' own precision, or scipy would copy them all to a wider one."""
    return weights.astype(rates.dtype) @ rates
