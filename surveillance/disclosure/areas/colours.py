"""The colour class of a withheld area, where three or more counts would give that class.

An area without a colour says something too: its count is among those that give no class. So these must be
three or more as well. On a map of zones they are dealt into groups of three or more, and each group shares
one approximate colour. Classes on two maps would narrow each other, so an export asks for one map's only.
"""

from collections.abc import Callable

import numpy as np

from surveillance import wording
from surveillance.disclosure.areas.blurring import Layers, pull
from surveillance.disclosure.areas.fits import flag_candidates
from surveillance.disclosure.counts import FEWEST_CANDIDATES, Counts, filled
from surveillance.disclosure.release import Release, StandIns
from surveillance.graph import Graph
from surveillance.inference import benchmark
from surveillance.inference.estimates.gaps import RINGS
from surveillance.inference.regions import region_numbers
from surveillance.result import Result
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import Study

FROM_COUNTS = ("crude", "ratio", "versus_crude")
LEVELS = ("baseline", "trend", "relative_risk")
FROM_MODEL = (*LEVELS, "fitted", "estimate", "versus")


def withheld_classes(
    result: Result, release: Release, layer: str, classify: Callable[[np.ndarray], np.ndarray]
) -> StandIns:
    """`classify` gives values' classes."""
    classes, fit = np.full(len(release.status), -1), result.step(release.step)
    approximate = np.zeros(len(classes), bool)
    if (
        layer not in (*FROM_COUNTS, *FROM_MODEL)
        or result.study.kind == "gaussian"
        or result.settings.get("exclusions")
        or (fit.periods and layer in FROM_MODEL)
    ):
        return StandIns(classes, approximate)
    study, counts = filled(result.study), Counts.of(result.study, release.threshold)
    exact = {name: result.layer(name, release.step) for name in ("crude", *fit.layers)}
    if layer == "versus_crude":
        exact[layer] = benchmark.versus_crude(result.study)
    values, hidden = wording.mapped(exact, layer), release.status == "withheld"
    lost = np.isfinite(values) & np.isnan(wording.mapped(release.layers, layer))
    flagged = (np.nan_to_num(release.shown.layer("flag")) != 0) & ("cluster" not in exact)
    zone = _lost_zones(exact, layer, lost)
    wanted = lost & counts.small & hidden
    for name in {"baseline", "relative_risk"} & exact.keys():  # a rounded level has split the counts already
        shown = release.layers[name]
        wanted &= flagged | np.isnan(shown) | np.isclose(shown, exact[name], 1e-6)
    if not len(rows := np.flatnonzero(wanted | (zone > 0))):
        return StandIns(classes, approximate)

    # How many more or fewer cases there could be, and among how many people.
    more, size = counts.candidates(rows) - counts.cases[rows, None], counts.total[rows]
    if (marked := flagged[rows]).any():
        more[marked] = flag_candidates(study, exact, counts, rows[marked]) - counts.cases[rows[marked], None]
    if (pooled := zone[rows] > 0).any():
        number = zone[rows[pooled]]
        fall, rise = (each[number, None] for each in counts.run(hidden, zone))
        steps = fall + np.arange(more.shape[1])
        more[pooled] = np.where(steps <= rise, steps, np.nan)
        size[pooled] = np.bincount(zone, np.nan_to_num(counts.total))[number]
    possible, own = (
        _values_if(study, exact, release, layer, rows, more, size[:, None]),
        classify(values[rows]),
    )
    others = classify(possible)
    shown = _may_show(others, own)
    kept = shown[np.arange(len(rows)), own]
    alike = others == own[:, None]  # the counts that would give the same map
    classes[rows[kept]] = own[kept]
    if "zone" in exact and layer in LEVELS:  # an outlier is unlike its neighbours, so it is not drawn to them
        group = _own_group(~np.take_along_axis(shown, others, axis=1) & (others >= 0), more)
        nearest = _nearest_within(_levels_around(study, release.layers[layer], lost)[rows], possible, group)
        loose = ~kept & ~flagged[rows] & np.isfinite(nearest)
        classes[rows[loose]], approximate[rows[loose]] = classify(nearest[loose]), True
        alike[loose], kept = group[loose], kept | loose

    # A class narrows a count's range, and a published total may then leave too few ways to split it.
    rows, more = rows[kept], np.where(alike, more, np.nan)[kept]
    share = np.where(zone > 0, np.bincount(zone, hidden)[zone], 1)[rows].clip(1)
    low, high = (bound.copy() for bound in counts.bounds)
    low[rows], high[rows] = (counts.cases[rows] + end(more, axis=1) / share for end in (np.nanmin, np.nanmax))
    pools = [np.nan_to_num(exact[name]).astype(int) for name in {"zone", "cluster"} & exact.keys()]
    for group in (*pools, region_numbers(study)[0], np.zeros(len(hidden), int)):
        classes[(counts.exposed(hidden, group, (low, high)) & ~counts.exposed(hidden, group))[group]] = -1
    return StandIns(classes, approximate & (classes >= 0))


