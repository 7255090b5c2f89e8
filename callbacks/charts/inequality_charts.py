"""Rates by deprivation and by population group, and the course of their gaps."""

from math import ceil
from typing import Any

import numpy as np

from callbacks.charts import common as charts
from surveillance.wording.inequality_tables import COLOURS, Chart

MOST_TICKS, MOST_DOTTED = 4, 30


def figure(chart: Chart) -> charts.Figure:
    across, unit, traces = list(range(len(chart.labels))), chart.unit, []
    for (name, rows), colour in zip(chart.series.items(), COLOURS, strict=False):
        value, lower, upper = unit.scaled(rows)
        said = zip(chart.labels, *rows, strict=True)
        has_dots = not chart.is_course or len(across) <= MOST_DOTTED
        trace: dict[str, Any] = charts.line(
            across, value.tolist(), color=colour, width=2 if has_dots else 1.5
        )
        trace |= {
            "name": charts.plain(name),
            "mode": "+".join(["lines"] * chart.is_course + ["markers"] * has_dots),
            "marker": {"color": colour, "size": 5 if chart.is_course else 8},
            "hoverinfo": "text",
            "text": [charts.plain(f"{name} {at}: {unit.interval(*three)}".strip()) for at, *three in said],
        }
        if has_dots:
            bars = {"array": (upper - value).tolist(), "arrayminus": (value - lower).tolist()}
            trace["error_y"] = bars | {"color": colour, "thickness": 1.2, "width": 0}
        traces.append(trace)
    if chart.line is not None:
        traces.insert(0, charts.line(across, unit.scaled(chart.line).tolist(), dash="dash"))
    ticks = across[:: -ceil(len(across) / MOST_TICKS)] if chart.is_course else across
    labels = [charts.plain(chart.labels[at][:24]).replace(" (", "<br>(") for at in ticks]
    is_percent = unit.suffix == "%"
    return charts.figure(
        traces,
        charts.axis(tickvals=ticks, ticktext=labels, showgrid=False, range=[-0.5, len(across) - 0.5]),
        charts.axis(
            unit.suffix.strip() * (not is_percent),
            ticksuffix="%" * is_percent,
            nticks=5,
            rangemode="tozero",
            zeroline=chart.level is not None,
            zerolinecolor=charts.DOT,
        ),
        showlegend=len(chart.series) > 1 and chart.level is None,
        legend=charts.LEGEND,
    )


def has_values(chart: Chart) -> bool:
    return any(np.isfinite(rows[0]).any() for rows in chart.series.values())
