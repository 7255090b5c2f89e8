"""A stand-in is no evidence about its own area, so a verdict on one needs its published bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surveillance.disclosure.findings import EVIDENCE, VERDICTS, Findings
from surveillance.inference import benchmark
from surveillance.inference.standardisation import expected_rates
from surveillance.result import Step


@dataclass(frozen=True, eq=False)
class Verdicts:
    """For the steps of the public fit, whose analysed areas are `rows`."""

    findings: Findings
    rows: np.ndarray

    def without_guesses(self, step: Step) -> Step:
        """A verdict stays if the area's counts are published, or if every count within its bounds agrees."""
        hidden, is_guess = self.findings.hidden[:, self.rows], ~self.findings.has_own_counts[self.rows]
        if not hidden.any():
            return step
        layers, periods = dict(step.layers), dict(step.periods)
        if "versus" in layers:
            stays = ~is_guess | self._bears_out(layers["versus"], self._as_the_whole_map)
            layers["versus"] = np.where(stays, layers["versus"], np.nan)
        for name, rests_on in (("drift", is_guess), ("rise", hidden[-2:].any(axis=0))):
            if name in layers:
                layers[name] = layers[name] * ~rests_on
        if "flag" in layers and "cluster" not in layers:
            stays = ~is_guess | self._bears_out(layers["flag"], layers.get("adjusted", np.nan))
            layers |= {name: layers[name] * stays for name in VERDICTS if name in layers}
            layers |= {name: np.where(stays, layers[name], np.nan) for name in EVIDENCE if name in layers}
            periods |= {name: periods[name] * ~hidden for name in VERDICTS if name in periods}
        return replace(step, layers=layers, periods=periods)

    def _bears_out(self, side: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
        lower, upper = self._limits
        return (side > 0) & (lower > usual) | (side < 0) & (upper < usual)

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower 95% limit of the crude rate at the least count, and the upper one at the most.

        A mean has no bounds, and those of all periods together say nothing of the latest.
        """
        study, table = self.findings.study.unmasked, self.findings.table
        if study.kind == "gaussian" or self.findings.secret.step().periods:
            return np.full(len(self.rows), np.nan), np.full(len(self.rows), np.nan)
        area, size = table.entries["area"].to_numpy(), study.observed["effective"].to_numpy()[self.rows]
        total = np.bincount(area, table.entries["total"], len(study.areas))[self.rows]
        total = np.where(total > 0, total, np.nan)  # the source may have hidden all of an area
        least, most = (each[self.rows] / total for each in table.bounds(area, len(study.areas)))
        return benchmark.limits(study, least, size)[0], benchmark.limits(study, most, size)[1]

    @cached_property
    def _as_the_whole_map(self) -> np.ndarray:
        """The rate of each area's own people, if they were like the whole map's."""
        study = self.findings.study.unmasked
        level = 1 if study.kind == "binomial" else benchmark.overall(study)["rate"]
        return level * expected_rates(study)[self.rows]
