"""Two indicators set against each other: their figures, how they go together, and a bivariate map."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.publish.maps.classes import Scheme
from surveillance.publish.maps.frames import Frame
from surveillance.publish.maps.sheets import Sheet
from surveillance.publish.project.measure import Measure, Readings

THIRDS = ("low", "middle", "high")
# Rows follow A from low to high, and columns B: orange for A, blue for B, and dark where both are high.
COLOURS = (
    *("#ececec", "#a9cfe3", "#4f9fcf"),
    *("#f3c59a", "#a9a39b", "#47789c"),
    *("#ee8a32", "#a86e3c", "#33333d"),
)
FEWEST = 6  # areas, for thirds and a correlation to mean anything
ON_AREAS = (
    "This describes areas, not people, and shows no cause. Smoothing makes such patterns look stronger."
)


@dataclass(frozen=True, eq=False)
class Pair:
    """`first` is A, in `period` or else its latest. `second` is B, in that same period if it has it."""

    first: Measure
    second: Measure
    period: int | None = None

    @cached_property
    def readings(self) -> tuple[Readings, Readings]:
        first = self.first.areas(self.period if self.period in self.first.periods else self.first.periods[-1])
        labels = self.second.release.terms.periods if self.second.release.terms.has_series else ()
        return first, self.second.areas(
            labels.index(first.period)
        ) if first.period in labels else self.second.latest

    @cached_property
    def known(self) -> np.ndarray:
        """The areas whose own data are behind both figures. Predictions would only echo their neighbours."""
        usable = [np.isfinite(each.value) & (each.remarks != "predicted") for each in self.readings]
        return usable[0] & usable[1]

    @cached_property
    def breaks(self) -> np.ndarray:
        """For A and B, where the middle third of those areas starts and ends."""
        if self.known.sum() < FEWEST:
            return np.full((2, 2), np.nan)
        return np.array([np.quantile(each.value[self.known], [1 / 3, 2 / 3]) for each in self.readings])

    @property
    def names(self) -> list[str]:
        measures = zip((self.first, self.second), self.readings, strict=True)
        return [", ".join(filter(None, [one.indicator.title, then.period])) for one, then in measures]

    @cached_property
    def scheme(self) -> Scheme:
        labels = tuple(f"A {a}, B {b}" for a in THIRDS for b in THIRDS)
        return Scheme("Two indicators, by thirds of areas", tuple(np.arange(0.5, 8)), COLOURS, labels)

    @cached_property
    def frame(self) -> Frame:
        # A tie with both breaks, as on a flat map, is in the middle.
        a, b = (
            1 + (each.value > upper) - 1 * (each.value < lower)
            for each, (lower, upper) in zip(self.readings, self.breaks, strict=True)
        )
        has_class, nothing = self.known & np.isfinite(self.breaks).all(), np.zeros(len(a), int)
        looks = {} if has_class.all() else {"no_value": ~has_class}
        return Frame("", np.where(has_class, 3 * a + b, -1), looks, nothing, nothing, "")

    @property
    def key(self) -> str:
        """What A and B are, and where their middle thirds lie."""
        parts = zip("AB", self.names, (self.first, self.second), self.breaks, strict=True)
        return " ".join(
            f"{letter} is {name} (middle: {one.unit.text(lower)} to {one.unit.text(upper)})."
            for letter, name, one, (lower, upper) in parts
        )

    @property
    def cautions(self) -> list[str]:
        return list(
            dict.fromkeys(text for one in (self.first, self.second) for text in one.release.terms.caveats)
        )

    @property
    def sentence(self) -> str:
        """By Spearman's rank correlation. It has no p-value, since neighbours are not independent."""
        values = pd.DataFrame([each.value[self.known] for each in self.readings]).T
        if len(values) < FEWEST or (values.nunique() < 2).any():
            return "Too few areas have figures that differ on both indicators to compare them."
        return f"Over {len(values):,} areas, the rank correlation is {values.rank().corr().iloc[0, 1]:.2f}."

    def on(self, sheet: Sheet, rows: np.ndarray) -> Sheet:
        """In place of the map on a sheet of A, whose areas are `rows`."""
        whole = self.frame
        looks = {name: chosen[rows] for name, chosen in whole.looks.items() if chosen[rows].any()}
        frame = replace(
            whole,
            classes=whole.classes[rows],
            looks=looks,
            flags=whole.flags[rows],
            groups=whole.groups[rows],
        )
        return replace(
            sheet,
            subtitle=self.key,
            brief="",
            legend_title=self.scheme.title,
            scheme=self.scheme,
            ranked=False,
            frames=[frame],
            meaning=ON_AREAS,
            cautions=self.cautions,
        )
