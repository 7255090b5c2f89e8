"""The only way from a route or a callback to stored data. Every function checks the current user first.

A study that is missing and one that is somebody else's raise the same `NotFound`, an `InputError`.
An `InputError` that a panel does not catch is shown as a notice; from a route, it is the response.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from flask import abort, current_app, g

from callbacks.access.accounts import user_name
from callbacks.shell.services import EXTENSION, FIRST_EXAMPLE, Services
from callbacks.studies.uploads import UserUploads
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.project.members import Member, require_same_areas
from surveillance.publish.inquiry.record import INQUIRIES
from surveillance.result import Result
from surveillance.signals import Signals
from surveillance.study import Study
from workers import places as kept
from workers import versions
from workers.jobs import Health, Status
from workers.paths import NotFound
from workers.project_store import SavedProject
from workers.store import Entry, checked_title


def user() -> str:
    """Who is asking. Empty where nobody logs in."""
    if g.get("user") is None:
        abort(401)
    return g.user


def access_mode() -> str:
    """`local`, `accounts` or `proxy`."""
    return _services().access.mode


def audit(action: str, study_id: str | None = None, **details: object) -> None:
    """Record an upload, an export or a change. Details must hold no values from the data."""
    _services().record(user(), action, **({"study": study_id} if study_id else {}), **details)


def entry(study_id: str) -> Entry:
    """A study's title, owner and colleagues. This is the check that the other functions rely on."""
    found = _services().store.entry(study_id)
    if not found.visible_to(user()):
        raise NotFound("study")
    return found


def surviving(study_id: str) -> str:
    """The study's ID or, if it has been cleared away, that of its newest version."""
    with suppress(NotFound):
        return entry(study_id).id
    return entry(versions.newest(_services().store, study_id).id).id


def list_studies() -> list[Entry]:
    """The user's own and shared studies, newest first."""
    return _services().store.list(user())


def example_study(key: str = FIRST_EXAMPLE) -> str:
    """The ID of the user's copy of an example; by default, of the one that the page opens on."""
    return _services().example(user(), key)


def open_study(study_id: str) -> Study:
    """Kept in memory, so call it freely."""
    return _checked(study_id).store.open(study_id)


def open_result(study_id: str, job_id: str) -> Result:
    """A finished job's result; any other raises `NotFound`. Kept in memory, so call it freely."""
    return _checked(study_id).jobs.result(study_id, job_id)


def publishable(study_id: str, result: Result, threshold: int | None) -> Result:
    """The result to disclose, to be safe beside the rest of its project. Internal has no threshold."""
    if threshold is None or not (project_id := entry(study_id).project):
        return result
    if not (project := project_of(study_id)):
        raise InputError(
            "This is an earlier version of a project's indicator. Only the latest can be public."
        )
    protection = _services().projects.protection(project_id, threshold)
    return protection.applied(project.indicators[study_id].title, result)


@contextmanager
def releasing(study_id: str, threshold: int | None) -> Iterator[None]:
    """Make a public file within this block, so that later ones are safe beside it. Internal has None."""
    project_id = entry(study_id).project if threshold else ""
    with _services().projects.releasing(project_id, threshold or 0) if project_id else nullcontext():
        yield
    if threshold and not project_id:
        _services().store.keep_pools(study_id, threshold)


def inquiry_record(study_id: str, threshold: int) -> Path | None:
    """The folder of public answers to inquiries. None if an answer may add nothing to the public table."""
    services, project = _checked(study_id), project_of(study_id)
    if project and not services.projects.protection(entry(study_id).project, threshold).can_add_sums:
        return None
    return (Path(project.record) if project and project.record else services.store.root) / INQUIRIES


def places(study_id: str) -> kept.Places:
    """Those kept with the study's project, or with the study if it has none."""
    return kept.read_places(_places_folder(study_id))


@contextmanager
def editing_places(study_id: str) -> Iterator[kept.Places]:
    _owned(study_id)
    with kept.editing_places(_places_folder(study_id)) as found:
        yield found
    audit("edit places", study_id)


