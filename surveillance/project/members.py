"""A Project in memory: its indicators, each with its study and result, or the reason why it has none."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from surveillance.analysis import Analysis
from surveillance.disclosure.groups import describes_people
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.inference.inequality.groups import level_studies
from surveillance.intake.recipe import option
from surveillance.result import Result
from surveillance.study import Study


@dataclass(frozen=True, eq=False)
class Member:
    """One indicator of a project, as far as it has come. `error` is why it went no further."""

    indicator: Indicator
    method: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    study: Study | None = None
    result: Result | None = None
    error: Exception | None = None

    def levels(self) -> list[Member]:
        """An indicator for each of its population groups, if areas hold several."""
        if not self.study or not describes_people(self.study):
            return []
        whole = self.indicator
        return [
            Member(
                whole.model_copy(
                    update={"title": f"{whole.title}: {level}", "part_of": whole.title, "level": level}
                ),
                self.method,
                self.settings,
                study,
            )
            for level, study in level_studies(self.study).items()
        ]

    def fitted(self) -> Member:
        if self.error or self.result or not self.study:
            return self
        try:
            return replace(self, result=Analysis.of(self.study, self.method, self.settings).run())
        except InputError as error:
            return replace(self, error=error)


@dataclass(frozen=True, eq=False)
class Project:
    """Indicators on the same areas. One that fails does not stop the rest, and is among the `problems`."""

    title: str
    members: tuple[Member, ...]
    record: Path | None = None

    @property
    def studies(self) -> dict[str, Study]:
        return {each.indicator.title: each.study for each in self.members if each.study}

    @property
    def results(self) -> dict[str, Result]:
        return {each.indicator.title: each.result for each in self.members if each.result and not each.error}

    @property
    def problems(self) -> dict[str, str]:
        return {each.indicator.title: str(each.error) for each in self.members if each.error}

    def fit(self) -> Project:
        """The project with every indicator fitted, in this process."""
        return replace(self, members=tuple(each.fitted() for each in self.members))


def require_same_areas(study: Study, other: Study) -> None:
    if not study.areas["area_id"].equals(other.areas["area_id"]):
        raise InputError(
            f"Its areas are not those of '{other.about.title}', and a project has one map. Use the same "
            f"boundaries and ID, and leave out {option('merge_small')}."
        )
    ours, theirs = (each.areas.get("region") for each in (study, other))
    # Regions may come from the table, which need not have every area.
    if (ours is None) != (theirs is None) or (
        ours is not None and ((ours != theirs) & (ours > "") & (theirs > "")).any()
    ):
        raise InputError(
            f"Its regions are not those of '{other.about.title}'. "
            f"Give all indicators the same {option('regions')}."
        )
