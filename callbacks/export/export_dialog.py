"""The Export dialog and its downloads. assets/export.js turns the form into the links' addresses."""

import io
import re
import zipfile
from typing import Any
from urllib.parse import parse_qsl

import dash_mantine_components as dmc
from dash import ALL, ClientsideFunction, Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate
from flask import Response, request, send_file

from callbacks.map.map_frame import shown_layer
from callbacks.map.outlines import saved_outlines
from callbacks.shell import dialogs, session
from callbacks.shell.view import Data, View
from surveillance import wording
from surveillance.errors import InputError
from surveillance.publish.options import MOST_MAPS, ExportOptions
from surveillance.publish.outputs import Fit, Outputs, has_penalties

EVERYTHING = "everything.zip"
PREVIEW_DPI = 110
MOST_LISTED = 200
TEXTS = ("map_title", "legend_title", "source", "note")
DOWNLOADS = {
    "Map": {"map.png": "PNG, 300 dpi", "map.svg": "SVG", "map.pdf": "PDF"},
    "Tables": {"areas.csv": "CSV", "tables.xlsx": "Excel"},
    "GIS": {"areas.gpkg": "GeoPackage", "areas.geojson": "GeoJSON", "zones.geojson": "Zones as GeoJSON"},
    "More": {"report.html": "Report", "bundle.zip": "Bundle to repeat it", EVERYTHING: "Everything (ZIP)"},
}


def layout() -> Component:
    fields = ExportOptions.model_fields
    audiences = [
        dmc.Radio("Public", value="public", description="Small counts are withheld."),
        dmc.Radio("Internal", value="internal", description="Holds every count, and says so."),
    ]
    compact = {"size": "xs", "comboboxProps": {"zIndex": 2100}}
    form = [
        dmc.RadioGroup(
            dmc.Stack(audiences, gap=6, mt=4),
            id="export-audience",
            label="Audience",
            value="public",
            size="xs",
        ),
        dmc.NumberInput(
            id="export-threshold",
            label=fields["threshold"].title,
            value=fields["threshold"].default,
            min=1,
            allowDecimal=False,
            hideControls=True,
            size="xs",
        ),
        *(
            dmc.TextInput(id=f"export-{name}", label=fields[name].title, value="", size="xs")
            for name in TEXTS
        ),
        dmc.Checkbox(id="export-scale_bar", label=fields["scale_bar"].title, checked=True, size="xs"),
        dmc.Select(
            id="export-panel", label="Penalties in the picture", value="1", allowDeselect=False, **compact
        ),
        dmc.MultiSelect(
            id="export-beside",
            label="Other analyses beside it",
            placeholder="None",
            maxValues=MOST_MAPS - 1,
            value=[],
            **compact,
        ),
    ]
    preview = [
        html.Div(id="export-picture", className="export-picture"),
        html.Div(id="export-withheld", className="export-withheld", role="status"),
    ]
    links = [
        html.Div(
            [html.H3(group), *(_link(name, text) for name, text in files.items())], className="export-group"
        )
        for group, files in DOWNLOADS.items()
    ]
    content = [
        html.Div(
            [html.Div(form, className="export-form"), html.Div(preview, className="export-preview")],
            className="export-body",
        ),
        dialogs.problem(id="export-problem"),
        html.Div(links, className="export-links"),
    ]
    return html.Div(
        [
            dmc.Button("Export", id="export-open", size="xs"),
            dialogs.dialog("export", "Export", content, 1080),
            *(dcc.Store(f"export-{name}") for name in ("view", "request", "files")),
        ]
    )


def _link(name: str, text: str) -> Component:
    return html.A(text, id={"export-file": name}, download="", className="export-link")


