"""Opens a study, from the address or on request, and follows its fit. The map never waits for one."""

from typing import Any
from urllib.parse import parse_qsl

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from callbacks.shell import session
from callbacks.shell.dialogs import named
from callbacks.shell.failures import notify
from callbacks.shell.view import Data, View
from surveillance.inference.regions import region_numbers
from surveillance.methods.registry import first_offered, get_method
from surveillance.publish.maps.breaks import BREAKS
from surveillance.wording import counted, default_title
from workers.jobs import Status
from workers.paths import NotFound

POLL_MS = 300
# What the card of a running fit shows. They are outputs, not side effects, so that Dash drops an answer
# that a later one has overtaken: a slow poll would otherwise undo Cancel, and no poll would follow it.
CARD = (
    ("fit-heading", "children"),
    ("fit-detail", "children"),
    ("fit-progress", "value"),
    ("fit-under-way", "hidden"),
    ("fit-bar", "hidden"),
    ("fit-stopped", "hidden"),
)
GONE = "That study was deleted, or is not shared with you. Another is shown."
ANALYSIS_GONE = "An analysis that was on this page has been deleted. The rest of the study is unharmed."


def title() -> list[Component]:
    return [
        html.H1("Opening…", id="study-title"),
        html.Span("Synthetic data", id="study-synthetic", className="tag", hidden=True),
    ]


def layout() -> html.Div:
    button = {"variant": "default", "size": "compact-xs"}
    card = html.Div(
        [
            html.Div(
                [
                    html.Strong(id="fit-heading", role="status"),
                    html.Div(dmc.Button("Cancel", id="fit-cancel", **button), id="fit-under-way"),
                ],
                className="row",
            ),
            html.Div(dmc.Progress(value=0, id="fit-progress", **named("Progress")), id="fit-bar"),
            html.P(id="fit-detail"),
            html.Div(
                dmc.Group(
                    [
                        dmc.Button("Try again", id="fit-retry", **button),
                        dmc.Button("Dismiss", id="fit-dismiss", **button),
                    ],
                    gap="xs",
                ),
                id="fit-stopped",
            ),
        ],
        id="fit-status",
        className="floating fit-status stack",
        hidden=True,
    )
    return html.Div([card, dcc.Store("address"), dcc.Interval("fit-poll", POLL_MS, max_intervals=0)])


def start(study_id: str, method: str | None, settings: dict[str, Any]) -> None:
    """Run an analysis of the open study. It replaces the map when it is done."""
    set_props("view-change", {"data": {"running": session.submit(study_id, method, settings)}})


