"""The figure that is quoted for an indicator, in each area, region and period, and how it compares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from surveillance.disclosure.release import Release
from surveillance.disclosure.reliability import rests_alone
from surveillance.indicator import Better, Indicator
from surveillance.publish.maps.frames import shown_period
from surveillance.wording import STATUS_LABELS, Unit
from surveillance.wording.numbers import figure
from surveillance.wording.order import can_lead
from surveillance.wording.shown import number_in

Verdict = Literal["better", "worse", "higher", "lower", "similar", "not assessed"]
# For a place that is lower than the whole map, similar to it, and higher.
SIDES: dict[Better, tuple[Verdict, Verdict, Verdict]] = {
    "lower": ("better", "similar", "worse"),
    "higher": ("worse", "similar", "better"),
    "neither": ("lower", "similar", "higher"),
}
# What qualifies a place's figure: a label for tables, and a sentence for someone who lives there.
REMARKS = {
    "": ("", ""),
    "no_data": (STATUS_LABELS["no_data"], "There are no data for this place."),
    "excluded": (STATUS_LABELS["excluded"], "This place was left out of the analysis."),
    "predicted": (
        "Predicted from neighbours",
        "No data from this place were analysed. The figure is predicted from the places around it.",
    ),
    "withheld": (
        "Count withheld",
        "The count here is withheld, to protect people's privacy. Any figure shown is estimated without it, "
        "and is less sure than it looks.",
    ),
    "suppressed_in_source": (
        STATUS_LABELS["suppressed_in_source"],
        "The source of the data withheld the count here. Any figure shown is estimated without it.",
    ),
    "unreliable": ("Unreliable", "This figure rests on few people or cases, so it is unreliable."),
}


@dataclass(frozen=True, eq=False)
class Readings:
    """One period's figures. Arrays have one value per place, and NaN where there is none.

    side: 1 or -1 where the place is clearly higher or lower than `benchmark`, the whole map's figure, else 0.
    remarks: keys of `REMARKS`. in_range: whether the place counts in the range of all places.
    """

    period: str
    benchmark: float
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    side: np.ndarray
    remarks: np.ndarray
    in_range: np.ndarray


@dataclass(frozen=True, eq=False)
class Measure:
    indicator: Indicator
    release: Release

    @cached_property
    def whole(self) -> Measure:
        """Of the whole map, where the release is one region's."""
        return self if self.release.whole is None else Measure(self.indicator, self.release.whole)

    @cached_property
    def layer(self) -> str:
        """The one that the headline leads with, unless the periods lack it."""
        terms = self.release.terms
        return (
            "estimate" if terms.has_series else "crude" if terms.as_of else self.whole.release.shown.leading
        )

    @cached_property
    def unit(self) -> Unit:
        terms, given = self.release.terms, self.indicator.unit.strip()
        if terms.kind != "gaussian" or not given:
            return terms.unit()
        return replace(terms.unit(), suffix=given if given == "%" else f" {given}")

    @property
    def quantity(self) -> str:
        """Such as "Estimated rate per 1,000" or "Estimated value, µg/m³"."""
        title, suffix = self.release.terms.title(self.layer), self.unit.suffix
        return title + "," * (suffix != "" and not suffix.startswith(" per ")) + suffix.replace("%", " %")

    @property
    def periods(self) -> list[int | None]:
        """Those that have figures, the latest last. A fit that does not follow time has only None."""
        latest = shown_period(self.release.terms, None)
        return [None] if latest is None else [*range(latest + 1)]

    def then(self, period: int | None) -> Release:
        return self.release if period is None else self.release.in_period(period)

    @cached_property
    def latest(self) -> Readings:
        return self.areas(self.periods[-1])

    def areas(self, period: int | None) -> Readings:
        release, layer = self.then(period), self.layer
        shown, status, benchmark = release.shown, release.status, self._benchmark(period)
        # Results that were saved before there was an estimate name the limits of `fitted` so.
        stem = "" if layer == "fitted" and "fitted_lower" not in shown.layers else f"{layer}_"
        value, lower, upper = (self._rates(shown.layer(x)) for x in (layer, f"{stem}lower", f"{stem}upper"))
        if judged := {"estimate": "versus", "crude": "versus_crude"}.get(layer):
            side = shown.layer(judged)
        else:  # a stand-in for a withheld count is no evidence about its own area
            side = np.where(status == "withheld", np.nan, _side(lower, upper, benchmark))
        has_value, is_outside = np.isfinite(value), np.isin(status, ("no_data", "excluded"))
        is_unreliable = has_value & release.unreliable & rests_alone(shown.layers, layer)
        remarks = np.select(
            [has_value & is_outside, status != "ok", is_unreliable], ["predicted", status, "unreliable"], ""
        )
        return Readings(
            self._label(period),
            benchmark,
            value,
            lower,
            upper,
            np.where(has_value & ~is_outside & np.isfinite(benchmark), side, np.nan),
            remarks,
            can_lead(layer, value, shown.layer("cases"), status),
        )

    @cached_property
    def regions(self) -> Readings:
        """In the order of `release.regions`, and for the latest period if the fit has estimates for each."""
        period = self.periods[-1] if self.release.terms.has_series else None
        table, benchmark = self.release.shown.table("regions"), self._benchmark(period)

        def column(name: str) -> np.ndarray:
            values = table.get(name, pd.Series(np.nan, table.index))
            return self._rates(values.to_numpy(float, na_value=np.nan))

        stem = "estimate"
        if self.release.terms.is_standardised and self.layer in ("fitted", "crude"):
            stem = self.layer
        value, lower, upper = (column(stem + end) for end in ("", "_lower", "_upper"))
        return Readings(
            self._label(period),
            benchmark,
            value,
            lower,
            upper,
            _side(lower, upper, benchmark),
            np.full(len(table), ""),
            np.isfinite(value),
        )

    def verdicts(self, side: np.ndarray) -> np.ndarray:
        words = np.array([*SIDES[self.indicator.better], "not assessed"])
        return words[np.nan_to_num(side + 1, nan=3).astype(int)]

    def digits(self, values: np.ndarray) -> list[str]:
        """As the unit writes them, without its suffix. Empty where there is no value."""
        decimals, scaled = self.unit.decimals, self.unit.scaled(np.where(np.isfinite(values), values, np.nan))
        return ["" if each != each else figure(each, decimals) for each in scaled.tolist()]

    def _label(self, period: int | None) -> str:
        return self.release.terms.covered if period is None else self.release.terms.periods[period]

    def _benchmark(self, period: int | None) -> float:
        terms = self.release.terms
        if terms.cases_only or (period is not None and not terms.has_series):
            return np.nan
        if period is not None:
            return float(self.release.tables["course"]["estimate"].iloc[period])
        is_actual = terms.has_standard and self.layer in ("fitted", "crude")
        return number_in(self.release.details.get("overall") or {}, "crude" if is_actual else "rate")

    def _rates(self, values: np.ndarray) -> np.ndarray:
        """A list of cases has no denominator, and so no rates."""
        return np.full(len(values), np.nan) if self.release.terms.cases_only else values


def _side(lower: np.ndarray, upper: np.ndarray, benchmark: float) -> np.ndarray:
    return np.where(
        np.isnan(lower + upper + benchmark), np.nan, 1.0 * (lower > benchmark) - (upper < benchmark)
    )
