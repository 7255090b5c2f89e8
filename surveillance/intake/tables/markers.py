"""What agencies and programs write in place of a number: words for missing, and marks of suppression."""

import re

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.recipe import option
from surveillance.intake.tables.columns import Column, fold

# Says nothing even in a column of labels. SAS and Stata write their special missings as .a to .z.
BLANK = r"|na|n/a|n\.a\.|#n/a|<na>|nan|nat|null|\(null\)|\\n|\.[a-z_]?|\(?missing\)?|\(blank\)|sysmis"
DASH = "[-–—]"
_NOT = (
    r"(not|un) ?(available|applicable|measured|recorded|reported|collected|calculated|calculable|known"
    r"|stated|specified|documented|obtained|done|tested|asked|answered|assessed|provided|submitted)"
)
_NOT_KNOWN = (
    r"none|n|nd|nr|n/[dr]|n\.[ad]\.?|\(x\)|\[[xz]\]|[-–—]{1,3}|\.{2,3}|…|:|\?|unk|refused|declined"
    rf"|[(\[]?(na|((data|value|rate|count)s? )?({_NOT}|missing)|no (data|value|report|response|answer)s?"
    r"( available| reported)?)[)\]]?\.?|(don[’']?t|do not) know(/not sure)?|unable to (obtain|assess)"
    r"|value (missing|not available|cannot be calculated)\b.*"  # Fingertips' value notes
    r"|#(div/0!|value!|num!|ref!|null!|name\?)"
)
CENSUS_SENTINEL = "-(" + "|".join(rf"{d}{{3}}[,.]?{d}{{3}}[,.]?{d}{{3}}" for d in "235689") + r")([.,]0+)?"
MISSING = f"{BLANK}|{_NOT_KNOWN}|{CENSUS_SENTINEL}"

_WITHHELD = (
    r"suppr\w*|masked|redacted|withheld|censored|confidential|not (shown|published|released|disclosed)"
)
SAID_HIDDEN = rf"\*+|s|supp?\.?|[(\[*]*((data|value|count|rate|cell|number|estimate)s? )?({_WITHHELD})\b.*"
# Withheld for want of cases too, but not by the rule that hides small counts.
_UNRELIABLE = r"[(\[]?((data|rate|estimate|statistically) )?(unreliable|unstable)[)\]]?|dsu|\[u\]"
_TOO_FEW = r"insufficient( data| cases)?|too (few|small)\b.*|(small|low) (numbers?|counts?)|lne|tfts"
HIDDEN = rf"{SAID_HIDDEN}|{_UNRELIABLE}|{_TOO_FEW}|[xc^†‡~¶§]|ds|[(\[][scd][)\]]"

_BELOW = r"(?:<|less than|fewer than|under|below|lt) ?(\d{1,9})"
_UP_TO = r"(?:<=|=<|≤|up to|at most) ?(\d{1,9})|(\d{1,9}) (?:\w+ )?(?:or|and) (?:fewer|less|under|below)"
_TO = r" ?(?:-|–|—|to) ?"
_RANGE = rf"(?:between )?(\d{{1,4}})(?:{_TO}| and )(\d{{1,3}})"


def _dressed(marker: str) -> str:
    return rf"[(\[*]?(?:n ?)?(?:{marker})(?: (?:cases|deaths|events|people|patients))?[)\]]?\*?"


SUPPRESSED = HIDDEN + "|" + _dressed(rf"{_BELOW}|{_UP_TO}|[01]{_TO}\d{{1,2}}")
# Elsewhere, 10-14 is an age group and >89 an age.
SUPPRESSED_COUNT = SUPPRESSED + "|" + _dressed(rf"{_RANGE}|(?:>=?|≥) ?\d+")


def read_bounds(column: Column, size: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each row's hidden count can be. NaN if it is not hidden, or nothing says.

    `<11` includes 0, unless the table shows its zeros: a 0 in a row whose denominator, `size`, is not.
    """
    shows_zeros = size is not None and (column.spread(column.matches(r"0([.,]0+)?")) & (size > 0)).any()
    stated = column.style.suppressed
    bounds = np.full((len(column.texts), 2), np.nan)
    for j in np.flatnonzero(column.matches(SUPPRESSED_COUNT) & ~declared_missing(column)):
        text = fold(column.texts.iloc[j])
        own = _bounds_in(text, stated[0] if stated else int(shows_zeros))
        is_plain_mark = re.fullmatch(HIDDEN, text) and not re.fullmatch(_UNRELIABLE, text)
        bounds[j] = own or (stated if stated and is_plain_mark else np.nan)
    column.refuse_texts(
        bounds[:, 0] > bounds[:, 1], "no count lies in this range", "Write it from low to high, such as 1-10"
    )
    return column.spread(bounds[:, 0]), column.spread(bounds[:, 1])


def parse_bounds(choice: str | None) -> tuple[int, int] | None:
    """The bounds that the analyst gives to markers that state none."""
    if not choice:
        return None
    text = fold(choice)
    found = _bounds_in(text, 0) if re.fullmatch(f"{_BELOW}|{_UP_TO}|{_RANGE}", text) else None
    if not found or found[0] > found[1]:
        raise InputError(
            f"{option('suppressed')} cannot be '{choice}'. Write the least and the most that a hidden count "
            "can be, such as 1-10.",
            options=["suppressed"],
        )
    return found


def is_blank(column: Column) -> np.ndarray:
    """Which distinct texts say nothing, in a column of labels, where "none" or "unknown" say something."""
    return column.matches(f"{BLANK}|{CENSUS_SENTINEL}") | declared_missing(column)


def declared_missing(column: Column) -> np.ndarray:
    """Which distinct texts the analyst has said are missing."""
    if not column.style.missing:
        return np.zeros(len(column.texts), bool)
    codes = (re.escape(code) + r"([.,]0+)?" for code in column.style.missing)
    return column.matches("|".join(codes))


def _bounds_in(text: str, least: int) -> tuple[int, int] | None:
    """A marker's own bounds. `least` is the low end of one that gives only the high."""
    if re.search(r"denominator|population|%", text):  # "suppressed: population under 50" bounds no count
        return None
    if found := re.search(_UP_TO, text):
        high = int(found[1] or found[2])
    elif found := re.search(_BELOW, text):
        high = int(found[1]) - 1
    else:
        return (int(found[1]), int(found[2])) if (found := re.search(rf"\b{_RANGE}\b", text)) else None
    return max(min(least, high), 0), high
