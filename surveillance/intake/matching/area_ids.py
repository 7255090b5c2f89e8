"""Area IDs as text, matched to the boundaries' however a spreadsheet or the Census has spelled them."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.limits import Limits
from surveillance.intake.tables.columns import Column, each, fold
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.numerals import is_blank

UNMATCHED = -1
NO_ID = -2
_IDS_AN_AREA = 10  # a table may cover more than the map, or smaller areas

# The parts of a Census GEOID: how they are headed, and their widths.
CENSUS_PARTS = {
    r"st(ate)?(fp|fips|a|code|id)?\d*": 2,
    r"(county|cnty|co)(fp|fips|a|code|id)?\d*": 3,
    r"(census)?tract(ce|a|code|id|fips)?\d*": 6,
    r"(blockgroup|blkgrp|blckgrp|blkgroup|bg)(ce|a|code|id)?\d*": 1,
}
# Dropping this many digits turns a GEOID into that of the area around it.
NESTING = {
    1: ("block groups", "tracts"),
    7: ("block groups", "counties"),
    6: ("tracts", "counties"),
    3: ("blocks", "block groups"),
    4: ("blocks", "tracts"),
    10: ("blocks", "counties"),
}
SCIENTIFIC = r"\d([.,]\d+e\+?|e\+)\d\d?"
_DRESSED = re.compile(r"(?:[0-9]{3}[0-9a-z]{2,4}us)?([0-9]+)(?:[.,]0{1,2}|\.0+)?|([0-9]{5})-[0-9]{4}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([,' ])[0-9]{3}(?:\1[0-9]{3})*|(?:\.[0-9]{3}){2,})")


def bare(text: str) -> str:
    """An ID without case, a Census prefix, a ZIP+4 suffix or a spreadsheet's number format."""
    if text.isascii() and text.isalnum() and "US" not in text.upper():
        return text.lower()
    text = fold(text)
    if _GROUPED.fullmatch(text):
        return re.sub(r"\D", "", text)
    if found := _DRESSED.fullmatch(text):
        return found[1] or found[2]
    if re.fullmatch(SCIENTIFIC, text):
        number = Decimal(text.replace(",", "."))
        if number.as_tuple().exponent <= 0 and number == int(number):  # type: ignore[operator]
            return str(int(number))  # every digit is still there
    return text


def id_key(text: str) -> str:
    """An ID as it is compared, which is without leading zeros too."""
    text = bare(text)
    return (text.lstrip("0") or "0") if text.isdigit() else text


def is_destroyed(column: Column) -> np.ndarray:
    """Which distinct texts are in scientific notation that has lost digits."""
    found = column.matches(SCIENTIFIC)
    found[found] = [not bare(text).isdigit() for text in column.texts[found]]
    return found


class AreaIndex:
    """Finds IDs among the sorted IDs of a study's areas."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.ids = list(ids)
        self._exact = {text: row for row, text in enumerate(self.ids)}
        keys = [id_key(text) for text in self.ids]
        uses = Counter(keys)  # if '01' and '1' are both areas, only the exact spelling will do
        self.by_key = {key: row for row, key in enumerate(keys) if uses[key] == 1}

    def find(self, text: str) -> int:
        row = self._exact.get(text)
        return self.by_key.get(id_key(text), UNMATCHED) if row is None else row

    def locate(self, column: Column) -> np.ndarray:
        """The area of each distinct text, or UNMATCHED, or NO_ID."""
        what = f"{column.file}, column '{column.name}', has far more IDs than a map can have areas"
        Limits().check("areas", len(column.texts) // _IDS_AN_AREA, what, "Check that it holds area IDs")
        found = each(self.find, column.texts, np.int32)
        found[(found < 0) & is_blank(column)] = NO_ID
        column.refuse_texts(
            (found < 0) & is_destroyed(column),
            "Excel has turned the ID into scientific notation and destroyed its last digits",
            "They cannot be recovered from this file. Export the table again, and either do not open it in "
            "Excel or import that column as text",
        )
        return found

    def parents(self, texts: Iterable[str]) -> tuple[int, np.ndarray]:
        """The areas that contain smaller Census areas, and how many digits longer those IDs are."""
        keys = [key if key.isdigit() and len(key) >= 10 else "" for key in map(id_key, texts)]
        found = {
            digits: np.array(
                [
                    self.by_key.get(key[:-digits], UNMATCHED) if key[digits + 3 :] else UNMATCHED
                    for key in keys
                ],
                np.int32,
            )
            for digits in NESTING
        }
        digits = max(found, key=lambda digits: np.sum(found[digits] >= 0))
        return digits, found[digits]


def census_parts(names: list[str]) -> list[str]:
    """The columns that hold state, county, tract and block group, as far as they go."""
    parts: list[str] = []
    for pattern in CENSUS_PARTS:
        found = [name for name in names if re.fullmatch(pattern, name_key(name))]
        if not found:
            break
        parts.append(max(found, key=lambda name: bool(re.search("fp|fips|ce|code", name_key(name)))))
    return parts if len(parts) > 1 else []


def join_parts(parts: list[Column]) -> Column:
    """One ID column from state, county, tract and block group columns, in that order."""
    if len(parts) == 1:
        return parts[0]
    if len(parts) > len(CENSUS_PARTS):
        raise InputError(
            f"An ID in {parts[0].file} has at most four parts: state, county, tract, block group."
        )
    codes, texts = np.zeros(len(parts[0].codes), np.int64), np.array([""], object)
    for part, width in zip(parts, CENSUS_PARTS.values(), strict=False):
        digits = _padded(part, width)
        codes, pairs = pd.factorize(codes * len(digits) + part.codes)
        before, own = texts[pairs // len(digits)], digits[pairs % len(digits)]
        texts = np.array(
            [b if b.isdigit() and len(b) > width else a + b for a, b in zip(before, own, strict=True)], object
        )
    merged, distinct = pd.factorize(texts)
    name = ",".join(part.name for part in parts)
    return replace(
        parts[0], name=name, texts=pd.Series(distinct, dtype="str"), codes=merged[codes].astype(np.int32)
    )


def _padded(part: Column, width: int) -> np.ndarray:
    """A part at its full width; or, if it repeats the parts before it, at their joint width."""
    as_published = width == 6 and part.matches(r"\d{1,4}\.\d?[1-9]|\d{1,4}\.\d\d").any()  # tract 101.02
    joint = int(np.cumsum(widths := list(CENSUS_PARTS.values()))[widths.index(width)])

    def pad(text: str) -> str:
        if as_published and re.fullmatch(r"\d{1,4}(\.\d\d?)?", text):
            text = f"{Decimal(text) * 100:.0f}"
        digits = bare(text)
        return digits.zfill(width if len(digits) <= width else joint) if digits.isdigit() else text

    return np.where(is_blank(part), "", each(pad, part.texts))
