"""From a Plan to a Project: a study for each indicator, or the reason why there is none."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from surveillance.disclosure.reliability import counts_people
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.intake.geography.boundaries import read_boundaries
from surveillance.intake.loading import load_study
from surveillance.intake.recipe import option
from surveillance.intake.report import listed
from surveillance.notices import warning
from surveillance.project.members import Member, Project, require_same_areas
from surveillance.project.plan import Plan, Source
from surveillance.project.project_file import read_plan
from surveillance.project.splitting import split
from surveillance.study import Study


def load_project(areas: Any, data: Any = None, **choices: Any) -> Project:
    """Load a project.toml, or the indicators of one table.

    For a table, give the arguments of `load_study` and `indicator`, and perhaps `indicator_data`, `method`
    and `settings`.
    """
    if data is None and isinstance(areas, str | PathLike) and not choices:
        plan = read_plan(Path(areas), databases=True)
    else:
        plan = plan_of_table({"areas": areas, "data": data} | choices)
    return Project(plan.title, tuple(members_of(plan)), plan.record)


def plan_of_table(choices: Mapping[str, Any]) -> Plan:
    choices = dict(choices)
    if choices["data"] is None or not (choices.get("indicator") or choices.get("by")):
        raise InputError(f"Give a project file alone, or boundaries, a table and the {option('indicator')}.")
    described = {key: choices.pop(key) for key in ("unit", "source", "better") if key in choices}
    title, method, settings = (choices.pop(key, None) for key in ("title", "method", "settings"))
    source = Source(Indicator(title="", **described), choices, method, settings or {})
    if not choices.get("indicator"):  # one indicator, and its groups
        title = title or choices.get("outcome_label") or "All people"
        return Plan(title, (replace(source, indicator=Indicator(title=title, **described)),))
    found = split(source)
    return Plan(title or "Indicators by area", tuple(found))


def members_of(plan: Plan, load: Callable[[Source, Any], Study] | None = None) -> Iterator[Member]:
    """Each indicator as soon as it is loaded. The boundaries are read once.

    load: in place of `load_source`.
    """
    _check_titles([source.indicator for source in plan.sources])
    first, areas = None, plan.sources[0].choices["areas"]
    reading: dict[str, Any] = {key: plan.sources[0].choices.get(key) for key in ("layer", "crs", "encoding")}
    boundaries = areas if isinstance(areas, Study) else read_boundaries(areas, **reading)
    for source in plan.sources:
        member, own = Member(source.indicator, source.method, source.settings), source.choices["areas"]
        try:
            is_shared = own is areas or (isinstance(own, PathLike) and own == areas)
            study = (load or load_source)(source, boundaries if is_shared else own)
            require_same_areas(study, first := first or study)
        except InputError as error:
            yield replace(member, error=error)
        else:
            yield (member := replace(member, study=study))
            yield from member.levels()


def load_source(source: Source, areas: Any) -> Study:
    indicator = source.indicator
    labels = {
        "title": indicator.title,
        "outcome_label": source.choices.get("outcome_label") or indicator.title,
    }
    study = _warned_of_counts(load_study(**source.fetched() | labels | {"areas": areas}))
    return replace(
        study, about=study.about.model_copy(update={"credit": study.about.credit or indicator.source})
    )


def _warned_of_counts(study: Study) -> Study:
    """A long table often has each indicator's number of cases among its rates, in the one column."""
    if study.kind != "gaussian" or counts_people(study) or study.known_scale:
        return study
    if not ((values := study.cells["value"]) % 1 == 0).all() or values.min() < 0:
        return study
    text = (
        "These values are all whole numbers. If they count people, the map shows the size of each area more "
        "than its risk, and small counts are not withheld. [advice] Leave it out, or give it as {cases}."
    )
    warnings = (*study.about.warnings, warning("values-may-be-counts", text, cases=option("cases")))
    return replace(study, about=study.about.model_copy(update={"warnings": warnings}))


def _check_titles(indicators: list[Indicator]) -> None:
    titles = Counter(each.title for each in indicators)
    for title in (title for title, count in titles.items() if count > 1):
        raise InputError(f"Several indicators are called '{title}'. Give each a title of its own.")
    for each in indicators:
        if each.part_of is not None and each.part_of not in titles.keys() - {each.title}:
            raise InputError(
                f"'{each.title}' is part_of '{each.part_of}', but no other indicator has that title. "
                f"The titles are {listed(titles, 30)}."
            )
