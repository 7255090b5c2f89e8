"""What becomes of rows that are missing a number or a covariate."""

import numpy as np
import pandas as pd

from surveillance.intake.recipe import option
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report, listed
from surveillance.intake.strata.covariates import MISSING_LEVEL
from surveillance.notices import FEWEST_SHOWN, note, people, private, things, warning
from surveillance.notices import rows as row_count


def without_missing(rows: Rows, names: list[str], report: Report) -> Rows:
    """Leave out rows that lack a number, with their denominators, so that they do not count as zero."""
    known = rows.is_known
    if not known.all():
        report.add(
            warning(
                "missing-numbers",
                "Rows with a missing {columns} were left out, not counted as zero. This affects {areas}.",
                columns=" or ".join(listed([name]) for name in names),
                areas=things(len(np.unique(rows.area[~known])), "area"),
            )
        )
    cases = rows.measures.get("cases", np.zeros(0))
    if (
        len(cases) > 30
        and np.isnan(cases[~known]).any()
        and 3 <= np.min(cases[cases > 0], initial=np.inf) <= FEWEST_SHOWN
    ):
        template = (
            "The table shows no small counts, so the missing ones may have been suppressed, "
            "and then the rates "
            "are biased. [advice] If so, give their bounds as {option}."
        )
        report.add(warning("missing-may-be-suppressed", template, option=option("suppressed")))
    if unmeasured := float(np.sum(rows.measures.get("unmeasured", 0))):
        share = f"about {max(unmeasured / np.nansum(rows.size), 0.01):.0%} of patients"
        who = people(unmeasured, "patients") if unmeasured < FEWEST_SHOWN else private(share, "some patients")
        template = "There is no valid measure for {who}. They count as unmeasured, not as non-cases."
        report.add(note("unmeasured", template, who=who))
    rows = rows.without(~known, "missing numbers")
    if "cases" in rows.measures and (stray := ~(rows.size > 0) & (rows.measures["cases"] > 0)).any():
        template = "Left out {cases} in {areas}, where the denominator is zero. [advice] Check it there."
        lost, areas = people(rows.measures["cases"][stray].sum(), "cases"), np.unique(rows.area[stray])
        report.add(warning("cases-among-nobody", template, cases=lost, areas=things(len(areas), "area")))
    rows = rows.without(~(rows.size > 0), "a denominator of zero")
    if "weight" in rows.measures:
        unweighted = rows.is_measured & ~(rows.measures["weight"] > 0)
        if unweighted.any():
            template = "Left out {rows} with a missing or zero weight."
            report.add(warning("no-weight", template, rows=row_count(unweighted.sum())))
        rows = rows.without(unweighted, "no weight")
    return rows


def without_missing_covariates(rows: Rows, covariates: list[str], report: Report) -> Rows:
    """A missing category is a level of its own, so those patients still count. A missing quantity is not."""
    lacking = np.zeros(len(rows), bool)
    for name in covariates:
        stratum = rows.strata[name]
        is_category = isinstance(stratum, pd.Categorical)
        missing = np.asarray(stratum == MISSING_LEVEL) if is_category else np.isnan(stratum)
        if not missing.any():
            continue
        if is_category and _is_estimable(rows.take(missing)):
            template = "Rows with no '{column}' were kept, as the level '{level}'."
            report.add(warning("missing-level", template, column=name, level=MISSING_LEVEL))
            continue
        lacking |= missing
        emptied = len(np.setdiff1d(rows.area[missing], rows.area[~missing]))
        template = "Left out {rows} with no '{column}'" + ", which leaves {areas} with no data" * bool(
            emptied
        )
        figures = {"rows": row_count(missing.sum()), "column": name, "areas": things(emptied, "area")}
        report.add(warning("missing-covariate", template + ".", **figures))
    return rows.without(lacking, "a missing covariate")


def _is_estimable(rows: Rows) -> bool:
    """A level with no cases, or only cases, has an infinite effect and says nothing about areas."""
    if "value" in rows.measures:
        return True
    low, high = (bound.sum() for bound in rows.bounds)
    return bool(low > 0 and high < (rows.measures["total"].sum() if "total" in rows.measures else np.inf))
