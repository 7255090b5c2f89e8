"""A slider for each of the result's axes, and the criterion plot that follows and moves them."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from callbacks.charts import common as charts
from callbacks.charts.penalty_charts import criterion_label, criterion_lines, criterion_surface
from callbacks.controls.penalty_grid import PenaltyGrid, penalty_text
from callbacks.shell.dialogs import named, unfold
from callbacks.shell.view import Data, View, on_change
from surveillance.result import Result

SLIDERS = {"type": "penalty-slider", "axis": ALL}
VALUES = {"type": "penalty-value", "axis": ALL}
CHART_HEIGHT = 180


def layout() -> html.Div:
    criterion = dmc.SegmentedControl(id="penalty-criterion", data=[], size="xs", **named("Judge the fit by"))
    best_fit = html.Section(
        [
            html.Div([html.H2("Best fit by"), criterion], className="row wrap"),
            unfold("penalty-fold", "Plot of every fit", html.Div(id="penalty-chart")),
            html.P(id="penalty-edge", className="caution"),
        ],
        id="penalty-fit",
        className="stack ruled",
        hidden=True,
    )
    sliders = html.Section(
        [
            html.Div(id="penalty-sliders", className="stack sliders"),
            dmc.Button("Back to the best fit", id="penalty-best", variant="default", size="xs"),
        ],
        id="penalty-panel",
        className="stack ruled",
        hidden=True,
    )
    return html.Div([sliders, best_fit, dcc.Store("penalty-grid")], className="stack sections")


def register(app: Dash) -> None:
    on_change(
        app, Input(SLIDERS, "value"), "prevalens.view.slide(value, state)", State("penalty-grid", "data")
    )
    app.clientside_callback(
        "(positions, grid) => prevalens.view.describe(positions, grid)",
        Output(VALUES, "children"),
        Input(SLIDERS, "value"),
        Input("penalty-grid", "data"),
    )

    @app.callback(
        Output("penalty-sliders", "children"),
        Output("penalty-grid", "data"),
        Output("penalty-criterion", "data"),
        Output("penalty-criterion", "value"),
        Output("penalty-panel", "hidden"),
        Output("penalty-fit", "hidden"),
        Input("view-result", "data"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def build(_result: Data, data: Data) -> tuple[Any, ...]:
        view = View.of(data)
        result, step = view.internal().fit()
        grid = PenaltyGrid(result)
        described = {
            "job": view.job,
            "selected": result.selected,
            "steps": grid.steps.tolist(),
            "axes": [[penalty_text(value) for value in values] for values in grid.values.values()],
        }
        return (
            [_slider(grid, axis, at) for axis, at in zip(grid.values, grid.position(step), strict=True)],
            described,
            [{"value": name, "label": criterion_label(name)} for name in result.criteria],
            _criterion(result, view.criterion),
            not grid.values,
            not (grid.swept and result.criteria),
        )

    @app.callback(
        Output(SLIDERS, "value"),
        Output("view-change", "data", allow_duplicate=True),
        Input("penalty-best", "n_clicks"),
        Input("penalty-criterion", "value"),
        Input("penalty-graph", "clickData", allow_optional=True),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def move_sliders(_clicks: int, criterion: str | None, click: Data, data: Data) -> tuple[list[int], Data]:
        view = View.of(data)
        result, step = view.internal().fit()
        grid, triggers = PenaltyGrid(result), set(ctx.triggered_prop_ids.values())
        if len(ctx.outputs_list[0]) != len(grid.values):
            raise PreventUpdate
        if "penalty-best" in triggers:
            step = grid.best(criterion)
        elif criterion != _criterion(result, view.criterion):
            step = grid.best(criterion, beside=step)
        elif "penalty-graph" in triggers and click:
            step = click["points"][0]["customdata"]
        else:
            raise PreventUpdate
        return list(grid.position(step)), {
            "criterion": criterion if criterion in result.criteria[1:] else None
        }

    @app.callback(
        Output("penalty-chart", "children"),
        Output("penalty-edge", "children"),
        Output("penalty-best", "disabled"),
        Input("view-step", "data"),
        Input("penalty-criterion", "value"),
        Input("penalty-fold", "value"),
        prevent_initial_call=True,
    )
    def follow_sliders(
        data: Data, criterion: str | None, opened: str | None
    ) -> tuple[Component | None, str, bool]:
        result, step = View.of(data).internal().fit()
        grid, criterion = PenaltyGrid(result), _criterion(result, criterion)
        best = grid.best(criterion)
        if not (grid.swept and criterion):
            return None, "", step == best
        name, is_surface = criterion_label(criterion), len(grid.swept) > 1
        if not opened:
            return None, _edge_warning(grid, best, name), step == best
        figure = (criterion_surface if is_surface else criterion_lines)(grid, step, criterion)
        key = "Darker is better, and the star is best." if is_surface else "Each line has its own scale."
        chart = [
            charts.graph("penalty-graph", figure, f"{name} at each penalty tried", CHART_HEIGHT),
            html.P(f"{key} Click to move the sliders.", className="hint"),
        ]
        return html.Div(chart), _edge_warning(grid, best, name), step == best


def _criterion(result: Result, wanted: str | None) -> str | None:
    return wanted if wanted in result.criteria else next(iter(result.criteria), None)


def _slider(grid: PenaltyGrid, axis: str, position: int) -> html.Div:
    label, values = grid.result.axes[axis], grid.values[axis]
    best = grid.position(None)[list(grid.values).index(axis)]
    slider = dmc.Slider(
        id=SLIDERS | {"axis": axis},
        value=position,
        min=0,
        max=len(values) - 1,
        step=1,
        marks=[{"value": best}],
        updatemode="drag",
        label=None,
        showLabelOnHover=False,
        thumbLabel=label,
        thumbSize=16,
        size=6,
    )
    value = html.Span(penalty_text(values[position]), VALUES | {"axis": axis}, className="penalty-value")
    return html.Div([html.Div([html.Span(label), value], className="row"), slider], className="penalty")


def _edge_warning(grid: PenaltyGrid, best: int, criterion: str) -> str:
    if not (edges := grid.edges(best)):
        return ""
    start = f"The best fit by {criterion} is at the edge of the values tried"
    zone = grid.result.step(best).layers.get("zone")
    if zone is not None and zone.max() == 1:
        return f"The best fit by {criterion} is a flat baseline: the data show no wider pattern."
    names = " and ".join(grid.result.axes[axis] for axis in edges)
    return f"{start} for {names}. You can try one beyond it under Settings."
