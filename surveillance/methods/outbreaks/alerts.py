"""Signals become alerts, which keep their numbers from period to period, and then tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surveillance.layers import NEW_ALERT, ONGOING_ALERT, WATCHED
from surveillance.methods.outbreaks.replay import Signal, band
from surveillance.methods.outbreaks.series import Series
from surveillance.solvers.outbreaks.farrington import WARM_UP
from surveillance.solvers.outbreaks.shares import Counts

CURVE_BEFORE, CURVE_AFTER = 26, 8  # periods around a local alert
_FIGURES = {"areas": int, "start": "str", "observed": float, "expected": float, "recurrence": float}


class Alert(NamedTuple):
    """One alert in one period. `since` is the first period that its row before this one did not cover."""

    number: int
    signal: Signal
    is_new: bool
    since: int


def numbered(signals: Iterable[Signal], longest: int) -> list[Alert]:
    """A signal continues an alert of the last `longest` periods that has its scope and one of its areas.

    Each period's strongest signals choose first, and an alert has at most one row in a period.
    """
    alerts, latest = [], dict[int, Signal]()
    for signal in sorted(signals, key=lambda each: (each.period, -each.recurrence)):
        open_alerts = (item for item in latest.items() if 0 < signal.period - item[1].period <= longest)
        shared = {number: _shared(signal, earlier) for number, earlier in open_alerts}
        if any(shared.values()):
            number = max(shared, key=shared.__getitem__)
            alerts.append(Alert(number, signal, False, max(latest[number].period + 1, signal.start)))
        else:
            alerts.append(Alert(len(latest) + 1, signal, True, signal.start))
        latest[alerts[-1].number] = signal
    return alerts


def _shared(first: Signal, second: Signal) -> int:
    if first.areas is None or second.areas is None:
        return int(first.areas is second.areas)
    return len(np.intersect1d(first.areas, second.areas))


def alert_tables(
    series: Series, ids: np.ndarray, alerts: Sequence[Alert], watched: Sequence[Signal]
) -> dict[str, pd.DataFrame]:
    """`alerts` and `watch_list`, and the areas of each."""
    rows = [
        (
            *(number, series.labels[signal.period], "map" if signal.areas is None else "local"),
            *_figures(series, signal),
            "new" if is_new else "ongoing",
            _observed(series, signal, since),
        )
        for number, signal, is_new, since in alerts
    ]
    members = [
        (number, series.labels[signal.period], area)
        for number, signal, *_ in alerts
        if signal.areas is not None
        for area in ids[signal.areas]
    ]
    watch = [(rank, series.labels[-1], *_figures(series, each)) for rank, each in enumerate(watched, 1)]
    watch_areas = [(rank, area) for rank, each in enumerate(watched, 1) for area in ids[each.areas]]
    keys = {"alert": int, "period": "str"}
    return {
        "alerts": _table(rows, keys | {"scope": "str"} | _FIGURES | {"status": "str", "gained": float}),
        "alert_areas": _table(members, keys | {"area_id": "str"}),
        "watch_list": _table(watch, {"rank": int, "period": "str"} | _FIGURES),
        "watch_areas": _table(watch_areas, {"rank": int, "area_id": "str"}),
    }


def curves(
    series: Series, forecasts: pd.DataFrame, counts: Counts, alerts: Sequence[Alert], recurrence: float
) -> pd.DataFrame:
    """Cases against their forecast: as alert 0 the whole map's, then those in each local alert's areas."""
    whole = pd.DataFrame(
        {"alert": 0, "period": series.labels, "observed": series.observed(slice(None), slice(None))}
    ).join(forecasts[["expected", "band_lower", "band_upper"]])
    basis = forecasts["is_seasonal"].map({True: "season", False: "recent"})
    parts = [whole.assign(basis=basis.reindex(whole.index, fill_value=""))]
    first = {alert.number: alert.signal.start for alert in alerts if alert.is_new}
    for number, signal in {alert.number: alert.signal for alert in alerts}.items():
        if signal.areas is None:
            continue
        periods = slice(
            max(first[number] - CURVE_BEFORE, min(first[number], WARM_UP)), signal.period + 1 + CURVE_AFTER
        )
        own = Counts(*(each[periods, signal.areas] for each in counts))
        mean, variance = own.mean.sum(axis=1), own.variance.sum(axis=1)
        columns = {"period": series.labels[periods], "observed": series.observed(periods, signal.areas)}
        columns |= {"expected": mean} | band(mean, variance, np.inf, recurrence)
        parts.append(pd.DataFrame({"alert": number} | columns | {"basis": "share"}))
    return pd.concat(parts, ignore_index=True).astype({"period": "str", "basis": "str"})


def alert_layer(
    series: Series, periods: int, alerts: Sequence[Alert], watched: Sequence[Signal]
) -> np.ndarray:
    """All the study's `periods` x areas. NaN where nothing was tested."""
    codes = np.zeros(series.cases.shape, np.float32)
    codes[:WARM_UP] = codes[series.size == 0] = np.nan
    for signal in watched:
        codes[signal.period, signal.areas] = WATCHED
    for alert in alerts:
        if alert.signal.areas is not None:
            codes[alert.signal.period, alert.signal.areas] = NEW_ALERT if alert.is_new else ONGOING_ALERT
    layer = np.full((periods, series.cases.shape[1]), np.nan, np.float32)
    layer[series.rows] = codes
    return layer


def _figures(series: Series, signal: Signal) -> tuple[Any, ...]:
    areas = np.count_nonzero(series.size[signal.period]) if signal.areas is None else len(signal.areas)
    observed = _observed(series, signal, signal.start)
    return areas, series.labels[signal.start], observed, signal.expected, signal.recurrence


def _observed(series: Series, signal: Signal, since: int) -> float:
    areas = slice(None) if signal.areas is None else signal.areas
    return series.observed(slice(since, signal.period + 1), areas).sum()


def _table(rows: list[tuple[Any, ...]], types: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(types)).astype(types)
