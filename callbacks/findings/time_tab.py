"""What changed: the whole map's course, and the outliers that are new, persistent or ended."""

import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from callbacks.charts import common as charts
from callbacks.charts.time_charts import series
from callbacks.findings.area_story import labels
from callbacks.findings.areas_tab import flag_texts
from callbacks.shell import tables
from callbacks.shell.view import View
from surveillance.result import as_column

CHART_HEIGHT = 130
NEW_FIRST = np.array([3, 1, 0, 2])  # by the code of `history`


def content(view: View) -> list[Component]:
    scene = view.scene()
    study, title = scene.fit.result.study, f"The whole map's {scene.terms.noun}, with its 95% band"
    title += f", and that of {view.region}" * bool(view.region)
    figure = series(scene, region=view.region)
    course = [html.H2(title), charts.graph("time-course", figure, title, CHART_HEIGHT)]
    history = np.nan_to_num(scene.layer("history")).astype(int)
    rows = np.flatnonzero((history > 0) & view.inside(study))
    if not len(rows):
        return [
            *course,
            html.P(f"{view.scope} No area is an outlier in any period.".strip(), className="empty"),
        ]
    rows = rows[np.lexsort([scene.layer("q_value")[rows], NEW_FIRST[history[rows]]])]
    frame = pd.DataFrame({"row": rows, "area": labels(study, rows)}).assign(
        side=flag_texts(np.sign(scene.layer("effect")[rows]).astype(int)),
        history=np.char.capitalize(as_column("history", history[rows], study)),
        since=as_column("since", scene.layer("since")[rows], study),
    )
    columns = [
        tables.text("area", "Area", 110),
        tables.text("side", "Outlier", 58, flex=0),
        tables.text("history", "History", 74, flex=0),
        tables.text("since", "Since", 80, flex=0),
    ]
    grid = tables.area_table("history", rowData=tables.records(frame), columnDefs=columns)
    return [*course, html.Div(grid, className="grow")]
