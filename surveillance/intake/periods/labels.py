"""Labels such as 2019, 2019-20, 2019Q3, Mar 2019 and 2019-W07, as first and last days.

A label such as 2011-12 could be a school year, a month or a week, so a column's labels are read together.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import pairwise

from surveillance.intake.tables.columns import Style, fold

Span = tuple[date, date]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_YEAR = r"((?:18|19|20|21)\d\d)"
_ANY_YEAR = r"'?((?:18|19|20|21)\d\d|\d\d)"
_GAP = r"[-/_., ]*"
_TO = r" ?(?:[-/_ ]|to) ?"
_PREFIX = r"^(?:(?:school|fiscal|financial|calendar|academic) )?(?:year|yr|[fsca]?y)[-_. ]*(?=\d)"
_WEEK = r"(?:(?:mmwr|epi|iso)[-_ ]?)?(?:week|wk|ew|kw|se|w)"
_PAIR = rf"{_YEAR}(?:[-/_. ](\d\d?)|(\d\d))"
_SUFFIX = r"(?<=\d)\.0$|[*†]+$| ?\((provisional|partial|preliminary|final)[a-z ]*\)$"
_PAIRS = {"years": "years", "school-years": "years", "quarter": "q", "month": "m", "week": "w"}
_PARTS_OF_YEARS = (  # how a heading names each, its letter in a label, and how many a year can have
    (r"week|wk|mmwr|seman|semaine|settiman|woche|sem_|^(se|kw)$", "w", 53),
    (r"month|(?<![a-z])m[eê]s(e|es)?(?![a-z])|anomes|mois|monat|maand|yyyymm", "m", 12),
    (r"quarter|qtr|trimest|quartal|kwartaal", "q", 4),
)
_SHORTER_THAN_YEARS = r"week|wk|month|day|quarter|qtr|wave|round"


def read_labels(texts: Sequence[str], heading: str, style: Style | None = None) -> list[Span | None]:
    """Each label's first and last day, or None if it is no label. A full date is not one."""
    heading, style = fold(heading), style or Style()
    texts = [re.sub(_PREFIX, "", re.sub(_SUFFIX, "", fold(text))) for text in texts]
    if _are_short_years(texts, heading):
        return [_months(_full(text), 1, 12) for text in texts]
    pair = _PAIRS[style.period_labels] if style.period_labels else _meaning_of_pairs(texts, heading)
    if pair != "years":
        texts = [re.sub(f"^{_PAIR}$", rf"\1{pair}\2\3", text) for text in texts]
    years = [_years(text) for text in texts]
    is_split = _are_split_years(sorted({span for span in years if span and span[0] < span[1]}))
    is_split = style.period_labels == "school-years" if style.period_labels else is_split
    is_mmwr = bool(re.search(r"mmwr|cdc|epi[-_ ]?w|epid[eé]mi|sem_|^se$", " ".join([heading, *texts[:1]])))
    found = []
    # The two calendars give a 53rd week to different years.
    for mmwr in [style.weeks == "mmwr"] if style.weeks else (is_mmwr, not is_mmwr):
        found.append(
            [
                _year_span(*span, is_split) if span else _part_of_year(text, _mmwr if mmwr else _iso)
                for text, span in zip(texts, years, strict=True)
            ]
        )
    return min(found, key=lambda spans: spans.count(None))


def may_be_weeks(texts: Sequence[str], heading: str) -> bool:
    """Whether labels such as 202401 to 202410 are months only for want of a 13."""
    is_named = any(re.search(word, fold(heading)) for word, _, _ in _PARTS_OF_YEARS)
    is_compact = all(re.fullmatch(rf"{_YEAR}(0[1-9]|1[012])", text) for text in texts)
    is_one_year = len({text[:4] for text in texts}) == 1
    return is_compact and is_one_year and not is_named and _meaning_of_pairs(texts, "") == "m"


def read_numbers(texts: Sequence[str]) -> list[int] | None:
    """The numbers of periods that have no dates, such as 1, 2, 3 or "wave 1", "wave 2"."""
    found = [re.fullmatch(r"([^\W\d]*+)[-_. ]*(\d{1,4})(?:\.0)?", fold(text)) for text in texts]
    matched = [each for each in found if each]
    if len(matched) < len(found) or len({each[1] for each in matched}) != 1:
        return None
    return [int(each[2]) for each in matched]


def _full(year: str) -> int:
    """A two-digit year is the latest that is not beyond next year."""
    if len(year) == 4:
        return int(year)
    return int(year) + (2000 if 2000 + int(year) <= date.today().year + 1 else 1900)


def _are_short_years(texts: Sequence[str], heading: str) -> bool:
    """Otherwise small numbers only count the periods."""
    if not texts or not all(re.fullmatch(r"\d\d?", text) for text in texts):
        return False
    if re.search(_SHORTER_THAN_YEARS, heading):
        return False
    numbers = sorted(map(int, texts))
    if numbers[-1] > 53 and (numbers[-1] - numbers[0] >= 1.5 * len(numbers) or numbers[0] > 31):
        return True
    return bool(re.search("year|yr", heading)) and all(len(text) == 2 for text in texts)


