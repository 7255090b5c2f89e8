"""The colour class of a withheld area, where three or more counts would give that class.

An area without a colour says something too: its count is among those that give no class. So these must be
three or more as well. Classes on two maps would narrow each other, so an export asks for one map's only.
"""

from collections.abc import Callable

import numpy as np

from surveillance import wording
from surveillance.disclosure.areas.blurring import Layers, pull
from surveillance.disclosure.areas.fits import flag_candidates
from surveillance.disclosure.counts import FEWEST_CANDIDATES, Counts, filled
from surveillance.disclosure.release import Release
from surveillance.inference import benchmark
from surveillance.inference.regions import region_numbers
from surveillance.result import Result
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import Study

FROM_COUNTS = ("crude", "ratio", "versus_crude")
FROM_MODEL = ("baseline", "trend", "fitted", "estimate", "relative_risk", "versus")


def withheld_classes(
    result: Result, release: Release, layer: str, classify: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Per area: the class that may stand in for a withheld value, or -1. `classify` gives values' classes."""
    classes, fit = np.full(len(release.status), -1), result.step(release.step)
    if (
        layer not in (*FROM_COUNTS, *FROM_MODEL)
        or result.study.kind == "gaussian"
        or result.settings.get("exclusions")
        or (fit.periods and layer in FROM_MODEL)
    ):
        return classes
    study, counts = filled(result.study), Counts.of(result.study, release.threshold)
    exact = {name: result.layer(name, release.step) for name in ("crude", *fit.layers)}
    if layer == "versus_crude":
        exact[layer] = benchmark.versus_crude(result.study)
    values, flagged = wording.mapped(exact, layer), np.nan_to_num(release.layers.get("flag", 0.0)) != 0
    wanted = counts.small & (release.status == "withheld") & np.isfinite(values)
    wanted &= np.isnan(wording.mapped(release.layers, layer))
    for name in {"baseline", "relative_risk"} & exact.keys():  # a rounded level has split the counts already
        wanted &= (
            flagged | np.isnan(release.layers[name]) | np.isclose(release.layers[name], exact[name], 1e-6)
        )
    if not len(rows := np.flatnonzero(wanted)):
        return classes

    candidates = counts.candidates(rows)
    if "cluster" not in exact and (marked := (flagged & wanted)[rows]).any():
        candidates[marked] = flag_candidates(study, exact, counts, rows[marked])
    others = classify(_values_if(study, counts, exact, release, layer, rows, candidates))
    own = classify(values[rows])
    alike = others == own[:, None]
    shown = _may_show(others, own)
    classes[rows[shown]] = own[shown]

    # A class narrows a count's range, and a published total may then leave too few ways to split it.
    low, high = (bound.copy() for bound in counts.bounds)
    low[rows[shown]] = np.nanmin(np.where(alike, candidates, np.nan)[shown], axis=1)
    high[rows[shown]] = np.nanmax(np.where(alike, candidates, np.nan)[shown], axis=1)
    hidden = release.status == "withheld"
    pools = [np.nan_to_num(exact[name]).astype(int) for name in {"zone", "cluster"} & exact.keys()]
    for group in (*pools, region_numbers(study)[0], np.zeros(len(hidden), int)):
        classes[(counts.exposed(hidden, group, (low, high)) & ~counts.exposed(hidden, group))[group]] = -1
    return classes


def _may_show(others: np.ndarray, own: np.ndarray) -> np.ndarray:
    """`others` has a row of classes for each area, one for each count that it could hold."""
    sizes = np.stack([(others == each).sum(axis=1) for each in range(max(others.max(), own.max()) + 1)], 1)
    rows, blank = np.arange(len(own)), sizes < FEWEST_CANDIDATES
    uncoloured = (sizes * blank).sum(axis=1)
    smallest = np.where(blank, np.inf, sizes).argmin(axis=1)
    blank[rows, smallest] |= (uncoloured > 0) & (uncoloured < FEWEST_CANDIDATES)
    return ~blank[rows, own]


def _values_if(
    study: Study,
    counts: Counts,
    exact: Layers,
    release: Release,
    layer: str,
    rows: np.ndarray,
    cases: np.ndarray,
) -> np.ndarray:
    """What the map would show for these areas if they had `cases`.

    An estimate with limits moves as a posterior of that width does. Anything else is taken to move as fast
    as the crude rate, which can only make a class seem to hold fewer counts than it does.
    """
    family, at = FAMILIES[study.kind], {name: values[rows, None] for name, values in exact.items()}
    size, more = counts.total[rows, None], cases - counts.cases[rows, None]
    rate = at["crude"] if layer in FROM_COUNTS else at.get("fitted", at["crude"])
    moved = rate + more / size
    if layer == "versus_crude":
        limits = benchmark.limits(study, moved, study.observed["effective"].to_numpy()[rows, None])
        return _versus(*limits, benchmark.overall(study)["rate"])
    value = wording.mapped(exact, layer)[rows, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        if layer in FROM_MODEL and "estimate_lower" in at:
            prior = 1 / pull(study, at["estimate_lower"], at["estimate_upper"]) - size * family.variance(rate)
            prior, start, shift = prior.clip(0), family.link(rate), 0 * more
            for _ in range(20):
                mean = family.mean(start + shift)
                slope = size * family.variance(mean) + prior
                shift += ((more - size * (mean - rate) - prior * shift) / slope).clip(-1, 1)
            if layer == "versus":
                limits = (
                    family.mean(family.link(at[f"estimate_{end}"]) + shift) for end in ("lower", "upper")
                )
                return _versus(*limits, release.details.get("overall", {}).get("rate", np.nan))
            is_level = ("zone" in at) & (value == at[layer]) & (layer not in ("fitted", "estimate"))
            moved = np.where(is_level, moved, family.mean(start + shift))
        return value + (moved - rate) * np.where(rate > 0, value / rate, 1)


def _versus(lower: np.ndarray, upper: np.ndarray, overall: float) -> np.ndarray:
    return np.where(np.isnan(lower + overall), np.nan, 1.0 * (lower > overall) - (upper < overall))
