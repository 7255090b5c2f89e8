"""What intake tells the analyst. The sentences reach public exports, so they hide small counts of people."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from surveillance.notices import FEWEST_SHOWN, Notice


@dataclass
class Report:
    notes: list[str] = field(default_factory=list)  # what was done
    warnings: list[str] = field(default_factory=list)  # what could change a conclusion
    details: dict[str, Any] = field(default_factory=dict)  # exact figures, for internal use only

    def add(self, *notices: Notice) -> None:
        for notice in notices:
            (self.warnings if notice.severity == "warning" else self.notes).append(notice)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence[0].upper() + sentence[1:] if sentence.startswith("fewer") else sentence)

    def warn(self, sentence: str) -> None:
        self.warnings.append(sentence[0].upper() + sentence[1:] if sentence.startswith("fewer") else sentence)


def few(count: float, noun: str = "rows") -> str:
    """A count that may be a count of people."""
    return f"fewer than {FEWEST_SHOWN} {noun}" if 0 < count < FEWEST_SHOWN else f"{count:,.0f} {noun}"


def counted(count: int, noun: str) -> str:
    """A count of things, such as areas, that is safe to state."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted and cut short."""
    texts = [str(item) for item in items]
    shown = ", ".join(f"'{text if len(text) <= 60 else text[:57] + '...'}'" for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
