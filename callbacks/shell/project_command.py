"""`prevalens run` for a project: a project.toml, or a table with --indicator."""

import argparse
import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from callbacks.shell.command_line import MOST_PIECES_IN_PROCESS, fail, inquiries, progress_line, writing_to
from surveillance.errors import InputError
from surveillance.project.digesting import DigestWriter
from surveillance.project.exporting import project_options, write_project
from surveillance.project.loading import Member, Project, members_of, plan_of_table
from surveillance.project.plan import Plan
from surveillance.project.project_file import read_plan
from surveillance.publish.project.digest import Digest, mark_as_old
from surveillance.wording import counted, listed
from workers.jobs import Jobs, require_workers
from workers.paths import default_data_dir
from workers.project_runs import fit_members, on_processes
from workers.saved_runs import SavedRun, saved_run
from workers.store import Store

NEW_ALERT, NEW_ALERT_AND_FAILURE = 3, 4  # exit statuses
UNRECORDED = "To have later public exports checked against this one, run the project from a project.toml."


def run_project(
    arguments: argparse.Namespace, intake: dict[str, Any], settings: dict[str, Any], options: dict[str, Any]
) -> int:
    """Gives the exit status."""
    try:
        return _run(arguments, intake, settings, options)
    except Exception:
        mark_as_old(arguments.out, date.today())
        raise


def _run(
    arguments: argparse.Namespace, intake: dict[str, Any], settings: dict[str, Any], options: dict[str, Any]
) -> int:
    asked, plan = project_options(options), _plan(arguments, intake, settings)
    if arguments.alert_status and not any(each.method == "outbreaks" for each in plan.sources):
        raise InputError(
            '--alert-status needs an indicator with method = "outbreaks". No other gives alerts.'
        )
    mapper = on_processes if len(plan.sources) > MOST_PIECES_IN_PROCESS else map
    with writing_to(arguments.out), _saved(arguments, plan) as saved:
        project = Project(plan.title, _fitted(arguments, plan, saved), plan.record)
        news = DigestWriter(plan, asked.audience == "internal", saved)
        project = write_project(project, arguments.out, asked, mapper, news.files, inquiries(arguments))
        _tell(project, arguments.out, news.digest)
        for title, cause in project.problems.items():
            fail(f"'{title}' was left out. {cause}", 2)
        if failed := len(project.problems):
            fail(f"{failed} of {counted(len(project.members), 'indicator')} failed.", 2)
        if saved:
            saved.keep(project.members)
    if arguments.alert_status and news.digest.new:
        return NEW_ALERT_AND_FAILURE if failed else NEW_ALERT
    return 2 if failed else 0


@contextmanager
def _saved(arguments: argparse.Namespace, plan: Plan) -> Iterator[SavedRun | None]:
    """A project is saved if it has a file to be known by, and a data folder to be kept in."""
    if not (arguments.bundle and (arguments.data_dir or arguments.broker)):
        yield None
        return
    with Jobs(Store(arguments.data_dir or default_data_dir()), arguments.broker, adopt=False) as jobs:
        require_workers(jobs)
        with saved_run(jobs, arguments.bundle, plan, arguments.afresh) as saved:
            yield saved


def _fitted(arguments: argparse.Namespace, plan: Plan, saved: SavedRun | None) -> tuple[Member, ...]:
    with progress_line() as show:
        if saved:
            return saved.fitted(show)
        if len(plan.sources) > MOST_PIECES_IN_PROCESS or arguments.data_dir or arguments.broker:
            return fit_members(members_of(plan), arguments.data_dir, arguments.broker, show)
    return tuple(member.fitted() for member in members_of(plan))


def _plan(arguments: argparse.Namespace, intake: dict[str, Any], settings: dict[str, Any]) -> Plan:
    if not arguments.bundle:
        if not {"areas", "data"} <= intake.keys():
            raise InputError(
                "Give --areas FILE and --data FILE with --indicator. See 'prevalens run --help'."
            )
        return plan_of_table(intake | {"method": arguments.method, "settings": settings})
    if intake:
        flag = next(iter(intake))
        raise InputError(
            f"A project file holds its own choices. Put --{flag.replace('_', '-')} in it, as {flag} = ..."
        )
    plan = read_plan(arguments.bundle, databases=True)
    given = (
        replace(each, method=arguments.method or each.method, settings=each.settings | settings)
        for each in plan.sources
    )
    return replace(plan, sources=tuple(given))


def _tell(project: Project, folder: Path, digest: Digest) -> None:
    """From the exported summary, so that the terminal shows no figure that the audience may not see."""
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    rows, warned = [row for row in summary["indicators"] if not row["failed"]], defaultdict(list)
    for row in rows:
        for warning in row["warnings"]:
            warned[warning].append(row["title"])
    for warning, titles in warned.items():
        print(
            f"Warning ({'all' if len(titles) == len(rows) else listed(titles, 3)}): {warning}",
            file=sys.stderr,
        )
    for row in rows:
        told = (
            [row["inquiry"]["findings"][0], row["inquiry"]["advice"]] if row["inquiry"] else row["findings"]
        )
        print(f"{row['title']}: {' '.join(told[:2])}".strip())
    for line in digest.stale:
        print(f"Warning ({line.title}): {line.lead}", file=sys.stderr)
    for line in digest.new:
        print(f"New in {line.title}. {line.lead} {line.details[0]}")
    print(digest.headline, f"Wrote {len(summary['files']) + 1} files to {folder}.", sep="\n", flush=True)
    if summary["audience"] == "public" and not project.record:
        print(UNRECORDED)
