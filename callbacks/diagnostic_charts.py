"""The funnel plot and the residual plots. Each point is an area, and carries its row as `customdata`."""

from typing import Any

import numpy as np
import pandas as pd

from callbacks import charts
from callbacks.area_story import labels
from callbacks.penalty_grid import flags
from callbacks.view import Fit
from surveillance.methods.diagnostics import Diagnostics
from surveillance.publish.classes import MARKS
from surveillance.publish.wording import unit_of

MOST_POINTS = 700  # SVG slows down beyond this, and WebGL may be missing
SIZE_NAMES = {"binomial": "People measured (effective)", "poisson": "Expected cases", "gaussian": "Precision"}
MARKERS = {
    0: {"color": charts.DOT, "size": 4.5, "opacity": 0.7},
    1: {"color": MARKS[1].colour, "size": 8, "symbol": "triangle-up"},
    -1: {"color": MARKS[-1].colour, "size": 8, "symbol": "triangle-down"},
}
RING = {"symbol": "circle-open", "size": 15, "color": charts.INK, "line": {"width": 2}}


def funnel(fit: Fit, diagnostics: Diagnostics, selected: int | None) -> charts.Figure:
    study, areas, limits = fit.result.study, diagnostics.areas, diagnostics.funnel
    unit = unit_of(study)
    points = pd.DataFrame({"row": areas["row"], "x": areas["size"], "y": areas["observed"] * unit.factor})
    dashes = {
        "centre": "solid",
        "lower_95": "dot",
        "upper_95": "dot",
        "lower_998": "dash",
        "upper_998": "dash",
    }
    curves = [
        charts.line(limits["size"].tolist(), (limits[name] * unit.factor).tolist(), dash=dash)
        for name, dash in dashes.items()
    ]
    extreme = np.abs(areas["observed"] - limits["centre"].iloc[0]) * np.sqrt(areas["size"])
    traces = _points(fit, points, extreme)
    ring = points[points["row"] == selected]
    traces.append(
        {
            "x": ring["x"].tolist(),
            "y": ring["y"].tolist(),
            "mode": "markers",
            "marker": RING,
            "hoverinfo": "skip",
        }
    )
    margin = 0.08 * (np.ptp(points["y"]) or 1)
    y = charts.axis(
        f"Observed {unit.suffix.strip()}", range=[points["y"].min() - margin, points["y"].max() + margin]
    )
    decades = np.log10(points["x"].max() / points["x"].min())
    x = charts.axis(
        SIZE_NAMES[study.kind],
        type="log",
        tickformat=",~r",
        dtick="D2" if 0.8 < decades < 2.5 else None,
        minorloglabels="complete",
    )
    return charts.figure([*curves, *traces], x, y)


def residuals(fit: Fit, diagnostics: Diagnostics) -> charts.Figure:
    areas, unit = diagnostics.areas, unit_of(fit.result.study)
    points = pd.DataFrame({"row": areas["row"], "x": areas["fitted"] * unit.factor, "y": areas["residual"]})
    y = charts.axis("Deviance residual", zeroline=True, zerolinecolor=charts.MUTED)
    return charts.figure(
        _points(fit, points, points["y"].abs()), charts.axis(f"Fitted {unit.suffix.strip()}"), y
    )


def half_normal(fit: Fit, diagnostics: Diagnostics) -> charts.Figure:
    table = diagnostics.half_normal
    points = pd.DataFrame({"row": table["row"], "x": table["quantile"], "y": table["residual"]})
    band = table.iloc[np.unique(len(table) - np.geomspace(1, len(table), 80).round().astype(int))]
    curves = [
        charts.line(band["quantile"].tolist(), band[name].tolist(), dash="dot") for name in ("lower", "upper")
    ]
    x = charts.axis("Expected by chance (half-normal quantile)")
    return charts.figure([*curves, *_points(fit, points, points["y"])], x, charts.axis("Size of residual"))


def thinning_note(fit: Fit) -> str:
    count = len(fit.result.rows)
    return (
        f" It shows {MOST_POINTS:,} of {count:,} areas: the most extreme, and a sample."
        if count > MOST_POINTS
        else ""
    )


def _points(fit: Fit, points: pd.DataFrame, extreme: pd.Series) -> list[dict[str, Any]]:
    """A trace for each kind of flag. Among many areas, the flagged and the extreme are kept first."""
    points = points.assign(flag=flags(*fit)[points["row"]])
    if len(points) > MOST_POINTS:
        order = np.lexsort([-extreme.to_numpy(), points["flag"] == 0])
        first, rest = np.split(order, [MOST_POINTS // 2])
        points = points.iloc[np.append(first, rest[np.linspace(0, len(rest) - 1, len(first)).astype(int)])]
    traces = []
    for flag, marker in MARKERS.items():
        some = points[points["flag"] == flag]
        traces.append(
            {
                "x": some["x"].tolist(),
                "y": some["y"].tolist(),
                "customdata": some["row"].tolist(),
                "text": [charts.plain(name) for name in labels(fit.result.study, some["row"].to_numpy())],
                "hoverinfo": "text",
                "mode": "markers",
                "marker": marker,
            }
        )
    return traces
