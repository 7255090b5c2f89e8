"""Rows, cases and people: in the file, and set aside by reason. What is left must be what the study holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from surveillance.about import UNITS, Book
from surveillance.intake.report import Report
from surveillance.notices import people, warning


@dataclass(frozen=True, eq=False)
class Ledger:
    """Each entry is an array of the `UNITS`. A hidden or missing figure counts for nothing.

    units: those that the table gives. read: None until the numbers have been read.
    """

    units: tuple[str, ...] = ("rows",)
    read: np.ndarray | None = None
    set_aside: Mapping[str, np.ndarray] = field(default_factory=dict)

    def opened(self, present: np.ndarray) -> Ledger:
        """From here on, whatever leaves the `present` amounts must be set aside."""
        return replace(self, read=present + sum(self.set_aside.values()))

    def with_people(self, count: float) -> Ledger:
        """With the people that another table gave."""
        assert self.read is not None
        units = tuple(dict.fromkeys((*self.units, "people")))
        return replace(self, units=units, read=self.read + np.array([0, 0, count]))

    def setting_aside(self, reason: str, amounts: np.ndarray) -> Ledger:
        total = self.set_aside.get(reason, 0) + amounts
        entries = {**self.set_aside, reason: total}
        return replace(
            self, set_aside={why: each for why, each in entries.items() if (abs(each) > 1e-6).any()}
        )

    def closed(self, used: np.ndarray, file: str, report: Report) -> dict[str, Book]:
        """Each unit's account. Warns of anything that was neither `used` nor set aside."""
        assert self.read is not None
        books, unexplained = {}, self.read - used - sum(self.set_aside.values())
        for j, unit in enumerate(UNITS):
            if unit not in self.units:
                continue
            aside = {why: _plain(each[j]) for why, each in self.set_aside.items() if _plain(each[j])}
            books[unit] = Book(read=_plain(self.read[j]), used=_plain(used[j]), set_aside=aside)
            if abs(unexplained[j]) > 1e-6 + 1e-9 * abs(self.read[j]):
                template = (
                    "The books of {file} do not balance: {amount} were neither used nor set aside. "
                    "[advice] Check the totals against the file's, and report this as a fault."
                )
                report.add(
                    warning("books-unbalanced", template, file=file, amount=people(unexplained[j], unit))
                )
        return books


def _plain(amount: float) -> float:
    rounded = round(float(amount), 3)
    return int(rounded) if rounded.is_integer() else rounded
