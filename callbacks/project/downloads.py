"""What the page exports of a whole project, and of two of its indicators together."""

from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from callbacks.project.indicators import latest_job
from callbacks.shell import session
from surveillance.errors import InputError
from surveillance.methods.registry import default_method, get_method
from surveillance.project.plan import Plan, Source
from surveillance.publish.maps.sheets import Sheet
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from surveillance.publish.project import Chapter, ProjectFiles
from surveillance.publish.project.pair import Pair
from workers.project_store import SavedProject

PROFILES, PROJECT_FILE = "profiles.zip", "project.toml"
NAMES = ("atlas.html", "indicators.xlsx", "indicators.csv", PROFILES, PROJECT_FILE)
# The options that suit every indicator. The rest are about one map.
SHARED = {"audience", "threshold", "region", "palette", "classes", "note"}


@dataclass(frozen=True, eq=False)
class PairOutputs(Outputs):
    """The main map is the bivariate one."""

    pair: Pair | None = None

    @property
    def main(self) -> Sheet:
        assert self.pair
        rows = np.flatnonzero(np.isin(np.asarray(self.whole.shown.ids), np.asarray(self.release.shown.ids)))
        sheet = self.pair.on(self.sheet(self.pair.first.layer), rows)
        both = f"{sheet.title}, against {self.pair.second.indicator.title}"
        return replace(sheet, title=both) if self.options.map_title is None else sheet


def files_of(project: SavedProject, study_id: str, own: Outputs) -> ProjectFiles:
    """The open study is exported as it is on the screen, and the others by their latest analyses."""
    options, chapters = ExportOptions(**own.options.model_dump(include=SHARED)), []
    threshold = options.threshold if options.audience == "public" else None
    for key, indicator in project.indicators.items():
        if key == study_id:
            chapters.append(
                Chapter(indicator, Outputs(own.result, options.model_copy(update={"step": own.options.step})))
            )
        elif job_id := latest_job(key):
            result = session.publishable(key, session.open_result(key, job_id), threshold)
            chapters.append(Chapter(indicator, Outputs(result, options)))
        elif not all(job.finished for job in session.list_jobs(key)):
            raise InputError(
                f"'{indicator.title}' is still being fitted. See Jobs, and try again when it is done."
            )
    return ProjectFiles(project.title, chapters)


def status(project: SavedProject) -> str:
    """For the Export dialog: what the files of the whole project would lack."""
    jobs = {
        each.title: session.list_jobs(key) for key, each in project.indicators.items() if not latest_job(key)
    }
    waiting = [title for title, some in jobs.items() if not all(job.finished for job in some)]
    failed = [*(title for title in jobs if title not in waiting), *project.problems]
    parts = {
        "Still being fitted, so the whole project must wait": waiting,
        "Left out of the whole project's files": failed,
    }
    return " ".join(f"{words}: {'; '.join(titles)}." for words, titles in parts.items() if titles)


def project_file(project: SavedProject) -> bytes:
    from surveillance.project.project_file import as_toml  # the page starts without the file readers

    return as_toml(
        Plan(
            project.title,
            tuple(_source(key, project) for key, each in project.indicators.items() if each.level is None),
        )
    )


def _source(study_id: str, project: SavedProject) -> Source:
    study, job_id = session.open_study(study_id), latest_job(study_id)
    about, job = study.about, session.job_status(study_id, job_id) if job_id else None
    choices = {role: PurePath(file["name"]) for role, file in about.inputs.items() if role != "standard"}
    recipe = {
        key: value
        for key, value in about.recipe.items()
        if key != "title" and (key, value) != ("outcome_label", about.recipe.get("title"))
    }
    if not job:
        return Source(project.indicators[study_id], choices | recipe)
    usual = get_method(job.method).settings().model_dump(mode="json", by_alias=True)
    settings = {key: value for key, value in job.settings.items() if value != usual.get(key)}
    method = job.method if settings or job.method != default_method(study) else None
    return Source(project.indicators[study_id], choices | recipe, method, settings)
