"""The selected area's card. The map, tables, charts and search box all select through `selection`."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component

from callbacks.findings import area_story
from callbacks.shell.dialogs import named
from callbacks.shell.tables import area_table_id
from callbacks.shell.view import Data, Fit, View, on_change


def layout() -> html.Section:
    close = dmc.ActionIcon(
        "×",
        id="area-close",
        variant="subtle",
        fz=18,
        className="area-close",
        **named("Close the area's details"),
    )
    return html.Section(
        [
            html.Div(id="area-story", className="stack area-story", role="status"),
            close,
            dcc.Store("area-marks"),
        ],
        id="area-card",
        className="floating area-card",
        hidden=True,
        **named("Selected area"),
    )


def register(app: Dash) -> None:
    on_change(app, Input("area-close", "n_clicks"), "prevalens.selection.clear()")
    on_change(
        app, Input({"type": "area-neighbour", "row": ALL}, "n_clicks"), "prevalens.selection.fromLink()"
    )
    on_change(app, Input({"type": "area-chart", "name": ALL}, "clickData"), "prevalens.selection.fromChart()")
    on_change(app, Input(area_table_id(ALL), "selectedRows"), "prevalens.selection.fromTable()")
    on_change(
        app,
        Input("selection", "data"),
        "state.forEach(prevalens.selection.showInTable)",
        State(area_table_id(ALL), "id"),
    )
    on_change(app, Input("area-marks", "data"), "prevalens.map.highlight(value.row, value.neighbours)")

    @app.callback(
        Output("area-story", "children"),
        Output("area-card", "hidden"),
        Output("area-marks", "data"),
        Input("selection", "data"),
        Input("view-step", "data"),
        prevent_initial_call=True,
    )
    def describe(row: int | None, data: Data) -> tuple[list[Component], bool, dict[str, Any]]:
        fit = View.of(data).fit()
        if row is None or not 0 <= row < len(fit.result.study.areas):
            return [], True, {"row": None, "neighbours": []}
        neighbours = area_story.neighbours(fit.result.study, row)
        return _story(fit, row, neighbours), False, {"row": row, "neighbours": neighbours}


def _story(fit: Fit, row: int, neighbours: list[int]) -> list[Component]:
    study = fit.result.study
    facts = [html.Div([html.Dt(name), html.Dd(value)]) for name, value in area_story.card_facts(fit, row)]
    links = [
        html.Button(label, id={"type": "area-neighbour", "row": other}, className="link")
        for other, label in zip(neighbours, area_story.labels(study, neighbours), strict=True)
    ]
    return [
        html.H2(area_story.full_label(study, row)),
        html.P(
            [area_story.verdict(fit, row), " ", html.Span(area_story.stability(fit, row), className="hint")]
        ),
        html.Dl(facts, className="area-facts"),
        html.Div(
            [html.Span("Neighbours" if links else "It touches no other area.", className="hint"), *links],
            className="area-neighbours",
        ),
    ]
