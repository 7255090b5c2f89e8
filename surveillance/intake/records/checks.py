"""What an epidemiologist would look at first: is this column what it was chosen as?"""

import re

import numpy as np

from surveillance.errors import Answer, Question
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import words_of
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.markers import declared_missing
from surveillance.intake.tables.numerals import parse_numbers, warn_of_codes
from surveillance.notices import Notice, note, rows, warning
from surveillance.study import Study

_RATE_NAME = r"%|\b(percent(age)?|pct|perc|prevalence|proportion|share|rates?|per \d+)\b"
_COUNT_NAME = r"\b(count|number|num|numer(ator)?|n|no)\b"
_NEGATIVE_CODES = (*range(-9, 0), -77, -88, -97, -98, -99, -99.9, -999.9, *(1 - 10**n for n in range(3, 10)))


def is_rate_name(name: str) -> bool:
    return bool(re.search(_RATE_NAME, words_of(name))) and not re.search(_COUNT_NAME, words_of(name))


def refuse_rate_as_cases(column: Column, size: np.ndarray, recipe: Recipe) -> None:
    """A percentage fits under most totals, so nothing later would show the mistake."""
    if recipe.vouches_for(column.name):
        return
    if column.texts.str.endswith("%").any():
        cause = "this is a percentage"
    elif is_rate_name(column.name):
        cause = "its heading says that it is a rate or a percentage"
    elif _is_unrelated_share(column, size):
        cause = "it has decimals and does not grow with the total, as if it were a percentage"
    else:
        return
    raise Question(
        f"{column.file}, column '{column.name}': {cause}, not a count of cases. Choose it as the "
        f"{option('rate')}, with its {option('total')}. If it does count cases, "
        f"list it under {option('as_is')}.",
        answers=[
            Answer("It is a rate or percentage of the total", {"cases": None, "rate": recipe.cases}),
            Answer("It counts cases", {"as_is": [column.name]}),
        ][not recipe.total :],
    )


def _is_unrelated_share(column: Column, size: np.ndarray) -> bool:
    if not len(size) or column.matches(r"\d\d?[.,]\d\d?")[column.codes].mean() < 0.5:
        return False
    values = column.spread(parse_numbers(column).values)
    seen = (values > 0) & (size > 0)
    if seen.sum() < 4 or np.mean(values[seen] % 1 > 0) < 0.5 or values[seen].max() > 100:
        return False
    value, people = np.log(values[seen]), np.log(size[seen])
    return bool(people.std() > 0.1 and np.polyfit(people, value, 1)[0] < 0.3)


def with_blanks_settled(
    column: Column, outcome: np.ndarray, suppressed: np.ndarray, recipe: Recipe, report: Report
) -> np.ndarray:
    """Many systems tick the cases and leave the rest blank, which would read as 100% of those measured."""
    may_mean_no = column.matches(r"|none|null|nan|na|n/a|[-–—.]") & ~declared_missing(column)
    blank = column.spread(may_mean_no) & np.isnan(outcome) & ~suppressed
    if recipe.blank == "no":
        template = "Counted {rows} with a blank '{column}' as non-cases."
        report.add(
            *[note("blank-is-no", template, rows=rows(blank.sum()), column=column.name)] * bool(blank.any())
        )
        return np.where(blank, 0, outcome)
    if recipe.blank is None and blank.any() and (outcome == 1).any() and not (outcome == 0).any():
        spelled = listed(text or "(blank)" for text in column.take(blank).texts)
        raise Question(
            f"{column.file}, column '{column.name}': every answer is yes or {spelled}, so everyone measured "
            f"would be a case. If blank means no, set {option('blank')} to no; otherwise to unmeasured.",
            answers=[
                Answer("Blank means no", {"blank": "no"}),
                Answer("Blank means not measured", {"blank": "unmeasured"}),
            ],
        )
    return outcome


def without_codes(column: Column, values: np.ndarray, recipe: Recipe, report: Report) -> np.ndarray:
    """Values with NaN for a code such as -1, where nothing else is negative or comes near it."""
    if recipe.vouches_for(column.name):
        return values
    is_code = np.isin(values, _NEGATIVE_CODES)
    others, codes = values[~is_code & ~np.isnan(values)], np.unique(values[is_code])
    if len(codes) and len(others) > 1:
        low, spread = others.min(), np.ptp(others)
        is_apart = np.mean(others % 1 > 0) > 0.5 or low - codes.max() > 2
        is_rate = is_rate_name(column.name) and "change" not in words_of(column.name)
        codes = codes if low >= 0 and (is_apart or is_rate) else codes[codes < min(-90, low - 3 * spread)]
    if len(codes) and len(others) > 1:
        report.add(
            warning(
                "code-as-missing",
                "'{column}' holds {codes}, far from its other values. That was taken as a code for missing. "
                "[advice] If it is a real value, list the column under {option}.",
                column=column.name,
                codes=" and ".join(f"{code:.10g}" for code in codes),
                option=option("as_is"),
            )
        )
        report.settle(missing=[f"{code:.10g}" for code in codes])
        values = np.where(np.isin(values, codes), np.nan, values)
    warn_of_codes(column, values, report, ask=True)
    return values


def check_rates(study: Study) -> list[Notice]:
    """Everyone a case, or nobody, is more often a wrong column than a finding."""
    if study.kind == "gaussian" or study.hidden.any():
        return []
    if not study.y.any():
        return [
            warning("nobody-is-a-case", "Nobody is a case. [advice] Check the chosen columns and filters.")
        ]
    if study.kind == "binomial" and (study.y == study.n).all():
        template = (
            "Everyone is a case. "
            "[advice] Check the chosen columns. If the table lists only cases, turn on {option} "
            "and give a population table (--population)."
        )
        return [warning("everyone-is-a-case", template, option=option("case_list"))]
    return []
