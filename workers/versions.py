"""A saved study with a period added is a new study, which remembers the run that it follows."""

from surveillance.analysis import Analysis
from surveillance.signals import Signals, compare_signals
from surveillance.storage import read_pools
from surveillance.study import Study
from workers.jobs import Jobs
from workers.project_store import Projects


def add_version(jobs: Jobs, study_id: str, study: Study) -> tuple[str, str]:
    """Save `study` beside the old one, and repeat the latest analysis on it. Gives the new IDs."""
    old, periods = jobs.store.entry(study_id), jobs.store.open(study_id).periods
    assert periods is not None and study.periods is not None
    done = [status.id for status in jobs.list(study_id) if status.state == "done"]
    last = jobs.status(study_id, done[0] if done else jobs.submit(study_id))
    settings, analysis = last.settings, Analysis.of(study, last.method, last.settings)
    on_latest = len(periods) == 1 or settings.get("period") == periods["label"].iloc[-1]
    if on_latest and not analysis.method.follows_time(analysis.settings):  # then it moves on to the new one
        settings = settings | {"period": study.periods["label"].iloc[-1]}
    new_id = jobs.store.add(read_pools(jobs.store.folder(study_id), study), old.owner)
    job_id = jobs.submit(new_id, last.method, settings)
    follows = {"study": study_id, "before": last.id, "after": job_id}
    jobs.store.edit(new_id, title=old.title, shared_with=old.shared_with, follows=follows)
    projects = Projects(jobs.store)
    if old.project and study_id in projects.get(old.project).indicators:
        projects.put(old.project, new_id, projects.get(old.project).indicators[study_id], replacing=study_id)
    return new_id, job_id


def signals_of(jobs: Jobs, study_id: str) -> Signals:
    """What is new, ongoing or gone in a version. Raises NotFound unless both runs are done."""
    run = jobs.store.entry(study_id).follows
    return compare_signals(jobs.result(run["study"], run["before"]), jobs.result(study_id, run["after"]))
