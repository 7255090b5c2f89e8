"""Workbooks. Those of Excel since 2007 are checked and read here, and the others by the converter."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from surveillance.errors import InputError
from surveillance.intake.limits import Limits
from surveillance.intake.tables.columns import Block
from surveillance.intake.tables.formats.delimited import as_block
from surveillance.intake.tables.formats.native import convert
from surveillance.intake.tables.header import SAMPLE_ROWS, Header, Record
from surveillance.notices import Notice

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_BLOCK_ROWS = 100_000
_MOST_CELLS = 60_000_000
_FAR_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{2,3})\d+"[^>/]*>')
_ROW = re.compile(rb'<(?:\w+:)?row [^>]*?r="(\d+)"[^>/]*>')


class Sheet:
    """One sheet, from calamine's or from one like it."""

    def __init__(self, sheet: Any) -> None:
        self.notices: list[Notice] = []
        self.skipped: list[int] = []
        self._sheet = sheet
        self.sample: list[Record] = [
            [_text(cell) for cell in row] for row in islice(self._rows(), SAMPLE_ROWS)
        ]

    def blocks(self, header: Header, columns: list[int]) -> Iterator[Block]:
        rows, done = islice(self._rows(), header.end, None), header.end
        while records := [[_text(row[j]) for j in columns] for row in islice(rows, _BLOCK_ROWS)]:
            yield as_block(records, list(range(done + 1, done + 1 + len(records))), len(columns))
            done += len(records)

    def _rows(self) -> Iterator[list[Any]]:
        """Rows from the sheet's first, with a label that is merged down several rows repeated in each."""
        if self._sheet.start is None:
            return
        left = self._sheet.start[1]
        above: dict[int, list[int]] = {}
        for (top, column), (bottom, _) in self._sheet.merged_cell_ranges or ():
            for row in range(top + 1, min(bottom, self._sheet.end[0]) + 1):
                above.setdefault(row, []).append(column - left)
        previous: list[Any] = []
        for number, cells in enumerate(self._sheet.iter_rows()):
            for j in above.get(number, ()):
                # A merged count belongs to its rows together; repeating it would count it twice.
                if 0 <= j < len(previous) and (j == 0 or isinstance(previous[j], str)):
                    cells[j] = previous[j]
            yield (previous := cells)


def open_workbook(path: Path) -> dict[str, Callable[[], Sheet]]:
    """Each worksheet's name, visible ones first, and how to read it."""
    with _reading(path), path.open("rb") as file:
        if file.read(2) != b"PK" or "xl/workbook.xml" not in _checked_parts(path):
            return _converted(path)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)

    def read(name: str) -> Sheet:
        with _reading(path):
            return Sheet(book.get_sheet_by_name(name))

    sheets = sorted(book.sheets_metadata, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
    return {sheet.name: partial(read, sheet.name) for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet}


def _converted(path: Path) -> dict[str, Callable[[], Sheet]]:
    damaged = InputError(
        f"{path.name} cannot be read as a workbook: it is damaged, or protected by a password. "
        "Save it again as .xlsx or CSV, without one."
    )
    return {
        name: partial(Sheet, SimpleNamespace(**sheet, iter_rows=sheet["rows"].__iter__))
        for name, sheet in convert(path, "workbook", None, damaged)[0]["sheets"].items()
    }


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        return f"{cell:.4f}" if round(cell, 3) == cell != round(cell, 2) else repr(cell)  # 1.234 is not 1,234
    return str(cell)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, zipfile.zlib.error, RuntimeError, EOFError, OSError):  # type: ignore[attr-defined]
        raise InputError(
            f"{path.name} cannot be read as an Excel workbook: it is damaged or incomplete. "
            "Save it again as .xlsx or CSV."
        ) from None


def _checked_parts(path: Path) -> list[str]:
    limits, fix = Limits(), "Save the sheet as CSV"
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(archive.namelist()):
            raise InputError(
                f"{path.name} is a zip archive, not a table. Unzip it and choose the table inside. "
                "If it holds the boundaries, the two files may be the wrong way round."
            )
        limits.check("archive_members", len(members), f"{path.name} has too many parts", fix)
        limits.check(
            "unpacked_bytes", sum(m.file_size for m in members), f"{path.name} unpacks too large", fix
        )
        for member in members:
            if member.filename.startswith("xl/worksheets/") and _extent(archive, member) > _MOST_CELLS:
                raise InputError(
                    f"A sheet of {path.name} spans more than {_MOST_CELLS:,} cells. "
                    "Delete any stray cell far from the table, or save the sheet as CSV."
                )
        return archive.namelist()


def _extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """About how many cells a sheet spans. The reader allocates them all, even for one stray far cell."""
    rows, columns, tail = 0, 26, b""
    with archive.open(member) as file:
        while chunk := file.read(1 << 22):
            text, tail = tail + chunk, chunk[-200:]
            rows = max([rows, *map(int, _ROW.findall(text))])
            for letters in set(_FAR_CELL.findall(text)):
                columns = max(columns, sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1])))
    return rows * columns
