"""In progress."""

from dash import Dash, html


def layout() -> html.Div:
    return html.Div()


def register(app: Dash) -> None:
    pass
