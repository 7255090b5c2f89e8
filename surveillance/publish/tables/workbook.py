"""The workbook: sheets for people, with names first and rates in their unit, then the tables as they are."""

from __future__ import annotations

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.disclosure.release import Release
from surveillance.layers import LAYERS
from surveillance.names import area_names
from surveillance.publish.maps.sheets import method_line, source_line, title_of
from surveillance.publish.options import ExportOptions
from surveillance.publish.tables.dictionary import dictionary
from surveillance.publish.tables.sheet_rows import with_rows
from surveillance.publish.tables.spreadsheets import holds_text
from surveillance.version import VERSION

MOST_ROWS = 1_048_575  # of a sheet, below its header
READABLE = {
    "areas": "By area",
    "regions": "By region",
    "periods": "By period",
    "course": "Whole map by period",
}
_WORDS = {"name": "Area", "region": "Region", "area_id": "Area ID", "period": "Period", "areas": "Areas"}
_FIGURES = (
    *("estimate", "versus", "fitted", "flag", "history", "since", "flagged", "cluster"),
    *("cases", "total", "crude", "trend", "direct", "ratio", "change", "drift", "measured_share"),
    *("affected", "affected_lower", "affected_upper", "chance_above", "rank_lower", "rank_upper"),
)
_HEADINGS = {"flag": "Flag", "flagged": "Areas flagged", "cluster": "Cluster"}
_HEAD = {"bold": True, "bottom": 1, "bg_color": "#eef1f5", "text_wrap": True, "valign": "top"}
_ABOUT_WIDTH = 120


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    values: pd.Series
    decimals: int | None = None  # None leaves a number as it is


def as_workbook(release: Release, options: ExportOptions) -> bytes:
    tables = {name: table for name, table in release.tables.items() if 0 < len(table) <= MOST_ROWS}
    sheets = {title: readable(release, tables[name]) for name, title in READABLE.items() if name in tables}
    if found := release.clusters:
        parts = {"Cluster": "title", "Places": "places", "Cases": "figures", "Evidence": "evidence"}
        sheets["Clusters found"] = [
            Column(heading, pd.Series([getattr(each, part) for each in found]))
            for heading, part in parts.items()
        ]
    for name, table in (tables | {"dictionary": dictionary(release)}).items():
        if name == "areas" or name not in READABLE:
            sheets[name[:31]] = [Column(str(heading), values) for heading, values in table.items()]
    return write_workbook(release, _about(release, options), sheets)


