"""Alerts as findings: where each is, how many cases it has, and how rarely chance would give as much."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.result import Result
from surveillance.wording.clusters import MOST_PLACES, around, largest_first
from surveillance.wording.numbers import MOST_TIMES, counted, figure, listed
from surveillance.wording.shown import Shown, number_in

MOST_TOLD = 3


@dataclass(frozen=True, eq=False)
class Alert:
    """One alert in one period. A figure that is withheld or suppressed is NaN.

    number: it stays the same from period to period. On the watch list it is only a rank.
    scope: `map` or `local`. status: `new`, `ongoing` or `watch`.
    observed, expected: the cases from `start` to `period`. gained: those since its last period as an alert.
    recurrence: chance would give so strong a signal once in this many periods.
    rows, area_ids: its areas, largest first. An alert on the whole map lists none.
    where: a few words, such as "3 areas around Ash". wait: the recurrence in words, such as "about 120".
    places, figures, evidence: sentences. The first is empty unless there are several areas to name.
    """

    number: int
    period: str
    scope: str
    status: str
    start: str
    observed: float
    expected: float
    gained: float
    recurrence: float
    rows: np.ndarray
    area_ids: tuple[str, ...]
    where: str
    wait: str
    places: str
    figures: str
    evidence: str

    @property
    def has_gained(self) -> bool:
        """Whether it is to be announced. Only a count of zero says that it is not."""
        return self.gained != 0

    @property
    def title(self) -> str:
        return self.where if self.status == "watch" else f"Alert {self.number}, {self.status}: {self.where}"

    @property
    def text(self) -> str:
        return f"{self.title}. {self.figures} {self.evidence}"


def latest_alerts(result: Result) -> list[Alert]:
    """The alerts of the latest complete period of a fit by `outbreaks`, the rarest first."""
    if "alerts" not in result.step().tables:
        raise InputError(f"A fit by {result.method} has no alerts. Use the method outbreaks.")
    return current_alerts(Shown.of(result))


def current_alerts(shown: Shown, period: str | None = None) -> list[Alert]:
    """Those of one period, by default the latest complete one. The rarest come first."""
    table = shown.table("alerts")
    table = table[table["period"] == (period or shown.terms.as_of)]
    table = table.sort_values("recurrence", ascending=False, kind="stable")
    return [_alert(shown, row) for row in table.to_dict("records")]


def past_alerts(shown: Shown, most: int) -> list[Alert]:
    """The latest alerts, each in the period when it was strongest."""
    table = shown.table("alerts").sort_values("recurrence", ascending=False, kind="stable")
    table = table.drop_duplicates("alert").sort_values("alert", ascending=False).head(most)
    return [_alert(shown, row) for row in table.to_dict("records")]


def watch_list(shown: Shown) -> list[Alert]:
    """The latest period's strongest places that fall short of an alert."""
    rows = shown.table("watch_list").to_dict("records")
    return [_alert(shown, row | {"alert": row["rank"], "scope": "local", "status": "watch"}) for row in rows]


def within(alerts: list[Alert], inside: np.ndarray) -> list[Alert]:
    """Those that reach the areas `inside`, or that name no area."""
    return [each for each in alerts if not len(each.rows) or inside[each.rows].any()]


def alert_headline(shown: Shown, inside: np.ndarray) -> tuple[list[str], list[str]]:
    """The findings for the areas `inside`, and then how often the series has alerted."""
    curve = curve_of(shown)
    if not (tested := int(curve["expected"].notna().sum())):
        return [f"There are too few {shown.terms.every}s to test for an outbreak."], []
    found, when = within(current_alerts(shown), inside), in_period(shown, shown.terms.as_of)
    if not found and np.isnan(curve["expected"].iloc[-1]):
        return [f"Nothing was tested {when}, as its reports seem to be missing."], [_record(shown, tested)]
    new = sum(each.status == "new" for each in found)
    kinds = listed(f"{n:,} {kind}" for kind, n in (("new", new), ("ongoing", len(found) - new)) if n)
    lead = f"{kinds} alert{'s' * (len(found) > 1)} {when}." if found else f"No alert {when}."
    findings = [lead, *(each.text for each in found[:MOST_TOLD])]
    if not any(each.scope == "map" for each in found):
        findings.append(_whole_map(shown, curve.iloc[-1]))
    if watched := within(watch_list(shown), inside):
        findings.append(f"On the watch list: {counted(len(watched), 'place')}.")
    return list(filter(None, findings)), [_record(shown, tested)]


def curve_of(shown: Shown, alert: int = 0) -> pd.DataFrame:
    """A local alert's cases and forecasts by period. Any other number gives the whole map's."""
    curves = shown.table("curves")
    return curves[curves["alert"] == (alert if (curves["alert"] == alert).any() else 0)]


