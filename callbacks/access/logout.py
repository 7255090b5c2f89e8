"""Who is logged in, and the way out. A laptop has no logins, so there it shows nothing."""

from dash import Dash, html
from dash.development.base_component import Component

from callbacks.shell import session


def layout() -> Component:
    if not session.user():
        return html.Div(hidden=True)
    parts: list[Component] = [
        html.Span(session.user(), className="account-name", title=f"Logged in as {session.user()}")
    ]
    if session.access_mode() == "accounts":
        parts.append(html.Button("Log out", type="submit", className="link"))
    return html.Form(parts, action="/logout", method="POST", className="account")


def register(app: Dash) -> None:
    """The form needs no callback: it posts to `callbacks.access.login`."""
