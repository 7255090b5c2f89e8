"""Districts, from the whole map's fit: each one's totals and estimate, and an area's rank within its own."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from surveillance.inference import benchmark
from surveillance.inference.likelihood import Z95
from surveillance.inference.standardisation import expected_rates, observed_layers, ratio_with_limits
from surveillance.inference.thresholds import chance_above, whole_map_rate
from surveillance.layers import NEED
from surveillance.method import data_behind
from surveillance.result import REGION_DRAWS, Result, as_column
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import Study

ESTIMATE = ("estimate", "estimate_lower", "estimate_upper")
RATIO = ("ratio", "ratio_lower", "ratio_upper")
REGION_COLUMNS = ("region", "areas", "cases", "total", "crude", *ESTIMATE, "versus", "flagged")


def region_numbers(study: Study) -> tuple[np.ndarray, pd.Index]:
    """Each area's region, counted from 1 with 0 for none, and the regions' names in that order."""
    names = study.areas.get("region", pd.Series("", study.areas.index)).replace("", np.nan)
    codes, found = pd.factorize(names, sort=True)
    return codes + 1, found


def region_table(result: Result, step: int | None = None, above: float | None = None) -> pd.DataFrame:
    """One unsuppressed row per region; none if the study has no regions.

    `cases`, `total` and `crude` cover the areas whose counts are known. `estimate` is the mean of the areas'
    estimates, weighted by their people, so it also covers those that the source suppressed. After the
    `REGION_COLUMNS` come `fitted`, `expected`, `ratio` and its limits, and what a fit's joint draws give.
    Of a public fit, a region has observed figures only if the published counts and pools add up to them.

    above: the threshold of `chance_above`, as a proportion. By default, the whole map's rate.
    """
    study, (number, names) = result.study.unmasked, region_numbers(result.study)
    if not len(names):
        return pd.DataFrame(columns=list(REGION_COLUMNS))

    def summed(values: np.ndarray) -> np.ndarray:
        return pd.Series(values, dtype=float).groupby(number).sum(min_count=1).loc[1:].to_numpy()

    observed = study.observed
    size = np.where(observed["crude"].notna(), study.by_area(study.n), np.nan)
    drawn = result.step(step).tables.get(REGION_DRAWS)
    estimate, lower, upper = (
        _estimates(result, step, number) if drawn is None else drawn[list(ESTIMATE)].to_numpy().T
    )
    whole = result.details.get("overall") or benchmark.overall(study)
    overall = whole["rate"]
    versus = np.where(np.isnan(lower), np.nan, 1.0 * (lower > overall) - (upper < overall))
    columns = (
        names,
        np.bincount(number)[1:],
        summed(observed["cases"].to_numpy()).round(6),  # a pool's stand-ins add up to a whole number
        summed(observed["total"].to_numpy()),
        summed(observed["crude"].to_numpy() * size) / summed(size),
        estimate,
        lower,
        upper,
        as_column("versus", versus, study),
        summed(np.nan_to_num(result.layer("flag", step)) != 0).astype(int),
    )
    table = pd.DataFrame(dict(zip(REGION_COLUMNS, columns, strict=True)))
    is_exact = result.study.has_exact_sum(number[study.cells["area"]], len(names) + 1)[1:]
    table.loc[~is_exact, ["cases", "total", "crude"]] = np.nan
    if drawn is not None:
        table["fitted"] = drawn["fitted"]
    elif has_actual_rates(result.step(step).layers):
        then = described_study(result, step)
        people = np.where(np.isfinite(result.layer("fitted", step)), then.by_area(then.n), np.nan)
        table["fitted"] = summed(result.layer("fitted", step) * people) / summed(people)
    if study.kind != "gaussian":
        # Kish's effective size of the region's weighted sample, from those of its areas.
        effective = summed(size) ** 2 / summed(size**2 / observed["effective"].to_numpy())
        usual = summed(size * expected_rates(study)) / summed(size)
        table["expected"] = usual * table["total"]
        table[list(RATIO)] = ratio_with_limits(study, table["crude"].to_numpy(), effective, usual).T
    if drawn is None:
        return table
    threshold = whole_map_rate(whole) if above is None else above
    drawn = drawn.assign(chance_above=chance_above(study.kind, drawn, threshold))
    drawn = drawn.astype({"rank_lower": "Int64", "rank_upper": "Int64"} if "rank_lower" in drawn else {})
    return table.join(drawn[[name for name in NEED if name in drawn]])


def has_actual_rates(layers: Collection[str]) -> bool:
    """A cluster test's `fitted` is its cluster's level, unless it has estimates for areas too."""
    return "fitted" in layers and ("estimate" in layers or "cluster" not in layers)


def rank_in_region(
    result: Result, row: int, step: int | None = None, layer: str = "estimate"
) -> tuple[int, int] | None:
    """An area's place by the layer, 1 for the highest, and how many areas of its region are ranked."""
    number, values = region_numbers(result.study)[0], _area_rates(result, step, layer)
    if not number[row] or np.isnan(values[row]):
        return None
    peers = values[(number == number[row]) & np.isfinite(values)]
    return int((peers > values[row]).sum()) + 1, len(peers)