def _lost_zones(exact: Layers, layer: str, lost: np.ndarray) -> np.ndarray:
    """Each area's zone, if it is drawn at the zone's level and no member's level is shown; else 0."""
    if "zone" not in exact or layer not in LEVELS:
        return np.zeros(len(lost), int)
    apart = (np.nan_to_num(exact.get("flag", 0 * lost)) != 0) & ("cluster" not in exact)
    zone = np.nan_to_num(exact["zone"]).astype(int) * ~apart
    return zone * (np.bincount(zone, ~lost) == 0)[zone]


def _may_show(others: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Areas x classes. `others` has a row of classes for each area, one for each count that it could hold."""
    sizes = np.stack([(others == each).sum(axis=1) for each in range(max(others.max(), own.max()) + 1)], 1)
    rows, blank = np.arange(len(own)), sizes < FEWEST_CANDIDATES
    uncoloured = (sizes * blank).sum(axis=1)
    smallest = np.where(blank, np.inf, sizes).argmin(axis=1)
    blank[rows, smallest] |= (uncoloured > 0) & (uncoloured < FEWEST_CANDIDATES)
    return ~blank


def _own_group(blank: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Deal each row's `blank` counts into threes, with any left over in the last. Mark the true count's."""
    groups = blank.sum(axis=1, keepdims=True) // FEWEST_CANDIDATES
    number = np.minimum((blank.cumsum(axis=1) - 1) // FEWEST_CANDIDATES, groups - 1)
    true = np.where(blank, np.abs(more), np.inf).argmin(axis=1, keepdims=True)
    return blank & (groups > 0) & (number == np.take_along_axis(number, true, axis=1))


def _nearest_within(wanted: np.ndarray, possible: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Per row: the value nearest to `wanted` in the range that the group's counts would give, or NaN."""
    values = np.where(group, possible, np.nan)
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return np.where(np.isnan(wanted), (low + high) / 2, wanted).clip(low, high)


def _levels_around(study: Study, published: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Fill in the `lost` levels from their edge inwards, each with the mean of those that it touches."""
    levels = published.copy()
    touching = Graph.from_pairs(len(levels), study.edges["u"], study.edges["v"]).adjacency
    for _ in range(RINGS):
        count = touching @ np.isfinite(levels).astype(float)
        ring = lost & np.isnan(levels) & (count > 0)
        levels[ring] = (touching @ np.nan_to_num(levels))[ring] / count[ring]
    return levels


def _values_if(
    study: Study,
    exact: Layers,
    release: Release,
    layer: str,
    rows: np.ndarray,
    more: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    """What the map would show for these areas if they had `more` cases.

    An estimate with limits moves as a posterior of that width does. Anything else is taken to move as fast
    as the crude rate, which can only make a class seem to hold fewer counts than it does.
    """
    family, at = FAMILIES[study.kind], {name: values[rows, None] for name, values in exact.items()}
    value = wording.mapped(exact, layer)[rows, None]
    is_level = ("zone" in at and layer in LEVELS) & (value == at[layer])
    rate = at["crude"] if layer in FROM_COUNTS else at.get("fitted", at["crude"])
    rate = np.where(is_level, at.get("adjusted", rate), rate)
    moved = rate + more / size
    if layer == "versus_crude":
        lower, upper = benchmark.limits(study, moved, study.observed["effective"].to_numpy()[rows, None])
        return _versus(lower, upper, benchmark.overall(study)["rate"])
    with np.errstate(divide="ignore", invalid="ignore"):
        if layer in FROM_MODEL and "estimate_lower" in at:
            prior = 1 / pull(study, at["estimate_lower"], at["estimate_upper"]) - size * family.variance(rate)
            prior, start, shift = prior.clip(0), family.link(rate), 0 * more
            for _ in range(20):
                mean = family.mean(start + shift)
                slope = size * family.variance(mean) + prior
                shift += ((more - size * (mean - rate) - prior * shift) / slope).clip(-1, 1)
            if layer == "versus":
                lower, upper = (
                    family.mean(family.link(at[f"estimate_{end}"]) + shift) for end in ("lower", "upper")
                )
                return _versus(lower, upper, release.details.get("overall", {}).get("rate", np.nan))
            moved = np.where(is_level, moved, family.mean(start + shift))
        return value + (moved - rate) * np.where(rate > 0, value / rate, 1)


def _versus(lower: np.ndarray, upper: np.ndarray, overall: float) -> np.ndarray:
    return np.where(np.isnan(lower + overall), np.nan, 1.0 * (lower > overall) - (upper < overall))
