"""Ink, fonts, hatching and symbols: what every picture shares."""

import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import matplotlib as mpl
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from surveillance.publish.maps.classes import Look, Mark
from surveillance.publish.maps.fonts import HOUSE_FONT
from surveillance.publish.options import printable

INK, QUIET, ALERT = "#1d2530", "#555e6b", "#b42318"

_STYLE: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": [HOUSE_FONT, "Verdana", "Arial"],
    "text.color": INK,
    "text.hinting": "no_hinting",  # or lines measured for print run over in a preview
    "text.parse_math": False,  # "$" is a dollar sign
    "svg.fonttype": "none",  # text stays text, to be edited
    "svg.hashsalt": "prevalens",
    "pdf.fonttype": 42,
    "hatch.linewidth": 0.5,
}
_HATCHES = {"/": "////////", "\\": "\\" * 8, "x": "xxxxxx", "-": "---", ".": "......", "": None}
_drawing = threading.Lock()  # matplotlib's settings and fonts are shared between threads


@contextmanager
def house_style() -> Iterator[None]:
    """Draw the same whatever the user's own matplotlib settings are."""
    with _drawing, mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def hatched(look: Look) -> dict[str, Any]:
    return {"facecolor": look.colour or "none", "hatch": _HATCHES[look.hatch], "hatchcolor": look.ink}


def symbol(mark: Mark, size: float) -> dict[str, Any]:
    shape = {"▲": "^", "▼": "v"}[mark.symbol]
    colours = {"markerfacecolor": mark.fill, "markeredgecolor": mark.edge, "markeredgewidth": size / 7.5}
    return {"marker": shape, "markersize": size, "linestyle": "none", "zorder": 4, **colours}


@lru_cache(4096)
def text_width(text: str, font: FontProperties) -> float:
    """In inches."""
    return text_to_path.get_text_width_height_descent(text, font, False)[0] / 72


def wrapped(text: str, font: FontProperties, room: float) -> list[str]:
    """Break text into lines no wider than `room` inches, within a word if one is that long."""
    lines: list[str] = []
    for word in printable(text).split():
        if lines and text_width(f"{lines[-1]} {word}", font) <= room:
            lines[-1] += f" {word}"
            continue
        while word:
            marks = {at for at, letter in enumerate(word) if unicodedata.category(letter)[0] == "M"}
            sizes = [
                size for size in range(len(word), 0, -1) if size not in marks
            ]  # a mark stays with its letter
            length = next((size for size in sizes if text_width(word[:size], font) <= room), sizes[-1])
            lines.append(word[:length])
            word = word[length:]
    return lines
