"""From the largest scores of the data and the replicates to a Result."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from surveillance.inference.cluster_tests import (
    Cluster,
    cautions,
    describe,
    gumbel_p,
    monte_carlo_p,
    pooled_layers,
)
from surveillance.inference.expected import expected_sums
from surveillance.inference.overdispersion import allows_scatter, scatter_findings
from surveillance.methods.scan.counts import Counts
from surveillance.methods.scan.scatter_in_time import evidence_given_scatter
from surveillance.methods.scan.search import Batch, Search, layout_of, search_of
from surveillance.methods.scan.settings import ScanSettings
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, warning
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.solvers.clusters.count_scan import CountScan
from surveillance.solvers.clusters.lanes import Best

NEGLIGIBLE_SCORE = 1e-9


class Window(NamedTuple):
    members: np.ndarray  # places
    best: Best
    penalty: float


def findings(data: ModelData, settings: ScanSettings, scores: np.ndarray, nulls: np.ndarray) -> Result:
    """scores: the data's best in each batch. nulls: statistics x replicates."""
    search, (places, batches, *_) = search_of(data), layout_of(data)
    in_time = settings.periods_of(data.study) > 1
    p_of = gumbel_p if settings.uses_gumbel(data.study) else monte_carlo_p
    windows, scatter = (
        list(_disjoint(search, batches, scores, nulls[0], settings.alpha)),
        bool(search.scatter),
    )
    p_values = independent = [float(p_of(window.best.score, nulls[0])) for window in windows]
    if search.scatter:
        evidence = [_best_within(search.scatter, batches, window) for window in windows]
        p_values = np.maximum(independent, [float(p_of(score, nulls[1])) for score in evidence]).tolist()
    elif in_time and windows and (counts := search.counts):
        # An outbreak fills a few cells of an otherwise quiet table, and must not count as its own scatter.
        scatter = allows_scatter(data, counts.observed, counts, windows[0].members)
        if scatter:
            runs = settings.runs_of(data.study) - counts.skipped
            evidence = [
                evidence_given_scatter(counts, batches, members, slice(*runs[best.run]), best.sign)
                for members, best, _ in windows
            ]
            allowed = np.maximum(independent, [float(p_of(score, nulls[0])) for score in evidence])
            # No cluster is less sure than a weaker one.
            p_values = np.minimum.accumulate(allowed[::-1])[::-1].tolist()
    clusters = []
    for window, p_value, classical in zip(windows, p_values, independent, strict=True):
        verdict = p_value, p_value <= settings.alpha, classical if search.counts else np.nan
        statistic, sums = window.best.score / window.penalty, _sums(search, window) if in_time else None
        clusters.append(Cluster(places[window.members], window.best.sign, statistic, *verdict, sums))

    expected = expected_sums(data)
    step = describe(data, expected, clusters)
    step = replace(step, layers=step.layers | pooled_layers(data, expected, step.layers["cluster"]))
    details: dict[str, Any] = {"model": settings.model_for(data.study)}
    warnings = cautions(data, settings)
    if clusters and not any(found.significant for found in clusters):
        template = (
            "No cluster is significant. The most likely one (p = {p:.3g}) is listed for reference only and "
            "is not flagged on the map."
        )
        warnings.append(warning("no-significant-cluster", template, p=clusters[0].p_value))
    if search.counts:
        lost = sum(found.p_value_independent <= settings.alpha < found.p_value for found in clusters)
        more, notices = scatter_findings(data, settings, scatter, lost, in_time)
        details, warnings = details | more, warnings + notices
    if in_time and search.counts:
        step = _dated(data, settings, step, [window.best.run for window in windows])
        details |= {
            "prospective": settings.time == "prospective",
            "same_periods": settings.adjusts_time(data.study),
        }
        warnings += _time_cautions(data, settings, search.counts)
        if settings.time == "prospective":
            template = (
                "The scan compares places, so it does not test for a rise of the whole map. [advice] The "
                "method outbreaks tests both, and replays the series to show how often it would have alerted."
            )
            warnings.append(note("places-only", template))
    elif settings.follows_time() and data.study.periods is not None and len(data.study.periods) > 1:
        pooled = (
            "Values are scanned in space alone, with all periods pooled. "
            "[advice] The setting period chooses one."
        )
        warnings.append(note("periods-pooled", pooled))
    return Result(data.study, data.rows, (step,), main_layer="flag", details=details, warnings=(*warnings,))


