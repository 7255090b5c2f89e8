"""The rate of each of several groups of cells, standardised so that the groups can be compared."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surveillance.inference import benchmark
from surveillance.inference.likelihood import Z95
from surveillance.inference.standardisation import direct_groups
from surveillance.solvers.regression.censoring import Censoring
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import HANDFUL, Study

AGE_OR_SEX = re.compile(r"age(group|grp|band|cat\w*|range|years?|yrs?|months?|mos)?|ages|sex|gender")
AGE_BANDS = 10  # a numeric age is cut at so many quantiles
MOST_ABSENT = 0.2  # of the standard: a group with nobody in more of it has no standardised rate
FEWEST_REPEATS = 30  # for a group's values to give a variance of its own
LEAST_INFORMATION = 0.1  # with less of it left by withheld counts, a group has no rate
MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Rates:
    """One value for each group.

    cases: unweighted; NaN for means, and where the sum holds a suppressed count or a stand-in.
    total: people, expected cases or values; NaN where that holds a stand-in, as `people` may.
    crude: the weighted rate of the group's own people.
    size: of the simple sample that would fix `rate` as well. For a mean, the inverse of its variance.
    grain: the most that one case moves `rate` by, at its stratum's mean weight.
    """

    study: Study
    cases: np.ndarray
    total: np.ndarray
    people: np.ndarray
    crude: np.ndarray
    rate: np.ndarray
    size: np.ndarray
    grain: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """A group with no cases is no surer than one with half a case."""
        half = np.minimum(0.5 / self.size, 0.5)
        rate = np.clip(self.rate, half, 1 - half if self.study.kind == "binomial" else None)
        return FAMILIES[self.study.kind].variance(rate) / self.size

    @property
    def interval(self) -> np.ndarray:
        """Rows of the rates, and their lower and upper 95% limits."""
        if self.study.kind == "gaussian":
            margin = Z95 / np.sqrt(self.size)
            return np.array([self.rate, self.rate - margin, self.rate + margin])
        lower, upper = benchmark.limits(self.study, self.rate, self.size)
        return np.array([self.rate, np.minimum(lower, self.rate), np.maximum(upper, self.rate)])


def standardised_by(study: Study, apart: str | None = None) -> Study:
    """The study with only the covariates and the standard that a comparison is standardised by.

    That is the analyst's standard, or else age and sex. Adjusting for payer, race or poverty would remove
    the very gap that is being measured. `apart` is the column whose levels are compared.
    """
    standard = standard_without(study.standard, apart)
    names = standard["columns"] if standard else filter(is_age_or_sex, study.covariates)
    kept = [name for name in names if name != apart and study.kind != "poisson" and varies(study, name)]
    return replace(study, covariates=tuple(kept), standard=standard)


def is_age_or_sex(name: str) -> bool:
    """By whole words, so that "language" and "coverage" are not ages."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return any(AGE_OR_SEX.fullmatch(word) for word in words)


def varies(study: Study, name: str) -> bool:
    """Whether a column of the strata describes people: it differs within some area and period."""
    is_same = (np.diff(study.cells.filter(["area", "period"]).to_numpy(), axis=0) == 0).all(axis=1)
    return bool(np.diff(pd.factorize(study.strata[name])[0])[is_same].any())


def standard_without(standard: dict[str, Any] | None, column: str | None) -> dict[str, Any] | None:
    """A `Study.standard`, summed over one of its columns."""
    if not standard or column not in standard["columns"]:
        return standard
    place, columns = standard["columns"].index(column), [c for c in standard["columns"] if c != column]
    if not columns:
        return None
    groups: list[dict[str, Any]] = []
    for group in standard["groups"]:
        levels = {(*each[:place], *each[place + 1 :]) for each in group["levels"]}
        same = [each for each in groups if each["levels"] & levels]
        joined = {
            "levels": levels.union(*(each["levels"] for each in same)),
            "share": group["share"] + sum(each["share"] for each in same),
        }
        groups = [*(each for each in groups if each not in same), joined]
    groups = [each | {"levels": sorted(map(list, each["levels"]))} for each in groups]
    breaks = standard["breaks"] if place < len(columns) else None  # they are the last column's
    return standard | {"columns": columns, "breaks": breaks, "groups": groups}


