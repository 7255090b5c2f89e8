"""Each area's crude rate against the whole map's, as OHID's Fingertips compares them. There is no model."""

import numpy as np
from scipy.special import gammaincinv, ndtri

from surveillance.result import Result
from surveillance.study import Study

TAIL = 0.025
MOST_FOR_EVENTS = 0.05  # up to this overall rate, a count's Poisson variance is within 5% of its binomial one


def are_events(study: Study) -> bool:
    """Whether the counts are events in a population, which follow the rules for rates."""
    known = ~study.hidden
    return study.kind == "poisson" or study.y[known].sum() <= MOST_FOR_EVENTS * study.n[known].sum()


def versus_in(result: Result, step: int | None, period: int) -> np.ndarray:
    """The layer `versus` as it stood in one period of a fit that has estimates for each."""
    whole = result.step(step).tables["course"]["estimate"].iloc[period]
    lower, upper = (result.layer(f"estimate_{side}", step, period) for side in ("lower", "upper"))
    is_withheld = (result.study.in_period(period).areas["status"] == "withheld").to_numpy()
    return np.where(np.isnan(lower) | is_withheld, np.nan, 1.0 * (lower > whole) - (upper < whole))


def versus_crude(study: Study) -> np.ndarray:
    """1 or -1 where an area's 95% interval lies wholly above or below the pooled rate, else 0; or NaN.

    The pooled rate is taken as exact, and nothing allows for the number of areas compared.
    """
    (lower, upper), pooled = crude_limits(study), overall(study.unmasked)["rate"]
    return np.where(np.isnan(lower), np.nan, 1.0 * (lower > pooled) - (upper < pooled))


def crude_limits(study: Study) -> tuple[np.ndarray, np.ndarray]:
    return limits(study, study.observed["crude"].to_numpy(), study.observed["effective"].to_numpy())


def overall(study: Study) -> dict[str, float]:
    """The pooled `rate` of the areas whose counts are known, with its `lower` and `upper` limits."""
    known = study.observed.assign(weight=study.by_area(study.n)).dropna(subset="crude")
    if known.empty:
        return dict.fromkeys(("rate", "lower", "upper"), np.nan)
    share = known["weight"] / known["weight"].sum()
    rate, size = share @ known["crude"], 1 / (share**2 / known["effective"]).sum()
    lower, upper = limits(study, np.asarray(rate), np.asarray(size))
    return {"rate": float(rate), "lower": float(lower), "upper": float(upper)}


def limits(study: Study, rate: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's limits for proportions, exact ones for ratios and normal ones for means."""
    z = -ndtri(TAIL)
    if study.kind == "poisson":
        return poisson_limits(rate, size)
    if study.kind == "gaussian":
        return mean_limits(study, rate, np.sqrt(unit_variance(study) / size))
    centre, margin = rate * size + z**2 / 2, z * np.sqrt(size * rate * (1 - rate) + z**2 / 4)
    return ((centre - margin) / (size + z**2)).clip(0), ((centre + margin) / (size + z**2)).clip(max=1)


def mean_limits(study: Study, mean: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normal limits. If no value is negative and one of those is, the limits of counts that say as much."""
    margin = -ndtri(TAIL) * se
    if is_positive(study) and np.any(mean < margin):
        return poisson_limits(mean, exposure(mean, se))
    return mean - margin, mean + margin


def is_positive(study: Study) -> bool:
    """Whether it has values, of which none is below zero and some are above."""
    return study.kind == "gaussian" and study.y.min() >= 0 < study.y.max()


def exposure(rate: np.ndarray, se: np.ndarray) -> np.ndarray:
    """The denominator at which a Poisson rate has this error. Under one event, the error is that of one."""
    return np.maximum(rate, se) / se**2


def unit_variance(study: Study) -> float:
    """The variance of a value of weight 1: known, or pooled within cells."""
    if study.known_scale:
        return 1.0
    freedom = (study.cells["total"] - 1).clip(lower=0).sum()
    return float(study.cells["spread"].sum() / freedom) if freedom else np.nan


def poisson_limits(rate: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cases = rate * size
    return np.where(cases <= 0, 0, gammaincinv(cases, TAIL)) / size, gammaincinv(cases + 1, 1 - TAIL) / size
