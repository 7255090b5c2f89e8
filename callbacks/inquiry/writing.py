"""The written answer: the analyst's words, what the public may be told, and the two files."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.development.base_component import Component

from callbacks.export.downloads import download_name
from callbacks.inquiry.asking import change_to, inquiry_of, reply_to
from callbacks.inquiry.choosing import BUTTON, CHOOSE
from callbacks.map.outlines import saved_outlines
from callbacks.shell import session
from callbacks.shell.dialogs import problem, request_button, unfold
from callbacks.shell.view import Data, View
from surveillance.errors import InputError
from surveillance.inquiry import Inquiry
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from surveillance.wording.inquiry import Reply

AS_TYPED = "Your words are printed as typed, so keep small counts and people's names out of them."
INTERNAL = "Internal files hold every count, and must not be published."
RECORDED = "A download is recorded as published, and later answers are checked against it."


def layout() -> Component:
    def words(name: str) -> Component:
        label = Inquiry.model_fields[name].title
        return dmc.Textarea(id=f"inquiry-{name}", label=label, value="", autosize=True, minRows=2, size="xs")

    audiences: list[Any] = [{"value": name, "label": name.capitalize()} for name in ("public", "internal")]
    parts = [
        words("question"),
        words("comment"),
        words("signature"),
        html.P(AS_TYPED, className="hint"),
        dmc.SegmentedControl(id="inquiry-audience", data=audiences, value="public", size="xs"),
        html.Div(id="inquiry-check", className="stack", role="status"),
        html.Div(
            [
                dmc.Button("Download the answer", id="inquiry-html", size="xs"),
                dmc.Button("Its figures (CSV)", id="inquiry-csv", **BUTTON),
            ],
            className="inquiry-row",
        ),
        problem(id="inquiry-file-problem"),
    ]
    fold = unfold("inquiry-write", "Write the answer", html.Div(parts, className="stack"))
    return html.Div([fold, dcc.Download("inquiry-file")])


def register(app: Dash) -> None:
    @app.callback(
        Output("inquiry-check", "children"),
        Input("inquiry-checking", "data"),
        running=[(Output("inquiry-check", "className"), "stack inquiry-busy", "stack")],
        prevent_initial_call=True,
    )
    def check(data: Data) -> list[Component]:
        view = View.of(data)
        try:
            if not (inquiry := inquiry_of(view)):
                return []
            if not view.public:
                return [html.P(INTERNAL, className="caution")]
            reply = reply_to(view, inquiry)
        except InputError as error:
            return [html.P(str(error), className="caution")]
        if reply.answer.is_withheld:
            return [html.P(reply.headline), *withheld(view, reply)]
        return [html.P(reply.headline), html.P(" ".join([*reply.caveats, RECORDED]), className="hint")]

    # A public answer may need a fit of its own, so nothing is asked while the fold is shut.
    app.clientside_callback(
        """(view, open, audience) =>
            view && open ? { ...view, public: audience === 'public' } : dash_clientside.no_update""",
        Output("inquiry-checking", "data"),
        Input("view-inquiry", "data"),
        Input("inquiry-write", "value"),
        Input("inquiry-audience", "value"),
        prevent_initial_call=True,
    )

    @app.callback(
        Output("inquiry-file", "data"),
        Output("inquiry-file-problem", "children"),
        Input("inquiry-html", "n_clicks"),
        Input("inquiry-csv", "n_clicks"),
        *(
            State(f"inquiry-{name}", "value")
            for name in ("audience", "name", "question", "comment", "signature")
        ),
        State("view", "data"),
        running=[(Output(f"inquiry-{kind}", "loading"), True, False) for kind in ("html", "csv")],
        prevent_initial_call=True,
    )
    def download(_html: int, _csv: int, *form: Any) -> tuple[Any, str]:
        audience, name, question, comment, signature, data = form
        view = View.of(data).model_copy(update={"public": audience != "internal"})
        file = "inquiry.csv" if ctx.triggered_id == "inquiry-csv" else "inquiry.html"
        try:
            content = written(
                view, inquiry_of(view, name, question=question, comment=comment, signature=signature), file
            )
        except InputError as error:
            return no_update, str(error)
        return dcc.send_bytes(
            content, download_name(audience, session.entry(view.study).title, name=file)
        ), ""


def written(view: View, inquiry: Inquiry | None, file: str) -> bytes:
    """For the view's audience. A public answer is recorded."""
    if not (inquiry and view.job):
        raise InputError("Choose a place, and wait until the map has been fitted.")
    audience, threshold = ("public", view.threshold) if view.public else ("internal", None)
    with session.releasing(view.study, threshold):
        chosen = {"audience": audience, "threshold": view.threshold, "step": view.fit().step, "per": view.per}
        outputs = Outputs(
            view.own(),
            ExportOptions.of(inquiry.model_dump() | chosen),
            outlines=saved_outlines(view.study),
            record=session.inquiry_record(view.study, threshold) if threshold else None,
        )
        content = outputs.file(file)
    session.audit("export", view.study, job=view.job, file=file, audience=audience, threshold=view.threshold)
    return content


def withheld(view: View, reply: Reply) -> list[Component]:
    """Why there is no count, and a button that takes the offer."""
    parts: list[Component] = [
        html.P(f"A public answer cannot give the exact number. {reply.offer}", className="caution")
    ]
    if wider := reply.answer.wider:
        change = change_to(session.open_study(view.study), wider)
        change |= wider.model_dump(include={"from_period", "to_period"}) | {"name": wider.place_name}
        label = "Take all periods" if wider.place == reply.answer.inquiry.place else "Take the wider place"
        parts.append(request_button(label, "", CHOOSE, {"change": change}, variant="light", size="xs"))
    return parts
