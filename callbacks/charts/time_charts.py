"""Estimates through time, each with its 95% band."""

from math import ceil
from typing import Any

import numpy as np

from callbacks.charts import common as charts
from callbacks.shell.scene import Scene

ESTIMATE = ("estimate", "estimate_lower", "estimate_upper")
MOST_TICKS = 4
MOST_DOTTED = 40
LETTER = 7  # pixels


def series(scene: Scene, row: int | None = None, region: str | None = None) -> charts.Figure:
    """The whole map's course, and beside it a region's, or one area's with its crude rates as dots."""
    (result, step), terms, unit = scene.fit, scene.terms, scene.terms.unit()
    fit, study = result.step(step), result.study
    assert study.periods is not None
    time = study.periods["time"].to_numpy(float)

    def banded(name: str, values: Any, colour: str, dash: str) -> list[dict[str, Any]]:
        value, lower, upper = values
        band = charts.line([*time, *time[::-1]], unit.scaled(np.append(lower, upper[::-1])).tolist(), width=0)
        said = zip(terms.periods, value, lower, upper, strict=True)
        return [
            band | {"fill": "toself", "fillcolor": _faint(colour), "showlegend": False},
            charts.line(time.tolist(), unit.scaled(value).tolist(), color=colour, width=2, dash=dash)
            | {"name": name, "hoverinfo": "text"}
            | {"text": [charts.plain(f"{name}, {when}: {unit.interval(*three)}") for when, *three in said]},
        ]

    course = fit.tables["course"][list(ESTIMATE)].to_numpy(float).T
    if row is None:
        traces = banded("Whole map", course, *((charts.MUTED, "dot") if region else (charts.ACCENT, "solid")))
        if region:
            own = charts.line(
                time.tolist(), unit.scaled(_region(scene, region)).tolist(), color=charts.ACCENT, width=2
            )
            traces.append(own | {"name": charts.plain(region)})
    else:
        at = np.searchsorted(result.rows, row)
        traces = banded("Whole map", course, charts.MUTED, "dot")
        traces += banded("This area", [fit.periods[name][:, at] for name in ESTIMATE], charts.ACCENT, "solid")
        dots = {"mode": "markers", "hoverinfo": "skip", "marker": {"color": charts.INK, "size": 4}}
        crude = unit.scaled(_crude(scene, row)).tolist()
        traces += [dots | {"x": time.tolist(), "y": crude, "name": "Crude"}] * (len(time) <= MOST_DOTTED)
    ticks = np.arange(len(time))[:: -ceil(len(time) / MOST_TICKS)]  # back from the latest
    cursor = {
        "type": "line",
        "x0": time[scene.period],
        "x1": time[scene.period],
        "yref": "paper",
        "y0": 0,
        "y1": 1,
    }
    return charts.figure(
        traces,
        charts.axis(
            tickvals=time[ticks].tolist(),
            ticktext=[charts.plain(terms.periods[tick]) for tick in ticks],
            tickangle=0,
            showgrid=False,
        ),
        charts.axis(
            unit.suffix.strip() * (unit.suffix != "%"), ticksuffix="%" * (unit.suffix == "%"), nticks=5
        ),
        shapes=[cursor | {"line": {"color": charts.DOT, "width": 1}, "layer": "below"}],
        margin=charts.MARGIN | {"r": 4 + LETTER * len(terms.periods[-1]) // 2},  # half the last tick
        showlegend=row is not None or bool(region),
        legend=charts.LEGEND,
    )


def _region(scene: Scene, region: str) -> np.ndarray:
    """The mean of its areas' estimates, each weighted by its people over all periods."""
    result, step = scene.fit
    weight = (result.study.by_area(result.study.n) * (result.study.areas["region"] == region).to_numpy())[
        result.rows
    ]
    return result.step(step).periods["estimate"] @ weight / (weight.sum() or np.nan)


def _crude(scene: Scene, row: int) -> np.ndarray:
    """NaN in a period without data, or with a hidden or withheld count."""
    study, count = scene.fit.result.study, len(scene.terms.periods)
    own = study.cells["area"].to_numpy() == row
    known = np.where(study.cells.get("pool", 0) == 0, study.y, np.nan)
    y, n = (np.bincount(study.cells["period"][own], part[own], count) for part in (known, study.n))
    return np.divide(y, n, out=np.full(count, np.nan), where=n > 0)


def _faint(colour: str) -> str:
    return "rgba({}, {}, {}, 0.16)".format(*bytes.fromhex(colour[1:]))
