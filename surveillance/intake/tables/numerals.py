"""Numbers as people write them, with zero, missing and suppressed kept apart."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.recipe import option
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column, fold, matches
from surveillance.intake.tables.markers import (
    CENSUS_SENTINEL,
    MISSING,
    SUPPRESSED,
    SUPPRESSED_COUNT,
    declared_missing,
)
from surveillance.notices import note, warning

_PLAIN = r"[+-]?\d+"
_EXPONENT = r"([eE][+-]?\d+)?"
_WRITTEN_WITH = {  # commas may also group in lakhs
    ".": rf"[+-]?((\d+|[1-9]\d{{0,2}}(,\d{{2}})*(,\d{{3}})+)(\.\d*)?|\.\d+){_EXPONENT}",
    ",": rf"[+-]?((\d+|[1-9]\d{{0,2}}(\.\d{{3}})+)(,\d+)?|,\d+){_EXPONENT}",
}
NUMBER = rf"[$£€−]?({_WRITTEN_WITH['.']}|{_WRITTEN_WITH[',']})( \d{{3}})* ?%?"
_SPACED_THOUSANDS = "[+-]?\\d{1,3}([ '’\xa0\u2009\u202f]\\d{3})+([.,]\\d+)?"
_RANGE_AS_DATE = r"\d{1,2}-(jan|oct|may|sep|apr)|(jan|oct)-\d\d|\d{4}-\d\d-\d\d.*"
_UNIT = r"(?i) ?(kg/m(?:2|²|\^2)|[mµuk]?g(?:/[dm]?l)?|mmol/(?:l|mol)|mm ?hg|[cm]m|in|lbs?|oz|bpm|years|days)$"
_CODES = (99, 999, 9999, 99999, 999999, 9999999, 99.9, 999.9, 999.99, 888, 8888, 777, 7777, 998, 9998)

_MULTIPLES = {
    1000: r"\b(thousands|milhares|miles de|milliers|tausend|tsd|migliaia|duizend\w*)\b"
    r"|['(]000s?\b|\b1?[, ]?000'?s\b"
    r"|(\(|\b(x|in)|×) ?(1[,. ]?000\b(?![,. ]?\d)|thousand\b)",
    1_000_000: r"\b(millions|millionen|mio)\b|(\(|\bin )million\b",
}
_IN_FIGURES = r"(?<![\d,.])(10{0,3}(?:[,. ]?000)*)'?s\b"  # 100s, or 100,000s
_MAY_HAVE_FRACTIONS = r"years|yrs|\bpys?\b|\bpyar\b|time|months|days|weighted|mean|average"

# What a column counts. None is negative; people come whole, cases mostly, and expected cases seldom.
Counts = Literal["people", "cases", "expected"]


class Numbers(NamedTuple):
    """Per distinct text: its value, which is NaN unless it is a number, and why it is not."""

    values: np.ndarray
    suppressed: np.ndarray
    unreadable: np.ndarray


def read_numbers(
    column: Column, counts: Counts | None = None, *, units: bool = True, signed: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number or NaN, and whether it is suppressed. Refuses other text.

    With `units`, measurements may be followed by a unit, if it is always the same. `signed` counts may be
    negative.
    """
    numbers = parse_numbers(column, counts)
    if numbers.unreadable.any() and units and not counts:
        written = column.texts[numbers.unreadable].str.extract(_UNIT)[0].str.lower()
        if written.nunique() == 1:
            numbers = parse_numbers(replace(column, texts=column.texts.str.replace(_UNIT, "", regex=True)))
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
            options=["missing"],
        )
    if counts:
        column.refuse_texts(
            column.texts.str.endswith("%"), "this is a percentage", "Choose a column of counts"
        )
        column.refuse_texts(
            (numbers.values < 0) & (not signed),
            "a count cannot be negative",
            f"Correct it. If it is a code for missing, add it to {option('missing')}",
            options=["missing"],
        )
    return column.spread(numbers.values), column.spread(numbers.suppressed)


def parse_numbers(column: Column, counts: Counts | None = None) -> Numbers:
    """Read the distinct texts of a column, which must agree on one decimal mark."""
    texts = column.texts
    if column.label_codes:  # 0 labelled "None" is a count, and not a word for missing
        texts = texts.mask(texts.map(column.label_codes).eq("0") & column.matches("none|nil|zero|no .*"), "0")
        if not counts and matches(texts, _PLAIN).mean() > 0.5:  # 85 labelled "85 or older" is still an age
            texts = pd.Series([_top_code(text, column.label_codes.get(text)) for text in texts], dtype="str")
    is_plain = matches(texts, r"-?\d+(\.\d+)?")
    missing, suppressed = declared_missing(column), np.zeros(len(texts), bool)
    missing |= column.matches(CENSUS_SENTINEL)
    if not is_plain.all():
        odd = texts[~is_plain].str.replace("\xa0", " ")
        missing[~is_plain] |= matches(odd, MISSING)
        suppressed[~is_plain] = matches(odd, SUPPRESSED_COUNT if counts else SUPPRESSED)
        texts = texts.mask(~is_plain, _without_signs(odd))
    fits = {mark: matches(texts, pattern) & ~missing for mark, pattern in _WRITTEN_WITH.items()}
    is_number = fits["."] | fits[","]
    if (is_percent := is_number & column.texts.str.endswith("%").to_numpy(bool)).any():
        mixed = is_percent & (is_number & ~is_percent & (texts != "0").to_numpy(bool)).any()
        column.refuse_texts(mixed, "only some values are percentages", "Write them all on one scale")

    multiple = multiple_in(column.heading) if counts else 1
    mark = _decimal_mark(column, texts, fits, counts if multiple == 1 else None)
    digits = texts[is_number].str.replace("," if mark == "." else ".", "").str.replace(",", ".")
    values = np.full(len(texts), np.nan)
    values[is_number] = digits.astype("float64[pyarrow]").to_numpy(float) + 0.0
    values = values if multiple == 1 else np.round(np.clip(values, -1e101, 1e101) * multiple, 6)
    unreadable = ~(is_number | missing | suppressed) | (np.abs(values) > 1e100)
    return Numbers(np.where(unreadable, np.nan, values), suppressed & ~missing, unreadable)


