"""A crosswalk's weights are public, so an apportioned count could be solved for its source areas' counts."""

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.notices import FEWEST_SHOWN
from surveillance.study import SOURCE_COLUMNS, Study


def with_sources_protected(
    study: Study, entries: pd.DataFrame, entry: np.ndarray, threshold: int
) -> pd.DataFrame:
    """Hides each apportioned count that holds any of a small one, within bounds that do not depend on it."""
    is_apportioned = study.apportioned[entries["area"], entries["period"]]
    if is_apportioned.any() and threshold >= FEWEST_SHOWN:
        raise InputError(
            f"Apportioned counts can be protected only up to a threshold of {FEWEST_SHOWN - 1}. Use that "
            "threshold, or publish the table on its own boundaries."
        )
    given = entry >= 0
    offset, margin = (
        np.bincount(entry[given], study.cells[name].to_numpy()[given], len(entries))
        for name in SOURCE_COLUMNS
    )
    is_exposed = is_apportioned & (margin > 0) & ~entries["is_tiny"]
    middle = entries["count"] - offset
    low = np.floor((middle - margin).round(6)).clip(lower=0)
    high = np.fmin(np.maximum(np.ceil((middle + margin).round(6)), low + FEWEST_SHOWN), entries["people"])
    return entries.assign(
        hidden=entries["hidden"] | is_exposed,
        low=entries["low"].mask(is_exposed, np.minimum(low, np.floor(high - FEWEST_SHOWN).clip(lower=0))),
        high=entries["high"].mask(is_exposed, high),
    )
