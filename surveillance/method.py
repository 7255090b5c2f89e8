"""What a method declares. Its work comes in independent pieces, so that any worker can run any of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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


@dataclass(frozen=True)
class Method:
    """The three functions take the model data and an instance of `settings`.

    count_pieces: how many pieces the work has; 0 if `combine` does it all. It must be quick.
    run_piece: one piece, from its number alone. Random draws come from `piece_rng`.
    combine: the result, from all pieces in order.
    """

    name: str
    title: str
    question: str  # one sentence for analysts: what the method answers
    description: str  # a methods paragraph for the report
    citations: tuple[str, ...]
    kinds: tuple[Kind, ...]
    settings: type[Settings]
    combine: Callable[[ModelData, Any, Sequence[Piece]], Result]
    count_pieces: Callable[[ModelData, Any], int] = lambda data, settings: 0
    run_piece: Callable[[ModelData, Any, int], Piece] = lambda data, settings, index: {}

    def objection(self, study: Study) -> str | None:
        """Why the method does not suit this study, if it does not."""
        if study.kind in self.kinds:
            return None
        needs = " or ".join(KIND_NAMES[kind] for kind in self.kinds)
        return f"{self.title} needs {needs}, and this study has {KIND_NAMES[study.kind]}."


def piece_rng(settings: Settings, index: int) -> np.random.Generator:
    """A stream of its own for each piece, so the result does not depend on who ran it."""
    return np.random.default_rng([settings.seed, index])
