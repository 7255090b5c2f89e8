"""A project's folder: the files of all indicators together, and a folder for each."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from surveillance.disclosure.public import public_result, remember
from surveillance.errors import InputError
from surveillance.inference.inquiry.cases import objection
from surveillance.inquiry import Inquiry
from surveillance.names import file_stem
from surveillance.project.members import Member, Project
from surveillance.project.protection import Protection
from surveillance.project.record import add_to_record, holding, read_record
from surveillance.publish.folder import SUMMARY, fingerprints, write_folder
from surveillance.publish.inquiry.record import INQUIRIES
from surveillance.publish.options import FORMATS, ExportOptions
from surveillance.publish.outputs import Outputs
from surveillance.publish.project import Chapter, project_files
from surveillance.result import Result
from surveillance.version import VERSION

Files = dict[str, bytes]
Task = tuple[Result, ExportOptions, Path | None]  # with the record of inquiries
Done = tuple[Files, Result | None] | InputError  # with the public fit, if there is one
Mapper = Callable[[Callable[[Task], Done], Sequence[Task]], Iterable[Done]]
Further = Callable[
    [Sequence[Member], Sequence[Chapter]], Files
]  # the chapters are of those that did not fail

TOGETHER = ("atlas", "xlsx")  # formats that are written once for the project
_TAKEN = r"profiles|old|con|prn|aux|nul|com\d|lpt\d|"  # our own folders, and names that Windows refuses
_OF_ONE_MAP = ("step", "map_title", "legend_title", "above", "map_period")


def export_project(project: Project, folder: str | PathLike[str], **options: Any) -> Project:
    """Fit what is not yet fitted, and write the atlas, indicators.csv and each indicator's own export.

    The options are those of `export`. It gives the project back, with the `problems` of any that failed.
    """
    return write_project(project.fit(), Path(folder), project_options(options))


def project_options(options: dict[str, Any]) -> ExportOptions:
    asked = ExportOptions.of({"formats": "atlas"} | options)
    for name in _OF_ONE_MAP:
        if getattr(asked, name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} suits one indicator, and not a whole project. "
                "Leave it out, or run that indicator alone."
            )
    return asked


def write_project(
    project: Project,
    folder: Path,
    options: ExportOptions,
    mapper: Mapper = map,
    further: Further | None = None,
    inquiries: Path | None = None,
) -> Project:
    """`mapper` is `map`, or the like on several processes. `further` makes more files for the folder.

    inquiries: the record of public answers, for a project that has no record of its own.
    """
    is_public = options.audience == "public"
    record = project.record if is_public else None
    if record and record.resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"'{folder}' holds the project's own files, which are not public. Choose another folder."
        )
    with holding(record) if record else nullcontext():
        members, protection = project.members, None
        if is_public:
            studies = [(each.indicator, each.study) for each in members if each.study and each.result]
            protection = Protection.of(studies, read_record(record) if record else (), options.threshold)
            members = tuple(_protected(each, protection) for each in members)
            inquiries = (record / INQUIRIES if record else inquiries) if protection.can_add_sums else None
        members, files = _files(project.title, members, options, mapper, further, inquiries)
        if record and protection:
            add_to_record(record, protection.tables.values())
        write_folder(folder, files, is_public)
    errors = (each.error for each in members)
    return replace(
        project, members=tuple(replace(m, error=e) for m, e in zip(project.members, errors, strict=True))
    )


def own_options(member: Member, options: ExportOptions) -> ExportOptions:
    """For one indicator's folder. One that has no cases to compare is left out of an inquiry."""
    indicator = member.indicator
    if member.study and objection(member.study):
        options = options.model_copy(update=Inquiry().model_dump())
    formats = tuple(name for name in FORMATS if options.wants(name) and name not in TOGETHER)
    source = options.source or (indicator.source and f"Source: {indicator.source}") or None
    return options.model_copy(
        update={
            "formats": formats,
            "region_reports": False,
            "source": source,
            "per": options.per or indicator.per,
        }
    )


def folder_names(titles: Iterable[str]) -> list[str]:
    names: list[str] = []
    for number, title in enumerate(titles, 1):
        stem = file_stem(title.lower())[:60]
        names.append(
            f"{stem or 'indicator'}--{number}" if stem in names or re.fullmatch(_TAKEN, stem) else stem
        )
    return names


def own_files(task: Task) -> Done:
    result, options, inquiries = task
    try:
        files = Outputs(result, options, record=inquiries).all_files()
    except InputError as error:
        return error
    return files, public_result(result, options.threshold) if options.audience == "public" else None


def _protected(member: Member, protection: Protection) -> Member:
    if not member.result:
        return member
    try:
        return replace(member, result=protection.applied(member.indicator.title, member.result))
    except InputError as error:
        return replace(member, result=None, error=error)


def _files(
    title: str,
    members: Sequence[Member],
    options: ExportOptions,
    mapper: Mapper,
    further: Further | None,
    inquiries: Path | None,
) -> tuple[tuple[Member, ...], Files]:
    tasks = [(each.result, own_options(each, options), inquiries) for each in members if each.result]
    done: Iterator[Done] = iter(mapper(own_files, tasks))
    files, chapters, rows, ended = Files(), [], [], []
    for member, name in zip(members, folder_names(each.indicator.title for each in members), strict=True):
        made = next(done) if member.result else None
        member = replace(member, error=made) if isinstance(made, InputError) else member
        row = member.indicator.model_dump() | {"failed": bool(member.error)}
        if member.result and isinstance(made, tuple):
            if made[1]:
                remember(member.result, options.threshold, made[1])
            files |= {f"{name}/{own}": content for own, content in made[0].items()}
            in_unit = options.model_copy(update={"per": options.per or member.indicator.per})
            chapters.append(Chapter(member.indicator, Outputs(member.result, in_unit)))
            summary = json.loads(made[0][SUMMARY])
            row |= {"folder": name} | {key: summary[key] for key in ("findings", "warnings", "inquiry")}
        elif options.audience == "internal":  # a cause may quote a row
            row["problem"] = str(member.error)
        rows.append(row)
        ended.append(member)
    if not chapters:
        causes = dict.fromkeys(str(each.error) for each in ended)
        listing = (f"{each.indicator.title}: {each.error}" for each in ended)
        raise (
            InputError(*causes)
            if len(causes) == 1
            else InputError("\n".join(["No indicator could be analysed.", *listing]))
        )
    files |= project_files(title, chapters) | (further(ended, chapters) if further else {})
    summary = {"title": title, "version": VERSION, "audience": options.audience, "indicators": rows}
    summary["files"] = fingerprints(files)
    return tuple(ended), files | {SUMMARY: json.dumps(summary, indent=2, ensure_ascii=False).encode()}
