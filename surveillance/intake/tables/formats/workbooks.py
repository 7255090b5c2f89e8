"""Excel workbooks."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from surveillance.errors import InputError
from surveillance.intake.limits import Limits
from surveillance.intake.tables.columns import Block
from surveillance.intake.tables.formats.delimited import as_block
from surveillance.intake.tables.header import SAMPLE_ROWS, Header, Record
from surveillance.notices import Notice

_BLOCK_ROWS = 100_000
_MOST_CELLS = 60_000_000
_FAR_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{2,3})\d+"[^>/]*>')
_ROW = re.compile(rb'<(?:\w+:)?row [^>]*?r="(\d+)"[^>/]*>')


def list_sheets(path: Path) -> list[str]:
    """The names of the worksheets, visible ones first."""
    with _reading(path):
        _check_size(path)
        with path.open("rb") as file:
            sheets = CalamineWorkbook.from_filelike(file).sheets_metadata
    sheets = sorted(sheets, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
    return [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]


class Sheet:
    """One sheet of a workbook that `list_sheets` has accepted."""

    def __init__(self, path: Path, sheet: str) -> None:
        self.notices: list[Notice] = []
        self.skipped: list[int] = []
        with _reading(path), path.open("rb") as file:
            self._sheet = CalamineWorkbook.from_filelike(file).get_sheet_by_name(sheet)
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
            for row in range(top + 1, min(bottom, self._sheet.end[0]) + 1):  # type: ignore[index]
                above.setdefault(row, []).append(column - left)
        previous: list[Any] = []
        for number, cells in enumerate(self._sheet.iter_rows()):
            for j in above.get(number, ()):
                # A merged count belongs to its rows together; repeating it would count it twice.
                if 0 <= j < len(previous) and (j == 0 or isinstance(previous[j], str)):
                    cells[j] = previous[j]
            yield (previous := cells)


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


def _check_size(path: Path) -> None:
    limits, fix = Limits(), "Save the sheet as CSV"
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path.name} is a zip archive, not a table. Unzip it and choose the CSV, TSV, Excel "
                "(.xlsx) or Parquet file. If it holds the boundaries, the two files may be the wrong way "
                "round."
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
