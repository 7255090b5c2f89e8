"""Numbers and yes/no answers as people write them, with zero, missing and suppressed kept apart."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from surveillance.intake.recipe import option
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column, fold, matches

BLANK = r"|na|n/a|n\.a\.|#n/a|<na>|nan|nat|null|\(null\)|\\n|\.|\(?missing\)?|\(blank\)"
_NOT_KNOWN = (
    r"none|n|nd|nr|\(x\)|\(na\)|\[[xz]\]|[-–—]{1,3}|\.{2,3}|…|:|\?|unk|unknown|no data"
    r"|not (available|applicable|measured|recorded|reported)|#(div/0!|value!|num!|ref!|null!|name\?)"
)
_CENSUS_SENTINEL = "-(" + "|".join(rf"{d}{{3}}[,.]?{d}{{3}}[,.]?{d}{{3}}" for d in "235689") + r")([.,]0+)?"
MISSING = f"{BLANK}|{_NOT_KNOWN}|{_CENSUS_SENTINEL}"
_SAID_HIDDEN = r"\*+|s|supp?\.?|suppr\w*\.?|(data|value) suppressed|masked|redacted|withheld"
HIDDEN = rf"{_SAID_HIDDEN}|[xc^†‡~]|ds|dsu|[(\[][scd][)\]]"
SUPPRESSED = rf"{HIDDEN}|(<=?|≤|less than|fewer than|under) ?\d+\*?|[01] ?(-|–|—|to) ?\d{{1,2}}\*?"

_PLAIN = r"[+-]?\d+"
_EXPONENT = r"([eE][+-]?\d+)?"
_WRITTEN_WITH = {  # commas may also group in lakhs
    ".": rf"[+-]?((\d+|[1-9]\d{{0,2}}(,\d{{2}})*(,\d{{3}})+)(\.\d*)?|\.\d+){_EXPONENT}",
    ",": rf"[+-]?((\d+|[1-9]\d{{0,2}}(\.\d{{3}})+)(,\d+)?|,\d+){_EXPONENT}",
}
NUMBER = rf"[$£€−]?({_WRITTEN_WITH['.']}|{_WRITTEN_WITH[',']})( \d{{3}})* ?%?"
_SPACED_THOUSANDS = "[+-]?\\d{1,3}([ '’\xa0\u2009\u202f]\\d{3})+([.,]\\d+)?"
_RANGE_AS_DATE = r"\d{1,2}-(jan|oct|may|sep|apr)|(jan|oct)-\d\d|\d{4}-\d\d-\d\d.*"

_YES = r"yes|y|true|t|1([.,]0+)?|positive|pos|case|ja|oui|s[ií]|wahr|vrai|waar|verdadero"
_NO = r"no|n|false|f|0([.,]0+)?|negative|neg|control|nein|nee|non|falsch|faux|onwaar|falso"


# What a column counts. None is negative; people come whole, cases mostly, and expected cases seldom.
Counts = Literal["people", "cases", "expected"]


class Numbers(NamedTuple):
    """Per distinct text: its value, which is NaN unless it is a number, and why it is not."""

    values: np.ndarray
    suppressed: np.ndarray
    unreadable: np.ndarray


def read_numbers(column: Column, counts: Counts | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number or NaN, and whether it is suppressed. Refuses other text."""
    numbers = parse_numbers(column, counts)
    if numbers.unreadable.any():
        column.refuse_texts(
            numbers.unreadable & column.matches(_RANGE_AS_DATE) & bool(counts),
            "this is a date, which is what Excel makes of a range such as 1-10",
            "Export the table again with this column as text, or write <11",
        )
        column.refuse_texts(
            numbers.unreadable,
            "this is not a number",
            f"Correct it or choose another column. If it means missing, add it to {option('missing')}",
        )
    if counts:
        column.refuse_texts(
            column.texts.str.endswith("%"), "this is a percentage", "Choose a column of counts"
        )
        column.refuse_texts(
            numbers.values < 0,
            "a count cannot be negative",
            f"Correct it. If it is a code for missing, add it to {option('missing')}",
        )
    return column.spread(numbers.values), column.spread(numbers.suppressed)


def parse_numbers(column: Column, counts: Counts | None = None) -> Numbers:
    """Read the distinct texts of a column, which must agree on one decimal mark."""
    texts = column.texts
    is_plain = column.matches(r"-?\d+(\.\d+)?")
    missing, suppressed = declared_missing(column), np.zeros(len(texts), bool)
    missing |= column.matches(_CENSUS_SENTINEL)
    if not is_plain.all():
        odd = texts[~is_plain].str.replace("\xa0", " ")
        missing[~is_plain] |= matches(odd, MISSING)
        suppressed[~is_plain] = matches(odd, SUPPRESSED)
        texts = texts.mask(~is_plain, _without_signs(odd))
    fits = {mark: matches(texts, pattern) & ~missing for mark, pattern in _WRITTEN_WITH.items()}
    is_number = fits["."] | fits[","]
    if (is_percent := is_number & column.texts.str.endswith("%").to_numpy(bool)).any():
        mixed = is_percent & (is_number & ~is_percent & (texts != "0").to_numpy(bool)).any()
        column.refuse_texts(mixed, "only some values are percentages", "Write them all on one scale")

    mark = _decimal_mark(column, texts, fits, counts)
    digits = texts[is_number].str.replace("," if mark == "." else ".", "").str.replace(",", ".")
    values = np.full(len(texts), np.nan)
    values[is_number] = digits.astype("float64[pyarrow]").to_numpy(float) + 0.0
    unreadable = ~(is_number | missing | suppressed) | (np.abs(values) > 1e100)
    return Numbers(np.where(unreadable, np.nan, values), suppressed & ~missing, unreadable)


