"""A project's row in Studies, and the form that describes one of its indicators."""

from typing import Any

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from callbacks.project.creating import better_select
from callbacks.shell import dialogs, session
from callbacks.studies import intake_report
from surveillance.indicator import Indicator
from workers.project_store import SavedProject
from workers.store import LONGEST_TITLE, Entry

FIELDS = ("title", "unit", "source", "better", "part_of")


def members(project: SavedProject, rows: list[Component], is_open: bool) -> Component:
    """`rows` are those of its studies. Indicators that could not be read follow them."""
    failed = [
        html.Li(
            html.Div(
                [html.Strong(title), dialogs.problem(intake_report.without_flags(cause))],
                className="record-text",
            )
        )
        for title, cause in project.problems.items()
    ]
    summary = dialogs.count(len(project.indicators), "indicator") + f", and {len(failed)} left out" * bool(
        failed
    )
    listing = html.Ul([*rows, *failed], className="records")
    return html.Details([html.Summary(summary), listing], open=is_open, className="fold record-parts")


def is_group(study: Entry) -> bool:
    """A population group has no table of its own, and follows its whole."""
    project = session.project_of(study.id)
    return bool(project and project.indicators[study.id].level)


def describe_form(study: Entry) -> list[Component]:
    project = session.project_of(study.id)
    assert project
    indicator = project.indicators[study.id]
    others = [each.title for key, each in project.indicators.items() if key != study.id]

    def text(name: str, label: str, **look: Any) -> Component:
        limit = {"maxLength": LONGEST_TITLE}
        return dmc.TextInput(
            id=f"studies-its-{name}", label=label, value=getattr(indicator, name), inputProps=limit, **look
        )

    fields = [
        text("title", "Title"),
        text("unit", "Unit", disabled=study.kind != "gaussian", placeholder="Of a measured value"),
        text("source", "Source"),
        better_select("studies-its-better", indicator, label="Better end", size="sm"),
        dmc.Select(
            id="studies-its-part_of",
            label="Its cases are part of",
            data=["", *others],
            value=indicator.part_of,
            placeholder="Found from the counts",
            comboboxProps=dialogs.MENU,
        ),
    ]
    return [html.Div(fields, className="fields"), dmc.Button("Save", id="studies-describe")]


def describe(study_id: str, *values: str | None) -> None:
    given = {name: " ".join(value.split()) for name, value in zip(FIELDS, values, strict=True) if value}
    session.describe_indicator(study_id, Indicator.model_validate({"title": ""} | given))
