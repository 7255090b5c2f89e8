"""The scan statistic, in space or in space and time (Kulldorff, 1997; Huang and others, 2009)."""

from collections.abc import Sequence

import numpy as np

from surveillance.inference.cluster_tests import FEWEST_FOR_GUMBEL
from surveillance.method import Method, Piece, always, never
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
MODEL_NAMES = {
    "bernoulli": "Bernoulli",
    "poisson": "Poisson",
    "normal": "weighted normal",
    "permutation": "space-time permutation",
}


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


def _describe(settings: ScanSettings, result: Result) -> str:
    model, in_time = settings.model_for(result.study), settings.periods_of(result.study) > 1
    limits = [
        f"{settings.max_share * 100:g}% of the map",
        *[f"a radius of {settings.max_radius or 0:g} km"] * bool(settings.max_radius),
        *[f"{settings.max_areas} areas"] * bool(settings.max_areas),
    ]
    longest = np.diff(settings.runs_of(result.study)).max()
    latest = " that lasted to the latest" * (settings.time == "prospective")
    scatter = (
        "given the scatter of the areas outside it"
        if in_time
        else "against maps with the same areas dealt out at random"
    )
    sentences = [
        f"The model was {MODEL_NAMES[model]}.",
        f"Windows were {settings.shape}s of up to {' and '.join(limits)}.",
        f"Long ellipses had a penalty of {settings.ellipse_penalty:g}."
        * (settings.shape == "ellipse" and settings.ellipse_penalty > 0),
        f"Each was tried for every run of up to {longest:,} periods{latest}." * in_time,
        "It was compared with the rest of the map in the same periods." * settings.adjusts_time(result.study),
        settings.describe(),
        f"To allow for scatter between areas, a cluster also had to hold a window that stood out {scatter}."
        * bool(result.details.get("overdispersion")),
        "Beyond the last replicate, p-values came from a Gumbel distribution."
        * (settings.uses_gumbel(result.study) and settings.replicates >= FEWEST_FOR_GUMBEL),
    ]
    return " ".join(filter(None, sentences))


METHOD = Method(
    name="scan",
    title="Spatial scan",
    question="Is there a circle on the map, at any time or right now, with more (or less) of the outcome "
    "than chance would give?",
    description=(
        "Windows of growing size were placed on every area's centroid, and each was scored by the likelihood "
        "ratio of its inside against its outside. The most likely cluster and the secondary clusters that "
        "share no area with it were tested against the largest ratio in each simulated map without clusters."
    ),
    description_adds=_describe,
    uses_neighbours=never,
    fills_hidden=True,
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