def register(app: Dash) -> None:
    app.clientside_callback("() => location.search", Output("address", "data"), Input("address", "id"))

    @app.callback(
        Output("view-change", "data"),
        Output("study-title", "children"),
        Output("study-synthetic", "hidden"),
        Input("address", "data"),
        Input("open-request", "data"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def open_study(address: str | None, request: Data, current: Data) -> tuple[dict[str, Any], str, bool]:
        is_mending = ctx.triggered_id == "open-request" and "mend" in (request or {})
        shown = View.model_validate(current or {})
        try:
            if request is None or ctx.triggered_id == "address":
                view = _restored(View.from_query(dict(parse_qsl((address or "").removeprefix("?")))))
            elif is_mending:
                view = _restored(View.of(current))
            else:
                view = _requested(View.model_validate(request), shown)
        except NotFound:
            notify(GONE)
            view = _restored(View())
        if is_mending and view == shown:
            raise PreventUpdate
        study = session.open_study(view.study)
        if view.area is not None and view.area >= len(study.areas):
            view.area = None
        # Within one study a request leaves the map where it is.
        stays = ctx.triggered_id != "address" and view.study == (current or {}).get("study")
        change = view.model_dump(exclude={"extent"} if stays else None)
        if is_mending and stays:  # the browser may hold later choices than the view that it last published
            change = {
                name: value for name, value in change.items() if getattr(view, name) != getattr(shown, name)
            }
        return change, default_title(study), not study.about.synthetic

    @app.callback(
        Output("fit-status", "hidden"),
        Output("fit-poll", "max_intervals"),
        Output("view-change", "data", allow_duplicate=True),
        *(Output(*part) for part in CARD),
        Input("view-running", "data"),
        Input("fit-poll", "n_intervals"),
        Input("fit-cancel", "n_clicks"),
        Input("fit-retry", "n_clicks"),
        Input("fit-dismiss", "n_clicks"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def follow(_running: Data, polls: int | None, *rest: Any) -> tuple[Any, ...]:
        view, pressed = View.of(rest[-1]), set(ctx.triggered_prop_ids.values())
        unchanged = [no_update] * len(CARD)
        change: Any = no_update
        if not view.running or "fit-dismiss" in pressed:
            return True, no_update, {"running": None} if view.running else no_update, *unchanged
        if "fit-cancel" in pressed:
            session.cancel(view.study, view.running)
        elif "fit-retry" in pressed:
            view.running = session.retry(view.study, view.running)
            change = {"running": view.running}
        status = session.job_status(view.study, view.running)
        if status.state == "done":
            return True, no_update, {"study": view.study} | _switch_to(status, view), *unchanged
        # One more poll for each answer, so that polls cannot pile up on a busy server.
        return False, no_update if status.finished else (polls or 0) + 1, change, *_card(status)


def _restored(view: View) -> View:
    """A view whose jobs all exist. With none named, the study's latest is opened or the default started."""
    view.study = session.surviving(view.study) if view.study else session.example_study()
    known = session.list_jobs(view.study)
    states = {status.id: status.state for status in known}
    named_jobs = view.job, view.running, view.pinned
    if view.pinned and states.get(view.pinned.job) != "done":
        view.pinned, view.difference = None, False
    if view.job and view.job not in states:
        view.job = view.step = view.criterion = view.layer = None
    if view.running not in states:
        view.running = None
    if (view.job, view.running, view.pinned) != named_jobs:
        notify(ANALYSIS_GONE)
    if not (view.job or view.running):
        view.job = next((status.id for status in known if status.state == "done"), None)
        if not view.job:
            method = first_offered(session.open_study(view.study))
            view.running = known[0].id if known else session.submit(view.study, method, {})
    if view.job and session.job_status(view.study, view.job).state != "done":
        view.job, view.running = None, view.job
    project = session.project_of(view.study) if view.against else None
    if view.against not in (project.indicators.keys() - {view.study} if project else ()):
        view.against = None
    if view.region not in region_numbers(view.internal().fits()[0].result.study)[1]:
        view.region = None
    return view


def _requested(request: View, current: View) -> View:
    """Within the open study, the map stays as it is until the requested job can replace it."""
    if request.study and request.study == current.study:
        if request.job and request.job != current.job:
            current.running = request.job
        return _restored(current)
    # Breaks given by hand are in the last study's unit, and a threshold was decided for its data.
    style = current.model_dump(
        include={"palette", "classes", "public", *["breaks"] * (current.breaks in BREAKS)}
    )
    project = session.project_of(request.study) if request.study else None
    if project and current.study in project.indicators:  # another indicator of the same place
        against = current.study if current.against == request.study else current.against
        style |= current.model_dump(include={"area", "region", "threshold"}) | {"extent": request.extent}
        style |= current.model_dump(include={"inquiry", "place", "near", "rings"})
        style |= {"against": against, "layer": current.layer if against else None}
    return _restored(View(study=request.study, job=request.job, **style))


def _switch_to(done: Status, view: View) -> dict[str, Any]:
    change: dict[str, Any] = {"job": done.id, "running": None, "step": None, "criterion": None, "alert": None}
    same_method = view.job and session.job_status(view.study, view.job).method == done.method
    if not same_method:
        return change | {"layer": view.layer if view.against else None, "period": None}
    # Smoothing that was chosen by hand stays, if the new fit tried the same, as it does with a bootstrap.
    chosen, new = view.internal().fit(), session.open_result(view.study, done.id)
    fixed = {
        axis: value for axis, value in new.step().penalties.items() if new.settings.get(axis) is not None
    }
    wanted = chosen.result.step(chosen.step).penalties | fixed
    if view.step is not None:
        change["step"] = next((at for at, step in enumerate(new.steps) if step.penalties == wanted), None)
    return change


def _card(status: Status) -> tuple[Any, ...]:
    method = get_method(status.method).title
    if status.state == "failed":
        heading, detail = f"{method} could not be fitted", status.reason
    elif status.state == "cancelled":
        heading, detail = (
            f"{method} was cancelled",
            "Try again to go on from where it stopped, or choose another method.",
        )
    else:
        heading, detail = f"Fitting: {method}", session.health().problem or _waiting_text(status)
    return (
        heading,
        detail,
        round(100 * status.progress),
        status.finished,
        status.finished,
        not status.finished,
    )


def _waiting_text(status: Status) -> str:
    if status.seconds_left is None:
        return "Starting. A method's first use takes longer, while it is compiled."
    seconds = max(1, round(status.seconds_left))
    left = counted(seconds, "second") if seconds < 90 else counted(round(seconds / 60), "minute")
    return f"About {left} left. You can keep exploring meanwhile."
