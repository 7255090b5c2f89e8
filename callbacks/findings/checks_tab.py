"""Whether the model describes the data."""

from typing import Any

from dash import html
from dash.development.base_component import Component

from callbacks.charts import common as charts
from callbacks.charts import diagnostic_charts
from callbacks.findings.area_story import evidence
from callbacks.findings.model_tab import facts, section
from callbacks.shell.view import View
from surveillance.inference.diagnostics import Diagnostics, diagnose

CHART_HEIGHT = 190
OVERDISPERSED, UNDERDISPERSED = 1.5, 0.5
SIGNIFICANT = 0.05


def content(view: View) -> list[Component]:
    fit = view.fit()
    if (diagnostics := diagnose(*fit)) is None:
        return [html.P("This method fits no value to each area, so it has no residuals.", className="empty")]

    def chart(name: str, title: str, figure: charts.Figure, reading: str) -> html.Section:
        return section(
            title,
            html.P(reading, className="hint"),
            charts.area_graph(name, figure, title, CHART_HEIGHT),
        )

    whole = f"These checks are of the whole map's fit, not of {view.region} alone." if view.region else None
    return [
        html.P(whole, className="hint"),
        _dispersion(diagnostics, over_time=bool(fit.result.step(fit.step).periods)),
        _pattern(diagnostics),
        chart(
            "residuals",
            "Residuals against estimates",
            diagnostic_charts.residuals(view.scene(), diagnostics),
            "Most should be within ±2. Smoothing leaves those of high estimates positive.",
        ),
        chart(
            "half-normal",
            "Half-normal plot",
            diagnostic_charts.half_normal(fit, diagnostics),
            "Points above the dotted band are further from the fit than chance explains.",
        ),
    ]


def _dispersion(diagnostics: Diagnostics, over_time: bool) -> html.Section:
    before, after = diagnostics.summary["dispersion_before"], diagnostics.summary["dispersion"]
    if over_time:
        reading = "These checks are of the latest period. The fit spans them all, so it has no figure here."
    elif after is None:
        reading = "The fit has as many parameters as there are areas, so nothing is left to judge it by."
    elif after > OVERDISPERSED:
        reading = "Areas differ from the fit by more than chance explains, so intervals may be too narrow."
    elif after < UNDERDISPERSED:
        reading = "The fit is closer to the data than chance would leave it, so it may be following noise."
    else:
        reading = "Areas differ from the fit by about as much as chance explains (1 is ideal)."
    return section("Leftover variation (dispersion)", html.P(reading), _before_and_after(before, after))


def _pattern(diagnostics: Diagnostics) -> html.Section:
    before, after = diagnostics.summary["moran_before"], diagnostics.summary["moran_after"]
    if after is None:
        reading = "There are too few neighbours, or too little is left over, to test."
    elif after["p_value"] < SIGNIFICANT:
        reading = "Neighbours still resemble each other, so the fit has missed some spatial pattern."
    else:
        reading = "No sign that the fit has missed a spatial pattern."
    texts = [moran and f"{moran['I']:.2f}{evidence('p', moran['p_value'])}" for moran in (before, after)]
    return section("Leftover pattern (Moran's I)", html.P(reading), _before_and_after(*texts))


def _before_and_after(before: Any, after: Any) -> html.Dl:
    return facts({"Without the spatial term": before, "With it": after})
