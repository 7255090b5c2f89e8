"""The saved studies: open, reuse, rename, share and delete."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from callbacks.access.quota import megabytes
from callbacks.project import records
from callbacks.shell import dialogs, session
from callbacks.studies import bundles, reuse, signals
from surveillance.errors import InputError
from surveillance.files import remove
from surveillance.method import KIND_NAMES
from workers.store import LONGEST_TITLE, Entry

Request = dict[str, Any]


def layout() -> Component:
    content: list[Component] = [
        html.Div(html.P("Loading…", className="empty"), id="studies-list"),
        bundles.layout(),
    ]
    return html.Div(
        [
            dmc.Button("Studies", id="studies-open", variant="default", size="xs"),
            dialogs.dialog("studies", "Studies", content, 860),
            signals.layout(),
            *(dcc.Store(id=f"studies-{request}") for request in ("show", "example", "editing", "forget")),
        ]
    )


def register(app: Dash) -> None:
    dialogs.opens_dialog(app, "studies")
    signals.register(app)
    bundles.register(app)

    @app.callback(
        Output("studies-list", "children"),
        Input("studies-dialog", "opened"),
        Input("studies-editing", "data"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def refresh(opened: bool, editing: Request | None, view: Request | None) -> list[Component]:
        if not opened:
            raise PreventUpdate
        editing = editing if editing and ctx.triggered_id == "studies-editing" else {}
        studies, open_id = session.list_studies(), (view or {}).get("study")
        return [
            html.Ul(_rows(studies, open_id, editing), className="records"),
            *_examples(studies),
            *_storage(),
        ]

    @app.callback(Input("studies-forget", "data"), prevent_initial_call=True)
    def forget(request: Request) -> None:
        remove(session.kept_folder(request["study"]))
        session.uploads().discard_copies(request["study"])
        session.audit("delete kept files", request["study"])
        set_props(
            "studies-editing", {"data": {"study": request["study"], "form": "Reuse", "at": time.time()}}
        )

    @app.callback(Input("studies-show", "data"), prevent_initial_call=True)
    def show(request: Request) -> None:
        dialogs.show_study(session.entry(request["study"]).id)
        dialogs.close("studies")

    @app.callback(Input("studies-example", "data"), prevent_initial_call=True)
    def show_example(request: Request) -> None:
        dialogs.show_study(session.example_study(request["example"]))
        dialogs.close("studies")

    @app.callback(
        Input("studies-rename", "n_clicks"),
        Input("studies-title", "n_submit"),
        State("studies-title", "value"),
        State("studies-editing", "data"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def rename(_clicks: int, _submits: int, title: str, editing: Request, view: Request | None) -> None:
        action = session.rename_project if editing.get("whole") else session.rename_study
        if _change(action, editing, title or "") and view:
            dialogs.show_study(view["study"], view.get("job"))

    @app.callback(
        Input("studies-describe", "n_clicks"),
        State("studies-editing", "data"),
        State("view", "data"),
        *(State(f"studies-its-{name}", "value") for name in records.FIELDS),
        prevent_initial_call=True,
    )
    def describe(_clicks: int, editing: Request, view: Request | None, *values: str | None) -> None:
        if _change(records.describe, editing, *values) and view:
            dialogs.show_study(view["study"], view.get("job"))

    @app.callback(
        Input("studies-share", "n_clicks"),
        State("studies-colleagues", "value"),
        State("studies-editing", "data"),
        prevent_initial_call=True,
    )
    def share(_clicks: int, colleagues: list[str] | None, editing: Request) -> None:
        _change(_to_all(session.share_study, editing), editing, colleagues or [])

    @app.callback(
        Input("studies-delete", "n_clicks"),
        State("studies-editing", "data"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def delete(_clicks: int, editing: Request, view: Request | None) -> None:
        if _change(_to_all(session.delete_study, editing), editing) and view:
            left = [study.id for study in session.list_studies()]
            dialogs.show_study(view["study"] if view["study"] in left else next(iter(left), None))


def _to_all(action: Callable[..., None], editing: Request) -> Callable[..., None]:
    """On a project's own row, an action is done to each of its studies."""

    def act(study_id: str, *values: Any) -> None:
        for each in session.whole_project(study_id) if editing.get("whole") else [study_id]:
            action(each, *values)

    return act


def _change(action: Callable[..., None], editing: Request, *values: Any) -> bool:
    """Carry out the open form. It closes on success, and shows the problem otherwise."""
    if not ctx.triggered[0]["value"]:  # the form has only just been drawn
        return False
    try:
        action(editing["study"], *values)
    except InputError as error:
        set_props("studies-problem", {"children": str(error)})
        return False
    set_props("studies-editing", {"data": {"study": editing["study"], "whole": editing.get("whole")}})
    return True


def _rows(studies: list[Entry], open_id: str | None, editing: Request) -> list[html.Li]:
    """One for each project and each other study. Earlier versions are folded into the latest's."""
    by_id, rows, listed = {study.id: study for study in studies}, [], set()
    follows = {each.id: earlier for each in studies if (earlier := each.follows.get("study")) != each.id}
    replaced = set(follows.values())

    def series(study: Entry) -> list[Entry]:
        earlier = by_id.get(follows.get(study.id) or "")
        return [study, *(series(earlier) if earlier else ())]

    def row(study: Entry) -> html.Li:
        earlier, made = series(study)[1:], _row(study, study.id == open_id, editing)
        if earlier:
            inner = html.Ul(
                [_row(each, each.id == open_id, editing, True) for each in earlier], className="records"
            )
            summary = html.Summary(dialogs.count(len(earlier), "earlier version"))
            is_open = editing.get("study") in {each.id for each in earlier}
            made.children.append(html.Details([summary, inner], open=is_open, className="fold record-parts"))
        return made

    for study in (each for each in studies if each.id not in replaced):
        if not (project := session.project_of(study.id)):
            rows.append(row(study))
        elif study.project not in listed:
            listed.add(study.project)
            parts = [by_id[key] for key in project.indicators if key in by_id]
            inside = {each.id for part in parts for each in series(part)}
            made = _row(replace(parts[0], title=project.title), open_id in inside, editing, is_whole=True)
            is_open = editing.get("study") in inside and not editing.get("whole")
            made.children.append(records.members(project, list(map(row, parts)), is_open))
            rows.append(made)
    return rows


