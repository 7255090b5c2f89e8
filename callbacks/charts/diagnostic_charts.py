"""The funnel plot and the residual plots. Each point is an area, and carries its row as `customdata`."""

from typing import Any

import numpy as np
import pandas as pd

from callbacks.charts import common as charts
from callbacks.controls.penalty_grid import flags
from callbacks.findings.area_story import labels
from callbacks.shell.scene import Fit, Scene
from surveillance.inference.diagnostics import Diagnostics
from surveillance.publish.maps.classes import MARKS

MOST_POINTS = 700  # SVG slows down beyond this, and WebGL may be missing
SPOTS = (60, 28)  # across and up: about as many as there is room for points
MOST_TICKS = 5
OPACITY = 0.5
SIZE_NAMES = {"binomial": "People measured (effective)", "poisson": "Expected cases", "gaussian": "Precision"}
MARKERS = {
    0: {"color": charts.DOT, "size": 4.5},
    1: {"color": MARKS[1].colour, "size": 8, "symbol": "triangle-up"},
    -1: {"color": MARKS[-1].colour, "size": 8, "symbol": "triangle-down"},
}
RING = {"symbol": "circle-open", "size": 15, "color": charts.INK, "line": {"width": 2}}


def funnel(scene: Scene, diagnostics: Diagnostics, selected: int | None) -> charts.Figure:
    fit, areas, limits, unit = scene.fit, diagnostics.areas, diagnostics.funnel, scene.terms.unit()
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
    unflagged, *traces = _points(fit, points, log_x=True)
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
        f"Crude, {unit.suffix.strip()}".rstrip(", "),
        range=[points["y"].min() - margin, points["y"].max() + margin],
    )
    ticks = log_ticks(points["x"].min(), points["x"].max())
    x = charts.axis(SIZE_NAMES[scene.terms.kind], type="log", tickvals=ticks, tickformat=",~r", tickangle=0)
    return charts.figure([unflagged, *curves, *traces], x, y)


def log_ticks(low: float, high: float) -> list[float]:
    """Round numbers, few enough that their labels cannot meet."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = decades
    for multiples in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = np.outer(decades, multiples).ravel()
        if len(ticks := ticks[(ticks >= low) & (ticks <= high)]) <= MOST_TICKS:
            break
    return ticks[:: len(ticks) // (MOST_TICKS + 1) + 1].tolist() or [float(f"{np.sqrt(low * high):.3g}")]


def residuals(scene: Scene, diagnostics: Diagnostics) -> charts.Figure:
    fit, areas, unit = scene.fit, diagnostics.areas, scene.terms.unit()
    points = pd.DataFrame({"row": areas["row"], "x": areas["fitted"] * unit.factor, "y": areas["residual"]})
    y = charts.axis("Deviance residual", zeroline=True, zerolinecolor=charts.MUTED)
    return charts.figure(
        _points(fit, points), charts.axis(f"Estimate, {unit.suffix.strip()}".rstrip(", ")), y
    )


def half_normal(fit: Fit, diagnostics: Diagnostics) -> charts.Figure:
    table = diagnostics.half_normal
    points = pd.DataFrame({"row": table["row"], "x": table["quantile"], "y": table["residual"]})
    band = table.iloc[np.unique(len(table) - np.geomspace(1, len(table), 80).round().astype(int))]
    curves = [
        charts.line(band["quantile"].tolist(), band[name].tolist(), dash="dot") for name in ("lower", "upper")
    ]
    x = charts.axis("Expected by chance (half-normal quantile)")
    return charts.figure([*curves, *_points(fit, points)], x, charts.axis("Size of residual"))


def _thinned(points: pd.DataFrame, x: pd.Series) -> pd.DataFrame:
    """One point for each spot on the plot, with the `count` it stands for: the cloud keeps its shape."""
    if len(points) <= MOST_POINTS:
        return points.assign(count=1)
    spots = [
        np.round(cells * (at - at.min()) / (np.ptp(at) or 1))
        for at, cells in zip((x, points["y"]), SPOTS, strict=True)
    ]
    groups = points.groupby([*(spot.to_numpy() for spot in spots), points["flag"].to_numpy()])
    return groups.first().assign(count=groups.size())


def _points(fit: Fit, points: pd.DataFrame, log_x: bool = False) -> list[dict[str, Any]]:
    """A trace for each kind of flag. A point is as dark as all those that it stands for would be."""
    points = points.assign(flag=flags(*fit)[points["row"]])
    points = _thinned(points, np.log(points["x"]) if log_x else points["x"])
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
                "marker": marker
                | ({} if flag else {"opacity": (1 - (1 - OPACITY) ** some["count"]).round(2).tolist()}),
            }
        )
    return traces
