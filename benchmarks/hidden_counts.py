"""Studies with small counts hidden, as a source would publish them."""

from dataclasses import replace

import numpy as np

from surveillance.study import Study


def hide(study: Study, low: int = 0, high: int = 10) -> Study:
    """Suppress each count from `low` to `high`, and keep those bounds."""
    cases = study.cells["cases"].to_numpy()
    hidden = (low <= cases) & (cases <= high) & (study.n > 0)
    cells = study.cells.assign(
        cases_low=np.where(hidden, low, cases), cases_high=np.where(hidden, high, cases)
    )
    cells.loc[hidden, [name for name in ("cases", "weighted_cases") if name in cells]] = np.nan
    status = study.areas["status"].mask(study.by_area(hidden) > 0, "suppressed_in_source")
    return replace(study, cells=cells, areas=study.areas.assign(status=status))
