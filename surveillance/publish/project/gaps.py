"""An indicator's figures by deprivation and by population group, as bars for the atlas."""

from dataclasses import dataclass, replace

import numpy as np

from surveillance.wording import Shown, inequality
from surveillance.wording.inequality_tables import Chart, deprivation_charts, group_charts


@dataclass(frozen=True)
class Bar:
    """zero, end, lower, upper: places across the chart, as in "62.5%", and empty where there is no figure."""

    label: str
    figure: str
    zero: str
    end: str
    lower: str
    upper: str


@dataclass(frozen=True)
class Gap:
    title: str
    bars: list[Bar]
    notes: list[str]


def gaps(shown: Shown) -> list[Gap]:
    """For the whole map, in the period that the headline describes."""
    found = []
    if len(shown.table("inequality")):
        found.append(_gap(deprivation_charts(shown)[0], inequality.deprivation_notes(shown)))
    if len(groups := shown.table("groups")):
        period = groups["period"].iloc[-1]
        latest = replace(shown, tables={**shown.tables, "groups": groups[groups["period"] == period]})
        (chart,) = group_charts(latest)
        title = ", ".join(filter(None, [chart.title, period]))
        found.append(_gap(replace(chart, title=title), inequality.group_notes(shown)))
    return found


def _gap(chart: Chart, notes: list[str]) -> Gap:
    """Bars start at zero, so that their lengths compare."""
    (figures,) = chart.series.values()
    known = np.append(figures[np.isfinite(figures)], 0)

    def place(value: float) -> str:
        return f"{(value - known.min()) / (np.ptp(known) or 1):.1%}" if np.isfinite(value) else ""

    bars = [
        Bar(str(label), chart.unit.interval(*row), place(0), *map(place, row))
        for label, row in zip(chart.labels, figures.T, strict=True)
    ]
    return Gap(chart.title, bars, notes)
