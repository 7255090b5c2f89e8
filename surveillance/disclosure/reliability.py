"""How far each area's own crude rate can be trusted, and whether its counts are small."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import betaincinv

from surveillance.inference.benchmark import are_events, crude_limits
from surveillance.study import Study

THRESHOLD = 10  # the largest count that the CMS small-cell rule protects
TAIL = 0.025
FEWEST_PEOPLE = 30
FEWEST_EVENTS = 10
WIDEST_FOR_RATES = 1.6  # of the rate
STANDARDS = {
    "binomial": "Crude rates are marked unreliable by the NCHS standards. Where the overall rate is 5% or "
    "less, that is if a rate rests on under 10 events, or its 95% interval is wider than 160% of the rate. "
    "Otherwise it is if a rate rests on an effective sample of under 30, or its interval is 30 percentage "
    "points wide or more, or is over 5 points wide and over 130% of the rate.",
    "poisson": "A crude ratio is marked unreliable if it rests on under 10 cases, or if its 95% interval is "
    "wider than 160% of the ratio.",
    "gaussian": "A mean over people is marked unreliable if it rests on under 30 of them.",
}

_INTERVALS: WeakKeyDictionary[Study, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


def is_small(counts: np.ndarray, threshold: int = THRESHOLD) -> np.ndarray:
    """Above 0 and below `threshold + 1`, so that apportioned counts such as 0.4 and 10.5 are small too."""
    return (counts > 1e-9) & (counts < threshold + 1 - 1e-9)


def counts_people(study: Study) -> bool:
    """Whether `total` is a head count. It is not for expected cases, or for one value per area and period."""
    if study.kind != "gaussian" or (study.known_scale and not study.about.patient_rows):
        return study.kind == "binomial"
    cells = study.cells
    return bool(
        cells["total"].groupby([cells[name] for name in ("area", "period") if name in cells]).sum().max() > 1
    )


def intervals(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The 95% limits of each area's crude rate; NaN where there are none. They are computed once a study.

    Proportions get Clopper-Pearson limits on the effective sample size (Korn-Graubard), ratios get exact
    Poisson limits, and means get normal ones.
    """
    if study not in _INTERVALS:
        _INTERVALS[study] = _limits(study)
    return _INTERVALS[study]


def _limits(study: Study) -> tuple[np.ndarray, np.ndarray]:
    if study.kind != "binomial":
        return crude_limits(study)
    size = study.observed["effective"].to_numpy()
    cases = study.observed["crude"].to_numpy() * size
    others = size - cases
    lower = betaincinv(cases, others + 1, TAIL)
    upper = np.where(others <= 1e-9, 1, betaincinv(cases + 1, others, 1 - TAIL))
    return np.where(cases <= 0, 0, lower), upper


def unreliable(study: Study) -> np.ndarray:
    """Per area: whether its crude rate fails the NCHS standard for its kind. False without data."""
    observed = study.observed
    crude, total = observed["crude"].to_numpy(), observed["total"].to_numpy()
    if study.kind == "gaussian":
        return (total < FEWEST_PEOPLE) & counts_people(study)
    lower, upper = intervals(study)
    width = upper - lower
    if are_events(study):
        return (observed["cases"].to_numpy() < FEWEST_EVENTS) | (width > WIDEST_FOR_RATES * crude)
    few = np.minimum(total, observed["effective"].to_numpy()) < FEWEST_PEOPLE - 1e-9
    return few | (width >= 0.30) | ((width > 0.05) & (width > 1.3 * crude))


def rests_alone(layers: Mapping[str, np.ndarray], layer: str) -> np.ndarray:
    """Per area: whether its value on this layer is no surer than its crude rate, as nothing was pooled."""
    crude = layers["crude"]
    alone = np.full(len(crude), layer in ("crude", "direct", "ratio"))
    if layer in ("baseline", "trend", "adjusted") and "zone" in layers:
        zone = np.nan_to_num(layers["zone"]).astype(int)
        alone = (zone > 0) & (np.bincount(zone)[zone] == 1)
    elif layer in ("fitted", "estimate") and "fitted" in layers:
        alone = np.isclose(layers["fitted"], crude, rtol=1e-3)
    return alone
