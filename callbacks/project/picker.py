"""The project's controls: which indicator is open, which it is set against, and the way to a profile."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, html
from dash.development.base_component import Component

from callbacks.project import profile_dialog
from callbacks.project.indicators import BOTH
from callbacks.shell import session
from callbacks.shell.dialogs import named
from callbacks.shell.view import Data, View, on_change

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

    @app.callback(
        Output("project-controls", "hidden"),
        Output("project-indicator", "description"),
        Output("project-indicator", "data"),
        Output("project-against", "data"),
        Input("view-running", "data"),
        prevent_initial_call=True,
    )
    def offer(data: Data) -> tuple[Any, ...]:
        """The map's frame sets the two values, as it does the toolbar's."""
        view = View.of(data)
        if not (project := session.project_of(view.study)):
            return True, "", [], []
        choices = [{"value": key, "label": each.title} for key, each in project.indicators.items()]
        return False, project.title, choices, [each for each in choices if each["value"] != view.study]
