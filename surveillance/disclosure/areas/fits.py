"""Disclosure control for a model's values: those that areas share in pools, and those shrunk one by one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surveillance.disclosure.areas.blurring import Layers, blurred, coarsest, information, plain, pull
from surveillance.disclosure.areas.pools import Pools
from surveillance.disclosure.counts import FEWEST_CANDIDATES, Counts
from surveillance.graph import Graph
from surveillance.model_data import ModelData
from surveillance.result import Result
from surveillance.settings import Settings
from surveillance.solvers.regression.families import FAMILIES, Curve
from surveillance.study import Study

LABELS = ("zone", "cluster", "flag")
ESTIMATES = ("baseline", "adjusted", "fitted", "relative_risk")
WIDEST_NEAREST = 7


@dataclass(frozen=True, eq=False)
class Fit:
    """Layers and masks hold one value per area of the study, which has no gaps in its counts.

    modelled: all of the model's layers. layers: those that no other one determines.
    """

    result: Result
    step: int | None
    study: Study
    counts: Counts
    modelled: Layers
    layers: Layers
    analysed: np.ndarray
    withheld: np.ndarray

    @cached_property
    def graph(self) -> Graph:
        """The graph that the method used, over all areas of the study."""
        settings = self.result.settings
        chosen = {name: value for name, value in settings.items() if name in Settings.model_fields}
        status = self.study.areas["status"].where(self.analysed, "no_data")
        study = replace(self.study, areas=self.study.areas.assign(status=status))
        chosen |= {"exclusions": False}
        data = ModelData(study, Settings(**chosen | {"nearest": chosen.get("nearest") or WIDEST_NEAREST}))
        return Graph.from_pairs(len(self.analysed), data.rows[data.graph.u], data.rows[data.graph.v])


@dataclass(frozen=True, eq=False)
class Protected:
    """Masks and layers hold one value per area of the study.

    withheld: areas with a small count, and any withheld to protect them.
    rounded: areas whose figures were coarsened or left out for the sake of some other count.
    level_blur, own_blur: how far the trend, and the area's own estimate, were coarsened.
    pool: the number of the exactly published zone or cluster total that holds the area, or 0.
    secret: the withheld areas that the whole map's total would give away.
    """

    layers: Layers
    withheld: np.ndarray
    rounded: np.ndarray
    level_blur: np.ndarray
    own_blur: np.ndarray
    pool: np.ndarray
    secret: np.ndarray

    @property
    def total_is_secret(self) -> bool:
        return bool(self.secret.any())


def protect_fit(fit: Fit) -> Protected:
    if (fit.withheld & fit.analysed).any():
        return _pooled(fit) if fit.layers.keys() & {"zone", "cluster"} else _shrunken(fit)
    nothing, layers = np.zeros(len(fit.analysed), int), {name: v.copy() for name, v in fit.layers.items()}
    secret = fit.withheld & fit.counts.sum_exposed(fit.withheld)
    return Protected(layers, fit.withheld, nothing > 0, nothing, nothing, nothing, secret)


def flag_candidates(study: Study, layers: Layers, counts: Counts, rows: np.ndarray) -> np.ndarray:
    """For these small, flagged areas: the counts as extreme as the weakest flag on the map, and else NaN."""
    family, flagged = FAMILIES[study.kind], np.nan_to_num(layers["flag"]) != 0
    overall = np.full(len(flagged), study.y.sum() / study.n.sum())
    trend, candidates = layers.get("adjusted", layers.get("baseline", overall)), counts.candidates(rows)
    total, level = counts.total[rows, None], trend[rows, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        deviances = family.deviance(counts.cases, counts.total, family.link(trend))
        weakest = np.nanmin(deviances[flagged], initial=np.inf)
        extreme = family.deviance(candidates, total, family.link(level)) >= weakest * (1 - 1e-9)
    return np.where(
        extreme & (layers["flag"][rows, None] * (candidates / total - level) > 0), candidates, np.nan
    )


def _pooled(fit: Fit) -> Protected:
    """Zones and clusters: a withheld area keeps what it shares with others, and nothing of its own."""
    study, counts, hidden = fit.study, fit.counts, fit.withheld & fit.analysed
    has_own = _has_own_estimates(fit)
    exact = {name: values for name, values in fit.layers.items() if not (has_own and name == "fitted")}
    elastic = fit.result.step(fit.step).scores.get("df", 0) % 1 > 0  # a lasso's is a whole number of zones
    pools = Pools(study, counts, exact, fit.analysed, hidden, fit.graph, elastic)
    following, blur = pools.protect()
    layers = {name: values.copy() for name, values in (exact | following).items()}
    reach = blur if "cluster" in layers else _evidence_blur(pools, blur)
    for name in layers.keys() - LABELS:
        is_level = name in pools.shared and (name in ESTIMATES or "cluster" in layers)
        is_followed = name in following and (is_level or name in ESTIMATES)
        if name in ESTIMATES and pools.level is None:
            layers[name] = blurred(study, name, exact[name], blur)
        elif not is_followed and name not in ESTIMATES:
            layers[name] = blurred(study, name, plain(name, exact[name]), reach)
        # With outliers on the map, a fitted rate that is missing for some would point them out.
        if not is_level or (pools.apart.any() and name not in ("baseline", "adjusted")):
            layers[name][hidden] = np.nan
        elif name in ("fitted", "effect") and "flag" in exact:  # they would read as a flagged area's own
            layers[name][hidden & (exact["flag"] != 0)] = np.nan
    barely = hidden & pools.barely_smoothed()
    for name in layers.keys() - {"cluster", "flag"}:
        layers[name][barely] = np.nan
    if "flag" in layers:
        layers["flag"][pools.apart & _flag_tells(fit)] = 0

    pool = (pools.number + 1) * (pools.members & (pools.free & ~pools.exposed)[pools.number])
    secret = next(
        (part for part in (hidden & (pool == 0), hidden) if counts.sum_exposed(part)), hidden & False
    )
    whole = secret.any() * fit.analysed * 4 * counts.threshold / information(study, fit.analysed).sum()
    rounded, own_blur = fit.analysed & (reach > 0), blur
    if secret.any() and layers.keys() & {"cluster", "relative_risk"}:  # they compare with the whole map
        for name in layers.keys() - LABELS:
            layers[name] = blurred(study, name, layers[name], whole)
        rounded = fit.analysed
    if has_own:
        own_blur = np.maximum(_local_blur(fit, hidden), whole)
        layers["fitted"] = blurred(study, "fitted", plain("fitted", fit.layers["fitted"]), own_blur)
        layers["fitted"][hidden] = np.nan
        rounded = rounded | (own_blur > 0)
    return Protected(layers, fit.withheld, rounded, blur, own_blur, pool, secret)


def _has_own_estimates(fit: Fit) -> bool:
    """Whether `fitted` follows each area's own count, and not the level of its pool."""
    layers = fit.modelled
    if "estimate_lower" not in layers:
        return False
    usual = fit.analysed & (np.nan_to_num(layers.get("flag", 0.0)) == 0)
    trend = layers.get("adjusted", layers.get("baseline", np.zeros(len(usual))))
    return not np.allclose(layers["fitted"][usual], trend[usual], rtol=1e-9, atol=0) or not usual.any()


