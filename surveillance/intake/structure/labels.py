"""The columns that tell an area's rows apart, and what their labels say about the people in them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.periods.reading import column_of, read_periods
from surveillance.intake.records.rows import examples, number_cells
from surveillance.intake.records.screening import TOTAL
from surveillance.intake.report import Report
from surveillance.intake.strata.covariates import level_of
from surveillance.intake.strata.ranges import read_ranges
from surveillance.intake.tables.codings import sexes, yes_or_no
from surveillance.intake.tables.columns import Column, fold, matches
from surveillance.intake.tables.markers import SUPPRESSED_COUNT, is_blank
from surveillance.intake.tables.numerals import NUMBER

YEAR_NAME = r"(?!age|birth|person)(\w+ )?(year|yr)"
_TIME = r"\b(year|yr|fy|period|quarter|qtr|month|week|wk|date|day|time|wave|as of|jaar|jahr)\b"
_NOT_TIME = r"\bage|birth|born|person"
_STRATUM = (
    r"\bage(?!n[ct])|\bsex|gender|\brace|ethnic|hispanic|pay[eo]r|insur|grade|income|educat|depriv|strat"
)
_GROUP = r".*\b(white|black|asian|hispanic|urban|rural|medicaid|medicare|commercial|uninsured)\b.*"
_UNSTATED = r"unk(nown)?|not stated|ns|other"
_MEASURE = (
    r"\b(indicator|measure|metric|statistic|question|topic|outcome|condition|disease|cause|diagnosis"
    r"|analyte|component|(value|rate|estimate|data) (type|unit)|test (name|type))s?\b"
)
_REMARK = r"note|flag|symbol|comment|source|date|status"
_DATED = (
    r"(19|20)\d\d([-/ .]?[qmw]?\d.*)?|\d\d?[-/.]\w+[-/.]\d{2,4}.*"
    r"|(\d\d? ?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.? ?(\d\d?,? )?(19|20)\d\d"
)
_MOST_LABELS = 20_000


@dataclass(frozen=True, eq=False)
class Dimension:
    """A column of labels, or several as one. Row `i` has `labels[level[i]]`, which is "" if blank."""

    name: str
    labels: list[str]
    level: np.ndarray
    parts: tuple[Dimension, ...] = ()  # the columns, if it is several
    parents: tuple[Dimension, ...] = ()  # every column that its level settles, such as a breakdown's heading
    is_period: bool = False  # whatever it looks like
    date_order: str | None = None

    @classmethod
    def of(cls, column: Column) -> Dimension:
        """Levels are in sorted order, so that nothing depends on the order of the rows."""
        texts = np.where(is_blank(column), "", np.asarray(column.texts, object))
        level = pd.factorize(np.array([level_of(text, column.name) for text in texts], object), sort=True)[0]
        return cls(column.name, pd.Series(texts).groupby(level).min().tolist(), column.spread(level))

    @classmethod
    def joined(cls, parts: Sequence[Dimension]) -> Dimension:
        level = cells_of(parts[0].level, parts[1:])
        labels = [", ".join(filter(None, (p.labels[p.level[i]] for p in parts))) for i in examples(level)]
        return cls("', '".join(part.name for part in parts), labels, level, tuple(parts))

    def among(self, others: Iterable[Dimension]) -> Dimension:
        """With its parents."""
        found = (each for each in others if (each.level == self.levels_of(each)[self.level]).all())
        return replace(self, parents=tuple(sorted(found, key=lambda each: (len(each.labels), each.name))))

    def take(self, keep: np.ndarray) -> Dimension:
        level, used = pd.factorize(self.level[keep], sort=True)
        return replace(self, labels=[self.labels[j] for j in used], level=level, parts=(), parents=())

    def levels_of(self, part: Dimension) -> np.ndarray:
        """A part's level at each of these levels."""
        return part.level[examples(self.level)]

    def says(self, pattern: str) -> np.ndarray:
        return matches(pd.Series(self.labels, dtype="str"), pattern)

    def is_named(self, pattern: str) -> bool:
        return bool(re.search(pattern, words_of(self.name)))

    @cached_property
    def is_total(self) -> np.ndarray:
        """The levels that say "Total" or "All ages", if others say something else."""
        found = self.says(TOTAL + "|both" * self.is_named("sex|gender"))
        return found & ~found.all()

    @cached_property
    def is_dated(self) -> bool:
        return bool(self.says(_DATED).mean() > 0.6) and not self.is_named(_NOT_TIME)

    @cached_property
    def is_time(self) -> bool:
        return not self.parts and (self.is_period or is_time_name(self.name) or self.is_dated)

    @cached_property
    def spans(self) -> np.ndarray | None:
        """Each level's first and last day, if they are dates or periods that have dates."""
        for every in ("day", None):
            with suppress(InputError):
                column = column_of(self.labels, self.name)
                periods, index = read_periods(column, every, self.date_order, Report())
                if periods["start"].notna().all():
                    days = periods[["start", "end"]].to_numpy("datetime64[D]").astype(float)
                    return np.where(index[:, None] >= 0, days[index], np.nan)
        return None

    @cached_property
    def is_stratum(self) -> bool:
        """Whether its heading or its labels say that its levels are different people."""
        is_family = (self.family > 0)[~self.is_total & ~self.says(_UNSTATED)].all() and not self.is_time
        return is_stratum_name(self.name) or bool(
            (is_family and self.family.any()) or self.says(_GROUP).any()
        )

    @cached_property
    def names_measures(self) -> bool:
        """Whether its heading says that each level is a different thing measured."""
        is_flag = not np.isnan(yes_or_no([label for label in self.labels if label])).any()
        return is_measure_name(self.name) and not (
            is_flag or is_stratum_name(self.name) or (self.family > 0).all() or self.is_time
        )

    @cached_property
    def ranges(self) -> np.ndarray:
        """Each level as a band of ages or years. Numbers alone may be codes, so they are not bands."""
        ranges = read_ranges(self.labels)
        is_plain = self.says(r"\d+") & ~(self.says("1") & (ranges[:, 0] == 0))
        if not (ranges[~is_plain, 0] >= 0).any() or not (self.is_time or self.is_named(r"\bage")):
            ranges[is_plain & ~self.says(r"(19|20)\d\d")] = np.nan
        start, end = ranges.T
        for band in np.flatnonzero(~is_plain & (start >= 0)):  # 99 beside 85+ is a code, and no part of it
            if (inside := is_plain & (start[band] <= start) & (end <= end[band]) & (start > 0)).sum() == 1:
                ranges[inside & ~((start[band] == 0) & (start == 0).any()) & (start < 1000)] = np.nan
        return ranges

    @cached_property
    def family(self) -> np.ndarray:
        """1 for a sex, 2 for a band or a time, and otherwise 0. Nobody is in two levels of a family."""
        is_sex = (sexes(self.labels) > 0) & ~self.says(r"[\d.,]+")
        is_band = ~np.isnan(self.ranges[:, 0]) | (self.is_time & self.says(r".*(19|20)\d\d.*"))
        return np.select([is_sex & (is_sex.sum() > 1), is_band], [1, 2], 0)

    def is_one_division(self, levels: Iterable[int]) -> bool:
        """Whether the labels say that these levels, but for any such as Unknown, are all different people."""
        is_stated = ~self.says(_UNSTATED)
        return self.are_apart([j for j in levels if is_stated[j]], [])

    def are_apart(self, one: Sequence[int], other: Sequence[int]) -> bool:
        """Whether the labels say that these two sets of levels are different people."""
        if self.parts:
            of = [(part, self.levels_of(part)) for part in self.parts]
            return any(part.are_apart([*{*at[one]}], [*{*at[other]}]) for part, at in of)
        levels = [*one, *other]
        start, end = self.ranges[levels][np.argsort(self.ranges[levels, 0])].T
        is_one_family = set(self.family[levels]) in ({1}, {2}) and len({*levels}) == len(levels)
        return is_one_family and not (end[:-1] > start[1:]).any()


