"""The scan statistic, in space or in space and time (Kulldorff, 1997; Huang and others, 2009)."""

from collections.abc import Sequence

import numpy as np

from surveillance.method import Method, Piece, always
from surveillance.methods.scan.findings import findings
from surveillance.methods.scan.search import layout_of, search_of
from surveillance.methods.scan.settings import ScanSettings
from surveillance.model_data import ModelData
from surveillance.progress import tick
from surveillance.result import Result
from surveillance.solvers.clusters.lanes import LANES

WINDOWS_PER_PIECE = 5_000_000  # for a full block of replicates
DRAWS_PER_PIECE = 32_000_000
FULL_BLOCK = 1024


def _pieces(data: ModelData, settings: ScanSettings) -> tuple[list[int], list[np.ndarray]]:
    """Blocks of replicates and groups of batches. Each pairing of the two is a piece."""
    layout = layout_of(data)
    largest = int(np.clip(DRAWS_PER_PIECE // layout.cells // LANES * LANES, LANES, FULL_BLOCK))
    groups = min(int(np.ceil(layout.windows * largest / FULL_BLOCK / WINDOWS_PER_PIECE)), len(layout.batches))
    return settings.blocks(largest), np.array_split(np.arange(len(layout.batches)), groups)


def count_pieces(data: ModelData, settings: ScanSettings) -> int:
    blocks, groups = _pieces(data, settings)
    return len(blocks) * len(groups)


def run_piece(data: ModelData, settings: ScanSettings, index: int) -> Piece:
    """One block's largest scores in one group of batches; with the first block, the data's too."""
    blocks, groups = _pieces(data, settings)
    block, group = divmod(index, len(groups))
    search, batches = search_of(data), layout_of(data).batches
    replicates = search.replicates(settings, block, blocks[block])
    nulls, scores = np.zeros((len(replicates), blocks[block])), []
    for done, batch in enumerate(groups[group]):
        tick(done / len(groups[group]))
        circles, centres, penalty = batches[batch]
        windows = circles.around(centres)
        for statistic, lanes, null in zip(search.statistics, replicates, nulls, strict=True):
            statistic.raise_maxima(windows, lanes, null, penalty)
        if block == 0:
            scores.append(search.classical.best(windows, penalty).score)
    return {"nulls": nulls, "scores": np.array(scores)}


def combine(data: ModelData, settings: ScanSettings, pieces: Sequence[Piece]) -> Result:
    groups = len(_pieces(data, settings)[1])
    by_block = [pieces[start : start + groups] for start in range(0, len(pieces), groups)]
    nulls = np.hstack([np.max([piece["nulls"] for piece in block], axis=0) for block in by_block])
    return findings(data, settings, np.concatenate([piece["scores"] for piece in pieces]), nulls)


METHOD = Method(
    name="scan",
    title="Spatial scan",
    question="Is there a circle on the map, at any time or right now, with more (or less) of the outcome "
    "than chance would give?",
    description=(
        "Circles (or ellipses) of growing size were placed on every area's centroid, for every run of "
        "periods where the study has them. Each was scored by the likelihood ratio of its inside against "
        "its outside, after any adjustment for covariates. The most likely cluster and the secondary "
        "clusters that share no area with it were tested against the largest ratio in each simulated map "
        "without clusters. Where scatter between areas was allowed for, a cluster also had to hold a "
        "window that stood out against maps with the same areas dealt out at random."
    ),
    citations=(
        "Kulldorff M (1997). A spatial scan statistic. Communications in Statistics 26, 1481-1496.",
        "Huang L, Tiwari RC, Zou Z, Kulldorff M, Feuer EJ (2009). Weighted normal spatial scan statistic for "
        "heterogeneous population data. Journal of the American Statistical Association 104, 886-898.",
        "Kulldorff M, Heffernan R, Hartman J, Assuncao R, Mostashari F (2005). A space-time permutation scan "
        "statistic for disease outbreak detection. PLoS Medicine 2, e59.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=ScanSettings,
    needs_likelihood=False,
    uses_expected=lambda settings: settings.model != "permutation",
    combine=combine,
    count_pieces=count_pieces,
    run_piece=run_piece,
    follows_time=ScanSettings.follows_time,
    uses_bounds=always,
)