def _evidence_blur(pools: Pools, blur: np.ndarray) -> np.ndarray:
    """An outlier test sets each area against the levels around it, so its result carries those levels."""
    slight = coarsest(pools.study) / 5
    reach = np.maximum(blur, _spread(np.minimum(blur, slight), pools.graph))
    if pools.counts.sum_exposed(pools.hidden):  # the test may pool the whole map
        return np.maximum(reach, slight)
    return reach


def _shrunken(fit: Fit) -> Protected:
    """Estimates shrunk area by area. Each can be turned back into its count, so a withheld area has none."""
    study, analysed, layers = fit.study, fit.analysed, dict(fit.layers)
    secret = fit.withheld & analysed & fit.counts.sum_exposed(fit.withheld & analysed)
    # Every shrunken estimate reveals the map's total, so none can be left out in another's place.
    companions = _companions(fit, secret.any() and bool(layers.keys() - LABELS))
    withheld = fit.withheld | companions
    hidden, reach = withheld & analysed, np.zeros(len(analysed))
    if layers.keys() - LABELS and _borrows_locally(study, layers, analysed):
        reach = _local_blur(fit, hidden)
    if secret.any() and not companions.any():  # no area could stand in
        reach[analysed] = np.inf
    for name in layers.keys() - LABELS:
        layers[name] = blurred(study, name, plain(name, layers[name]), reach)
        if name != "adjusted" or np.ptp(layers[name][analysed]) != 0:
            layers[name][hidden] = np.nan
    if "flag" in layers:
        layers["flag"] = np.where(_flag_tells(fit), 0, layers["flag"])
    rounded = (reach > 0) & bool(layers)
    return Protected(layers, withheld, rounded, reach, reach, np.zeros(len(reach), int), secret)


