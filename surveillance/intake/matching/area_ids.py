"""Area IDs as text, matched to the boundaries' however a spreadsheet or the Census has spelled them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.limits import Limits
from surveillance.intake.matching.places import Gazetteer, closest_columns, state_code
from surveillance.intake.recipe import option
from surveillance.intake.report import listed
from surveillance.intake.tables.columns import Column, each, fold
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.markers import is_blank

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
_GISJOIN = re.compile(r"g(\d\d)0(\d{3})0(\d{6,7}|\d{10})?")  # NHGIS adds a digit to state and county
WORDS = r".*\pL\pL.*"
_CODE = r"([a-z]{0,4}[0-9]{2,15})"
_CODE_BESIDE_NAME = (
    rf"[(\[]?{_CODE}[)\]]?[ :|-]+[^0-9 :|-].*|.*[^0-9] ?[(\[]{_CODE}[)\]]|.*[^0-9] ?[:|-] ?{_CODE}"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([,' ])[0-9]{3}(?:\1[0-9]{3})*|(?:\.[0-9]{3}){2,})")


def bare(text: str) -> str:
    """An ID without case, a Census prefix, a ZIP+4 suffix or a spreadsheet's number format."""
    if text.isascii() and text.isalnum() and "US" not in text.upper():
        found = _GISJOIN.fullmatch(text.lower()) if text[0] in "Gg" else None
        return "".join(found.groups("")) if found else text.lower()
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


def census_width(ids: Iterable[str]) -> int:
    """5, 11 or 12 if the IDs look like those of counties, tracts or block groups; otherwise 0."""
    widths = Counter(len(text) if text.isdigit() else 0 for text in map(bare, ids))
    return {4: 5, 5: 5, 10: 11, 11: 11, 12: 12}.get(max(widths, key=widths.__getitem__, default=0), 0)


def completed(keys: Iterable[str], mapped: list[str]) -> dict[str, str]:
    """Whole Census IDs for keys that lack the state, or the state and county, which a map's IDs all share.

    Nearly all must fit, or most of the map be covered: counties that a state numbers from 1 fit by halves.
    """
    short = {key for key in keys if key.isdigit() and key != "0"}
    whole, width = {key for key in map(id_key, mapped) if key.isdigit()}, census_width(mapped)
    for shared in (2, 5):
        starts = {key.zfill(width)[:shared] for key in whole}
        if shared >= width or len(starts) != 1 or any(len(key) > width - shared for key in short):
            continue
        if not state_code(min(starts)[:2]):
            break
        found = {key: (min(starts) + key.zfill(width - shared)).lstrip("0") for key in short}
        fitting = {key: full for key, full in found.items() if full in whole}
        is_numbering = width == 5 and sum(int(key) % 2 == 0 for key in short - set(fitting)) > len(short) / 5
        if fitting and not is_numbering and len(fitting) >= 0.8 * min(len(short - {"999"}), len(whole)):
            return fitting
    return {}


def with_check_digits(keys: Iterable[str], mapped: Iterable[str]) -> dict[str, str]:
    """The map's key for each that has one last digit fewer or more, as Brazil's municipalities may.

    The digit must tell no two codes apart, which a block group's does, and nearly all must then fit.
    """
    ours, theirs = ({key for key in side if key.isdigit() and 5 <= len(key) <= 9} for side in (keys, mapped))
    for short, long in ((ours, theirs), (theirs, ours)):
        stems = {key[:-1]: key for key in long}
        shared = short.intersection(stems)
        if shared and len(stems) == len(long) and len(shared) >= 0.8 * min(len(short), len(long)):
            return (
                {key: stems[key] for key in shared} if short is ours else {stems[key]: key for key in shared}
            )
    return {}


def inner_codes(column: Column) -> Column | None:
    """The codes behind value labels, or beside names, as in `Alamance (37001)` or `37001 - Alamance`."""
    if column.label_codes:
        return column.coded()
    if not (has_code := column.matches(_CODE_BESIDE_NAME)).any():
        return None
    codes = column.texts[has_code].str.replace(f"(?i)^(?:{_CODE_BESIDE_NAME})$", r"\1\2\3", regex=True)
    return replace(column, texts=column.texts.mask(has_code, codes))


Names = tuple[dict[str, list[str]], list[str]]  # columns of the areas' names; and their states' codes


