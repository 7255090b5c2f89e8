"""Disclosure control for per-area values: what is withheld, and what is rounded so as not to betray it.

The reader is assumed to know every area's total, the neighbours, the method and its penalties. The rules
look only at which layers a result has, and treat a layer that they do not know as the area's own evidence.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveillance.disclosure import rounding
from surveillance.disclosure.areas.pools import Layers, Pools, coarsest
from surveillance.disclosure.reliability import small_areas
from surveillance.disclosure.sums.remainders import sum_exposed
from surveillance.graph import Graph
from surveillance.layers import LAYERS
from surveillance.model_data import ModelData
from surveillance.result import Result
from surveillance.settings import Settings
from surveillance.solvers.regression.families import FAMILIES, Curve
from surveillance.study import Study

COUNTS = ("cases", "total", "crude")
LABELS = ("zone", "cluster", "flag")
ESTIMATES = ("baseline", "adjusted", "fitted", "relative_risk")
FEWEST_CANDIDATES = 3
WIDEST_NEAREST = 7


@dataclass(frozen=True, eq=False)
class Protected:
    """Masks and layers hold one value per area of the study.

    small: areas with a small count. withheld: those, and any withheld to protect them.
    rounded: areas whose estimates were coarsened or left out for a neighbour's sake.
    unsummed: analysed, withheld areas that are in no exactly published zone or cluster total.
    total_is_secret: whether the whole map's total would give a count away.
    """

    layers: Layers
    small: np.ndarray
    withheld: np.ndarray
    rounded: np.ndarray
    unsummed: np.ndarray
    total_is_secret: bool = False


def protect(result: Result, step: int | None, threshold: int) -> Protected:
    study = result.study
    known = [
        name
        for name in result.step(step).layers
        if name in LABELS or (name in LAYERS and LAYERS[name].scale not in ("count", "group", "flag"))
    ]
    layers = {name: result.layer(name, step).copy() for name in (*COUNTS, *known)}
    analysed = np.isin(np.arange(len(study.areas)), result.rows)
    small = small_areas(study, threshold)
    if not (small & analysed).any():
        protected = Protected(layers, small, small, small & analysed, small & analysed)
    elif "zone" in layers or "cluster" in layers:
        elastic = result.step(step).scores.get("df", 0) % 1 > 0  # a lasso's is a whole number of zones
        pools = Pools(study, layers, analysed, small & analysed, threshold, _neighbours(result), elastic)
        protected = _protect_pooled(pools, small)
    else:
        protected = _protect_shrunken(result, layers, analysed, small, threshold)
    # With the exclusions on, merely having been analysed puts a small count at the top of its range.
    for name in layers if result.settings.get("exclusions") else COUNTS:
        protected.layers[name][protected.withheld] = np.nan
    return protected


def _protect_pooled(pools: Pools, small: np.ndarray) -> Protected:
    """Zones and clusters: a withheld area keeps what it shares with others, and nothing of its own."""
    study, exact, hidden = pools.study, pools.layers, pools.hidden
    following, blur = pools.protect()
    layers = {name: values.copy() for name, values in (exact | following).items()}
    reach = blur if "cluster" in layers else _evidence_blur(pools, blur)
    for name in set(layers) - {*COUNTS, *LABELS}:
        is_level = name in pools.shared and (name in ESTIMATES or "cluster" in layers)
        is_followed = name in following and (is_level or name in ESTIMATES)
        if name in ESTIMATES and pools.level is None:
            layers[name] = _blurred(study, name, exact[name], blur)
        elif not is_followed and name not in ESTIMATES:
            layers[name] = _blurred(study, name, _plain(name, exact[name]), reach)
        # With outliers on the map, a fitted rate that is missing for some would point them out.
        if not is_level or (pools.apart.any() and name not in ("baseline", "adjusted")):
            layers[name][hidden] = np.nan
        elif name in ("fitted", "effect") and "flag" in exact:  # they would read as a flagged area's own
            layers[name][hidden & (exact["flag"] != 0)] = np.nan
    barely = hidden & pools.barely_smoothed()
    for name in set(layers) - {"cluster", "flag"}:
        layers[name][barely] = np.nan
    if "flag" in layers:
        layers["flag"][hidden & pools.apart & _flag_tells(study, exact, pools.threshold)] = 0

    unsummed = hidden & (pools.apart | (pools.exposed | ~pools.free)[pools.number])
    rounded = pools.analysed & (reach > 0)
    compares_with_map = "cluster" in layers or "relative_risk" in layers
    secret = compares_with_map and (
        sum_exposed(study, unsummed, pools.threshold) or sum_exposed(study, hidden, pools.threshold)
    )
    if secret:
        whole = np.full(len(small), 4 * pools.threshold / _information(study, pools.analysed).sum())
        for name in set(layers) - {*COUNTS, *LABELS}:
            layers[name] = _blurred(study, name, layers[name], whole)
        rounded = pools.analysed
    return Protected(layers, small, small, rounded, unsummed, secret)


def _evidence_blur(pools: Pools, blur: np.ndarray) -> np.ndarray:
    """An outlier test sets each area against the levels around it, so its result carries those levels."""
    slight = coarsest(pools.study) / 5
    reach = np.maximum(blur, _spread(np.minimum(blur, slight), pools.graph))
    if sum_exposed(pools.study, pools.hidden, pools.threshold):  # the test may pool the whole map
        return np.maximum(reach, slight)
    return reach


def _protect_shrunken(
    result: Result, layers: Layers, analysed: np.ndarray, small: np.ndarray, threshold: int
) -> Protected:
    """Estimates shrunk area by area. Each can be turned back into its count, so a withheld area has none."""
    study = result.study
    withheld = small | _companions(study, analysed, small, threshold)
    hidden, reach = withheld & analysed, np.zeros(len(small))
    if _borrows_locally(study, layers, analysed):
        reach = _local_blur(result, layers, analysed, hidden, threshold)
    if (withheld == small).all() and sum_exposed(study, hidden, threshold):  # no area could stand in
        reach[analysed] = np.inf
    for name in set(layers) - {*COUNTS, *LABELS}:
        layers[name] = _blurred(study, name, _plain(name, layers[name]), reach)
        if name != "adjusted" or np.ptp(layers[name][analysed]) != 0:
            layers[name][hidden] = np.nan
    if "flag" in layers:
        exact = {name: result.layer(name) for name in ("baseline", "adjusted") if name in layers}
        layers["flag"][small & _flag_tells(study, exact | {"flag": layers["flag"]}, threshold)] = 0
    return Protected(
        layers, small, withheld, reach > 0, hidden, sum_exposed(study, small & analysed, threshold)
    )


def _local_blur(
    result: Result, layers: Layers, analysed: np.ndarray, hidden: np.ndarray, threshold: int
) -> np.ndarray:
    """An estimate that borrows from a withheld neighbour carries some of its count."""
    study, neighbours = result.study, _neighbours(result).adjacency

    def around(values: np.ndarray) -> np.ndarray:
        return (values + neighbours @ values)[analysed]

    blur, near = np.zeros(len(hidden)), around(hidden.astype(float))
    blur[analysed] = (near > 0) * threshold / 2 / around(_information(study, analysed))
    local_rate = around(study.by_area(study.y)) / around(study.by_area(study.n))
    if any(np.allclose(layers[name][analysed], local_rate) for name in ESTIMATES if name in layers):
        # It is the neighbourhood's total in disguise, and overlapping ones would undo any rounding.
        blur[analysed] = np.where(near == 1, np.inf, 4 * blur[analysed])
    return blur


def _borrows_locally(study: Study, layers: Layers, analysed: np.ndarray) -> bool:
    """Whether the trend, once the covariates and each area's own effect are taken out, differs by place."""
    if not {"baseline", "adjusted", "fitted"} <= set(layers):
        return True
    links: list[Curve] = [FAMILIES[study.kind].link]
    if study.kind != "gaussian":  # the effect may multiply the rate itself
        links.append(np.log)
    for link in links:
        with np.errstate(divide="ignore", invalid="ignore"):
            trend = (link(layers["adjusted"]) + link(layers["baseline"]) - link(layers["fitted"]))[analysed]
        if np.ptp(trend) < coarsest(study) / 50:
            return False
    return True


