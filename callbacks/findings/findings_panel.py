"""The right-hand column: the written summary, then tabs. Only the open tab is computed."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update
from dash.development.base_component import Component

from callbacks.controls.penalty_grid import PenaltyGrid
from callbacks.findings import (
    alerts_tab,
    area_panel,
    areas_tab,
    checks_tab,
    clusters_tab,
    compare_tab,
    inequality_tab,
    model_tab,
    priority_tab,
    regions_tab,
    stability_tab,
    time_tab,
)
from callbacks.project import scatter_tab
from callbacks.shell import session
from callbacks.shell.dialogs import named
from callbacks.shell.scene import Fit, Scene
from callbacks.shell.view import Data, View, on_change
from callbacks.studies import intake_report
from surveillance import wording
from surveillance.inference.regions import region_numbers
from surveillance.notices import Notice

IN_HEADLINE = ("one-period", "periods-pooled")  # kinds of notice
PUBLIC = "As it would be published, with counts of 1 to {} withheld."


def _data_tab(view: View) -> list[Component]:
    study = session.open_study(view.study)
    report = intake_report.report(study, f"/studies/{view.study}/unmatched.csv")
    return [report, html.P(study.about.credit or None, className="hint")]


# Each tab after Areas and Priority is a function of the view alone.
TABS: dict[str, Callable[[View], list[Component]]] = {
    "alerts": alerts_tab.content,
    "clusters": clusters_tab.content,
    "time": time_tab.content,
    "inequality": inequality_tab.content,
    "regions": regions_tab.content,
    "stability": stability_tab.content,
    "model": model_tab.content,
    "checks": checks_tab.content,
    "data": _data_tab,
    "compare": compare_tab.content,
    "scatter": scatter_tab.content,
}


def layout(over: Component) -> html.Aside:
    """`over` takes the whole column whenever it is not hidden."""
    panels = [
        dmc.TabsPanel(html.Div(id=f"findings-{name}", className="stack fill"), value=name, tabIndex=0)
        for name in TABS
    ]
    tabs = dmc.Tabs(
        [
            dmc.TabsList([], id="findings-list"),
            dmc.TabsPanel(areas_tab.layout(), value="areas"),
            dmc.TabsPanel(priority_tab.layout(), value="priority"),
            *panels,
        ],
        id="findings-tabs",
        value="areas",
        className="tabs",
    )
    summary = html.Section(
        [html.Div(id="findings-summary", role="status"), html.Div(id="findings-warnings")],
        className="summary",
        tabIndex=0,
        **named("Summary"),
    )
    top = html.Div([summary, area_panel.layout()], className="findings-top")
    stores = [
        dcc.Store("findings-offered"),
        dcc.Store("findings-open", data="areas"),
        dcc.Store(clusters_tab.SHOW),
        dcc.Store(alerts_tab.CHOOSE),
    ]
    return html.Aside([top, tabs, over, *stores], className="findings", **named("Findings"))


def register(app: Dash) -> None:
    alerts_tab.register(app)
    areas_tab.register(app)
    priority_tab.register(app)
    on_change(
        app, Input("findings-regions", "children"), f"if (value) prevalens.fitTable({regions_tab.TABLE!r})"
    )
    # The tabs read a copy, or Dash would make them wait for `summarise`, which may turn to another tab.
    on_change(
        app,
        Input("findings-tabs", "value"),
        "if (value !== state) dash_clientside.set_props('findings-open', { data: value })",
        State("findings-open", "data"),
        at_start=True,
    )
    on_change(app, Input(clusters_tab.SHOW, "data"), "prevalens.map.closeIn(value.rows)")
    on_change(
        app,
        Input(regions_tab.TABLE, "selectedRows", allow_optional=True),
        "if (value?.length) prevalens.view.change({ region: value[0].region })",
    )

    @app.callback(
        Output("findings-summary", "children"),
        Output("findings-list", "children"),
        Output("findings-offered", "data"),
        Output("findings-tabs", "value"),
        Input("view-period", "data"),
        State("findings-offered", "data"),
        State("findings-tabs", "value"),
        prevent_initial_call=True,
    )
    def summarise(data: Data, before: list[str] | None, tab: str) -> tuple[Any, ...]:
        view = View.of(data)
        fits = view.fits()
        summary = _summary(view)
        if view.public:
            summary.insert(0, html.P(PUBLIC.format(view.threshold), className="public-notice"))
        if (offered := _offered(view, fits)) == before:
            return summary, no_update, no_update, no_update
        # A tab that has just appeared holds what the analyst has just asked for.
        new = [
            name
            for name in ("alerts", "clusters", "compare", "scatter")
            if name in offered and name not in (before or ())
        ]
        tabs = [dmc.TabsTab(name.capitalize(), value=name) for name in offered]
        return summary, tabs, offered, new[0] if new else tab if tab in offered else "areas"

    @app.callback(
        Output("findings-warnings", "children"),
        Output("map-region", "data"),
        Output("map-region", "display"),
        Input("view-place", "data"),
        prevent_initial_call=True,
    )
    def describe_result(data: Data) -> tuple[Component | None, list[str], str]:
        view = View.of(data)
        result = view.fit().result
        regions = list(region_numbers(result.study)[1])
        notices = [
            notice for notice in map(Notice.of, wording.warnings(result)) if notice.kind not in IN_HEADLINE
        ]
        return _notices(notices, view) if notices else None, regions, "block" if regions else "none"

    @app.callback(
        *(Output(f"findings-{name}", "children") for name in TABS),
        Input("view-period", "data"),
        Input("findings-open", "data"),
        prevent_initial_call=True,
    )
    def fill_tab(data: Data, tab: str) -> list[Any]:
        view = View.of(data)
        shown = tab if tab in _offered(view, view.fits()) else None
        return [content(view) if name == shown else None for name, content in TABS.items()]


def _summary(view: View) -> list[Component]:
    if not view.job:
        return [html.P("No result yet.", className="headline"), html.P("The map shows the data as given.")]
    findings, small_print = wording.headline_parts(view.told(), view.region)
    return [
        *(html.P(text, className="" if place else "headline") for place, text in enumerate(findings)),
        html.P(" ".join(small_print), className="hint"),
    ]


def _notices(notices: list[Notice], view: View) -> Component:
    """Warnings come before notes, and the first shows while the list is folded."""
    notices = sorted(notices, key=lambda notice: notice.severity != "warning")
    kinds = Counter(notice.severity for notice in notices)
    counts = wording.listed(wording.counted(number, severity) for severity, number in kinds.items())
    items = [
        html.Li(str(each), className="caution" if each.severity == "warning" else "hint") for each in notices
    ]
    heading = html.Summary(
        [html.Strong(f"{counts}{' on the whole map' * bool(view.region)}: "), html.Span(str(notices[0]))]
    )
    return html.Details([heading, html.Ul(items)], className="fold" if kinds["warning"] else "fold calm")


def _offered(view: View, fits: list[Fit]) -> list[str]:
    fit = fits[0]
    wanted = {
        "alerts": fit.has("alert"),
        "areas": True,
        "priority": fit.has("rank_lower") and not Scene(fit).terms.cases_only,
        "clusters": fit.has("cluster"),
        "time": fit.has_series,
        "inequality": bool(fit.result.study.deprivation or fit.result.study.by),
        "regions": "region" in fit.result.study.areas,
        "stability": fit.has("flag") and bool(PenaltyGrid(fit.result).values),
        "model": bool(fit.result.method),
        "checks": bool(fit.result.method) and not fit.has("alert"),
        "data": not view.public,  # it is the analyst's own account
        "compare": len(fits) > 1,
        "scatter": bool(view.against and view.job),
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]
