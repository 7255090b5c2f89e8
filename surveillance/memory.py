"""How much memory a fit needs, and the refusal of one that needs more than there is."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.limits import MEGABYTE, Limits
from surveillance.settings import Settings
from surveillance.study import Study

# Bytes at the peak, as measured. The first is for the libraries, and for draws, which come in blocks.
PROCESS, PER_AREA, PER_CELL, PER_CELL_AND_TERM = 500 * MEGABYTE, 5000, 160, 16
FEWEST_DAYS = {"week": 7, "month": 28, "quarter": 90, "year": 365}


@dataclass(frozen=True)
class Size:
    """What a fit's memory depends on. terms: the columns of the covariates in a regression."""

    areas: int
    periods: int
    cells: int
    terms: int

    @classmethod
    def of(cls, study: Study) -> Size:
        columns = (study.strata[name] for name in study.covariates)
        terms = sum(len(each.cat.categories) - 1 if each.dtype == "category" else 1 for each in columns)
        return cls(
            len(study.areas), 1 if study.periods is None else len(study.periods), len(study.cells), terms
        )

    @property
    def shared(self) -> float:
        """The bytes that any method needs."""
        return PROCESS + PER_AREA * self.areas + (PER_CELL + PER_CELL_AND_TERM * self.terms) * self.cells


# The bytes that a method needs beyond `Size.shared`, with these settings.
Estimate = Callable[[Size, Any], float]


def refuse_too_large(study: Study, settings: Settings, own: Estimate, lean: Mapping[str, Any]) -> None:
    """lean: settings that would need less.

    Each remedy that the refusal names has been found to fit twice over, since the page and the exports hold
    a copy of the result.
    """
    size, room = Size.of(study), Limits().memory_bytes

    def fits(size: Size, settings: Settings = settings) -> bool:
        return 2 * (size.shared + own(size, settings)) - PROCESS <= room

    if (needed := size.shared + own(size, settings)) <= room:
        return
    remedies = list(_fewer_periods(study, size, fits))
    if lean and fits(size, settings.model_copy(update=lean)):
        values = " and ".join(f"{name}={value}" for name, value in lean.items())
        remedies.append(f"set {values}, which keeps fewer maps for the sliders")
    remedy = "; or ".join(remedies) or "use fewer areas or covariates, or a computer with more memory"
    periods = f" over {size.periods:,} periods" * (size.periods > 1)
    raise InputError(
        f"This analysis of {size.areas:,} areas{periods} would need about "
        f"{_written(needed)} of memory, and there is {_written(room)}. "
        f"{remedy[0].upper()}{remedy[1:]}. If the workers have more, set PREVALENS_MAX_MEMORY_MB.",
        options=["every", "where"] * (size.periods > 1),
    )


def _fewer_periods(study: Study, size: Size, fits: Callable[[Size], bool]) -> Iterator[str]:
    """Longer periods, and the latest ones alone. Both leave at least two."""
    if study.periods is None or size.periods < 3:
        return
    start, end = study.periods["start"], study.periods["end"]
    if start.notna().all():
        days, longest = (end.max() - start.min()).days + 1, (end - start).dt.days.max() + 1
        series = len(study.strata.assign(**{" area": study.cells["area"]}).drop_duplicates())
        for every, length in FEWEST_DAYS.items():
            most = days // length + 2  # the first and the last may be partly covered
            longer = replace(size, periods=most, cells=min(size.cells, series * most))
            if longest < length and 2 * length <= days and fits(longer):
                yield f"use longer periods (--every {every})"
                break
    cells = np.bincount(study.cells["period"].to_numpy(np.int64), minlength=size.periods)[::-1].cumsum()
    for count in range(size.periods - 1, 1, -1):
        if fits(replace(size, periods=count, cells=int(cells[count - 1]))):
            yield f"keep only the {count:,} periods from {study.periods['label'].iloc[-count]} on (--where)"
            break


def _written(size: float) -> str:
    return f"{size / MEGABYTE / 1024:,.1f} GB" if size >= 1024 * MEGABYTE else f"{size / MEGABYTE:,.0f} MB"
