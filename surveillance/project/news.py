"""Which alerts a run has to announce, given those that the run before it knew of."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pandas as pd
from pydantic import BaseModel

from surveillance.result import Result


class Known(BaseModel):
    """The alerts of one fit. They are known by period and place, since a revised count can change a number.

    basis: its settings and first period. places: by period, the areas in an alert; "" is the whole map.
    numbers: those of the alerts that the `places` are in.
    """

    as_of: str
    basis: dict[str, Any]
    places: dict[str, list[str]]
    numbers: dict[str, list[int]] = {}

    @classmethod
    def of(cls, result: Result) -> Known | None:
        """None unless its method gives alerts."""
        if "alerts" not in result.step().tables:
            return None
        periods = _places(result).sort_values("area_id", kind="stable").groupby("period")
        places, numbers = (periods[name].agg(list).to_dict() for name in ("area_id", "alert"))
        basis = result.settings | {"first": _labels(result)[0]}
        return cls(as_of=result.details["as_of"], basis=basis, places=places, numbers=numbers)


def new_alerts(result: Result, before: Known | None) -> frozenset[int]:
    """Their numbers. An alert is new unless the last run had one in any of its periods and areas.

    So it may have arisen in a week that had no run, or in an old week whose counts were revised. With no last
    run, the new alerts are those that arose in the latest period.
    """
    if not (now := Known.of(result)):
        return frozenset()
    alerts, labels = result.step().tables["alerts"], _labels(result)
    if before is None:
        return frozenset(alerts["alert"][alerts["period"].eq(now.as_of) & alerts["status"].eq("new")])
    places = _places(result)
    known = [(period, area) for period, areas in before.places.items() for area in areas]
    seen = (
        places["alert"][pd.MultiIndex.from_frame(places[["period", "area_id"]]).isin(known)] if known else []
    )
    last, latest = labels.get_indexer(pd.Index([before.as_of, now.as_of]))
    if before.basis != now.basis or last < 0:  # years of alerts may differ, and they are no news
        alerts = alerts[
            labels.get_indexer(pd.Index(alerts["period"])) >= (last if 0 <= last < latest else latest)
        ]
    return frozenset(alerts["alert"]).difference(seen)


def revised_alerts(result: Result, before: Known | None) -> tuple[dict[int, str], dict[int, int]]:
    """By the last run's numbers: the first period of each withdrawn alert, and any other's new number."""
    if not (before and (now := Known.of(result))):
        return {}, {}
    current, first, heirs = _numbered(now), dict[int, str](), defaultdict[int, list[int]](list)
    for (period, area), number in _numbered(before).items():
        first.setdefault(number, period)
        if (period, area) in current:
            heirs[number].append(current[period, area])
    return (
        {number: period for number, period in sorted(first.items()) if number not in heirs},
        {number: found[-1] for number, found in sorted(heirs.items()) if number not in found},
    )


def _numbered(known: Known) -> dict[tuple[str, str], int]:
    return {
        (period, area): number
        for period, numbers in known.numbers.items()
        for area, number in zip(known.places[period], numbers, strict=True)
    }


def _places(result: Result) -> pd.DataFrame:
    tables = result.step().tables
    whole = tables["alerts"].query("scope == 'map'")[["alert", "period"]].assign(area_id="")
    return pd.concat([whole, tables["alert_areas"]], ignore_index=True)


def _labels(result: Result) -> pd.Index:
    assert result.study.periods is not None
    return pd.Index(result.study.periods["label"])
