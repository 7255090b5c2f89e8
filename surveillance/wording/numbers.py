"""How numbers and lists are written."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np

PER = (100, 1000, 10_000, 100_000)
MOST_DIGITS = sys.float_info.dig  # on either side of the point
MOST_TIMES = 10_000  # a larger ratio says only that its denominator is next to nothing


@dataclass(frozen=True)
class Unit:
    """How values are written: multiplied by `factor`, then followed by `suffix`.

    logged: the values are logarithms of ratios, and are written as the share gained or lost.
    """

    factor: float = 1
    suffix: str = ""
    decimals: int = 2
    logged: bool = False

    @classmethod
    def for_proportion(cls, typical: float, per: int | None = None) -> Unit:
        """Without `per`, rare outcomes are written per 1,000 or per 100,000."""
        per = per or (100 if typical >= 0.01 else 1000 if typical >= 1e-3 else 100_000)
        size = np.floor(np.log10(typical * per)) if typical > 0 else 0
        return cls(per, "%" if per == 100 else f" per {per:,}", int(max(1 - size, size < 3)))

    def scaled(self, values: Any) -> Any:
        return (np.expm1(values) if self.logged else values) * self.factor

    def text(self, value: float) -> str:
        """Such as "18.2%" or "2.1 per 1,000"; a dash where there is no value."""
        return self._digits(value) + self.suffix if isfinite(value) else "–"

    def short(self, value: float) -> str:
        """Without "per 1,000", for a sentence that has said it once."""
        return (self if self.suffix == "%" else replace(self, suffix="")).text(value)

    def limits(self, lower: float, upper: float) -> str:
        """Such as "17.0 to 19.5"; empty unless both are known."""
        return f"{self._digits(lower)} to {self._digits(upper)}" if isfinite(lower + upper) else ""

    def interval(self, value: float, lower: float, upper: float, label: str = "") -> str:
        """Such as "18.2% (17.0 to 19.5)". The label opens the bracket."""
        limits = self.limits(lower, upper)
        return f"{self.text(value)} ({f'{label} {limits}'.lstrip()})" if limits else self.text(value)

    def is_zero(self, value: float) -> bool:
        """Whether it is written as zero, so that a reader could not check a ratio to it."""
        return self._digits(value) == self._digits(0)

    def _digits(self, value: float) -> str:
        with np.errstate(over="ignore"):
            value = self.scaled(value)
        return figure(value, self.decimals, "+" * self.logged)


def figure(number: float, decimals: int, sign: str = "") -> str:
    """In full, or as a power of ten where that would take more digits than a float has."""
    if not isfinite(number):
        return "–"
    is_long = abs(number) >= 10**MOST_DIGITS or decimals > MOST_DIGITS
    return f"{number:{sign}z.3g}" if is_long else f"{number:{sign}z,.{decimals}f}"


def ratio_text(ratio: float, decimals: int = 2) -> str:
    return f"over {MOST_TIMES:,}" if ratio > MOST_TIMES else figure(ratio, decimals)


def p_text(p: float) -> str:
    return "–" if not np.isfinite(p) else "< 0.001" if p < 0.001 else f"{p:.3f}"


def people_text(number: float) -> str:
    """A modelled number of people, with a decimal only where whole numbers would hide most of it."""
    return figure(number, int(number < 9.95))


def share_text(share: float) -> str:
    return f"{share:.{int(share < 0.0995)}%}" if np.isfinite(share) else "–"


def chance_text(chance: float) -> str:
    """Draws cannot tell a certainty from a chance of 99 in 100."""
    return (
        "–"
        if np.isnan(chance)
        else "> 99%"
        if chance > 0.99
        else "< 1%"
        if chance < 0.01
        else f"{chance:.0%}"
    )


def people_interval(number: float, lower: float, upper: float) -> str:
    """Such as "918 (828 to 1,012)"."""
    return (
        f"{people_text(number)} ({people_text(lower)} to {people_text(upper)})" if isfinite(number) else "–"
    )


def rank_text(lower: float, upper: float) -> str:
    """Such as "1 to 8", or "1" where the rank is sure."""
    return " to ".join(dict.fromkeys([f"{lower:,.0f}", f"{upper:,.0f}"])) if isfinite(lower + upper) else "–"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def ordinal(number: int) -> str:
    ending = "th" if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number:,}{ending}"


def are(number: int) -> str:
    return "is" if number == 1 else "are"


def listed(items: Iterable[str], most: int | None = None) -> str:
    """Such as "A, B and C", or with `most` of 2, "A, B and 3 more"."""
    items = list(items)
    if most and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
