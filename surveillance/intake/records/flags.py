"""Counts that are not what they show: a zero beside a flag of suppression, a dash, or a correction."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import Answer
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import words_of
from surveillance.intake.tables.codings import yes_or_no
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.markers import DASH, HIDDEN, SAID_HIDDEN, declared_missing, is_blank
from surveillance.intake.tables.numerals import NUMBER
from surveillance.notices import private, rows, warning

_ZERO = r"0([.,]0+)?"
_FLAG_WORDS = ("suppress", "masked", "redact", "censor", "withh")
_REMARK_WORDS = ("flag", "note", "symbol", "annotation", "obs status", "conf status")
_CODE = rf"{HIDDEN}|q"  # which means hidden only in a column of remarks. SDMX has C and Q.
_TOO_MANY_FOR_CHANCE = 5  # rows with one remark, all of them zeros


def may_be_flags(sample: Iterable[Column]) -> list[str]:
    words = (*_FLAG_WORDS, *_REMARK_WORDS)
    return [c.name for c in sample if _flagged(c).any() or any(word in words_of(c.name) for word in words)]


def with_flags(cases: Column, others: Iterable[Column], recipe: Recipe, report: Report) -> Column:
    """With a mark of suppression wherever another column says so, and shows nothing but a zero or a blank."""
    for flag in () if recipe.vouches_for(cases.name) else others:
        says = _flagged(flag)
        if any(word in words_of(flag.name) for word in _REMARK_WORDS):
            shown = np.bincount(flag.codes, cases.spread(~cases.matches(f"{_ZERO}|")), len(flag.texts))
            says = says | (flag.matches(_CODE) & (shown == 0))
            _warn_of_remarks(cases, flag, (shown == 0) & ~says & shown.any(), report)
        is_flagged = flag.spread(says)
        if not is_flagged.any() or not cases.spread(cases.matches(f"{_ZERO}|"))[is_flagged].all():
            continue
        marks = flag.texts.where(flag.matches(SAID_HIDDEN), "*")
        merged, texts = pd.factorize(pd.concat([cases.texts, marks]))
        codes = merged[np.where(is_flagged, len(cases.texts) + flag.codes, cases.codes)]
        cases = replace(cases, texts=pd.Series(texts), codes=codes).take(np.arange(len(codes)))
        template = (
            "'{flag}' says that {rows} are suppressed, so their '{cases}' was not read as zero. "
            "[advice] If those are true zeros, list '{cases}' under {option}."
        )
        figures = {"flag": flag.name, "rows": rows(is_flagged.sum()), "cases": cases.name}
        report.add(warning("flagged-suppressed", template, **figures, option=option("as_is")))
    return cases


def _warn_of_remarks(cases: Column, flag: Column, is_on_zeros: np.ndarray, report: Report) -> None:
    """A remark that stands only beside zeros may say that they are none, in a code that is not known here."""
    zeros = np.bincount(flag.codes, cases.spread(cases.matches(_ZERO)), len(flag.texts))
    if (is_odd := is_on_zeros & (zeros >= _TOO_MANY_FOR_CHANCE) & ~is_blank(flag)).any():
        template = (
            "Wherever '{flag}' says {remarks}, '{cases}' is zero. Those were read as true zeros. [advice] If "
            "they are suppressed or missing, put * in their place. If not, list '{cases}' under {option}."
        )
        figures = {"flag": flag.name, "remarks": private(listed(flag.texts[is_odd]), "certain things")}
        report.add(warning("flagged-zeros", template, **figures, cases=cases.name, option=option("as_is")))


def with_dashes_settled(cases: Column, recipe: Recipe, report: Report) -> Column:
    """Many statistical offices print a dash for none. A table that shows ones and no zeros may be theirs."""
    is_dash = cases.matches(DASH) & ~declared_missing(cases)
    if recipe.dash == "zero":
        return replace(cases, texts=cases.texts.mask(is_dash, "0"))
    if not is_dash.any() or recipe.dash or recipe.suppressed:
        return cases
    if cases.matches(_ZERO).any():
        report.settle(dash="missing")
    elif cases.matches("[12]").any():
        cases.refuse_texts(
            is_dash,
            "the column has small counts and no zero, so a dash may mean zero",
            f"Set {option('dash')} to zero or missing",
            answers=[
                Answer("A dash is zero", {"dash": "zero"}),
                Answer("It is missing", {"dash": "missing"}),
            ],
        )
    return cases


def warn_of_corrections(column: Column, cases: np.ndarray, report: Report) -> None:
    if (cases < 0).any():
        template = (
            "'{column}' is negative in {rows}. Those were taken as corrections of earlier dates, and added "
            "in. [advice] If they are codes for missing, add them to {option}."
        )
        figures = {"column": column.name, "rows": rows((cases < 0).sum()), "option": option("missing")}
        report.add(warning("corrections", template, **figures))


def _flagged(column: Column) -> np.ndarray:
    """Which distinct texts say that their row is suppressed. A column of figures speaks only for itself."""
    if any(word in words_of(column.name) for word in _FLAG_WORDS) and len(column.texts) <= 3:
        return (yes_or_no(column.texts) == 1) | column.matches(SAID_HIDDEN)
    return column.matches(SAID_HIDDEN) & ~column.matches("s") & ~column.matches(NUMBER).any()
