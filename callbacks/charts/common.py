"""What every chart shares. Figures are plain dictionaries in SVG: quick to build, and they need no WebGL."""

from html import escape
from typing import Any

from dash import dcc, html

from callbacks.shell.dialogs import named

Figure = dict[str, Any]

INK, MUTED, LINE, ACCENT, DOT = "#1b2733", "#55626f", "#e6eaee", "#17557a", "#93a3b1"
FONT_FAMILY = "-apple-system, BlinkMacSystemFont, 'Segoe UI', Roboto, Arial, sans-serif"
FONT = {"family": FONT_FAMILY, "size": 11, "color": MUTED}
LEGEND = {"orientation": "h", "y": 1, "yanchor": "bottom", "itemclick": False, "itemdoubleclick": False}
MARGIN = {"l": 4, "r": 8, "t": 4, "b": 4}
CONFIG: Any = {"displayModeBar": False, "showSendToCloud": False, "showTips": False, "doubleClick": False}


def plain(text: str) -> str:
    """Plotly reads tags and links in any text, so a user's text must pass through here."""
    return escape(text, quote=False)


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    look = {"gridcolor": LINE, "linecolor": LINE, "zeroline": False, "fixedrange": True, "automargin": True}
    return look | {"title": {"text": plain(title), "standoff": 6, "font": FONT}} | options


def figure(traces: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    look = {
        "margin": MARGIN,
        "font": FONT,
        "paper_bgcolor": "rgba(0, 0, 0, 0)",
        "showlegend": False,
        "hovermode": "closest",
        "dragmode": False,
        "hoverlabel": {"bgcolor": "#fff", "bordercolor": DOT, "font": FONT | {"color": INK, "size": 12}},
        "xaxis": x,
        "yaxis": y,
    }
    return {"data": traces, "layout": look | layout}


def line(x: Any, y: Any, **style: Any) -> dict[str, Any]:
    return {
        "x": x,
        "y": y,
        "mode": "lines",
        "hoverinfo": "skip",
        "line": {"color": MUTED, "width": 1} | style,
    }


def graph(identity: Any, chart: Figure, description: str, height: int) -> html.Div:
    """A chart with a description for screen readers. All it offers can be reached through other controls."""
    plot = dcc.Graph(id=identity, figure=chart, config=CONFIG, responsive=True, style={"height": height})
    return html.Div(plot, role="img", **named(description))


def area_graph(name: str, chart: Figure, description: str, height: int) -> html.Div:
    """A chart whose points carry an area's row as `customdata`, so that a click selects the area."""
    return graph({"type": "area-chart", "name": name}, chart, description, height)