def group_rates(study: Study, group: np.ndarray, count: int, apart: str | None = None) -> Rates:
    """Directly standardised rates: the sum over strata of share x cases / people.

    group: for each cell, a number below `count`, or -1 to leave it out. apart: as for `standardised_by`.

    Where a group has nobody in a stratum, its rate there is taken to stand to everybody's as in its other
    strata. A count that is suppressed or withheld stands at its expectation, and widens the limits.
    """
    stratum, shares = direct_groups(standardised_by(study, apart), AGE_BANDS)
    used = (group >= 0) & (study.n > 0)
    group = np.where(used, group, -1)
    cells, n, shape = study.cells[used], study.n[used], (count, len(shares))
    own, pair = group[used], group[used] * len(shares) + stratum[used]

    def summed(values: Any) -> np.ndarray:
        return np.bincount(pair, values, count * len(shares)).reshape(shape)

    y, lost = _completed(study, used, pair)
    is_exact = study.has_exact_sum(group + 1, count + 1)[1:]
    pool = np.asarray(cells.get("pool", 0 * own))
    lost = np.where((pool != 0) & ~is_exact[own], 1, lost)
    squares = cells["squared_weights"].to_numpy() if study.kind == "binomial" else n
    total = summed(cells["expected" if study.kind == "poisson" else "total"])
    cases, people = summed(y), summed(n)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates, usual = np.nan_to_num(cases / people), np.nan_to_num(cases.sum(axis=0) / people.sum(axis=0))
        shares = shares * (people.sum(axis=0) > 0) / (shares @ (people.sum(axis=0) > 0))
        present = (people > 0) @ shares
        weight = (people > 0) * shares / np.where(present < 1 - MOST_ABSENT, np.nan, present)[:, None]
        rate, each = (weight * rates).sum(axis=1), np.where(people > 0, weight / people, 0)
        spread = each**2 * summed(squares)
        size = 1 / spread.sum(axis=1)
        if study.kind == "gaussian":
            rate = rate + (shares @ usual - weight @ usual)
            size = size / _unit_variance(study, used, own, y / n - rates.ravel()[pair], people)
        else:
            if benchmark.are_events(study):  # the strata's rates then differ too much to share a variance
                size = np.where(rate > 0, rate / (spread * rates).sum(axis=1), size)
            scale = np.where(weight @ usual > 0, shares @ usual / (weight @ usual), 1)
            rate, size = np.minimum(rate * scale, 1 if study.kind == "binomial" else np.inf), size / scale
        # Of each group's variance, the share that its suppressed and withheld counts say nothing about.
        part = each.ravel()[pair] ** 2 * squares * FAMILIES[study.kind].variance(y / n)
        unknown = np.nan_to_num(np.bincount(own, part * lost, count) / np.bincount(own, part, count))
        crude = cases.sum(axis=1) / people.sum(axis=1)
        grain = np.nan_to_num(each * (people / total if study.kind == "binomial" else 1)).max(axis=1)
    counted = np.bincount(own, cells.get("cases", n * np.nan), count).round(6)
    rate = np.where(1 - unknown < LEAST_INFORMATION, np.nan, rate)
    size = np.where(np.isnan(rate), np.nan, size * (1 - unknown))
    counted = np.where(is_exact & (study.kind != "gaussian"), counted, np.nan)
    is_guess = ~is_exact if study.kind == "gaussian" else np.bincount(own, pool == HANDFUL, count) > 0
    total = total.sum(axis=1).round(6)
    return Rates(study, counted, np.where(is_guess, np.nan, total), total, crude, rate, size, grain)


def _completed(study: Study, used: np.ndarray, pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per used cell: `y`, and the share of its information that the source's suppression lost.

    Each hidden count is its expectation within its bounds, at the maximum likelihood rate of its own group
    and stratum, found by EM. The whole map's rate would draw the groups together. The information lost is
    the variance left within the bounds (Louis, 1982).
    """
    y, n, hidden = study.y[used], study.n[used], np.flatnonzero(study.hidden[used])
    lost = np.zeros(len(y))
    if not len(hidden):
        return y, lost
    family, cells = FAMILIES[study.kind], study.cells[used].iloc[hidden]
    names = ("cases_low", "cases_high", "total" if study.kind == "binomial" else "expected")
    low, high, size = (cells[name].to_numpy(float, copy=True) for name in names)
    bounds, at = Censoring(family, np.arange(len(hidden)), low, high, size), pair[hidden]
    known, people = np.bincount(pair, np.nan_to_num(y))[at], np.bincount(pair, n)[at]
    guess = np.minimum(low + 0.5, size / 2)
    for _ in range(MOST_STEPS):
        rate = (known + np.bincount(at, guess * n[hidden] / size)[at]) / people
        rate = rate.clip(1e-12, 1 - 1e-12 if study.kind == "binomial" else None)
        within, before = bounds.interval(family.link(rate)), guess
        if np.abs((guess := within.mean) - before).max() < 1e-6:
            break
    y[hidden] = guess * n[hidden] / size
    lost[hidden] = np.minimum(within.variance / (size * family.variance(rate)), 1)
    return y, lost


def _unit_variance(
    study: Study, used: np.ndarray, group: np.ndarray, residual: np.ndarray, people: np.ndarray
) -> np.ndarray | float:
    """Per group, the variance of a value of weight 1: known, or from the scatter about its strata's means."""
    if study.known_scale:
        return 1.0
    cells, count = study.cells[used], len(people)
    squares = np.bincount(group, cells["spread"] + study.n[used] * residual**2, count)
    freedom = np.bincount(group, cells["total"], count) - (people > 0).sum(axis=1)
    return np.where(freedom >= FEWEST_REPEATS, squares / freedom, squares.sum() / freedom.sum())
