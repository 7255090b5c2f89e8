"""Chooses the method and its settings. Every choice starts a background job."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, html, no_update

from callbacks.controls import settings_form
from callbacks.shell import opening, session
from callbacks.shell.dialogs import named
from callbacks.shell.view import Data, View
from surveillance.errors import InputError
from surveillance.method import Method
from surveillance.methods.registry import NAMES, default_method, get_method
from surveillance.settings import Settings
from surveillance.study import Study

BOOTSTRAP_SAMPLES = 200


def layout() -> html.Section:
    picker = dmc.Select(
        id="method-picker",
        label="Method",
        allowDeselect=False,
        renderOption={"function": "methodOption"},
        comboboxProps={"width": 680, "position": "bottom-start", "shadow": "md"},
        classNames={"dropdown": "method-menu"},
        maxDropdownHeight="calc(100vh - 140px)",
    )
    button = {"variant": "default", "size": "xs", "flex": "auto", "px": 8}
    settings = dmc.Modal(
        [
            html.Div(id="method-form", className="stack"),
            html.P(id="method-problem", className="caution", role="alert"),
            dmc.Group(dmc.Button("Fit with these settings", id="method-fit"), justify="end", mt="md"),
        ],
        id="method-settings",
        size=720,
    )
    return html.Section(
        [
            picker,
            html.P(id="method-question", className="hint"),
            html.Div(id="method-variants", className="stack"),
            html.Div(
                [
                    dmc.Button("Settings", id="method-open-settings", **button),
                    dmc.Button("Add uncertainty", id="method-bootstrap", display="none", **button),
                ],
                className="row",
            ),
            settings,
        ],
        className="stack",
    )


def register(app: Dash) -> None:
    @app.callback(
        Output("method-picker", "data"),
        Output("method-picker", "value"),
        Output("method-question", "children"),
        Output("method-variants", "children"),
        Output("method-bootstrap", "display"),
        Input("view-running", "data"),
        prevent_initial_call=True,
    )
    def describe(data: Data) -> tuple[Any, ...]:
        view = View.of(data)
        study, (method, settings) = session.open_study(view.study), _request(view)
        can_bootstrap = "bootstrap" in settings and not settings["bootstrap"]
        return (
            method_options(study),
            method.name,
            method.question,
            _variants(method, settings),
            "block" if can_bootstrap else "none",
        )

    @app.callback(Input("method-picker", "value"), State("view", "data"), prevent_initial_call=True)
    def choose_method(name: str, data: Data) -> None:
        view = View.of(data)
        method, settings = _request(view)
        if name and name != method.name:
            opening.start(view.study, name, _carried_over(method, settings))

    @app.callback(
        Input({"type": "method-variant", "name": ALL}, "value"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def choose_variant(_values: list[str], data: Data) -> None:
        view = View.of(data)
        method, settings = _request(view)
        for choice in ctx.inputs_list[0]:
            if settings.get(name := choice["id"]["name"], choice["value"]) != choice["value"]:
                opening.start(
                    view.study, method.name, _carried_over(method, settings) | {name: choice["value"]}
                )

    @app.callback(Input("method-bootstrap", "n_clicks"), State("view", "data"), prevent_initial_call=True)
    def add_uncertainty(_clicks: int, data: Data) -> None:
        view = View.of(data)
        method, settings = _request(view)
        opening.start(view.study, method.name, settings | {"bootstrap": BOOTSTRAP_SAMPLES})

    @app.callback(
        Output("method-settings", "opened"),
        Output("method-settings", "title"),
        Output("method-form", "children"),
        Output("method-problem", "children"),
        Input("method-open-settings", "n_clicks"),
        Input("method-fit", "n_clicks"),
        State(settings_form.setting_id(ALL), "value"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def edit_settings(_open: int, _fit: int, _values: list[Any], data: Data) -> tuple[Any, ...]:
        view = View.of(data)
        method, settings = _request(view)
        if ctx.triggered_id == "method-open-settings":
            return True, f"Settings: {method.title}", settings_form.form(method, settings), ""
        entered = {field["id"]["name"]: field.get("value") for field in ctx.states_list[0]}
        try:
            opening.start(view.study, method.name, settings_form.read_form(method, entered))
        except InputError as error:
            return True, no_update, no_update, str(error)
        return False, no_update, no_update, ""


def method_options(study: Study) -> list[dict[str, Any]]:
    """The methods that suit the study, each with its question, then the others, each with the reason."""
    options: list[dict[str, Any]] = []
    for method in map(get_method, NAMES):
        objection = method.objection(study)
        note = f"{method.question} {objection}" if objection else method.question
        options.append(
            {"value": method.name, "label": method.title, "note": note, "disabled": bool(objection)}
        )
    return sorted(options, key=lambda option: option["disabled"])


def _request(view: View) -> tuple[Method, dict[str, Any]]:
    """The method and settings last asked for: those being fitted, or else those on the map."""
    if job := view.running or view.job:
        status = session.job_status(view.study, job)
        return get_method(status.method), status.settings
    method = get_method(default_method(session.open_study(view.study)))
    return method, method.settings().model_dump(mode="json", by_alias=True)


def _carried_over(method: Method, settings: dict[str, Any]) -> dict[str, Any]:
    """What the analyst changed among the shared settings, so that the next fit compares fairly."""
    fields = method.settings.model_fields
    return {name: settings[name] for name in Settings.model_fields if settings[name] != fields[name].default}


def _variants(method: Method, settings: dict[str, Any]) -> list[dmc.SegmentedControl]:
    if not (choice := settings_form.quick_choice(method)):
        return []
    name, field = choice
    control = dmc.SegmentedControl(
        id={"type": "method-variant", "name": name},
        data=settings_form.choices(field),
        value=settings[name],
        size="xs",
        **named(field["title"]),
    )
    return [
        html.Div([html.Span(field["title"]), control], className="row wrap", title=field.get("description"))
    ]
