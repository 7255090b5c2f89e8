"""Disclosure control for free-form content: sentences, and the record of intake."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from surveillance.about import About, Match, Weights
from surveillance.disclosure import rounding
from surveillance.disclosure.reliability import is_small
from surveillance.disclosure.table import PublicTable
from surveillance.intake import accounting
from surveillance.notices import ADVICE, PLAIN_TEXT, Figure, Notice
from surveillance.study import Study

_PEOPLE = r"cases?|non-cases?|people|persons?|patients?|child(?:ren)?|deaths?|events?|measurements?"
_ROWS = r"|rows?|records?|values?|visits?|measures?|outcomes?"
_NUMBER = r"\d{1,3}(?:,\d{3})+|\d+"

# What the public is told of a study. Anything else may count people, so it is left out.
_PUBLIC = (
    "title",
    "outcome",
    "synthetic",
    "credit",
    "form",
    "patient_rows",
    "recipe",
    "cases_only",
    "reference_rates",
    "voronoi",
    "merging",
)
_PUBLIC_MATCH = ("id", "area_id", "areas", "matched", "unmatched_areas")
_ON_ABSENT_AREAS = ("joined", "unmatched-areas", "empty-areas", "absent-too-large")


def sentence(text: str, threshold: int, rows_are_people: bool) -> str:
    """Make every count of people approximate: a total, or the gap between two, can be a small count."""
    notice = Notice.of(text)
    if notice.kind == PLAIN_TEXT:
        return _plain_text(str(text), threshold, rows_are_people)

    def public(figure: Figure) -> Figure:
        if figure.counts == "private":
            return replace(figure, value=figure.noun)
        if figure.value and figure.counts in ("people", "rows" if rows_are_people else "people"):
            words = f"{_roughly(float(figure.value), threshold)} {figure.noun}".strip()
            return Figure(words, counts="private")
        return figure

    return re.sub(r"between ((?:about|fewer than) [\d,]+ \w+) and \1", r"\1", notice.worded(public))


def reworded(notice: Notice, threshold: int, rows_are_people: bool = False) -> Notice:
    """It keeps its kind and severity, and none of its figures."""
    said, advice = (sentence(part, threshold, rows_are_people) for part in notice.parts)
    template = "{text}" + (" " * bool(said) + ADVICE + "{advice}") * bool(advice)
    return Notice(notice.kind, notice.severity, template, {"text": Figure(said), "advice": Figure(advice)})


def is_in_words(notice: Notice) -> bool:
    """Whether it states no measure and no other test's clusters, both made from the confidential counts."""
    has_measure = any(isinstance(each.value, float) and not each.counts for each in notice.figures.values())
    return not has_measure and notice.kind != "scatter-allowed"


def about(record: About, threshold: int, hides_zeros: bool) -> About:
    """The study's record for the public. A file's hash is left out: a reader could try counts against it."""
    people = record.rows_may_be_people
    # Which areas a table has no row for can say which have no case.
    skipped = _ON_ABSENT_AREAS if hides_zeros else ()
    kept = [reworded(each, threshold, people) for each in record.notices if each.kind not in skipped]
    return About(
        **{name: getattr(record, name) for name in _PUBLIC},
        inputs={role: {"name": source["name"]} for role, source in record.inputs.items()},
        match=_match(record.match, threshold, people) if record.match and not hides_zeros else None,
        weights=_weights(record.weights, threshold) if record.weights else None,
    ).telling(*kept)


def exactly(notice: Notice) -> str:
    """With its small counts too."""

    def exact(figure: Figure) -> Figure:
        if figure.counts not in ("people", "rows"):
            return figure
        noun = figure.noun.removesuffix("s") if figure.value == 1 else figure.noun
        return Figure(f"{figure.value:,.0f} {noun}".strip())

    return notice.worded(exact)


