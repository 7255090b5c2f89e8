"""The table of areas and the funnel plot, both linked to the map."""

from typing import Any

import dash_mantine_components as dmc
import numpy as np
import pandas as pd
from dash import Dash, Input, Output, html
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from callbacks.charts import common as charts
from callbacks.charts.diagnostic_charts import funnel
from callbacks.controls.penalty_grid import flags
from callbacks.findings.area_story import expected, labels
from callbacks.shell import tables
from callbacks.shell.dialogs import named
from callbacks.shell.view import Data, Fit, View
from surveillance.disclosure.reliability import counts_people
from surveillance.inference.diagnostics import diagnose
from surveillance.layers import LAYERS
from surveillance.publish.maps.classes import MARKS
from surveillance.wording import Unit, layer_title, unit_of

FUNNEL_HEIGHT = 190
NONE_FLAGGED = (
    "No area is flagged. Choose All to list every area, or click one on the map to see why it is not."
)
MOST_ROWS = 20_000
FURTHER_LAYERS = ("flag_frequency", "exceedance", "fitted", "lower", "upper", "effect")


def layout() -> html.Div:
    scopes = [{"value": "flagged", "label": "Flagged"}, {"value": "all", "label": "All"}]
    scope = dmc.SegmentedControl(
        id="areas-scope", data=scopes, value="flagged", size="xs", **named("Areas to list")
    )
    return html.Div(
        [
            html.Div(
                [
                    html.P(id="areas-note", className="hint"),
                    html.Div(scope, id="areas-scope-box", className="push"),
                ],
                className="row",
            ),
            html.Div(tables.area_table("areas"), id="areas-table", className="grow", hidden=True),
            html.P(NONE_FLAGGED, id="areas-empty", className="empty grow", hidden=True),
            html.Div(id="areas-funnel"),
        ],
        className="stack fill",
    )


def register(app: Dash) -> None:
    @app.callback(
        Output(tables.area_table_id("areas"), "rowData"),
        Output(tables.area_table_id("areas"), "columnDefs"),
        Output("areas-note", "children"),
        Output("areas-scope-box", "hidden"),
        Output("areas-table", "hidden"),
        Output("areas-empty", "hidden"),
        Input("view-step", "data"),
        Input("areas-scope", "value"),
        Input("findings-tabs", "value"),
        prevent_initial_call=True,
    )
    def list_areas(data: Data, scope: str, tab: str) -> tuple[Any, ...]:
        if tab != "areas":
            raise PreventUpdate
        fit = View.of(data).fit()
        rows = flagged_rows(fit)
        if scope == "all" or not fit.has("flag"):
            rest = np.setdiff1d(fit.result.rows, rows)
            level = fit.layer("fitted" if fit.has("fitted") else "crude")[rest]
            rows = np.append(rows, rest[np.argsort(-level, kind="stable")])
        note = "Select a row to see why." if fit.has("flag") else "Select a row to find it on the map."
        if len(rows) > MOST_ROWS:
            note = f"The first {MOST_ROWS:,}. Find any other by name or ID."
        frame, columns = area_rows(fit, rows[:MOST_ROWS])
        return (
            tables.records(frame),
            columns,
            note if len(rows) else "",
            not fit.has("flag"),
            frame.empty,
            not frame.empty,
        )

    @app.callback(
        Output("areas-funnel", "children"),
        Input("view-step", "data"),
        Input("selection", "data"),
        Input("findings-tabs", "value"),
        prevent_initial_call=True,
    )
    def draw_funnel(data: Data, selected: int | None, tab: str) -> Component | None:
        if tab != "areas":
            raise PreventUpdate
        fit = View.of(data).fit()
        if (diagnostics := diagnose(*fit)) is None:
            return None
        figure = funnel(fit, diagnostics, selected)
        caption = "Lines: the 95% and 99.8% limits of chance about the whole map's level."
        chart = charts.area_graph("funnel", figure, "Funnel plot of the areas", FUNNEL_HEIGHT)
        return html.Div([html.P([html.Strong("Funnel plot. "), caption], className="hint"), chart])


def flagged_rows(fit: Fit) -> np.ndarray:
    """The flagged areas, strongest first."""
    rows = np.flatnonzero(flags(*fit))
    keys = (-np.abs(fit.layer("effect")), fit.layer("p_value"), fit.layer("q_value"), fit.layer("cluster"))
    return rows[np.lexsort([key[rows] for key in keys])]


def flag_texts(flag: np.ndarray) -> list[str]:
    return [f"{MARKS[sign].symbol} {MARKS[sign].label}" if sign else "" for sign in flag]


def area_rows(fit: Fit, rows: np.ndarray) -> tuple[pd.DataFrame, list[tables.Column]]:
    """The table's records and columns. What matters most comes first, since the rest needs scrolling."""
    study, unit = fit.result.study, unit_of(fit.result.study)
    frame = pd.DataFrame({"row": rows, "area": labels(study, rows)})
    columns = [tables.text("area", "Area", 105, pinned="left")]

    def add(column: tables.Column, values: Any) -> None:
        frame[column["field"]] = values
        columns.append(column)

    def add_layer(name: str) -> None:
        add(tables.number(name, layer_title(study, name), unit_of(study, name)), fit.layer(name)[rows])

    if fit.has("flag"):
        add(tables.text("flag", "Flag", 52), flag_texts(flags(*fit)[rows]))
    add(tables.number("crude", "Observed", unit), fit.layer("crude")[rows])
    if (rate := expected(fit)) is not None:
        add(tables.number("expected", "Expected", unit), rate[rows])
    if fit.has("q_value"):
        add(tables.probability("q_value", "q-value"), fit.layer("q_value")[rows])
    for name in filter(fit.has, FURTHER_LAYERS):
        add_layer(name)
    for name in filter(fit.has, ("cluster", "zone")):
        groups = fit.layer(name)[rows]
        add(tables.number(name, name.capitalize(), Unit(decimals=0)), np.where(groups > 0, groups, np.nan))
    if study.kind != "gaussian":
        add(tables.number("cases", LAYERS["cases"].label), fit.layer("cases")[rows])
    if study.kind == "poisson" or counts_people(study):
        add_layer("total")
    add(tables.text("area_id", "ID", 110), study.areas["area_id"].to_numpy()[rows])
    return frame, columns
