"""Covariates as model columns, with the checks that name a covariate no model could estimate.

A term separates the outcome when nobody at its level is a case, or everybody is. Its likelihood then has
no maximum, so that term alone gets a weak normal prior. The other terms keep their plain estimates.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveillance.errors import InputError

# The prior's standard deviation in log-odds or log-ratios, for a level or for two standard deviations of a
# number. Even where a thousand cases were expected, it leaves a level without any under 0.1 fitted case.
SEPARATED_SD = 10.0


class Outcomes(NamedTuple):
    """Per cell: whether it is known to hold a case, and someone who is not one."""

    has_cases: np.ndarray
    has_others: np.ndarray


@dataclass(frozen=True, eq=False)
class Design:
    """Model columns without an intercept: categories against their reference level, numbers centred.

    Cells repeat few patterns, so cell `c` has the row `[patient[pattern[c]], area_level[area[c]]]`.
    """

    terms: tuple[str, ...]  # patient-level first, then area-level
    patient: np.ndarray  # patterns x terms
    pattern: np.ndarray
    area_level: np.ndarray  # areas x terms
    area: np.ndarray
    reference: tuple[str, ...]  # whom a row of zeros describes, such as "sex = female"
    centres: np.ndarray  # what was subtracted from each term
    separated: dict[str, float] = field(default_factory=dict)  # such terms, and their priors' precisions

    @cached_property
    def prior_precision(self) -> np.ndarray:
        """Per term. A fit adds `prior_precision @ coefficients**2 / 2` to its loss."""
        return np.array([self.separated.get(term, 0.0) for term in self.terms])

    @cached_property
    def matrix(self) -> np.ndarray:
        """The dense matrix of cells by terms."""
        return np.hstack([self.patient[self.pattern], self.area_level[self.area]])

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """`matrix @ coefficients`, without forming the matrix."""
        split = self.patient.shape[1]
        return (self.patient @ coefficients[:split])[self.pattern] + (self.area_level @ coefficients[split:])[
            self.area
        ]


def build_design(
    strata: pd.DataFrame, area: np.ndarray, size: np.ndarray, outcomes: Outcomes | None = None
) -> Design:
    """Encode the columns of `strata`. `area` is sorted and `size` weights each cell in the centring.

    The reference is the first level that does not separate the `outcomes`.
    """
    if outcomes is None or not (outcomes.has_cases.any() and outcomes.has_others.any()):
        outcomes = Outcomes(*np.ones((2, len(area)), bool))
    first = np.flatnonzero(np.diff(area, prepend=-1))
    values = {name: _numbers(strata[name]) for name in strata}
    by_area = [name for name in strata if (values[name] == values[name][first][area]).all()]
    by_patient = [name for name in strata if name not in by_area]
    pattern = np.zeros(len(area), np.int64)
    for name in by_patient:
        codes, levels = pd.factorize(values[name], sort=True)
        pattern = pd.factorize(pattern * len(levels) + codes, sort=True)[0]
    example = np.zeros(pattern.max() + 1, np.int64)
    example[pattern] = np.arange(len(pattern))

    terms: list[str] = []
    separated: dict[str, float] = {}
    reference, centres, blocks = [], [], []
    for names, rows in ((by_patient, example), (by_area, first)):
        columns = []
        for name in names:
            value = values[name]
            if value.min() == value.max():
                raise InputError(
                    f"The covariate '{name}' is constant: every analysed row has '{strata[name].iloc[0]}'. "
                    "Remove it from the covariates."
                )
            cases, others = value[outcomes.has_cases], value[outcomes.has_others]
            if isinstance(strata[name].dtype, pd.CategoricalDtype):
                labels, used = strata[name].cat.categories, np.flatnonzero(np.bincount(value))
                mixed = np.logical_and(*(np.bincount(each, None, len(labels)) for each in (cases, others)))
                base = used[mixed[used].argmax()]
                coded = {f"{name}={labels[code]}": code for code in used if code != base}
                reference.append(f"{name} = {labels[base]}")
                terms += coded
                centres += [0.0] * len(coded)
                columns += [value[rows] == code for code in coded.values()]
                separated |= {term: SEPARATED_SD**-2 for term, code in coded.items() if not mixed[code]}
            else:
                is_indicator = np.isin(value, (0, 1)).all()
                centre = 0.0 if is_indicator else float(np.average(value, weights=size))
                shown = round(centre, 2 - int(np.floor(np.log10(value.std())))) + 0.0  # to 1% of its spread
                reference.append(f"{name} = 0" if is_indicator else f"{name} = {shown:.10g} (its mean)")
                terms.append(name)
                centres.append(centre)
                columns.append(value[rows] - centre)
                if cases.min() >= others.max() or cases.max() <= others.min():
                    separated[name] = float((1 if is_indicator else 2 * value.std()) / SEPARATED_SD) ** 2
        blocks.append(np.column_stack(columns).astype(float) if columns else np.zeros((len(rows), 0)))
    return Design(
        tuple(terms), blocks[0], pattern, blocks[1], area, tuple(reference), np.array(centres), separated
    )


def refuse_collinear(design: Design) -> None:
    """Name the first term that is a combination of the ones before it."""
    if len(design.terms) < 2:
        return
    correlation = np.corrcoef(design.matrix, rowvar=False)
    for j in range(1, len(design.terms)):
        share = np.linalg.solve(correlation[:j, :j], correlation[:j, j])
        if 1 - correlation[:j, j] @ share < 1e-9:
            others = ", ".join(f"'{design.terms[i]}'" for i in np.flatnonzero(np.abs(share) > 1e-4))
            raise InputError(
                f"The covariate '{design.terms[j]}' is collinear with {others}: they carry the same "
                "information, so their effects cannot be told apart. Remove one of them."
            )


def _numbers(column: pd.Series) -> np.ndarray:
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    return column.cat.codes.to_numpy(np.int64) if is_category else column.to_numpy(float)
