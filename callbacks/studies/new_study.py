"""The New study dialog: files, columns, then a check of what matched. Nothing is saved before the end."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, set_props
from dash.development.base_component import Component

from callbacks.project import creating
from callbacks.shell import dialogs, failures, session
from callbacks.studies import (
    companions,
    intake_report,
    new_study_check,
    new_study_columns,
    new_study_files,
    reuse,
)
from callbacks.studies.new_study_columns import control_id
from callbacks.studies.new_study_draft import READING, Draft, as_list
from callbacks.studies.new_study_files import REQUIRED, ROLES, Arrived, sources
from surveillance import intake
from surveillance.errors import InputError, Question
from surveillance.study import Study

STEPS = {"files": "Files", "columns": "Columns", "check": "Check"}
STORES = ("uploads", "sending", "working", "draft", "amend", "saved", "ask", "from", "seeded")
Data = dict[str, Any]


def layout() -> Component:
    names = [html.Li(name, id=f"new-study-{step}-name") for step, name in STEPS.items()]
    pages = [
        html.Section(
            new_study_files.layout() if step == "files" else None,
            id=f"new-study-{step}",
            className="new-study-page",
            tabIndex=0,
            **dialogs.named(name),
        )
        for step, name in STEPS.items()
    ]
    buttons = [
        dmc.Button("Discard", id="new-study-discard", variant="subtle"),
        html.Span(id="new-study-busy", className="hint", role="status"),
        dmc.Button("Back", id="new-study-back", variant="default"),
        dmc.Button("Next", id="new-study-next"),
    ]
    question = html.Div(id="new-study-question", className="question", role="alert")
    foot = [
        question,
        dialogs.problem(id="new-study-problem"),
        html.Div(buttons, className="new-study-buttons"),
    ]
    content = [
        html.Ol(names, className="new-study-steps"),
        *pages,
        html.Div(foot, className="new-study-foot"),
    ]
    return html.Div(
        [
            dmc.Button("New study", id="new-study-open", size="xs"),
            dialogs.dialog("new-study", "New study", content, 960, closeOnClickOutside=False),
            *(dcc.Store(f"new-study-{name}") for name in STORES),
        ]
    )


def register(app: Dash) -> None:
    new_study_files.register(app)
    new_study_check.register(app)
    intake_report.register(app)
    dialogs.closes_on_back(app, "new-study-dialog")
    draft, uploads = State("new-study-draft", "data"), State("new-study-uploads", "data")
    entries = [State(control_id("choice", ALL), "value"), State(control_id("tick", ALL), "checked")]

    def in_browser(function: str, *dependencies: Any) -> None:
        script = f"(...values) => {{ prevalens.newStudy.{function}(...values); }}"
        app.clientside_callback(script, *dependencies, prevent_initial_call=True)

    def store(name: str) -> Input:
        return Input(f"new-study-{name}", "data")

    in_browser("show", store("draft"), store("sending"), store("working"))
    in_browser("open", Input("new-study-open", "n_clicks"))
    in_browser("open", store("ask"))
    in_browser("back", Input("new-study-back", "n_clicks"), draft)
    in_browser("seed", store("seeded"))
    in_browser("reset", Input("new-study-discard", "n_clicks"), store("saved"))
    controls = [Input(entry.component_id, entry.component_property) for entry in entries]
    in_browser("remember", store("draft"), store("uploads"), Input("new-study-dialog", "opened"), *controls)
    app.clientside_callback("() => { prevalens.newStudy.resume(); }", Input("new-study-open", "id"))
    running = [
        (Output("new-study-next", "loading"), True, False),
        (Output("new-study-working", "data"), True, False),
    ]

    @app.callback(
        Input("new-study-next", "n_clicks"),
        Input("new-study-amend", "data"),
        *(draft, uploads, State(control_id("decisive", ALL), "value"), *entries),
        running=running,
        prevent_initial_call=True,
    )
    def advance(
        _clicks: int, amend: Data | None, data: Data | None, arrived: Arrived | None, *_: Any
    ) -> None:
        draft = Draft.model_validate(data or {})
        entered = draft.with_entries(_entries())
        if amend and ctx.triggered_id == "new-study-amend":
            answered = entered.answered(amend["choices"])
            _attempt(_check if draft.columns or draft.purpose == "period" else _read, answered)
        elif draft.step == "files":
            _attempt(partial(_accept_files, arrived=arrived or {}), entered)
        elif draft.step == "columns":
            _attempt(_read if entered.reads_unlike(draft) or not draft.columns else _check, entered)
        else:
            _attempt(
                _save, draft.model_copy(update=entered.model_dump(include={"keep", "name", "indicators"}))
            )

    @app.callback(Input(control_id("decisive", ALL), "value"), draft, *entries, prevent_initial_call=True)
    def reshape(_values: list[Any], data: Data | None, *_: Any) -> None:
        """Another sheet or layer has other columns, and another form of data other questions."""
        draft = Draft.model_validate(data or {})
        entered = draft.with_entries(_entries())
        if entered.reads_unlike(draft):
            _attempt(_read, entered)
        elif (entered.form, entered.wide) != (draft.form, draft.wide):
            _attempt(lambda draft: None, entered)

    @app.callback(store("from"), running=running, prevent_initial_call=True)
    def start_from(request: Data) -> None:
        """Take up the draft that the browser remembers, or start one from a saved study."""
        set_props("new-study-seeded", {"data": None})  # which closes the dialog, unless all goes well
        if request["study"]:
            session.entry(request["study"])
        saved = request.get("saved") or {}
        arrived: Arrived = saved.get("uploads") or {}
        here = {
            role: upload
            for role, upload in arrived.items()
            if "study" in upload or session.uploads().keep_waiting(upload["id"])
        }
        draft = Draft.model_validate(saved.get("draft") or {}).with_entries(saved.get("entries", {}))
        if study_id := _saved_as(draft):
            _finish(study_id)
            return
        if request["study"] and (not saved or here != arrived):
            draft = reuse.draft_from(request["study"], request["purpose"])
            here = draft.uploads | {role: here[role] for role in here if role not in draft.uploads}
            _attempt(_read if "data" in draft.uploads else lambda draft: None, draft)
        else:
            _attempt(partial(_resume, lost=here != arrived), draft)
        set_props("new-study-seeded", {"data": here})


def _entries() -> Data:
    """What the form's controls hold now, by name."""
    groups = [group for group in (*ctx.inputs_list, *ctx.states_list) if isinstance(group, list)]
    return {control["id"]["name"]: control.get("value") for group in groups for control in group}


