"""The table of areas and the funnel plot, both linked to the map."""

from dataclasses import dataclass, replace
from typing import Any

import dash_mantine_components as dmc
import numpy as np
import pandas as pd
from dash import Dash, Input, Output, State, html, no_update
from dash.development.base_component import Component

from callbacks.charts import common as charts
from callbacks.charts.diagnostic_charts import funnel
from callbacks.findings.area_story import expected, labels, limits
from callbacks.shell import tables
from callbacks.shell.dialogs import named, unfold
from callbacks.shell.scene import Scene
from callbacks.shell.view import Data, View, on_change
from surveillance.disclosure.reliability import counts_people
from surveillance.inference.diagnostics import diagnose
from surveillance.publish.maps.classes import MARKS
from surveillance.result import as_column
from surveillance.wording import Unit
from surveillance.wording.order import can_lead, highest_first

FUNNEL_HEIGHT = 190
MOST_ROWS = 20_000
LISTED_AT_ONCE = 1000  # a longer table would delay the page, so it opens on the flagged areas if any
FURTHER_LAYERS = ("change", "direct", "ratio", "measured_share", "flag_frequency", "exceedance")
NO_COUNT = "* "  # before the name of an area whose estimate rests on no count of its own


@dataclass
class Sheet:
    """A table's records and columns, built side by side so that their units cannot differ."""

    scene: Scene
    frame: pd.DataFrame
    columns: list[tables.Column]

    def add(self, column: tables.Column, values: Any) -> None:
        self.frame[column["field"]] = values
        self.columns.append(column)

    def rate(self, layer: str, values: Any, lower: Any = None, upper: Any = None) -> None:
        unit = self.scene.terms.unit(layer)
        shown = np.round(unit.scaled(np.asarray(values, float)), unit.decimals + 3)
        self.add(tables.number(layer, self.scene.title(layer), unit), shown)
        if lower is not None and np.isfinite(lower).any():
            texts = [unit.limits(*pair) for pair in zip(lower, upper, strict=True)]
            width = round(5.9 * max(map(len, texts))) + 14
            self.add(tables.text(f"{layer}_limits", "95% interval", width, **tables.FIGURES), texts)

    def versus(self, words: Any) -> None:
        self.add(tables.text("versus", "Against the map", 58, flex=0), [word.capitalize() for word in words])

    def basis(self) -> str:
        """Headings leave the unit out, to stay short."""
        suffix = self.scene.terms.unit().suffix
        unit = f"Rates are{suffix}." * (suffix not in ("", "%"))
        terms = self.scene.terms
        told = [name for name in ("fitted", "estimate", "crude") if name in self.frame]
        adjustments = terms.adjustments(told[:2]) * (not terms.cases_only)
        return " ".join(filter(None, [self.scene.when and f"{self.scene.when}.", unit, adjustments]))


def layout() -> html.Div:
    scope = dmc.SegmentedControl(id="areas-scope", data=[], size="xs", **named("Areas to list"))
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
            unfold("areas-funnel-fold", "Funnel plot", html.Div(id="areas-funnel")),
        ],
        className="stack fill",
    )


