"""The project's controls: which indicator is open, which it is set against, and the way to a profile."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, html
from dash.development.base_component import Component

from callbacks.project import profile_dialog
from callbacks.project.indicators import BOTH
from callbacks.shell import session
from callbacks.shell.dialogs import named
from callbacks.shell.view import View, on_change

MENU = {"width": 360, "position": "bottom-start"}


def layout() -> Component:
    look: dict[str, Any] = {
        "searchable": True,
        "comboboxProps": MENU,
        "maxDropdownHeight": 420,
        "value": None,
    }
    controls = [
        dmc.Select(id="project-indicator", label="Indicator", allowDeselect=False, **look),
        dmc.Select(
            id="project-against",
            placeholder="Set against…",
            size="xs",
            clearable=True,
            clearButtonProps=named("Show one indicator"),
            **look,
            **named("Set against another indicator"),
        ),
        profile_dialog.layout(),
    ]
    return html.Section(controls, id="project-controls", className="project-controls", hidden=True)


def register(app: Dash) -> None:
    profile_dialog.register(app)
    on_change(app, Input("project-indicator", "value"), "prevalens.view.openIndicator(value)")
    on_change(app, Input("project-against", "value"), f"prevalens.view.setAgainst(value, {BOTH!r})")


def controls(view: View) -> dict[str, dict[str, Any]]:
    """Their properties, which come with the map's frame as the toolbar's do."""
    if not (project := session.project_of(view.study)):
        return {"project-controls": {"hidden": True}, "project-against": {"value": None}}
    choices = [{"value": key, "label": each.title} for key, each in project.indicators.items()]
    others = [each for each in choices if each["value"] != view.study]
    return {
        "project-controls": {"hidden": False},
        "project-indicator": {"description": project.title, "data": choices, "value": view.study},
        "project-against": {"data": others, "value": view.against},
    }
