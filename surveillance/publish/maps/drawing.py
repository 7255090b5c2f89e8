"""Finished maps: one map or a panel of several, with title, legend, scale bar and notes."""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.textpath import text_to_path

from surveillance.disclosure.rounding import round_step
from surveillance.publish.maps.canvas import Canvas
from surveillance.publish.maps.classes import LOOKS, MARKS, Look, Mark
from surveillance.publish.maps.sheets import Frame, Sheet
from surveillance.publish.options import printable

INK, QUIET, ALERT = "#1d2530", "#555e6b", "#b42318"
MARGIN, GAP = 0.4, 0.2  # inches, like every length here
KM_PER_MILE = 1.609344

_STYLE: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "text.parse_math": False,  # "$" is a dollar sign
    "svg.fonttype": "none",  # text stays text, to be edited
    "svg.hashsalt": "prevalens",
    "pdf.fonttype": 42,
    "hatch.linewidth": 0.5,
}
_HATCHES = {"/": "////////", "\\": "\\" * 8, "x": "xxxxxx", ".": "......", "": None}
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_drawing = threading.Lock()  # matplotlib's settings and fonts are shared between threads


@contextmanager
def house_style() -> Iterator[None]:
    """Draw the same whatever the user's own matplotlib settings are."""
    with _drawing, mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw(sheet: Sheet, canvas: Canvas, kind: str, dpi: int) -> bytes:
    """The sheet as `png`, `svg` or `pdf`."""
    content = io.BytesIO()
    with house_style():
        metadata = _UNDATED[kind] | {"Title": printable(sheet.title)}
        _figure(sheet, canvas).savefig(content, format=kind, dpi=dpi, metadata=metadata)
    return content.getvalue()


def _figure(sheet: Sheet, canvas: Canvas) -> Figure:
    """Lay the page out from the top down, then cut it to the height that it turned out to need."""
    count, (low, high) = len(sheet.frames), canvas.bounds
    columns = count if count <= 3 else 2 if count == 4 else 3
    if (high - low)[0] > 2 * (high - low)[1]:  # wide maps are better stacked
        columns = 1 if count <= 3 else 2
    width = 8.0 if columns == 1 else 11.0
    figure = Figure(figsize=(width, 1), facecolor="white")
    page = mpl.transforms.Affine2D()  # from inches below the top edge; completed once the height is known
    place, top = page + figure.dpi_scale_trans, MARGIN

    def write(
        text: str, size: float, x: float, y: float, room: float, colour: str, weight: str = "normal"
    ) -> float:
        for line in _wrapped(text, FontProperties(size=size, weight=weight), room):
            y += size * 1.35 / 72
            figure.text(x, y - size * 0.3 / 72, line, size=size, weight=weight, color=colour, transform=place)
        return y

    room = width - 2 * MARGIN
    top = write(sheet.banner, 9, MARGIN, top, room, ALERT, "bold") + 0.06 * bool(sheet.banner)
    top = write(sheet.title, 15, MARGIN, top, room, INK, "bold")
    top = (
        write(sheet.subtitle, 9.5, MARGIN, top + 0.03, room, QUIET) + GAP if sheet.subtitle else top - GAP / 2
    )

    key = _legend(figure, sheet)
    key_width, key_height = np.divide(key.get_window_extent().size, figure.dpi)
    cell = (room - key_width - GAP * columns) / columns
    extent = (high - low) * 1.02
    tall = float(np.clip(cell * extent[1] / extent[0], cell / 3, min(7.5, cell * 1.5)))
    key.set_bbox_to_anchor((width - MARGIN - key_width, top), place)
    key_bottom, boxes = top + key_height, []
    for start in range(0, count, columns):
        lefts = MARGIN + (cell + GAP) * np.arange(min(columns, count - start))
        captions = zip(sheet.frames[start:], lefts, strict=False)
        top = max(write(frame.caption, 8.5, left, top, cell, INK) for frame, left in captions)
        boxes += [(left, top + 0.04) for left in lefts]
        top += tall + GAP
    km_per_inch = max(extent[0] / cell, extent[1] / tall)
    if sheet.scale_bar:
        _scale_bar(figure, place, top + 0.08, km_per_inch, min(cell / 2.5, 2))
        top += 0.4
    top = max(top, key_bottom + GAP)
    for note in sheet.notes:
        top = write(note, 7.5, MARGIN, top, room, QUIET) + 0.02

    height = top + MARGIN * 0.75
    figure.set_size_inches(width, height)
    page.scale(1, -1).translate(0, height)
    centre, half = (low + high) / 2, np.array([cell, tall]) * km_per_inch / 2
    for frame, (left, upper) in zip(sheet.frames, boxes, strict=True):
        axes = figure.add_axes((left / width, 1 - (upper + tall) / height, cell / width, tall / height))
        axes.set(xlim=centre[0] + half[0] * np.array([-1, 1]), ylim=centre[1] + half[1] * np.array([-1, 1]))
        axes.set_axis_off()
        _paint(axes, canvas, sheet, frame, np.sqrt(extent.prod() / len(frame.classes)) / km_per_inch * 72)
    return figure


