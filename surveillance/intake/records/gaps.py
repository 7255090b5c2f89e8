"""What becomes of rows that are suppressed, missing, repeated or short of a covariate."""

import numpy as np
import pandas as pd

from surveillance.intake.recipe import option
from surveillance.intake.records.cells import number_cells
from surveillance.intake.records.covariates import MISSING_LEVEL
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import FEWEST_SHOWN, Report, counted, few, listed


def without_suppressed(rows: Rows, keep_partial: bool, report: Report) -> tuple[Rows, np.ndarray]:
    """The rows that can be used, and the areas that are suppressed.

    Suppression picks out small counts, so the rest of an area's rows would overstate its rate.
    """
    hidden = rows.measures.get("suppressed", np.zeros(len(rows), bool))
    if not hidden.any():
        return rows, np.zeros(0, int)
    touched = np.unique(rows.area[hidden])
    partial = np.intersect1d(touched, rows.area[~hidden & rows.is_measured])
    areas = np.setdiff1d(touched, partial) if keep_partial else touched
    if len(areas):
        report.warn(
            f"Data suppressed in the source left {counted(len(areas), 'area')} out of the analysis; they "
            "are not counted as zero. Suppression is not random: it mostly hides small counts, so the "
            "remaining areas tend to have higher rates and larger populations."
        )
    if len(partial) and keep_partial:
        report.warn(
            f"In {counted(len(partial), 'area')}, suppressed rows were left out and the others kept. "
            "Suppression is not random: it mostly hides small counts, so these areas' rates are biased."
        )
    elif len(partial):
        report.warn(
            f"In {len(partial):,} of the suppressed areas only some rows are suppressed, but the rest would "
            f"give a biased rate. Use area totals if you have them, or turn on {option('keep_partial')}."
        )
    return rows.take(~hidden & ~np.isin(rows.area, areas)), areas


def without_missing(rows: Rows, names: list[str], report: Report) -> Rows:
    """Leave out rows that lack a number, with their denominators, so that they do not count as zero."""
    known = rows.is_known
    if not known.all():
        report.warn(
            f"Rows with a missing {' or '.join(f'{listed([name])}' for name in names)} were left out, not "
            f"counted as zero. This affects {counted(len(np.unique(rows.area[~known])), 'area')}."
        )
    if unmeasured := float(np.sum(rows.measures.get("unmeasured", 0))):
        share = unmeasured / np.nansum(rows.size)
        who = (
            few(unmeasured, "patients")
            if unmeasured < FEWEST_SHOWN
            else f"about {max(share, 0.01):.0%} of patients"
        )
        report.note(f"There is no valid measure for {who}. They count as unmeasured, not as non-cases.")
    keep = known & (rows.size > 0)
    if "weight" in rows.measures:
        unweighted = rows.is_measured & ~(rows.measures["weight"] > 0)
        if unweighted.any():
            report.warn(f"Left out {few(unweighted.sum())} with a missing or zero weight.")
        keep &= ~unweighted
    return rows.take(keep)


def without_missing_covariates(rows: Rows, covariates: list[str], report: Report) -> Rows:
    """A missing category is a level of its own, so those patients still count. A missing quantity is not."""
    keep = np.ones(len(rows), bool)
    for name in covariates:
        stratum = rows.strata[name]
        is_category = isinstance(stratum, pd.Categorical)
        missing = np.asarray(stratum == MISSING_LEVEL) if is_category else np.isnan(stratum)
        if not missing.any():
            continue
        if is_category and _is_estimable(rows.take(missing)):
            report.warn(f"Rows with no '{name}' were kept, as the level '{MISSING_LEVEL}'.")
            continue
        keep &= ~missing
        emptied = len(np.setdiff1d(rows.area[missing], rows.area[~missing]))
        report.warn(
            f"Left out {few(missing.sum())} with no '{name}'"
            + (f", which leaves {counted(emptied, 'area')} with no data." if emptied else ".")
        )
    return rows.take(keep)


def report_repeats(rows: Rows, report: Report) -> None:
    """Say when rows of an aggregate table share a cell, and which of their columns told them apart."""
    cell = number_cells(rows.area, rows.strata.values())
    if not len(cell) or cell.max() + 1 == len(cell):
        return

    def splits(*keys: np.ndarray) -> int:
        return int(number_cells(cell, keys).max())

    over = [column for column in rows.columns.values() if splits(column.codes) > cell.max()]
    done = "averaged" if "value" in rows.measures else "summed"
    sentence = f"Repeated rows for the same area{' and stratum' if rows.strata else ''} were {done}"
    numbers = [values for name, values in rows.measures.items() if name != "suppressed"]
    if over:
        sentence += f" over {listed(column.name for column in over)}"
    if splits(*(column.codes for column in over)) + 1 < len(cell):
        twice = splits(*numbers, *(column.codes for column in over)) + 1 < len(cell)
        report.warn(
            f"{sentence}. "
            + ("Some are identical, so they may be duplicates. " if twice else "")
            + "If they are not different people, remove or filter the extra rows."
        )
    elif "value" not in rows.measures and splits(rows.size) == cell.max():
        report.warn(
            f"{sentence}, but they have the same denominator, so they may describe the same people. "
            f"If so, keep one with {option('where')}."
        )
    else:
        report.note(f"{sentence}. To keep them apart use {option('covariates')} or {option('where')}.")


def _is_estimable(rows: Rows) -> bool:
    """A level with no cases, or only cases, has an infinite effect and says nothing about areas."""
    if "value" in rows.measures:
        return True
    cases = rows.measures["cases"].sum()
    return bool(0 < cases < (rows.measures["total"].sum() if "total" in rows.measures else np.inf))
