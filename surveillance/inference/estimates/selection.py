"""Which step of a path a method opens on, when the analyst names no criterion.

Information criteria price a zone as if counts were normal and areas differed by sampling alone. With a rare
outcome they cut off areas that had no case by chance. So the choice is among the maps that the data support:
none with more zones than the best estimate has effective parameters, and only the flat one where flat
data would often look as varied.
"""

from collections.abc import Sequence

import numpy as np

from surveillance.inference.estimates.best import best_estimate
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note

FEW_CASES = 10
MARGIN = 2  # where few areas have so few cases, the criterion is overruled only if it is far out


def supported(data: ModelData, zones: Sequence[float], *, as_trend: bool = False) -> np.ndarray:
    """Whether the data support each step. as_trend: what single areas do alone is no reason for a zone."""
    best, counts = best_estimate(data), np.array(zones)
    if best.varied is None or best.is_flat:
        return counts == counts.min()
    most = best.varied.field_dimension if as_trend else best.varied.dimension
    return counts <= counts.min() + most * (1 if are_sparse(data) else MARGIN)


def are_sparse(data: ModelData) -> bool:
    return data.study.kind != "gaussian" and bool(np.mean(data.totals[0] <= FEW_CASES) >= 0.1)


def restraint_notes(data: ModelData, criterion: str, was_overruled: bool) -> tuple[Notice, ...]:
    if not was_overruled:
        return ()
    text = (
        "The areas differ no more than they often would by chance, so the map is flat."
        if best_estimate(data).is_flat
        else "[advice] The map is the best by {criterion} of those with no more zones than the data support."
    )
    text += " [advice] To see the choice of {criterion} alone, name it as the criterion."
    kind = "flat-map" if best_estimate(data).is_flat else "fewer-zones"
    return (note(kind, text, criterion=criterion.upper()),)