def described_study(result: Result, step: int | None = None) -> Study:
    """The data that the estimates describe: the latest period's, if they follow time."""
    follows = len(result.step(step).periods.get("estimate", ()))
    return result.study.in_period(follows - 1) if follows else result.study


def _area_rates(result: Result, step: int | None, layer: str = "estimate") -> np.ndarray:
    """The analysed areas' estimates. A method that makes none leaves the observed rates."""
    observed = "direct" if result.study.covariates else "crude"
    name = layer if layer in result.step(step).layers else observed
    rates = np.full(len(result.study.areas), np.nan)
    rates[result.rows] = result.layer(name, step)[result.rows]
    if name == observed and "pool" in result.study.cells:
        # Without stand-ins for the rates that a public fit leaves out, a region would lose its lowest counts.
        data = data_behind(result)
        crude = data.study.observed["crude"].to_numpy()[data.rows]
        stand_ins = observed_layers(data)[0].get(name, np.nan) if name == "direct" else crude
        rates[data.rows] = np.where(np.isnan(rates[data.rows]), stand_ins, rates[data.rows])
    return rates


def _estimates(result: Result, step: int | None, number: np.ndarray) -> tuple[np.ndarray, ...]:
    """Per region: the mean of its areas' rates, and its 95% limits, for a fit that has no joint draws.

    The error is the smaller of two bounds: that of the region's own data, as if nothing were borrowed from
    outside it, and that of its areas' errors all pointing the same way.
    """
    study, rates = described_study(result, step).unmasked, _area_rates(result, step)
    family, known = FAMILIES[study.kind], np.isfinite(rates)
    size = study.by_area(study.n)

    def mean(values: np.ndarray) -> np.ndarray:
        return (
            np.bincount(number, np.where(known, size * values, 0))[1:] / np.bincount(number, known * size)[1:]
        )

    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = mean(rates)
        inflation = np.nan_to_num(size / study.observed["effective"].to_numpy(), nan=1)
        variance = mean(inflation * family.variance(rates)) * _noise_variance(result)
        if result.settings.get("scale") == "log" and "noise_sd" in result.details:  # at the overall mean
            variance *= estimate / result.details["overall"]["rate"]
        sampling = np.sqrt(variance / np.bincount(number, known * size)[1:])
        together = mean(result.layer("estimate_upper", step) - result.layer("estimate_lower", step)) / 2 / Z95
        if study.kind == "gaussian":
            return estimate, *benchmark.mean_limits(study, estimate, np.fmin(sampling, together))
        margin = Z95 * np.fmin(sampling, together) / family.variance(estimate)
        return estimate, *(family.mean(family.link(estimate) + side * margin) for side in (-1, 1))


def _noise_variance(result: Result) -> float:
    """Of a value of weight 1. Counts, and values with standard errors, carry their own."""
    if result.study.kind != "gaussian" or result.study.known_scale:
        return 1.0
    return float(result.details.get("noise_sd") or 0) ** 2 or benchmark.unit_variance(result.study)