def multiple_in(heading: str) -> int:
    """What a count is in, by a heading such as `Population (thousands)` or `Pop ('000)`."""
    text = fold(heading).replace("_", " ")
    if re.search(r"\bper\b|/", text):
        return 1
    if (figures := re.search(_IN_FIGURES, text)) and (stated := int(re.sub(r"\D", "", figures[1]))) >= 100:
        return min(stated, 10**9)
    return next((multiple for multiple, pattern in _MULTIPLES.items() if re.search(pattern, text)), 1)


def note_multiple(column: Column, report: Report, *, are_people: bool) -> None:
    """Say what unit a count was read in, and warn where its heading gives none though one seems meant."""
    heading = column.heading
    fix = " [advice] If so, put the unit in its heading, as in 'Population (thousands)'."
    if (multiple := multiple_in(heading)) > 1:
        template = "'{column}' was multiplied by {multiple:,}, as its heading says."
        report.add(note("multiplied", template, column=heading, multiple=multiple))
    elif multiple_in(column.name) > 1:
        template = "'{column}' was not multiplied, but it stands for '{name}' and may have the same unit."
        report.add(warning("unit-doubtful", template + fix, column=heading, name=column.name))
    elif are_people and _has_fractions(column):
        template = (
            "'{column}' was read as numbers of people, but most have decimals. They may be in thousands, "
            "which would make every rate far too high."
        )
        report.add(warning("unit-doubtful", template + fix, column=heading))


def _has_fractions(column: Column) -> bool:
    """People come whole, unless they are person-time or estimates, or their owner vouches for them."""
    is_vouched = fold(column.name) in map(fold, column.style.as_is)
    if is_vouched or re.search(_MAY_HAVE_FRACTIONS, fold(column.heading).replace("_", " ")):
        return False
    if not column.matches(r".*[.,].*").any():
        return False
    people = stated_numbers(column)
    return bool(np.sum(people % 1 > 0) > np.sum(people > 0) / 2)


def stated_numbers(column: Column) -> np.ndarray:
    """Each row's count as far as can be told without checking it, or else zero."""
    try:
        return column.spread(np.fmax(parse_numbers(column, "people").values, 0))
    except InputError:
        return np.zeros(len(column.codes))


def warn_of_codes(column: Column, values: np.ndarray, report: Report, *, ask: bool = False) -> None:
    """Point out likely codes for missing: a 999 far from a column's other values, or its only negatives.

    With `ask`, negative ones stop the run, since one of them can spoil a whole map.
    """
    if fold(column.name) in map(fold, column.style.as_is):
        return
    distinct = np.unique(values[~np.isnan(values)])
    is_code = np.isin(np.abs(distinct), _CODES) | np.isin(
        distinct, (-1, -2, -3, -4, -5, -7, -8, -9, -77, -88, -98)
    )
    if not is_code.any() or is_code.all():
        return
    low, high = distinct[~is_code][[0, -1]]
    far = (np.abs(distinct) >= 99) & ((distinct > 2 * high - low) | (distinct < 2 * low - high))
    is_scale = high <= 10 and {-1, 0, 1} <= set(distinct) and (distinct % 1 == 0).all()  # such as -2 to 2
    is_scale |= set(distinct) == {-1, 1}
    codes = [
        f"{code:.10g}" for code in distinct[is_code & (far | ((distinct < 0) & (low >= 0) & (not is_scale)))]
    ]
    if ask and (negative := [code for code in codes if code.startswith("-")]):
        raise Question(
            f"{column.file}, column '{column.name}': {' and '.join(negative)} lies apart from its other "
            f"values, as a code for missing would. Add it to {option('missing')}, as in "
            f"--missing={','.join(negative)}. If it is a real value, add the column to {option('as_is')}.",
            answers=[
                Answer(f"{' or '.join(negative)} means missing", {"missing": negative}),
                Answer("It is a real value", {"as_is": [column.name]}),
            ],
        )
    if codes:
        said = (
            "'{column}' holds {codes}, far from its other values, and it was used as a number. "
            "[advice] If it means missing, add it to {option}."
        )
        report.add(
            warning(
                "missing-code", said, column=column.name, codes=" and ".join(codes), option=option("missing")
            )
        )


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


def _top_code(label: str, code: str | None) -> str:
    """The number behind a value label that only says that it ends the scale."""
    is_end = re.search(r"(?i)[+<>≤≥]|\b(over|older|more|above|under|less|younger|top.?cod\w*)\b", label)
    ends = [float(number) for number in re.findall(r"\d+", label)]
    is_near = code and re.fullmatch(r"\d+", code) and all(abs(float(code) - end) <= 1 for end in ends)
    return code if code and is_end and is_near else label


def _without_signs(texts: pd.Series) -> pd.Series:
    texts = texts.str.replace(r"(?i) ?\(unreliable\)$", "", regex=True)  # CDC WONDER still gives the rate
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
            answers=[
                Answer("A point: 1,234.5", {"decimal": "point"}),
                Answer("A comma: 1.234,5", {"decimal": "comma"}),
            ],
        )
    return mark or "."
