"""What each layer is adjusted for, so that no figure can be taken for an actual rate that is not one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveillance.inference.inequality.rates import is_age_or_sex, standardised_by
from surveillance.result import Result
from surveillance.wording.numbers import listed

# By the first word of a layer's name. An estimate keeps its area's own covariates; a baseline does not.
FOR_PEOPLE = ("estimate", "versus", "ratio", "change", "drift", "rise")
FOR_ALL = (
    *("trend", "baseline", "zone", "flag", "effect", "p", "q"),
    *("cluster", "relative", "exceedance", "history", "since"),
)
COUNTS = ("cases", "total", "measured")
GIVEN = "Relative to the expected counts, with any adjustment that they carry."
OUTSIDE = "Expected counts come from outside reference rates: a ratio of 1 is their level, not the map's."
NONE = "Not adjusted for any covariate."


@dataclass(frozen=True)
class Adjustment:
    """Covariates by their columns' names.

    people: those that differ within an area. areas: those that describe whole areas.
    direct: those of the directly standardised rate.
    deprivation, groups: those that the comparisons by deprivation and between groups are standardised by.
    expected: whether the data came with expected counts, which carry an adjustment of their own.
    outside: whether those were made from reference rates.
    """

    people: tuple[str, ...] = ()
    areas: tuple[str, ...] = ()
    direct: tuple[str, ...] = ()
    expected: bool = False
    deprivation: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    outside: bool = False

    @classmethod
    def of(cls, result: Result) -> Adjustment:
        study = result.study
        used = np.isin(study.cells["area"].to_numpy(), result.rows) & (study.n > 0)
        # A fit that follows time takes a figure for each area and period as the area's own.
        keys = ["area", "period"] if "estimate" in result.step().periods else ["area"]
        is_same = (np.diff(study.cells[keys].to_numpy()[used], axis=0) == 0).all(axis=1)
        people = tuple(
            name
            for name in study.covariates
            if np.diff(pd.factorize(study.strata[name])[0][used])[is_same].any()
        )
        return cls(
            people,
            tuple(name for name in study.covariates if name not in people),
            tuple(study.standard["columns"]) if study.standard else people,
            study.kind == "poisson" and not study.about.cases_only,
            standardised_by(study).covariates if study.deprivation else (),
            standardised_by(study, study.by).covariates if study.by else (),
            bool(study.about.reference_rates),
        )

    @property
    def of_expected(self) -> str:
        return OUTSIDE if self.outside else GIVEN * self.expected

    @property
    def is_beyond_age_and_sex(self) -> bool:
        """Adjusting for payer, race or the like removes much of the need that a reader is looking for."""
        return not all(map(is_age_or_sex, self.people))

    def names(self, layer: str) -> tuple[str, ...]:
        first = layer.partition("_")[0]
        if first in FOR_ALL:
            return (*self.people, *self.areas)
        if first == "direct":
            return self.direct
        is_raw = layer == "versus_crude" or (first == "ratio" and self.expected)
        return self.people if first in FOR_PEOPLE and not is_raw else ()

    def phrase(self, layer: str) -> str:
        """Such as "adjusted for age and sex"; empty where the layer is adjusted for no covariate."""
        return f"adjusted for {listed(names)}" if (names := self.names(layer)) else ""

    def sentence(self, layer: str) -> str:
        """For a legend. It names too the covariates of the study that the layer is not adjusted for."""
        if layer.partition("_")[0] in COUNTS:
            return ""
        names = self.names(layer)
        others = [name for name in (*self.people, *self.areas) if name not in names]
        if names:
            text = f"Adjusted for {listed(names)}" + (f", but not for {_either(others)}." if others else ".")
        else:
            text = (
                f"Not adjusted for {_either(others)}."
                if others
                else NONE * (not self.expected and layer != "crude")
            )
        return f"{text} {self.of_expected}".strip()

    def sentences(self, subjects: Mapping[str, str]) -> str:
        """For a table or a headline with several quantities, given as each one's layer and plural noun."""
        if not (self.people or self.areas):
            return self.of_expected or NONE
        groups: dict[tuple[str, ...], list[str]] = {}
        for layer, noun in subjects.items():
            groups.setdefault(self.names(layer), []).append(noun)
        parts = [
            f"{listed(nouns)} are " + (f"adjusted for {listed(names)}." if names else "not adjusted.")
            for names, nouns in sorted(groups.items(), key=lambda group: not group[0])
        ]
        return " ".join([*(part[0].upper() + part[1:] for part in parts), self.of_expected]).strip()


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
