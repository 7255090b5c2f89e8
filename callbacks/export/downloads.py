"""The routes behind the Export dialog: each file, and the preview. The address holds all the options."""

import io
import zipfile
from urllib.parse import parse_qsl

from dash import Dash
from flask import Response, request, send_file

from callbacks.map.outlines import saved_outlines
from callbacks.shell import session
from surveillance.disclosure.control import step_for
from surveillance.names import file_stem
from surveillance.publish.figures import Fit
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from surveillance.wording import Terms

EVERYTHING, REGION_REPORTS = "everything.zip", "reports.zip"
PREVIEW_DPI = 110


def register(app: Dash) -> None:
    app.server.add_url_rule("/export/<study_id>/<job_id>/<name>", view_func=download)
    app.server.add_url_rule("/export-preview/<study_id>/<job_id>", view_func=preview_picture)


def download(study_id: str, job_id: str, name: str) -> Response:
    outputs = outputs_for(study_id, job_id, request.query_string.decode(errors="replace"))
    archives = {EVERYTHING: outputs.all_files, REGION_REPORTS: outputs.region_reports}
    content = _zipped(archives[name]()) if name in archives else outputs.file(name)
    audience, region = outputs.release.audience, None if name == REGION_REPORTS else outputs.region
    asked = {"audience": audience, "threshold": outputs.options.threshold} | (
        {"region": region} if region else {}
    )
    if audience == "public":
        session.keep_pools(study_id, outputs.options.threshold)
    session.audit("export", study_id, job=job_id, file=name, **asked)
    words = (file_stem(text)[:60] for text in (session.entry(study_id).title, region or ""))
    parts = ["INTERNAL" if audience == "internal" else "", *words, name]
    return send_file(io.BytesIO(content), as_attachment=True, download_name="-".join(filter(None, parts)))


def preview_picture(study_id: str, job_id: str) -> Response:
    outputs = outputs_for(study_id, job_id, request.query_string.decode(errors="replace"))
    return Response(outputs.draw(outputs.asked, "png", PREVIEW_DPI), mimetype="image/png")


def outputs_for(study_id: str, job_id: str, query: str) -> Outputs:
    """Beside the export options, the query may name the fit that is `pinned`, and those to draw `beside`."""
    result, values = session.open_result(study_id, job_id), dict(parse_qsl(query))
    values.pop("panel_methods", None)  # the page draws finished analyses; it never waits on a fit
    beside = [_fit(study_id, text) for text in values.pop("beside", "").split(",") if text]
    pinned = _fit(study_id, values.pop("pinned")) if "pinned" in values else None
    difference, period = values.pop("difference", "") == "true", values.pop("pinned_period", "")
    rate = values.pop("above_rate", None)  # a proportion, since the dialog may choose another unit
    options = ExportOptions.of(values | {"formats": "all"} | ({"above": rate} if rate else {}))
    if options.step is not None and options.step < len(result.steps):  # the sliders are the analyst's fit's
        step = step_for(result, options.step, options.audience, options.threshold)
        options = options.model_copy(update={"step": step})
    if rate and options.above is not None:
        factor = Terms.of_study(result.study, options.per).rate.factor
        options = options.model_copy(update={"above": options.above * factor})
    pinned_period = int(period) if period.isdecimal() else None
    return Outputs(result, options, beside, pinned, difference, saved_outlines(study_id), pinned_period)


def _fit(study_id: str, text: str) -> Fit:
    """`job` or `job:step`."""
    job_id, _, step = text.partition(":")
    result = session.open_result(study_id, job_id)
    return result, int(step) if step.isdecimal() and int(step) < len(result.steps) else None


def _zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()
