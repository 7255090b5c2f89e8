"""Spine charts as HTML, and the page that prints one."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from surveillance.publish.project.measure import Verdict
from surveillance.publish.project.spine import SpineRow
from surveillance.publish.templates import page_file, render
from surveillance.version import VERSION

# Blue against red, and purples where neither end is better. The atlas's map of comparisons has the same.
COLOURS: dict[Verdict, str] = {
    "better": "#3f88c5",
    "worse": "#dd5a3c",
    "higher": "#6a55a8",
    "lower": "#c3b6e6",
    "similar": "#f3e7c3",
    "not assessed": "#ffffff",
}


def spine_table(rows: Sequence[SpineRow], peers: str = "areas") -> str:
    """A table with an SVG chart in each row, and its key. It needs `spine_style`. All text is escaped.

    peers: what the range is of, "areas" or "regions".
    """
    directions = {row.indicator.better != "neither" for row in rows}
    verdicts = ("worse", "better") * (True in directions) + ("lower", "higher") * (False in directions)
    return render(
        "spine.html",
        rows=[_cells(row) for row in rows],
        peers=peers,
        ends=[" or ".join(verdicts[side::2]).capitalize() for side in (0, 1)],
        verdicts=[*verdicts, "similar", "not assessed"],
    )


def spine_style() -> str:
    """CSS whose rules all lie within the class `spine`."""
    colours = (
        f'.spine [data-verdict="{name}"] {{ --verdict: {colour}; }}\n' for name, colour in COLOURS.items()
    )
    return page_file("spine.css") + "".join(colours)


def profile_page(
    title: str, place: str, rows: Sequence[SpineRow], peers: str, notes: Iterable[str] = (), banner: str = ""
) -> bytes:
    """A whole document, which runs nothing and needs nothing else. banner: a warning to put on top."""
    page = render(
        "profile.html",
        title=title,
        place=place,
        banner=banner,
        style=page_file("document.css") + spine_style(),
        table=spine_table(rows, peers),
        notes=list(notes),
        version=VERSION,
    )
    return page.encode(errors="replace")


def _cells(row: SpineRow) -> dict[str, Any]:
    axis, unit = row.axis, row.unit
    ends = (axis.highest, axis.lowest) if axis.is_reversed else (axis.lowest, axis.highest)
    numbers = (row.value, row.lower, row.upper, *ends, axis.first_quartile, axis.third_quartile)
    names = ("value", "lower", "upper", "left", "right", "first", "third")
    return {
        "title": row.indicator.title,
        "about": " · ".join(filter(None, [row.quantity, row.period])),
        "value": unit.short(row.value),
        "limits": unit.limits(row.lower, row.upper),
        "remark": row.remark,
        "verdict": row.verdict,
        "benchmark": unit.short(axis.benchmark),
        "ends": [unit.short(end) for end in ends],
        "at": dict(zip(names, axis.positions(np.array(numbers)), strict=True)),
    }
