"""The inquiry's card, which takes the place of the findings while it is open."""

from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import Dash, Input, Output, dcc, html
from dash.development.base_component import Component

from callbacks.findings.model_tab import facts
from callbacks.inquiry import choosing, writing
from callbacks.inquiry.asking import inquiry_of, kept_name, reply_to
from callbacks.shell import session
from callbacks.shell.dialogs import named, table
from callbacks.shell.view import Data, View, on_change
from surveillance.errors import InputError
from surveillance.inference.inquiry.cases import objection
from surveillance.wording import counted, listed
from surveillance.wording.inquiry import Reply

MOST_LISTED = 60
EMPTY = "Choose a place, to compare its cases with those expected."
PICKED = "These limits take no account of a search. For a cluster that the map found, trust its own p-value."


def button() -> Component:
    return dmc.Button("Inquiry", id="inquiry-open", **choosing.BUTTON)


def layout() -> html.Section:
    heading = [
        html.H2("Inquiry about a place", id="inquiry-title", tabIndex=-1),
        dmc.Button("Start again", id="inquiry-clear", variant="subtle", size="compact-xs", ml="auto"),
        dmc.ActionIcon("×", id="inquiry-close", variant="subtle", fz=18, **named("Leave the inquiry")),
    ]
    further = [
        html.Details([html.Summary("More figures"), html.Div(id="inquiry-more")], className="fold"),
        *choosing.keeping(),
        writing.layout(),
    ]
    return html.Section(
        [
            html.Div(heading, className="row"),
            *choosing.layout(),
            html.Div(id="inquiry-card", className="stack ruled", role="status"),
            html.Div(further, id="inquiry-further", className="stack"),
            dcc.Store("inquiry-shown"),
            dcc.Store("inquiry-checking"),
        ],
        id="inquiry",
        className="inquiry stack",
        hidden=True,
        **named("Inquiry"),
    )


def register(app: Dash) -> None:
    choosing.register(app)
    writing.register(app)
    for name in ("open", "close", "clear"):
        on_change(app, Input(f"inquiry-{name}", "n_clicks"), f"prevalens.inquiry.{name}()")
    on_change(app, Input("inquiry-shown", "data"), "prevalens.inquiry.answered(value)")

    @app.callback(
        Output("inquiry-card", "children"),
        Output("inquiry-more", "children"),
        Output("inquiry-shown", "data"),
        Input("view-inquiry", "data"),
        Input("inquiry-kept", "data"),
        prevent_initial_call=True,
    )
    def describe(data: Data, _kept: Any) -> tuple[Any, ...]:
        return card(View.of(data))


def card(view: View) -> tuple[list[Component], Component | None, dict[str, Any]]:
    """The figures, those one click away, and for the browser the name it is kept by and each ring's rows."""
    shown: dict[str, Any] = {"kept": None, "rings": []}
    if reason := objection(session.open_study(view.study)):
        return [html.P(reason, className="caution")], None, shown
    try:
        if not (inquiry := inquiry_of(view)):
            return [html.P(EMPTY, className="empty")], None, shown
        shown["kept"] = kept_name(session.places(view.study), inquiry)
        reply = reply_to(view, inquiry)
    except InputError as error:
        return [html.P(str(error), className="caution")], None, shown
    ring = reply.answer.ring
    if inquiry.near:
        shown["rings"] = [np.flatnonzero(ring == at + 1).tolist() for at in range(len(inquiry.rings))]
    fit = view.fit()
    is_picked = fit.has("cluster") and bool((fit.layer("cluster")[ring > 0] > 0).any())
    context = [reply.against_map, reply.trend, *reply.caveats, PICKED * is_picked]
    parts = [
        html.P("As it would be published.", className="public-notice", hidden=not view.public),
        html.P(reply.headline, className="inquiry-answer"),
        facts(dict(reply.figures)),
        html.P(" ".join(filter(None, context)) or None, className="hint"),
    ]
    return parts + (writing.withheld(view, reply) if reply.answer.is_withheld else []), _more(reply), shown


def _more(reply: Reply) -> Component:
    answer, text = reply.answer, reply.table
    headings = ("Observed", "Expected", *text.columns[4:])
    cells = text.replace(r" \(", "\n(", regex=True)  # an interval goes under its figure
    parts = {"Ring": ("Place", answer.by_ring.index), "Period": ("Period", answer.by_period.index)}
    tables = [
        html.Div(
            table((heading, *headings), cells.loc[rows, [first, *text.columns[2:]]].to_numpy().tolist()),
            className="figures",
        )
        for heading, (first, rows) in parts.items()
        if len(rows) > 1
    ]
    members = f"{counted(len(answer.members), 'area')}: {listed(answer.members, MOST_LISTED)}."
    notes = [note for note in reply.notes if note not in reply.caveats]
    said = [each for each in reply.sentences if each not in (reply.against_map, reply.trend)]
    return html.Div(
        [*tables, html.P(" ".join(said)), html.P(" ".join([*notes, members]), className="hint")],
        className="stack",
    )
