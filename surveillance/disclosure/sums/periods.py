"""Disclosure control over time: an area's periods sum to its total, and a period's areas to the map's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveillance.disclosure import rounding
from surveillance.disclosure.areas.blurring import Layers, blurred, information, moved_with, plain, pull
from surveillance.disclosure.areas.fits import LABELS, Protected
from surveillance.disclosure.areas.observed import OBSERVED
from surveillance.disclosure.areas.withholding import FOLLOWS, LEVELS, OVER_TIME
from surveillance.disclosure.counts import FEWEST_CANDIDATES, Counts
from surveillance.disclosure.sums.crossings import unsafe_groups
from surveillance.disclosure.sums.rates import COUNTED, coarsened
from surveillance.inference.regions import ESTIMATE
from surveillance.study import Study

COURSE_COLUMNS = ["period", *COUNTED, *ESTIMATE]
CHANGE = OVER_TIME[:3]
PERSISTENT = 1
FINEST_CHANGE, WIDEST_CHANGE = 0.05, 2  # rounding steps, in standard errors


@dataclass(frozen=True, eq=False)
class Cells:
    """counts: period after period. hidden: periods by areas.

    unsafe: the areas whose pooled count would give a period away, whatever else were withheld.
    """

    counts: Counts
    hidden: np.ndarray
    unsafe: np.ndarray

    @classmethod
    def of(cls, periods: list[Study], pooled: Counts) -> Cells:
        """Withhold the small counts, and one more period of any area whose total would leave them bare.

        It is the earliest that will do: chosen by its count, it would bound the others.
        """
        counts = Counts.joined([Counts.of(study, pooled.threshold) for study in periods])
        area, shape = np.tile(np.arange(len(pooled.small)), len(periods)), (len(periods), -1)
        is_exact = np.array([study.observed["crude"].notna() for study in periods])
        spare = is_exact & ((counts.cases != 0) & (counts.others != 0) & ~counts.small).reshape(shape)
        # Where the source suppressed a period, there is no pooled count to subtract from.
        has_total = (is_exact == np.isfinite(counts.total).reshape(shape)).all(axis=0) & ~pooled.small
        hidden = counts.small.reshape(shape).copy()
        while (mending := (unsafe := counts.exposed(hidden.ravel(), area) & has_total) & spare.any(0)).any():
            chosen = spare.argmax(axis=0)[mending], np.flatnonzero(mending)
            hidden[chosen], spare[chosen] = True, False
        return cls(counts, hidden, unsafe)

    def exposes(self, group: np.ndarray, areas: Protected) -> np.ndarray:
        """Per number in `group`, which is periods by areas: whether its total would give a count away."""
        rows = np.arange(1, len(areas.withheld) + 1) * ~areas.withheld
        known = np.tile(rows, len(self.hidden))
        return unsafe_groups(self.counts, self.hidden.ravel(), group.ravel(), known, areas.total_is_secret)

    def within(self, areas: Protected) -> Cells:
        """The periods of a withheld area must not add up to it."""
        has_cases = (
            np.nan_to_num(self.counts.total if self.counts.kind == "gaussian" else self.counts.cases) > 0
        )
        bare = areas.withheld & ~self.hidden.any(axis=0)
        return replace(self, hidden=self.hidden | (bare & has_cases.reshape(self.hidden.shape)))


def course(study: Study, table: pd.DataFrame, cells: Cells, areas: Protected) -> pd.DataFrame:
    """The whole map, period by period."""
    table, hidden = table[COURSE_COLUMNS].copy(), cells.hidden.ravel()
    if not hidden.any():
        return table
    periods, size = cells.hidden.shape
    period = np.repeat(np.arange(1, periods + 1), size)
    blank = cells.exposes(period, areas)[1:]
    rates, people = (
        table[list(ESTIMATE)].to_numpy(float).T,
        np.bincount(study.cells["period"], study.n, periods),
    )
    coarse = coarsened(
        study, rates, cells.counts.stand_in(hidden, period)[1:], people, cells.counts.threshold
    )
    table[list(ESTIMATE)] = np.where(blank, coarse, rates).T
    table.loc[blank, COUNTED] = np.nan
    return table


def protect_periods(
    study: Study, pooled: Layers, exact: Layers, cells: Cells, areas: Protected, course: np.ndarray
) -> tuple[Protected, Layers]:
    """The areas' layers, which describe the latest period, and those of every period, made safe together.

    pooled, exact: the same two before disclosure control. course: the map's exact and published estimates.
    """
    layers, hidden = dict(areas.layers), cells.hidden
    periods = {name: np.where(hidden, np.nan, exact[name]) for name in COUNTED}
    periods |= {name: exact[name] for name in exact if name in LABELS}
    if not hidden.any():
        return areas, periods | {name: exact[name] for name in exact if name in FOLLOWS}
    if study.about.intake.get("cases_only"):  # an expected count is the area's total times the period's
        periods |= dict.fromkeys(("total", "crude"), np.full(hidden.shape, np.nan))
    if not {"trend", *ESTIMATE} <= exact.keys():
        return areas, periods

    touched, half = hidden.any(axis=0), cells.counts.threshold / 2
    per_count = np.nan_to_num(pull(study, exact["estimate_lower"], exact["estimate_upper"]), nan=np.inf)
    blurs = {
        "trend": _zone_blur(study, pooled, cells),
        "estimate": np.where(hidden, np.inf, np.where(touched, half * per_count, 0)),
    }
    for leader, blur in blurs.items():
        values = moved_with(study, exact[leader], pooled[leader], layers[leader])
        values = moved_with(study, values, course[0, :, None], course[1, :, None])
        safe = blurred(study, leader, np.where(values == layers[leader], values, plain(leader, values)), blur)
        for name in (
            name for name in (*LEVELS, *FOLLOWS, "fitted") if (name in LEVELS) == (leader in LEVELS)
        ):
            if name in exact:
                periods[name] = moved_with(study, exact[name], exact[leader], safe)
            if name in layers:
                latest = moved_with(study, pooled[name], pooled[leader], safe[-1])
                is_followed = np.isfinite(exact[leader][-1]) & np.isfinite(layers[name])
                layers[name] = np.where(is_followed, latest, layers[name])
    if "versus" in layers:
        layers["versus"] = np.where(np.isnan(layers["estimate"]), np.nan, layers["versus"])

    # A persistent outlier is tested on all its periods. Any other test may rest on a withheld one alone.
    lasting = pooled.get("history", 0 * touched) == PERSISTENT
    for name in layers.keys() - {*OBSERVED, *FOLLOWS, *LEVELS, *OVER_TIME, *LABELS, "fitted", "versus"}:
        coarse = blurred(study, name, layers[name], np.where(touched, 1e-9, 0))
        layers[name] = np.where(touched & ~lasting, np.nan, coarse)
    if "flag" in exact:
        silent = hidden & ~(lasting & (np.nan_to_num(layers["flag"]) != 0)) & np.isfinite(exact["flag"])
        periods["flag"] = np.where(silent, 0, exact["flag"])
        layers["flag"] = np.where(silent[-1], 0, layers["flag"])
        for name in {"history", "since"} & layers.keys():
            layers[name] = np.where((silent & (exact["flag"] != 0)).any(axis=0), np.nan, layers[name])
    if "drift" in layers:  # a verdict on a whole district
        layers["drift"] = pooled["drift"]
    if set(CHANGE) <= layers.keys():
        layers |= _change(layers, np.where(touched, half * np.sqrt(per_count.max(axis=0)), 0))
    return replace(areas, layers=layers, rounded=areas.rounded | (touched & ~areas.withheld)), periods


def _zone_blur(study: Study, pooled: Layers, cells: Cells) -> np.ndarray:
    """A zone's course holds sums over its periods, which could settle a few withheld counts."""
    hidden, analysed = cells.hidden.sum(axis=0), np.isfinite(pooled["trend"])
    zone = np.nan_to_num(pooled.get("zone", np.arange(len(hidden)))).astype(int)
    unknowns, evidence = np.bincount(zone, hidden), np.bincount(zone, information(study, analysed))
    delicate = (unknowns > 0) & ((unknowns <= FEWEST_CANDIDATES) | (np.bincount(zone) == 1))
    return (delicate * cells.counts.threshold / np.maximum(evidence, 1e-12))[zone]


def _change(layers: Layers, reach: np.ndarray) -> Layers:
    """A change is a known sum of the area's estimates, withheld ones too.

    reach: by how many of its standard errors the withheld counts could move it.
    """
    change = layers["change"]
    error = (layers["change_upper"] - layers["change_lower"]) / 3.92
    step = rounding.round_step(np.maximum(reach, FINEST_CHANGE) * error)
    shown = np.where(reach <= WIDEST_CHANGE, rounding.to_step(change, step), np.nan)
    return {name: rounding.to_step(shown + layers[name] - change, step) for name in CHANGE}
