"""Choices that were made for one outcome, and must not pass unnoticed to another."""

import re
from typing import Any

from callbacks.studies.new_study_draft import Draft
from surveillance.errors import Answer, Question
from surveillance.intake.recipe import Recipe

OUTCOMES = ("cases", "rate", "value", "outcome")
COLUMNS = ("total", "controls", "unmeasured", "expected", "se", "lower", "upper")
WORDS = ("title", "outcome_label")
PARTS = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*|\d+")


def require_following(draft: Draft) -> None:
    """Ask, once, if the outcome's column has changed while a choice that went with it has not."""
    before, now = draft.settled, draft.recipe()
    draft.settled = now
    old, new = (next((_one(each[o]) for o in OUTCOMES if each.get(o)), "") for each in (before, now))
    if not (old and new) or old == new:
        return
    same = {name: _one(now[name]) for name in now if _one(now[name]) == _one(before.get(name))}
    following: dict[str, Any] = {name: None for name in WORDS if name in same}
    dropped = _words(old) - _words(new)
    left = [name for name in COLUMNS if _words(same.get(name, "")) & dropped]
    for name in left:
        if match := counterpart(same[name], old, new, [*draft.columns, *draft.extra_columns]):
            following[name] = match
    if not (stale := [*left, *(name for name in WORDS if name in same)]):
        return
    still = " and ".join(f"{_title(name)} is still “{same[name]}”" for name in stale)
    changes = [f"use {to} as {_title(name)}" for name, to in following.items() if to]
    if cleared := [_title(name) for name, to in following.items() if not to]:
        changes.append(f"clear {' and '.join(cleared)}")
    label = ", and ".join(changes)
    raise Question(
        f"You changed from “{old}” to “{new}”, but {still}. Change that above, or choose here.",
        answers=[
            *([Answer(label[0].upper() + label[1:], following)] if following else []),
            Answer("Keep it" if len(stale) == 1 else "Keep them", {}),
        ],
    )


def counterpart(column: str, old: str, new: str, columns: list[str]) -> str | None:
    """The column that is to `new` as `column` is to `old`.

    For reception_measured, reception_obese and year6_overweight, that is year6_measured: it has the words
    that are the column's own, and the most of the new outcome's, and no others.
    """
    own, outcome = _words(column) - _words(old), _words(new)
    fits = [name for name in columns if name not in (column, new) and own <= _words(name) <= own | outcome]
    return max(fits, key=lambda name: len(_words(name)), default=None) if own else None


def _words(name: str) -> set[str]:
    return {word.casefold() for word in PARTS.findall(name)}


def _one(choice: Any) -> str:
    return ",".join(map(str, choice)) if isinstance(choice, list) else str(choice or "")


def _title(name: str) -> str:
    return Recipe.model_fields[name].title or name
