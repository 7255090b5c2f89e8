"""P-values for the connected sets that the fits raise or lower, allowing for the search over penalties."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surveillance.inference.cluster_tests import monte_carlo_p
from surveillance.solvers.clusters.sparse_poisson import SparsePoisson


class Verdicts(NamedTuple):
    part: np.ndarray  # for each area of the set
    ratio: np.ndarray  # for each part
    p_value: np.ndarray


@dataclass(frozen=True, eq=False)
class CandidateTest:
    """nulls: penalties x gammas x replicates. notable: about the best ratio that chance gives one area."""

    solver: SparsePoisson
    observed: np.ndarray
    nulls: np.ndarray
    notable: float
    _evidence: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls, solver: SparsePoisson, observed: np.ndarray, own: np.ndarray, replicates: np.ndarray
    ) -> CandidateTest:
        """From the strongest ratio at each pair of penalties, in the data and in each replicate."""
        # Chance gives far larger ratios at small penalties, so each is measured against its own penalties'
        # upper tail. The data count as one more replicate there, which keeps the test exact.
        notable = float(np.log(len(observed)))
        yardstick = np.maximum(np.quantile(np.concatenate([replicates, own[None]]), 0.95, axis=0), notable)
        return cls(
            solver, observed, yardstick[..., None] * (replicates / yardstick).max(axis=(1, 2)), notable
        )

    def judge(self, row: int, sets: list[np.ndarray], sign: int) -> list[Verdicts]:
        """The parts of each gamma's set at one lambda. Call it from the largest lambda down.

        A fit often breaks a long cluster into pieces, each too weak alone. So a part with a notable ratio
        takes the best p-value of the candidates that it overlaps at this lambda or above. Each of those
        already allows for the whole search.
        """
        best, verdicts = self._evidence.setdefault(sign, np.ones(len(self.observed))), []
        for areas, null in zip(sets, self.nulls[row], strict=True):
            part, ratio = self.solver.parts(self.observed, areas, sign)
            verdicts.append(Verdicts(part, ratio, monte_carlo_p(ratio, null)))
            best[areas] = np.minimum(best[areas], verdicts[-1].p_value[part])
        for areas, (part, ratio, p_value) in zip(sets, verdicts, strict=True):
            np.minimum.at(p_value, part, np.where(ratio[part] >= self.notable, best[areas], 1))
        return verdicts
