"""The selected area's card. The map, tables, charts and search box all select through `selection`."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from callbacks.charts import common as charts
from callbacks.charts.time_charts import series
from callbacks.findings import area_story
from callbacks.findings.model_tab import facts
from callbacks.shell.dialogs import named
from callbacks.shell.scene import Scene
from callbacks.shell.tables import area_table_id
from callbacks.shell.view import Data, View, on_change

SERIES_HEIGHT = 135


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
            html.Div(id="area-series"),
            html.Details(
                [html.Summary("More figures, and neighbours"), html.Div(id="area-more", className="stack")],
                className="fold",
            ),
            close,
            dcc.Store("area-marks"),
        ],
        id="area-card",
        className="area-card",
        tabIndex=0,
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
        Input("area-marks", "data"),  # with the card, which takes some of the table's room
        "state.forEach(prevalens.selection.showInTable)",
        State(area_table_id(ALL), "id"),
    )
    on_change(app, Input("area-marks", "data"), "prevalens.map.highlight(value.row, value.neighbours)")

    @app.callback(
        Output("area-story", "children"),
        Output("area-series", "children"),
        Output("area-more", "children"),
        Output("area-card", "hidden"),
        Output("area-marks", "data"),
        Input("selection", "data"),
        Input("view-period", "data"),
        State("area-card", "hidden"),
        prevent_initial_call=True,
    )
    def describe(row: int | None, data: Data, is_hidden: bool) -> tuple[Any, ...]:
        if row is None and is_hidden:
            raise PreventUpdate
        view = View.of(data)
        scene = view.scene()
        if row is None or not 0 <= row < len(scene.study.areas):
            return [], None, [], True, {"row": None, "neighbours": []}
        neighbours = area_story.neighbours(scene.study, row)
        marks = {"row": row, "neighbours": neighbours}
        story = _story(scene, row)
        if not view.inside(scene.study)[row]:
            story.insert(1, html.P(f"It lies outside {view.region}.", className="hint"))
        return story, _series(scene, row), _more(scene, row, neighbours), False, marks


def _story(scene: Scene, row: int) -> list[Component]:
    parts: list[Component] = [html.H2(area_story.full_label(scene.study, row))]
    if quote := area_story.quote(scene, row):
        name, value, interval = quote
        limits = html.Span(interval and f"({interval})", className="area-limits")
        parts.append(
            html.P(
                [html.Span(name, className="hint"), html.Br(), html.Strong(value), " ", limits],
                className="area-quote",
            )
        )
    words = f"{area_story.standing(scene, row)} {area_story.verdict(scene, row)}"
    return [*parts, html.P(words.strip()), facts(dict(area_story.main_facts(scene, row)))]


def _series(scene: Scene, row: int) -> Component | None:
    if not (scene.fit.has_series and row in scene.fit.result.rows):
        return None
    description = "The area's estimate in each period, with its 95% band, beside the whole map's"
    return charts.graph("area-graph", series(scene, row), description, SERIES_HEIGHT)


def _more(scene: Scene, row: int, neighbours: list[int]) -> list[Component]:
    links = [
        html.Button(label, id={"type": "area-neighbour", "row": other}, className="link")
        for other, label in zip(neighbours, area_story.labels(scene.study, neighbours), strict=True)
    ]
    return [
        facts(dict(area_story.further_facts(scene, row))),
        html.P(area_story.stability(scene.fit, row) or None, className="hint"),
        html.Div(
            [html.Span("Neighbours" if links else "It touches no other area.", className="hint"), *links],
            className="area-neighbours",
        ),
    ]
