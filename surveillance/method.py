"""What a method declares. Its work comes in independent pieces, so that any worker can run any of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surveillance.memory import Estimate
from surveillance.model_data import ModelData
from surveillance.result import Result
from surveillance.settings import Settings
from surveillance.study import Kind, Study

# Numeric arrays only: a piece is stored without pickle.
Piece = dict[str, np.ndarray]

KIND_NAMES = {
    "binomial": "cases out of a total",
    "poisson": "cases with expected counts",
    "gaussian": "continuous values",
}


def always(settings: Settings) -> bool:
    return True


def never(settings: Settings) -> bool:
    return False


@dataclass(frozen=True)
class Method:
    """The three functions take the model data and an instance of `settings`.

    count_pieces: how many pieces the work has; 0 if `combine` does it all. It must be quick.
    run_piece: one piece, from its number alone. Random draws come from `piece_rng`.
    combine: the result, from all pieces in order.

    takes_one_area: it also suits a map of a single area. adjusts: it uses the covariates and the weights.
    needs_likelihood: false if it needs only the values' means, and reads `ModelData.mean_family` for them.
    memory: the bytes that it needs beyond what every method does. lean: settings with which it needs fewer.
    fills_hidden: it searches with each suppressed count at its expectation, not as an interval.
    description_adds: given the settings and the result, the sentences that hold only for some of them.

    The last five take the settings alone.

    follows_time: it reads `data.period` itself. Other methods get one period, or all pooled.
    uses_bounds: it analyses areas with suppressed counts too. See `ModelData.censoring`.
    gives_best_estimate: its `fitted` and `estimate` are to come from the shared model of `inference`.
    uses_expected: it compares counts with those of `inference.expected`, which the report then describes.
    uses_neighbours: it reads `data.graph`, which the report then describes.
    """

    name: str
    title: str
    question: str  # one sentence for analysts: what the method answers
    description: str  # for the methods paragraph: what holds whatever the study and the settings
    citations: tuple[str, ...]
    kinds: tuple[Kind, ...]
    settings: type[Settings]
    combine: Callable[[ModelData, Any, Sequence[Piece]], Result]
    count_pieces: Callable[[ModelData, Any], int] = lambda data, settings: 0
    run_piece: Callable[[ModelData, Any, int], Piece] = lambda data, settings, index: {}
    needs_periods: bool = False
    takes_one_area: bool = False
    adjusts: bool = True
    needs_likelihood: bool = True
    memory: Estimate = lambda size, settings: 0
    lean: Mapping[str, Any] = field(default_factory=dict)
    fills_hidden: bool = False
    description_adds: Callable[[Any, Result], str] = lambda settings, result: ""
    follows_time: Callable[[Any], bool] = never
    uses_bounds: Callable[[Any], bool] = never
    gives_best_estimate: Callable[[Any], bool] = never
    uses_expected: Callable[[Any], bool] = never
    uses_neighbours: Callable[[Any], bool] = always

    def objection(self, study: Study) -> str | None:
        """Why the method does not suit this study, if it does not."""
        if self.needs_periods and (study.periods is None or len(study.periods) < 2):
            return f"{self.title} needs two or more periods. Name the table's column of them with --period."
        if len(study.areas) < 2 and not self.takes_one_area:
            return f"{self.title} needs two or more areas, and this map has one."
        if study.kind in self.kinds:
            return None
        needs = " or ".join(KIND_NAMES[kind] for kind in self.kinds)
        return f"{self.title} needs {needs}, and this study has {KIND_NAMES[study.kind]}."


def data_behind(result: Result, **changes: Any) -> ModelData:
    """The data that a result was fitted to, with any changes to the shared settings."""
    shared = {name: value for name, value in result.settings.items() if name in Settings.model_fields}
    uses_bounds = bool(result.study.by_area(result.study.hidden)[result.rows].any())
    return ModelData(result.study.unmasked, Settings(**shared | changes), uses_bounds)


def piece_rng(settings: Settings, index: int) -> np.random.Generator:
    """A stream of its own for each piece, so the result does not depend on who ran it."""
    return np.random.default_rng([settings.seed, index])
