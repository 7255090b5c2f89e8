"""A Plan: where each of a project's indicators comes from, and how it is to be fitted."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surveillance.indicator import Indicator
from surveillance.project.database import Query

# The keywords of `load_study` that name a file. A standard may also be named by a word.
FILES = (
    *("areas", "data", "population", "area_data", "reference_rates"),
    *("crosswalk", "crosswalk_people"),
    *("precision", "covariance", "recipe", "indicator_data"),
)


@dataclass(frozen=True)
class Source:
    """choices: the keywords of `load_study`, but that `data` may be a Query.

    stale_after: the days from the end of its last period, after which the next is overdue.
    """

    indicator: Indicator
    choices: dict[str, Any]
    method: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    stale_after: int | None = None

    def fetched(self) -> dict[str, Any]:
        """The choices, with a query's rows in its place."""
        return {key: each.table if isinstance(each, Query) else each for key, each in self.choices.items()}


@dataclass(frozen=True)
class Plan:
    """record: the folder that remembers what was published, if the project has a home."""

    title: str
    sources: tuple[Source, ...]
    record: Path | None = None
