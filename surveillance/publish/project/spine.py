"""A place's profile as the rows of a spine chart, after OHID's Fingertips."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveillance.disclosure.release import Release
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.publish.project.measure import REMARKS, Measure, Readings, Verdict
from surveillance.wording import Unit

REACH = 47  # of an axis from its centre, in hundredths of the chart's width; the rest is room for the dot


@dataclass(frozen=True)
class Axis:
    """It is centred on the benchmark, and reaches equally far on both sides. The better end is on the right.

    lowest, highest: the range of all areas, or of all regions. The quartiles bound their middle half.
    span: the distance from the benchmark to either end. is_reversed: whether values fall towards the right.
    """

    benchmark: float
    lowest: float
    first_quartile: float
    third_quartile: float
    highest: float
    span: float
    is_reversed: bool

    def positions(self, values: np.ndarray) -> list[str]:
        """From the chart's left edge, as in "62.5%"; empty for NaN. Nothing is drawn beyond the ends."""
        offsets = np.clip((values - self.benchmark) / self.span, -1, 1) * (
            -REACH if self.is_reversed else REACH
        )
        return ["" if each != each else f"{50 + each:.1f}%" for each in offsets.tolist()]


@dataclass(frozen=True)
class SpineRow:
    """One indicator in one place. Numbers are on the data's own scale, and NaN where there is none.

    quantity: what the value is, with its unit. lower, upper: its 95% interval.
    remark: what qualifies the value, such as "Count withheld".
    """

    indicator: Indicator
    quantity: str
    period: str
    unit: Unit
    value: float
    lower: float
    upper: float
    verdict: Verdict
    remark: str
    axis: Axis


@dataclass(frozen=True, eq=False)
class Spine:
    """One indicator's rows for every area, or for every region. A place is set among its own kind."""

    measure: Measure
    of_regions: bool

    @property
    def readings(self) -> Readings:
        return self.measure.regions if self.of_regions else self.measure.latest

    @cached_property
    def axis(self) -> Axis:
        peers = Spine(self.measure.whole, self.of_regions).readings
        values, benchmark = peers.value[peers.in_range], peers.benchmark
        marks = np.quantile(values, [0, 0.25, 0.75, 1]) if len(values) else np.full(4, np.nan)
        # On a flat map, a slight difference must not look extreme.
        least = self.measure.release.terms.notable(benchmark) / 2
        span = float(np.fmax(np.abs(marks - benchmark).max(), least)) or 1.0
        lowest, first, third, highest = marks.tolist()
        return Axis(benchmark, lowest, first, third, highest, span, self.measure.indicator.better == "lower")

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return self.measure.verdicts(self.readings.side).tolist()

    def row(self, place: int | None) -> SpineRow:
        """Without a place, only the axis."""
        measure, found = self.measure, self.readings
        value, lower, upper = (
            np.nan if place is None else float(each[place])
            for each in (found.value, found.lower, found.upper)
        )
        return SpineRow(
            measure.indicator,
            measure.quantity,
            found.period,
            measure.unit,
            value,
            lower,
            upper,
            "not assessed" if place is None else self.verdicts[place],
            "" if place is None else REMARKS[found.remarks[place]][0],
            self.axis,
        )

    def row_of(self, name: str) -> SpineRow:
        """By an area's ID or a region's name."""
        release = self.measure.release
        names = release.regions if self.of_regions else np.asarray(release.shown.ids).tolist()
        if name not in names:
            kind = "region" if self.of_regions else "area with the ID"
            raise InputError(f"'{self.measure.indicator.title}' has no {kind} '{name}'.")
        return self.row(names.index(name))


def profile(
    pairs: Iterable[tuple[Indicator, Release]], *, area: str | None = None, region: str | None = None
) -> list[SpineRow]:
    """One row for each indicator, in its latest period. Give an area's ID, or a region's name."""
    name = area if region is None else region
    if name is None or None not in (area, region):
        raise InputError("A profile is of one area or of one region. Name one of the two.")
    return [Spine(Measure(*pair), region is not None).row_of(name) for pair in pairs]