def _attempt(action: Callable[[Draft], str | None], draft: Draft) -> None:
    """Let `action` move the draft on, and show where that ends. It may give a remark, or fail."""
    message, question, blamed = "", None, ()
    try:
        message = action(draft) or ""
    except Exception as error:
        blamed = getattr(error, "options", ())
        if isinstance(error, Question) and (error.answers or "as_period" in error.options):
            question = new_study_check.question(error)
        else:
            message = failures.explain(error)
            if draft.choices.get("as_period"):  # which may be the mistake
                question = [new_study_check.period_field()]
    form = None if draft.purpose == "period" else new_study_columns.form(draft, () if question else blamed)
    set_props("new-study-question", {"children": question})
    set_props("new-study-problem", {"children": intake_report.without_flags(message)})
    set_props("new-study-columns", {"children": form})
    set_props("new-study-draft", {"data": draft.model_dump()})


def _resume(draft: Draft, lost: bool) -> str | None:
    """Come again to the step that was reached. The browser remembers nothing that was read from the files."""
    reached, draft.step = draft.step, "files"
    if lost:
        return "Your choices are kept, but the files were deleted while you were away. Choose them again."
    if reached != "files" and draft.purpose != "period":
        _read(draft)
    if reached == "check":
        _check(draft)
    return None