def _meaning_of_pairs(texts: Sequence[str], heading: str) -> str:
    """Whether the 12 in 2011-12 ends a span of `years`, or counts months (`m`), weeks or quarters."""
    pairs = [(int(m[1]), int(m[2] or m[3])) for text in texts if (m := re.fullmatch(_PAIR, text))]
    if not pairs:
        return "years"
    largest, lengths = max(n for _, n in pairs), [(n - year) % 100 for year, n in pairs]
    for word, letter, most in _PARTS_OF_YEARS:
        if re.search(word, heading) and largest <= most:
            return letter
    is_alike = set(lengths) == {1} or (len(pairs) > 1 and len(set(lengths)) == 1 and 0 < lengths[0] <= 10)
    is_one_each = len({year for year, _ in pairs}) == len(pairs)
    if is_alike or (largest > 12 and is_one_each and all(0 < length <= 10 for length in lengths)):
        return "years"
    return "m" if largest <= 12 else "w"


def _years(text: str) -> tuple[int, int] | None:
    """The first and last year that a label names."""
    if re.fullmatch(_YEAR, text):
        return int(text), int(text)
    found = (
        re.fullmatch(rf"{_YEAR}(?:{_TO})?{_ANY_YEAR}", text)
        or re.fullmatch(rf"{_YEAR}/\d\d(?:\d\d)? ?(?:-|to) ?(?:\d\d)?\d\d/{_ANY_YEAR}", text)
        or re.fullmatch(r"(\d\d)[-/](\d\d)", text)
    )
    if not found:
        return None
    first = _full(found[1])
    last = int(found[2]) if len(found[2]) == 4 else first + (int(found[2]) - first) % 100
    return (first, last) if 0 <= last - first <= (1 if len(found[1]) == 2 else 50) else None


def _are_split_years(spans: Sequence[tuple[int, int]]) -> bool:
    """2010-2012 before 2012-2014 runs from summer to summer; before 2013-2015 it is three whole years."""
    steps = [after[0] - before[1] for before, after in pairwise(spans)]
    if steps and min(steps) == 0:
        return True
    lengths = [last - first for first, last in spans]
    return lengths.count(1) >= len(lengths) - 1 and 1 in lengths and set(steps) != {1}


def _year_span(first: int, last: int, is_split: bool) -> Span:
    if is_split and first < last:
        return _months(first, 7, 12 * (last - first))
    return _months(first, 1, 12 * (last - first + 1))


def _part_of_year(text: str, week_one: Callable[[int], date]) -> Span | None:
    with suppress(ValueError):
        quarter = re.search(r"\bq([1-4])\b", text)
        years = _years(re.sub(r"[ ,:-]*\bq[1-4]\b[ ,:-]*", "", text)) if quarter else None
        if quarter and years and years[1] == years[0] + 1:  # of a financial year, which starts in April
            later, month = divmod(3 * int(quarter[1]), 12)
            return _months(years[0] + later, month + 1, 3)
        if found := re.fullmatch(rf"([a-z]{{3,}})(?: {_YEAR})? ?(?:-|to) ?([a-z]{{3,}}) {_YEAR}", text):
            first, last = (_month(found[j]) for j in (1, 3))
            start = int(found[2] or int(found[4]) - (first > last))
            count = 12 * (int(found[4]) - start) + last - first + 1
            return _months(start, first, count) if count > 0 else None
        for word, months in (("(?:quarter|qtr|q|trim|t)", 3), ("(?:month|m)", 1), ("[hs]", 6)):
            if numbered := _numbered(text, word):
                return _months(numbered[0], (numbered[1] - 1) * months + 1, months)
        if numbered := _numbered(text, _WEEK):
            day = week_one(numbered[0]) + timedelta(weeks=numbered[1] - 1)
            is_real = week_one(numbered[0]) <= day < week_one(numbered[0] + 1)
            return (day, day + timedelta(6)) if is_real else None
        if found := re.fullmatch(rf"(\d\d?)[-/. ]{_YEAR}", text):
            return _months(int(found[2]), int(found[1]), 1)
        year, name = re.sub(r"\D", "", text), re.sub(r"[\W\d_]", "", text)
        if re.fullmatch(rf"[a-z]{{3,}}{_GAP}{_ANY_YEAR}|{_YEAR}{_GAP}[a-z]{{3,}}\.?", text):
            return _months(_full(year), _month(name), 1)
    return None


def _month(name: str) -> int:
    """Raises ValueError for any other word."""
    (month,) = (number for number, full in enumerate(_MONTHS, 1) if full.startswith(name))
    return month


def _numbered(text: str, word: str) -> tuple[int, int] | None:
    """The year and the number in 2019Q3, Q3 2019 or 3Q19."""
    if found := re.fullmatch(rf"{_YEAR}{_GAP}{word}{_GAP}(\d\d?)", text):
        return int(found[1]), int(found[2])
    found = re.fullmatch(rf"{word}{_GAP}(\d\d?)[-/_., ]+{_ANY_YEAR}", text)
    found = found or re.fullmatch(rf"(\d){word}{_GAP}{_ANY_YEAR}", text)
    return (_full(found[2]), int(found[1])) if found else None


def _months(year: int, month: int, count: int) -> Span:
    years, last = divmod(month - 1 + count, 12)
    return date(year, month, 1), date(year + years, last + 1, 1) - timedelta(1)


def _iso(year: int) -> date:
    return date.fromisocalendar(year, 1, 1)


def _mmwr(year: int) -> date:
    """Week 1 runs from a Sunday, and holds the 4th of January."""
    return date(year, 1, 4) - timedelta(date(year, 1, 4).isoweekday() % 7)