def write_workbook(release: Release, about: list[str], sheets: dict[str, list[Column]]) -> bytes:
    """A sheet of the lines `about`, then the others. The release gives the audience and its notice."""
    import xlsxwriter

    content = io.BytesIO()
    plain = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(content, plain) as book:
        head = book.add_format(_HEAD)
        wrapped = book.add_format({"text_wrap": True, "valign": "top"})
        notes = book.add_worksheet("INTERNAL" if release.audience == "internal" else "about")
        notes.set_column(0, 0, _ABOUT_WIDTH, wrapped)
        for row, line in enumerate(filter(None, about)):
            notes.write_string(row, 0, line, head if row == 0 else wrapped)
            # Not every program fits a row to its text.
            notes.set_row(row, 15 * (len(line) // _ABOUT_WIDTH + 1))
        for name, columns in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.set_header(f"&C{release.notice}")
            _head(book, sheet, columns)
    columns_by_place = enumerate(sheets.values(), 2)
    return with_rows(
        content.getvalue(), {place: [each.values for each in columns] for place, columns in columns_by_place}
    )


def _about(release: Release, options: ExportOptions) -> list[str]:
    too_long = [f"{name}.csv" for name, table in release.tables.items() if len(table) > MOST_ROWS]
    return [
        title_of(release, options),
        release.notice,
        *release.findings,
        *release.terms.caveats,
        method_line(release),
        source_line(release, options),
        *release.withheld,
        *(f"Warning: {text}" for text in release.for_readers("warning")),
        f"Too long for a sheet: {wording.listed(too_long)}." * bool(too_long),
        "The sheets with capitals in their names are for reading. The others hold the CSV files' columns, "
        f"with rates as proportions, and 'dictionary' explains them. Made with Prevalens {VERSION}.",
    ]


def readable(release: Release, table: pd.DataFrame) -> list[Column]:
    """Only the columns that hold something. The estimate and its interval come straight after the names."""
    terms = release.terms
    if "area_id" in table and "name" not in table:
        table = table.merge(release.tables["areas"].filter(["area_id", "name", "region"]), "left", "area_id")
    if "area_id" in table and ((names := area_names(table)) != table["area_id"]).any():
        table = table.assign(name=names)
    if "estimate" not in table and "cluster" not in release.layers:  # saved before there was an estimate
        table = table.rename(
            columns={"fitted": "estimate", "lower": "estimate_lower", "upper": "estimate_upper"}
        )
    filled = {name for name, values in table.items() if _has_content(values)}
    if not (
        terms.is_standardised and "estimate" in filled
    ):  # it would repeat the estimate, or be a cluster's
        filled.discard("fitted")
    columns = [Column(heading, table[name]) for name, heading in _WORDS.items() if name in filled]
    for name in (name for name in _FIGURES if name in filled):
        heading = _HEADINGS.get(name) or terms.title(name)
        if name not in LAYERS or LAYERS[name].scale not in ("rate", "ratio", "signed", "probability"):
            columns.append(Column(heading, table[name], 0 if _is_whole(table[name]) else 1))
            continue
        unit = terms.unit(name)
        columns.append(
            Column(
                f"{heading} ({unit.suffix.strip()})".removesuffix(" ()"),
                unit.scaled(table[name]),
                unit.decimals,
            )
        )
        for end in ("lower", "upper"):
            if f"{name}_{end}" in filled:
                label = f"{heading}: {end} 95% limit"
                columns.append(Column(label, unit.scaled(table[f"{name}_{end}"]), unit.decimals))
    if "status" in table:
        remarks = table["status"].map(wording.STATUS_LABELS | {"ok": ""})
        for name, remark in (
            ("predicted", "Predicted from neighbours"),
            ("unreliable", "Crude rate unreliable"),
            ("rounded", "Some figures rounded"),
        ):
            marked = table.get(name, pd.Series(False, table.index)).fillna(False).to_numpy(bool)
            remarks = remarks.mask(marked, (remarks + "; " + remark).str.removeprefix("; "))
        columns.append(Column("Remarks", remarks))
    return columns


def _has_content(values: pd.Series) -> bool:
    known = values.dropna()
    return bool((known.astype(object) != "").any()) if holds_text(values) else len(known) > 0


def _is_whole(values: pd.Series) -> bool:
    return holds_text(values) or bool((values.dropna() % 1 == 0).all())


def _head(book: Any, sheet: Any, columns: list[Column]) -> None:
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(columns[0].values), len(columns) - 1)
    sheet.repeat_rows(0)
    widths = []
    for place, column in enumerate(columns):
        values, is_text = column.values, holds_text(column.values)
        digits = "General" if column.decimals is None else f"#,##0.{'0' * column.decimals}".rstrip(".")
        needed = values.astype(str).str.len().max() if is_text else 10
        widths.append(min(max(*map(len, column.heading.split()), np.nan_to_num(needed)) + 4, 110))
        side = {"align": "left" if is_text else "right", "indent": 1}
        cell = book.add_format(side | {"num_format": "@" if is_text else digits})
        sheet.set_column(place, place, widths[-1], cell)
        sheet.write_string(0, place, column.heading, book.add_format(_HEAD | side))
    lines = max(-(-len(column.heading) // (width - 4)) for column, width in zip(columns, widths, strict=True))
    sheet.set_row(0, 15 * lines + 3)
