"""Opening a bundle from the page: its study is saved, and its analysis repeated."""

import secrets

import dash_mantine_components as dmc
from dash import Dash, Input, html
from dash.development.base_component import Component
from flask import abort, request
from flask.typing import ResponseReturnValue

from callbacks.shell import dialogs, session
from callbacks.shell.view import on_change
from surveillance.analysis import Analysis
from surveillance.errors import DamagedFileError
from surveillance.intake.limits import Limits

OTHER_FILES = "Export it again. For boundaries and a table, choose New study."


def layout() -> Component:
    line = [
        dmc.Button("Open a bundle", id="bundle-choose", variant="light", size="xs"),
        html.Span("The bundle.zip of an internal export, yours or a colleague's.", className="hint"),
    ]
    return html.Div([html.Div(line, className="report-choice"), dialogs.problem(id="bundle-problem")])


def register(app: Dash) -> None:
    on_change(app, Input("bundle-choose", "n_clicks"), "prevalens.upload.chooseBundle()")

    @app.server.put("/bundles")
    def open_bundle() -> ResponseReturnValue:
        from surveillance.publish import read_bundle

        name, size = request.args.get("name"), request.content_length
        if not name or size is None:
            abort(400, "A bundle needs a file name and a length.")
        Limits().check("upload_bytes", size, f"{name} is too large", "Repeat it with prevalens run")
        session.require_room(size)
        session.audit("upload", role="bundle", file=name[:255], bytes=size)
        uploads, upload_id = session.uploads(), secrets.token_hex(16)
        try:
            bundle = read_bundle(uploads.receive(upload_id, name, request.stream, size))
        except DamagedFileError:
            abort(400, f"{name} is not a Prevalens bundle, or it is damaged. {OTHER_FILES}")
        finally:
            uploads.discard(upload_id)
        Analysis.of(bundle.study, bundle.method, bundle.settings)  # a refusal must come before saving
        study_id = session.add_study(bundle.study)
        return {"study": study_id, "job": session.submit(study_id, bundle.method, bundle.settings)}, 201
