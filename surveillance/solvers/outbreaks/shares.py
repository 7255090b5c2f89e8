"""Each area's share of the map's cases, forecast one period ahead.

    E[y] = total * share,    share ~ size * long-run ratio * weekday ratio * recent ratio
    Var[y] = linear * E[y] + (quadratic + 1 / shape) * E[y]^2

Each ratio is a discounted gamma-Poisson filter (Harvey and Fernandes, 1989): faded cases over faded
expectations, both with a prior number of cases added. `shape` is the long-run ratio's numerator.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from surveillance.progress import tick
from surveillance.solvers.outbreaks.farrington import OUTBREAK_RESIDUAL, WARM_UP
from surveillance.solvers.outbreaks.silence import silent_areas

# Candidates. In each period, the pair whose earlier forecasts had the highest likelihood is used.
PRIOR_CASES = (1.0, 4.0, 16.0, 64.0, 256.0)
RECENT_HALF_LIVES = (0.5, 2.0, 8.0)  # periods
LINEAR = (1.0, 1.25, 1.5, 2.0, 3.0, 5.0)
QUADRATIC = tuple(2.0 ** np.arange(-12, 3))
MEMORIES = (1, 1 / 4, 1 / 16)  # half-lives, in years
MOST_SCORED = 200  # areas in each period, in turn; more would hardly change the dispersion


class Counts(NamedTuple):
    """Cases with their forecast: Var[y] = linear * mean + quadratic * mean^2. The arrays have one shape."""

    cases: np.ndarray
    mean: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self.mean * (self.linear + self.quadratic * self.mean)

    def of(self, periods: slice) -> Counts:
        return Counts(*(each[periods] for each in self))


def forecast_shares(
    cases: np.ndarray, size: np.ndarray, weekday: np.ndarray | None, year: float, chance: float
) -> tuple[Counts, np.ndarray]:
    """cases, size: periods x areas; a size of 0 marks a missing count. year: in periods.

    A period's forecast takes nothing from that period but its total, and which areas were silent.
    `chance` is that of calling one silent wrongly. The second result has the silent areas' usual shares.
    """
    periods, areas = cases.shape
    ratios = [_Ratio((year,), areas, year), _Ratio(RECENT_HALF_LIVES, areas, year)]
    if weekday is not None:
        ratios.insert(1, _Ratio((year / 7,), areas, year, slots=7))
    dispersion, (mean, linear, quadratic) = _Dispersion(year), np.zeros((3, periods, areas))
    silent, last_total = np.zeros((periods, areas)), np.zeros(7)  # by weekday
    for t in range(periods):
        tick(t / periods)
        day = 0 if weekday is None else weekday[t]
        shares = [size[t] / size[t].sum()]
        for ratio in ratios:
            share = shares[-1] * ratio.best(day)
            shares.append(share / share.sum())
        unsure = 1 / ratios[0].shape
        linear[t], quadratic[t] = dispersion.linear, dispersion.quadratic + unsure
        if not cases[t].any():
            continue
        if t >= WARM_UP:
            left_out = silent_areas(
                cases[t], shares[-1], last_total[day], dispersion.linear, quadratic[t], chance
            )
            if left_out.any():
                silent[t] = shares[-1] * left_out
                shares = [share * ~left_out / share[~left_out].sum() for share in shares]
        mean[t] = cases[t].sum() * shares[-1]
        usual = _without_outbreaks(Counts(cases[t], mean[t], linear[t], quadratic[t]))
        total = usual.cases.sum()
        last_total[day] = total / (1 - silent[t].sum())
        information = 1 / (dispersion.linear + dispersion.quadratic * total * shares[-1])
        for ratio, share in zip(ratios, shares, strict=False):
            # An excess on one weekday may be that day's pattern, so it has Huber's milder weight there.
            taught = _drawn_in(usual._replace(cases=cases[t]), 0.5) if len(ratio.cases) > 1 else usual
            ratio.learn(day, taught, total * share, information)
        scored = np.flatnonzero(shares[-1])
        stride = -(-len(scored) // MOST_SCORED)
        scored = scored[t % stride :: stride]
        dispersion.learn(usual.cases[scored], total * shares[-1][scored], unsure[scored])
    return Counts(cases, mean, linear, quadratic), silent


def _without_outbreaks(now: Counts) -> Counts:
    """Each excess is weighted by `_trust`. An outbreak swells the total, which is then found again."""
    for _ in range(50):
        usual = _drawn_in(now, 1)
        if (level := usual.cases.sum() / now.mean.sum()) > 1 - 1e-3:
            break
        now = now._replace(mean=level * now.mean)
    return usual


def _drawn_in(now: Counts, power: float) -> Counts:
    return now._replace(cases=now.mean + _trust(now) ** power * (now.cases - now.mean))


def _trust(now: Counts) -> np.ndarray:
    """A weight for each excess. As in Farrington's method, a high residual's falls with its square.

    One case is set aside first: however little is expected, a single case is no outbreak.
    """
    trust, high = np.ones(len(now.cases)), np.flatnonzero(now.cases - 1 > now.mean)
    y, mean = (now.cases[high] - 1) / now.linear[high], now.mean[high] / now.linear[high]
    size = 1 / now.quadratic[high]
    deviance = 2 * (xlogy(y, y / mean) - (y + size) * np.log1p((y - mean) / (mean + size)))
    trust[high] = OUTBREAK_RESIDUAL**2 / np.maximum(deviance, OUTBREAK_RESIDUAL**2)
    return trust


class _Ratio:
    """One filter for each candidate and area. With seven `slots`, each weekday has its own."""

    def __init__(self, half_lives: tuple[float, ...], areas: int, year: float, slots: int = 1) -> None:
        half_life, prior = np.array(list(product(half_lives, PRIOR_CASES))).T
        self.discount, self.prior = 0.5 ** (1 / half_life[:, None]), prior[:, None]
        self.cases, self.expected = np.zeros((2, slots, len(prior), areas))
        self.choice = _Choice(year)

    @property
    def shape(self) -> np.ndarray:
        return self.prior[self.choice.best] + self.cases[0, self.choice.best]

    def best(self, day: int) -> np.ndarray:
        slot, prior = day % len(self.cases), self.prior[self.choice.best]
        return (prior + self.cases[slot, self.choice.best]) / (prior + self.expected[slot, self.choice.best])

    def learn(self, day: int, now: Counts, expected: np.ndarray, information: np.ndarray) -> None:
        """expected: without this ratio. information: what a case is worth, given the overdispersion."""
        slot = day % len(self.cases)
        mean = expected * (self.prior + self.cases[slot]) / (self.prior + self.expected[slot])
        mean *= expected.sum() / mean.sum(axis=1, keepdims=True)
        y, size, some = now.cases / now.linear, 1 / now.quadratic, np.flatnonzero(now.cases)
        gain = np.log(mean[:, some]) @ y[some] - np.log1p(mean * (now.quadratic / now.linear)) @ (y + size)
        self.choice.learn(gain)
        self.cases[slot] = self.discount * self.cases[slot] + information * now.cases
        self.expected[slot] = self.discount * self.expected[slot] + information * expected


class _Dispersion:
    """The `linear` and `quadratic` parts of the variance, by the negative binomial likelihood."""

    def __init__(self, year: float) -> None:
        self.candidates, self.choice = np.array(list(product(LINEAR, QUADRATIC))), _Choice(year)
        self.linear, self.quadratic = self.candidates[0]

    def learn(self, cases: np.ndarray, mean: np.ndarray, unsure: np.ndarray) -> None:
        linear, quadratic = self.candidates.T[:, :, None]
        odds, some = linear - 1 + (quadratic + unsure) * mean, cases > 0
        size, y = mean / odds, cases[some]
        terms = gammaln(y + size[:, some]) - gammaln(size[:, some]) + y * np.log(odds[:, some])
        self.choice.learn(terms.sum(axis=1) - np.sum((size + cases) * np.log1p(odds), axis=1))
        self.linear, self.quadratic = self.candidates[self.choice.best]


class _Choice:
    """The candidate with the highest faded log likelihood. How fast that fades is chosen in the same way."""

    def __init__(self, year: float) -> None:
        self.fading = 0.5 ** (1 / np.maximum(year * np.array(MEMORIES), 1))
        self.totals, self.record, self.best = np.zeros((len(MEMORIES), 1)), np.zeros(len(MEMORIES)), 0

    def learn(self, log_likelihood: np.ndarray) -> None:
        gain = log_likelihood - log_likelihood.max()
        self.record = self.fading[0] * self.record + gain[_first_best(self.totals)]
        self.totals = self.fading[:, None] * self.totals + gain
        self.best = int(_first_best(self.totals[_first_best(self.record)]))


def _first_best(values: np.ndarray) -> np.ndarray:
    """Along the last axis. Values that differ by rounding alone tie."""
    return np.argmax(values > values.max(axis=-1, keepdims=True) - 1e-6, axis=-1)