def project_of(study_id: str) -> SavedProject | None:
    """The project that has this study as an indicator, with those indicators that the user may see."""
    if not (project_id := entry(study_id).project):
        return None
    project, store = _services().projects.get(project_id), _services().store
    if access_mode() != "local":
        project.indicators = {
            key: each for key, each in project.indicators.items() if store.entry(key).visible_to(user())
        }
    return project if study_id in project.indicators else None


def add_project(title: str, members: Sequence[Member], joining: str | None = None) -> list[str]:
    """Store indicators and start their analyses. `joining` is a study whose project they join, or start."""
    projects, first = _services().projects, entry(joining) if joining else None
    for member in members if first else ():
        assert first
        taken = _owned(first.id).projects.get(first.project).indicators.values() if first.project else [first]
        if member.indicator.title in {each.title for each in taken}:
            raise InputError(
                f"The project already has an indicator called '{member.indicator.title}'. Give another title."
            )
        if member.study:
            require_same_areas(member.study, open_study(first.id))
    project_id = (first and first.project) or projects.create(first.title if first else title)
    if first and not first.project:
        _owned(first.id).projects.put(project_id, first.id, Indicator(title=first.title))
    added = []
    for member in (each for each in members if each.study):
        assert member.study
        added.append(study_id := add_study(member.study))
        projects.put(project_id, study_id, member.indicator)
        _services().store.share(study_id, first.shared_with if first else ())
        submit(study_id)
    with projects.editing(project_id) as project:
        project.problems |= {each.indicator.title: str(each.error) for each in members if each.error}
    return added


def describe_indicator(study_id: str, indicator: Indicator) -> None:
    projects, project_id = _owned(study_id).projects, entry(study_id).project
    was = projects.get(project_id).indicators[study_id]
    before, indicator = (
        was.title,
        indicator.model_copy(update={"level": was.level, "part_of": was.part_of} if was.level else {}),
    )
    projects.put(
        project_id, study_id, indicator.model_copy(update={"title": checked_title(indicator.title)}), study_id
    )
    with projects.editing(project_id) as project:
        for key, each in project.indicators.items():
            if each.part_of == before:
                project.indicators[key] = each.model_copy(update={"part_of": indicator.title})
    audit("describe", study_id)


def rename_project(study_id: str, title: str) -> None:
    with _owned(study_id).projects.editing(entry(study_id).project) as project:
        project.title = checked_title(title)
    audit("rename project", study_id)


def whole_project(study_id: str) -> list[str]:
    """The IDs of the user's studies in this one's project, earlier versions included."""
    project_id = entry(study_id).project
    return [each.id for each in list_studies() if each.project == project_id and each.owner == user()]


def study_folder(study_id: str) -> Path:
    """Where a panel may keep a file of its own, to be deleted with the study."""
    return _checked(study_id).store.folder(study_id)


