"""The ways to choose a place and its periods, and to keep it. assets/inquiry.js has those on the map."""

import json
import time
from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.development.base_component import Component

from callbacks.inquiry.asking import change_to, change_to_rows, kept_name, unpacked, where
from callbacks.shell import session
from callbacks.shell.dialogs import named, problem
from callbacks.shell.view import Data, View, on_change
from surveillance import wording
from surveillance.errors import InputError
from surveillance.inference.inquiry.places import rings_of
from surveillance.inference.regions import region_numbers
from surveillance.inquiry import Inquiry

CHOOSE = "inquiry-choose"  # a store for a change of view that replaces the place
BUTTON = {"variant": "default", "size": "xs", "px": 10}
TOOLS = {"click": "Click areas", "draw": "Draw around", "rings": "Point and rings"}
EXPECTED = {"reference": "The study's own", "map": "The whole map's rates"}
SETTINGS = ("from_period", "to_period", "expected_from")


def layout() -> list[Component]:
    def text(name: str, label: str, example: str) -> Component:
        return dmc.TextInput(
            id=f"inquiry-{name}", label=label, placeholder=example, value="", debounce=True, size="xs"
        )

    def select(name: str, label: str) -> Component:
        return dmc.Select(id=f"inquiry-{name}", label=label, value=None, size="xs", display="none")

    typed = dmc.Textarea(
        id="inquiry-typed",
        placeholder="Or type or paste names or IDs",
        value="",
        autosize=True,
        maxRows=4,
        size="xs",
        **named("Names or IDs of areas"),
    )
    ready = dmc.Select(
        id="inquiry-ready", value=None, searchable=True, size="xs", **named("Take a ready-made place")
    )
    return [
        dmc.SegmentedControl(id="inquiry-tool", data=_options(TOOLS), value="click", size="xs"),
        html.P(id="inquiry-how", className="hint"),
        html.Div(
            [
                typed,
                dmc.Button("Add", id="inquiry-add", **BUTTON),
                dmc.Button("Take out", id="inquiry-subtract", **BUTTON),
            ],
            id="inquiry-by-name",
            className="inquiry-row",
        ),
        html.Div(
            [text("near", "Longitude, latitude", "-84.5, 39.1"), text("rings", "Rings, km", "2, 5, 10")],
            id="inquiry-by-point",
            className="inquiry-row",
            hidden=True,
        ),
        problem(id="inquiry-typed-problem"),
        ready,
        html.Div(
            [
                select("from_period", "From"),
                select("to_period", "To"),
                select("expected_from", "Expected cases"),
            ],
            className="inquiry-row",
        ),
        dcc.Store(CHOOSE),
        dcc.Store("inquiry-kept"),
    ]


def keeping() -> list[Component]:
    name = dmc.TextInput(
        id="inquiry-name", placeholder="Name this place", value="", size="xs", **named("What to call it")
    )
    buttons = [
        dmc.Button("Keep", id="inquiry-keep", **BUTTON),
        dmc.Button("Delete", id="inquiry-forget", display="none", **BUTTON),
    ]
    return [html.Div([name, *buttons], className="inquiry-row"), problem(id="inquiry-keep-problem")]


