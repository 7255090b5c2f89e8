"""The areas that one fit flags, or the other, or both."""

import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from callbacks import tables
from callbacks.area_story import labels
from callbacks.areas_tab import flag_texts
from callbacks.map_frame import caption_of
from callbacks.penalty_grid import flags
from callbacks.view import Fit

GROUPS = ("Left only", "Right only", "Opposite", "Both")


def agreement(left: Fit, right: Fit) -> pd.DataFrame:
    """One row for each area that either fit flags, disagreements first."""
    ours, theirs = flags(*left), flags(*right)
    rows = np.flatnonzero(ours | theirs)
    ours, theirs = ours[rows], theirs[rows]
    group = np.select([theirs == 0, ours == 0, ours != theirs], [0, 1, 2], 3)
    table = pd.DataFrame(
        {
            "row": rows,
            "area": labels(left.result.study, rows),
            "left": flag_texts(ours),
            "right": flag_texts(theirs),
            "by": np.array(GROUPS)[group],
        }
    )
    return table.iloc[np.argsort(group, kind="stable")]


def content(fits: list[Fit]) -> list[Component]:
    right, left = fits
    table = agreement(left, right)
    counts = table["by"].value_counts()
    sides = [
        html.P(
            [html.Strong(f"{side}: "), caption_of(fit), "" if fit.has("flag") else " (flags no areas)"],
            className="hint",
        )
        for side, fit in (("Left", left), ("Right", right))
    ]
    if left == right:
        sides.append(
            html.P("The left map is pinned. Move a slider or choose another method to change the right one.")
        )
    if table.empty:
        return [*sides, html.P("Neither map flags any area.", className="empty")]
    sentence = (
        f"Flagged by both: {counts.get('Both', 0):,}. Left only: {counts.get('Left only', 0):,}. "
        f"Right only: {counts.get('Right only', 0):,}."
    )
    if "Opposite" in counts:
        sentence += f" In opposite directions: {counts['Opposite']:,}."
    columns = [
        tables.text("area", "Area"),
        *(tables.text(side.lower(), side, 62, flex=0, width=62) for side in ("Left", "Right")),
        tables.text("by", "Flagged by", 84, flex=0, width=84),
    ]
    grid = tables.area_table("compare", rowData=tables.records(table), columnDefs=columns)
    return [*sides, html.P(html.Strong(sentence), id="compare-counts"), html.Div(grid, className="grow")]
