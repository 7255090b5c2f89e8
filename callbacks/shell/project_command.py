"""`prevalens run` for a project: a project.toml, or a table with --indicator."""

import argparse
import json
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from callbacks.shell.command_line import MOST_PIECES_IN_PROCESS, fail, progress_line
from surveillance.errors import InputError
from surveillance.project.exporting import project_options, write_project
from surveillance.project.loading import Project, members_of, plan_of_table
from surveillance.project.plan import Plan
from surveillance.project.project_file import read_plan
from surveillance.wording import counted, listed
from workers.project_runs import fit_members, on_processes

UNRECORDED = "To have later public exports checked against this one, run the project from a project.toml."


def run_project(
    arguments: argparse.Namespace, intake: dict[str, Any], settings: dict[str, Any], options: dict[str, Any]
) -> None:
    asked, plan = project_options(options), _plan(arguments, intake, settings)
    is_large = len(plan.sources) > MOST_PIECES_IN_PROCESS
    if is_large or arguments.data_dir or arguments.broker:
        with progress_line() as show:
            members = fit_members(members_of(plan), arguments.data_dir, arguments.broker, show)
    else:
        members = tuple(member.fitted() for member in members_of(plan))
    project = Project(plan.title, members, plan.record)
    project = write_project(project, arguments.out, asked, on_processes if is_large else map)
    _tell(project, arguments.out)
    if problems := project.problems:
        for title, cause in problems.items():
            fail(f"'{title}' was left out. {cause}", 2)
        raise InputError(f"{len(problems)} of {counted(len(members), 'indicator')} failed.")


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
    plan = read_plan(arguments.bundle)
    given = (
        replace(each, method=arguments.method or each.method, settings=each.settings | settings)
        for each in plan.sources
    )
    return replace(plan, sources=tuple(given))


def _tell(project: Project, folder: Path) -> None:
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
        print(f"{row['title']}: {' '.join(row['findings'][:2])}")
    print(f"Wrote {len(summary['files']) + 1} files to {folder}.")
    if summary["audience"] == "public" and not project.record:
        print(UNRECORDED)
