"""Columns as codes into their distinct texts, so that each text is parsed once however many rows hold it."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.report import listed

Block = tuple[list[pa.Array], np.ndarray]  # the chosen columns, and their row numbers

_GROUPED_ABOVE = 200_000
_PADDING = " \t\r\n\x00\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
_WRAPPED = r"""^(?:=?"([^"]*)"|'([^']*)'|'(\d+))$"""  # how spreadsheets are told to keep text as it is


@dataclass(frozen=True)
class Style:
    """What a file shows, or its owner says, about how its values are written."""

    decimal: str | None = None  # "." or ",", if the owner says
    likely_decimal: str | None = "."  # for a column that gives no evidence of its own
    missing: tuple[str, ...] = ()
    suppressed: tuple[int, int] | None = None  # the bounds of a marker that states none
    date_origin: str | None = None  # of dates written as numbers
    as_is: tuple[str, ...] = ()  # columns that its owner vouches for
    period_labels: str | None = None  # what the 12 in 2011-12 counts
    weeks: str | None = None  # the calendar of numbered weeks
    renamed: tuple[tuple[str, str], ...] = ()  # the name that a column is read under, and its own heading


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds `texts[codes[i]]`, and is row `rows[i]` of `file` as a spreadsheet would number it."""

    file: str
    name: str
    texts: pd.Series
    codes: np.ndarray
    rows: np.ndarray
    style: Style = Style()
    label_codes: Mapping[str, str] = field(default_factory=dict)  # the code behind each value label

    @property
    def heading(self) -> str:
        """As its file has it. The unit is in this, whatever name the column is read under."""
        return dict(self.style.renamed).get(self.name, self.name)

    def spread(self, per_text: Any) -> np.ndarray:
        """One value per distinct text, as one per row."""
        return np.asarray(per_text)[self.codes]

    def matches(self, pattern: str) -> np.ndarray:
        """Which distinct texts match, in any letter case."""
        return matches(self.texts, pattern)

    def coded(self) -> Column:
        """With the codes in place of any value labels."""
        return (
            replace(self, texts=self.texts.map(lambda text: self.label_codes.get(text, text)), label_codes={})
            if self.label_codes
            else self
        )

    def ranks(self) -> np.ndarray:
        """Each row's place among the sorted texts, in which case and spacing do not count."""
        return self.spread(pd.factorize(each(fold, self.texts), sort=True)[0])

    def take(self, keep: np.ndarray, rows: np.ndarray | None = None) -> Column:
        """Some of the rows. Texts that no longer occur are forgotten, so they cannot fail a check."""
        codes = self.codes[keep]
        used = np.zeros(len(self.texts), bool)
        used[codes] = True
        texts = self.texts
        if not used.all():
            texts, codes = texts[used].reset_index(drop=True), (np.cumsum(used, dtype=np.int32) - 1)[codes]
        return replace(self, texts=texts, codes=codes, rows=self.rows[keep] if rows is None else rows)

    def refuse(
        self,
        bad: np.ndarray,
        cause: str,
        fix: str,
        options: Iterable[str] = (),
        answers: Sequence[Answer] = (),
    ) -> None:
        """Raise if any row is `bad`, naming the first few and what they hold. With `answers`, a Question."""
        if not bad.any():
            return
        found = np.flatnonzero(bad)
        shown = ", ".join(
            f"{self.rows[i]} ({listed([self.texts.iloc[self.codes[i]]])})" for i in found[:5]
        ) + (f" and {len(found) - 5:,} more" if len(found) > 5 else "")
        where = f"{self.file}, column '{self.name}', row{'s' if len(found) > 1 else ''} {shown}"
        message = f"{where}: {cause}. {fix}."
        raise Question(message, answers=answers) if answers else InputError(message, options=options)

    def refuse_texts(
        self, bad: Any, cause: str, fix: str, options: Iterable[str] = (), answers: Sequence[Answer] = ()
    ) -> None:
        """Raise if any distinct text is `bad`."""
        if np.any(bad):
            self.refuse(self.spread(bad), cause, fix, options, answers)


