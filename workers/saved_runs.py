"""A project file that is run again and again, and the saved project that holds its series.

A run saves its studies as pending, and writes its outputs. Only then does one atomic write of series.json
keep them, so a run that fails or is killed has changed nothing. What follows that write is done again at
the start of every run.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from surveillance.errors import InputError
from surveillance.files import read_versioned, reporting_damage, write_json
from surveillance.indicator import Indicator
from surveillance.project.loading import Member, load_source, members_of
from surveillance.project.news import Known
from surveillance.project.plan import Plan, Source
from surveillance.project.series import choices_of, future_period, reading_of, updated
from surveillance.signals import Signals
from surveillance.study import Study
from workers import versions
from workers.jobs import Jobs
from workers.paths import ID_LENGTH, NotFound
from workers.project_runs import awaited
from workers.project_store import Projects
from workers.store import Entry

FORMAT = 1


class Series(BaseModel):
    """One indicator, as the last run that ended well left it.

    choices, reading: see `surveillance.project.series`. job: that run's analysis of `study`.
    known: its alerts. before: those of the last run on other data, so that a repeat gives the same news.
    """

    indicator: Indicator
    choices: dict[str, Any]
    reading: str
    study: str = ""
    job: str = ""
    known: Known | None = None
    before: Known | None = None


class Ledger(BaseModel):
    """series: by title, in order."""

    series: dict[str, Series] = {}


@contextmanager
def saved_run(jobs: Jobs, path: Path, plan: Plan, afresh: bool = False) -> Iterator[SavedRun]:
    """The saved project is found by the file's path. A second run waits here for the first."""
    project_id = hashlib.sha256(os.fsencode(path.parent.resolve() / path.name)).hexdigest()[:ID_LENGTH]
    with versions.holding(jobs.store, project_id):
        run = SavedRun(jobs, project_id, plan, afresh)
        run.settle()
        try:
            yield run
        finally:
            run.settle()


