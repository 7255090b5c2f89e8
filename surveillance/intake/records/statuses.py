"""Records that were withdrawn, such as those entered in error, which an export often still lists."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.findings import ColumnRole
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.filters import Filter
from surveillance.intake.records.rows import ID, TIME, Rows
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import words_of
from surveillance.intake.tables.codings import without_codes, yes_or_no
from surveillance.intake.tables.columns import Column, fold, matches
from surveillance.intake.tables.header import name_key

_WITHDRAWN = r"void(ed)?|deleted|retracted|revoked|cancell?ed|duplicate|erroneous"
_NO_RECORD = (
    rf"{_WITHDRAWN}|(entered|created|reported)[-_ ]in[-_ ]error|refuted|ruled[-_ ]out|discarded"
    r"|not[-_ ]a[-_ ]case|test[-_ ](patient|record)|descartad[oa]|an+ul+(ad[oa]|ée?)|storniert"
)
_FLAG_NAME = rf"(is |was )?({_WITHDRAWN}|entered in error|test (patient|record))( (flag|yn|ind|record))?"
_STATUS_NAME = rf"{_FLAG_NAME}|((record|row|case|verification|result|observation|encounter) )?status"
_MOST_LEVELS = 25


def may_be_statuses(sample: Iterable[Column]) -> list[str]:
    """The columns of a table of patients that are worth reading in full for this."""
    return [
        column.name
        for column in sample
        if len(column.texts) <= _MOST_LEVELS
        and (_says(column.name, _STATUS_NAME) or _withdrawn(column).any())
    ]


def without_withdrawn(rows: Rows, used: Collection[str], recipe: Recipe, report: Report) -> Rows:
    """The rows whose status counts. `used` columns have another role. Raises Question."""
    decided = {name_key(name) for name in (*used, *recipe.added, *recipe.as_is)}
    decided |= {name_key(Filter.parse(text).column) for text in recipe.where}
    for name in [name for name in rows.columns if name not in (ID, TIME)]:
        column, given = rows.columns[name], recipe.role_of(name, rows.table)
        if given and given.role == "status":
            rows = rows.without(~_counts(column, given, report), "a status that does not count")
            if not len(rows):
                raise InputError(
                    f"{column.file}, column '{name}': no row has {listed(given.named)}. It has "
                    f"{listed(column.texts, 12)}. Name those that count in {option('roles')}.",
                    options=["roles"],
                )
        elif (
            not recipe.given_role(name)
            and name_key(name) not in decided
            and len(column.texts) <= _MOST_LEVELS
            and (withdrawn := _withdrawn(column)).any()
        ):
            _ask(
                column, withdrawn, f"the rows with {listed(column.texts[withdrawn])} may not be real records"
            )
    return rows


def _counts(column: Column, status: ColumnRole, report: Report) -> np.ndarray:
    texts = column.texts.tolist()
    if not status.named:
        _ask(column, _withdrawn(column), "nothing says which statuses count")
    counts = np.isin([*map(fold, texts)], [*map(fold, status.named)])
    if status.levels and (new := sorted(t for t in texts if fold(t) not in map(fold, status.levels))):
        cause = f"the recipe does not say whether {listed(new)} counts"
        kept = [[*status.named, *new], list(status.named)]
        _ask(column, ~counts, cause, kept)
    levels = tuple(sorted({*status.levels, *status.named, *texts}))
    report.assign(status.model_copy(update={"levels": levels}))
    return column.spread(counts)


def _ask(column: Column, withdrawn: np.ndarray, cause: str, kept: list[list[str]] | None = None) -> None:
    name, others = column.name, sorted(column.texts[~withdrawn])
    if kept is None:
        kept = [others] * bool(withdrawn.any() and others) + [[each] for each in others if len(others) > 1]
    raise Question(
        f"{column.file}, column '{name}': {cause}. Name the statuses that count in {option('roles')}, as in "
        f'"{name}=status:{"|".join(kept[0] if kept else others)}", or count every row with "{name}=stratum".',
        answers=[
            *(
                Answer(
                    f"Count only {listed(each or '(blank)' for each in levels)}",
                    {"roles": [f"{name}=status:{'|'.join(levels)}"]},
                )
                for levels in kept
            ),
            Answer("Count every row", {"roles": [f"{name}=stratum"]}),
        ],
    )


def _withdrawn(column: Column) -> np.ndarray:
    """Which distinct texts say that their row is no record."""
    if _says(column.name, _FLAG_NAME):
        return yes_or_no(column.texts) == 1
    return matches(without_codes(column.texts), _NO_RECORD)


def _says(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, words_of(name)))
