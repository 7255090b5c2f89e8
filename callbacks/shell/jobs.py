"""The jobs panel: what is queued, running, done, failed or cancelled, and whether anything can run."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, dcc, html, no_update, set_props
from dash.development.base_component import Component

from callbacks.shell import dialogs, failures, session
from surveillance.methods.registry import NAMES, get_method
from workers.jobs import Health, Status
from workers.store import Entry

MOST_FINISHED = 30


def layout() -> Component:
    content = [
        dialogs.problem(id="jobs-problem"),
        html.P(id="jobs-workers", className="hint"),
        html.Div(html.P("Loading…", className="empty"), id="jobs-list"),
    ]
    return html.Div(
        [
            dmc.Button("Jobs", id="jobs-open", variant="default", size="xs"),
            dialogs.dialog("jobs", "Jobs", content, 720),
            dcc.Interval(id="jobs-clock", interval=1000, disabled=True),
            *(dcc.Store(id=f"jobs-{request}") for request in ("show", "cancel", "retry", "ask", "delete")),
        ]
    )


def register(app: Dash) -> None:
    dialogs.opens_dialog(app, "jobs")

    # The clock stops while an answer is awaited: Dash would drop a slow answer at the next tick.
    app.clientside_callback(
        "() => true",
        Output("jobs-clock", "disabled", allow_duplicate=True),
        Input("jobs-clock", "n_intervals"),
        prevent_initial_call=True,
    )

    @app.callback(
        Output("jobs-list", "children"),
        Output("jobs-workers", "children"),
        Output("jobs-problem", "children"),
        Output("jobs-clock", "disabled"),
        Input("jobs-dialog", "opened"),
        Input("jobs-clock", "n_intervals"),
        Input("jobs-ask", "data"),
        prevent_initial_call=True,
    )
    def refresh(opened: bool, _tick: int, asked: dict[str, str] | None) -> tuple[Any, ...]:
        if not opened:
            if asked:
                set_props("jobs-ask", {"data": None})
            return no_update, no_update, no_update, True
        health = session.health()
        problems = [health.problem, *(f"Worker {worker.name} {worker.problem}" for worker in health.broken)]
        rows = _list(session.all_jobs(), asked or {})
        return rows, _capacity(health), "\n".join(filter(None, problems)), False

    @app.callback(Input("jobs-show", "data"), prevent_initial_call=True)
    def show(request: dict[str, str]) -> None:
        dialogs.show_study(session.entry(request["study"]).id, request["job"])
        dialogs.close("jobs")

    @app.callback(Input("jobs-cancel", "data"), prevent_initial_call=True)
    def cancel(request: dict[str, str]) -> None:
        session.cancel(request["study"], request["job"])

    @app.callback(Input("jobs-retry", "data"), prevent_initial_call=True)
    def retry(request: dict[str, str]) -> None:
        session.retry(request["study"], request["job"])

    @app.callback(Input("jobs-delete", "data"), prevent_initial_call=True)
    def delete(request: dict[str, str]) -> None:
        session.delete_job(request["study"], request["job"])
        set_props("jobs-ask", {"data": None})
        failures.mend_view()


def _capacity(health: Health) -> str:
    if not health.ok:
        return ""
    where = "this computer" if health.broker == "none" else dialogs.count(health.workers, "worker")
    return f"Analyses run on {where}, and carry on if you close this page."


def _list(jobs: list[tuple[Entry, Status]], asked: dict[str, str]) -> Component:
    if not jobs:
        return html.P("Nothing has run yet. Open a study, or make a new one.", className="empty")
    active = [pair for pair in jobs if not pair[1].finished]
    finished = [pair for pair in jobs if pair[1].finished][:MOST_FINISHED]
    return html.Ul([_row(study, job, asked) for study, job in active + finished], className="records")


def _row(study: Entry, job: Status, asked: dict[str, str]) -> Component:
    title, changed = _describe(job)
    about = [
        html.Strong(title),
        html.P(
            " · ".join(filter(None, [study.title, changed, dialogs.ago(job.submitted)])), className="hint"
        ),
    ]
    if job.state == "running":
        left = f", about {dialogs.duration(job.seconds_left)} left" if job.seconds_left else ""
        bar = html.Progress(value=str(job.progress), max=1, **dialogs.named(f"Progress of {title}"))
        about.append(html.Div([bar, f"{job.progress:.0%} done{left}"], className="job-progress"))
    if job.state == "failed":
        about.append(html.P(job.reason, className="problem"))
    action = "Show" if job.state == "done" else "Retry" if job.finished else "Cancel"
    request, subject = {"study": study.id, "job": job.id}, f"{title} of {study.title}"
    parts = [
        html.Span(job.state.capitalize(), className=f"job-state job-{job.state}"),
        html.Div(about, className="record-text"),
        dialogs.request_button(action, subject, f"jobs-{action.lower()}", request),
    ]
    if job.finished and study.owner == session.user():
        parts.append(dialogs.request_button("Delete", subject, "jobs-ask", request))
        if request.items() <= asked.items():
            parts.append(_delete_form(study, request))
    return html.Li(parts, id=f"jobs-row-{study.id}-{job.id}")


def _delete_form(study: Entry, request: dict[str, str]) -> Component:
    also = f", for {', '.join(study.shared_with)} too" if study.shared_with else ""
    form = [
        html.P(f"Delete this analysis{also}? The study stays, so it can be run again."),
        dialogs.request_button(
            "Delete for good", "", "jobs-delete", request, size="sm", variant="filled", color="#b42318"
        ),
        dialogs.request_button("Keep it", "", "jobs-ask", {}, size="sm", variant="default"),
    ]
    return html.Div(form, className="record-form")


def _describe(job: Status) -> tuple[str, str]:
    """The method's title, and the settings that set this job apart from its default."""
    if job.method not in NAMES:  # saved by another release
        return job.method, ""
    method = get_method(job.method)
    fields = {field.alias or name: field for name, field in method.settings.model_fields.items()}
    defaults = method.settings().model_dump(mode="json", by_alias=True)
    changed = [name for name in fields if job.settings.get(name, defaults[name]) != defaults[name]]
    return method.title, ", ".join(f"{fields[name].title or name}: {job.settings[name]}" for name in changed)
