"""The mark that the fictional county's boundary file carries, so that results made from it say so."""

import pandas as pd

COLUMN, MARK = "synthetic", "Prevalens example"
CREDIT = "Synthetic data: the county, its places and its patients are invented."


def is_synthetic(attributes: pd.DataFrame) -> bool:
    """Any column may hold the mark, because saving in another format can rename it."""
    return len(attributes) > 0 and any(
        isinstance(value, str) and value == MARK for value in attributes.iloc[0]
    )
