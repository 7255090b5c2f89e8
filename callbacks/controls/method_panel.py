"""Chooses the method and its settings. Every choice starts a background job."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, html, no_update

from callbacks.controls import settings_form
from callbacks.controls.penalty_grid import PenaltyGrid
from callbacks.shell import opening, session
from callbacks.shell.dialogs import closes_on_back, named
from callbacks.shell.view import Data, View
from surveillance.analysis import parse_settings
from surveillance.errors import InputError
from surveillance.method import Method
from surveillance.methods.registry import NAMES, first_offered, get_method, suits_alerts
from surveillance.settings import Settings
from surveillance.study import Study

BOOTSTRAP_SAMPLES = 200
POOLED = " all"  # no label of a period starts with a space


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
        className="dialog",
    )
    return html.Section(
        [
            picker,
            html.P(id="method-question", className="hint"),
            html.Div(id="method-variants", className="stack"),
            dmc.Select(
                id="method-period",
                label="Period",
                allowDeselect=False,
                searchable=True,
                size="xs",
                display="none",
            ),
            html.Div(
                [
                    dmc.Button("Settings", id="method-open-settings", **button),
                    dmc.Button("Add bootstrap", id="method-bootstrap", display="none", **button),
                ],
                className="row",
            ),
            settings,
        ],
        className="stack",
    )


def register(app: Dash) -> None:
    closes_on_back(app, "method-settings")

    @app.callback(
        Output("method-picker", "data"),
        Output("method-picker", "value"),
        Output("method-question", "children"),
        Output("method-variants", "children"),
        Output("method-bootstrap", "display"),
        Output("method-period", "data"),
        Output("method-period", "value"),
        Output("method-period", "display"),
        Input("view-running", "data"),
        prevent_initial_call=True,
    )
    def describe(data: Data) -> tuple[Any, ...]:
        view = View.of(data)
        study, (method, settings) = session.open_study(view.study), _request(view)
        can_bootstrap = "bootstrap" in settings and not settings["bootstrap"]
        periods = (
            [] if study.periods is None or _follows_time(method, settings) else list(study.periods["label"])
        )
        return (
            method_options(study),
            method.name,
            method.question,
            _variants(method, settings),
            "block" if can_bootstrap else "none",
            [
                {"value": POOLED, "label": "All, pooled"},
                *({"value": text, "label": text} for text in periods[::-1]),
            ],
            settings.get("period") or POOLED,
            "block" if len(periods) > 1 else "none",
        )

    @app.callback(Input("method-picker", "value"), State("view", "data"), prevent_initial_call=True)
    def choose_method(name: str, data: Data) -> None:
        view = View.of(data)
        method, settings = _request(view)
        if name and name != method.name:
            _start(view, get_method(name), _carried_over(method, settings, get_method(name)))

    @app.callback(Input("method-period", "value"), State("view", "data"), prevent_initial_call=True)
    def choose_period(label: str | None, data: Data) -> None:
        view = View.of(data)
        method, settings = _request(view)
        if label and label != (settings.get("period") or POOLED):
            _start(view, method, settings | {"period": None if label == POOLED else label})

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
                _start(view, method, _carried_over(method, settings, method) | {name: choice["value"]})

    @app.callback(Input("method-bootstrap", "n_clicks"), State("view", "data"), prevent_initial_call=True)
    def add_uncertainty(_clicks: int, data: Data) -> None:
        view = View.of(data)
        method, settings = _request(view)
        _start(view, method, settings | {"bootstrap": BOOTSTRAP_SAMPLES})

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
            _start(view, method, settings_form.read_form(method, entered))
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
    first = "outbreaks" * suits_alerts(study)
    return sorted(options, key=lambda option: (option["disabled"], option["value"] != first))


def _start(view: View, method: Method, settings: dict[str, Any]) -> None:
    """A chosen period is dropped for a fit that follows them all."""
    if settings.get("period") and _follows_time(method, settings):
        settings = settings | {"period": None}
    opening.start(view.study, method.name, settings)


def _follows_time(method: Method, settings: dict[str, Any]) -> bool:
    return method.follows_time(parse_settings(method, settings))


def _request(view: View) -> tuple[Method, dict[str, Any]]:
    """The method and settings last asked for: those being fitted, or else those on the map."""
    if job := view.running or view.job:
        status = session.job_status(view.study, job)
        return get_method(status.method), status.settings | ({} if view.running else _on_sliders(view))
    method = get_method(first_offered(session.open_study(view.study)))
    return method, method.settings().model_dump(mode="json", by_alias=True)


def _on_sliders(view: View) -> dict[str, float]:
    """Where the sliders stand that no criterion moves, such as the false discovery rate's."""
    result, step = view.internal().fit()
    grid = PenaltyGrid(result)
    return {axis: result.step(step).penalties[axis] for axis in grid.values if axis not in grid.swept}


def _carried_over(method: Method, settings: dict[str, Any], to: Method) -> dict[str, Any]:
    """What the analyst changed among the shared settings, so that the next fit compares fairly."""
    fields = method.settings.model_fields
    shared = Settings.model_fields.keys() | {"fdr"} & to.settings.model_fields.keys()
    shared &= settings.keys()  # an older job lacks the newer ones
    return {name: settings[name] for name in shared if settings[name] != fields[name].default}


def _variants(method: Method, settings: dict[str, Any]) -> list[dmc.SegmentedControl]:
    if not (choice := settings_form.quick_choice(method)):
        return []
    name, field = choice
    control = dmc.SegmentedControl(
        id={"type": "method-variant", "name": name},
        data=settings_form.choices(field),
        value=settings.get(name, field.get("default")),
        size="xs",
        **named(field["title"]),
    )
    return [
        html.Div([html.Span(field["title"]), control], className="row wrap", title=field.get("description"))
    ]