def register(app: Dash) -> None:
    on_change(app, Input("inquiry-tool", "value"), "prevalens.inquiry.use(value)")
    on_change(app, Input(CHOOSE, "data"), "prevalens.inquiry.choose(value.change)")
    on_change(app, Input("inquiry-ready", "value"), "if (value) prevalens.inquiry.choose(JSON.parse(value))")
    for field in ("near", "rings"):
        on_change(app, Input(f"inquiry-{field}", "value"), f"prevalens.inquiry.typed({field!r}, value)")
    for field in SETTINGS:
        change = f"prevalens.view.change({{ {field}: value ?? null }})"
        on_change(app, Input(f"inquiry-{field}", "value"), change)

    @app.callback(
        Output("inquiry-ready", "data"),
        Output("inquiry-ready", "placeholder"),
        Output("inquiry-ready", "display"),
        *(
            Output(f"inquiry-{field}", part)
            for field in SETTINGS
            for part in ("data", "value", "placeholder", "display")
        ),
        Input("view-inquiry-form", "data"),
        Input("inquiry-kept", "data"),
        prevent_initial_call=True,
    )
    def offer(data: Data, _kept: Any) -> list[Any]:
        view = View.of(data)
        study, ready = session.open_study(view.study), ready_made(view)
        labels = [] if study.periods is None else list(study.periods["label"])
        periods = {label: label for label in labels}
        kinds = " or ".join(group["group"].lower().removesuffix("s") for group in ready)
        return [
            *(ready, f"Or take a {kinds}", "block" if ready else "none"),
            *_select(periods, view.from_period, 0),
            *_select(periods, view.to_period, -1),
            *_select(EXPECTED if study.kind == "poisson" else {}, view.expected_from, 0),
        ]

    @app.callback(
        Output("inquiry-typed", "value"),
        Output("inquiry-typed-problem", "children"),
        Input("inquiry-add", "n_clicks"),
        Input("inquiry-subtract", "n_clicks"),
        State("inquiry-typed", "value"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def take_names(_add: int, _subtract: int, typed: str | None, data: Data) -> tuple[Any, str]:
        view = View.of(data)
        study = session.open_study(view.study)
        if not (typed or "").strip():
            return no_update, "Type the names or IDs first, with commas between them."
        try:
            rows = set(np.flatnonzero(rings_of(study, Inquiry.of({"place": typed}))).tolist())
        except InputError as error:
            return no_update, str(error)
        chosen = set(unpacked(view.place, len(study.areas)))
        chosen = chosen - rows if ctx.triggered_id == "inquiry-subtract" else chosen | rows
        set_props(CHOOSE, {"data": {"change": change_to_rows(chosen), "at": time.time()}})
        return "", ""

    @app.callback(
        Output("inquiry-kept", "data"),
        Output("inquiry-keep-problem", "children"),
        Input("inquiry-keep", "n_clicks"),
        Input("inquiry-forget", "n_clicks"),
        State("inquiry-name", "value"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def edit_kept(_keep: int, _forget: int, name: str | None, data: Data) -> tuple[Any, str]:
        view = View.of(data)
        try:
            forget(view) if ctx.triggered_id == "inquiry-forget" else keep(view, name or "")
        except InputError as error:
            return no_update, str(error)
        return time.time(), ""


def keep(view: View, name: str) -> None:
    """A place that is already kept is renamed."""
    place, name = where(view), " ".join(name.split())
    if not (place.has_place and name):
        raise InputError("Choose a place and give it a name first.")
    Inquiry.of(place.model_dump() | {"place_name": name})
    with session.editing_places(view.study) as places:
        places.pop(kept_name(places, place) or "", None)
        if name in places:
            raise InputError(f"Another place is kept as '{name}'. Give another name, or delete that one.")
        places[name] = place


def forget(view: View) -> None:
    if name := kept_name(session.places(view.study), where(view)):
        with session.editing_places(view.study) as places:
            places.pop(name, None)


def ready_made(view: View) -> list[dict[str, Any]]:
    """Groups of options. Each one's value is the change of view that takes it."""
    study, fit = session.open_study(view.study), view.fit()
    kept, clusters = {}, {}
    for name, place in sorted(session.places(view.study).items()):
        with suppress(InputError):  # its areas are not all on this map
            kept[name] = change_to(study, place)
    for found in wording.cluster_findings(view.shown(fit)) if fit.has("cluster") else ():
        row = fit.result.clusters(fit.step).set_index("cluster").loc[found.number]
        span = {"from_period": row["start"], "to_period": row["end"]} if "start" in row else {}
        clusters[found.title] = change_to_rows(found.rows) | span
    number, names = region_numbers(study)
    regions = {name: change_to_rows(np.flatnonzero(number == at)) for at, name in enumerate(names, 1)}
    return [
        {
            "group": group,
            "items": _options(
                {json.dumps(change | {"key": [group, name]}): name for name, change in changes.items()}
            ),
        }
        for group, changes in {"Kept places": kept, "Clusters": clusters, "Regions": regions}.items()
        if changes
    ]


def _options(labels: dict[str, str]) -> list[Any]:
    return [{"value": value, "label": label} for value, label in labels.items()]


def _select(labels: dict[str, str], value: str | None, default: int) -> tuple[Any, ...]:
    """Its data, value, placeholder and display. It is hidden unless there is a choice."""
    if len(labels) < 2:
        return [], None, "", "none"
    return _options(labels), value if value in labels else None, list(labels.values())[default], "block"
