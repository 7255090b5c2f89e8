"""Yes and no, and male and female, as health records and survey programs code them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from surveillance.intake.recipe import option
from surveillance.intake.tables.columns import Column, fold, matches
from surveillance.intake.tables.markers import MISSING, SAID_HIDDEN, declared_missing

_YES = (
    r"yes|y|true|t|1([.,]0+)?|positive|pos|\+(ve)?|case|detected|checked|present|reactive"
    r"|ja|oui|s[ií]|wahr|vrai|waar|verdadero"
)
_NO = (
    r"no|n|false|f|0([.,]0+)?|negative|neg|-ve|control|absent"
    r"|(not|non|none|un)[ -]?(detected|checked|present|reactive)|(not a |non-?)case"
    r"|nein|nee|non|falsch|faux|onwaar|falso"
)
_NO_RESULT = (
    r"indeterminate|inconclusive|equivocal|pending|invalid|cancell?ed|not performed|qns|not sure|unsure"
)
_MALE = r"m\.?|males?|boys?|m[ae]n|masculin[eo]?|hombre"
_FEMALE = r"f\.?|females?|girls?|wom[ae]n|f[eé]m[ie]nin[eo]?|mujer"
_CODE_FIRST = r"^[(\[]?-?\d{1,3}(?:[)\]] ?| ?[-–=:,.] ?| )(\pL.*)$"
_CODE_LAST = r"^(\pL.*?) ?[(\[]\w{1,3}[)\]]$"
_FEW_ANSWERS = 20


def read_yes_no(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's outcome as 1, 0 or NaN, and whether it is suppressed."""
    declared, words = declared_missing(column), without_codes(column.texts)
    answers = np.where(declared, np.nan, yes_or_no(words))
    suppressed = matches(words, SAID_HIDDEN) & ~declared
    says_nothing = declared | suppressed | matches(words, f"{MISSING}|{_NO_RESULT}")
    if (words == "+").any():
        answers[matches(words, "[-–−]") & ~declared] = 0
    if (unread := np.isnan(answers) & ~says_nothing).any() and len(words) <= _FEW_ANSWERS:
        answers[unread] = _opposites(column.texts[unread].tolist(), words[unread].tolist(), column)
    column.refuse_texts(
        np.isnan(answers) & ~says_nothing,
        "an outcome must be yes/no, true/false or 1/0",
        f"Recode it, or add codes for missing to {option('missing')}. For a measurement choose "
        f"{option('value')}",
        options=["outcome", "missing"],
    )
    return column.spread(answers), column.spread(suppressed)


def yes_or_no(texts: Iterable[str]) -> np.ndarray:
    """1 for each text that says yes, 0 for no, and otherwise NaN."""
    words = without_codes(pd.Series(texts, dtype="str"))
    return np.select([matches(words, answer) for answer in (_YES, _NO)], [1.0, 0.0], np.nan)


def sexes(texts: Iterable[str]) -> np.ndarray:
    """1 for each text that says male, 2 for female, and otherwise 0. The numbers stand for themselves."""
    words = without_codes(pd.Series(texts, dtype="str"))
    found = [matches(words, rf"{sex}|0?{code}([.,]0+)?") for code, sex in enumerate((_MALE, _FEMALE), 1)]
    return np.select(found, [1, 2], 0).astype(np.int8)


def without_codes(texts: pd.Series) -> pd.Series:
    """The word in `1 - Male` or `Yes (1)`. It outweighs the code, which differs between systems."""
    if not matches(texts, pattern := f"{_CODE_FIRST}|{_CODE_LAST}").any():
        return texts
    return texts.str.replace(pattern.replace(r"\pL", "[A-Za-z]"), r"\1\2", regex=True)


def _opposites(texts: list[str], words: list[str], column: Column) -> list[float]:
    """Two answers in a column's own words: `Obese` and `Not obese`, or any two that are coded 1 and 0."""
    stems = [re.sub(r"^(not |non[- ]?|no )", "", fold(word)) for word in words]
    said = [float(stem == fold(word)) for stem, word in zip(stems, words, strict=True)]
    if len(set(stems)) == 1 and len(set(said)) == 2:
        return said
    codes = [
        column.label_codes.get(text) or (re.sub(r"\D", "", text) if text != word else "")
        for text, word in zip(texts, words, strict=True)
    ]
    return list(map(float, codes)) if set(codes) == {"0", "1"} else [np.nan] * len(texts)