def account(secret: About, study: Study, table: PublicTable) -> list[str]:
    """The rows read, which add up, and the public `study`'s total. Exact unless that would tell a count."""
    notices, threshold = accounting.account(replace(study.unmasked, about=secret)), table.threshold
    if table.blind_periods:  # the total would be a guess
        notices = [notice for notice in notices if notice.kind != "overall-rate"]
    people, is_list = secret.rows_may_be_people, secret.form == "cases"
    kinds = ("people", "rows") if people or is_list else ("people",)
    figures = [count for notice in notices for count in _counts(notice, kinds)]
    has_small = is_small(np.array(figures, float), threshold).any()
    is_exact = study.has_exact_sum(np.zeros(len(study.cells), int), 1)[0]
    if table.hides_zeros or (
        is_list and not is_exact
    ):  # the number of rows is then made from the hidden counts
        notices = [notice for notice in notices if notice.kind == "overall-rate"]
    if is_exact and not has_small:
        return list(map(exactly, notices))
    told = (
        notice for notice in notices if not (has_small and "rows" in kinds and notice.kind == "rows-read")
    )
    return [
        sentence(notice, threshold, "rows" in kinds) if _counts(notice, kinds) else exactly(notice)
        for notice in told
    ]


def _counts(notice: Notice, kinds: tuple[str, ...]) -> list[float]:
    return [float(figure.value) for figure in notice.figures.values() if figure.counts in kinds]


def rough_step(threshold: int) -> int:
    return int(rounding.round_step(2.0 * threshold))


def _roughly(count: float, threshold: int) -> str:
    step = rough_step(threshold)
    if count < threshold + 1:
        return f"fewer than {threshold + 1}"
    return f"about {max(round(count / step), 1) * step:,}"


def _plain_text(text: str, threshold: int, rows_are_people: bool) -> str:
    """Format 1 saved sentences without their figures, so the counts in those must be found by pattern."""

    def vague(found: re.Match[str]) -> str:
        bound, number = found["bound"], float(found["number"].replace(",", ""))
        if number == 0 or (bound and number > threshold):
            return found[0]
        words = _roughly(number, threshold)
        starts = text[: found.start()].endswith(". ") or not found.start()
        return words.capitalize() if starts else words

    nouns = _PEOPLE + _ROWS * rows_are_people
    counted = rf"(?= (?:of (?:the )?[\d,]+ )?(?:(?!area|of |or |and )[a-z-]+ )?(?:{nouns})\b)"
    lead = r"(?P<bound>(?:[Ff]ewer|[Ll]ess|[Mm]ore) than |[Uu]nder |[Aa]t least |per )?"
    return re.sub(rf"{lead}(?<![\w.,'<=-])(?P<number>(?:{_NUMBER})(?:\.\d+)?){counted}", vague, text)


def details(value: Any, threshold: int, digits: int | None) -> Any:
    """Text, flags and single numbers, rounded to `digits`. Lists and small whole numbers could be counts."""
    if isinstance(value, dict):
        kept = {key: details(item, threshold, digits) for key, item in value.items()}
        return {key: item for key, item in kept.items() if item is not None}
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return sentence(value, threshold, False)
    if not isinstance(value, int | float) or (isinstance(value, int) and 0 < value <= threshold):
        return None
    return value if digits is None else type(value)(rounding.to_digits(float(value), digits))


def _match(match: Match, threshold: int, rows_are_people: bool) -> Match:
    """Which areas matched. A patient's unmatched ID says that somebody lives there, and may be an address."""
    names = (*_PUBLIC_MATCH, *(() if rows_are_people else ("unmatched_ids",)))
    diagnoses = tuple(each.changed(text=sentence(each.text, threshold, False)) for each in match.diagnoses)
    return Match(**{name: getattr(match, name) for name in names}, diagnoses=diagnoses)


def _weights(weights: Weights, threshold: int) -> Weights:
    return Weights(**details(weights.model_dump(include={"design_effect", "spread"}), threshold, 2))
