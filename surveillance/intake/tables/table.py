"""One way to read every kind of table: open it, look at its columns, then read the ones needed."""

from __future__ import annotations

import difflib
import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.limits import Limits
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import Report, listed
from surveillance.intake.tables.bands import restore_bands
from surveillance.intake.tables.columns import Block, Column, ColumnBuilder, Style, fold, tidy
from surveillance.intake.tables.formats import satscan
from surveillance.intake.tables.formats.census_zip import census_data
from surveillance.intake.tables.formats.delimited import Delimited
from surveillance.intake.tables.formats.native import native_kind, read_native
from surveillance.intake.tables.formats.seer import read_seer
from surveillance.intake.tables.formats.typed import Typed, read_frame, read_json, read_parquet
from surveillance.intake.tables.formats.workbooks import WORKBOOK_STARTS, Sheet, open_workbook
from surveillance.intake.tables.header import Header, find_header, name_key
from surveillance.intake.tables.markers import parse_bounds
from surveillance.intake.tables.numerals import likely_decimal
from surveillance.notices import Notice, note, private, things, warning

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_OTHER_FORMATS = {
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS can read. Save it as a data set",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF, not a table. Choose a CSV file or a workbook",
    b"SQLite f": "a database, not a table. The two files may be the wrong way round",
}


@dataclass
class Table:
    name: str
    header: Header
    style: Style
    blocks: Callable[[list[int]], Iterator[Block]]
    text: Delimited | Sheet | None = None
    sheets: list[str] = field(default_factory=list)
    sheet: str | None = None
    format: str = ""  # of a file whose columns have fixed roles, such as "satscan-cases"
    notices: list[Notice] = field(default_factory=list)
    label_codes: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return self.header.names

    @property
    def distinct_names(self) -> list[str]:
        """The names that only one column has."""
        return [name for name, count in Counter(self.names).items() if count == 1]

    def find(self, name: str) -> str | None:
        """The table's own spelling of a column's name, if it has that column."""
        for headings, key in ((self.names, tidy), (self.names, name_key), (self.header.labels, name_key)):
            wanted = key(name)
            found = [self.names[j] for j, heading in enumerate(headings) if key(heading) == wanted]
            if len(found) > 1:
                raise InputError(f"{self.name} has {len(found)} columns called '{name}'. Rename all but one.")
            if found:
                return found[0]
        return None

    def like(self, pattern: str) -> list[str]:
        """The columns whose names match, without case or punctuation."""
        return [name for name in self.names if re.fullmatch(pattern, re.sub(r"\W", "", name_key(name)))]

    def require(self, name: str, role: str) -> str:
        """As `find`, but a column that is not there is refused. `role` is the option that named it."""
        if found := self.find(name):
            return found
        raise InputError(
            f"{self.name} has no column '{name}', chosen as {option(role)}. {suggest(name, self.names)}",
            options=[role],
        )

    def read(self, names: Iterable[str], most: int | None = None) -> dict[str, Column]:
        """The named columns; with `most`, only about that many rows from the top."""
        builders = {name: ColumnBuilder() for name in names}
        places = {name: j for j, name in reversed(list(enumerate(self.names)))}
        limits, size, numbers = Limits(), 0, [np.zeros(0, np.int32)]
        for arrays, rows in self.blocks([places[name] for name in builders]):
            size += len(rows)
            limits.check(
                "rows", size, f"{self.name} has too many rows", "Keep fewer, or aggregate them first"
            )
            for (name, builder), values in zip(builders.items(), arrays, strict=True):
                try:
                    builder.add(values[:most])
                except pa.ArrowException:
                    if not most:
                        raise InputError(
                            f"{self.name}, column '{name}': it holds neither text nor numbers. Choose "
                            "another."
                        ) from None
                    builder.add(pa.nulls(len(rows[:most]), pa.string()))
            numbers.append(rows[:most])
            if most and size >= most:
                break
        if size == 0:
            raise InputError(
                f"{self.name} has a header but no rows of data. Check that it was saved in full."
            )
        rows = np.concatenate(numbers)
        typed = replace(self.style, decimal=".")
        columns = {}
        for name, builder in builders.items():
            style, codes = typed if builder.is_typed else self.style, self.label_codes.get(name, {})
            columns[name] = self._mended(Column(self.name, name, *builder.finish(), rows, style, codes))
        return columns

    def describe(self, report: Report) -> None:
        """Say what was skipped or assumed while reading."""

        def say(kind: str, template: str, **figures: object) -> None:
            report.add(note(kind, template, file=self.name, **figures))

        if len(self.sheets) > 1:
            say(
                "sheet",
                "{file} has {sheets}; '{sheet}' was read.",
                sheets=things(len(self.sheets), "sheet"),
                sheet=self.sheet,
            )
        if self.header.row:
            say(
                "header-row",
                "The header of {file} is row {row}; the rows above were skipped.",
                row=self.header.row + 1,
            )
        if self.header.end > self.header.row + 1:
            say(
                "second-header",
                "Row {row} of {file} was skipped as a second row of headings.",
                row=self.header.end,
            )
        if self.text and (rows := self.text.skipped):
            say(
                "skipped-lines",
                "Skipped {lines} of notes in {file}, from row {row}.",
                lines=things(len(rows), "line"),
                row=private(str(rows[0]), "(withheld)"),
            )
        report.add(*dict.fromkeys([*(self.text.notices if self.text else ()), *self.notices]))

    def _mended(self, column: Column) -> Column:
        column, bands = restore_bands(column)
        if bands:
            self.notices.append(
                warning(
                    "bands-as-dates",
                    "Excel had made dates of the bands in {file}, column '{column}'. "
                    "They were read as {bands}.",
                    file=self.name,
                    column=column.name,
                    bands=", ".join(f"{band} for '{text}'" for text, band in sorted(bands.items())),
                )
            )
        return column


