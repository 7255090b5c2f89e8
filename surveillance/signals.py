"""What changed between two runs on one map: the signals that are new, ongoing or gone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveillance.graph import Graph
from surveillance.names import area_names
from surveillance.notices import things
from surveillance.result import Result, as_column

COLUMNS = ("status", "signal", "direction", "name", "areas", "since", "area_ids")
STATUSES = ("new", "ongoing", "gone")
MOST_NAMED = 5
_NOUNS = {"district": "drifting district", "rise": "sudden rise"}


class _Signal(NamedTuple):
    kind: str
    direction: str
    name: str
    since: str
    members: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Signals:
    """table: one row a signal. It holds verdicts and no counts, but has not been through disclosure control.

    since: the latest period of the earlier run; empty if it had no periods.
    """

    table: pd.DataFrame
    since: str

    @property
    def counts(self) -> dict[str, int]:
        return {status: int((self.table["status"] == status).sum()) for status in STATUSES}

    def sentences(self) -> list[str]:
        """A headline, then a sentence for each status and kind of signal."""
        since = f"since {self.since or 'the last run'}"
        if self.table.empty:
            return [f"There are no signals, and none has come or gone {since}."]
        counts = self.counts
        lines = [f"Signals {since}: {counts['new']} new, {counts['ongoing']} ongoing, {counts['gone']} gone."]
        for (status, kind), rows in self.table.groupby(["status", "signal"], sort=False):
            named = [
                f"{row.name} ({row.direction})"
                if kind in ("outlier", "whole-map alert")
                else f"{things(row.areas, 'area')} around {row.name} ({row.direction})"
                for row in rows.head(MOST_NAMED).itertuples()
            ]
            rest = f" and {len(rows) - MOST_NAMED:,} more" * (len(rows) > MOST_NAMED)
            count = things(len(rows), _NOUNS.get(kind, kind))
            lines.append(f"{status.capitalize()}, {count}: {', '.join(named)}{rest}.")
        return lines


def compare_signals(before: Result, after: Result) -> Signals:
    """A signal is an outlier, a drifting district, a sudden rise, a cluster or an alert in the latest period.

    It is ongoing if the earlier run had one of the same kind and direction in any of its areas.
    """
    old, new = list(_signals(before)), list(_signals(after))
    were, are = ({key for signal in signals for key in _keys(signal)} for signals in (old, new))
    found = [("new" if were.isdisjoint(_keys(signal)) else "ongoing", signal) for signal in new]
    found += [("gone", signal) for signal in old if are.isdisjoint(_keys(signal))]
    rows = [
        (status, each.kind, each.direction, each.name, len(each.members), each.since, "; ".join(each.members))
        for status, each in sorted(found, key=lambda pair: STATUSES.index(pair[0]))
    ]
    periods = before.study.periods
    return Signals(pd.DataFrame(rows, columns=COLUMNS), "" if periods is None else periods["label"].iloc[-1])


def _keys(signal: _Signal) -> list[tuple[str, str, str]]:
    return [(signal.kind, signal.direction, area) for area in signal.members]


def _signals(result: Result) -> Iterator[_Signal]:
    """Clusters, districts, rises and then outliers, the strongest first."""
    study = result.study
    latest = None if study.periods is None else len(study.periods) - 1
    ids, xy = study.areas["area_id"].to_numpy(str), study.areas[["x_km", "y_km"]].to_numpy(float)
    names = area_names(study.areas)
    cluster, flag, drift, rise = (
        np.nan_to_num(result.layer(name, None, latest)) for name in ("cluster", "flag", "drift", "rise")
    )

    def signal(kind: str, direction: str, rows: np.ndarray, since: str = "") -> _Signal:
        middle = rows[np.argmin(np.linalg.norm(xy[rows] - xy[rows].mean(axis=0), axis=1))]
        return _Signal(kind, direction, str(names[middle]), since, tuple(ids[rows].tolist()))

    for row in result.clusters().to_dict("records"):
        if len(rows := np.flatnonzero(cluster == row["cluster"])):
            yield signal("cluster", row["direction"], rows, row.get("start", ""))
    if "as_of" in result.details:
        alerts, members = (result.step().tables[name] for name in ("alerts", "alert_areas"))
        members = members[members["period"] == result.details["as_of"]]
        for row in alerts[alerts["period"] == result.details["as_of"]].to_dict("records"):
            rows = np.flatnonzero(np.isin(ids, members["area_id"][members["alert"] == row["alert"]]))
            if row["scope"] == "map":
                yield _Signal("whole-map alert", "high", "the whole map", row["start"], tuple(ids.tolist()))
            else:
                yield signal("alert", "high", rows, row["start"])
    graph = Graph.from_pairs(len(ids), study.edges["u"], study.edges["v"])
    for kind, moved in {"district": drift, "rise": rise * (flag == 0)}.items():
        part = graph.zones(moved)
        for number in pd.Series(part[moved != 0]).value_counts().index:
            rows = np.flatnonzero(part == number)
            yield signal(kind, "up" if moved[rows[0]] > 0 else "down", rows)
    since, alone = (
        as_column("since", result.layer("since"), study),
        np.flatnonzero((flag != 0) & (cluster == 0)),
    )
    for area in alone[np.argsort(result.layer("p_value")[alone], kind="stable")]:
        yield signal("outlier", "high" if flag[area] > 0 else "low", np.array([area]), str(since[area]))
