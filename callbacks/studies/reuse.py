"""Using a saved study again: with another period, with other choices, or for its boundaries alone."""

import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from dash import html
from dash.development.base_component import Component

from callbacks.shell import dialogs, failures, session
from callbacks.studies import kept_files
from callbacks.studies.new_study_draft import Draft, Purpose
from callbacks.studies.new_study_files import sources
from surveillance.disclosure.groups import describes_people
from surveillance.indicator import Indicator
from surveillance.intake.report import listed
from surveillance.project.members import Member
from surveillance.study import Study
from surveillance.wording import default_title
from workers.paths import NotFound
from workers.store import Entry

PURPOSES: dict[Purpose, str] = {
    "change": "Change the outcome, covariates, filter or standard",
    "boundaries": "New study on these boundaries",
    "indicator": "Add an indicator, to make an atlas",
}
# Choices that would mislabel another outcome.
LABELS = ("title", "outcome_label")


def form(study: Entry) -> list[Component]:
    """The ways to use a study again, and what is kept for them."""
    kept, files = kept_files.read_kept(session.kept_folder(study.id))
    buttons = [start_button(text, study, purpose, variant="light") for purpose, text in PURPOSES.items()]
    lines = ["Each makes a new study, and leaves this one's data as they are."]
    if "data" in files:
        columns = [
            f"{name} ({kept.changed[name]})" if name in kept.changed else name for name in kept.columns
        ]
        lines.append(
            f"A copy of the table is kept for {dialogs.duration(kept.until - time.time())} more, "
            f"for you alone, with these columns: {', '.join(columns)}."
            + (f" Not kept: {listed(kept.dropped, 30)}." if kept.dropped else "")
        )
    else:
        lines.append(f"The table is not kept, so a change needs it uploaded again. {kept.why_not}")
    if others := [path.name for role, paths in files.items() if role != "data" for path in paths]:
        lines.append(f"Kept until you delete them: {', '.join(others)}.")
    if files:
        request = {"study": study.id}
        buttons.append(
            dialogs.request_button("Delete the kept files", "", "studies-forget", request, color="#b42318")
        )
    hints = [html.P(line, className="hint") for line in lines]
    return [html.Div([html.Div(buttons, className="report-choice"), *hints], className="reuse")]


def start_button(text: str, study: Entry, purpose: Purpose, **look: Any) -> Component:
    request = {"study": study.id, "purpose": purpose}
    return dialogs.request_button(text, f"({study.title})", "new-study-ask", request, **look)


def draft_from(study_id: str, purpose: Purpose) -> Draft:
    """A draft whose uploads are copies of what the study keeps."""
    kept, files = kept_files.read_kept(session.kept_folder(study_id))
    study = session.open_study(study_id)
    draft = Draft(purpose=purpose, origin=study_id)
    saved = study.about.recipe.copy()
    if purpose in ("boundaries", "indicator"):
        files = {role: files[role] for role in files if role == "areas"}
        draft.choices = {name: saved.get(name) for name in ("layer", "crs")}
        files = {} if purpose == "indicator" else files  # the study's own areas, with their regions
    elif purpose == "period":
        files = {role: files[role] for role in files if role not in ("areas", "data", "standard")}
        draft.choices = saved
    elif saved:
        draft.choices = (kept.recipe if "data" in files else saved) | dict.fromkeys(LABELS)
        draft.follow_choices()
        draft.settled = dict(draft.choices)
    draft.uploads = {role: _as_upload(paths, study_id) for role, paths in files.items()}
    own_areas = {
        "id": secrets.token_hex(16),
        "names": [f"The areas of {study.about.title}"],
        "study": study_id,
    }
    draft.uploads.setdefault("areas", own_areas)
    return draft


def save(study: Study, draft: Draft) -> str:
    """Store the draft's study with what it keeps, and give its ID."""
    given, until, earlier = sources(draft.uploads), time.time() + 86_400 * kept_files.days_kept(), None
    kept, files = kept_files.Kept(), dict[str, list[Path]]()
    if draft.purpose in ("change", "period"):
        with suppress(NotFound):  # the study was deleted meanwhile
            kept, files = kept_files.read_kept(session.kept_folder(draft.origin))
    if "data" in files:  # rows are not kept longer by being copied
        until = min(until, kept.until)
    own = None
    if draft.purpose == "period":
        own = _own_choices(study, draft)
        study_id, _ = session.add_version(draft.origin, study)
        given |= {
            role: files[role] if role == "areas" else files[role][0]
            for role in ("areas", "standard")
            if role in files
        }
        if not (earlier := files.get("data", [None])[0]):
            del given["data"]  # one period alone could not make the study again
    elif draft.purpose == "indicator" or describes_people(study):
        member = Member(Indicator(title=(title := draft.name.strip() or default_title(study))), study=study)
        joined = draft.origin if draft.purpose == "indicator" else None
        study_id = session.add_project(title, [member, *member.levels()], joined)[0]
    else:
        study_id = session.add_study(study)
    if draft.keep and kept_files.days_kept():
        try:
            kept_files.keep(session.kept_folder(study_id), study, given, until, earlier, own)
        except Exception as error:  # the study is saved, and pressing the button again would save another
            failures.notify(f"The study is saved, but its files could not be kept. {failures.explain(error)}")
    return study_id


def _own_choices(study: Study, draft: Draft) -> dict[str, Any]:
    """How a later period's table was read. The first table's sheet and period do not carry over to it."""
    saved = study.about.recipe
    answers = {name: choice for name, choice in draft.choices.items() if choice != saved.get(name)}
    return {"sheet": None, "as_period": None} | answers


def _as_upload(paths: list[Path], study_id: str) -> dict[str, Any]:
    upload_id = secrets.token_hex(16)
    for path in paths:
        session.require_room(size := path.stat().st_size)
        with path.open("rb") as file:
            copy = session.uploads().receive(upload_id, path.name, file, size)
        session.uploads().tie(copy.parent, study_id)
    return {"id": upload_id, "names": [path.name for path in paths]}