def _companions(study: Study, analysed: np.ndarray, small: np.ndarray, threshold: int) -> np.ndarray:
    """Areas to withhold as well. Every shrunken estimate reveals the map's total, so none can be left out
    instead. They are chosen by size, which says nothing about their cases."""
    chosen = np.zeros(len(small), bool)
    if sum_exposed(study, small & analysed, threshold):
        observed = study.observed
        is_extreme = (observed["cases"] == 0) | (observed["cases"] == observed["total"])
        rows = np.flatnonzero(analysed & ~small & ~is_extreme.to_numpy())
        wanted = max(1, 3 - (small & analysed).sum())  # the mean and the variance would fix any two
        chosen[rows[np.argsort(observed["total"].to_numpy()[rows], kind="stable")[:wanted]]] = True
    return chosen


def _plain(name: str, values: np.ndarray) -> np.ndarray:
    """Only the digits that a reader uses. The rest record the neighbours' counts."""
    if name in ("p_value", "q_value"):
        return rounding.to_digits(values, 2, np.ceil)
    return rounding.to_digits(values, 2 if LAYERS[name].scale in ("signed", "probability") else 3)


def _blurred(study: Study, name: str, values: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """Round a layer to `blur` on the link scale. Where that leaves nothing worth showing, leave it out."""
    scale = LAYERS[name].scale
    if name in ("p_value", "q_value"):
        return np.where(blur > 0, rounding.to_level(values), values)
    slope = {"rate": FAMILIES[study.kind].variance(values), "ratio": values}.get(scale, 1)
    with np.errstate(invalid="ignore"):
        width = np.where(blur > 0, 0.1, 0) if scale == "probability" else blur * slope
        if scale == "signed" and study.kind != "gaussian":  # many areas repeat one level: go coarser
            width = np.where(blur > 0, np.maximum(width, 0.1), 0)
    rounded = rounding.to_step(values, rounding.round_step(width))
    return np.where((blur > coarsest(study)) & (values != 0), np.nan, rounded)


def _flag_tells(study: Study, layers: Layers, threshold: int) -> np.ndarray:
    """Per area: whether it is flagged, and too few small counts would have been as extreme as any flag."""
    tells = np.zeros(len(study.areas), bool)
    rows = np.flatnonzero(np.nan_to_num(layers["flag"]))
    if study.kind == "gaussian" or not len(rows):
        return tells
    family = FAMILIES[study.kind]
    trend = layers.get("adjusted", layers.get("baseline", np.full(len(tells), study.y.sum() / study.n.sum())))
    trend, sign = trend[rows, None], layers["flag"][rows, None]
    cases, total = (study.observed[name].to_numpy()[rows, None] for name in ("cases", "total"))
    counts = np.arange(1.0, threshold + 1) + 0 * total
    if study.kind == "binomial":
        counts = np.where(cases > threshold, total - counts, np.where(counts <= total, counts, np.nan))
    with np.errstate(divide="ignore", invalid="ignore"):
        weakest = np.nanmin(family.deviance(cases, total, family.link(trend)))
        extreme = family.deviance(counts, total, family.link(trend)) >= weakest * (1 - 1e-9)
    tells[rows] = (extreme & (sign * (counts / total - trend) > 0)).sum(axis=1) < FEWEST_CANDIDATES
    return tells


def _information(study: Study, analysed: np.ndarray) -> np.ndarray:
    """Per area: how many counts move a level by 1 on the link scale, at the map's overall rate."""
    size = np.where(analysed, study.by_area(study.n), 0)
    if study.kind == "gaussian":
        return size / study.observed["crude"].std()
    return size * max(float(FAMILIES[study.kind].variance(study.y.sum() / study.n.sum())), 1e-12)


def _neighbours(result: Result) -> Graph:
    """The graph that the method used, over all areas of the study."""
    chosen = {name: value for name, value in result.settings.items() if name in Settings.model_fields}
    data = ModelData(result.study, Settings(**chosen | {"nearest": chosen.get("nearest") or WIDEST_NEAREST}))
    return Graph.from_pairs(len(result.study.areas), data.rows[data.graph.u], data.rows[data.graph.v])


def _spread(values: np.ndarray, graph: Graph) -> np.ndarray:
    """The largest value among each area and its neighbours."""
    largest = values.astype(float)
    np.maximum.at(largest, graph.u, values[graph.v])
    np.maximum.at(largest, graph.v, values[graph.u])
    return largest
