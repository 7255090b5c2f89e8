"""The circular spatial scan statistic (Kulldorff, 1997; Huang and others, 2009)."""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from surveillance.errors import InputError
from surveillance.inference.cluster_tests import (
    Cluster,
    MonteCarloSettings,
    cautions,
    describe,
    monte_carlo_p,
    pooled_layers,
)
from surveillance.inference.expected import expected_sums, null_counts, overdispersion_warning
from surveillance.method import KIND_NAMES, Method, Piece, piece_rng
from surveillance.model_data import ModelData
from surveillance.notices import warning
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.solvers.clusters.circles import Circles
from surveillance.solvers.clusters.scan_statistics import LANES, CountScan, NormalScan

# The first is the default.
MODELS = {
    "binomial": ("bernoulli", "poisson", "normal"),
    "poisson": ("poisson", "normal"),
    "gaussian": ("normal",),
}
MOST_WINDOWS = 250_000_000
WINDOWS_PER_PIECE = 5_000_000
DRAWS_PER_PIECE = 5_000_000
NEGLIGIBLE_RATIO = 1e-9


class ScanSettings(MonteCarloSettings):
    model: Literal["auto", "poisson", "bernoulli", "normal"] = Field(
        "auto",
        title="Model",
        description="Auto takes bernoulli for cases out of a total, poisson for expected counts and "
        "(weighted) normal for continuous values.",
    )
    max_share: float = Field(
        0.5,
        gt=0,
        le=0.5,
        title="Largest share",
        description="The largest circle, as a share of all people, expected cases or rows of values.",
    )

    @field_validator("model", mode="before")
    @classmethod
    def _accept_synonyms(cls, name: Any) -> Any:
        return (
            {"binomial": "bernoulli", "gaussian": "normal"}.get(name, name) if isinstance(name, str) else name
        )


def _model(data: ModelData, settings: ScanSettings) -> str:
    suitable = MODELS[data.study.kind]
    if settings.model not in ("auto", *suitable):
        raise InputError(
            f"The scan's {settings.model} model does not suit {KIND_NAMES[data.study.kind]}. "
            f"Set model to {' or '.join(suitable)}."
        )
    return suitable[0] if settings.model == "auto" else settings.model


def _circles(data: ModelData, settings: ScanSettings) -> Circles:
    people = data.study.observed["total"].to_numpy()[data.rows]
    circles = Circles(data.xy_km, people, settings.max_share * people.sum() * (1 + 1e-12))
    if circles.windows > MOST_WINDOWS:
        share = float(f"{0.9 * MOST_WINDOWS / data.size**2:.2g}")
        raise InputError(
            f"With max_share={settings.max_share:g}, the {data.size:,} areas give too many circles to scan. "
            f"Set max_share to {share:g} or less, or analyse one region at a time."
        )
    if people.min() > circles.limit:
        raise InputError(
            f"Every area alone is larger than max_share={settings.max_share:g} of the map, so there is no "
            "circle to scan. Raise max_share."
        )
    return circles


def _statistic(data: ModelData, settings: ScanSettings) -> CountScan | NormalScan:
    observed, size, expected = data.by_area(data.y), data.by_area(data.n), expected_sums(data)
    model, high, low = _model(data, settings), 1 in settings.signs, -1 in settings.signs
    if model == "normal":
        surplus = observed - expected
        surplus[np.abs(surplus) < 1e-12 * np.abs(observed).max()] = 0  # rounding must not become a pattern
        return NormalScan(surplus / size, size, high, low)
    others = np.maximum(size - expected, 0) if model == "bernoulli" else np.zeros(data.size)
    return CountScan(observed, expected, others, high, low)


