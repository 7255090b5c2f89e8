"""One map: the areas' colours, then borders, symbols and names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle

from surveillance.publish.maps.canvas import Canvas, Window
from surveillance.publish.maps.classes import LOOKS, MARKS
from surveillance.publish.maps.frames import ZONE, Frame
from surveillance.publish.maps.insets import Inset
from surveillance.publish.maps.labels import Label, place, place_names
from surveillance.publish.maps.sheets import Sheet
from surveillance.publish.maps.style import INK, QUIET, hatched, symbol
from surveillance.publish.options import printable

REGION_LINE: Any = {"color": "#39424e", "linewidth": 0.7}
_HALO = {"facecolor": "white", "alpha": 0.78, "linewidth": 0, "pad": 0.8}
_BADGE = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK, "linewidth": 0.9}


def paint(
    axes: Axes, canvas: Canvas, sheet: Sheet, frame: Frame, window: Window, insets: list[Inset]
) -> None:
    def add(paths: Sequence, **style: Any) -> None:
        for path in paths:  # `add_patch` would walk every vertex to update limits that are already set
            axes.add_artist(PathPatch(path, joinstyle="round", capstyle="round", snap=False, **style))

    seen, width = canvas.seen(window), axes.bbox.width / axes.figure.dpi
    part, km_per_inch = canvas.only(seen), window.size[0] / width
    if not seen.any():
        return
    # The side of an average area, in points. Lines and symbols are scaled to it.
    covered = np.minimum(np.ptp(part.points, axis=0), window.size).prod()
    grain = np.sqrt(covered / seen.sum()) / km_per_inch * 72
    line = min(grain / 60, 0.4)
    for number, colour in enumerate(sheet.scheme.colours):
        # Areas too small for a border get a hairline of their own colour, which closes the seams.
        edge = _border(colour) if grain > 3 else colour
        add(part.fills(frame.classes == number), facecolor=colour, edgecolor=edge, linewidth=max(line, 0.1))
    for name, chosen in frame.looks.items():
        edge = _border(LOOKS[name].colour or "grey")
        add(part.fills(chosen), **hatched(LOOKS[name]), edgecolor=edge, linewidth=line * (grain > 3))
    add(part.borders(seen.astype(int)), fill=False, edgecolor=QUIET, linewidth=min(grain / 30, 0.5))
    if (regions := pd.factorize(sheet.places["region"])[0] + 1).max() > 1:
        thin = np.clip(grain * np.sqrt(seen.sum() / len(np.unique(regions[seen]))) / 70, 0.15, 0.7)
        add(part.borders(regions), fill=False, edgecolor=REGION_LINE["color"], linewidth=thin)
    if frame.groups.any():
        borders, weight = part.borders(frame.groups), np.clip(grain / 25, 0.3, 0.9)
        if frame.group_label != ZONE:  # few, and they must show on the darkest class
            weight = 1.3 if width > 3 else 0.8
            add(borders, fill=False, edgecolor="white", linewidth=2 * weight)
        add(borders, fill=False, edgecolor=INK, linewidth=weight)
    if sheet.outlines is not None:
        lines = canvas.lines(sheet.outlines["geometry"].to_numpy())
        add([lines], fill=False, edgecolor=INK, linewidth=0.6, linestyle=(0, (4, 1.5)))

    few = np.count_nonzero(frame.flags[seen]) <= 100
    size = min(np.sqrt(width / 5), 1) * np.clip(grain / 2.2, 7.5 if few else 3.5, 8.5)
    marks = {sign: canvas.inside(canvas.shapes[seen & (frame.flags == sign)]) for sign in MARKS}
    for sign, points in marks.items():
        axes.add_artist(Line2D(points[:, 0], points[:, 1], **symbol(MARKS[sign], size)))
    for inset in insets:
        axes.add_artist(
            Rectangle(tuple(inset.window.low), *inset.window.size, fill=False, color=INK, lw=0.9, zorder=5)
        )
    labels = [
        Label(each.letter, np.array([each.window.low[0], each.window.high[1]]), 8, "bold") for each in insets
    ]
    labels += place_names(canvas, sheet, frame, window, km_per_inch, [each.window for each in insets])
    for label, (x, y) in place(labels, window, km_per_inch, np.concatenate(list(marks.values())), size / 72):
        box = _BADGE if label.is_number else _HALO
        style: Any = {"size": label.size, "weight": label.weight, "ha": "center", "va": "center_baseline"}
        axes.text(x, y, printable(label.text), bbox=box, zorder=6, **style)


def _border(colour: str) -> tuple[float, ...]:
    """A little darker than a light fill, and a little lighter than a dark one."""
    fill = np.array(mpl.colors.to_rgb(colour))
    return tuple(fill * 0.68 if fill @ (0.3, 0.6, 0.1) > 0.48 else 1 - (1 - fill) * 0.68)
