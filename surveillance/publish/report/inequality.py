"""The report's sections on deprivation and on population groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from surveillance.disclosure.release import Release
from surveillance.publish.maps.style import QUIET
from surveillance.publish.options import printable
from surveillance.publish.report.tables import MOST_PERIODS, Table
from surveillance.wording import inequality, inequality_tables
from surveillance.wording.inequality_tables import COLOURS, Chart, Columns

MOST_TICKS, MOST_DOTTED = 4, 30
BRACKETS = "Brackets, bars and bands are 95% intervals."


@dataclass(frozen=True)
class Section:
    heading: str
    charts: list[Chart]
    tables: list[Table]
    notes: str


def sections(release: Release) -> list[Section]:
    """They are the whole map's. A region's report also has the indices within the region."""
    shown, found = (release.whole or release).shown, []
    scope = ", over the whole map" * (release.region is not None)
    if len(shown.table("inequality")):
        indices = shown.table("inequality_indices").tail(MOST_PERIODS).to_dict("records")
        tables = [
            _table(inequality_tables.deprivation_columns(shown)),
            _table(inequality_tables.index_columns(shown, indices, "period"), BRACKETS),
        ]
        if release.region is not None:
            own = release.tables["inequality_regions"].to_dict("records")
            note = "Among the region's own areas, put into groups anew."
            tables.append(_table(inequality_tables.index_columns(shown, own, "region"), note))
        charts, notes = inequality_tables.deprivation_charts(shown), inequality.deprivation_notes(shown)
        found.append(Section(f"Inequality by deprivation{scope}", charts, tables, " ".join(notes)))
    if len(shown.table("groups")):
        charts, notes = inequality_tables.group_charts(shown), inequality.group_notes(shown)
        tables = [_table(inequality_tables.group_columns(shown), BRACKETS)]
        found.append(Section(f"Population groups{scope}", charts, tables, " ".join(notes)))
    return found


def plot(charts: list[Chart]) -> Figure:
    figure = Figure(figsize=(8, 2.6), layout="constrained")
    for axes, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
        _draw(axes, chart)
    return figure


def _table(columns: Columns, note: str = "") -> Table:
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], 1, note)


def _draw(axes: Axes, chart: Chart) -> None:
    across, lines = np.arange(len(chart.labels)), []
    for rows, colour in zip(chart.series.values(), COLOURS, strict=False):
        value, lower, upper = chart.unit.scaled(rows)
        if chart.is_course:
            axes.fill_between(across, lower, upper, color=colour, alpha=0.18, linewidth=0)
            lines += axes.plot(across, value, "o-", color=colour, ms=3.5 * (len(across) <= MOST_DOTTED))
        else:
            axes.vlines(across, lower, upper, color=colour)
            axes.plot(across, value, "o", color=colour, ms=5)
    if chart.line is not None:
        axes.plot(across, chart.unit.scaled(chart.line), "--", color=QUIET, linewidth=0.9)
    if chart.level is not None:
        axes.axhline(chart.level, color=QUIET, linewidth=0.7)
    elif (top := axes.get_ylim()[1]) > 0 and axes.dataLim.y0 >= 0:
        axes.set_ylim(0, 1.08 * top)
    if len(lines) > 1 and chart.level is None:
        names = [printable(name)[:24] for name in chart.series]
        axes.legend(lines, names, fontsize=7.5, frameon=False, ncols=2)
    ticks = across[:: -int(np.ceil(len(across) / MOST_TICKS))] if chart.is_course else across
    labels = [printable(chart.labels[at])[:24].replace(" (", "\n(") for at in ticks]
    is_crowded = sum(len(label.partition("\n")[0]) for label in labels) > 80
    axes.set_xticks(ticks, labels, rotation=40 * is_crowded, ha="right" if is_crowded else "center")
    axes.set_xlim(-0.5, len(across) - 0.5)
    axes.set_title(printable(chart.title), loc="left", size=10, weight="bold")
    axes.set_ylabel(chart.unit.suffix.strip(), size=8.5)
    axes.tick_params(labelsize=8, color=QUIET)
    axes.spines[["top", "right"]].set_visible(False)
