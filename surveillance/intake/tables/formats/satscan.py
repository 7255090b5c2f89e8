"""SaTScan's input files. They have no header, so the suffix says what their columns are."""

import re
from collections.abc import Iterator
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from surveillance.intake.tables.columns import Block
from surveillance.intake.tables.formats.delimited import Delimited
from surveillance.intake.tables.header import Header, Record
from surveillance.intake.tables.numerals import NUMBER

FORMATS = {
    ".cas": "satscan-cases",
    ".ctl": "satscan-controls",
    ".pop": "satscan-population",
    ".geo": "satscan-coordinates",
}
MOST_COLUMNS = 100
_DATE = r"(19|20)\d\d|\d{1,4}([-/.]\d{1,4}){1,2}"


def satscan_header(suffix: str, sample: list[Record]) -> Header | None:
    """Names for the columns, unless the file has a header of its own."""
    rows = [row for row in sample if len(row) > 1]
    if not rows or not re.fullmatch(f"{NUMBER}|{_DATE}", rows[0][1]):
        return None
    if suffix == ".geo":
        in_degrees = all(_within(row[1], 90) and _within(row[-1], 180) and len(row) == 3 for row in rows)
        names = ["location", "latitude", "longitude"] if in_degrees else ["location", "x", "y"]
    elif suffix == ".pop":
        names = ["location", "date", "population"]
    else:
        is_dated = all(len(row) > 2 and re.fullmatch(_DATE, row[2]) for row in rows[:20])
        names = ["location", "cases" if suffix == ".cas" else "controls"] + ["date"] * is_dated
    further = "coordinate" if suffix == ".geo" else "covariate"
    return Header(names + [f"{further}{n + 1}" for n in range(len(rows[0]) - len(names))], [], 0, 0)


def dated_blocks(text: Delimited, header: Header, columns: list[int]) -> Iterator[Block]:
    """A date may start with a year of two digits: 73 is 1973, and 01/11/22 is in November 2001."""
    latest = f"{(date.today().year + 10) % 100:02d}"  # populations are projected a little way ahead
    place = header.names.index("date") if "date" in header.names else -1
    is_generic = any(re.fullmatch(r"-?\d|\d{3}", row[place]) for row in text.sample if len(row) > 2)
    short = r"^\d\d([-/.]\d\d?){1,2}$" if is_generic else r"^\d\d([-/.]\d\d?){0,2}$"
    for arrays, rows in text.blocks(header, columns):
        if place in columns:
            dates = arrays[columns.index(place)].cast(pa.string())
            century = pc.if_else(pc.greater(pc.utf8_slice_codeunits(dates, 0, 2), latest), "19", "20")
            full = pc.binary_join_element_wise(century, dates, "")
            arrays[columns.index(place)] = pc.if_else(pc.match_substring_regex(dates, short), full, dates)
        yield arrays, rows


def _within(text: str, most: float) -> bool:
    return not re.fullmatch(r"[+-]?\d+(\.\d*)?", text) or abs(float(text)) <= most
