"""Why an area has several rows: the role proposed for each column, to confirm or change with one click."""

from collections.abc import Callable
from typing import Any

from dash import html
from dash.development.base_component import Component

from callbacks.shell import dialogs
from callbacks.studies.new_study_draft import Draft
from surveillance.intake.findings import ColumnRole, Findings, Role, TableName
from surveillance.intake.report import listed
from surveillance.study import Study

MEANINGS: dict[Role, str] = {
    "stratum": "Different people",
    "total": "Totals and parts",
    "period": "Times",
    "version": "Versions",
    "status": "Some do not count",
    "measure": "Different measures",
    "ignored": "Ignore",
}
_NAMED: dict[Role, str] = {"total": "totals: ", "status": "counted: ", "version": "oldest first: "}
_FILES: dict[TableName, str] = {
    "data": "",
    "denominators": " in the denominators:",
    "population": " in the population table:",
    "area_data": " in the area data:",
}


def section(study: Study, draft: Draft, amend: Callable[..., Component]) -> Component | None:
    """`amend` makes a button that reads the files again with further choices."""
    found = Findings.model_validate(study.about.resolved["found"])
    given = {text.rpartition("=")[0] for text in draft.choices.get("roles") or ()}
    roles: dict[str, ColumnRole] = {}
    for each in sorted(found.roles, key=lambda each: not each.assumed):
        is_settled = each.table == "population" and not (each.assumed or each.column in given)
        is_plain = each.role == "stratum" and (each.column in study.strata or is_settled)
        if not is_plain and (each.role != "ignored" or each.column in given):
            roles.setdefault(each.column, each)
    if not roles:
        return None
    parts = [_choice(each, draft, amend) for each in roles.values()]
    if assumed := [f"{each.column}={each.role}" for each in roles.values() if each.assumed]:
        parts.append(html.Div(amend("Confirm these roles", {"roles": assumed}, variant="filled", size="xs")))
    return html.Section([html.H3("Why an area has several rows"), *parts], className="report")


def _choice(proposed: ColumnRole, draft: Draft, amend: Callable[..., Component]) -> Component:
    name, buttons = proposed.column, []
    for role, meaning in MEANINGS.items():
        pressed: dict[str, Any] = {"aria-pressed": str(role == proposed.role).lower()}
        look = "light" if role == proposed.role else "default"
        buttons.append(amend(meaning, {"roles": [f"{name}={role}"]}, variant=look, size="xs", **pressed))
    levels = proposed.named or proposed.levels or draft.columns.get(name, ())
    shown = _NAMED.get(proposed.role, "") * bool(proposed.named) + listed(
        each or "(blank)" for each in levels
    )
    hint = html.Span(
        f"{_FILES[proposed.table]} {shown}" + " (role assumed)" * proposed.assumed, className="hint"
    )
    group = html.Div(buttons, className="report-choice", role="group", **dialogs.named(f"The role of {name}"))
    return html.Div([html.P([html.Strong(name), hint]), group])
