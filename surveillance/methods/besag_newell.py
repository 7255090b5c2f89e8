"""The test of Besag and Newell (1991): how small a circle is enough to hold k cases?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import gammainc

from surveillance.errors import InputError
from surveillance.inference.cluster_tests import (
    Cluster,
    ClusterSettings,
    by_evidence,
    cautions,
    describe,
    pooled_layers,
)
from surveillance.inference.expected import expected_sums
from surveillance.inference.overdispersion import CAVEAT, overdispersion_warning
from surveillance.method import Method, Piece, always, never
from surveillance.model_data import ModelData
from surveillance.notices import warning
from surveillance.progress import tick
from surveillance.result import Result
from surveillance.solvers.clusters.circles import Circles
from surveillance.solvers.hierarchical.surprise import q_values

MOST_WINDOWS = 250_000_000
SMALLEST_DEFAULT = 12
TYPICAL_AREAS = 4  # the default k is what this many average areas hold


class BesagNewellSettings(ClusterSettings):
    k: int | None = Field(
        None,
        ge=1,
        le=10**15,
        title="Cases in a cluster (k)",
        description="Each circle grows until it holds this many cases. If empty, the cases of four average "
        "areas, and at least 12.",
    )
    correction: Literal["fdr", "none"] = Field(
        "fdr",
        title="Allow for many tests",
        description="Control the false discovery rate over all circles, or test each alone, as published.",
    )


def _cluster_size(observed: np.ndarray, settings: BesagNewellSettings) -> int:
    total, largest_share = observed.sum(), min(MOST_WINDOWS / len(observed) ** 2, 1)
    if settings.k is None:
        # Never tailored to a small total, which k would then give away.
        wanted = min(TYPICAL_AREAS * observed.mean(), total / 2, total * largest_share)
        return max(int(wanted), SMALLEST_DEFAULT)
    if settings.k > total * (1 + 1e-12):
        raise InputError(f"k={settings.k} is more than all the cases on the map. Lower k, or leave it empty.")
    if settings.k > max(total * largest_share * (1 + 1e-12), SMALLEST_DEFAULT):
        raise InputError(
            f"With k={settings.k}, the circles on {len(observed):,} areas are too large to search. "
            "Lower k, leave it empty, or analyse one region at a time."
        )
    return settings.k


def combine(data: ModelData, settings: BesagNewellSettings, pieces: Sequence[Piece]) -> Result:
    observed, expected = data.by_area(data.y), expected_sums(data)
    k = _cluster_size(observed, settings)
    # Fractional cases that sum to k must count as k, whichever way they round.
    circles = Circles(data.xy_km, observed, k * (1 - 1e-12))
    p_value, ratio = np.ones(data.size), np.zeros(data.size)
    if observed.sum() > circles.limit:
        mean, variance = _sums_to_reach(circles, np.array([expected, expected * data.inflation]))
        inflation = variance / mean
        p_value, ratio = gammainc(k / inflation, mean / inflation), k / mean  # P(Poisson(mean) >= k)
    q_value = q_values(p_value)
    significant = (q_value if settings.correction == "fdr" else p_value) <= settings.alpha

    clusters, taken = [], np.zeros(data.size, bool)
    candidates = np.flatnonzero((p_value <= settings.alpha) & (ratio > 1))
    for done, centre in enumerate(candidates[np.lexsort((-ratio[candidates], p_value[candidates]))]):
        tick(done / len(candidates))
        if not taken[centre] and not taken[members := circles.around(np.array([centre])).order[0]].any():
            taken[members] = True
            verdict = p_value[centre], bool(significant[centre]), p_value[centre]
            clusters.append(Cluster(data.rows[members], 1, ratio[centre], *verdict))

    step = describe(data, expected, by_evidence(clusters))
    layers = step.layers | pooled_layers(data, expected, step.layers["cluster"])
    warnings = cautions(data, settings)
    warnings += overdispersion_warning(data, "Compare with scan or poisson-clusters, which allow for it.")
    if not ratio.any():
        warnings.append(
            warning(
                "too-few-cases",
                "The whole map has fewer than k = {k} cases, so nothing was tested. [advice] Set a lower k.",
                k=k,
            )
        )
    elif settings.correction == "none":
        warnings.append(
            warning(
                "uncorrected-tests",
                "Each circle was tested alone, as published. On a map with no real cluster, this nearly "
                "always finds some. [advice] Set correction=fdr to allow for the number of tests.",
            )
        )
    elif not all(found.significant for found in clusters):
        warnings.append(
            warning(
                "significant-only-alone",
                "Some circles are significant alone, but not after allowing for the number of tests. They "
                "are listed as not significant and are not flagged on the map.",
            )
        )
    step = replace(step, layers=layers | {"p_value": p_value, "q_value": q_value}, label=f"k = {k:,}")
    details = {"k": k, "caveat": CAVEAT}
    return Result(data.study, data.rows, (step,), main_layer="flag", details=details, warnings=(*warnings,))


def _sums_to_reach(circles: Circles, values: np.ndarray) -> np.ndarray:
    """Each row of `values`, summed over every centre's first circle beyond the limit."""
    sums = np.zeros(values.shape)
    for done, centres in enumerate(circles.batches):
        tick(done / len(circles.batches))
        order, length = circles.around(centres)
        sums[:, centres] = np.sum(
            values[:, order], axis=2, where=np.arange(order.shape[1]) <= length[:, None]
        )
    return sums


def _describe(settings: BesagNewellSettings, result: Result) -> str:
    k = f"k was set to {settings.k:,}" if settings.k else "k was derived from the cases in an average area"
    if settings.correction == "fdr":
        return f"Here {k}, and the false discovery rate over all circles was held to {settings.alpha:g}."
    return f"Here {k}, and each circle was tested alone, at a significance level of {settings.alpha:g}."


METHOD = Method(
    name="besag-newell",
    title="Besag-Newell",
    question="Around which areas do a set number of cases lie closer together than chance would put them?",
    description=(
        "Around each area's centroid, the nearest areas were added until they held k cases. The p-value is "
        "the Poisson probability of k or more cases, given the cases expected in those areas. The "
        "significant circles that do not overlap were reported."
    ),
    description_adds=_describe,
    uses_neighbours=never,
    citations=(
        "Besag J, Newell J (1991). The detection of clusters in rare diseases. Journal of the Royal "
        "Statistical Society, Series A 154, 143-155.",
    ),
    kinds=("binomial", "poisson"),
    settings=BesagNewellSettings,
    combine=combine,
    uses_expected=always,
)