def words_of(name: str) -> str:
    """A heading in lower case, with its words apart."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+|%", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def is_stratum_name(name: str) -> bool:
    return bool(re.search(_STRATUM, words_of(name)))


def is_time_name(name: str) -> bool:
    return bool(re.search(_TIME, words_of(name))) and not re.search(_NOT_TIME, words_of(name))


def is_measure_name(name: str) -> bool:
    return bool(re.search(_MEASURE, words_of(name))) and not re.search(_REMARK, words_of(name))


def is_label(column: Column) -> bool:
    """Whether a column could tell strata apart, by its heading or by holding words."""
    if len(column.texts) <= 25 and re.search(f"{_TIME}|{_STRATUM}|group", words_of(column.name)):
        return True
    is_said = ~is_blank(column)
    is_word = is_said & ~column.matches(NUMBER)
    if not (is_word & ~column.matches(SUPPRESSED_COUNT)).any() and is_word.mean() < 0.5:
        return False
    return bool(
        is_word[column.codes].sum() > 0.3 * is_said[column.codes].sum() or column.matches(TOTAL).any()
    )


def find_dimensions(
    columns: Mapping[str, Column], chosen: Collection[str], area: np.ndarray
) -> list[Dimension]:
    """The chosen columns, and the others that vary within an area and hold words or recurring codes."""
    found = []
    for name, column in columns.items():
        if len(column.texts) > _MOST_LABELS and name not in chosen:
            continue
        is_words = name in chosen or is_label(column)
        if is_words or column.matches(r"-?\d+(\.0)?|").all():
            dimension = Dimension.of(column)
            most = most_in_one(area, dimension.level)
            if name in chosen or (most > 1 and (is_words or len(dimension.labels) <= 1.5 * most)):
                found.append(dimension)
    return found


def most_in_one(group: np.ndarray, level: np.ndarray) -> int:
    """The most levels that one group has."""
    return int(np.bincount(group[examples(number_cells(group, [level]))]).max())


def is_local(dimension: Dimension, area: np.ndarray) -> bool:
    """Whether each area has labels of its own, such as its clinics' names."""
    return len(dimension.labels) > max(2 * most_in_one(area, dimension.level), 6)


def find_key(
    unit: np.ndarray, area: np.ndarray, dimensions: list[Dimension], chosen: Collection[str]
) -> list[Dimension]:
    """The chosen columns and as few others as tell a unit's rows apart: no codes beside their names."""

    def count(key: list[Dimension]) -> int:
        return int(number_cells(unit, (each.level for each in key)).max()) + 1

    def worth(each: Dimension) -> tuple[bool, bool, int, int, str]:
        is_meaningful = each.is_stratum or each.is_time or not each.says(f"{NUMBER}|").all()
        return not is_local(each, area), is_meaningful, len(each.labels), len("".join(each.labels)), each.name

    key, distinct = sorted(dimensions, key=worth), count(dimensions)
    for dimension in [each for each in key if each.name not in chosen]:
        rest = [each for each in key if each is not dimension]
        # A column of remarks tells a stray repeated row from its twin, and that does not make it a stratum.
        if (fewer := count(rest)) >= distinct * (0.98 if is_local(dimension, area) else 1):
            key, distinct = rest, fewer
    return sorted(key, key=lambda each: each.name)


def cells_of(unit: np.ndarray, dimensions: Iterable[Dimension], but: Dimension | None = None) -> np.ndarray:
    return number_cells(unit, (each.level for each in dimensions if each is not but))
