"""Names on a map. They are placed in order of importance, and one that finds no free spot is left off."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.font_manager import FontProperties

from surveillance.publish.maps.canvas import Canvas, Window
from surveillance.publish.maps.frames import CLUSTER, Frame
from surveillance.publish.maps.sheets import Sheet
from surveillance.publish.maps.style import text_width
from surveillance.publish.options import printable

MOST_NAMES, MOST_OUTLIERS, MOST_REGIONS, MOST_OUTLINES = 100, 8, 40, 150
LONGEST = 32  # characters
PADDING = 0.035  # inches
_SPOTS = np.array(
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1)]
)  # on the place, then around it


@dataclass(frozen=True, eq=False)
class Label:
    """room: in inches, the width that it must fit, where it could otherwise be taken for a neighbour's."""

    text: str
    point: np.ndarray
    size: float = 6.5
    weight: str = "normal"
    is_number: bool = False
    room: float = np.inf


def place_names(
    canvas: Canvas, sheet: Sheet, frame: Frame, window: Window, km_per_inch: float, enlarged: list[Window]
) -> list[Label]:
    """Clusters' numbers, the analyst's outlines, regions, outliers, and areas if they are few."""
    places, (low, high) = sheet.places, canvas.boxes
    with np.errstate(invalid="ignore"):
        centres = (low + high) / 2
    seen = window.holds(centres)

    def middle(chosen: np.ndarray) -> np.ndarray:
        """Within the one of these areas that is nearest to the middle of them all."""
        rows = np.flatnonzero(chosen & seen)
        weights = (high - low)[rows].prod(axis=1) + 1e-12
        nearest = np.linalg.norm(centres[rows] - np.average(centres[rows], 0, weights), axis=1).argmin()
        return canvas.inside(canvas.shapes[rows[[nearest]]])[0]

    labels = []
    if frame.group_label == CLUSTER:
        numbers = np.unique(frame.groups[seen & (frame.groups > 0)])[:MOST_REGIONS]
        labels += [Label(f"{each}", middle(frame.groups == each), 8, "bold", True) for each in numbers]
    if sheet.outlines is not None:
        points = canvas.inside(sheet.outlines["geometry"].to_numpy())
        if (inside := window.holds(points)).sum() <= MOST_OUTLINES:
            labels += map(Label, sheet.outlines["label"][inside], points[inside])
    if not sheet.labels or len(sheet.frames) > 1:
        return labels

    free = seen & ~np.any([each.holds(centres) for each in enlarged], axis=0)
    rows = np.argsort(places["rank"].to_numpy())
    rows = rows[free[rows] & (places["name"].to_numpy()[rows] != "")]
    rows = rows[~places["name"].iloc[rows].duplicated().to_numpy()]
    is_outlier, names = frame.flags[rows] != 0, places["name"].to_numpy()
    outliers, others = (
        rows[is_outlier][:MOST_OUTLIERS],
        rows[~is_outlier] if seen.sum() <= MOST_NAMES else rows[:0],
    )
    regions = places["region"].to_numpy()
    if 1 < len(found := pd.unique(regions[seen])) <= MOST_REGIONS:
        labels += [Label(region, middle(regions == region), 7.5, "bold") for region in found]
    labels += map(Label, names[outliers], canvas.inside(canvas.shapes[outliers]))
    rooms = 1.25 * (high - low)[others, 0] / km_per_inch
    points = canvas.inside(canvas.shapes[others])
    return labels + [
        Label(n, at, 6, room=room) for n, at, room in zip(names[others], points, rooms, strict=True)
    ]


def place(
    labels: list[Label], window: Window, km_per_inch: float, marks: np.ndarray, mark_size: float
) -> list[tuple[Label, np.ndarray]]:
    """Each label that fits, and its centre. None touches another, covers a mark or leaves the window."""
    centres, halves = marks / km_per_inch, np.full(marks.shape, mark_size / 2)
    low, high, placed = window.low / km_per_inch, window.high / km_per_inch, []
    for label in labels:
        if not 0 < len(label.text) <= LONGEST:
            continue
        width = text_width(printable(label.text), FontProperties(size=label.size, weight=label.weight))
        half = np.array([width, label.size / 72]) / 2 + PADDING
        half = np.full(2, half.max()) if label.is_number else half
        moves = _SPOTS[: None if np.isinf(label.room) else 1] * (half + mark_size / 2 + 0.005)
        for spot in np.clip(label.point / km_per_inch + moves, low + half, high - half):
            if width <= label.room and not (np.abs(centres - spot) < halves + half).all(axis=1).any():
                centres, halves = np.vstack([centres, spot]), np.vstack([halves, half])
                placed.append((label, spot * km_per_inch))
                break
    return placed
