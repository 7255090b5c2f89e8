"""Finished maps: one map or a panel of several, laid out with title, legend, insets, scale bar and notes."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.text import Text

from surveillance.disclosure.rounding import round_step
from surveillance.publish.maps import fonts
from surveillance.publish.maps.canvas import Canvas, Window
from surveillance.publish.maps.classes import LOOKS, MARKS
from surveillance.publish.maps.insets import Inset, find_insets
from surveillance.publish.maps.painting import REGION_LINE, paint
from surveillance.publish.maps.sheets import Sheet
from surveillance.publish.maps.style import ALERT, INK, QUIET, hatched, house_style, symbol, wrapped
from surveillance.publish.options import printable

MARGIN, GAP, INSET = 0.4, 0.2, 1.9  # inches, like every length here
KM_PER_MILE = 1.609344
_UNDATED: Any = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}

Box = tuple[float, float, float, float]  # left, top, width, height


def draw(sheet: Sheet, kind: str, dpi: int) -> bytes:
    """The sheet as `png`, `svg` or `pdf`."""
    content = io.BytesIO()
    with house_style():
        metadata = _UNDATED[kind] | {"Title": printable(sheet.title)}
        _legible(sheet, Canvas.of(sheet.places, sheet.extent), kind).savefig(
            content, format=kind, dpi=dpi, metadata=metadata
        )
    return content.getvalue()


def _legible(sheet: Sheet, canvas: Canvas, kind: str) -> Figure:
    """The figure, laid out again for as long as it shows characters that its fonts were not chosen for."""
    known: frozenset[str] = frozenset()
    figure = _figure(sheet, canvas)
    while not (foreign := fonts.lacking(text.get_text() for text in figure.findobj(Text))) <= known:
        families, missing = fonts.fallbacks(known := known | foreign)
        mpl.rcParams["font.family"] = ["sans-serif", *families]
        cautions = [fonts.caution(missing)] if missing and kind != "svg" else []  # an SVG uses its reader's
        figure = _figure(replace(sheet, cautions=[*sheet.cautions, *cautions]), canvas)
    return figure


class _Page:
    """A figure that is laid out from the top down, and then cut to the height that it turned out to need."""

    def __init__(self, width: float) -> None:
        self.figure, self.width = Figure(figsize=(width, 1), facecolor="white"), width
        self._from_top = mpl.transforms.Affine2D()
        self.place = self._from_top + self.figure.dpi_scale_trans

    def write(self, text: str, size: float, x: float, y: float, room: float, **style: Any) -> float:
        """Returns where the text ends."""
        for line in wrapped(text, FontProperties(size=size, weight=style.get("weight", "normal")), room):
            y += size * 1.35 / 72
            self.figure.text(x, y - size * 0.3 / 72, line, size=size, transform=self.place, **style)
        return y

    def cut(self, height: float) -> None:
        self.figure.set_size_inches(self.width, height)
        self._from_top.scale(1, -1).translate(0, height)

    def axes(self, box: Box, window: Window) -> mpl.axes.Axes:
        (left, top, width, height), (across, down) = box, self.figure.get_size_inches()
        axes = self.figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))
        axes.set(xlim=(window.low[0], window.high[0]), ylim=(window.low[1], window.high[1]))
        axes.set_axis_off()
        return axes


def _figure(sheet: Sheet, canvas: Canvas) -> Figure:
    count, whole = len(sheet.frames), canvas.window(sheet.extent)
    columns = _columns(count, whole.size[0] / whole.size[1])
    page = _Page(8.0 if columns == 1 else 11.0)
    room = page.width - 2 * MARGIN
    top = MARGIN if sheet.title or sheet.subtitle else GAP / 2
    top = page.write(sheet.banner, 9, MARGIN, top, room, color=ALERT, weight="bold") + 0.06 * bool(
        sheet.banner
    )
    top = page.write(sheet.title, 15, MARGIN, top, room, weight="bold")
    subtitle = f"{sheet.subtitle} {sheet.brief}".strip()
    top = page.write(subtitle, 9.5, MARGIN, top + 0.03, room, color=QUIET) + GAP * bool(subtitle)

    key = _legend(page.figure, sheet)
    side, key_height = np.divide(key.get_window_extent().size, page.figure.dpi)

    def fitted(side: float) -> tuple[float, float, Window]:
        cell = (room - side - GAP * columns) / columns
        tallest = min(sheet.tallest, cell * 1.5)
        tall = float(np.clip(cell * whole.size[1] / whole.size[0], cell / 3, tallest))
        return cell, tall, whole.shaped(cell, tall)

    cell, tall, window = fitted(side)
    insets = find_insets(canvas, sheet, window, cell, INSET) if sheet.inset and count == 1 else []
    if insets:
        cell, tall, window = fitted(side := max(side, INSET))
    key.set_bbox_to_anchor((page.width - MARGIN - side, top), page.place)
    beside, boxes = top + key_height + GAP, []
    for start in range(0, count, columns):
        lefts = MARGIN + (cell + GAP) * np.arange(min(columns, count - start))
        captions = zip(sheet.frames[start:], lefts, strict=False)
        top = max(page.write(frame.caption, 11, left, top, cell) for frame, left in captions)
        boxes += [(left, top + 0.04, cell, tall) for left in lefts]
        top += tall + GAP
    if sheet.scale_bar:
        _scale_bar(page.figure, page.place, top + 0.08, window.size[0] / cell, min(cell / 2.5, 2))
        top += 0.4
    enlarged: list[tuple[Inset, Box]] = []
    for inset in insets:
        if not enlarged or beside + INSET < top + GAP:  # a second one only where it leaves no gap
            beside = page.write(inset.caption, 8, page.width - MARGIN - side, beside, side) + 0.03
            enlarged.append((inset, (page.width - MARGIN - side, beside, INSET, INSET)))
            beside += INSET + GAP / 2
    top = max(top, beside)
    for note in sheet.cautions:
        top = page.write(note, 8, MARGIN, top, room, weight="bold") + 0.03
    for note in filter(None, [sheet.meaning, *sheet.notes]):
        top = page.write(note, 7.5, MARGIN, top, room, color=QUIET) + 0.02
    page.cut(top + (MARGIN * 0.75 if sheet.notes else 0))

    for frame, box in zip(sheet.frames, boxes, strict=True):
        axes = page.axes(box, window)
        paint(axes, canvas, sheet, frame, window, [inset for inset, _ in enlarged])
    for inset, box in enlarged:
        axes = page.axes(box, inset.window)
        paint(axes, canvas, sheet, sheet.frames[0], inset.window, [])
        outline = Rectangle(
            (0, 0), 1, 1, transform=axes.transAxes, fill=False, color=INK, lw=0.8, clip_on=False
        )
        axes.add_artist(outline)
    return page.figure


def _columns(count: int, shape: float) -> int:
    if shape > 2:  # wide maps are better stacked
        return 1 if count <= 3 else 2 if count <= 8 else 3
    return count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4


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
    if sheet.places["region"].nunique() > 1:
        further.append((Line2D([], [], **REGION_LINE), "Region"))
    for name, look in LOOKS.items():
        if any(name in frame.looks for frame in sheet.frames):
            further.append((Patch(**hatched(look) | edge), look.label))
    entries += [(Patch(visible=False), "")] * bool(entries and further) + further
    title = FontProperties(size=9, weight="bold")
    return figure.legend(
        [handle for handle, _ in entries],
        ["\n".join(wrapped(label, FontProperties(size=8.5), 1.7)) for _, label in entries],
        title="\n".join(wrapped(sheet.legend_title, title, 1.6)),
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
