"""Deals each area's cases among its strata, so that no stratum's own count reaches a public figure.

With link(rate) = level[area, period] + x'a, the data enter the likelihood only through each area's cases and
the whole map's sum of x over cases. Dealing by that model keeps both, and so keeps the fit.
"""

import numpy as np
import pandas as pd

from surveillance.disclosure import rounding
from surveillance.disclosure.groups import describes_people
from surveillance.disclosure.reliability import is_small
from surveillance.inference.expected import is_categorical
from surveillance.solvers.regression.families import FAMILIES, Family
from surveillance.study import Study

PRIOR_PRECISION = 0.01  # keeps the effect of a level with no cases finite
MOST_STEPS = 100
GRAIN = 2.0**-30  # multiples of it add up exactly, so whole counts stay whole


def varying(study: Study, entry: np.ndarray) -> list[str]:
    """The covariates that describe people: those that differ within an entry."""
    given = entry >= 0
    same = np.diff(entry[given]) == 0
    return [
        name for name in study.covariates if np.diff(pd.factorize(study.strata[name][given])[0])[same].any()
    ]


def has_small_stratum(study: Study, entry: np.ndarray, threshold: int) -> bool:
    """Whether a count within an area is small. Even a log-likelihood of the confidential cells could tell it.

    The people behind a mean are protected by level, over the whole map.
    """
    if not (names := varying(study, entry) + [str(study.by)] * describes_people(study)):
        return False
    if any(not each["is_revised"].all() for each in study.related):  # a difference may be small
        return True
    names = list(dict.fromkeys(names))
    if study.kind == "gaussian":
        levels = [name for name in names if is_categorical(study.strata[name])]
        return bool(levels and has_small_count(study, levels, entry >= 0, threshold).any())
    cells = study.cells[entry >= 0]
    counts = [cells["cases"], cells.get("total", np.inf) - cells["cases"]]
    return bool(is_small(np.array(counts), threshold).any())


def has_small_count(study: Study, names: list[str], cells: np.ndarray, threshold: int) -> pd.Series:
    """For each combination of these covariates' levels: whether its cases or non-cases in `cells` are few."""
    counts = study.cells[cells].filter(["total"] if study.kind == "gaussian" else ["cases", "total"])
    if study.kind == "binomial":
        counts = counts.assign(total=counts["total"] - counts["cases"])
    sums = counts.groupby([study.strata[name][cells] for name in names], observed=True).sum()
    return pd.Series(is_small(sums.to_numpy(), threshold).any(axis=1), sums.index)


def columns_of(strata: pd.DataFrame, name: str) -> np.ndarray:
    """Cells by columns: one for each level, or a number in standard deviations."""
    if is_categorical(column := strata[name]):
        codes, levels = pd.factorize(column, sort=True)
        return np.eye(len(levels))[codes]
    return ((column - column.mean()) / column.std()).to_numpy()[:, None]


def case_mix(
    study: Study, name: str, x: np.ndarray, cells: np.ndarray, threshold: int, *, is_secret: bool
) -> np.ndarray:
    """The mean of a covariate's columns `x` over the cases in `cells`.

    It is coarse if it holds hidden counts (`is_secret`), or if a level has a small one. Then each level's
    count is put at the middle of its run: 1 to 10, 11 to 21, 22 to 32 and so on.
    """
    y, n = study.y[cells], study.n[cells]
    mean = y @ x / y.sum()
    if not is_categorical(study.strata[name]):
        step = rounding.round_step((threshold + 1) / y.sum())
        return rounding.to_step(mean, step) if is_secret else mean
    if not (is_secret or has_small_count(study, [name], cells, threshold).any()):
        return mean
    cases = study.cells["cases"].to_numpy()[cells] @ x
    people = study.cells["total" if study.kind == "binomial" else "expected"].to_numpy()[cells] @ x
    others = people - cases if study.kind == "binomial" else np.inf
    fewer = np.minimum(cases, others)
    middle = (fewer // (threshold + 1) * (threshold + 1) + threshold / 2) * (fewer > 1e-9)
    middle = np.minimum(middle, people / 2) if study.kind == "binomial" else middle
    weighted = np.where(cases <= others, middle, people - middle) * (n @ x) / np.maximum(people, 1e-300)
    return weighted / weighted.sum()


def effects(
    study: Study, x: np.ndarray, n: np.ndarray, entry: np.ndarray, y: np.ndarray, mix: np.ndarray
) -> np.ndarray:
    """The `a` at which dealing gives the cases this `mix`, by Newton's method on the profile likelihood.

    x: cells by columns. n, entry: per cell. y: per entry.
    """
    family, slopes = FAMILIES[study.kind], np.zeros(x.shape[1])
    for _ in range(MOST_STEPS):
        rate = _rates(family, x @ slopes, n, entry, y)
        weight = n * family.variance(rate)
        sums = np.array([np.bincount(entry, weight * column, len(y)) for column in x.T])
        within = (x.T * weight) @ x - sums / np.maximum(np.bincount(entry, weight, len(y)), 1e-300) @ sums.T
        gap = mix * (n @ rate) - (n * rate) @ x - PRIOR_PRECISION * slopes
        step = np.linalg.solve(within + PRIOR_PRECISION * np.eye(len(slopes)), gap)
        slopes += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            break
    return slopes


def dealt(study: Study, offset: np.ndarray, n: np.ndarray, entry: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each cell's share of its entry's `y`, where link(rate) differs between cells by `offset`."""
    if len(entry) == len(y):
        return y[entry]
    shares = np.rint(n * _rates(FAMILIES[study.kind], offset, n, entry, y) / GRAIN) * GRAIN
    largest = pd.Series(shares).groupby(entry).idxmax()
    shares[largest] += (y - np.bincount(entry, shares, len(y)))[largest.index]
    return shares


def _rates(family: Family, offset: np.ndarray, n: np.ndarray, entry: np.ndarray, y: np.ndarray) -> np.ndarray:
    size = np.maximum(np.bincount(entry, n, len(y)), 1e-300)
    crude = np.clip(y / size, 0, 1 if family.name == "binomial" else None)
    is_free = family.variance(crude) > 1e-12  # otherwise nobody is a case, or everybody
    level = family.link(np.where(is_free, crude, 0.5)) - np.bincount(entry, n * offset, len(y)) / size
    for _ in range(MOST_STEPS):
        rate = family.mean(level[entry] + offset)
        slope = np.maximum(np.bincount(entry, n * family.variance(rate), len(y)), 1e-300)
        step = is_free * np.clip((y - np.bincount(entry, n * rate, len(y))) / slope, -1, 1)
        if np.abs(step).max(initial=0) < 1e-11:
            break
        level += step
    return np.where(is_free[entry], rate, crude[entry])
