"""Charts over the penalties: which fit is best, and how long each flag lasts."""

from typing import Any

import numpy as np

from callbacks.charts import common as charts
from callbacks.controls.penalty_grid import PenaltyGrid, penalty_text
from callbacks.findings.area_story import FLAG_WORDS, labels
from surveillance.publish.maps.classes import MARKS

CRITERION_LINES = ((charts.ACCENT, "solid"), ("#b35c00", "dash"), ("#00795a", "dot"), ("#8a4a8f", "dashdot"))
SURFACE = [[0, "#17557a"], [0.35, "#84b5d6"], [1, "#f4f8fb"]]
HERE = {"symbol": "circle-open", "size": 15, "color": "#d7301f", "line": {"width": 2.5}}


def criterion_label(name: str) -> str:
    return name.upper() if len(name) <= 4 else name.replace("_", " ").capitalize()


def criterion_lines(grid: PenaltyGrid, step: int, chosen: str) -> charts.Figure:
    """Every criterion along the one swept axis. Each point's `customdata` is its step."""
    axis = grid.swept[0]
    steps = grid.along([axis], step)
    here = int(np.flatnonzero(steps == step)[0])
    traces: list[dict[str, Any]] = []
    for name, (colour, dash) in zip(grid.result.criteria, CRITERION_LINES, strict=False):
        scores = grid.scores(name, steps)
        traces.append(
            {
                "y": _stretched(scores),
                "name": criterion_label(name),
                "mode": "lines",
                "line": {"color": colour, "dash": dash, "width": 2.5 if name == chosen else 1.2},
                "customdata": steps.tolist(),
                "text": [
                    f"{criterion_label(name)} {score:,.6g} at {penalty_text(value)}"
                    for score, value in zip(scores, grid.values[axis], strict=True)
                ],
                "hoverinfo": "text",
            }
        )
    cursor = {"type": "line", "x0": here, "x1": here, "yref": "paper", "y0": 0, "y1": 1}
    return charts.figure(
        traces,
        _positions(grid, axis, showgrid=False),
        charts.axis("← better fit", showticklabels=False, showgrid=False, showline=True, range=[-0.05, 1.05]),
        shapes=[cursor | {"line": {"color": HERE["color"], "width": 1.5}}],
        showlegend=True,
        legend=charts.LEGEND,
        hoverdistance=-1,
        hovermode="x",
    )


def criterion_surface(grid: PenaltyGrid, step: int, chosen: str) -> charts.Figure:
    """One criterion over the first two swept axes. Each cell's `customdata` is its step."""
    across, up = grid.swept[:2]
    steps = grid.along([across, up], step).T
    scores = grid.scores(chosen, steps)
    surface = {
        "type": "heatmap",
        "z": _stretched(scores).tolist(),
        "customdata": steps.tolist(),
        "text": [[f"{criterion_label(chosen)} {score:,.6g}" for score in row] for row in scores],
        "hoverinfo": "text",
        "colorscale": SURFACE,
        "showscale": False,
    }
    star = {"symbol": "star", "size": 10, "color": "#fff", "line": {"color": charts.INK, "width": 0.5}}
    marks = []
    for marked, marker in ((grid.best(chosen), star), (step, HERE)):
        y, x = np.nonzero(steps == marked)
        marks.append(
            {
                "x": x.tolist(),
                "y": y.tolist(),
                "mode": "markers",
                "marker": marker,
                "hoverinfo": "skip",
                "cliponaxis": False,
            }
        )
    return charts.figure([surface, *marks], _positions(grid, across), _positions(grid, up))


def stability_strips(grid: PenaltyGrid, axis: str, step: int, rows: np.ndarray) -> charts.Figure:
    """A strip for each area, filled where the area is flagged. `customdata` is the area's row."""
    path, names = grid.flags_along(axis, step, rows), labels(grid.result.study, rows)
    strips = {
        "type": "heatmap",
        "z": path.tolist(),
        "zmin": -1,
        "zmax": 1,
        "ygap": 3,
        "colorscale": [[0, MARKS[-1].colour], [0.5, "#eef1f4"], [1, MARKS[1].colour]],
        "showscale": False,
        "customdata": [[int(row)] * path.shape[1] for row in rows],
        "text": [
            [
                f"{charts.plain(name)}<br>{FLAG_WORDS[flag] or 'Not flagged'} at {penalty_text(value)}"
                for flag, value in zip(strip, grid.values[axis], strict=True)
            ]
            for name, strip in zip(names, path, strict=True)
        ],
        "hoverinfo": "text",
    }
    here = grid.position(step)[list(grid.values).index(axis)]
    ticks = [
        f"{charts.plain(_shortened(name))} {MARKS[flag].symbol}"
        for name, flag in zip(names, path[:, here], strict=True)
    ]
    cursor = {
        "type": "line",
        "x0": here,
        "x1": here,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": "#f5a623", "width": 2},
    }
    y = charts.axis(
        tickvals=list(range(len(rows))), ticktext=ticks, range=[len(rows) - 0.5, -0.5], showgrid=False
    )
    return charts.figure([strips], _positions(grid, axis, side="top", showgrid=False), y, shapes=[cursor])


def _positions(grid: PenaltyGrid, axis: str, **options: Any) -> dict[str, Any]:
    """An axis spaced as its slider is, which suits log-spaced values and a penalty of zero alike."""
    values = grid.values[axis]
    ticks = np.unique(np.linspace(0, len(values) - 1, 4).round().astype(int)).tolist()
    text = [penalty_text(float(f"{values[tick]:.2g}")) for tick in ticks]
    span = [-0.5, len(values) - 0.5]
    return charts.axis(
        grid.result.axes[axis],
        tickvals=ticks,
        ticktext=text,
        tickangle=0,
        range=span,
        showline=True,
        **options,
    )


def _stretched(scores: np.ndarray) -> np.ndarray:
    """From 0 at the best to 1 at the worst, with most of the room given to scores near the best."""
    if np.isnan(scores).all():
        return scores
    excess = scores - np.nanmin(scores)
    return np.sqrt(excess / (np.nanmax(excess) or 1))


def _shortened(name: str, most: int = 20) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2 - 1) :]}"
