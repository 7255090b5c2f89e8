"""Who has the higher rates: areas by their deprivation, and population groups."""

from dash import html
from dash.development.base_component import Component

from callbacks.charts import common as charts
from callbacks.charts import inequality_charts
from callbacks.shell import dialogs
from callbacks.shell.view import View
from surveillance.wording import Shown, inequality, inequality_tables
from surveillance.wording.inequality_tables import Chart, Columns

CHART_HEIGHT = 170


def content(view: View) -> list[Component]:
    fit = view.fit()
    shown, period = view.shown(fit), view.period_of(fit)
    when = None if period is None else shown.terms.periods[period]
    parts: list[Component] = []
    if len(shown.table("inequality")):
        parts += _deprivation(shown, view.region, when)
    if len(shown.table("groups")):
        parts += _charts("groups", inequality_tables.group_charts(shown))
        parts.append(_table(inequality_tables.group_columns(shown, when), "Population groups"))
        parts.append(html.P(" ".join(inequality.group_notes(shown)), className="hint"))
    scope = "Charts are of the whole map. " * bool(view.region)
    return [*parts, html.P(f"{scope}Bars and brackets are 95% intervals.", className="hint")]


def _deprivation(shown: Shown, region: str | None, when: str | None) -> list[Component]:
    rows = shown.table("inequality_indices").to_dict("records")
    chosen = [row for row in rows if row["period"] == when] or rows[-1:]
    rates, *course = inequality_tables.deprivation_charts(shown)
    parts = [
        *_charts("deprivation", [rates]),
        _table(inequality_tables.deprivation_columns(shown), "Rates by deprivation"),
        *_charts("slope", course),
        _table(inequality_tables.index_columns(shown, chosen, "period"), "Indices of inequality"),
    ]
    if own := [
        row for row in shown.table("inequality_regions").to_dict("records") if row["region"] == region
    ]:
        parts.append(
            _table(inequality_tables.index_columns(shown, own, "region"), "Indices within the region")
        )
    return [*parts, html.P(" ".join(inequality.deprivation_notes(shown)), className="hint")]


def _charts(name: str, found: list[Chart]) -> list[Component]:
    parts: list[Component] = []
    for number, chart in enumerate(filter(inequality_charts.has_values, found)):
        graph = charts.graph(
            f"inequality-{name}-{number}", inequality_charts.figure(chart), chart.title, CHART_HEIGHT
        )
        parts += [html.H2(chart.title), graph]
    return parts


def _table(columns: Columns, label: str) -> Component:
    whole = ([cell.replace(" to ", "\xa0to\xa0") for cell in cells] for cells in columns.values())
    table = dialogs.table(tuple(columns), list(zip(*whole, strict=True)))
    return html.Div(table, className="figures", role="region", tabIndex=0, **dialogs.named(label))