def in_period(shown: Shown, label: str) -> str:
    if shown.terms.every == "day":
        return f"on {label}"
    return f"in the week of {label}" if shown.terms.every == "week" and "W" not in label else f"in {label}"


def _alert(shown: Shown, row: Mapping[Any, Any]) -> Alert:
    rows, wait = largest_first(shown, _members(shown, row)), _wait(row)
    is_run = row["scope"] == "map" and row["start"] != row["period"]  # its last period alone was tested
    much = f"so high a {shown.terms.every}" if is_run else "as much"
    names = list(dict.fromkeys(shown.places[rows]))
    return Alert(
        number=int(row["alert"]),
        period=row["period"],
        scope=row["scope"],
        status=row["status"],
        start=row["start"],
        observed=number_in(row, "observed"),
        expected=number_in(row, "expected"),
        gained=number_in(row, "gained"),
        recurrence=number_in(row, "recurrence"),
        rows=rows,
        area_ids=tuple(np.asarray(shown.ids)[rows]),
        where=_where(shown, row, rows),
        wait=wait,
        places=f"{listed(names, MOST_PLACES)}." * (len(names) > 1),
        figures=_figures(shown, row),
        evidence=f"Chance would give {much} once in {wait} {shown.terms.every}s.",
    )


def _members(shown: Shown, row: Mapping[Any, Any]) -> np.ndarray:
    """The public have only the current alerts' areas."""
    if row["status"] == "watch":
        members = shown.table("watch_areas")
        members = members[members["rank"] == row["rank"]]
    else:
        members = shown.table("alert_areas" if "alert_areas" in shown.tables else "current_areas")
        members = members[(members["alert"] == row["alert"]) & (members["period"] == row["period"])]
    return np.flatnonzero(pd.Index(np.asarray(shown.ids)).isin(members["area_id"]))


def _where(shown: Shown, row: Mapping[Any, Any], rows: np.ndarray) -> str:
    if row["scope"] == "map":
        return "the whole map"
    if len(rows) == 1:
        return str(shown.places[rows[0]])
    return f"{counted(row['areas'], 'area')} {around(shown, rows) if len(rows) else ''}".strip()


def _wait(row: Mapping[Any, Any]) -> str:
    if row.get("rounded"):
        return f"{row['recurrence']:,g} or more"
    if row["recurrence"] > MOST_TIMES:
        return f"over {MOST_TIMES:,}"
    return f"about {float(format(row['recurrence'], '.2g')):,.0f}"


def _figures(shown: Shown, row: Mapping[Any, Any]) -> str:
    observed, expected, gained = (number_in(row, name) for name in ("observed", "expected", "gained"))
    is_one = row["start"] == row["period"]
    when = in_period(shown, row["period"]) if is_one else f"from {row['start']} to {row['period']}"
    if np.isnan(observed + expected):
        return f"Its cases {when} are {'withheld' if row.get('rounded') else 'partly suppressed'}."
    text = f"{counted(round(observed), 'case')} {when}, against {_amount(expected)} expected."
    if row["scope"] == "map" and not is_one:
        last = curve_of(shown).set_index("period").loc[row["period"]]
        return (
            f"{text} The last {shown.terms.every} alone had {last['observed']:,.0f}, "
            f"against {_amount(number_in(last.to_dict(), 'expected'))} expected."
        )
    has_grown = row["status"] == "ongoing" and gained < observed
    return f"{text} Of these, {gained:,.0f} came since it was last listed." if has_grown else text


def _whole_map(shown: Shown, latest: pd.Series) -> str:
    if np.isnan(latest["observed"] + latest["expected"]):
        return ""
    source = "for the time of year" if latest["basis"] == "season" else f"from recent {shown.terms.every}s"
    cases = counted(round(latest["observed"]), "case")
    return f"The whole map had {cases}, against {_amount(latest['expected'])} expected {source}."


def _record(shown: Shown, tested: int) -> str:
    table, every = shown.table("alerts"), shown.terms.every
    local, whole = (table["period"][table["scope"] == scope].nunique() for scope in ("local", "map"))
    counts = [f"{local:,} had a local alert"] * (len(shown.names) > 1) + [f"{whole:,} had a whole-map alert"]
    text = (
        f"Of {counted(tested, every)} tested, {listed(counts)}. Chance alone gives "
        f"{'each kind' if len(counts) > 1 else 'one'} once in {shown.details['recurrence']:,g} {every}s."
    )
    if table.empty or (last := table["period"].iloc[-1]) == shown.terms.as_of:
        return text
    return f"{text} The last alert was {in_period(shown, last)}."


def _amount(expected: float) -> str:
    return "under 0.1" if expected < 0.1 else figure(expected, int(expected < 100))
