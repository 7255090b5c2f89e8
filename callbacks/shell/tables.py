"""Sortable tables. AG Grid sets cells and headings as text, so a name cannot become markup."""

from typing import Any

import pandas as pd
from dash_ag_grid import AgGrid

from surveillance.wording import Unit

Column = dict[str, Any]

ROW_HEIGHT = 26
MOST_UNSCROLLED = 12
OPTIONS = {
    "rowHeight": ROW_HEIGHT,
    "defaultColDef": {"wrapHeaderText": True, "resizable": True},
    "headerHeight": 34,
    "animateRows": False,
    "rowBuffer": 3,
    "suppressFieldDotNotation": True,
    "suppressMovableColumns": True,
    "enableBrowserTooltips": True,
    # Arrow keys move within a table, and Tab moves on from it.
    "tabToNextCell": {"function": "false"},
    "tabToNextHeader": {"function": "false"},
}
FIGURES: dict[str, Any] = {"flex": 0, "type": "rightAligned", "sortable": False}  # for numbers held as text
SELECTABLE = {"rowSelection": {"mode": "singleRow", "checkboxes": False, "enableClickSelection": True}}


def text(field: str, heading: str, width: int = 90, **options: Any) -> Column:
    """A column that takes any spare room, and shows a long value in full on hover."""
    width = max(width, _heading_width(heading))
    return {
        "field": field,
        "headerName": heading,
        "minWidth": width,
        "width": width,
        "flex": 1,
        "tooltipField": field,
    } | options


def number(field: str, heading: str, unit: Unit | None = None, width: int = 0) -> Column:
    """A column that sorts as numbers. It holds `unit.scaled` values, or else is written to four digits."""
    shown = "d3.format(params.value >= 1000 ? ',.0f' : '.4~g')(params.value)"
    if unit:
        shown = f"d3.format('{'+' * unit.logged},.{unit.decimals}f')(params.value)"
        shown += " + '%'" * (unit.suffix == "%")
    return _formatted(field, heading, shown, width)


def probability(field: str, heading: str) -> Column:
    return _formatted(field, heading, "params.value < 0.001 ? '< 0.001' : d3.format('.3f')(params.value)", 55)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def table(frame: pd.DataFrame, columns: list[Column]) -> AgGrid:
    """A table as tall as its rows, up to a limit."""
    fits = len(frame) <= MOST_UNSCROLLED
    return AgGrid(
        rowData=records(frame),
        columnDefs=columns,
        dashGridOptions=OPTIONS | ({"domLayout": "autoHeight"} if fits else {}),
        style={"height": None if fits else ROW_HEIGHT * MOST_UNSCROLLED},
        className="table",
    )


def area_table(name: str, **content: Any) -> AgGrid:
    """A table that is linked to the map. Each record's `row` is its area."""
    return selectable(area_table_id(name), **content)


def selectable(identity: Any, row_height: int = ROW_HEIGHT, **content: Any) -> AgGrid:
    """A table that fills its box, and whose records each have a `row` of their own."""
    return AgGrid(
        id=identity,
        getRowId="params.data.row + ''",
        dashGridOptions=OPTIONS | SELECTABLE | {"rowHeight": row_height},
        style={"height": "100%"},
        className="table",
        eventListeners={"gridSizeChanged": ["fitNames(params)"]},
        **content,
    )


def area_table_id(name: Any) -> dict[str, Any]:
    return {"type": "area-table", "name": name}


def _formatted(field: str, heading: str, shown: str, width: int) -> Column:
    return {
        "field": field,
        "colId": f"{field} {shown}",  # the grid keeps a known column's cells, and with them its last format
        "headerName": heading,
        "headerTooltip": heading,
        "type": "rightAligned",
        "cellDataType": False,
        "width": max(width or 52, _heading_width(heading)),
        "valueFormatter": {"function": f"params.value == null ? '' : ({shown})"},
    }


def _heading_width(heading: str) -> int:
    """Room for the heading on two lines, broken only between words."""
    breaks = [at for at, letter in enumerate(f"{heading} ") if letter == " "]
    return round(6.6 * min(max(at, len(heading) - at - 1) for at in breaks)) + 14
