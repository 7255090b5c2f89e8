"""Over what range of each penalty the flagged areas stay flagged."""

import numpy as np
from dash import html
from dash.development.base_component import Component

from callbacks.charts import common as charts
from callbacks.charts.penalty_charts import stability_strips
from callbacks.controls.penalty_grid import PenaltyGrid, range_text
from callbacks.findings.areas_tab import flagged_rows
from callbacks.shell.scene import Scene
from callbacks.shell.view import View

MOST_STRIPS = 60
STRIP_HEIGHT = 17


def content(view: View) -> list[Component]:
    fit = view.fit()
    grid, rows = PenaltyGrid(fit.result), flagged_rows(Scene(fit))
    rows = rows[view.inside(fit.result.study)[rows]]
    if not len(rows):
        return [
            html.P(
                "No area is flagged here. Move a slider to see whether any is elsewhere.", className="empty"
            )
        ]
    hint = (
        "A strip is coloured wherever the area is flagged as one slider moves; the line is where it stands. "
        "A long strip is a finding that does not hang on that choice."
    )
    if len(rows) > MOST_STRIPS:
        hint += f" These are the strongest {MOST_STRIPS} of {len(rows):,}; select any other to see its range."
    return [
        html.P(f"{view.scope} {hint}".strip(), className="hint"),
        *(_strips(grid, axis, fit.step, rows[:MOST_STRIPS]) for axis in grid.values),
    ]


def _strips(grid: PenaltyGrid, axis: str, step: int, rows: np.ndarray) -> Component:
    if not np.ptp(grid.flags_along(axis, step, rows), axis=1).any():
        span = range_text(*grid.values[axis][[0, -1]])
        return html.P([html.Strong(f"{grid.result.axes[axis]}: "), f"all stay flagged from {span}."])
    description = f"Where each area is flagged along {grid.result.axes[axis]}"
    return charts.area_graph(
        f"stability-{axis}",
        stability_strips(grid, axis, step, rows),
        description,
        52 + STRIP_HEIGHT * len(rows),
    )
