"""One scan of one study: its windows, its statistics, and the replicates that they are tested against."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from surveillance.errors import InputError
from surveillance.inference.cluster_tests import once_per_analysis
from surveillance.inference.expected import expected_cells, expected_sums
from surveillance.inference.overdispersion import allows_scatter
from surveillance.method import piece_rng
from surveillance.methods.scan.counts import Counts, places_of
from surveillance.methods.scan.settings import ScanSettings
from surveillance.model_data import ModelData
from surveillance.progress import tick
from surveillance.solvers.clusters.circles import Circles
from surveillance.solvers.clusters.count_scan import CountScan
from surveillance.solvers.clusters.lanes import LANES
from surveillance.solvers.clusters.normal_scan import NormalScan
from surveillance.solvers.clusters.scatter import standard_scores

MOST_WINDOWS = 2_000_000_000
MOST_CELLS = 2_000_000
FEWEST_CASES = 2 - 1e-9  # in space and time, where one case on a quiet day would otherwise be a cluster
# Counts this large are as good as normal, so the kernel for counts serves standard scores too.
LARGE_COUNT = 1e8


class Batch(NamedTuple):
    """Nearby centres and one shape of window. Their scores are multiplied by `penalty`."""

    circles: Circles
    centres: np.ndarray
    penalty: float


class Layout(NamedTuple):
    places: np.ndarray  # rows of `study.areas`
    batches: list[Batch]
    windows: float  # over all centres, sizes, shapes and runs of periods
    cells: int


@once_per_analysis
def layout_of(data: ModelData) -> Layout:
    study, settings = data.study, cast(ScanSettings, data.settings)
    places, runs = places_of(data, settings), settings.runs_of(study)
    amount = np.zeros(len(study.areas))
    amount[data.rows] = data.by_area(_amounts(data, settings))
    circles = Circles(
        study.areas[["x_km", "y_km"]].to_numpy(float)[places],
        amount[places],
        settings.max_share * amount.sum() * (1 + 1e-12),
        settings.max_radius or np.inf,
        settings.max_areas or len(places),
    )
    if circles.amount.min() > circles.limit:
        raise InputError(
            f"Every area alone is larger than max_share={settings.max_share:g} of the map, so there is no "
            "circle to scan. Raise max_share."
        )
    shapes = circles.with_ellipses() if settings.shape == "ellipse" else [circles]
    windows, cells = circles.windows * len(shapes) * len(runs), len(places) * int(np.ptp(runs))
    # No smaller window would get past this limit, so it comes first.
    if len(runs) > 1 and cells > MOST_CELLS:
        fix = "Lower max_periods" if settings.time == "prospective" else "Set time to prospective"
        raise InputError(
            f"{len(places):,} areas over {np.ptp(runs):,} periods are too many to scan. {fix}, use longer "
            "periods (--every), or choose the method outbreaks."
        )
    if windows > MOST_WINDOWS:
        share = float(f"{0.9 * MOST_WINDOWS / len(places) ** 2 / len(shapes) / len(runs):.2g}")
        shorter = ", lower max_periods" if len(runs) > 1 else ""
        raise InputError(
            f"With max_share={settings.max_share:g}, the {len(places):,} areas give too many windows to "
            f"scan. Set max_share to {share:g} or less{shorter}, or analyse one region at a time."
        )
    batches = [
        Batch(
            shape, centres, (4 * shape.elongation / (shape.elongation + 1) ** 2) ** settings.ellipse_penalty
        )
        for shape in shapes
        for centres in shape.batches
    ]
    return Layout(places, batches, windows, cells)


def _amounts(data: ModelData, settings: ScanSettings) -> np.ndarray:
    """What `max_share` is a share of, by cell."""
    model = settings.model_for(data.study)
    if model == "permutation":
        return data.y if data.y.any() else data.n
    if model == "poisson" and settings.periods_of(data.study) > 1 and data.y.any():
        return expected_cells(data)
    size = "expected" if data.study.kind == "poisson" else "total"
    return data.study.cells[size].to_numpy(float)[data.cell_rows]


@dataclass(frozen=True, eq=False)
class Search:
    """classical: finds the clusters. scatter: scans standard `scores`, if a scan in space allows it."""

    classical: CountScan | NormalScan
    counts: Counts | None = None
    scatter: CountScan | None = None
    scores: np.ndarray | None = None
    _drawn: dict[int, list[np.ndarray]] = field(default_factory=dict)

    @property
    def statistics(self) -> list[CountScan | NormalScan]:
        return [self.classical] if self.scatter is None else [self.classical, self.scatter]

    def replicates(self, settings: ScanSettings, block: int, count: int) -> list[np.ndarray]:
        """The lanes of each statistic. The last block's are kept, as the next piece often needs them."""
        if block not in self._drawn:
            self._drawn.clear()
            rng = piece_rng(settings, block)
            self._drawn[block] = [self._lanes(statistic, rng, count) for statistic in self.statistics]
        return self._drawn[block]

    def _lanes(self, statistic: CountScan | NormalScan, rng: np.random.Generator, count: int) -> np.ndarray:
        lanes = np.zeros(0)
        for block, start in enumerate(range(0, count, LANES)):
            tick(0)
            drawn = statistic.lanes(self._draw(statistic, rng, min(LANES, count - start)))[0]
            lanes = lanes if block else np.empty((-(-count // LANES), *drawn.shape))
            lanes[block] = drawn
        return lanes

    def _draw(self, statistic: CountScan | NormalScan, rng: np.random.Generator, count: int) -> np.ndarray:
        if isinstance(statistic, NormalScan):
            return rng.permuted(np.tile(np.arange(len(statistic.weight)), (count, 1)), axis=1)
        if statistic is self.classical and self.counts:
            return self.counts.draw(rng, count) - self.counts.expected
        live = np.flatnonzero(statistic.expected[-1])
        order = np.tile(np.arange(statistic.expected.shape[1]), (count, 1))
        order[:, live] = rng.permuted(order[:, live], axis=1)
        return np.moveaxis(np.asarray(self.scores)[:, order], 0, 1)


@once_per_analysis
def search_of(data: ModelData) -> Search:
    settings = cast(ScanSettings, data.settings)
    model = settings.model_for(data.study)
    if model == "normal":
        observed, size = data.totals
        surplus = observed - expected_sums(data)
        surplus[np.abs(surplus) < 1e-12 * np.abs(observed).max()] = 0  # rounding must not become a pattern
        return Search(NormalScan(surplus / size, size, settings.signs))

    counts = Counts.of(data, settings)
    observed, expected, runs = counts.observed, counts.expected, settings.runs_of(data.study) - counts.skipped
    adjusted = settings.adjusts_time(data.study)
    classical = CountScan.of(observed - expected, expected, counts.others, runs, settings.signs, adjusted)
    classical = replace(classical, fewest=FEWEST_CASES if len(observed) > 1 else 0.0)
    if len(observed) > 1 or not allows_scatter(data, observed, counts):
        return Search(classical, counts)

    scores = np.sqrt(LARGE_COUNT) * standard_scores(observed, expected, counts.sampling_variance)
    size = np.broadcast_to(LARGE_COUNT * counts.sampling_variance.any(axis=0), scores.shape)
    scatter = CountScan.of(scores, size, np.zeros(scores.shape), runs, settings.signs, True)
    spread = np.sum(scores**2)  # they are measured against their own spread over the areas
    factor = scatter.runs.all_cases / spread if spread > 1e-6 else np.zeros(1)
    return Search(classical, counts, replace(scatter, runs=scatter.runs._replace(factor=factor)), scores)