def open_table(
    source: Source,
    recipe: Recipe,
    *,
    label: str = "",
    wanted: Collection[str] = (),
    ask: bool = True,
) -> Table:
    """Open a file by its content, whatever its suffix.

    A further table has a `label`, which names it if it is a DataFrame.
    `wanted` columns help to find the header and the sheet. With `ask`, a tie of sheets is refused.
    """
    decimal = {"point": ".", "comma": ",", None: None}[recipe.decimal]
    style = Style(
        decimal,
        ".",
        recipe.missing,
        parse_bounds(recipe.suppressed),
        recipe.date_origin,
        recipe.as_is,
        recipe.period_labels,
        recipe.weeks,
    )
    if isinstance(source, pd.DataFrame):
        return _typed_table(read_frame(source), label or "The table", style)
    path = Path(source)
    try:
        with path.open("rb") as file:
            magic = file.read(256)
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else (error.strerror or "it is unreadable").lower()
        raise InputError(
            f"{path} cannot be opened: {cause}. Check the name, and close it in Excel."
        ) from None
    Limits().check("upload_bytes", path.stat().st_size, f"{path.name} is too large", "Remove unused columns")
    if (people := read_seer(path, magic)) is not None:
        template = "{file} was read as SEER's populations by year, county, sex and age, of all races."
        said = note("seer-file", template, file=path.name)
        return replace(_typed_table(read_frame(people), path.name, style), notices=[said])
    for start, problem in _OTHER_FORMATS.items():
        if magic.startswith(start):
            raise InputError(f"{path.name} is {problem}.")
    if magic.startswith(b"PAR1"):
        return _typed_table(read_parquet(path), path.name, style)
    if kind := native_kind(magic):
        return _typed_table(read_native(path, kind, recipe.encoding), path.name, style)
    if re.match(rb"[\xef\xbb\xbf\xff\xfe\s]*\[\s*[\[{]", magic.replace(b"\0", b"")):
        return _typed_table(read_json(path), path.name, style)

    def table_of(text: Delimited | Sheet) -> Table:
        header = find_header(path.name, text.sample, wanted)
        cells = {cell for record in text.sample[header.end :] for cell in record}
        separator = text.separator if isinstance(text, Delimited) else ""
        own = replace(style, likely_decimal=likely_decimal(cells, separator))
        return Table(path.name, header, own, partial(text.blocks, header), text)

    if not magic.startswith(WORKBOOK_STARTS):
        return _satscan_table(path, recipe, style) or table_of(Delimited(path, recipe.encoding))
    if magic.startswith(b"PK") and (data := census_data(path, recipe.encoding)):
        return table_of(data)

    book, tables = open_workbook(path), []
    for name in _named_sheet(path, list(book), recipe.sheet) if recipe.sheet else book:
        sheet = book[name]()
        if any(map(any, sheet.sample)):
            tables.append(replace(table_of(sheet), sheets=list(book), sheet=name))
    return _choose_sheet(path, tables, wanted, ask, is_main=not label)


