"""The map and its toolbar. assets/map.js draws into these elements, from the routes in map_routes.py."""

from typing import Any

import dash_leaflet  # noqa: F401  Importing it makes Dash serve Leaflet, as window.L.
import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, html, no_update
from dash.development.base_component import Component

from callbacks.findings.area_story import full_label
from callbacks.map.map_layers import shown_layer
from callbacks.shell import session
from callbacks.shell.dialogs import named
from callbacks.shell.view import Data, View, on_change, unit_of
from surveillance.inference.regions import region_numbers
from surveillance.publish.maps import classes
from surveillance.publish.maps.breaks import BREAKS, FEWEST_CLASSES, MOST_CLASSES, check_breaks
from surveillance.study import Study
from surveillance.wording import PER

MOST_MATCHES = 20
BUTTON = {"variant": "default", "size": "xs", "px": 10}
# The toolbar's plain controls: the property that holds each, and the change to the view in JavaScript.
CONTROLS = {
    "layer": ("value", "value && value !== prevalens.map.layer() ? { layer: value } : {}"),
    "palette": ("value", "{ palette: value }"),
    "breaks": ("value", "value ? { breaks: value } : {}"),
    "classes": ("value", "{ classes: Number(value) }"),
    "per": ("value", "{ per: Number(value) || null }"),
    "region": ("value", "{ region: value ?? null }"),
    "difference": ("checked", "{ difference: value }"),
}


def layout(tools: list[Component], floating: list[Component]) -> html.Main:
    """`tools` join the toolbar, and `floating` cards lie over the map."""
    more = dmc.Select(
        id="map-layer",
        placeholder="More maps",
        allowDeselect=False,
        size="xs",
        maxDropdownHeight=480,
        comboboxProps={"width": 230, "position": "bottom-end"},
        className="map-more",
        **named("More maps"),
    )
    find = dmc.Select(
        id="map-find",
        placeholder="Find a place",
        value=None,  # or the first matches would set it, which empties the box
        searchValue="",  # or it would set this itself, and so ask the server
        searchable=True,
        nothingFoundMessage="Type part of a name or ID that is on this map",
        comboboxProps={"width": 300, "position": "bottom-start"},
        rightSection=" ",
        rightSectionWidth=8,
        size="xs",
        className="map-find",
        **named("Find a place by name or ID"),
    )
    region = dmc.Select(
        id="map-region",
        placeholder="All regions",
        searchable=True,
        clearable=True,
        clearButtonProps=named("Show all regions"),
        comboboxProps={"width": 240, "position": "bottom-start"},
        size="xs",
        display="none",
        className="map-region",
        **named("Region"),
    )
    difference = dmc.Switch(id="map-difference", label="Difference", size="xs", checked=False)
    toolbar = [
        html.Div([_switch("map-switch", "What the map shows"), more], className="toolbar-row"),
        html.Div(
            [
                find,
                region,
                html.Div(difference, id="map-difference-box", hidden=True),
                dmc.Button("Pin to compare", id="map-pin", disabled=True, **BUTTON),
                _colours(),
                *tools,
            ],
            className="toolbar-row",
        ),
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
    comparison = _switch("map-comparison", "How areas are compared with the whole map")
    return html.Main(
        [
            html.Div(toolbar, className="toolbar"),
            html.Div([stage, *messages, comparison, *floating], className="map-frame"),
            html.Div(id="map-time", className="map-time"),
            html.Section(id="map-legend", className="legend", tabIndex=0, **named("Legend")),
        ],
        className="centre",
    )


def register(app: Dash) -> None:
    for field, (prop, change) in CONTROLS.items():
        on_change(app, Input(f"map-{field}", prop), f"prevalens.view.change({change})")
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
        typed = (typed or "").strip()
        return places(session.open_study(View.of(data).study), typed) if typed else []

    @app.callback(
        Output("map-own-breaks", "error"),
        Output("view-change", "data", allow_duplicate=True),
        Input("map-own-breaks", "n_submit"),
        Input("map-own-breaks", "n_blur"),
        State("map-own-breaks", "value"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def break_by_hand(_submitted: int, _left: int, typed: str | None, data: Data) -> tuple[Any, Any]:
        view = View.of(data)
        layer, terms = shown_layer(view, view.fits()), view.scene().terms
        if not (typed := (typed or "").strip()):
            by_hand = view.style(layer, terms).breaks not in BREAKS
            return None, {"breaks": classes.DEFAULT_BREAKS} if by_hand else no_update
        try:
            return None, {"breaks": check_breaks(typed), "breaks_unit": unit_of(layer, terms)}
        except ValueError as error:
            return f"{error}.", no_update


def places(study: Study, typed: str) -> list[dict[str, str]]:
    """The regions and then the areas whose names or IDs hold the text, exact matches first."""
    areas, typed = study.areas, typed.lower()
    regions = [name for name in region_numbers(study)[1] if typed in name.lower()][: MOST_MATCHES // 2]
    matches = (areas["name"] + " (" + areas["area_id"] + ")").str.lower().str.contains(typed, regex=False)
    exact = (areas["area_id"].str.lower() == typed) | (areas["name"].str.lower() == typed)
    rows = [*exact.to_numpy().nonzero()[0], *(matches & ~exact).to_numpy().nonzero()[0]]
    return [
        *({"value": f"region {name}", "label": f"{name} (region)"} for name in regions),
        *({"value": str(row), "label": full_label(study, row)} for row in rows[:MOST_MATCHES]),
    ]


def _switch(identity: str, label: str) -> html.Div:
    """assets/map_controls.js fills it from each frame, so that it never lags behind the map."""
    return html.Div(id=identity, className="switch", role="radiogroup", **named(label))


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

    counts = map(str, range(FEWEST_CLASSES, MOST_CLASSES + 1))
    choices = [
        choice(
            "palette",
            "Palette",
            {key: palette.label for key, palette in classes.PALETTES.items()},
            classes.DEFAULT_PALETTE,
        ),
        choice("breaks", "Class breaks", BREAKS, classes.DEFAULT_BREAKS),
        dmc.TextInput(
            id="map-own-breaks", label="Or your own breaks", value="", placeholder="10, 15, 20", size="xs"
        ),
        choice("classes", "Classes", {count: count for count in counts}, str(classes.DEFAULT_CLASSES)),
        choice("per", "Unit", {"auto": "Automatic"} | {str(per): f"Per {per:,}" for per in PER}, "auto"),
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
        parts, width=260, position="bottom-end", shadow="md", withinPortal=False, withRoles=False
    )
