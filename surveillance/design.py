"""Covariates as model columns, with the checks that name a covariate no model could estimate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.errors import InputError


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


def build_design(strata: pd.DataFrame, area: np.ndarray, size: np.ndarray) -> Design:
    """Encode the columns of `strata`. `area` is sorted and `size` weights each cell in the centring."""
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

    terms, reference, centres, blocks = [], [], [], []
    for names, rows in ((by_patient, example), (by_area, first)):
        columns = []
        for name in names:
            value = values[name]
            if value.min() == value.max():
                raise InputError(
                    f"The covariate '{name}' is constant: every analysed row has '{strata[name].iloc[0]}'. "
                    "Remove it from the covariates."
                )
            if isinstance(strata[name].dtype, pd.CategoricalDtype):
                labels, used = strata[name].cat.categories, np.flatnonzero(np.bincount(value))
                reference.append(f"{name} = {labels[used[0]]}")
                terms += [f"{name}={labels[code]}" for code in used[1:]]
                centres += [0.0] * (len(used) - 1)
                columns += [value[rows] == code for code in used[1:]]
            else:
                is_indicator = np.isin(value, (0, 1)).all()
                centre = 0.0 if is_indicator else float(np.average(value, weights=size))
                shown = round(centre, 2 - int(np.floor(np.log10(value.std())))) + 0.0  # to 1% of its spread
                reference.append(f"{name} = 0" if is_indicator else f"{name} = {shown:.10g} (its mean)")
                terms.append(name)
                centres.append(centre)
                columns.append(value[rows] - centre)
        blocks.append(np.column_stack(columns).astype(float) if columns else np.zeros((len(rows), 0)))
    return Design(tuple(terms), blocks[0], pattern, blocks[1], area, tuple(reference), np.array(centres))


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


def refuse_separated(strata: pd.DataFrame, has_cases: np.ndarray, has_others: np.ndarray) -> None:
    """Name a covariate that predicts the outcome perfectly, so that its effect would be infinite."""
    if not (has_cases.any() and has_others.any()):
        return
    for name in strata:
        value = _numbers(strata[name])
        cases, others = value[has_cases], value[has_others]
        if isinstance(strata[name].dtype, pd.CategoricalDtype):
            for code in np.setxor1d(np.unique(cases), np.unique(others)):
                who = "everyone" if code in cases else "nobody"
                raise InputError(
                    f"The covariate '{name}' separates the outcome: {who} "
                    f"with '{strata[name].cat.categories[code]}' is a case, so its effect is infinite. "
                    "Merge that level with another, filter out its rows, or remove the covariate."
                )
        elif cases.min() >= others.max() or cases.max() <= others.min():
            raise InputError(
                f"The covariate '{name}' separates the outcome: all cases lie at one end of its range, "
                "so its effect is infinite. Remove it from the covariates."
            )


def _numbers(column: pd.Series) -> np.ndarray:
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    return column.cat.codes.to_numpy(np.int64) if is_category else column.to_numpy(float)