def matches(texts: pd.Series, pattern: str) -> np.ndarray:
    """Which texts match in full, in any letter case. (Through pandas this is several times slower.)"""
    return np.array(pc.match_substring_regex(pa.array(texts), f"^(?i:{pattern})$"), bool)


def take_rows(columns: Mapping[str, Column], keep: np.ndarray) -> dict[str, Column]:
    """The same rows of several columns."""
    if keep.dtype == bool and keep.all():
        return dict(columns)
    rows = next(iter(columns.values())).rows[keep]
    return {name: column.take(keep, rows) for name, column in columns.items()}


class ColumnBuilder:
    """Collects a column block by block, keeping only codes and distinct texts."""

    def __init__(self) -> None:
        self._texts: list[pa.Array] = [pa.array([], pa.large_string())]
        self._codes: list[np.ndarray] = [np.zeros(0, np.int32)]
        self._size = 0
        self.is_typed = False  # whether the values came as numbers, whose decimal mark is not in doubt

    def add(self, values: pa.Array | pa.ChunkedArray) -> None:
        if isinstance(values, pa.ChunkedArray):
            values = values.combine_chunks()
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        self.is_typed |= pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)
        encoded = values.dictionary_encode(null_encoding="encode")
        self._codes.append(encoded.indices.to_numpy() + np.int32(self._size))
        self._texts.append(_trimmed(_as_text(encoded.dictionary)))
        self._size += len(encoded.dictionary)

    def finish(self) -> tuple[pd.Series, np.ndarray]:
        texts, self._texts = pa.concat_arrays(self._texts), []
        codes, self._codes = np.concatenate(self._codes), []
        # Millions of patient IDs are hashed faster in groups that fit the processor's cache.
        group = _last_bytes(texts) if len(texts) > _GROUPED_ABOVE else np.zeros(len(texts), np.uint8)
        merged, distinct, size = np.empty(len(texts), np.int32), [], 0
        for members in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
            encoded = texts.take(members).dictionary_encode()
            merged[members] = encoded.indices.to_numpy() + size
            distinct.append(encoded.dictionary)
            size += len(encoded.dictionary)
        return pd.Series(pa.concat_arrays(distinct), dtype="str"), merged[codes]


def _last_bytes(texts: pa.LargeStringArray) -> np.ndarray:
    """A one-byte hash of how each text ends."""
    ends = pc.binary_slice(pc.utf8_lpad(texts, 2).cast(pa.large_binary()), -2).cast(pa.binary(2))
    pairs = np.frombuffer(ends.buffers()[1], np.uint8, 2 * len(ends))
    return pairs[::2] * np.uint8(10) + pairs[1::2]


def _as_text(values: pa.Array) -> pa.Array:
    if pa.types.is_floating(values.type):  # 550250001001.0 is an ID, not 5.50250001001e+11
        exact = 2.0 ** (53 if pa.types.is_float64(values.type) else 24)
        whole = pc.and_(pc.equal(values, pc.floor(values)), pc.less(pc.abs(values), exact))
        digits = pc.if_else(whole, values, 0).cast(pa.int64()).cast(pa.string())
        values = pc.if_else(pc.is_nan(values), "", pc.if_else(whole, digits, values.cast(pa.string())))
    return values.cast(pa.large_string()).fill_null("")


def _trimmed(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_trim(texts, _PADDING)
    if any(pc.any(pc.starts_with(texts, mark)).as_py() for mark in "=\"'"):
        texts = pc.utf8_trim(pc.replace_substring_regex(texts, _WRAPPED, r"\1\2\3"), _PADDING)
    return texts


def tidy(text: str) -> str:
    """Text without stray spaces, in one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", text).strip(_PADDING).split())


def fold(text: str) -> str:
    """Text as it is compared: letter case and the style of dashes and apostrophes do not count either."""
    return (
        tidy(unicodedata.normalize("NFKC", text))
        .casefold()
        .translate({0x2013: "-", 0x2014: "-", 0x2212: "-", 0x2019: "'"})
    )


def each(function: Callable[[str], Any], texts: Iterable[str], dtype: Any = object) -> np.ndarray:
    """Apply a function to each of a few distinct texts."""
    return np.array([function(text) for text in np.asarray(texts, object)], dtype)