def _paint(axes: Axes, canvas: Canvas, sheet: Sheet, frame: Frame, grain: float) -> None:
    """`grain` is the side of an average area, in points. Lines and symbols are scaled to it."""

    def add(paths: Sequence, **style: Any) -> None:
        for path in paths:  # `add_patch` would walk every vertex to update limits that are already set
            axes.add_artist(PathPatch(path, joinstyle="round", capstyle="round", snap=False, **style))

    line = min(grain / 60, 0.4)
    for number, colour in enumerate(sheet.scheme.colours):
        # Areas too small for a border get a hairline of their own colour, which closes the seams.
        edge = _border(colour) if grain > 3 else colour
        add(canvas.fills(frame.classes == number), facecolor=colour, edgecolor=edge, linewidth=max(line, 0.1))
    for name, chosen in frame.looks.items():
        edge = _border(LOOKS[name].colour or "grey")
        add(canvas.fills(chosen), **_look(LOOKS[name]), edgecolor=edge, linewidth=line * (grain > 3))
    everything = np.ones(len(frame.classes), bool)
    add(canvas.borders(everything.astype(int)), fill=False, edgecolor=QUIET, linewidth=min(grain / 30, 0.5))
    if frame.groups.any():
        borders, width = canvas.borders(frame.groups), np.clip(grain / 25, 0.3, 0.9)
        if frame.group_label == "Cluster":  # few, and they must show on the darkest class
            width = 0.9
            add(borders, fill=False, edgecolor="white", linewidth=2)
        add(borders, fill=False, edgecolor=INK, linewidth=width)
    if sheet.outlines is not None:
        shapes = sheet.outlines["geometry"].to_numpy()
        add([canvas.lines(shapes)], fill=False, edgecolor=INK, linewidth=0.6, linestyle=(0, (4, 1.5)))
        halo = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        for label, (x, y) in zip(sheet.outlines["label"], canvas.inside(shapes), strict=True):
            if label and len(shapes) <= 150:
                axes.text(x, y, printable(label), size=6, ha="center", clip_on=True, bbox=halo)
    size = min(np.sqrt(axes.bbox.width / axes.figure.dpi / 5), 1) * np.clip(
        grain / 2.2, 7.5 if np.count_nonzero(frame.flags) <= 100 else 3.5, 8.5
    )
    for sign, mark in MARKS.items():
        points = canvas.inside(canvas.shapes[frame.flags == sign])
        axes.add_artist(Line2D(points[:, 0], points[:, 1], **symbol(mark, size)))


def _legend(figure: Figure, sheet: Sheet) -> mpl.legend.Legend:
    """The classes from high to low, then only those symbols and looks that the maps use."""
    scheme = sheet.scheme
    edge: dict[str, Any] = {"edgecolor": "#70757c", "linewidth": 0.4}
    classes = list(zip(scheme.colours, scheme.labels, strict=False))
    entries: list[tuple[Artist, str]] = [
        (Patch(facecolor=colour, **edge), label)
        for colour, label in (classes if sheet.ranked else classes[::-1])
    ]
    further: list[tuple[Artist, str]] = [
        (Line2D([], [], **symbol(mark, 8.5)), f"{mark.label} outlier")
        for sign, mark in MARKS.items()
        if any((frame.flags == sign).any() for frame in sheet.frames)
    ]
    for label in dict.fromkeys(frame.group_label for frame in sheet.frames if frame.groups.any()):
        further.append((Patch(fill=False, edgecolor=INK, linewidth=0.9), label))
    for name, look in LOOKS.items():
        if any(name in frame.looks for frame in sheet.frames):
            further.append((Patch(**_look(look) | edge), look.label))
    entries += [(Patch(visible=False), "")] * bool(entries and further) + further
    title = FontProperties(size=9, weight="bold")
    return figure.legend(
        [handle for handle, _ in entries],
        [label for _, label in entries],
        title="\n".join(_wrapped(sheet.legend_title, title, 1.6)),
        title_fontproperties=title,
        fontsize=8.5,
        loc="upper left",
        alignment="left",
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        handleheight=1.3,
        handlelength=1.9,
        labelspacing=0.4,
    )


def _scale_bar(
    figure: Figure, place: mpl.transforms.Transform, y: float, km_per_inch: float, room: float
) -> None:
    """Kilometres above the line and miles below it."""
    for unit, km, side in (("km", 1, -1), ("mi", KM_PER_MILE, 1)):
        length = float(round_step(room * km_per_inch / km / 2.5))
        end, tick = MARGIN + length * km / km_per_inch, y + side * 0.05
        line = Line2D(
            [MARGIN, MARGIN, end, end], [tick, y, y, tick], color=INK, linewidth=0.7, transform=place
        )
        figure.add_artist(line)
        figure.text(
            end, tick + side * 0.07, f"{length:,g} {unit}", size=7, ha="center", va="center", transform=place
        )


def _border(colour: str) -> tuple[float, ...]:
    """A little darker than a light fill, and a little lighter than a dark one."""
    fill = np.array(mpl.colors.to_rgb(colour))
    return tuple(fill * 0.68 if fill @ (0.3, 0.6, 0.1) > 0.48 else 1 - (1 - fill) * 0.68)


def _look(look: Look) -> dict[str, Any]:
    return {"facecolor": look.colour or "none", "hatch": _HATCHES[look.hatch], "hatchcolor": look.ink}


def symbol(mark: Mark, size: float) -> dict[str, Any]:
    shape = {"▲": "^", "▼": "v"}[mark.symbol]
    colours = {"markerfacecolor": mark.colour, "markeredgecolor": "white", "markeredgewidth": size / 7.5}
    return {"marker": shape, "markersize": size, "linestyle": "none", "zorder": 4, **colours}


def _wrapped(text: str, font: FontProperties, room: float) -> list[str]:
    """Break text into lines no wider than `room`, within a word if one is that long."""

    def fits(line: str) -> bool:
        return text_to_path.get_text_width_height_descent(line, font, False)[0] <= room * 72

    lines: list[str] = []
    for word in printable(text).split():
        if lines and fits(f"{lines[-1]} {word}"):
            lines[-1] += f" {word}"
            continue
        while word:
            length = next(size for size in range(len(word), 0, -1) if size == 1 or fits(word[:size]))
            lines.append(word[:length])
            word = word[length:]
    return lines