def cached(study_id: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, remembered under a key that must name everything it depends on."""
    return _checked(study_id).cache.fetch(study_id, key, make)


def add_study(study: Study) -> str:
    study_id = _services().store.add(study, user())
    audit("create study", study_id, inputs=study.about.inputs)
    return study_id


def add_version(study_id: str, study: Study) -> tuple[str, str]:
    """Save a study with a period added, and repeat its latest analysis. Gives both new IDs."""
    new_id, job_id = versions.add_version(_owned(study_id).jobs, study_id, study)
    audit("create study", new_id, inputs=study.about.inputs, follows=study_id)
    if project := project_of(new_id):  # its population groups gain the period too
        whole, projects = project.indicators[new_id], _services().projects
        earlier = {
            each.level: key
            for key, each in project.indicators.items()
            if each.level and each.part_of == whole.title
        }
        for member in Member(whole, study=study).levels():
            if member.study and (old := earlier.get(member.indicator.level or "")):
                projects.put(
                    entry(new_id).project, added := add_study(member.study), project.indicators[old], old
                )
                _services().store.share(added, entry(new_id).shared_with)
                submit(added)
                delete_study(old)
    return new_id, job_id


def version_runs(study_id: str) -> tuple[Status, Status]:
    """The earlier version's analysis, and the same on this one."""
    if not (run := entry(study_id).follows):
        raise NotFound("earlier version")
    return job_status(run["study"], run["before"]), job_status(study_id, run["after"])


def signals(study_id: str) -> Signals:
    version_runs(study_id)  # the user must be allowed to see both versions
    return versions.signals_of(_services().jobs, study_id)


def kept_folder(study_id: str) -> Path:
    """The copies of a study's files, which are for its owner alone."""
    return _owned(study_id).store.folder(study_id) / "kept"


def rename_study(study_id: str, title: str) -> None:
    _owned(study_id).store.rename(study_id, title)
    audit("rename", study_id)


def share_study(study_id: str, colleagues: Iterable[str]) -> None:
    """Set the whole list of colleagues who may open, analyse and export the study."""
    services = _owned(study_id)
    names = {user_name(name) for name in colleagues} - {user()}
    # A single-sign-on proxy knows the names; we do not.
    if access_mode() != "proxy" and (unknown := names - set(services.access.accounts.names())):
        raise InputError(f"There is no account named '{min(unknown)}'. Check the spelling.")
    audit("share", study_id, colleagues=sorted(names))
    services.store.share(study_id, names)


def colleagues() -> list[str]:
    return [name for name in _services().access.accounts.names() if name != user()]


def delete_study(study_id: str) -> None:
    services, title, project_id = _owned(study_id), entry(study_id).title, entry(study_id).project
    try:
        services.store.delete(study_id)
        if project_id:
            services.projects.delete(project_id)
    finally:
        services.cache.forget(study_id)
        uploads().discard_copies(study_id)
    # Last, because deleting is how a full disk gets room for the log again.
    audit("delete", study_id, title=title)


def submit(study_id: str, method: str | None = None, settings: Mapping[str, Any] | None = None) -> str:
    """Start an analysis, or find the same one again, and give its job ID."""
    return _checked(study_id).jobs.submit(study_id, method, settings)


def job_status(study_id: str, job_id: str) -> Status:
    return _checked(study_id).jobs.status(study_id, job_id)


def list_jobs(study_id: str) -> list[Status]:
    """A study's jobs, newest first."""
    return _checked(study_id).jobs.list(study_id)


def all_jobs() -> list[tuple[Entry, Status]]:
    """The jobs of every study that the user may see, newest first."""
    found: list[tuple[Entry, Status]] = []
    for study in list_studies():
        with suppress(NotFound):  # deleted meanwhile
            found += [(study, job) for job in _services().jobs.list(study.id)]
    return sorted(found, key=lambda pair: -pair[1].submitted)


def cancel(study_id: str, job_id: str) -> None:
    _checked(study_id).jobs.cancel(study_id, job_id)


def retry(study_id: str, job_id: str) -> str:
    return _checked(study_id).jobs.retry(study_id, job_id)


def delete_job(study_id: str, job_id: str) -> None:
    services = _owned(study_id)
    try:
        services.store.delete(study_id, job_id)
    finally:
        services.cache.forget(study_id)
    audit("delete analysis", study_id, job=job_id)


def require_room(size: int) -> None:
    """Refuse to store this many more bytes if the user's account has no room for them."""
    _services().require_room(user(), size)


def storage() -> tuple[int, float]:
    """The bytes that the user stores, and may store."""
    return _services().stored(user()), _services().limit


def health() -> Health:
    """Whether jobs can run. It needs no user, and tells nothing about one."""
    return _services().jobs.health()


def uploads() -> UserUploads:
    return _services().uploads.of(user())


def _services() -> Services:
    return current_app.extensions[EXTENSION]


def _places_folder(study_id: str) -> Path:
    project_id = entry(study_id).project
    return _services().projects.folder(project_id) if project_id else study_folder(study_id)


def _checked(study_id: str) -> Services:
    entry(study_id)
    return _services()


def _owned(study_id: str) -> Services:
    if (owner := entry(study_id).owner) != user():
        raise InputError(f"Only its owner, {owner}, can change, share or delete this study.")
    return _services()