def _row(
    study: Entry, is_open: bool, editing: Request, is_earlier: bool = False, is_whole: bool = False
) -> html.Li:
    """is_whole: the row is a project's, and `study` its first indicator under the project's title."""
    own = () if is_whole else (study.periods, KIND_NAMES[study.kind])
    facts = [dialogs.count(study.areas, "area"), *filter(None, own), f"added {dialogs.ago(study.created)}"]
    if study.owner != session.user():
        facts.append(f"shared by {study.owner}")
    elif study.shared_with:
        facts.append(f"shared with {', '.join(study.shared_with)}")
    marks = {
        "Project": is_whole,
        "Synthetic": study.synthetic,
        "Earlier version": is_earlier,
        "Open now": is_open,
    }
    tags = [tag for tag, applies in marks.items() if applies]
    heading = [html.Strong(study.title), *(html.Span(tag, className="record-tag") for tag in tags)]
    parts: list[Component] = [
        html.Div([html.Div(heading), html.P(" · ".join(facts), className="hint")], className="record-text"),
        dialogs.request_button("Open", study.title, "studies-show", {"study": study.id}, variant="light"),
    ]
    if study.follows and not is_whole:
        parts.append(
            dialogs.request_button("What changed", f"in {study.title}", "signals-of", {"study": study.id})
        )
    if study.owner == session.user():
        if is_whole:
            parts.append(reuse.start_button("Add an indicator", study, "indicator"))
        elif study.periods and not records.is_group(study):
            parts.append(reuse.start_button("Add a period", study, "period"))
        subject = {"study": study.id, "whole": is_whole}
        for name in _forms(study, is_earlier, is_whole):
            parts.append(
                dialogs.request_button(name, study.title, "studies-editing", subject | {"form": name})
            )
        if (editing.get("study"), bool(editing.get("whole"))) == (study.id, is_whole) and editing.get(
            "form"
        ) in FORMS:
            cancel = dialogs.request_button(
                "Cancel", "the change", "studies-editing", subject, size="sm", variant="default"
            )
            form = (
                _delete_form(study, "project")
                if is_whole and editing["form"] == "Delete"
                else FORMS[editing["form"]](study)
            )
            parts.append(
                html.Div([*form, cancel, dialogs.problem(id="studies-problem")], className="record-form")
            )
    return html.Li(parts, id=f"studies-{'project' if is_whole else 'row'}-{study.id}")


def _forms(study: Entry, is_earlier: bool, is_whole: bool) -> list[str]:
    if study.project and not is_whole:
        return ["Reuse", *["Describe"] * (not is_earlier), "Delete"]
    return [*["Reuse"] * (not is_whole), "Rename", *["Share"] * (session.access_mode() != "local"), "Delete"]


def _rename_form(study: Entry) -> list[Component]:
    limits = {"maxLength": LONGEST_TITLE, "autoFocus": True}
    return [
        # With debounce, Enter sends the text with it; without, a quick Enter can overtake the last keys.
        dmc.TextInput(
            id="studies-title", label="New title", value=study.title, inputProps=limits, debounce=True
        ),
        dmc.Button("Save title", id="studies-rename"),
    ]


def _share_form(study: Entry) -> list[Component]:
    return [
        dmc.TagsInput(
            id="studies-colleagues",
            label="Colleagues",
            description="They can see small counts, run analyses and export. Type a name, then press Enter.",
            value=list(study.shared_with),
            data=session.colleagues(),
            comboboxProps=dialogs.MENU,
        ),
        dmc.Button("Save sharing", id="studies-share"),
    ]


def _delete_form(study: Entry, noun: str = "study") -> list[Component]:
    return [
        html.P(f"Delete this {noun}, with its data and all its analyses? This cannot be undone."),
        dmc.Button("Delete for good", id="studies-delete", color="#b42318"),
    ]


FORMS = {
    "Reuse": reuse.form,
    "Rename": _rename_form,
    "Describe": records.describe_form,
    "Share": _share_form,
    "Delete": _delete_form,
}


def _storage() -> list[Component]:
    if session.access_mode() == "local":
        return []
    used, limit = map(megabytes, session.storage())
    return [html.P(f"You store {used} of the {limit} that your account may.", className="hint")]


def _examples(studies: list[Entry]) -> list[Component]:
    """The examples of which the user has no copy."""
    from surveillance.intake.examples.demo import EXAMPLES

    present = {study.example for study in studies if study.owner == session.user()}
    rows = [
        html.Li(
            [
                html.Div(html.Strong(example.title), className="record-text"),
                dialogs.request_button(
                    "Open", example.title, "studies-example", {"example": key}, variant="light"
                ),
            ]
        )
        for key, example in EXAMPLES.items()
        if key not in present
    ]
    return [html.H3("Examples"), html.Ul(rows, className="records")] if rows else []
