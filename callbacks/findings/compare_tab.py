"""The areas that one fit flags, or the other, or both."""

import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from callbacks.findings.area_story import labels
from callbacks.findings.areas_tab import flag_texts
from callbacks.shell import tables
from callbacks.shell.scene import Scene
from callbacks.shell.view import View
from surveillance.publish.maps.frames import covered

GROUPS = ("A only", "B only", "Opposite", "Both")


def agreement(a: Scene, b: Scene, inside: np.ndarray) -> pd.DataFrame:
    """One row for each area `inside` that either map flags, disagreements first."""
    rows = np.flatnonzero((a.flags | b.flags) * inside)
    in_a, in_b = a.flags[rows], b.flags[rows]
    group = np.select([in_b == 0, in_a == 0, in_a != in_b], [0, 1, 2], 3)
    table = pd.DataFrame({"row": rows, "area": labels(a.study, rows)})
    table = table.assign(a=flag_texts(in_a), b=flag_texts(in_b), by=np.array(GROUPS)[group])
    return table.iloc[np.argsort(group, kind="stable")]


def content(view: View) -> list[Component]:
    b, a = view.scenes(view.fits(), "flag")
    table, times = agreement(a, b, view.inside(b.study)), [covered(each, "flag") for each in (a, b)]
    notes = [view.scope, "Map A is of {}, and map B of {}.".format(*times) * bool(times[0])]
    notes += [
        f"Map {name} is from a method that flags no areas."
        for name, fit in (("A", a), ("B", b))
        if not fit.has("flag")
    ]
    if (a.fit, a.period) == (b.fit, b.period):
        notes.append("Map A is pinned. Move a slider or choose another method to change map B.")
    note = html.P(" ".join(filter(None, notes)) or None, className="hint")
    if table.empty:
        return [note, html.P("Neither map flags any area.", className="empty")]
    both, only_a, only_b, opposite = (int((table["by"] == name).sum()) for name in ("Both", *GROUPS[:3]))
    sentence = f"Flagged by both: {both:,}. By A only: {only_a:,}. By B only: {only_b:,}."
    if opposite:
        sentence += f" In opposite directions: {opposite:,}."
    columns = [
        tables.text("area", "Area"),
        tables.text("a", "Map A", 60, flex=0),
        tables.text("b", "Map B", 60, flex=0),
        tables.text("by", "Flagged by", 80, flex=0),
    ]
    grid = tables.area_table("compare", rowData=tables.records(table), columnDefs=columns)
    return [html.P(html.Strong(sentence), id="compare-counts"), note, html.Div(grid, className="grow")]
