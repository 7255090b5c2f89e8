"""Which maps an export has. Here results pass through disclosure control, and releases become sheets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.analysis import fit
from surveillance.disclosure.control import disclose, for_audience, step_for
from surveillance.disclosure.release import Release
from surveillance.errors import InputError
from surveillance.layers import LAYERS
from surveillance.publish.maps import sheets
from surveillance.publish.maps.breaks import BREAKS
from surveillance.publish.maps.classes import DEFAULT_BREAKS, Scheme
from surveillance.publish.maps.frames import Style, difference_scheme, shown_period
from surveillance.publish.maps.sheets import Sheet
from surveillance.publish.options import MOST_MAPS, ExportOptions
from surveillance.publish.scales import scheme_of
from surveillance.publish.tables.region_codes import region_codes
from surveillance.result import Result
from surveillance.settings import Settings

Fit = tuple[Result, int | None]

MOST_PERIODS = 12
NO_REGIONS = "This study has no regions. Name the column that holds them with --regions."
COMMON_LAYERS = ("trend", "estimate", "fitted", "baseline", "relative_risk", "flag", "crude")


@dataclass(frozen=True, eq=False)
class Figures:
    """The page adds to the options what only it has.

    beside: further fits of the same study, for the panel.
    pinned: the fit that the screen shows first, as A, and on the same scale.
    difference: whether the map shows this fit less A.
    outlines: shapes with a `label`, to draw on top.
    pinned_period: the period of the pinned fit's map, if it is not this one's.
    """

    result: Result
    options: ExportOptions
    beside: Sequence[Fit] = ()
    pinned: Fit | None = None
    difference: bool = False
    outlines: pd.DataFrame | None = None
    pinned_period: int | None = None

    def check(self) -> None:
        options, last = self.options, len(self.seen.steps) - 1
        if options.step is not None and options.step > last:
            raise InputError(f"There is no step {options.step}: the rows of path.csv run from 0 to {last}.")
        if self.layer not in (layers := sheets.mappable(self.whole)):
            raise InputError(f"This fit has no layer '{self.layer}'. Choose one of: {', '.join(layers)}.")
        if not self.whole.terms.is_possible:
            raise InputError(
                f"No {self.whole.terms.noun} can lie on both sides of {self.whole.terms.threshold}. Give "
                "--above in the legend's unit, as in 20 for 20%."
            )
        if options.above is not None and "chance_above" not in self.seen.step(options.step).layers:
            raise InputError(
                "This fit gives no chance of being above a threshold. Leave out --above, or fit the study "
                "again with the default method."
            )
        if options.panel and not has_penalties(self.seen):
            raise InputError(
                "A panel of penalties needs a fit that tried several. Ask for a panel of methods."
            )
        if options.region is not None and not self.whole.regions:
            raise InputError(NO_REGIONS)
        if options.map_period is not None and not self.whole.periods:
            raise InputError("This fit does not follow areas through time, so no period can be mapped alone.")
        self.release, self.period  # noqa: B018  (each refuses a name that the study lacks)

    @property
    def seen(self) -> Result:
        """The fit that the audience sees. The option `step` is one of its steps."""
        return self._seen(self.result)

    @cached_property
    def whole(self) -> Release:
        return self._disclose(self.result, self.options.step)

    @cached_property
    def region(self) -> str | None:
        names = {code.casefold(): name for name, code in region_codes(self.whole.shapes).items()}
        asked = self.options.region
        return _find(asked and names.get(asked.strip().casefold(), asked), self.whole.regions, "region")

    @cached_property
    def period(self) -> int | None:
        periods = self.whole.terms.periods
        found = _find(self.options.map_period, periods, "period")
        return None if found is None else periods.index(found)

    @cached_property
    def release(self) -> Release:
        return self.whole if self.region is None else self.whole.within(self.region)

    @property
    def layer(self) -> str:
        return self.options.map_layer or self.result.main_layer

    @property
    def has_panel(self) -> bool:
        return self.asks_panel or self.result.beside is not None

    @property
    def asks_panel(self) -> bool:
        return bool(self.beside or self.options.panel or self.options.panel_methods)

    @property
    def main(self) -> Sheet:
        return self._difference() if self.difference and self._first else self.sheet(self.layer)

    @property
    def asked(self) -> Sheet:
        """The panel if one was asked for, or else the map."""
        return self.panel if self.asks_panel else self.main

    def sheet(self, layer: str, release: Release | None = None) -> Sheet:
        """One map of the export's own areas, or of any region's."""
        release, is_main = release or self.release, layer == self.layer
        scheme = self._main_scheme if is_main else self._scheme_on_screen(layer)
        options = self.options if is_main else self.options.model_copy(update={"legend_title": None})
        return self._dressed(sheets.single(_then(release, layer, self.period), layer, scheme, options))

    @cached_property
    def panel(self) -> Sheet:
        result, options, step = self.result, self.options, self.whole.step
        steps = _along_first_penalty(self.seen, step, options.panel) if options.panel else [step]
        shared = {name: value for name, value in result.settings.items() if name in Settings.model_fields}
        fits: list[Fit] = [(result, step) for step in steps]
        fits += [
            *map(self._matched, self.beside),
            *((fit(result.study, name, **shared), None) for name in options.panel_methods),
        ]
        if len(fits) == 1:
            fits.append((result, self.seen.beside if self.seen.beside != step else self.seen.selected))
        if len(fits) > MOST_MAPS:
            raise InputError(f"A panel holds up to {MOST_MAPS} maps, and this one would have {len(fits)}.")
        if is_comparison := len(fits) == 2 and fits[1] == self._first:
            fits.reverse()
        releases = [self._part(*each) for each in fits]
        results = list(dict.fromkeys(each for each, _ in fits))
        choices = [
            name for name in (self.layer, *COMMON_LAYERS) if all(name in each.layers for each in releases)
        ]
        if len({each.reference for each in results}) > 1:  # their baselines describe different people
            choices = [name for name in choices if name != "baseline"]
        layer, periods = choices[0], [self.period] * len(fits)
        periods[0] = self._first_period if is_comparison else self.period
        releases = [_then(each, layer, period) for each, period in zip(releases, periods, strict=True)]
        scheme = self._scheme(
            layer, [(fit[0], each.period) for fit, each in zip(fits, releases, strict=True)]
        )
        return self._dressed(sheets.panel(releases, layer, scheme, options, lettered=is_comparison))

    def over_time(self, release: Release) -> Sheet:
        """Small multiples: up to twelve periods, evenly spaced, on one scale."""
        layer = next(name for name in (self.layer, "trend", "flag", "crude") if name in release.periods)
        periods = np.arange(len(release.terms.periods))
        if len(periods) > MOST_PERIODS and "cluster" in release.periods and release.clusters:
            periods = periods[(release.periods["cluster"] > 0).any(axis=1)]  # the rest would be blank
        if layer == "alert":  # the latest that were tested
            periods = periods[: release.terms.periods.index(release.terms.as_of) + 1][-MOST_PERIODS:]
        places = np.linspace(0, len(periods) - 1, min(len(periods), MOST_PERIODS)).round().astype(int)
        chosen = periods[places].tolist()
        releases = [release.in_period(period) for period in chosen]
        scheme = self._scheme(layer, [(self.result, chosen[-1])], one_scale=True)
        return self._dressed(sheets.series(releases, layer, scheme, self.options))

    def scheme_in(self, layer: str, period: int | None) -> Scheme:
        """The classes that suit one period."""
        style = replace(self._style(layer), one_scale=False)
        return scheme_of(layer, [(self.seen, period)], self.whole.terms, style)

    def series_scheme(self, layer: str) -> Scheme:
        """The classes that suit all periods."""
        return self._scheme(layer, [(self.result, 0)], one_scale=True)

    def _difference(self) -> Sheet:
        assert self._first is not None
        first = _then(self._disclose(*self._first), self.layer, self._first_period)
        if self.layer not in first.layers:
            raise InputError(
                f"The other fit has no layer '{self.layer}' to subtract. Choose one that both have."
            )
        if self.layer == "baseline" and first.provenance.reference != self.seen.reference:
            raise InputError("These two baselines describe different people. Subtract the estimates instead.")
        second = _then(self.whole, self.layer, self.period)
        scheme = difference_scheme(first, second, self.layer, self.options.style)
        if self.region is not None:
            first, second = first.within(self.region), second.within(self.region)
        return self._dressed(sheets.difference(first, second, self.layer, scheme, self.options))

    @property
    def _first(self) -> Fit | None:
        """What the screen compares this fit with."""
        if self.pinned:
            return self._matched(self.pinned)
        return None if self.seen.beside is None else (self.result, self.seen.beside)

    @property
    def _first_period(self) -> int | None:
        return self.period if self.pinned_period is None else self.pinned_period

    @cached_property
    def _main_scheme(self) -> Scheme:
        return self._scheme_on_screen(self.layer)

    def _scheme_on_screen(self, layer: str) -> Scheme:
        """It suits the pinned fit's map too."""
        fits = [(self.result, _then(self.whole, layer, self.period).period)]
        if self.pinned:
            first = self._disclose(*self._matched(self.pinned))
            fits.append((self.pinned[0], _then(first, layer, self._first_period).period))
        return self._scheme(layer, fits)

    def _scheme(
        self, layer: str, fits: Sequence[tuple[Result, int | None]], one_scale: bool = False
    ) -> Scheme:
        """`fits` are results, each with the period of its map."""
        style = replace(self._style(layer), one_scale=one_scale or self.options.one_scale)
        return scheme_of(
            layer, [(self._seen(each), period) for each, period in fits], self.whole.terms, style
        )

    def _style(self, layer: str) -> Style:
        """Breaks given by hand are in the unit of the main layer."""
        style = self.options.style
        suits = style.breaks in BREAKS or LAYERS[layer].scale == LAYERS[self.layer].scale
        return style if suits else replace(style, breaks=DEFAULT_BREAKS)

    def _seen(self, result: Result) -> Result:
        return for_audience(result, self.options.audience, self.options.threshold)

    def _matched(self, fit: Fit) -> Fit:
        """From a step of the confidential fit, as the page names it, to the audience's."""
        return fit[0], step_for(*fit, self.options.audience, self.options.threshold)

    def _disclose(self, result: Result, step: int | None) -> Release:
        options = self.options
        return disclose(result, step, options.audience, options.threshold, options.per, options.above)

    def _part(self, result: Result, step: int | None) -> Release:
        release = (
            self.whole if (result, step) == (self.result, self.whole.step) else self._disclose(result, step)
        )
        return release if self.region is None else release.within(self.region)

    def _dressed(self, sheet: Sheet) -> Sheet:
        return replace(sheet, outlines=self.outlines)


