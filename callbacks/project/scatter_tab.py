"""The open indicator against another, one point an area, in the colours of the bivariate map."""

import numpy as np
from dash import html
from dash.development.base_component import Component

from callbacks.charts import common as charts
from callbacks.project.indicators import measure_of
from callbacks.shell import session
from callbacks.shell.view import View
from surveillance.errors import InputError
from surveillance.names import area_names
from surveillance.publish.project.pair import COLOURS, ON_AREAS, Pair

HEIGHT = 240
MOST_POINTS = 5000  # more would take a browser seconds to draw
RING = {"size": 15, "color": "rgba(0, 0, 0, 0)", "line": {"color": charts.INK, "width": 2}}


def content(view: View) -> list[Component]:
    try:
        pair = Pair(measure_of(view, view.study), measure_of(view, view.against or ""), view.period)
    except InputError as error:
        return [html.P(f"The two indicators cannot be compared. {error}")]
    study = session.open_study(view.study)
    inside = np.flatnonzero(pair.known & view.inside(study))
    rows = inside[:: -(-len(inside) // MOST_POINTS) or 1]
    some = f"The plot shows {len(rows):,} of the {len(inside):,} areas." * (len(rows) < len(inside))
    sentence = pair.sentence + " That is for the whole map." * bool(view.region)
    description = f"A scatter plot of {pair.names[0]} against {pair.names[1]}. {sentence}"
    chart = scatter(pair, rows, area_names(study.areas), view.area)
    return [
        html.P(sentence),
        charts.area_graph("pair", chart, description, HEIGHT),
        html.P(
            " ".join(filter(None, [view.scope, some, "Select a point to find it on the map.", ON_AREAS])),
            className="hint",
        ),
    ]


def scatter(pair: Pair, rows: np.ndarray, names: np.ndarray, selected: int | None) -> charts.Figure:
    measures = (pair.first, pair.second)
    y, x = (one.unit.scaled(then.value) for one, then in zip(measures, pair.readings, strict=True))
    a, b = (
        [one.unit.text(value) for value in then.value[rows]]
        for one, then in zip(measures, pair.readings, strict=True)
    )
    points = {
        "x": x[rows].tolist(),
        "y": y[rows].tolist(),
        "customdata": rows.tolist(),
        "text": [
            f"{charts.plain(name)}<br>{charts.plain(f'A {one}, B {two}')}"
            for name, one, two in zip(names[rows], a, b, strict=True)
        ],
        "hoverinfo": "text",
        "mode": "markers",
        "marker": {
            "color": np.array(COLOURS)[pair.frame.classes[rows]].tolist(),
            "size": 8 if len(rows) < 300 else 5,
            "line": {"color": charts.MUTED, "width": 0.4},
        },
    }
    chosen = [selected] if selected is not None and selected < len(x) and pair.known[selected] else []
    ring = {
        "x": x[chosen].tolist(),
        "y": y[chosen].tolist(),
        "mode": "markers",
        "marker": RING,
        "hoverinfo": "skip",
    }
    up, across = (
        charts.axis(f"{letter}: {_short(one.indicator.title)} {one.unit.suffix.strip()}")
        for letter, one in zip("AB", measures, strict=True)
    )
    return charts.figure([points, ring], across, up)


def _short(title: str, most: int = 36) -> str:
    return title if len(title) <= most else f"{title[: most - 1]}…"