def _pieces(data: ModelData, settings: ScanSettings) -> tuple[list[int], list[np.ndarray]]:
    """Blocks of replicates and groups of centres. Each pairing of the two is a piece."""
    largest = int(np.clip(DRAWS_PER_PIECE // data.size // LANES * LANES, LANES, 1024))
    groups = int(np.ceil(_circles(data, settings).windows / WINDOWS_PER_PIECE))
    return settings.blocks(largest), np.array_split(np.arange(data.size), groups)


def count_pieces(data: ModelData, settings: ScanSettings) -> int:
    _model(data, settings)
    blocks, groups = _pieces(data, settings)
    return len(blocks) * len(groups)


def run_piece(data: ModelData, settings: ScanSettings, index: int) -> Piece:
    """One block's largest ratios around one group of centres; with the first block, the data's too."""
    blocks, groups = _pieces(data, settings)
    block, group = divmod(index, len(groups))
    scan, rng = _statistic(data, settings), piece_rng(settings, block)
    if isinstance(scan, NormalScan):
        draws = rng.permuted(np.tile(np.arange(data.size), (blocks[block], 1)), axis=1)
    else:
        draws = null_counts(data, binomial=_model(data, settings) == "bernoulli").draw(rng, blocks[block])
    best = [np.zeros(0)]

    def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for order, length in _circles(data, settings).batches(groups[group]):
            if block == 0:
                within = np.arange(order.shape[1]) < length[:, None]
                best.append(np.max(np.abs(scan.ratios(order)), axis=1, where=within, initial=0))
            yield order, length

    null = scan.maxima(batches(), draws)
    return {"null": null, "best": np.concatenate(best)}


def combine(data: ModelData, settings: ScanSettings, pieces: Sequence[Piece]) -> Result:
    groups = len(_pieces(data, settings)[1])
    by_block = [pieces[start : start + groups] for start in range(0, len(pieces), groups)]
    null = np.concatenate([np.max([piece["null"] for piece in block], axis=0) for block in by_block])
    best = np.concatenate([piece["best"] for piece in pieces])
    clusters = _disjoint_clusters(_statistic(data, settings), _circles(data, settings), best, null, settings)

    expected, model = expected_sums(data), _model(data, settings)
    table, layers = describe(data, expected, clusters)
    warnings = cautions(data, settings)
    if clusters and not clusters[0].significant:
        warnings.append(
            warning(
                "no-significant-cluster",
                "No cluster is significant. The most likely one (p = {p:.3g}) is listed for "
                "reference only and is not flagged on the map.",
                p=clusters[0].p_value,
            )
        )
    if model != "normal":
        warnings += overdispersion_warning(data, "Compare with poisson-clusters and overdispersion=true.")
    step = Step({}, {}, layers | pooled_layers(data, expected, layers["cluster"]), table)
    details = {"model": model}
    return Result(data.study, data.rows, (step,), main_layer="flag", details=details, warnings=(*warnings,))


def _disjoint_clusters(
    scan: CountScan | NormalScan, circles: Circles, best: np.ndarray, null: np.ndarray, settings: ScanSettings
) -> list[Cluster]:
    """The most likely cluster, then each next best significant circle that overlaps none before it.

    A centre's ratio can only fall as areas are taken, so it is worked out again only when it leads.
    """
    clusters: list[Cluster] = []
    taken = np.zeros(len(best), bool)
    queue = [(-ratio, centre) for centre, ratio in enumerate(best) if ratio > NEGLIGIBLE_RATIO]
    heapq.heapify(queue)
    while queue:
        tick(1 - len(queue) / len(best))
        bound, centre = heapq.heappop(queue)
        if taken[centre]:
            continue
        order, length = circles.around(np.array([centre]))
        free = int(np.argmax(np.append(taken[order[0, : length[0]]], True)))
        ratios = np.append(0, scan.ratios(order[:, : max(free, 1)])[0, :free])
        size = int(np.argmax(np.abs(ratios)))
        ratio = abs(ratios[size])
        if ratio < -bound * (1 - 1e-12):
            if ratio > NEGLIGIBLE_RATIO:
                heapq.heappush(queue, (-ratio, centre))
            continue
        p_value = float(monte_carlo_p(ratio, null))
        if clusters and p_value > settings.alpha:
            break
        members = order[0, :size]
        taken[members] = True
        clusters.append(
            Cluster(members, int(np.sign(ratios[size])), ratio, p_value, p_value <= settings.alpha)
        )
    return clusters


METHOD = Method(
    name="scan",
    title="Spatial scan",
    question="Is there a circle on the map with more (or less) of the outcome than chance would give?",
    description=(
        "Circles of growing radius were placed on every area's centroid, and each was scored by the "
        "likelihood ratio of its inside against its outside, after any adjustment for covariates. The most "
        "likely cluster and the secondary clusters that do not overlap it were tested against the largest "
        "ratio in each simulated map without clusters."
    ),
    citations=(
        "Kulldorff M (1997). A spatial scan statistic. Communications in Statistics 26, 1481-1496.",
        "Huang L, Tiwari RC, Zou Z, Kulldorff M, Feuer EJ (2009). Weighted normal spatial scan statistic for "
        "heterogeneous population data. Journal of the American Statistical Association 104, 886-898.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=ScanSettings,
    combine=combine,
    count_pieces=count_pieces,
    run_piece=run_piece,
)