class SavedRun:
    def __init__(self, jobs: Jobs, project_id: str, plan: Plan, afresh: bool) -> None:
        self._jobs, self._store, self._projects = jobs, jobs.store, Projects(jobs.store)
        self._id, self._plan, self._afresh = project_id, plan, afresh
        self._path = self._projects.folder(project_id) / "series.json"
        self._saved: dict[str, Series] = {}
        self._read: dict[str, Series] = {}  # by this run. Their `study` is empty until it is stored

    def fitted(self, on_fitted: Callable[[float], None]) -> tuple[Member, ...]:
        """Each indicator brought up to date. Its fit starts as soon as it is read."""
        members = [self._started(each) for each in members_of(self._plan, self._load)]
        for place, member in enumerate(members):
            if not member.error:
                series = self._read[member.indicator.title]
                members[place] = awaited(self._jobs, member, series.study, series.job)
            on_fitted((place + 1) / len(members))
        return tuple(members)

    def before(self, title: str) -> Known | None:
        return self._read[title].before

    def signals(self, title: str) -> Signals | None:
        with suppress(NotFound):
            if self._store.entry(study_id := self._read[title].study).follows:
                return versions.signals_of(self._jobs, study_id)
        return None

    def absent(self) -> list[str]:
        """The saved series that the plan no longer has, as when a table has no row of one."""
        planned = {each.indicator.title for each in self._plan.sources}
        wholes = (title for title, series in self._saved.items() if not series.indicator.level)
        return [title for title in wholes if title not in planned and self._newest(title)]

    def keep(self, members: tuple[Member, ...]) -> None:
        """Call it last, once all is written and told. An indicator that failed stays as it was."""
        titles = [*(each.indicator.title for each in members), *self._saved]
        kept = dict(self._saved)
        for member in members:
            if member.result and not member.error:
                series = self._read[member.indicator.title]
                kept[member.indicator.title] = series.model_copy(update={"known": Known.of(member.result)})
        if not (self._path.parent / "project.json").exists():
            self._projects.create(self._plan.title, self._id)
        with self._projects.editing(self._id) as project:
            assert self._plan.record
            project.title, project.record = self._plan.title, str(self._plan.record.resolve())
            failed = (each for each in members if each.error and each.indicator.title not in kept)
            project.problems = {each.indicator.title: str(each.error) for each in failed}
        kept = {title: kept[title] for title in titles if title in kept}
        write_json(self._path, {"format": FORMAT} | Ledger(series=kept).model_dump(mode="json"))

    def settle(self) -> None:
        """Make the saved project agree with series.json, and clear away what that does not name."""
        with reporting_damage("project"), suppress(FileNotFoundError):
            self._saved = Ledger(**read_versioned(self._path, FORMAT)).series
        kept = {series.study for series in self._saved.values()}
        for study_id in kept.intersection(each.id for each in self._store.list(pending=self._id)):
            self._store.edit(study_id, pending="")
        versions.discard_pending(self._store, self._id)
        if not (latest := {title: entry for title in self._saved if (entry := self._newest(title))}):
            return
        with self._projects.editing(self._id) as project:
            ours = {name for entry in latest.values() for name in (entry.id, *entry.earlier)}
            added = {key: each for key, each in project.indicators.items() if key not in ours}  # on the page
            project.indicators = {latest[title].id: self._saved[title].indicator for title in latest}
            project.indicators |= {key: each for key, each in added.items() if each.title not in latest}
        for entry in latest.values():
            versions.clear_old(self._store, entry.id)

    def _newest(self, title: str) -> Entry | None:
        """None if there is no such series, or it has been deleted."""
        with suppress(NotFound):
            return versions.newest(self._store, self._saved[title].study) if title in self._saved else None
        return None

    def _begin(self, indicator: Indicator, choices: dict[str, Any], reading: str) -> Series:
        """With the saved study, if that was read from the same data."""
        series = self._read[indicator.title] = Series(indicator=indicator, choices=choices, reading=reading)
        if old := self._newest(indicator.title):
            last = self._saved[indicator.title]
            series.before = last.before if last.reading == reading else last.known
            series.study = old.id if last.reading == reading and not self._afresh else ""
        return series

    def _load(self, source: Source, areas: Any) -> Study:
        study = self._current(source, areas)
        if label := future_period(study, pd.Timestamp.now()):
            raise InputError(f"The table's period '{label}' starts in the future. Correct its date.")
        return study

    def _current(self, source: Source, areas: Any) -> Study:
        title, reading = source.indicator.title, reading_of(source.fetched() | {"areas": areas})
        series = self._begin(source.indicator, choices_of(source), reading)
        if not (old := self._newest(title)):
            return load_source(source, areas)
        saved = self._store.open(old.id)
        saved = replace(saved, about=saved.about.changed(title=title))
        if not self._afresh and (label := future_period(saved, pd.Timestamp.now())):
            raise InputError(
                f"The saved series has the period '{label}', which starts in the future. To forget it, give "
                "the whole series once with --afresh."
            )
        if series.study:
            return saved
        if self._afresh:
            return replace(load_source(source, areas), pools=saved.pools)
        return replace(updated(saved, self._saved[title].choices, source, areas), pools=saved.pools)

    def _started(self, member: Member) -> Member:
        if not member.study:
            return member
        indicator, title = member.indicator, member.indicator.title
        if indicator.level and indicator.part_of:  # a population group comes from its whole's study
            self._begin(indicator, {}, self._read[indicator.part_of].reading)
        series, old = self._read[title], self._newest(title)
        if is_new := not series.study:
            fields: dict[str, Any] = (versions.inherited(old) if old else self._access()) | {"title": title}
            series.study = self._store.add(member.study, **fields, project=self._id, pending=self._id)
        try:
            series.job = self._jobs.submit(series.study, member.method, member.settings)
        except InputError as error:
            return replace(member, error=error)
        if old and is_new:
            last = self._saved[title]
            before = last.job if last.study == old.id else old.follows.get("after", "")
            self._store.edit(series.study, follows={"study": old.id, "before": before, "after": series.job})
        return member

    def _access(self) -> dict[str, Any]:
        """A further indicator belongs to whoever has the others."""
        other = next((each for each in self._store.list() if each.project == self._id), None)
        return {"owner": other.owner, "shared_with": other.shared_with} if other else {}
