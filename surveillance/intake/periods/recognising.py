"""Finding periods that nobody has pointed to: in a column, or in the headings of a wide table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from surveillance.errors import InputError
from surveillance.intake.periods.labels import read_labels
from surveillance.intake.periods.reading import read_periods
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column, fold
from surveillance.notices import Notice, warning

_NAMED = (
    r"period|(?<![a-z])(year|yr|fy|sy|quarter|qtr|month|week|wk|date|time|wave|jaar|jahr|année|año)(?![a-z])"
)
_NOT_NAMED = r"birth|born|\bdob\b|\byob\b|(?<![a-z])age|built|vintage|updated|extract|published|person|resid"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR = r"(?:19|20)\d\d"
_IN_HEADING = (
    rf"(?<!\d)(?:{_YEAR}-\d\d-\d\d|\d\d?/\d\d?/(?:{_YEAR}|\d\d)|(?<![a-z])(?:{_MONTH}|q[1-4])[-_. ]?{_YEAR}"
    rf"|{_YEAR}(?:[-_. ]?(?:[qmw]\d\d?|{_MONTH}(?![a-z]))|[-_/]?{_YEAR}|[-_/]?\d\d)?)(?!\d)"
)


def period_column(columns: Mapping[str, Column]) -> str | None:
    """The column that is named as periods are and holds two or more. Labels come before dates."""
    found: list[tuple[bool, bool, int, str]] = []
    for name, column in columns.items():
        words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
        if re.search(_NAMED, words) and not re.search(_NOT_NAMED, words):
            try:
                periods, _ = read_periods(column, None, None, Report())
            except InputError:
                continue
            if len(periods) > 1 and (periods["start"].notna().all() or re.search("period|week|wave", words)):
                found.append((not re.search("period", words), "date" in words, len(found), name))
    return min(found)[-1] if found else None


def pooled_notice(column: str) -> Notice:
    return warning(
        "periods-pooled",
        "The column '{column}' holds several periods, which were pooled. "
        "[advice] To follow areas through time, "
        "choose it as the Period (--period). To map one period, filter the rows.",
        column=column,
    )


def periods_in_headings(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Each heading's stem and period, as `cases_2019` has `cases` and `2019`, where a stem has several."""
    by_stem: dict[str, dict[str, tuple[str, str]]] = defaultdict(dict)
    for name in names:
        found = re.search(_IN_HEADING, name, re.IGNORECASE) or re.search(r"(?<=[A-Za-z])_?(\d\d)$", name)
        if found and not (found.lastindex and re.search(r"(?<![a-z])age|under|over|\d", fold(name[:-2]))):
            stem = " ".join(filter(None, (part.strip("-_.,:() ") for part in name.split(found[0], 1))))
            by_stem[fold(stem)][name] = stem, found[found.lastindex or 0]
    kept: dict[str, tuple[str, str]] = {}
    for headings in by_stem.values():
        labels = [label for _, label in headings.values()]
        is_short = all(len(label) == 2 for label in labels)  # 01 to 53 may as well count items or weeks
        if len(set(labels)) > 1 and not (is_short and not all(read_labels(labels, ""))):
            kept |= headings
    return kept
