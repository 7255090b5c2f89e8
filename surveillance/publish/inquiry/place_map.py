"""The map in an inquiry's letter, as the shapes of an SVG: the place close up, and where it lies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.path import Path

from surveillance.inquiry import Inquiry
from surveillance.names import area_names
from surveillance.publish.maps.canvas import Canvas, Window

CLOSE, WHOLE = (460, 290), (200, 290)  # width and height in pixels
MARGIN = 1.7  # the close map's size, over the place's
MOST_NAMES = 40  # with more areas in view, none is named
LETTER, LINE = 6.0, 13.0  # about the width and height of a name's letters
KM_IN_A_MILE = 1.609344


@dataclass(frozen=True, eq=False)
class _Picture:
    window: Window
    size: tuple[int, int]

    @property
    def scale(self) -> float:
        """Pixels in a kilometre."""
        return float(self.size[0] / self.window.size[0])

    def pixels(self, points: np.ndarray) -> np.ndarray:
        return ((points - [self.window.low[0], self.window.high[1]]) * [self.scale, -self.scale]).round(1)

    def path(self, paths: Iterable[Path]) -> str:
        """Without the points that fall in the pixel of the one before."""
        steps = []
        for path in paths:
            points, moves = self.pixels(np.asarray(path.vertices)), np.asarray(path.codes) == Path.MOVETO
            kept = moves | np.diff(points.round(), axis=0, prepend=np.nan).any(axis=1)
            steps += [
                f"{'LM'[m]}{x:g} {y:g}" for m, (x, y) in zip(moves[kept].tolist(), points[kept], strict=True)
            ]
        return "".join(steps)


def place_map(shapes: pd.DataFrame, ring: np.ndarray, inquiry: Inquiry) -> dict[str, Any]:
    """What the template draws. ring: per area, its ring counted from 1, or 0 outside the place."""
    inside = ring > 0
    west, south, east, north = shapes[inside].total_bounds
    canvas = Canvas.of(shapes, (west, south, east, north) if east - west < 180 else None)
    low, high = canvas.boxes[0][inside].min(axis=0), canvas.boxes[1][inside].max(axis=0)
    middle, size = (low + high) / 2, (high - low) * MARGIN
    if inquiry.near:
        point, reach = np.array(canvas.projection(*inquiry.near)), inquiry.rings[-1]
        low, high = np.minimum(low, point - reach), np.maximum(high, point + reach)
        middle, size = (low + high) / 2, (high - low) * 1.1
    close = _Picture(Window.around(middle, size).shaped(*CLOSE), CLOSE)
    seen = canvas.seen(close.window)

    outline = Canvas.of(shapes)
    middle, size = np.mean(outline.bounds, axis=0), np.ptp(outline.bounds, axis=0)
    whole = _Picture(Window.around(middle, size * 1.2).shaped(*WHOLE), WHOLE)
    corners = whole.pixels(
        np.array([outline.boxes[0][inside].min(axis=0), outline.boxes[1][inside].max(axis=0)])
    )
    drawn: dict[str, Any] = {
        "close": CLOSE,
        "whole": WHOLE,
        "around": close.path(canvas.fills(seen & ~inside)),
        "rings": [(number, close.path(canvas.fills(ring == number))) for number in np.unique(ring[inside])],
        "names": _names(canvas, close, area_names(shapes), inside, seen),
        "scale": _scale_bar(close),
        "outline": whole.path(outline.borders(np.ones(len(shapes), int))),
        "place": whole.path(outline.fills(inside)),
        "ringed": (*corners.mean(axis=0).round(1), round(np.hypot(*np.ptp(corners, axis=0)) / 2 + 5, 1)),
        "point": None,
    }
    if inquiry.near:
        drawn |= {"point": close.pixels(point), "radii": [round(km * close.scale, 1) for km in inquiry.rings]}
    return drawn


def _names(
    canvas: Canvas, picture: _Picture, names: np.ndarray, inside: np.ndarray, seen: np.ndarray
) -> list[tuple[float, float, str, bool]]:
    """The place's own areas come first. A name that would cross another, or the edge, is left off."""
    named = np.flatnonzero(seen if seen.sum() <= MOST_NAMES else inside & (inside.sum() <= MOST_NAMES / 2))
    rows = [row for row in sorted(named, key=lambda row: not inside[row]) if not names[row].isdigit()]
    placed: list[tuple[float, float, str, bool]] = []
    for row, (x, y) in zip(rows, picture.pixels(canvas.inside(canvas.shapes[rows])), strict=False):
        half = LETTER * len(name := names[row]) / 2
        fits = half < x < picture.size[0] - half and LINE < y < picture.size[1] - 2 * LINE
        if fits and all(
            abs(x - u) > half + LETTER * len(t) / 2 or abs(y - v) > LINE for u, v, t, _ in placed
        ):
            placed.append((x, y, name, bool(inside[row])))
    return placed


def _scale_bar(picture: _Picture) -> tuple[float, str]:
    """Its length in pixels, for a round distance of at most a quarter of the width."""
    most = picture.window.size[0] / 4
    km = max(step for step in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(most)) if step <= most)
    return round(km * picture.scale, 1), f"{km:g} km ({float(f'{km / KM_IN_A_MILE:.2g}'):g} miles)"
