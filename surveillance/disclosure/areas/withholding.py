"""Disclosure control for per-area values: what is withheld, and what is rounded so as not to betray it.

The reader is assumed to know every area's total, the neighbours, the method and its penalties. The rules
look only at which layers a result has, and treat a layer that they do not know as the area's own evidence.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveillance.disclosure.areas.blurring import Layers, blurred, moved_with, plain
from surveillance.disclosure.areas.fits import LABELS, Fit, Protected, protect_fit
from surveillance.disclosure.areas.observed import OBSERVED, protect_observed
from surveillance.disclosure.counts import Counts, filled
from surveillance.graph import Graph
from surveillance.layers import LAYERS, NEED
from surveillance.result import Result
from surveillance.study import Study

# Each of these says what another layer says, for another mix of people or with a margin.
FOLLOWS = {"trend": "baseline"} | dict.fromkeys(
    ("estimate", "estimate_lower", "estimate_upper", "lower", "upper"), "fitted"
)
LEVELS = ("baseline", "trend", "adjusted")
OVER_TIME = ("change", "change_lower", "change_upper", "drift", "history", "since")


def protect(result: Result, step: int | None, exact: Layers, counts: Counts, also: np.ndarray) -> Protected:
    """`also` marks areas to withhold although their own counts are not small."""
    study, analysed = filled(result.study), np.isin(np.arange(len(also)), result.rows)
    modelled = {
        name: np.where(analysed, values, np.nan)
        for name, values in exact.items()
        if name in LAYERS and name not in (*OBSERVED, *NEED)
    }
    for name in ("trend", "estimate"):  # a method may have only the standardised layers
        if name in modelled:
            modelled.setdefault(FOLLOWS[name], modelled[name])
    leaders = {
        name: values
        for name, values in modelled.items()
        if FOLLOWS.get(name) not in modelled and name not in (*OVER_TIME, "versus")
    }
    fit = Fit(result, step, study, counts, modelled, leaders, analysed, counts.small | also)
    areas = protect_fit(fit)

    layers = areas.layers
    for name in modelled.keys() - leaders.keys():
        if leader := FOLLOWS.get(name):
            layers[name] = moved_with(study, modelled[name], modelled[leader], layers[leader])
        else:
            layers[name] = modelled[name].copy()
        if name not in LEVELS:
            layers[name][areas.withheld] = np.nan
    if "versus" in layers:
        layers["versus"][np.isnan(layers["estimate"])] = np.nan
    layers = {name: np.where(analysed, layers[name], exact[name]) for name in exact if name in layers}
    if (areas.withheld & analysed).any():
        layers |= _predictions(study, layers, areas, analysed)
    # With the exclusions on, merely having been analysed puts a small count at the top of its range.
    for values in layers.values() if result.settings.get("exclusions") else ():
        values[areas.withheld] = np.nan

    added = counts.stand_in(areas.secret, np.zeros(len(also), int))[0]
    observed = protect_observed(study, exact, areas.withheld, counts.threshold, added)
    rounded = areas.rounded.copy()
    for name in {"direct", "measured_share"} & observed.keys():
        rounded |= ~areas.withheld & np.isfinite(exact[name]) & (observed[name] != exact[name])
    layers |= observed
    return replace(areas, layers={name: layers[name] for name in exact if name in layers}, rounded=rounded)


def _predictions(study: Study, layers: Layers, areas: Protected, analysed: np.ndarray) -> Layers:
    """An area without data takes the mean of those around it, so it is as coarse as the coarsest of them."""
    graph = Graph.from_pairs(len(analysed), study.edges["u"], study.edges["v"])
    gap = graph.parts(~analysed[graph.u] & ~analysed[graph.v])
    inner, outer = np.append(graph.u, graph.v), np.append(graph.v, graph.u)
    inner, outer = (ends[~analysed[inner] & analysed[outer]] for ends in (inner, outer))
    safe = {}
    for name, values in layers.items():
        if name in LABELS or not np.isfinite(values[~analysed]).any():
            continue
        own = areas.level_blur if name in LEVELS else areas.own_blur
        blur = np.where(np.isin(np.arange(gap.max() + 1), gap[inner]), 0, np.inf)  # an island's are unknown
        np.maximum.at(blur, gap[inner], np.where(np.isnan(values), np.inf, own)[outer])
        if LAYERS[name].words:
            coarse = np.where(np.isinf(blur[gap]), np.nan, values)
        else:
            coarse = blurred(study, name, plain(name, values), blur[gap])
        safe[name] = np.where(analysed, values, coarse)
    return safe
