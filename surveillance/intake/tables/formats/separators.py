"""What parts the columns of a text file, judged from its first lines."""

import csv
import re
from collections import Counter
from contextlib import suppress

from surveillance.intake.tables.header import Record, has_number

_GAP, _MARGIN = re.compile(r"[ \t]{2,}|\t|(?<!\d)\xa0"), re.compile(r"^[ \t]|[ \t]$", re.MULTILINE)


def parse(lines: list[str], separator: str) -> list[Record]:
    records: list[Record] = []
    with suppress(csv.Error):  # reading the whole file will name the row
        records.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return records


def regularity(lines: list[str], separator: str) -> int:
    """How many rows a separator splits, counting twice those with the usual number of cells."""
    widths = Counter(len(record) for record in parse(lines, separator) if len(record) > 1)
    return widths.total() + max(widths.values(), default=0)


def closed_up(text: str, separator: str) -> str:
    """Text with one separator in each gap between columns."""
    return _MARGIN.sub("", _GAP.sub(separator, text))


def find_gap(lines: list[str], separator: str) -> str | None:
    """If spaces part the columns better than the separator does: a space, or a tab for wide gaps alone."""

    def usual(records: list[Record]) -> list[Record]:
        widths = Counter(len(record) for record in records if len(record) > 1)
        return [record for record in records for width, _ in widths.most_common(1) if len(record) == width]

    def merit(gap: str) -> int:
        rows = usual(parse([closed_up(line, gap) for line in lines], gap))
        parted = [row for row in rows if any(separator in cell and not has_number([cell]) for cell in row)]
        return len(rows) if 2 * sum(map(has_number, rows)) >= len(rows) > 2 * len(parted) else 0

    best = max(" \t", key=merit)
    return best if merit(best) > len(usual(parse(lines, separator))) else None


def has_row_names(records: list[Record]) -> bool:
    """R's write.table starts each row with its number, and gives those no heading."""
    rows = [record for record in records[1:] if record]
    return (
        bool(rows)
        and all(len(row) == len(records[0]) + 1 and row[0].isdecimal() and len(row[0]) < 5 for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )
