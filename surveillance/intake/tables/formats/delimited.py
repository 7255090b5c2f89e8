"""CSV, TSV and space-separated files in any usual encoding, read block by block."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from surveillance.errors import InputError
from surveillance.intake.recipe import option
from surveillance.intake.tables.columns import Block
from surveillance.intake.tables.formats.separators import (
    closed_up,
    find_gap,
    has_row_names,
    parse,
    regularity,
)
from surveillance.intake.tables.header import SAMPLE_ROWS, Header, Record, has_number, is_note
from surveillance.notices import Notice, warning

BLOCK_CHARACTERS = 1 << 23
SEPARATORS = "\t;|,"
_LONGEST_LINE = 1 << 22
_NOT_TABLE = re.compile(r"\A\s*+(<[?!h]|\[?\s*\{)|[\x01-\x08]")  # markup, JSON or binary
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_STRAY_BYTES = "prevalens-cp1252"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """A UTF-8 file that was edited or appended to on Windows holds some letters in its code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error(_STRAY_BYTES, _as_windows_text)


class Delimited:
    """A text table. Regular blocks are parsed by Arrow; irregular ones row by row, to say what is wrong."""

    def __init__(self, path: Path, encoding: str | None, spaced: bool = False) -> None:
        self.path, self.name = path, path.name
        self.notices: list[Notice] = []
        self.skipped: list[int] = []  # rows that were notes
        self.encoding = self._find_encoding(encoding)
        with self._open() as file:
            head = list(islice(iter(lambda: self._line(file), ""), SAMPLE_ROWS))
        if _NOT_TABLE.search("".join(head)):
            raise InputError(
                f"{self.name} is not a table. Choose a CSV file or a workbook; save a web page as one first. "
                "If it holds the boundaries, the two files may be the wrong way round."
            )
        stated = re.fullmatch(r'"?sep=([\t !#-~])"?\s*', head[0]) if head else None
        self.separator = stated[1] if stated else max(SEPARATORS, key=lambda mark: regularity(head, mark))
        gap = " " if spaced else None if stated else find_gap(head, self.separator)
        self.is_spaced, self.separator = bool(gap), gap or self.separator
        self.sample = parse(list(map(self._evened, head)), self.separator)
        if gap and not spaced and has_row_names(self.sample):
            self.sample[0].insert(0, "")

    def blocks(self, header: Header, columns: list[int]) -> Iterator[Block]:
        width = len(header.names)
        self.skipped, fitter = [], _Fitter(self.name, width, self.is_spaced)
        with self._open() as file:
            row = len(list(islice(self._records(file, 0), header.end)))
            while text := file.read(BLOCK_CHARACTERS):
                text = self._evened(text + self._line(file))
                if (table := self._regular(text, width, columns)) is not None:
                    fitter.saw_blank_end |= self.separator + "\n" in text
                    yield table.columns, np.arange(row + 1, row + 1 + len(table), dtype=np.int32)
                    row += len(table)
                    continue
                block, kept, rows = io.StringIO(text), [], []
                for record in self._records(chain(block, file), row):  # a quoted cell may outrun the block
                    row += 1
                    if fitter.fit(record, row, self.separator):
                        kept.append([record[j] for j in columns])
                        rows.append(row)
                    elif "".join(record).strip():
                        self.skipped.append(row)
                    if block.tell() == len(text):
                        break
                yield as_block(kept, rows, len(columns))
        self.notices += fitter.finish()

    def _evened(self, text: str) -> str:
        return closed_up(text, self.separator) if self.is_spaced else text

    def _regular(self, text: str, width: int, columns: list[int]) -> pa.Table | None:
        """The block as a table, if each of its lines is one row of the right width."""
        text = text if text.endswith("\n") else text + "\n"
        last_line = text.rfind("\n", 0, -1) + 1
        if text.count('"', last_line) % 2 or ('"' in text and self.separator + ' "' in text):
            return None
        names = [str(j) for j in range(width)]
        with suppress(pa.ArrowInvalid):
            table = arrow_csv.read_csv(
                pa.py_buffer(text.encode()),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 27),
                arrow_csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[j] for j in columns],
                ),
            )
            if len(table) == text.count("\n"):
                return table
        return None

    def _records(self, lines: Iterator[str], row: int) -> Iterator[Record]:
        try:
            for record in csv.reader(
                map(self._evened, lines), delimiter=self.separator, skipinitialspace=True
            ):
                row += 1
                yield record
        except csv.Error:
            raise _open_quote(self.name, row + 1) from None

    def _line(self, file: TextIO) -> str:
        line = file.readline(_LONGEST_LINE)
        if len(line) == _LONGEST_LINE:
            raise InputError(
                f"{self.name} is not a table: it has a line of millions of characters. Choose another."
            )
        return line

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        try:
            with self.path.open(
                encoding=self.encoding, errors=_STRAY_BYTES if "utf-8" in self.encoding else "strict"
            ) as file:
                yield file
        except UnicodeError:
            raise InputError(
                f"{self.name} is not a table in {self.encoding} text. Save it as 'CSV UTF-8', "
                f"or give its {option('encoding')}.",
                options=["encoding"],
            ) from None

    def _find_encoding(self, stated: str | None) -> str:
        with self.path.open("rb") as file:
            head = file.read(4096)
            for mark, encoding in _BYTE_ORDER_MARKS.items():
                if head.startswith(mark):
                    return encoding
            if stated:
                try:
                    io.TextIOWrapper(io.BytesIO(), stated)
                except LookupError:
                    raise InputError(
                        f"{option('encoding')} cannot be '{stated}'. Try utf-8 or cp1250.",
                        options=["encoding"],
                    ) from None
            for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
                if 2 * high_bytes.count(0) > len(high_bytes) > 0:
                    return encoding
            decoder, has_utf8 = codecs.getincrementaldecoder("utf-8")(), False
            with suppress(UnicodeDecodeError):
                for chunk in chain([head], iter(lambda: file.read(1 << 20), b"")):
                    has_utf8 = has_utf8 or (not chunk.isascii() and bool(_UTF8_LETTER.search(chunk)))
                    decoder.decode(chunk)
                decoder.decode(b"", final=True)
                return "utf-8"
        if not stated:
            self.notices.append(
                warning(
                    "assumed-encoding",
                    "{file} has text that is not Unicode, which was read as Western European "
                    "(Windows-1252). [advice] If accented letters look wrong, give its {option}.",
                    file=self.name,
                    option=option("encoding"),
                )
            )
        return stated or ("utf-8" if has_utf8 else "cp1252")


