"""A Plan: where each of a project's indicators comes from, and how it is to be fitted."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surveillance.indicator import Indicator

# The keywords of `load_study` that name a file. A standard may also be named by a word.
FILES = ("areas", "data", "population", "area_data", "precision", "covariance", "recipe", "indicator_data")


@dataclass(frozen=True)
class Source:
    """choices: the keywords of `load_study`."""

    indicator: Indicator
    choices: dict[str, Any]
    method: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """record: the folder that remembers what was published, if the project has a home."""

    title: str
    sources: tuple[Source, ...]
    record: Path | None = None
