"""The right-hand column: the written summary, then tabs. Only the open tab is computed."""

from collections.abc import Callable
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update
from dash.development.base_component import Component

from callbacks.controls.penalty_grid import PenaltyGrid
from callbacks.findings import areas_tab, checks_tab, compare_tab, model_tab, stability_tab
from callbacks.shell import session
from callbacks.shell.dialogs import named
from callbacks.shell.view import Data, Fit, View
from callbacks.studies import intake_report
from surveillance import wording


def _data_tab(view: View) -> list[Component]:
    study = session.open_study(view.study)
    report = intake_report.report(study, f"/studies/{view.study}/unmatched.csv")
    return [report, html.P(study.about.credit or None, className="hint")]


# Each tab after Areas is a function of the view alone.
TABS: dict[str, Callable[[View], list[Component]]] = {
    "clusters": model_tab.clusters,
    "stability": stability_tab.content,
    "model": model_tab.content,
    "checks": checks_tab.content,
    "data": _data_tab,
    "compare": compare_tab.content,
}


def layout() -> html.Aside:
    panels = [
        dmc.TabsPanel(html.Div(id=f"findings-{name}", className="stack fill"), value=name, tabIndex=0)
        for name in TABS
    ]
    tabs = dmc.Tabs(
        [dmc.TabsList([], id="findings-list"), dmc.TabsPanel(areas_tab.layout(), value="areas"), *panels],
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
    return html.Aside(
        [summary, tabs, dcc.Store("findings-offered")], className="findings", **named("Findings")
    )


def register(app: Dash) -> None:
    areas_tab.register(app)

    @app.callback(
        Output("findings-summary", "children"),
        Output("findings-list", "children"),
        Output("findings-offered", "data"),
        Output("findings-tabs", "value"),
        Input("view-step", "data"),
        State("findings-offered", "data"),
        State("findings-tabs", "value"),
        prevent_initial_call=True,
    )
    def summarise(data: Data, before: list[str] | None, tab: str) -> tuple[Any, ...]:
        view = View.of(data)
        fits = view.fits()
        sentences = (
            wording.summary(*fits[0]) if view.job else ["No result yet.", "The map shows the data as given."]
        )
        summary = [html.P(sentences[0], className="headline"), html.P(" ".join(sentences[1:]))]
        if (offered := _offered(fits)) == before:
            return summary, no_update, no_update, no_update
        # A tab that has just appeared holds what the analyst has just asked for.
        new = [name for name in ("clusters", "compare") if name in offered and name not in (before or ())]
        tabs = [dmc.TabsTab(name.capitalize(), value=name) for name in offered]
        return summary, tabs, offered, new[0] if new else tab if tab in offered else "areas"

    @app.callback(
        Output("findings-warnings", "children"), Input("view-result", "data"), prevent_initial_call=True
    )
    def warn(data: Data) -> Component | None:
        if not (warnings := wording.warnings(View.of(data).fit().result)):
            return None
        items = html.Ul([html.Li(warning, className="caution") for warning in warnings])
        heading = html.Summary(
            [html.Strong(f"{wording.counted(len(warnings), 'warning')}: "), html.Span(warnings[0])]
        )
        return html.Details([heading, items], className="fold")

    @app.callback(
        *(Output(f"findings-{name}", "children") for name in TABS),
        Input("view-step", "data"),
        Input("findings-tabs", "value"),
        prevent_initial_call=True,
    )
    def fill_tab(data: Data, tab: str) -> list[Any]:
        view = View.of(data)
        shown = tab if tab in _offered(view.fits()) else None
        return [content(view) if name == shown else None for name, content in TABS.items()]


def _offered(fits: list[Fit]) -> list[str]:
    fit = fits[0]
    wanted = {
        "areas": True,
        "clusters": fit.has("cluster"),
        "stability": fit.has("flag") and bool(PenaltyGrid(fit.result).values),
        "model": bool(fit.result.method),
        "checks": bool(fit.result.method),
        "data": True,
        "compare": len(fits) > 1,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]
