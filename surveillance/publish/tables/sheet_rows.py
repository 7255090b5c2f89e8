"""Puts the rows into a workbook that has only its headings, a column at a time.

XlsxWriter takes a Python call for each cell, and a table of areas by periods has millions. The markup is
SpreadsheetML (ECMA-376, part 1, section 18.3), with text inline, where it can never be a formula.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.publish.tables.spreadsheets import holds_text

BLOCK = 20_000  # rows at a time
LONGEST_TEXT = 32_767  # in a cell
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def with_rows(book: bytes, sheets: Mapping[int, Sequence[pd.Series]]) -> bytes:
    """sheets: the columns of each, by its place from 1. A cell takes the format that its column was given."""
    content, parts = io.BytesIO(), {f"xl/worksheets/sheet{place}.xml": each for place, each in sheets.items()}
    with (
        zipfile.ZipFile(io.BytesIO(book)) as source,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            with target.open(name, "w") as part:
                part.writelines(
                    _sheet(source.read(name), parts[name]) if name in parts else [source.read(name)]
                )
    return content.getvalue()


def _sheet(markup: bytes, columns: Sequence[pd.Series]) -> Iterator[bytes]:
    from xlsxwriter.utility import xl_col_to_name

    head, end, tail = markup.decode().partition("</sheetData>")
    spans = re.findall(r'<col min="(\d+)" max="(\d+)"[^>]* style="(\d+)"', head)
    styles = [style for first, last, style in spans for _ in range(int(first), int(last) + 1)]
    corner = f"{xl_col_to_name(len(columns) - 1)}{len(columns[0]) + 1}"
    yield re.sub('<dimension ref="[^"]*"', f'<dimension ref="A1:{corner}"', head, count=1).encode()
    for start in range(0, len(columns[0]), BLOCK):
        block = [values.iloc[start : start + BLOCK] for values in columns]
        number = pa.array(np.arange(len(block[0])) + start + 2).cast(pa.string())
        cells = (
            _joined(f'<c r="{xl_col_to_name(place)}', number, f'" s="{style}"', _contents(values), "</c>")
            for place, (values, style) in enumerate(zip(block, styles, strict=True))
        )
        rows = _joined('<row r="', number, '">', *(each.fill_null("") for each in cells), "</row>")
        yield "".join(rows.to_pylist()).encode()
    yield (end + tail).encode()


def _contents(values: pd.Series) -> pa.Array:
    """What follows each cell's style: its type and its value. Null for an empty cell."""
    if holds_text(values):
        codes, distinct = pd.factorize(values)
        return pa.array([*map(_text, distinct), None], pa.string()).take(codes % (len(distinct) + 1))
    numbers = values.to_numpy(float, na_value=np.nan)
    opening = ' t="b"><v>' if pd.api.types.is_bool_dtype(values) else "><v>"
    written = _joined(opening, pa.array(numbers, from_pandas=True).cast(pa.string()), "</v>")
    for infinity in (np.inf, -np.inf):
        written = pc.if_else(numbers == infinity, _text(infinity), written)
    return written


def _text(value: object) -> str | None:
    text = escape(_NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value)[:LONGEST_TEXT]))
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is>' if text else None


def _joined(*parts: pa.Array | str) -> pa.Array:
    """Row by row; null wherever a part is."""
    return pc.binary_join_element_wise(*parts, "")