def _accept_files(draft: Draft, arrived: Arrived) -> str | None:
    if lacking := [ROLES[role].title.lower() for role in REQUIRED if role not in arrived]:
        raise InputError(f"First choose the {' and the '.join(lacking)}.")
    if draft.purpose == "period":
        if draft.uploads.get("data") != arrived["data"]:  # what was answered was about the other file
            draft.choices = session.open_study(draft.origin).about.recipe.copy()
        draft.uploads = arrived
        _check(draft)
        return None
    if draft.uploads.get("areas") != arrived["areas"]:
        draft.layers, draft.choices = [], draft.choices | {"layer": None, "crs": None}
    if draft.uploads.get("data") != arrived["data"]:
        draft.sheets, draft.choices = [], draft.choices | {"sheet": None, "encoding": None}
    draft.uploads = arrived
    return _read(draft)


def _read(draft: Draft) -> str:
    """Look at the files. Choices stand while the table's columns are as before, as in a corrected file."""
    from surveillance.intake.sources import open_people

    reading = {name: draft.choices.get(name) for name in READING}
    files = sources(draft.uploads, "areas", "data", "area_data", "population")
    if isinstance(files["areas"], Study):
        files["areas"] = files["areas"].areas[["area_id", "name", "geometry"]]
    try:
        found = intake.preview(**files, **reading)
    except InputError as error:
        # An error that one of these could mend is about a sound file, once we are told how to read it.
        if draft.step == "columns" or not reading.keys().isdisjoint(error.options):
            draft.step, draft.columns = "columns", {}
        raise
    guesses = found.recipe.model_dump(mode="json")
    if "reference_rates" in draft.uploads:  # which allow for age and sex already
        guesses["covariates"] = []
    if draft.purpose == "change" and "id" in draft.choices and not draft.columns:
        is_new = is_new_map = False  # the choices are the saved study's
    else:  # in any order, as a browser moves names such as "2020" to the front
        is_new = found.columns.keys() != draft.columns.keys()
        is_new_map = found.area_columns.keys() != draft.area_columns.keys()
    if is_new:
        draft.form, draft.choices, draft.settled, draft.name = "counts", guesses, dict(guesses), ""
        set_props("new-study-check", {"children": ""})
    elif is_new_map:
        gone = {*draft.area_columns} - {*found.area_columns, *found.columns, *found.extra_columns}
        draft.forget_columns(gone)
        if not {*as_list(draft.choices.get("area_id"), found.area_columns)} & found.area_columns.keys():
            draft.choices |= {name: guesses[name] for name in ("area_id", "id")}
    draft.choices |= {name: guesses[name] for name in reading}
    draft.columns, draft.area_columns = found.columns, found.area_columns
    draft.extra_columns, draft.sheets, draft.layers = list(found.extra_columns), found.sheets, found.layers
    if is_new:
        draft.follow_choices()
    people = files.get("population")
    draft.population_columns = open_people(people, found.recipe).names if people else []
    draft.step = "columns"
    return " ".join(found.problems) if is_new or is_new_map else ""


def _check(draft: Draft) -> None:
    draft.step = "files" if draft.purpose == "period" else "columns"
    if draft.step == "columns":
        draft.require_complete()
        companions.require_following(draft)
    report, draft.ready = new_study_check.prepare(draft)
    set_props("new-study-check", {"children": report})
    draft.step = "check"


def _save(draft: Draft) -> None:
    if not (study_id := _saved_as(draft)):
        study = new_study_check.prepared_study(draft)
        is_project = draft.purpose != "period" and draft.recipe().get("indicator")
        study_id = creating.save(draft) if is_project else reuse.save(study, draft)
        session.uploads().note_saved(draft.uploads["data"]["id"], study_id)
        for upload in draft.uploads.values():
            session.uploads().discard(upload["id"])
        if draft.name.strip() and not draft.recipe().get("title") and not is_project:
            session.rename_study(study_id, draft.name)
    _finish(study_id)


def _saved_as(draft: Draft) -> str | None:
    return session.uploads().saved_as(draft.uploads["data"]["id"]) if "data" in draft.uploads else None


def _finish(study_id: str) -> None:
    dialogs.show_study(study_id)  # which follows a version's analysis, or starts the default one
    if session.entry(study_id).follows:
        set_props("signals-of", {"data": {"study": study_id}})
    set_props("new-study-saved", {"data": study_id})
