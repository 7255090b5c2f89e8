"""The routes behind the Export dialog: each file, and the preview. The address holds all the options."""

import io
import zipfile
from urllib.parse import parse_qsl

from dash import Dash
from flask import Response, request, send_file

from callbacks.map.outlines import saved_outlines
from callbacks.project import downloads as project_downloads
from callbacks.project import profile_dialog
from callbacks.project.indicators import pair_of
from callbacks.shell import session
from callbacks.shell.view import View
from surveillance.disclosure.control import step_for
from surveillance.names import file_stem
from surveillance.publish.figures import Fit
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from surveillance.wording import Terms
from workers.paths import NotFound
from workers.project_store import SavedProject

EVERYTHING, REGION_REPORTS = "everything.zip", "reports.zip"
PREVIEW_DPI = 110
# The page draws finished analyses and never waits on a fit, so it takes no `panel_methods`.
OF_THE_SCREEN = ("pinned", "pinned_period", "beside", "difference", "against", "above_rate", "panel_methods")


def register(app: Dash) -> None:
    app.server.add_url_rule("/export/<study_id>/<job_id>/<name>", view_func=download)
    app.server.add_url_rule("/export-preview/<study_id>/<job_id>", view_func=preview_picture)
    app.server.add_url_rule("/profile/<study_id>", view_func=profile)


def download(study_id: str, job_id: str, name: str) -> Response:
    query, project = request.query_string.decode(errors="replace"), session.project_of(study_id)
    of_project = project if name in project_downloads.NAMES else None
    threshold = _threshold(_options(dict(parse_qsl(query))))
    with session.releasing(study_id, None if name == project_downloads.PROJECT_FILE else threshold):
        outputs = outputs_for(study_id, job_id, query)
        content = _project_file(of_project, study_id, outputs, name) if of_project else _file(outputs, name)
    audience, region = outputs.release.audience, None if name == REGION_REPORTS else outputs.region
    asked = {"audience": audience, "threshold": outputs.options.threshold} | (
        {"region": region} if region else {}
    )
    session.audit("export", study_id, job=job_id, file=name, **asked)
    return _attached(
        content, audience, (of_project or session.entry(study_id)).title, region or "", name=name
    )


def profile(study_id: str) -> Response:
    view, project = (
        View.from_query(request.args.to_dict() | {"study": study_id}),
        session.project_of(study_id),
    )
    if (
        not project
        or (view.area is None and not view.region)
        or (view.area or 0) >= session.entry(study_id).areas
    ):
        raise NotFound("profile")
    audience = "public" if view.public else "internal"
    with session.releasing(study_id, view.threshold if view.public else None):
        content = profile_dialog.page_of(view, project)
    session.audit("export", study_id, file="profile.html", audience=audience, threshold=view.threshold)
    return _attached(content, audience, profile_dialog.place_of(view), name="profile.html")


def _file(outputs: Outputs, name: str) -> bytes:
    archives = {EVERYTHING: outputs.all_files, REGION_REPORTS: outputs.region_reports}
    return _zipped(archives[name]()) if name in archives else outputs.file(name)


def _project_file(project: SavedProject, study_id: str, outputs: Outputs, name: str) -> bytes:
    if name == project_downloads.PROJECT_FILE:
        return project_downloads.project_file(project)
    files = project_downloads.files_of(project, study_id, outputs)
    return _zipped(files.region_profiles()) if name == project_downloads.PROFILES else files.file(name)


def download_name(audience: str, *titles: str, name: str) -> str:
    parts = ["INTERNAL" if audience == "internal" else "", *(file_stem(text)[:60] for text in titles), name]
    return "-".join(filter(None, parts))


def _attached(content: bytes, audience: str, *titles: str, name: str) -> Response:
    name = download_name(audience, *titles, name=name)
    return send_file(io.BytesIO(content), as_attachment=True, download_name=name)


def preview_picture(study_id: str, job_id: str) -> Response:
    outputs = outputs_for(study_id, job_id, request.query_string.decode(errors="replace"))
    return Response(outputs.draw(outputs.asked, "png", PREVIEW_DPI), mimetype="image/png")


def outputs_for(study_id: str, job_id: str, query: str) -> Outputs:
    """Beside the export options, the query may have what is `OF_THE_SCREEN`."""
    result, options = session.open_result(study_id, job_id), _options(values := dict(parse_qsl(query)))
    result = session.publishable(study_id, result, threshold := _threshold(options))
    beside = [_fit(study_id, text, threshold) for text in values.get("beside", "").split(",") if text]
    pinned = _fit(study_id, values["pinned"], threshold) if "pinned" in values else None
    view = View(study=study_id, job=job_id, step=options.step, per=options.per, against=values.get("against"))
    if options.step is not None and options.step < len(result.steps):  # the sliders are the analyst's fit's
        step = step_for(result, options.step, options.audience, options.threshold)
        options = options.model_copy(update={"step": step})
    if values.get("above_rate") and options.above is not None:
        factor = Terms.of_study(result.study, options.per).rate.factor
        options = options.model_copy(update={"above": options.above * factor})
    period, difference = values.get("pinned_period", ""), values.get("difference") == "true"
    screen = beside, pinned, difference, saved_outlines(study_id), int(period) if period.isdecimal() else None
    outputs = Outputs(result, options, *screen)
    seen = {"public": bool(threshold), "threshold": options.threshold, "period": outputs.period}
    pair = pair_of(view.model_copy(update=seen))
    return project_downloads.PairOutputs(result, options, *screen, pair) if pair else outputs


def _options(values: dict[str, str]) -> ExportOptions:
    given = {name: value for name, value in values.items() if name not in OF_THE_SCREEN}
    rate = values.get("above_rate")  # a proportion, since the dialog may choose another unit
    return ExportOptions.of(given | {"formats": "all"} | ({"above": rate} if rate else {}))


def _threshold(options: ExportOptions) -> int | None:
    return options.threshold if options.audience == "public" else None


def _fit(study_id: str, text: str, threshold: int | None) -> Fit:
    """`job` or `job:step`."""
    job_id, _, step = text.partition(":")
    result = session.publishable(study_id, session.open_result(study_id, job_id), threshold)
    return result, int(step) if step.isdecimal() and int(step) < len(result.steps) else None


def _zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()