def suggest(name: str, names: list[str], noun: str = "columns") -> str:
    """What to try instead of a column name that was not found."""
    by_key = {name_key(other): other for other in names}
    close = difflib.get_close_matches(name_key(name), by_key, 1)
    return (f"Did you mean '{by_key[close[0]]}'? " if close else "") + f"The {noun} are {listed(names, 30)}."


def _typed_table(source: Typed, name: str, style: Style) -> Table:
    header = Header(list(map(tidy, source.names)), list(map(tidy, source.labels)), 0, 0)
    style = replace(style, decimal=source.decimal or style.decimal)
    return Table(name, header, style, source.blocks, label_codes=source.label_codes)


def _satscan_table(path: Path, recipe: Recipe, style: Style) -> Table | None:
    if (suffix := path.suffix.lower()) not in satscan.FORMATS:
        return None
    text = Delimited(path, recipe.encoding, spaced=True)
    if not (header := satscan.satscan_header(suffix, text.sample)):
        return None
    if len(header.names) > satscan.MOST_COLUMNS:  # each would be taken for a covariate
        raise InputError(
            f"{path.name} has {len(header.names):,} values in its first line, too many for a SaTScan file. "
            "Check that its line breaks were kept."
        )
    blocks = partial(satscan.dated_blocks, text, header)
    said = note(
        "satscan-file",
        "{file} was read as a SaTScan file: {columns}.",
        file=path.name,
        columns=", ".join(header.names),
    )
    return Table(
        path.name,
        header,
        replace(style, decimal="."),
        blocks,
        text,
        format=satscan.FORMATS[suffix],
        notices=[said],
    )


def _named_sheet(path: Path, sheets: list[str], name: str) -> list[str]:
    if found := [sheet for sheet in sheets if fold(sheet) == fold(name)]:
        return found[:1]
    raise Question(
        f"{path.name} has no sheet '{name}'. Choose a {option('sheet')} from {listed(sheets, 30)}.",
        answers=[Answer(sheet, {"sheet": sheet}) for sheet in sheets],
    )


def _choose_sheet(
    path: Path, tables: list[Table], wanted: Collection[str], ask: bool, is_main: bool
) -> Table:
    if not tables:
        raise InputError(
            f"{path.name} is empty. Choose a sheet with a header row and at least one row of data."
        )
    keys = set(map(name_key, wanted))
    fit = [(len(keys.intersection(map(name_key, table.names))), len(table.names) > 1) for table in tables]
    best = [table for table, score in zip(tables, fit, strict=True) if score == max(fit)]
    if len(best) > 1 and ask:
        cause = f"{path.name} has several sheets that could be meant: {listed((t.sheet for t in best), 30)}."
        if not is_main:
            raise InputError(f"{cause} Save that one as a file of its own.")
        raise Question(
            f"{cause} Choose the {option('sheet')}, or save that one as a file of its own.",
            answers=[Answer(str(table.sheet), {"sheet": table.sheet}) for table in best],
        )
    return max(best, key=lambda table: len(table.text.sample) if table.text else 0)
