"""The last step of a new study: build it, and show what intake did before anything is saved.

The study waits inside the table's upload, so that it is deleted, or expires, with it.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, html
from dash.development.base_component import Component
from flask.typing import ResponseReturnValue

from callbacks.project import creating
from callbacks.shell import dialogs, session
from callbacks.studies import intake_report, kept_files, new_study_roles
from callbacks.studies.new_study_columns import control_id
from callbacks.studies.new_study_draft import Draft
from callbacks.studies.new_study_files import sources
from surveillance import intake
from surveillance.about import Match
from surveillance.errors import InputError, Question
from surveillance.files import read_json, remove, reporting_full_disk, write_json
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import listed
from surveillance.storage import read_study, write_study
from surveillance.study import Study
from surveillance.wording import default_title
from workers.paths import NotFound
from workers.store import LONGEST_TITLE

CAPS = (3, 5, 10)


def prepare(draft: Draft) -> tuple[list[Component | None], bool]:
    """The report, and whether there is a study to save."""
    upload_id = draft.uploads["data"]["id"]
    folder, link = _workspace(upload_id), f"/uploads/{upload_id}/unmatched.csv"
    for earlier in list(folder.glob("study-*")):
        remove(earlier)
    try:
        study = _load(draft)
    except intake.NoMatch as error:
        write_json(folder / "match.json", error.match.model_dump(mode="json"))
        return [intake_report.no_match(str(error), error.match, link, _roll_up(error.match))], False
    match = study.about.match or Match()
    write_json(folder / "match.json", match.model_dump(mode="json"))
    with reporting_full_disk():
        write_study(study, _prepared_path(draft))
    if draft.purpose == "period":  # whose choices are the saved study's
        session.uploads().tie(_prepared_path(draft), session.entry(draft.origin).id)
        return [_added(study, draft), intake_report.report(study, link), _keeping(draft)], True
    controls: dict[str, Any] = {"roll_up": _roll_up(match), "trimming": _trimming(draft)}
    report = intake_report.report(study, link, **controls, offers=_offers(study))
    if draft.recipe().get("indicator"):
        return [creating.section(draft, study), new_study_roles.section(study, draft, _amend), report], True
    return [
        _naming(study, draft),
        new_study_roles.section(study, draft, _amend),
        report,
        _keeping(draft),
    ], True


def prepared_study(draft: Draft) -> Study:
    if not (folder := _prepared_path(draft)).is_dir():
        raise InputError("There is no study to start yet. Go back and check the columns.")
    return read_study(folder)


def register(app: Dash) -> None:
    @app.server.get("/uploads/<upload_id>/unmatched.csv")
    def unmatched_in_upload(upload_id: str) -> ResponseReturnValue:
        if not (path := _workspace(upload_id) / "match.json").exists():
            raise NotFound("match report")
        return intake_report.unmatched_file(Match(**read_json(path)))


def _load(draft: Draft) -> Study:
    if draft.purpose != "period" and draft.recipe().get("indicator"):
        return creating.first_study(draft)
    if "indicator_data" in (files := sources(draft.uploads)):
        raise InputError(
            f"With a list of indicators, also choose the {option('indicator')}.", options=["indicator"]
        )
    if draft.purpose != "period":
        return intake.load_study(**files, **draft.recipe())
    from surveillance.intake.periods.adding import add_period

    study = session.open_study(draft.origin)
    saved = study.about.recipe
    answers = {name: choice or "" for name, choice in draft.choices.items() if choice != saved.get(name)}
    further = {role: files[role] for role in files if role != "areas"}
    return add_period(
        study, **{name: given for name, given in (answers | further).items() if name != "standard"}
    )


def _added(study: Study, draft: Draft) -> Component:
    before = session.open_study(draft.origin).periods
    assert study.periods is not None and before is not None
    labels = study.periods["label"]
    added = listed(labels[~labels.isin(before["label"])])
    return html.H3(f"Adding {added} to the study of {session.entry(draft.origin).periods}")


def _offers(study: Study) -> dict[str, Component]:
    """A button for each kind of notice that one click settles."""
    return {
        notice.kind: html.Div(
            _amend(f"Follow areas through time, by {column}", {"period": column}, variant="filled", size="xs")
        )
        for notice in study.about.notices
        if notice.kind == "periods-pooled" and (column := notice.figures["column"].value)
    }


def _keeping(draft: Draft) -> Component | None:
    if not (days := kept_files.days_kept()):
        return None
    return dmc.Checkbox(
        id=control_id("tick", "keep"),
        checked=draft.keep,
        className="keeping",
        label="Keep my files, so that I can change this study without uploading them again",
        description=f"The table is kept for {dialogs.count(days, 'day')} at most, without patient IDs, "
        "names, birth dates, exact dates, coordinates or free text. The other files are kept with the study. "
        "Only you can use them; see or delete them under Studies, Reuse.",
    )


def _naming(study: Study, draft: Draft) -> Component | None:
    if draft.recipe().get("title"):
        return None
    return dmc.TextInput(
        id=control_id("choice", "name"),
        value=draft.name,
        label="Name this study",
        placeholder=default_title(study),
        description="Say what is mapped, and where. This heads the page, the maps and the reports.",
        inputProps={"maxLength": LONGEST_TITLE},
    )


def _prepared_path(draft: Draft) -> Path:
    """Named after what made it, so that a copy of the browser's tab cannot save another draft's study."""
    made_of = json.dumps(
        [draft.origin, draft.uploads, Recipe.of(**draft.recipe()).model_dump(mode="json")], sort_keys=True
    )
    return (
        _workspace(draft.uploads["data"]["id"]) / f"study-{hashlib.sha256(made_of.encode()).hexdigest()[:16]}"
    )


def _workspace(upload_id: str) -> Path:
    return session.uploads().workspace(upload_id)


def question(asked: Question) -> list[Component]:
    """Intake's question, with a button for each answer."""
    buttons = [_amend(label, choices, variant="light", size="xs") for label, choices in asked.answers]
    # Levels that could be chosen among or added up could also each be an indicator.
    summed = [name for _, choices in asked.answers for name in choices.get("sum_over", ())]
    if len(summed) == 1 and "where" in asked.options:
        buttons.insert(
            0,
            _amend(
                "Each is an indicator: make a project", {"indicator": summed[0]}, variant="light", size="xs"
            ),
        )
    return [
        html.H3("One question before going on"),
        html.P(intake_report.without_flags(str(asked))),
        html.Div(buttons, className="report-choice"),
        *[period_field()] * ("as_period" in asked.options),
    ]


def period_field() -> Component:
    return dmc.TextInput(
        id=control_id("choice", "as_period"),
        label=Recipe.model_fields["as_period"].title,
        description="Write it as the study's periods are written, and press Next.",
    )


def _amend(text: str, choices: dict[str, Any], **look: Any) -> Component:
    return dialogs.request_button(text, "", "new-study-amend", {"choices": choices}, **look)


def _roll_up(match: Match) -> Component | None:
    if not match.can_roll_up:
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