def register(app: Dash) -> None:
    grid = tables.area_table_id("areas")
    fit_table = "if (value) prevalens.fitTable(state)"
    on_change(app, Input(grid, "columnDefs"), fit_table, State(grid, "id"), at_start=True)

    @app.callback(
        Output(grid, "rowData"),
        Output(grid, "columnDefs"),
        Output("areas-note", "children"),
        Output("areas-scope", "data"),
        Output("areas-scope", "value"),
        Output("areas-scope-box", "hidden"),
        Output("areas-table", "hidden"),
        Input("view-period", "data"),
        Input("areas-scope", "value"),
        Input("findings-open", "data"),
        prevent_initial_call=True,
    )
    def list_areas(data: Data, scope: str | None, tab: str) -> tuple[Any, ...]:
        if tab != "areas":  # emptied like the other tabs, or it would keep whichever answer came in time
            return [], no_update, "", no_update, no_update, no_update, no_update
        view = View.of(data)
        scene = view.scene()
        inside, flagged = view.inside(scene.study), flagged_rows(scene)
        flagged = flagged[inside[flagged]]
        scope = scope or ("flagged" if inside.sum() > LISTED_AT_ONCE else "all")
        level = scene.layer(scene.ordering)
        is_listed = inside & np.isfinite(scene.layer(scene.leading))
        rows = highest_first(level, can_lead(scene.ordering, level, scene.layer("cases"), scene.status))
        rows = flagged if scope == "flagged" and len(flagged) else rows[is_listed[rows]]
        sheet = area_sheet(scene, rows[:MOST_ROWS])
        note = f"The first {MOST_ROWS:,}." if len(rows) > MOST_ROWS else "Select a row for more."
        if (scene.status[rows] != "ok").any():
            note = f"{note * (len(rows) > MOST_ROWS)} {NO_COUNT}Estimated without a count."
        kind = "In clusters" if scene.has("cluster") else "Outliers"
        return (
            tables.records(sheet.frame),
            sheet.columns,
            f"{sheet.basis()} {note}",
            [{"value": "all", "label": "All"}, {"value": "flagged", "label": kind}],
            scope,
            not len(flagged),
            False,
        )

    @app.callback(
        Output("areas-funnel", "children"),
        Input("view-place", "data"),
        Input("selection", "data"),
        Input("areas-funnel-fold", "value"),
        prevent_initial_call=True,
    )
    def draw_funnel(data: Data, selected: int | None, opened: str | None) -> Component | None:
        view = View.of(data)
        scene = view.scene()
        if not opened:
            return None
        if (diagnostics := diagnose(*scene.fit)) is None:
            return html.P(
                "This method fits no value to each area, so it has no funnel plot.", className="hint"
            )
        caption = "Lines: the 95% and 99.8% limits of chance about the whole map's level."
        caption += " All periods are pooled." * bool(scene.terms.periods)
        caption = f"{view.scope} {caption}".strip()
        areas = diagnostics.areas[view.inside(scene.study)[diagnostics.areas["row"]]]
        if areas.empty:
            return html.P("No area here has a count to plot.", className="hint")
        figure = funnel(scene, replace(diagnostics, areas=areas), selected)
        chart = charts.area_graph("funnel", figure, "Funnel plot of the areas", FUNNEL_HEIGHT)
        return html.Div([html.P(caption, className="hint"), chart])


def flagged_rows(scene: Scene) -> np.ndarray:
    """The flagged areas, strongest first."""
    rows = np.flatnonzero(scene.flags)
    keys = (-np.abs(scene.layer("effect")), *map(scene.layer, ("p_value", "q_value", "cluster")))
    return rows[np.lexsort([key[rows] for key in keys])]


def flag_texts(flag: np.ndarray) -> list[str]:
    return [f"{MARKS[sign].symbol} {MARKS[sign].label}" if sign else "" for sign in flag]


def area_sheet(scene: Scene, rows: np.ndarray) -> Sheet:
    """What matters most comes first, since the rest needs scrolling."""
    study, terms, whole = scene.study, scene.terms, Unit(decimals=0)
    sheet = Sheet(scene, pd.DataFrame({"row": rows}), [])
    names = [
        NO_COUNT * (status != "ok") + name
        for name, status in zip(labels(study, rows), scene.status[rows], strict=True)
    ]
    sheet.add(tables.text("area", "Area", 100, pinned="left"), names)

    def add_layer(name: str, with_limits: bool = False) -> None:
        sheet.rate(
            name, scene.layer(name)[rows], *(side[rows] for side in limits(scene, name) if with_limits)
        )

    for name in dict.fromkeys([scene.ordering, scene.estimate or "crude"]):
        add_layer(name, with_limits=True)
    versus = "versus" if scene.has("versus") else "versus_crude"
    if versus == "versus" or not scene.estimate:
        sheet.versus(as_column(versus, scene.layer(versus)[rows], study))
    if scene.has("cluster"):
        numbers = as_column("cluster", scene.layer("cluster")[rows], study)
        sheet.add(tables.number("cluster", "Cluster", whole), numbers)
    elif scene.flags[rows].any():
        sheet.add(tables.text("flag", "Outlier", 58, flex=0), flag_texts(scene.flags[rows]))
    if scene.estimate:
        add_layer("crude")
    if scene.has_actual and scene.leading != "fitted":
        add_layer("fitted", with_limits=True)
    if (rate := expected(scene)) is not None:
        sheet.rate("adjusted", rate[rows])
    for name in filter(scene.has, FURTHER_LAYERS):
        if name != scene.ordering and (name != "direct" or terms.has_covariates):
            add_layer(name)
    if study.kind != "gaussian":
        sheet.add(tables.number("cases", terms.title("cases")), scene.layer("cases")[rows])
    if study.kind == "poisson" or counts_people(study):
        add_layer("total")
    if scene.has("q_value"):
        sheet.add(tables.probability("q_value", "q-value"), scene.layer("q_value")[rows])
    if scene.has("zone"):
        sheet.add(tables.number("zone", "Zone", whole), as_column("zone", scene.layer("zone")[rows], study))
    for name, heading in {"region": "Region", "area_id": "ID"}.items():
        if name in study.areas:
            sheet.add(tables.text(name, heading, 110), study.areas[name].to_numpy()[rows])
    return sheet
