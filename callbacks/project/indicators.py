"""The indicators of the open study's project, as a view's audience sees them."""

from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from callbacks.shell import session
from callbacks.shell.view import View
from surveillance.disclosure.control import disclose
from surveillance.disclosure.release import Release
from surveillance.errors import InputError
from surveillance.publish.project.measure import Measure
from surveillance.publish.project.pair import Pair
from surveillance.result import Result

BOTH = "both"  # as a view's layer: the bivariate map

_releases: WeakKeyDictionary[Result, dict[tuple[Any, ...], Release]] = WeakKeyDictionary()


def latest_job(study_id: str) -> str | None:
    """The analysis that stands for an indicator while another is open."""
    return next((job.id for job in session.list_jobs(study_id) if job.state == "done"), None)


def measure_of(view: View, study_id: str) -> Measure:
    """Raises InputError if it has no finished analysis, or cannot be published."""
    project = session.project_of(view.study)
    if not project or study_id not in project.indicators:
        raise InputError("That indicator is no longer in this project.")
    own = view if study_id == view.study else View(study=study_id, job=latest_job(study_id))
    if not (job := own.job):
        raise InputError("It has no finished analysis yet.")
    own = own.model_copy(update={"public": view.public, "threshold": view.threshold})
    result, key = (
        own.result(job),
        (own.fit().step, "public" if own.public else "internal", own.threshold, own.per),
    )
    if key not in (known := _releases.setdefault(result, {})):
        known[key] = disclose(result, *key)
    return Measure(project.indicators[study_id], known[key])


def pair_of(view: View) -> Pair | None:
    with suppress(InputError):
        if view.against:
            return Pair(measure_of(view, view.study), measure_of(view, view.against), view.period)
    return None


def mapped_pair(view: View) -> Pair | None:
    return pair_of(view) if view.layer == BOTH and not view.pinned else None
