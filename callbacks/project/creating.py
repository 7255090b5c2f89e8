"""New study, for a table of several indicators: choosing among them at the check, and saving the project."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from callbacks.shell import dialogs, failures, session
from callbacks.studies.new_study_columns import control_id
from callbacks.studies.new_study_draft import OF_INDICATOR, Draft
from callbacks.studies.new_study_files import sources
from surveillance.errors import InputError, Question
from surveillance.indicator import Indicator
from surveillance.project.members import Member
from surveillance.project.plan import Plan
from surveillance.study import Study
from workers.store import LONGEST_TITLE

BETTER = {"neither": "Neither", "lower": "Lower is better", "higher": "Higher is better"}
MOST_TRIED = 3  # at the check, to find an indicator that can be read
# In a column of values, these would map an area's size or its place in a list. They start unticked.
_NO_RATE = r"(?i).*: .*\b(number|count|rank)\b.*"


def first_study(draft: Draft) -> Study:
    """The check is of this one. A question about it is answered for all."""
    plan, errors = _plan(draft), []
    ticked = sorted(plan.sources, key=lambda each: not _is_kept(draft, each.indicator))
    for member in _members(replace(plan, sources=tuple(ticked[:MOST_TRIED]))):
        if member.study:
            return member.study
        errors.append(member.error or InputError())
        if isinstance(member.error, Question):
            break
    raise errors[-1] if isinstance(errors[-1], Question) else errors[0]


def section(draft: Draft, checked: Study) -> Component:
    plan, rows = _plan(draft), []
    for source in plan.sources:
        found = source.indicator
        indicator, is_kept = _entered(draft, found), _is_kept(draft, found)
        text: dict[str, Any] = {"size": "xs", "inputProps": {"maxLength": LONGEST_TITLE}}
        controls = [
            dmc.Checkbox(
                id=_id("tick", "kept", found), checked=is_kept, **dialogs.named(f"Include {found.title}")
            ),
            dmc.TextInput(
                id=_id("choice", "title", found),
                value=indicator.title,
                **text,
                **dialogs.named(f"Title of {found.title}"),
            ),
            dmc.TextInput(
                id=_id("choice", "unit", found),
                value=indicator.unit,
                placeholder="Unit",
                disabled=checked.kind != "gaussian",
                **text,
                **dialogs.named(f"Unit of {found.title}"),
            ),
            better_select(
                _id("choice", "better", found), indicator, **dialogs.named(f"Better end of {found.title}")
            ),
        ]
        rows.append(html.Li(controls))
    name = dmc.TextInput(
        id=control_id("choice", "name"),
        value=draft.name or draft.recipe().get("title", ""),
        label="Name this project",
        placeholder=plan.title,
        inputProps={"maxLength": LONGEST_TITLE},
    )
    hint = f"Each is read with the same choices. The check below is of “{checked.about.title}”."
    listing = html.Ul(rows, className="indicator-list", tabIndex=0, **dialogs.named("Indicators"))
    heading = html.H3(dialogs.count(len(rows), "indicator"))
    return html.Div([name, heading, listing, html.P(hint, className="hint")], className="stack")


def better_select(identity: Any, indicator: Indicator, **look: Any) -> Component:
    data = [{"value": value, "label": label} for value, label in BETTER.items()]
    look = {"size": "xs", "comboboxProps": dialogs.MENU} | look
    return dmc.Select(id=identity, data=data, value=indicator.better, allowDeselect=False, **look)


def save(draft: Draft) -> str:
    """Read and store every chosen indicator, and give the first one's ID."""
    plan = _plan(draft)
    kept = [
        replace(each, indicator=_entered(draft, each.indicator))
        for each in plan.sources
        if _is_kept(draft, each.indicator)
    ]
    if not kept:
        raise InputError("Tick at least one indicator.")
    members = list(_members(replace(plan, sources=tuple(kept))))
    if not any(each.study for each in members):
        raise members[0].error or InputError()
    if failed := [each.indicator.title for each in members if each.error]:
        failures.notify(f"Left out, as they could not be read: {'; '.join(failed)}. Studies says why.")
    joined = draft.origin if draft.purpose == "indicator" else None
    return session.add_project(draft.name.strip() or plan.title, members, joined)[0]


def _plan(draft: Draft) -> Plan:
    from surveillance.project.loading import plan_of_table  # the page starts without the file readers

    return plan_of_table(sources(draft.uploads) | draft.recipe())


def _members(plan: Plan) -> Iterator[Member]:
    from surveillance.project.loading import members_of

    return members_of(plan)


def _id(kind: str, part: str, found: Indicator) -> dict[str, Any]:
    return control_id(kind, f"{OF_INDICATOR}{part} {found.title}")


def _entry(draft: Draft, part: str, found: Indicator) -> Any:
    return draft.indicators.get(_id("", part, found)["name"])


def _entered(draft: Draft, found: Indicator) -> Indicator:
    given = {
        part: text.strip() for part in ("title", "unit", "better") if (text := _entry(draft, part, found))
    }
    return Indicator(**found.model_dump() | given)


def _is_kept(draft: Draft, found: Indicator) -> bool:
    ticked = _entry(draft, "kept", found)
    return (
        not (draft.form == "value" and re.fullmatch(_NO_RATE, found.title))
        if ticked is None
        else bool(ticked)
    )
