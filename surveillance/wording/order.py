"""The one order of areas, so that the place that a headline calls highest also leads every table."""

import numpy as np

FEWEST_CASES = 10  # the extremes of observed rates that rest on fewer are mostly chance
MOST_MISSING = 0.2
OBSERVED = ("crude", "direct")


def has_few_cases(layer: str, cases: np.ndarray) -> np.ndarray:
    """Where an observed rate rests on too little to be called the highest or the lowest."""
    return (cases < FEWEST_CASES) & (layer in OBSERVED)


def describes_the_map(values: np.ndarray, crude: np.ndarray) -> bool:
    """Direct rates need someone in every stratum. The few areas that have them say nothing of the rest."""
    return bool(np.isfinite(values).sum() > (1 - MOST_MISSING) * np.isfinite(crude).sum())


def can_lead(layer: str, values: np.ndarray, cases: np.ndarray, status: np.ndarray) -> np.ndarray:
    """A prediction for an area that was not analysed is no finding either."""
    return np.isfinite(values) & ~np.isin(status, ("no_data", "excluded")) & ~has_few_cases(layer, cases)


def highest_first(values: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """Every row: the areas that `can_lead`, from the highest down, and then the others."""
    return np.lexsort([-values, ~leaders])
