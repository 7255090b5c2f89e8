"""A table's rows on their way to becoming cells."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from surveillance.intake.records.covariates import Stratum
from surveillance.intake.records.measures import Measures
from surveillance.intake.tables.columns import Column, take_rows
from surveillance.study import Kind


@dataclass(frozen=True, eq=False)
class Rows:
    area: np.ndarray  # a row of the study's areas; negative if there is none
    columns: dict[str, Column]
    measures: Measures = field(default_factory=dict)
    strata: dict[str, Stratum] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.area)

    def take(self, keep: np.ndarray) -> Rows:
        """The rows that a mask keeps."""
        if keep.all():
            return self
        measures, strata = (
            {name: part[keep] for name, part in parts.items()} for parts in (self.measures, self.strata)
        )
        return Rows(self.area[keep], take_rows(self.columns, keep) if self.columns else {}, measures, strata)

    @property
    def kind(self) -> Kind:
        return (
            "gaussian"
            if "value" in self.measures
            else "poisson"
            if "expected" in self.measures
            else "binomial"
        )

    @property
    def size(self) -> np.ndarray:
        """How many people, or expected cases, each row stands for; NaN if unknown, and 1 for a value."""
        if "total" in self.measures:
            return np.add(self.measures["total"], self.measures["unmeasured"], dtype=float)
        return self.measures.get("expected", np.ones(len(self)))

    @property
    def is_known(self) -> np.ndarray:
        """Which rows have all their numbers."""
        numbers = (
            self.measures[name] for name in ("cases", "total", "expected", "value") if name in self.measures
        )
        return ~np.any([np.isnan(values) for values in numbers], axis=0)

    @property
    def is_measured(self) -> np.ndarray:
        """Which rows say anything about the outcome."""
        return self.is_known & (self.measures["total"] > 0 if "total" in self.measures else self.size > 0)
