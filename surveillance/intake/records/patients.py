"""One row for each patient, from an extract that has one for each visit."""

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.recipe import option
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report, few
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.numerals import is_blank


def latest_valid(
    rows: Rows, patients: Column, day: np.ndarray | None, eligible: np.ndarray, report: Report
) -> np.ndarray:
    """Which `eligible` rows to keep: each patient's latest valid measure, or else their latest row."""
    anonymous = eligible & patients.spread(is_blank(patients))
    if anonymous.any():
        report.warn(f"Counted {few(anonymous.sum())} with no '{patients.name}' as separate patients.")
    keep = anonymous | (eligible & patients.spread(np.bincount(patients.codes, eligible) == 1))
    repeated = eligible & ~keep
    if not repeated.any():
        return keep
    if day is None:
        raise InputError(
            f"{patients.file}, column '{patients.name}', row {patients.rows[repeated][0]}: this patient has "
            f"several rows. Choose the {option('date')}, so that the latest can be kept."
        )

    def narrow(candidates: np.ndarray, merit: np.ndarray) -> np.ndarray:
        best, merit = np.full(len(patients.texts), -np.inf), np.nan_to_num(merit.astype(float), nan=-1e300)
        np.maximum.at(best, patients.codes[candidates], merit)
        return candidates[merit == best[patients.codes[candidates]]]

    left = np.flatnonzero(repeated)
    for merit in (rows.is_measured, day):
        left = narrow(left, merit[left])
    tied = np.bincount(patients.codes[left])[patients.codes[left]] > 1
    keep[left[~tied]] = True
    if len(left := left[tied]):  # settled by what the rows hold, never by their order
        for merit in (*rows.measures.values(), rows.area):
            left = narrow(left, merit[left])
        for column in rows.columns.values():
            left = narrow(left, column.take(left).ranks())
        keep[left[np.unique(patients.codes[left], return_index=True)[1]]] = True
        report.note("Where a patient's latest measures were taken at the same time, the highest was kept.")
    report.note(
        f"Each patient's latest valid measure was kept, and {few(np.sum(eligible & ~keep), 'other rows')} "
        "set aside."
    )
    return keep