def _then(release: Release, layer: str, period: int | None) -> Release:
    """In the period that a map of this layer shows."""
    period = shown_period(release.terms, period) if layer in release.periods else None
    return release if period is None else release.in_period(period)


def _find(name: str | None, names: Sequence[str], noun: str) -> str | None:
    """The one of `names` that a user means, whatever their capitals."""
    if name is None or name in names:
        return name
    if len(alike := [each for each in names if each.casefold() == name.strip().casefold()]) == 1:
        return alike[0]
    close = get_close_matches(name, names) if len(names) > 12 else []
    raise InputError(f"There is no {noun} '{name}'. Choose among: {wording.listed(close or names, 12)}.")


def has_penalties(result: Result) -> bool:
    return bool(result.axes) and len(result.steps) > 1


def _along_first_penalty(result: Result, step: int, count: int) -> list[int]:
    """Up to `count` steps along the first penalty that varies, the others held as near `step`'s as can be."""
    table = pd.DataFrame([each.penalties for each in result.steps])[list(result.axes)]
    ranks = table.rank(method="dense")
    first = next((name for name in table if table[name].nunique() > 1), table.columns[0])
    distance = (ranks - ranks.iloc[step]).drop(columns=first).abs().sum(axis=1)
    line = distance.groupby(table[first]).idxmin().to_numpy(copy=True)
    here = int(ranks[first][step]) - 1
    line[here] = step
    places = np.unique(np.linspace(0, len(line) - 1, count + 2 * (len(line) > 2 * count)).round().astype(int))
    places = places[1:-1] if len(places) > count else places  # the ends of a long grid show little
    places[np.abs(places - here).argmin()] = here
    return line[places].tolist()
