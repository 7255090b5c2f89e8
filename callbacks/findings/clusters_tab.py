"""Each cluster as a numbered finding, a timeline of those in time, and then the analyst's tables."""

import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from callbacks.findings.areas_tab import flag_texts
from callbacks.findings.model_tab import column, further_tables, section
from callbacks.shell import tables
from callbacks.shell.dialogs import named, request_button
from callbacks.shell.scene import Fit
from callbacks.shell.view import View
from surveillance import wording
from surveillance.publish.maps.classes import MARKS
from surveillance.wording import ClusterFinding

SHOW = "clusters-show"
MOST_TOLD = 30
NO_CLUSTER = "No cluster stands out from chance. Settings has the significance level and direction."
WHOLE = wording.Unit(decimals=0)


def content(view: View) -> list[Component]:
    fit = view.fit()
    shown, inside = wording.Shown.of(*fit, view.per), view.inside(fit.result.study)
    found = [finding for finding in wording.cluster_findings(shown) if inside[finding.rows].any()]
    table = fit.result.clusters(fit.step)
    parts = [_card(finding) for finding in found[:MOST_TOLD]] or [html.P(NO_CLUSTER, className="empty")]
    if found and "start" in table:
        parts.insert(0, timeline(table.set_index("cluster"), found[:MOST_TOLD], shown.terms.periods))
    figures = [*_figures(fit, table), *further_tables(fit)]
    fold = html.Details([html.Summary("All candidates and their figures"), *figures], className="fold")
    return [*parts, fold] if figures else parts


def timeline(table: pd.DataFrame, found: list[ClusterFinding], periods: tuple[str, ...]) -> Component:
    """A bar for each cluster over the periods that it lasted."""
    rows: list[Component] = []
    for finding in found:
        start, end = table.loc[finding.number, ["start", "end"]]
        first, after = periods.index(start) / len(periods), (periods.index(end) + 1) / len(periods)
        colour = MARKS[-1 if finding.direction == "low" else 1].colour
        bar = html.Div(
            style={"marginLeft": f"{first:.2%}", "width": f"{after - first:.2%}", "background": colour}
        )
        track = html.Div(
            bar, className="timeline-track", role="img", title=finding.title, **named(finding.title)
        )
        rows += [html.Strong(finding.number), track]
    ends = html.Div([html.Span(periods[0]), html.Span(periods[-1])], className="row hint")
    return section("When", html.Div([*rows, html.Span(), ends], className="timeline"))


def _card(finding: ClusterFinding) -> Component:
    rows = {"rows": finding.rows.tolist()}
    return html.Section(
        [
            html.Span(finding.number, className="cluster-number"),
            html.H2(finding.title),
            *(html.P(text) for text in (finding.places, finding.figures, finding.evidence) if text),
            request_button("Zoom to", f"cluster {finding.number}", SHOW, rows, size="compact-xs", ml=-7),
        ],
        className="cluster",
    )


def _figures(fit: Fit, table: pd.DataFrame) -> list[Component]:
    if table.empty:
        return []
    is_mapped = table.get("significant", table["cluster"].isin(fit.layer("cluster")))
    table = table.assign(direction=flag_texts(np.where(table["direction"] == "low", -1, 1) * is_mapped))
    table = table.drop(columns=["significant", "rounded"], errors="ignore").dropna(axis="columns", how="all")
    amount = None if fit.result.study.kind == "gaussian" else wording.Unit(decimals=1)
    columns = [
        tables.number("cluster", "No.", WHOLE, 36),
        tables.text("direction", "Found", 56),
        tables.number("areas", "Areas", WHOLE, 48),
        tables.number("observed", "Observed", amount),
        tables.number("expected", "Expected", amount),
        tables.probability("p_value", "p-value"),
    ]
    listed = [known["field"] for known in columns]
    columns += [column(table[name]) for name in table.columns.drop(listed, errors="ignore")]
    note = "Chance could explain those with no mark, so they are not on the map." * (not is_mapped.all())
    return [
        section(
            "Candidates, strongest first",
            html.P(note or None, className="hint"),
            tables.table(table, columns),
        )
    ]
