"""The report's section on alerts: the epidemic curves, and tables of the alerts and the watch list."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from surveillance.disclosure.release import Release
from surveillance.publish.maps.classes import MARKS
from surveillance.publish.maps.style import INK, QUIET
from surveillance.publish.options import printable
from surveillance.publish.report.plots import BLUE
from surveillance.publish.report.tables import Table
from surveillance.wording import Shown, Unit, alerts
from surveillance.wording.alerts import Alert

MOST_CURVES, MOST_PAST = 3, 25


def alert_tables(release: Release) -> dict[str, Table]:
    """Under their headings. A region's report keeps those that reach it."""
    shown, inside = _whole(release)
    if "alerts" not in shown.tables:
        return {}
    count = shown.table("alerts")["alert"].nunique()
    rest = f" These are the latest {MOST_PAST} of {count:,}; alerts.csv has them all." * (count > MOST_PAST)
    wait = f"The recurrence is how many {shown.terms.every}s chance would take to give as much."
    lists = {
        "Current alerts": (alerts.current_alerts(shown), wait),
        "Watch list": (alerts.watch_list(shown), f"Higher than forecast, but short of an alert. {wait}"),
        "All alerts": (alerts.past_alerts(shown, MOST_PAST), f"Each is shown at its strongest. {wait}{rest}"),
    }
    tables = {heading: _table(alerts.within(found, inside), note) for heading, (found, note) in lists.items()}
    return {heading: table for heading, table in tables.items() if table.rows}


def curves_plot(release: Release) -> Figure:
    """The whole map's cases against their forecast, then those of the strongest current local alerts."""
    shown, inside = _whole(release)
    table, drawn = shown.table("alerts"), set(shown.table("curves")["alert"])
    local = [each for each in alerts.within(alerts.current_alerts(shown), inside) if each.number in drawn]
    panels = {0: ("The whole map", table["scope"] == "map")}
    panels |= {each.number: (each.title, table["alert"] == each.number) for each in local[:MOST_CURVES]}
    figure = Figure(figsize=(8, 0.5 + 1.8 * len(panels)), layout="constrained")
    for axes, (number, (title, own)) in zip(
        figure.subplots(len(panels), squeeze=False)[:, 0], panels.items(), strict=True
    ):
        curve = alerts.curve_of(shown, number)
        across, marked = np.arange(len(curve)), curve["period"].isin(table["period"][own]).to_numpy()
        axes.fill_between(
            across, curve["band_lower"], curve["band_upper"], color=BLUE, alpha=0.18, linewidth=0
        )
        axes.plot(across, curve["expected"], ":", color=BLUE, linewidth=1, label="Forecast")
        axes.plot(across, curve["observed"], color=INK, linewidth=1, label="Cases")
        axes.plot(across[marked], curve["observed"][marked], "o", color=MARKS[1].colour, ms=3, label="Alert")
        ticks = across[:: -max(len(across) // 6, 1)]
        axes.set_xticks(ticks, [printable(curve["period"].iloc[at]) for at in ticks])
        axes.set_ylim(bottom=0)
        axes.yaxis.set(
            major_locator=MaxNLocator(4, integer=True), major_formatter=StrMethodFormatter("{x:,.0f}")
        )
        axes.set_title(printable(title), loc="left", size=10, weight="bold")
        axes.tick_params(labelsize=8, color=QUIET)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=8)
    return figure


def _whole(release: Release) -> tuple[Shown, np.ndarray]:
    shown = (release.whole or release).shown
    return shown, np.isin(np.asarray(shown.ids), np.asarray(release.shown.ids))


def _table(found: list[Alert], note: str) -> Table:
    rows = [
        [
            each.where if each.status == "watch" else f"Alert {each.number}: {each.where}",
            " to ".join(dict.fromkeys([each.start, each.period])),
            Unit(decimals=0).text(each.observed),
            Unit(decimals=int(each.expected < 100)).text(each.expected),
            each.wait.removeprefix("about "),
        ]
        for each in found
    ]
    gaps = " A dash marks a figure that is withheld or suppressed." * any("–" in row for row in rows)
    return Table(["Where", "When", "Cases", "Expected", "Recurrence"], rows, 2, note + gaps)
