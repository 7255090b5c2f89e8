"""A saved study with a period added is a new version, which remembers the run that it follows.

A series keeps its newest version and the one before, to say what changed. The newest answers to the IDs and
titles of all the others.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from filelock import FileLock, Timeout

from surveillance.analysis import Analysis
from surveillance.errors import InputError
from surveillance.files import remove
from surveillance.signals import Signals, compare_signals
from surveillance.storage import read_pools
from surveillance.study import Study
from workers.jobs import Jobs
from workers.paths import CACHE, NotFound
from workers.places import copy_places
from workers.project_store import Projects
from workers.store import Entry, Store

PAGE_PATIENCE_SECONDS = 5


def newest(store: Store, study_id: str) -> Entry:
    """The latest version of a study, which may itself have been cleared away."""
    entries = store.list()
    found = next((each for each in entries if study_id in each.earlier), None) or store.entry(study_id)
    for each in reversed(entries):  # a version from an earlier release knows only the one that it follows
        found = each if each.follows.get("study") == found.id else found
    return found


def named(store: Store, name: str) -> Entry:
    """The latest version of the study with this ID or title, now or earlier."""
    entries = store.list()
    found = [each for each in entries if name in (each.id, each.title)]
    if not (found := found or [each for each in entries if name in each.earlier]):
        raise InputError(f"'{name}' is not a bundle, nor the ID or title of a study in {store.root}.")
    if len({each.owner for each in found}) > 1:
        raise InputError(
            f"Several people have a study called '{name}'. Give its ID, from the page's address."
        )
    return newest(store, found[0].id)


@contextmanager
def holding(store: Store, series: str, patience: float = -1) -> Iterator[None]:
    """One process at a time extends a series. The system frees the lock of one that is killed."""
    (folder := store.root / "locks").mkdir(mode=0o700, exist_ok=True)
    try:
        held = FileLock(folder / series, mode=0o600).acquire(patience)
    except Timeout:
        raise InputError("Another run is adding to this study. Try again when it has finished.") from None
    with held:
        yield


def discard_pending(store: Store, series: str) -> None:
    """What a run that failed or was killed had saved. Call it while `holding` the series."""
    for entry in store.list(pending=series):
        store.delete(entry.id)


def inherited(old: Entry) -> dict[str, Any]:
    """The fields that the next version's entry takes from this one's."""
    earlier = tuple(dict.fromkeys([*old.earlier, old.id, old.title]))
    return {"owner": old.owner, "title": old.title, "shared_with": old.shared_with, "earlier": earlier}


def clear_old(store: Store, study_id: str) -> None:
    """Delete the versions before the last two, the oldest first so that a repeat finds the rest.

    Those saved by an earlier release stay, since it promised to leave them. They hold their own geography.
    """
    others, chain = {each.id: each for each in store.list()}, [store.entry(study_id)]
    others.pop(study_id, None)
    while (older := others.pop(chain[-1].follows.get("study", ""), None)) and older.owner == chain[0].owner:
        chain.append(older)
    if old := [each for each in chain[:1:-1] if each.geography]:
        names = (name for each in old for name in (each.id, each.title))
        store.edit(study_id, earlier=tuple(dict.fromkeys([*chain[0].earlier, *names])))
    for each in old:
        remove(store.root / CACHE / each.id)
        with suppress(NotFound):
            store.delete(each.id)


def add_version(jobs: Jobs, study_id: str, study: Study) -> tuple[str, str]:
    """Save `study` as the next version, and repeat the latest analysis on it. Gives the new IDs."""
    store = jobs.store
    with holding(store, newest(store, study_id).series, PAGE_PATIENCE_SECONDS):
        if (old := newest(store, study_id)).id != study_id:
            raise InputError(f"'{old.title}' now runs from {old.periods}. Add the period to that version.")
        with _pending_version(jobs, old, study) as new:
            return new.id, new.follows["after"]


@contextmanager
def adding(jobs: Jobs, study_id: str, reading: str, extend: Callable[[Study], Study]) -> Iterator[Entry]:
    """The next version, with both analyses under way. It is kept only if the block ends well.

    reading: a digest of what is added. If the newest version was made from it, that one is given again.
    """
    store = jobs.store
    with holding(store, newest(store, study_id).series):
        if (old := newest(store, study_id)).follows.get("reading") != reading:
            with _pending_version(jobs, old, extend(store.open(old.id)), reading=reading) as new:
                yield new
        else:
            _settle(store, old)
            yield old


def signals_of(jobs: Jobs, study_id: str) -> Signals:
    """What is new, ongoing or gone in a version. Raises NotFound unless both runs are done."""
    run = jobs.store.entry(study_id).follows
    return compare_signals(jobs.result(run["study"], run["before"]), jobs.result(study_id, run["after"]))


@contextmanager
def _pending_version(jobs: Jobs, old: Entry, study: Study, **notes: str) -> Iterator[Entry]:
    store, periods = jobs.store, jobs.store.open(old.id).periods
    assert periods is not None and study.periods is not None
    discard_pending(store, old.series)
    statuses = jobs.list(old.id)
    usable = [each for each in statuses if each.state == "done"]
    usable += [each for each in statuses if each.id == old.follows.get("after")]
    last = usable[0] if usable else jobs.status(old.id, jobs.submit(old.id))
    before = last.id if last.state == "done" else jobs.retry(old.id, last.id)
    settings, analysis = last.settings, Analysis.of(study, last.method, last.settings)
    on_latest = len(periods) == 1 or settings.get("period") == periods["label"].iloc[-1]
    if on_latest and not analysis.method.follows_time(analysis.settings):  # then it moves on to the new one
        settings = settings | {"period": study.periods["label"].iloc[-1]}
    try:
        study = read_pools(store.folder(old.id), study)
        new_id = store.add(study, **inherited(old), project=old.project, pending=old.series)
        copy_places(store.folder(old.id), store.folder(new_id))
        after = jobs.submit(new_id, last.method, settings)
        yield store.edit(new_id, follows={"study": old.id, "before": before, "after": after} | notes)
        new = store.edit(new_id, pending="")
    finally:
        discard_pending(store, old.series)
    _settle(store, new)


def _settle(store: Store, new: Entry) -> None:
    """What remains once a version is kept. Doing it again is harmless."""
    projects = Projects(store)
    indicators = projects.get(new.project).indicators if new.project else {}
    for old_id in indicators.keys() & set(new.earlier):
        projects.put(new.project, new.id, indicators[old_id], replacing=old_id)
    clear_old(store, new.id)
