"""Notes and warnings as data: a kind, a severity, and named figures that say whether they count people.

    warning("no-weight", "Left out {rows} with no '{column}'.", rows=rows(7), column=name)

The template is fixed text. Every number, and everything from the user's files, goes in a figure, so that
each reader can be given the wording that they may see. Code decides by `kind` and `figures` alone.
What follows `[advice] ` in a template is for the analyst, and public reports leave it out.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from string import Formatter
from typing import Any, Literal

FEWEST_SHOWN = 11
ADVICE = "[advice] "
PLAIN_TEXT = "plain-text"  # the kind of a sentence that came with no figures, as all of format 1's do

Severity = Literal["note", "warning"]  # what was done; what could change a conclusion


@dataclass(frozen=True)
class Figure:
    """counts: `rows` are people where the table has a row for each patient.

    `private` text could identify someone, and the public reads `noun` in its place.
    """

    value: float | str
    noun: str = ""
    counts: Literal["people", "rows", "things", "private", ""] = ""

    def __format__(self, spec: str) -> str:
        if self.counts in ("", "private"):
            return format(self.value, spec)
        if self.counts == "things":
            return f"{self.value:,.0f} {self.noun}{'s' * (self.value != 1)}"
        is_small = 0 < float(self.value) < FEWEST_SHOWN
        return f"{f'fewer than {FEWEST_SHOWN}' if is_small else f'{self.value:,.0f}'} {self.noun}".strip()


def people(count: float, plural: str = "people") -> Figure:
    """A count of people, cases or events."""
    return Figure(float(count), plural, "people")


def rows(count: float, plural: str = "rows") -> Figure:
    return Figure(float(count), plural, "rows")


def things(count: float, singular: str) -> Figure:
    """A count that is safe to state, such as one of areas."""
    return Figure(int(count), singular, "things")


def private(text: str, instead: str) -> Figure:
    return Figure(text, instead, "private")


class Notice(str):
    """As a string it is the analyst's wording, which hides small counts, so warnings stay strings."""

    kind: str
    severity: Severity
    template: str
    figures: Mapping[str, Figure]

    def __new__(cls, kind: str, severity: Severity, template: str, figures: Mapping[str, Figure]) -> Notice:
        notice = super().__new__(cls, _fill(template, figures))
        notice.kind, notice.severity, notice.template, notice.figures = kind, severity, template, figures
        return notice

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.kind, self.severity, self.template, self.figures

    @classmethod
    def of(cls, sentence: str, severity: Severity = "warning") -> Notice:
        if isinstance(sentence, Notice):
            return sentence
        return cls(PLAIN_TEXT, severity, "{text}", {"text": Figure(sentence)})

    @property
    def parts(self) -> tuple[Notice, Notice]:
        """What any reader is told, and the advice for the analyst. Either may be empty."""
        said, _, advice = self.template.partition(ADVICE)
        return (
            Notice(self.kind, self.severity, said.rstrip(), self.figures),
            Notice(self.kind, self.severity, advice, self.figures),
        )

    def worded(self, reword: Callable[[Figure], Figure]) -> str:
        """The sentence for another reader, who is shown `reword(figure)` for each figure."""
        return _fill(self.template, {name: reword(figure) for name, figure in self.figures.items()})


def note(kind: str, template: str, /, **figures: Any) -> Notice:
    return Notice(kind, "note", template, {name: _figure(value) for name, value in figures.items()})


def warning(kind: str, template: str, /, **figures: Any) -> Notice:
    return Notice(kind, "warning", template, {name: _figure(value) for name, value in figures.items()})


def pack(value: Any) -> Any:
    """Plain JSON in which the notices, at any depth, keep their figures."""
    if isinstance(value, Notice):
        figures = {name: asdict(figure) for name, figure in value.figures.items()}
        return {"$notice": [value.kind, value.severity, value.template, figures]}
    if isinstance(value, dict):
        return {key: pack(item) for key, item in value.items()}
    return [pack(item) for item in value] if isinstance(value, list | tuple) else value


def unpack(value: Any) -> Any:
    if not isinstance(value, dict):
        return [unpack(item) for item in value] if isinstance(value, list) else value
    if value.keys() != {"$notice"}:
        return {key: unpack(item) for key, item in value.items()}
    kind, severity, template, figures = value["$notice"]
    return Notice(kind, severity, template, {name: Figure(**each) for name, each in figures.items()})


def _figure(value: Any) -> Figure:
    if isinstance(value, Notice):
        raise TypeError("A notice inside another would lose its figures.")
    if isinstance(value, Figure):
        return value
    value = value.item() if hasattr(value, "item") else value
    return Figure(value if isinstance(value, int | float) else str(value))


class _Names(Formatter):
    """A template may come from a bundle, so it can name a figure and give a short format, and no more."""

    def get_field(self, field_name: str, args: Any, kwargs: Mapping[str, Any]) -> tuple[Any, str]:
        return kwargs[field_name], field_name

    def format_field(self, value: Any, format_spec: str) -> str:
        if not re.fullmatch(r"\+?,?(\.\d\d?)?[dfg%]?", format_spec):
            raise ValueError(f"A notice cannot use the format '{format_spec}'.")
        return format(value, format_spec)


def _fill(template: str, figures: Mapping[str, Figure]) -> str:
    template = template.replace(ADVICE, "")
    text, opening = _Names().vformat(template, (), figures), re.match(r"\{(\w+)", template)
    return text[:1].upper() + text[1:] if opening and figures[opening[1]].counts else text
