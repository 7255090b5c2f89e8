"""Insets: where a map's areas are too small to see and many lie together, as in a city, enlarge them."""

from dataclasses import dataclass

import numpy as np

from surveillance.publish.maps.canvas import Canvas, Window
from surveillance.publish.maps.sheets import Sheet

TINY = 0.1  # inches across
FEWEST, SMALLEST_SHARE = 12, 0.04  # of the areas in view, for an inset
CROWDING = 4  # how many times denser than the map a place must be
LEAST_ZOOM, MOST_ZOOM = 3, 10
CELLS = 5  # of the search's grid, along a window


@dataclass(frozen=True, eq=False)
class Inset:
    letter: str
    caption: str
    window: Window


def find_insets(canvas: Canvas, sheet: Sheet, window: Window, width: float, size: float) -> list[Inset]:
    """Up to two, for a map `width` inches wide, each `size` inches square."""
    (low, high), km_per_inch = canvas.boxes, window.size[0] / width
    with np.errstate(invalid="ignore"):
        centres, across = (low + high) / 2, np.sqrt((high - low).prod(axis=1))
    seen, widest = window.holds(centres), size * km_per_inch / LEAST_ZOOM
    tiny, insets = seen & (across < TINY * km_per_inch), []
    usual = seen.sum() * widest**2 / max((across[seen] ** 2).sum(), widest**2)
    if tiny.sum() < FEWEST:
        return []
    from scipy.ndimage import uniform_filter  # slow to import, and most maps need no inset

    edges = [np.arange(a, b + widest, widest / CELLS) for a, b in zip(window.low, window.high, strict=True)]
    for letter in "AB":
        crowd = uniform_filter(np.histogramdd(centres[tiny], edges)[0], CELLS, mode="constant")
        peak = np.unravel_index(crowd.argmax(), crowd.shape)
        middle = (
            np.array([along[place] for along, place in zip(edges, peak, strict=True)]) + widest / CELLS / 2
        )
        inside = tiny & Window.around(middle, widest).holds(centres)
        if inside.sum() < max(FEWEST, SMALLEST_SHARE * seen.sum(), CROWDING * usual):
            break
        first, last = np.quantile(centres[inside], [0.02, 0.98], axis=0)
        side = np.clip((last - first).max() * 1.2, widest * LEAST_ZOOM / MOST_ZOOM, widest)
        insets.append(Inset(letter, _caption(letter, sheet, inside), Window.around((first + last) / 2, side)))
        tiny &= ~Window.around(middle, 2 * widest).holds(centres)
    return insets


def _caption(letter: str, sheet: Sheet, inside: np.ndarray) -> str:
    """By the name or the region that most of its areas share, if there is one."""
    for column, words in (("name", ""), ("region", "in ")):
        shares = sheet.places[column][inside].value_counts(normalize=True)
        if shares.index[0] and shares.iloc[0] >= 0.5 and sheet.places[column].nunique() > 1:
            return f"{letter}: {words}{shares.index[0]}"
    return f"{letter}, enlarged"
