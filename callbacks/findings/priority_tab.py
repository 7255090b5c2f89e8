"""Priority places: the areas with the highest actual rates or the most people affected, linked to the map."""

from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import Dash, Input, Output, State, dcc, html

from callbacks.shell import tables
from callbacks.shell.dialogs import named
from callbacks.shell.view import Data, View, on_change
from surveillance import wording
from surveillance.wording.priorities import PRIORITY_COUNT, Priorities

COUNTS = (5, PRIORITY_COUNT, 20, 50, 100)
ROW_HEIGHT = 38  # a figure, with its interval under it
# Each control's change to the view, in JavaScript. An emptied number box holds "".
CONTROLS = {
    "by": "{ priority_by: value }",
    "count": "{ priority_count: Number(value) }",
    "above": "{ above: Number.isFinite(parseFloat(value)) ? parseFloat(value) : null }",
}


def layout() -> html.Div:
    count = dmc.Select(
        id="priority-count",
        data=[{"value": str(number), "label": f"Top {number}"} for number in COUNTS],
        value=str(PRIORITY_COUNT),
        allowDeselect=False,
        size="xs",
        w=84,
        **named("How many places to list"),
    )
    orders = [{"value": "rate", "label": "By rate"}, {"value": "affected", "label": "By people"}]
    by = dmc.SegmentedControl(id="priority-by", data=orders, value="rate", size="xs", **named("Order"))
    above = dmc.NumberInput(
        id="priority-above",
        label="Above",
        value="",
        placeholder="Overall",
        hideControls=True,
        debounce=400,
        size="xs",
        className="priority-above push",
    )
    grid = tables.area_table("priority", row_height=ROW_HEIGHT)
    return html.Div(
        [
            html.Div([count, html.Div(by, id="priority-by-box"), above], className="row"),
            html.P(id="priority-summary", role="status"),
            html.Div(grid, className="grow two-lines"),
            html.Div(id="priority-note", className="hint"),
            dcc.Store("priority-view"),
        ],
        className="stack fill",
    )


def register(app: Dash) -> None:
    grid = tables.area_table_id("priority")
    on_change(app, Input(grid, "columnDefs"), "if (value) prevalens.fitTable(state)", State(grid, "id"))
    for name, change in CONTROLS.items():
        on_change(app, Input(f"priority-{name}", "value"), f"prevalens.view.change({change})")
    # While another tab is open, a change of the view asks the server for nothing.
    app.clientside_callback(
        "(view, tab) => (tab === 'priority' ? view : dash_clientside.no_update)",
        Output("priority-view", "data"),
        Input("view-priority", "data"),
        Input("findings-open", "data"),
        prevent_initial_call=True,
    )

    @app.callback(
        Output(grid, "rowData"),
        Output(grid, "columnDefs"),
        Output("priority-summary", "children"),
        Output("priority-note", "children"),
        Output("priority-by-box", "hidden"),
        Output("priority-above", "label"),
        Output("priority-above", "error"),
        Input("priority-view", "data"),
        prevent_initial_call=True,
    )
    def list_places(data: Data) -> tuple[Any, ...]:
        view = View.of(data)
        shown = view.shown(view.fit())
        terms, suffix = shown.terms, shown.terms.unit().suffix.strip()
        controls = (
            terms.kind == "gaussian",
            f"Above ({suffix})" if suffix else "Above",
            not terms.is_possible,
        )
        if (found := wording.priorities(shown, view.priority_by, view.priority_count, view.region)) is None:
            return [], [], "No area here was analysed.", "", *controls
        note = found.note and html.Details([html.Summary(found.unit), found.note])
        return *_table(shown, found, view.region is None), found.summary, note, *controls


def _table(
    shown: wording.Shown, found: Priorities, with_regions: bool
) -> tuple[list[Any], list[tables.Column]]:
    names = shown.places[found.rows]
    if with_regions and shown.regions is not None:
        names = names + "\n" + shown.regions[found.rows]
    frame = pd.DataFrame({"row": found.rows, "area": names})
    columns = [tables.text("area", "Area", 80, pinned="left", sortable=False)]
    for number, (heading, texts) in enumerate(found.columns.items()):
        # The box above the table names the threshold, and a short heading keeps the column in sight.
        heading = "Chance above" if heading == shown.terms.title("chance_above") else heading
        lines = [text.replace(" (", "\n").removesuffix(")") for text in texts]
        width = round(5.9 * max(len(line) for text in lines for line in text.split("\n"))) + 14
        frame[f"figure{number}"] = lines
        columns.append(tables.text(f"figure{number}", heading, width, **tables.FIGURES))
    return tables.records(frame), columns