class AreaIndex:
    """Finds IDs among the sorted IDs of a study's areas. `names` is called only if a table uses names."""

    def __init__(self, ids: Iterable[str], names: Callable[[], Names] | None = None) -> None:
        self.ids = list(ids)
        self._names = cache(names or (lambda: ({}, [""] * len(self.ids))))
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
        if (found == UNMATCHED).any():
            found = self._without_state(column, found)
            if inner := inner_codes(column):
                coded = self._without_state(inner, each(self.find, inner.texts, np.int32))
                half = min(len(found), len(self.ids)) / 2
                if np.count_nonzero(coded >= 0) > max(float(np.sum(found >= 0)), half):
                    return np.where(found == NO_ID, found, coded)
            found = self._by_name(column, found)
        column.refuse_texts(
            (found < 0) & is_destroyed(column),
            "Excel has turned the ID into scientific notation and destroyed its last digits",
            "They cannot be recovered from this file. Export the table again, and either do not open it in "
            "Excel or import that column as text",
        )
        return found

    def _without_state(self, column: Column, found: np.ndarray) -> np.ndarray:
        if (found >= 0).any():  # among whole IDs, 37 is the state and not its county 037
            return found
        keys = each(id_key, column.texts)
        whole = completed(keys, self.ids) or with_check_digits(keys, self.by_key)
        return np.array(
            [self.by_key.get(whole.get(key, key), row) for key, row in zip(keys, found, strict=True)],
            np.int32,
        )

    def _by_name(self, column: Column, found: np.ndarray) -> np.ndarray:
        """Other spellings of IDs that are names; or, for a column of names, the boundaries' own names."""
        worded = np.flatnonzero(column.matches(WORDS) & (found != NO_ID))
        if not (found[worded] == UNMATCHED).any():
            return found
        is_names = 2 * np.sum(found >= 0) < len(worded)
        if not is_names and all(map(str.isdigit, self.by_key)):
            return found
        names, states = self._names()
        texts, found = column.texts.iloc[worded].tolist(), found.copy()
        names = closest_columns(names, texts) if is_names else {}
        meant = Gazetteer([self.ids, *names.values()], states).find(texts)
        if unclear := [
            text
            for text, rows, row in zip(texts, meant, found[worded], strict=True)
            if len(rows) > 1 and row < 0
        ]:
            first = meant[texts.index(unclear[0])]
            raise Question(
                f"{column.file}, column '{column.name}': {listed(unclear)} could be more than one area of "
                f"the map, such as {listed(self.ids[row] for row in first)}. Give each row a code, or its "
                f"state and name together, as the {option('id')}. If they are parts of one area, choose the "
                f"names as the {option('area_id')} and turn on {option('dissolve')}.",
                answers=[
                    Answer("They are parts of one area", {"area_id": name, "dissolve": True})
                    for name in names
                    if len({names[name][row] for row in first}) == 1
                ][:1],
            )
        found[worded] = [
            (row if row >= 0 else rows[0]) if rows else UNMATCHED
            for rows, row in zip(meant, found[worded], strict=True)
        ]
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
    """One ID column from state, county, tract and block group columns, in that order; or state and name."""
    if len(parts) == 1:
        return parts[0]
    parts = [part.coded() for part in parts]
    if len(parts) > len(CENSUS_PARTS):
        raise InputError(
            f"An ID in {parts[0].file} has at most four parts: state, county, tract, block group."
        )
    is_name = len(parts) == 2 and parts[1].matches(WORDS).mean() > 0.5
    # The name may come first, as in county,state.
    is_reversed = len(parts) == 2 and _states_in(parts[1]) > 0.8 > _states_in(parts[0])
    is_name = parts[0].matches(WORDS).mean() > 0.5 if is_reversed else is_name
    codes, texts = np.zeros(len(parts[0].codes), np.int64), np.array([""], object)
    for part, width in zip(parts[::-1] if is_reversed else parts, CENSUS_PARTS.values(), strict=False):
        digits = np.where(is_blank(part), "", part.texts) if is_name else _padded(part, width)
        codes, pairs = pd.factorize(codes * len(digits) + part.codes)
        before, own = texts[pairs // len(digits)], digits[pairs % len(digits)]
        texts = np.array([_joined(a, b, width, is_name) for a, b in zip(before, own, strict=True)], object)
    merged, distinct = pd.factorize(texts)
    name = ",".join(part.name for part in parts)
    return replace(
        parts[0], name=name, texts=pd.Series(distinct, dtype="str"), codes=merged[codes].astype(np.int32)
    )


def _states_in(column: Column) -> float:
    """The share of a column's texts that are US states, by name or abbreviation."""
    if len(column.texts) > 100:
        return 0.0
    return float(np.mean([bool(state_code(text)) and not text[0].isdigit() for text in column.texts]))


def _joined(before: str, own: str, width: int, is_name: bool) -> str:
    if is_name:
        return f"{own}, {before}" if own and before else own or before
    return own if own.isdigit() and len(own) > width else before + own


def _padded(part: Column, width: int) -> np.ndarray:
    """A part at its full width; or, if it repeats the parts before it, at their joint width."""
    as_published = width == 6 and part.matches(r"\d{1,4}\.\d?[1-9]|\d{1,4}\.\d\d").any()  # tract 101.02
    joint = int(np.cumsum(widths := list(CENSUS_PARTS.values()))[widths.index(width)])

    def pad(text: str) -> str:
        if as_published and re.fullmatch(r"\d{1,4}(\.\d\d?)?", text):
            text = f"{Decimal(text) * 100:.0f}"
        digits = (width == 2 and state_code(text)) or bare(text)
        return digits.zfill(width if len(digits) <= width else joint) if digits.isdigit() else text

    return np.where(is_blank(part), "", each(pad, part.texts))