def _local_blur(fit: Fit, hidden: np.ndarray) -> np.ndarray:
    """An estimate that borrows from a withheld neighbour carries some of its count."""
    study, layers, analysed = fit.study, fit.modelled, fit.analysed

    def around(values: np.ndarray) -> np.ndarray:
        values = np.where(analysed, values, 0)
        return (values + fit.graph.adjacency @ values)[analysed]

    blur, near = np.zeros(len(hidden)), around(hidden.astype(float))
    per_count = 1 / around(information(study, analysed))
    local_rate = around(study.by_area(study.y)) / around(study.by_area(study.n))
    if any(np.allclose(layers[name][analysed], local_rate) for name in ESTIMATES if name in layers):
        # It is the neighbourhood's total in disguise, and overlapping ones would undo any rounding.
        per_count = np.where(near == 1, np.inf, 4 * per_count)
    elif "estimate_lower" in layers:  # no count moves an estimate further than its own does
        per_count = np.fmin(
            per_count, pull(study, layers["estimate_lower"], layers["estimate_upper"])[analysed]
        )
    blur[analysed] = np.where(near > 0, fit.counts.threshold / 2 * per_count, 0)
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


def _companions(fit: Fit, needed: bool) -> np.ndarray:
    """Areas to withhold as well. They are chosen by size, which says nothing about their cases."""
    chosen, observed = np.zeros(len(fit.analysed), bool), fit.result.study.observed
    if needed:
        is_plain = (
            observed["crude"].notna() & (observed["cases"] != 0) & (observed["cases"] != observed["total"])
        )
        rows = np.flatnonzero(fit.analysed & ~fit.withheld & is_plain.to_numpy())
        wanted = max(
            1, 3 - (fit.withheld & fit.analysed).sum()
        )  # the mean and the variance would fix any two
        chosen[rows[np.argsort(observed["total"].to_numpy()[rows], kind="stable")[:wanted]]] = True
    return chosen


def _flag_tells(fit: Fit) -> np.ndarray:
    """Per area: whether its count is small, it is flagged, and too few counts would have been."""
    tells = fit.counts.small & (np.nan_to_num(fit.layers["flag"]) != 0) & (fit.study.kind != "gaussian")
    if len(rows := np.flatnonzero(tells)):
        possible = np.isfinite(flag_candidates(fit.study, fit.layers, fit.counts, rows))
        tells[rows] = possible.sum(axis=1) < FEWEST_CANDIDATES
    return tells


def _spread(values: np.ndarray, graph: Graph) -> np.ndarray:
    """The largest value among each area and its neighbours."""
    largest = values.astype(float)
    np.maximum.at(largest, graph.u, values[graph.v])
    np.maximum.at(largest, graph.v, values[graph.u])
    return largest
