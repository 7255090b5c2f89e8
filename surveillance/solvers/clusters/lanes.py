"""What the scan statistics share. Replicates lie side by side, so that one instruction advances several."""

from typing import NamedTuple

import numpy as np

LANES = 64


class Best(NamedTuple):
    """The best of some windows: the first `size` areas in one `row` of them, over one run of periods."""

    score: float
    row: int
    size: int
    run: int
    sign: int


def in_lanes(replicates: np.ndarray) -> np.ndarray:
    """Replicates x ... as blocks x ... x lanes, padded with zeros."""
    lanes = np.zeros((-(-len(replicates) // LANES), *replicates.shape[1:], LANES))
    for block, start in zip(lanes, range(0, len(replicates), LANES), strict=True):
        rows = replicates[start : start + LANES]
        block[..., : len(rows)] = np.moveaxis(rows, 0, -1)
    return lanes
