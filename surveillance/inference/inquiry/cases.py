"""A study's observed and expected cases by period and area, to be added up over any place."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.inference.benchmark import are_events
from surveillance.inference.standardisation import INDIRECT_BANDS, filled_counts, own_groups
from surveillance.study import Study

_made: WeakKeyDictionary[Study, Cases] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Cases:
    """Arrays of periods x areas, unweighted. They hold 0 unless the count or its bounds are `known`.

    observed: the cases that the source gave. more: 2 x periods x areas, the least and the most that it hid.
    by_map: `sum over strata s of total[s] * (cases in s) / (total in s)`, with the whole map's sums in the
        same period. This is internal indirect standardisation.
    by_reference: the expected cases that the study has of its own, if any.
    people: None if the cases are events, whose count is Poisson.
    """

    known: np.ndarray
    observed: np.ndarray
    more: np.ndarray
    by_map: np.ndarray
    by_reference: np.ndarray | None
    people: np.ndarray | None

    @classmethod
    def of(cls, study: Study) -> Cases:
        if study not in _made:
            _made[study] = _counted(study)
        return _made[study]


def objection(study: Study) -> str | None:
    """Why the study cannot answer an inquiry, if it cannot."""
    if study.kind == "gaussian":
        return "An inquiry compares counts of cases, and this study has means or values."
    if study.about.cases_only:
        return "An inquiry needs to know how many people live in each area. Read the cases with --population."
    return None


def _counted(study: Study) -> Cases:
    if reason := objection(study):
        raise InputError(reason)
    cells, shape = study.cells, (1 if study.periods is None else len(study.periods), len(study.areas))
    period = cells["period"].to_numpy() if "period" in cells else np.zeros(len(cells), int)
    entry = period * shape[1] + cells["area"].to_numpy()

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(entry, np.nan_to_num(values), shape[0] * shape[1]).reshape(shape)

    total = cells["total" if study.kind == "binomial" else "expected"].to_numpy(float)
    # Suppressed counts are small ones, so leaving them out of the whole map's rates would raise those.
    cases = np.where(study.hidden, filled_counts(study) * _ratio(total, study.n), cells["cases"])
    stratum = pd.factorize(own_groups(study, INDIRECT_BANDS) * shape[0] + period)[0]
    rates = _ratio(np.bincount(stratum, cases), np.bincount(stratum, total))

    size, bounds = summed(total), cells.reindex(columns=["cases_low", "cases_high"]).to_numpy(float)
    return Cases(
        known=size > 0,
        observed=summed(cells["cases"].to_numpy(float)) * (size > 0),
        more=np.array([summed(each * study.hidden) for each in bounds.T]),
        by_map=summed(total * rates[stratum]),
        by_reference=size if study.kind == "poisson" else None,
        people=None if are_events(study) else size,
    )


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
