"""The last step of a new study: build it, and show what intake did before anything is saved.

The study waits inside the table's upload, so that it is deleted, or expires, with it.
"""

from pathlib import Path
from typing import Any

from dash import Dash, html
from dash.development.base_component import Component
from flask.typing import ResponseReturnValue

from callbacks.shell import dialogs, session
from callbacks.studies import intake_report
from callbacks.studies.new_study_draft import Draft
from callbacks.studies.new_study_files import sources
from surveillance import intake
from surveillance.errors import InputError
from surveillance.files import read_json, remove, reporting_full_disk, write_json
from surveillance.storage import read_study, write_study
from surveillance.study import Study
from workers.paths import NotFound

CAPS = (3, 5, 10)


def prepare(draft: Draft) -> tuple[Component, bool]:
    """The report, and whether there is a study to save."""
    upload_id = draft.uploads["data"]["id"]
    folder, link = _workspace(upload_id), f"/uploads/{upload_id}/unmatched.csv"
    remove(folder / "study")
    try:
        study = intake.load_study(**sources(draft.uploads), **draft.recipe())
    except intake.NoMatch as error:
        write_json(folder / "match.json", error.match)
        return intake_report.no_match(str(error), error.match, link, _roll_up(error.match)), False
    match = study.about.intake["match"]
    write_json(folder / "match.json", match)
    with reporting_full_disk():
        write_study(study, folder / "study")
    return intake_report.report(study, link, roll_up=_roll_up(match), trimming=_trimming(draft)), True


def prepared_study(draft: Draft) -> Study:
    folder = _workspace(draft.uploads["data"]["id"]) / "study"
    if not folder.is_dir():
        raise InputError("There is no study to start yet. Go back and check the columns.")
    return read_study(folder)


def register(app: Dash) -> None:
    @app.server.get("/uploads/<upload_id>/unmatched.csv")
    def unmatched_in_upload(upload_id: str) -> ResponseReturnValue:
        if not (path := _workspace(upload_id) / "match.json").exists():
            raise NotFound("match report")
        return intake_report.unmatched_file(read_json(path))


def _workspace(upload_id: str) -> Path:
    return session.uploads().workspace(upload_id)


def _amend(text: str, choices: dict[str, Any], **look: Any) -> Component:
    return dialogs.request_button(text, "", "new-study-amend", {"choices": choices}, **look)


def _roll_up(match: dict[str, Any]) -> Component | None:
    if not match.get("can_roll_up"):
        return None
    return html.Div(_amend("Roll up to the mapped areas", {"roll_up": True}, variant="filled", size="xs"))


def _trimming(draft: Draft) -> Component:
    current = draft.recipe().get("trim")
    caps = {"No cap": None} | {f"{cap:g} × mean": cap for cap in sorted({*CAPS, current or CAPS[0]})}
    buttons = []
    for text, cap in caps.items():
        pressed: dict[str, Any] = {"aria-pressed": str(cap == current).lower()}
        buttons.append(
            _amend(text, {"trim": cap}, variant="filled" if cap == current else "default", **pressed)
        )
    hint = html.P(
        "A cap steadies rates that rest on a few heavy weights, at the cost of some bias.", className="hint"
    )
    choice = html.Div(
        ["Trim the weights:", *buttons],
        className="report-choice",
        role="group",
        **dialogs.named("Trim the weights"),
    )
    return html.Div([choice, hint])
