"""Both questions, asked of each period in turn with only the periods before it to go by."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from surveillance.methods.outbreaks.series import Series
from surveillance.methods.outbreaks.settings import OutbreakSettings
from surveillance.progress import tick
from surveillance.solvers.outbreaks import farrington
from surveillance.solvers.outbreaks.shares import Counts
from surveillance.solvers.outbreaks.silence import is_outage
from surveillance.solvers.outbreaks.tails import PastScores, count_limit, count_p
from surveillance.solvers.outbreaks.windows import Windows

LONGEST_RECURRENCE = 1e9
FEWEST_CASES, IN_PERIODS = 5, 4  # for an alert on the whole map (Farrington and others, 1996)
MOST_WATCHED, LEAST_WATCHED = 5, 4.0  # places on the watch list, and the recurrence that they need


@dataclass(frozen=True, eq=False)
class Signal:
    """An excess from the period `start` to `period`, which are rows of the series.

    areas: rows of `study.areas`, or None for the whole map.
    """

    period: int
    start: int
    areas: np.ndarray | None
    expected: float
    recurrence: float


def whole_map_forecasts(series: Series, silent: np.ndarray, recurrence: float) -> pd.DataFrame:
    """By row of the series: `expected`, its `band`, `recurrence` and `is_seasonal`, once it has them.

    silent: the share of each period's cases that is missing with its silent areas.
    A period in which the whole map was silent has no row, and is no part of a later forecast.
    """
    cases, size, found = series.cases.sum(axis=1), series.size.sum(axis=1) * (1 - silent), {}
    day = np.zeros(len(cases)) if series.weekday is None else series.weekday
    is_kept = np.ones(len(cases), bool)
    for t in range(farrington.WARM_UP, len(cases)):
        tick(t / len(cases))
        kept = np.flatnonzero(is_kept[: t + 1])
        forecast = farrington.forecast(cases[kept], size[kept], series.time[kept], series.days)
        alike = cases[kept[day[kept] == day[t]]][:-1]
        if forecast and not cases[t] and len(alike) and is_outage(forecast, alike[-1]):
            is_kept[t] = False
        else:
            found[t] = forecast
    rows = np.array(list(found), int)
    mean, variance, freedom, is_seasonal = np.array(list(found.values()), float).reshape(-1, 4).T
    columns = {"expected": mean} | band(mean, variance, freedom, recurrence)
    columns["recurrence"] = _recurrence(count_p(cases[rows], mean, variance, freedom))
    return pd.DataFrame(columns | {"is_seasonal": is_seasonal > 0}, rows)


def band(
    mean: np.ndarray, variance: np.ndarray, freedom: np.ndarray | float, recurrence: float
) -> dict[str, np.ndarray]:
    """Chance passes each end once in `recurrence` periods."""
    chances = {"band_lower": 1 - 1 / recurrence, "band_upper": 1 / recurrence}
    return {end: count_limit(chance, mean, variance, freedom) for end, chance in chances.items()}


def whole_map_signals(series: Series, forecasts: pd.DataFrame, recurrence: float) -> Iterator[Signal]:
    """Each period is tested alone. A signal starts where its unbroken run of high periods did."""
    cases, before = series.cases.sum(axis=1), None
    for t, expected, rarity in forecasts[["expected", "recurrence"]].itertuples():
        if (
            rarity < recurrence
            or cases[t] <= expected
            or cases[t + 1 - IN_PERIODS : t + 1].sum() < FEWEST_CASES
        ):
            before = None
            continue
        start, earlier = (before.start, before.expected) if before else (t, 0.0)
        yield (before := Signal(t, start, None, earlier + expected, rarity))


def local_signals(
    series: Series, counts: Counts, xy: np.ndarray, settings: OutbreakSettings
) -> Iterator[Signal]:
    """Each period's windows that reach the recurrence, and for the last, a few more for the watch list."""
    if not (most := min(settings.max_areas, len(xy) // 2)):
        return
    order = KDTree(xy).query(xy, range(1, most + 1))[1].astype(np.int32)
    windows, past = Windows(order, settings.lengths_for(series.days)), PastScores()
    recurrence, periods = settings.recurrence_for(series.days), len(series.cases)
    for t in range(farrington.WARM_UP, periods):
        tick(t / periods)
        if not series.size[t].any():
            continue
        recent = counts.of(slice(max(t + 1 - windows.lengths[-1], 1), t + 1))  # the first has no forecast
        best, spare = 0.0, MOST_WATCHED * (t == periods - 1)
        for window in windows.strongest(recent):
            if not best:
                best = window.score
                past.top_up(partial(windows.by_chance, recent, np.random.default_rng([settings.seed, t])))
            rarity = float(_recurrence(past.p_value(window.score)))
            if rarity < recurrence and (rarity < LEAST_WATCHED or (spare := spare - 1) < 0):
                break
            run = slice(t + 1 - window.length, t + 1)
            areas = np.sort(window.areas[series.size[run, window.areas].any(axis=0)])
            yield Signal(t, run.start, areas, counts.mean[run, areas].sum(), rarity)
        past.add(best)


def _recurrence(p_value: np.ndarray | float) -> np.ndarray:
    return 1 / np.maximum(p_value, 1 / LONGEST_RECURRENCE)
