"""What intake tells the analyst. The notices reach public exports, so their figures say what they count."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from surveillance.about import Book, Match, Weights
from surveillance.intake.findings import ColumnRole, KeptRates, TableName, Totals
from surveillance.notices import Notice


@dataclass
class Report:
    notes: list[Notice] = field(default_factory=list)  # what was done
    warnings: list[Notice] = field(default_factory=list)  # what could change a conclusion
    # Fields of the study's About. Their figures are exact, and for internal use only.
    match: Match = field(default_factory=Match)
    books: dict[str, Book] = field(default_factory=dict)
    denominators: dict[str, Book] = field(default_factory=dict)
    bmi: dict[str, int] = field(default_factory=dict)
    weights: Weights | None = None
    patient_rows: bool = False
    cases_only: bool = False
    voronoi: bool = False
    planar: bool = False
    # What was decided on the way, which the resolved recipe keeps.
    settled: dict[str, Any] = field(default_factory=dict)
    roles: dict[tuple[TableName, str], ColumnRole] = field(default_factory=dict)
    totals: list[Totals] = field(default_factory=list)
    repeats: dict[TableName, list[str]] = field(default_factory=dict)
    uncovered: list[str] = field(default_factory=list)
    body_units: tuple[str, str] = ("", "")
    reference_rates: KeptRates | None = None

    def settle(self, **choices: Any) -> None:
        """Record options that were guessed. Lists add to those recorded already."""
        for name, choice in choices.items():
            self.settled[name] = (
                [*self.settled.get(name, ()), *choice] if isinstance(choice, list) else choice
            )

    def assign(self, role: ColumnRole) -> None:
        self.roles[role.table, role.column] = role

    def add(self, *notices: Notice) -> None:
        for notice in notices:
            (self.warnings if notice.severity == "warning" else self.notes).append(notice)

    def withdraw(self, kind: str) -> None:
        """Take back a warning that a later stage has answered."""
        self.warnings = [notice for notice in self.warnings if notice.kind != kind]


def counted(count: int, noun: str) -> str:
    """A count of things, such as areas, that is safe to state."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted and cut short."""
    texts = [str(item) for item in items]
    shown = ", ".join(f"'{text if len(text) <= 60 else text[:57] + '...'}'" for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