def _disjoint(
    search: Search, batches: list[Batch], scores: np.ndarray, null: np.ndarray, alpha: float
) -> Iterator[Window]:
    """The most likely cluster, then each next best significant window that shares no area with one before.

    A batch's score can only fall as areas are taken, so it is worked out again only when it leads.
    """
    taken, found = np.zeros(len(batches[0].circles.xy), bool), False
    queue = [(-score, index) for index, score in enumerate(scores) if score > NEGLIGIBLE_SCORE]
    heapq.heapify(queue)
    while queue and not (found and monte_carlo_p(-queue[0][0], null) > alpha):
        tick(1 - len(queue) / len(scores))
        bound, index = heapq.heappop(queue)
        circles, centres, penalty = batches[index]
        if taken[centres].all():
            continue
        windows = circles.around(centres[~taken[centres]], taken)
        best = search.classical.best(windows, penalty)
        if best.score <= NEGLIGIBLE_SCORE:
            continue
        heapq.heappush(queue, (-best.score, index))
        if best.score >= -bound * (1 - 1e-12):
            members, found = windows.order[best.row, : best.size], True
            taken[members] = True
            yield Window(members, best, penalty)


def _best_within(scatter: CountScan, batches: list[Batch], window: Window) -> float:
    """The evidence for a cluster, given scatter, is that of the best window which lies wholly inside it."""
    outside = np.ones(scatter.expected.shape[1], bool)
    outside[window.members] = False
    inside, score = scatter.inside(window.best.run, window.best.sign), 0.0
    for circles, centres, penalty in batches:
        if len(own := centres[~outside[centres]]):
            score = max(score, inside.best(circles.around(own, outside), penalty).score)
    return score


def _sums(search: Search, window: Window) -> tuple[float, float, float] | None:
    """Observed and expected cases in the window's own periods, and the total that it was compared with."""
    if not (search.counts and isinstance(search.classical, CountScan)):
        return None
    runs, run = search.classical.runs, window.best.run
    cells = slice(runs.start[run], runs.stop[run]), window.members
    return search.counts.observed[cells].sum(), search.counts.expected[cells].sum(), runs.all_cases[run]


def _dated(data: ModelData, settings: ScanSettings, step: Step, runs: list[int]) -> Step:
    """Add each cluster's periods to the table, and the layers that are on only in those periods."""
    assert data.study.periods is not None and step.clusters is not None
    labels, (start, stop) = data.study.periods["label"].array, settings.runs_of(data.study)[runs].T
    recurrence = 1 / step.clusters["p_value"] if settings.time == "prospective" else np.nan
    table = step.clusters.assign(start=labels[start], end=labels[stop - 1], recurrence=recurrence)
    number, period = step.layers["cluster"], np.arange(len(labels))[:, None]
    active = (np.append(0, start)[number] <= period) & (period < np.append(0, stop)[number])
    return replace(
        step, clusters=table, periods={name: step.layers[name] * active for name in ("cluster", "flag")}
    )


def _time_cautions(data: ModelData, settings: ScanSettings, counts: Counts) -> list[Notice]:
    if settings.model_for(data.study) == "permutation":
        reported = len(np.unique(data.period * data.size + data.area))
        if data.study.about.cases_only or reported == data.size * len(np.unique(data.period)):
            return []
        template = (
            "Some areas have no data in some periods. The permutation model reads that as no cases, which "
            "can make false clusters. A model that uses the population does not."
        )
        return [warning("gaps-read-as-zero", template)]
    surplus, variance = (counts.observed - counts.expected).sum(axis=1), counts.sampling_variance.sum(axis=1)
    misfit = np.sum(surplus[variance > 0] ** 2 / variance[variance > 0])
    if settings.adjusts_time(data.study) or chdtrc(len(surplus) - 1, misfit) > 0.01:
        return []
    template = (
        "The whole map's rate changes over time, so a cluster may owe its dates and its relative risk to "
        "that. [advice] Set adjust_time=true to compare places within the same periods."
    )
    return [warning("course-not-adjusted", template)]
