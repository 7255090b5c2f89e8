"""What changed when a period was added: the signals that are new, ongoing or gone."""

from typing import Any

from dash import Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.development.base_component import Component

from callbacks.shell import dialogs, session
from workers.paths import NotFound

MOST_ROWS = 200
HEADINGS = ("Place", "Status", "Signal", "Direction", "Areas", "Since")
GONE = "The earlier version, or one of the two analyses, was deleted, so they can no longer be compared."


def layout() -> Component:
    body = html.Div(id="signals-body", className="report", tabIndex=0)
    return html.Div(
        [
            dialogs.dialog("signals", "What changed", [body], 720),
            dcc.Store("signals-of"),
            dcc.Interval("signals-clock", 700, max_intervals=0),
        ]
    )


def register(app: Dash) -> None:
    dialogs.closes_on_back(app, "signals-dialog")

    @app.callback(
        Output("signals-body", "children"),
        Output("signals-clock", "max_intervals"),
        Input("signals-of", "data"),
        Input("signals-clock", "n_intervals"),
        State("signals-dialog", "opened"),
        prevent_initial_call=True,
    )
    def follow(request: dict[str, str], polls: int | None, opened: bool) -> tuple[Any, Any]:
        if ctx.triggered_id == "signals-of":
            dialogs.close("studies")
            set_props("signals-dialog", {"opened": True})
        elif not opened:
            return no_update, no_update
        try:
            runs = session.version_runs(request["study"])
            if stopped := [run for run in runs if run.finished and run.state != "done"]:
                reason = stopped[0].reason or "It was cancelled."
                return dialogs.problem(
                    f"The analysis did not finish. {reason} Retry it under Jobs."
                ), no_update
            if not all(run.finished for run in runs):
                waiting = (
                    f"The period is added. Its analysis is {min(run.progress for run in runs):.0%} done."
                )
                return html.P(waiting), (polls or 0) + 1  # one more poll for each answer
            signals = session.signals(request["study"])
        except NotFound:
            return dialogs.problem(GONE), no_update
        headline, *lines = signals.sentences()
        rows = [
            (row.name, row.status.capitalize(), row.signal, row.direction, f"{row.areas:,}", row.since)
            for row in signals.table.head(MOST_ROWS).itertuples()
        ]
        table = html.Details([html.Summary("Each signal"), dialogs.table(HEADINGS, rows)], className="fold")
        return [
            html.H3(headline, role="status"),
            html.Ul(list(map(html.Li, lines))),
            table if rows else None,
        ], no_update
