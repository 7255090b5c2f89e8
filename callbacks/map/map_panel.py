"""The map and its toolbar. assets/map.js draws into these elements, from the routes in map_routes.py."""

import dash_leaflet  # noqa: F401  Importing it makes Dash serve Leaflet, as window.L.
import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, html
from dash.development.base_component import Component

from callbacks.findings.area_story import full_label
from callbacks.shell import session
from callbacks.shell.dialogs import named
from callbacks.shell.view import Data, View, on_change
from surveillance.publish.maps import classes

MOST_MATCHES = 20
BUTTON = {"variant": "default", "size": "xs", "px": 10}
# The toolbar's plain controls: the view's field, the property that holds it, and its type in JavaScript.
CONTROLS = (
    ("layer", "value", "String"),
    ("palette", "value", "String"),
    ("breaks", "value", "String"),
    ("classes", "value", "Number"),
    ("difference", "checked", "Boolean"),
)


def layout(tools: list[Component], floating: list[Component]) -> html.Main:
    """`tools` join the toolbar, and `floating` cards lie over the map."""
    find = dmc.Select(
        id="map-find",
        placeholder="Find an area by name or ID",
        searchable=True,
        nothingFoundMessage="Type part of a name or ID that is on this map",
        comboboxProps={"width": 300, "position": "bottom-end"},
        rightSection=" ",
        rightSectionWidth=8,
        size="xs",
        flex=1,
        maw=260,
        ml="auto",
        **named("Find an area by name or ID"),
    )
    difference = dmc.Switch(id="map-difference", label="Difference", size="xs", checked=False)
    toolbar = [
        html.Label("Show", htmlFor="map-layer"),
        dmc.Select(
            id="map-layer",
            allowDeselect=False,
            size="xs",
            w=150,
            maxDropdownHeight=480,
            **named("Show layer"),
        ),
        _colours(),
        *tools,
        dmc.Button("Pin to compare", id="map-pin", disabled=True, **BUTTON),
        html.Div(difference, id="map-difference-box", hidden=True),
        find,
    ]
    stage = html.Div(
        [_pane("other", "Map to compare with"), _pane("main", "Map")], id="map-stage", className="map-stage"
    )
    messages = [
        html.Div("Drawing the map…", className="map-message map-loading", role="status"),
        html.Div(
            "The map could not be loaded. Check that Prevalens is still running, then reload this page.",
            className="map-message map-error",
            role="alert",
        ),
    ]
    return html.Main(
        [
            html.Div(toolbar, className="toolbar"),
            html.Div([stage, *messages, *floating], className="map-frame"),
            html.Section(id="map-legend", className="legend", tabIndex=0, **named("Legend")),
        ],
        className="centre",
    )


def register(app: Dash) -> None:
    for field, prop, kind in CONTROLS:
        on_change(app, Input(f"map-{field}", prop), f"prevalens.view.change({{ {field}: {kind}(value) }})")
    on_change(
        app, Input("map-pin", "n_clicks"), "prevalens.view.togglePin(state)", State("penalty-grid", "data")
    )
    on_change(app, Input("map-find", "value"), "prevalens.selection.fromSearch(value)")

    @app.callback(
        Output("map-find", "data"),
        Input("map-find", "searchValue"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def find(typed: str | None, data: Data) -> list[dict[str, str]]:
        if not (typed := (typed or "").strip()):
            return []
        study = session.open_study(View.of(data).study)
        areas = study.areas
        matches = (areas["name"] + " (" + areas["area_id"] + ")").str.contains(typed, case=False, regex=False)
        exact = (areas["area_id"].str.lower() == typed.lower()) | (areas["name"].str.lower() == typed.lower())
        rows = [*exact.to_numpy().nonzero()[0], *(matches & ~exact).to_numpy().nonzero()[0]]
        return [{"value": str(row), "label": full_label(study, row)} for row in rows[:MOST_MATCHES]]


def _pane(name: str, label: str) -> html.Div:
    surface = html.Div(
        id=f"map-{name}", role="group", **named(f"{label}. Arrow keys pan; plus and minus zoom.")
    )
    return html.Div([html.P(className="map-caption"), surface], className=f"map-pane map-pane-{name}")


def _colours() -> dmc.Popover:
    def choice(name: str, label: str, options: dict[str, str], value: str) -> dmc.Select:
        data = [{"value": key, "label": text} for key, text in options.items()]
        inside = {"withinPortal": False}
        return dmc.Select(
            id=f"map-{name}",
            label=label,
            data=data,
            value=value,
            allowDeselect=False,
            size="xs",
            comboboxProps=inside,
        )

    counts = map(str, range(classes.FEWEST_CLASSES, classes.MOST_CLASSES + 1))
    choices = [
        choice(
            "palette",
            "Palette",
            {key: palette.label for key, palette in classes.PALETTES.items()},
            classes.DEFAULT_PALETTE,
        ),
        choice("breaks", "Class breaks", classes.BREAKS, classes.DEFAULT_BREAKS),
        choice("classes", "Classes", {count: count for count in counts}, str(classes.DEFAULT_CLASSES)),
        html.P(
            "Every palette is safe for colour-blind readers. Exported maps use the same colours.",
            className="hint",
        ),
    ]
    return popover("Colours", choices)


def popover(label: str, content: list[Component]) -> dmc.Popover:
    """A toolbar button that opens a small card. The card follows it in the tab order."""
    parts = [
        dmc.PopoverTarget(dmc.Button(label, **BUTTON)),
        dmc.PopoverDropdown(html.Div(content, className="stack")),
    ]
    return dmc.Popover(
        parts, width=260, position="bottom-start", shadow="md", withinPortal=False, withRoles=False
    )