class _Fitter:
    """Decides what becomes of rows with too few or too many cells."""

    def __init__(self, file: str, width: int, is_spaced: bool) -> None:
        self.file, self.width, self.is_spaced = file, width, is_spaced
        self.short: list[int] = []
        self.last_note = -1
        self.saw_blank_end = False

    def fit(self, record: Record, row: int, separator: str) -> bool:
        """Whether the record is data. It is padded to the table's width."""
        if any("\n" in cell and cell.count(separator) >= self.width - 1 > 0 for cell in record):
            swallowed = (line for cell in record for line in cell.split("\n")[1:])
            if any(
                line.count(separator) == self.width - 1 and separator + " " not in line for line in swallowed
            ):
                raise _open_quote(self.file, row)
        if len(record) >= self.width and not "".join(record[self.width :]).strip():
            self.saw_blank_end |= not record[self.width - 1] and any(record)
            return True
        is_prose = self.is_spaced and len(record) > 1 and not has_number(record)
        if is_prose or is_note(record) or (len(record) == 1 and self.last_note == row - 1):
            self.last_note = row if record else self.last_note
            return False
        if self.is_spaced:  # a gap does not show which value is lacking
            raise InputError(
                f"{self.file}, row {row}: it has {len(record)} cells but the table has {self.width} columns. "
                "Put quotation marks round any value with a space in it, and write NA for a missing one."
            )
        if len(record) > self.width:
            raise InputError(
                f"{self.file}, row {row}: it has {len(record)} cells but the header has {self.width}. Put "
                f"quotation marks round any value that contains '{separator}', and give each column a name."
            )
        self.short.append(row)
        record += [""] * (self.width - len(record))
        return True

    def finish(self) -> list[Notice]:
        """Some programs drop the empty cells that end a row. Other short rows have lost something."""
        if len(self.short) == 1 or (self.short and self.saw_blank_end):
            raise InputError(
                f"{self.file}, row {self.short[0]}: it has fewer cells than the header's {self.width}, so "
                "the file may be cut short or a value left out. Complete the row or delete it."
            )
        if not self.short:
            return []
        return [
            warning(
                "short-rows",
                "Some rows of {file} have fewer cells than the header, starting at row {row}. "
                "Their last columns were read as blank.",
                file=self.file,
                row=self.short[0],
            )
        ]


def as_block(records: list[Record], rows: list[int], width: int) -> Block:
    return [pa.array([record[j] for record in records], pa.string()) for j in range(width)], np.array(
        rows, np.int32
    )


def _open_quote(file: str, row: int) -> InputError:
    return InputError(
        f"{file}, row {row}: a quotation mark opens here and is not closed, so it swallows the rows below. "
        "Close it or delete it."
    )
