"""Which alerts a run has to announce, given those that the run before it knew of."""

from __future__ import annotations

from typing import Any

import pandas as pd
from pydantic import BaseModel

from surveillance.result import Result


class Known(BaseModel):
    """The alerts of one fit. Their numbers are left out, since a revised count can change them.

    basis: its settings and first period. places: by period, the areas in an alert; "" is the whole map.
    """

    as_of: str
    basis: dict[str, Any]
    places: dict[str, list[str]]

    @classmethod
    def of(cls, result: Result) -> Known | None:
        """None unless its method gives alerts."""
        if "alerts" not in result.step().tables:
            return None
        places = _places(result).groupby("period", sort=False)["area_id"].agg(sorted).to_dict()
        basis = result.settings | {"first": _labels(result)[0]}
        return cls(as_of=result.details["as_of"], basis=basis, places=places)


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


def _places(result: Result) -> pd.DataFrame:
    tables = result.step().tables
    whole = tables["alerts"].query("scope == 'map'")[["alert", "period"]].assign(area_id="")
    return pd.concat([whole, tables["alert_areas"]], ignore_index=True)


def _labels(result: Result) -> pd.Index:
    assert result.study.periods is not None
    return pd.Index(result.study.periods["label"])