def register(app: Dash) -> None:
    dialogs.opens_dialog(app, "export")
    app.server.add_url_rule("/export/<study_id>/<job_id>/<name>", view_func=download)
    app.server.add_url_rule("/export-preview/<study_id>/<job_id>", view_func=preview_picture)

    @app.callback(
        Output("export-view", "data"),
        Output("export-audience", "value"),
        Output("export-panel", "data"),
        Output("export-panel", "value"),
        Output("export-beside", "data"),
        Output("export-beside", "value"),
        *(Output(f"export-{name}", "placeholder") for name in TEXTS),
        Input("export-dialog", "opened"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def start(opened: bool, data: Data) -> tuple[Any, ...]:
        """Take over what the screen shows. The audience always starts as public."""
        if not opened:
            return None, "public", [], "1", [], [], *[""] * len(TEXTS)
        view = View.of(data)
        fits = view.fits()
        (result, step), layer = fits[0], shown_layer(view, fits)
        query = view.model_dump(include={"palette", "breaks", "classes"}) | {"step": step, "map_layer": layer}
        others = _other_analyses(view)
        pinned = [next(iter(others))] if view.pinned else []
        sizes = (2, 3, 4, 6) if has_penalties(result) else ()
        about = result.study.about
        return (
            {
                "study": view.study,
                "job": view.job,
                "query": query | {"pinned": view.pinned and view.pinned.job},
            },
            "public",
            [
                {"value": "1", "label": "This one"},
                *({"value": f"{n}", "label": f"A panel of {n}"} for n in sizes),
            ],
            "1",
            [{"value": value, "label": label} for value, label in others.items()],
            pinned,
            about.title,
            wording.layer_title(result.study, layer),
            f"Source: {about.credit}" if about.credit else "Say where the data come from",
            f"Method: {wording.method_note(result, step)}",
        )

    app.clientside_callback(
        ClientsideFunction("prevalens_export", "links"),
        Output({"export-file": ALL}, "href"),
        Output({"export-file": ALL}, "hidden"),
        Output("export-threshold", "disabled"),
        Input("export-view", "data"),
        Input("export-files", "data"),
        Input("export-scale_bar", "checked"),
        *(Input(f"export-{name}", "value") for name in ("audience", "threshold", "panel", "beside", *TEXTS)),
    )

    @app.callback(
        Output("export-picture", "children"),
        Output("export-withheld", "children"),
        Output("export-problem", "children"),
        Output("export-files", "data"),
        Input("export-request", "data"),
        prevent_initial_call=True,
    )
    def preview(asked: Data) -> tuple[Any, ...]:
        if not asked:
            raise PreventUpdate
        session.entry(asked["study"])
        if not asked["job"]:
            return None, None, "There is nothing to export until an analysis has finished.", []
        try:
            outputs = _outputs(asked["study"], asked["job"], asked["query"])
            outputs.main_sheet()
        except InputError as error:
            return None, None, str(error), []
        address = f"/export-preview/{asked['study']}/{asked['job']}?{asked['query']}"
        picture = html.Img(src=address, alt="A preview of the exported map")
        return picture, _withheld(outputs), "", [*outputs.names(), EVERYTHING]


def download(study_id: str, job_id: str, name: str) -> Response:
    outputs = _outputs(study_id, job_id, request.query_string.decode(errors="replace"))
    content = _zipped(outputs.all_files()) if name == EVERYTHING else outputs.file(name)
    audience = outputs.release.audience
    session.audit(
        "export", study_id, job=job_id, file=name, audience=audience, threshold=outputs.options.threshold
    )
    title = re.sub(r"\W+", "-", session.entry(study_id).title).strip("-")[:60]
    parts = ["INTERNAL" if audience == "internal" else "", title, name]
    return send_file(io.BytesIO(content), as_attachment=True, download_name="-".join(filter(None, parts)))


def preview_picture(study_id: str, job_id: str) -> Response:
    outputs = _outputs(study_id, job_id, request.query_string.decode(errors="replace"))
    return Response(outputs.draw(outputs.main_sheet(), "png", PREVIEW_DPI), mimetype="image/png")


def _outputs(study_id: str, job_id: str, query: str) -> Outputs:
    """The query holds the export options, and the jobs to draw `beside` this one or that are `pinned`."""
    result, values = session.open_result(study_id, job_id), dict(parse_qsl(query))
    values.pop("panel_methods", None)  # the page draws finished analyses; it never waits on a fit
    beside = [_fit(study_id, text) for text in values.pop("beside", "").split(",") if text]
    pinned = session.open_result(study_id, values.pop("pinned")) if "pinned" in values else None
    options = ExportOptions.of(values | {"formats": "all"})
    return Outputs(result, options, beside, pinned, saved_outlines(study_id))


def _fit(study_id: str, text: str) -> Fit:
    """`job` or `job:step`."""
    job_id, _, step = text.partition(":")
    result = session.open_result(study_id, job_id)
    return result, int(step) if step.isdecimal() and int(step) < len(result.steps) else None


def _other_analyses(view: View) -> dict[str, str]:
    """What else a panel can show, the pinned fit first."""
    choices = {}
    if view.pinned:
        result, step = view.fits()[-1]
        choices[f"{view.pinned.job}:{step}"] = f"Pinned: {wording.method_note(result, step)[:-1]}"
    for job in session.list_jobs(view.study):
        if job.state == "done" and job.id != view.job:
            choices[job.id] = wording.method_note(session.open_result(view.study, job.id))[:-1]
    return choices


def _withheld(outputs: Outputs) -> list[Component]:
    release = outputs.release
    if release.audience == "internal":
        return [html.P(f"{release.notice} Each download is labelled so.", className="problem")]
    parts = [html.H3("What is withheld"), html.Ul([html.Li(sentence) for sentence in release.withheld])]
    table = release.tables["areas"]
    if len(table := table[table["status"] == "withheld"]):
        names = (table["area_id"] + " " + table["name"]).str.strip().tolist()
        more = [f"and {len(names) - MOST_LISTED:,} more, marked in the CSV"] * (len(names) > MOST_LISTED)
        parts.append(
            html.Details([html.Summary("List these areas"), html.P(", ".join(names[:MOST_LISTED] + more))])
        )
    return parts


def _zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()
