"""The first step of a new study: the boxes that take files, and the routes that assets/upload.js sends to."""

from typing import Any, NamedTuple

import dash_mantine_components as dmc
from dash import Dash, html
from dash.development.base_component import Component
from flask import abort, request
from flask.typing import ResponseReturnValue

from callbacks.shell import dialogs, session
from callbacks.studies.uploads import ABANDONED_SECONDS, LEFT_SECONDS
from surveillance.intake.limits import Limits

Arrived = dict[str, dict[str, Any]]  # role -> {"id": the upload, "names": its files; "study": for its areas}


class Role(NamedTuple):
    title: str
    about: str


# Named as the arguments of `load_study`.
ROLES = {
    "areas": Role(
        "Boundaries",
        "The map of your areas: GeoJSON, TopoJSON, GeoPackage, GeoParquet, KML, Esri JSON, a table of points "
        "or a shapefile. Zip a shapefile, or choose its parts together (.shp, .shx, .dbf and .prj).",
    ),
    "data": Role(
        "Data table",
        "Counts, rates or values by area, or one row per patient or case, with area IDs or coordinates: "
        "CSV or other text, Excel, Parquet, Stata, SAS, SPSS, dBASE, Census JSON or a SaTScan case file.",
    ),
    "population": Role(
        "Population table",
        "Residents by area or group: the denominators of a list of cases, or the mix to weight patients to. "
        "Also SaTScan's population or control file.",
    ),
    "reference_rates": Role(
        "Reference rates",
        "A state's or nation's rates by age, sex or other groups, in a column called rate. "
        "With the population, they give the expected cases.",
    ),
    "crosswalk": Role(
        "Crosswalk",
        "If the table has other areas than the map, in some or all periods: weights from the Census, NHGIS "
        "or HUD, your own, or the boundaries of the table's areas.",
    ),
    "crosswalk_people": Role(
        "People by block",
        "With boundaries as the crosswalk: points or blocks with their population.",
    ),
    "area_data": Role(
        "Area covariates", "Things to adjust for, such as deprivation, or denominators, by area."
    ),
    "indicator_data": Role(
        "List of indicators", "For a table of several: each one's code, title, unit, source and better end."
    ),
    "standard": Role("Standard population", "Your own, by age or other groups. The usual ones need no file."),
    "precision": Role(
        "Precision matrix", "For model estimates with correlated errors: row, column and value."
    ),
    "covariance": Role(
        "Covariance matrix", "Instead of a precision matrix, which is then estimated from it."
    ),
}
REQUIRED = ("areas", "data")


def layout() -> list[Component]:
    kept = "on this computer" if session.access_mode() == "local" else "on your organisation's server"
    optional = [_box(role) for role in ROLES if role not in REQUIRED]
    return [
        html.P(id="new-study-intro"),
        html.Div([_box(role) for role in REQUIRED], className="uploads"),
        html.Details(
            [
                html.Summary("Optional files: population, reference rates, crosswalk, covariates and more"),
                html.Div(optional, className="uploads"),
            ],
            className="fold",
        ),
        html.P(
            f"Your files stay {kept}. When you start the analysis they are reduced to figures by area "
            "and group, and deleted, apart from what you choose to keep. Files that you leave here unused "
            "are deleted after an hour.",
            className="hint",
        ),
    ]


def sources(arrived: Arrived, *roles: str) -> dict[str, Any]:
    """The uploaded files, as keyword arguments for intake: those of the given roles, or all."""
    found: dict[str, Any] = {}
    for role in roles or ROLES:
        if role == "areas" and "study" in arrived.get(role, {}):
            found[role] = session.open_study(arrived[role]["study"])
        elif role in arrived:
            files = session.uploads().files(arrived[role]["id"])
            found[role] = files if role == "areas" else files[0]
    return found


def register(app: Dash) -> None:
    @app.server.put("/uploads/<upload_id>")
    def receive_upload(upload_id: str) -> ResponseReturnValue:
        role, name, size = request.args.get("role"), request.args.get("name"), request.content_length
        if role not in ROLES or not name or size is None:
            abort(400, "An upload needs a role, a file name and a length.")
        Limits().check(
            "upload_bytes", size, f"{name} is too large", "Remove the columns that you do not need"
        )
        session.require_room(size)
        session.audit("upload", role=role, file=name[:255], bytes=size)
        session.uploads().receive(upload_id, name, request.stream, size)
        return "", 201

    @app.server.patch("/uploads/<upload_id>")
    def time_upload(upload_id: str) -> ResponseReturnValue:
        """The page says that it is being left, or that it is back."""
        seconds = LEFT_SECONDS if "left" in request.args else ABANDONED_SECONDS
        session.uploads().keep_waiting(upload_id, seconds)
        return "", 204

    @app.server.delete("/uploads/<upload_id>")
    def discard_upload(upload_id: str) -> ResponseReturnValue:
        session.uploads().discard(upload_id)
        return "", 204


def _box(role: str) -> Component:
    title, about = ROLES[role]
    part = f"upload-{role}"
    box: dict[str, Any] = {
        "aria-labelledby": f"{part}-title",
        "data-role": role,
        "data-multiple": "true" if role == "areas" else "false",
        "data-limit": str(Limits().upload_bytes),
    }
    line = [
        dmc.Button(
            "Choose file",
            variant="light",
            size="xs",
            className="upload-choose",
            **dialogs.named(f"Choose file: {title}"),
        ),
        html.Span(id=f"{part}-status", className="upload-status", role="status"),
        html.Button("Remove", id=f"{part}-remove", hidden=True, className="link upload-remove"),
    ]
    content = [
        html.H3(title, id=f"{part}-title"),
        html.P(about, className="hint"),
        html.Div(line, className="upload-line"),
        html.Progress(id=f"{part}-progress", hidden=True, **dialogs.named(f"Upload of {title}")),
        dialogs.problem(id=f"{part}-problem"),
    ]
    return html.Div(content, id=part, className="upload", role="group", **box)
