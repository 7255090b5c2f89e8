"""Finds a table's header among titles and notes, from its first rows."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from surveillance.errors import InputError
from surveillance.intake.tables.columns import fold, tidy
from surveillance.intake.tables.markers import MISSING, SUPPRESSED
from surveillance.intake.tables.numerals import NUMBER

Record = list[str]

SAMPLE_ROWS = 300
NOTE = (
    r"(#|//|--|[*†‡©]+ ?\pL|\(?\d+ rows?\b|(data )?sources?\b|(foot)?notes?\b|\[?\(?\d[)\]]? \pL+ \pL+ ).*"
    r"|(generated|exported|created|printed|downloaded|report|table|title|date)\b[^:]*:.*"
)
_NOTE = re.compile(NOTE.replace(r"\pL", r"[^\W\d]"), re.IGNORECASE | re.DOTALL)
_NUMBER = re.compile(NUMBER)
_NO_NUMBER = re.compile(f"{MISSING}|{SUPPRESSED}", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    names: list[str]
    labels: list[str]  # a second row of headings, as in Census downloads, or variable labels; or empty
    row: int  # how many rows lie above the names
    end: int  # how many rows lie above the data


def find_header(file: str, sample: list[Record], wanted: Collection[str] = ()) -> Header:
    """`wanted` names columns that the analyst has chosen, which outweigh the look of the rows."""
    rows = [[tidy(cell) for cell in record] for record in sample]
    filled = [sum(map(bool, row)) for row in rows]
    if not any(filled):
        raise InputError(f"{file} is empty. Choose a table with a header row and at least one row of data.")
    usual = max(Counter(filter(None, filled)).items(), key=lambda item: (item[1] * item[0] ** 2, item[0]))[0]
    wide = [i for i, count in enumerate(filled) if count >= max(usual - 1, min(usual, 2))]
    top = wide[0]
    for below in wide[1:]:  # a title with commas in it can be as wide as the table
        is_title = below > top + 1 or filled[top] < filled[below] or _NOTE.fullmatch(_first(rows[top]))
        if has_number(rows[below]) or not is_title or _repeats(rows[below], rows[below + 1 :]):
            break
        top = below

    keys = {name_key(name) for name in wanted}
    named = [len(keys.intersection(map(name_key, row))) for row in rows[:100]] + [0] * len(rows)
    labelled = _is_labels(rows, top + 1)
    if max(named) > named[top] + (named[top + 1] if labelled else 0):
        top = named.index(max(named))
        labelled = _is_labels(rows, top + 1)

    width = max(i + 1 for i, cell in enumerate(rows[top]) if cell)
    names = [re.sub(r'^#\s*(?=\w+$)|^"(.*)"$', r"\1", cell) for cell in rows[top][:width]]
    names = [name or f"column {i + 1}" for i, name in enumerate(names)]
    return Header(names, rows[top + 1][:width] if labelled else [], top, top + 1 + labelled)


def name_key(name: str) -> str:
    """A column's name as it is compared: case, spaces and underscores do not count."""
    return re.sub(r"[\s_]", "", fold(name))


def is_note(record: Record) -> bool:
    """Whether a row that does not fit the table is prose, not damaged data."""
    cells = [cell for cell in map(tidy, record) if cell]
    if not cells or _NOTE.fullmatch(cells[0]):
        return True
    if len(cells) == 1:
        return not re.fullmatch(r"[^\s\d]*\d\S*", cells[0])
    return len(cells[0].split()) >= 3 and not has_number(cells)


def _first(row: Record) -> str:
    return next(filter(None, row), "")


def has_number(row: Record) -> bool:
    return any(map(_NUMBER.fullmatch, row))


def _repeats(row: Record, later: list[Record]) -> bool:
    """Headings do not recur in their own columns, as the values of a table of words do."""
    return any(a and a == b for other in later if other != row for a, b in zip(row, other, strict=False))


def _is_labels(rows: list[Record], at: int) -> bool:
    """Whether a row holds words in every column where the rows below hold numbers."""
    if at + 1 >= len(rows) or has_number(rows[at]):
        return False
    below = [row for row in rows[at + 1 : at + 51] if any(row)]
    over_numbers = [
        cell
        for j, cell in enumerate(rows[at])
        if not _NO_NUMBER.fullmatch(cell)
        and 2 * sum(has_number(row[j : j + 1]) for row in below) > len(below)
    ]
    is_data = any(cell[:1].isdigit() and "US" not in cell for cell in over_numbers)
    shares_words = _repeats(rows[at], below)
    return sum(map(bool, rows[at])) > 1 and bool(over_numbers) and not is_data and not shares_words
