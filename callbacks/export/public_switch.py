"""The Public switch: while it is on, the map and the findings are those of a public export."""

import dash_mantine_components as dmc
from dash import Dash, Input
from dash.development.base_component import Component

from callbacks.shell.view import on_change


def layout() -> Component:
    return dmc.Switch(id="public-switch", label="Public", size="xs", checked=False, mx=6)


def register(app: Dash) -> None:
    on_change(app, Input("public-switch", "checked"), "prevalens.view.change({ public: value })")