def read_yes_no(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's outcome as 1, 0 or NaN, and whether it is suppressed."""
    declared = declared_missing(column)
    answers = np.where(declared, np.nan, yes_or_no(column.texts))
    suppressed = column.matches(_SAID_HIDDEN) & ~declared
    column.refuse_texts(
        np.isnan(answers)
        & ~(declared | suppressed | column.matches(f"{MISSING}|refused|declined|don't know")),
        "an outcome must be yes/no, true/false or 1/0",
        f"Recode it, or add codes for missing to {option('missing')}. For a measurement choose "
        f"{option('value')}",
    )
    return column.spread(answers), column.spread(suppressed)


def yes_or_no(texts: Iterable[str]) -> np.ndarray:
    """1 for each text that says yes, 0 for no, and otherwise NaN."""
    series = pd.Series(texts, dtype="str")
    return np.select([matches(series, words) for words in (_YES, _NO)], [1.0, 0.0], np.nan)


def warn_of_codes(column: Column, values: np.ndarray, report: Report) -> None:
    """Point out a likely code for missing that lies far from a column's other values."""
    is_code = np.isin(np.abs(values), (99, 999, 9999, 99999, 999.9)) | (values == -9)
    others = values[~is_code & ~np.isnan(values)]
    if len(others) and is_code.any():
        low, high = others.min(), others.max()
        far = is_code & ((values > 2 * high - low) | (values < 2 * low - high) | ((values < 0) & (low >= 0)))
        if far.any():
            report.warn(
                f"'{column.name}' holds {values[far].min():g}, far from its other values, and it was used "
                f"as a number. If it means missing, add it to {option('missing')}."
            )


def is_blank(column: Column) -> np.ndarray:
    """Which distinct texts say nothing, in a column of labels, where "none" or "unknown" say something."""
    return column.matches(f"{BLANK}|{_CENSUS_SENTINEL}") | declared_missing(column)


def declared_missing(column: Column) -> np.ndarray:
    """Which distinct texts the analyst has said are missing."""
    if not column.style.missing:
        return np.zeros(len(column.texts), bool)
    codes = (re.escape(code) + r"([.,]0+)?" for code in column.style.missing)
    return column.matches("|".join(codes))


def likely_decimal(cells: Iterable[str], separator: str) -> str | None:
    """A file's decimal mark, from its separator and from the cells that can be read only one way."""
    if separator == ",":
        return "."
    marks, has_commas = set(), False
    for text in map(fold, cells):
        fits = [mark for mark, pattern in _WRITTEN_WITH.items() if re.fullmatch(pattern, text)]
        has_commas |= bool(fits) and "," in text
        if len(fits) == 1 and not re.fullmatch(r"\d{5,}\.0|\d+\.", text):  # not an ID or a list's number
            marks.update(fits)
    if not marks and separator == "\t" and not has_commas:
        return "."
    return marks.pop() if len(marks) == 1 else None


def _without_signs(texts: pd.Series) -> pd.Series:
    texts = texts.str.replace("^[−–]", "-", regex=True).str.replace("^[$£€] ?| ?[%€]$", "", regex=True)
    spaced = matches(texts, _SPACED_THOUSANDS)
    return texts.mask(spaced, texts.str.replace(r"[^\d.,+-]", "", regex=True))


def _decimal_mark(
    column: Column, texts: pd.Series, fits: dict[str, np.ndarray], counts: Counts | None
) -> str:
    """Only values such as 1,234 can be read both ways. The column decides, then its owner, then the file."""
    only = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
    if shown := [mark for mark in only if only[mark].any()]:
        if len(shown) == 2:
            rarer = min(shown, key=lambda mark: only[mark].sum())
            column.refuse_texts(
                only[rarer],
                "the column mixes decimal points and decimal commas",
                "Write it one way throughout",
            )
        return shown[0]

    unclear = fits["."] & texts.str.contains("[.,]").to_numpy(bool)
    if column.style.decimal or not unclear.any():
        return column.style.decimal or "."
    used = {text[-4] for text in texts[unclear].tolist()}
    mark = column.style.likely_decimal
    if counts in ("people", "cases") and len(used) == 1:
        plain = texts[fits["."] & matches(texts, _PLAIN)].str.len()
        as_thousands = "." if used == {","} else ","
        if mark is None and (plain <= 3).all() and (len(plain) or counts == "people"):
            mark = as_thousands
        elif mark != as_thousands and len(plain) and plain.max() == 3:  # 980 beside 1.416
            mark = None
    if mark is None:
        column.refuse_texts(
            unclear,
            "this could hold a decimal mark or a thousands separator",
            f"Choose the {option('decimal')}",
        )
    return mark or "."
