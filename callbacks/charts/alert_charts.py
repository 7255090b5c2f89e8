"""The epidemic curve against its forecast band."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from callbacks.charts import common as charts
from callbacks.charts.time_charts import LETTER, MOST_TICKS
from surveillance.publish.maps.classes import MARKS

BAND = "rgba(23, 85, 122, 0.16)"


def epidemic_curve(curve: pd.DataFrame, alerted: pd.Series) -> charts.Figure:
    """curve: rows of the table `curves`. alerted: the periods to mark."""
    labels, across = curve["period"].tolist(), np.arange(len(curve))
    observed, expected, lower, upper = (
        curve[name].to_numpy(float) for name in ("observed", "expected", "band_lower", "band_upper")
    )
    known, marked = np.isfinite(expected), curve["period"].isin(alerted).to_numpy()
    texts = [
        charts.plain(
            f"{label}: "
            + (f"{cases:,.0f}" if np.isfinite(cases) else "not shown")
            + (f", expected {mean:,.1f}" if np.isfinite(mean) else "")
        )
        for label, cases, mean in zip(labels, observed, expected, strict=True)
    ]
    outline = np.append(across[known], across[known][::-1]), np.append(lower[known], upper[known][::-1])
    dots = {"mode": "markers", "hoverinfo": "skip", "marker": {"color": MARKS[1].colour, "size": 6}}
    traces: list[dict[str, Any]] = [
        charts.line(*map(_listed, outline), width=0)
        | {"fill": "toself", "fillcolor": BAND, "showlegend": False},
        charts.line(_listed(across), _listed(expected), color=charts.ACCENT, dash="dot")
        | {"name": "Forecast"},
        charts.line(_listed(across), _listed(observed), color=charts.INK, width=1.5)
        | {"name": "Cases", "hoverinfo": "text", "text": texts},
        dots | {"x": _listed(across[marked]), "y": _listed(observed[marked]), "name": "Alert"},
    ]
    ticks = across[:: -ceil(len(across) / (MOST_TICKS - 1))]  # back from the latest
    return charts.figure(
        traces,
        charts.axis(
            tickvals=ticks.tolist(),
            ticktext=[charts.plain(labels[tick]) for tick in ticks],
            tickangle=0,
            showgrid=False,
        ),
        charts.axis(nticks=5, rangemode="tozero"),
        margin=charts.MARGIN | {"r": 4 + LETTER * len(labels[-1]) // 2},  # half the last tick
        showlegend=True,
        legend=charts.LEGEND,
        hovermode="x",
    )


def _listed(values: np.ndarray) -> list[Any]:
    return [None if np.isnan(value) else value for value in values.tolist()]
