"""A series brought up to date from a table that holds only some of its periods, such as the latest weeks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.about import About
from surveillance.errors import InputError
from surveillance.intake.periods import checks
from surveillance.intake.periods.appending import join, periods_of, placed
from surveillance.intake.periods.reading import timed
from surveillance.intake.report import listed
from surveillance.notices import note
from surveillance.study import Study

PART_COVERED = "period-part-covered"


def covers(later: Study, study: Study) -> bool:
    """Whether `later` has every period of `study`, so that nothing is lost if it takes its place."""
    if study.periods is None or later.periods is None:
        return study.periods is None
    if study.periods["start"].isna().any() or later.periods["start"].isna().any():
        return bool(study.periods["label"].isin(later.periods["label"]).all())
    old, new = study.periods, later.periods
    days = pd.IntervalIndex.from_arrays(new["start"], new["end"], closed="both")
    return all((days.get_indexer_for(pd.Index(old[edge])) >= 0).all() for edge in ("start", "end"))


def revise(study: Study, later: Study) -> Study:
    """Each period of `later` is added to the study, or replaces its own. The study keeps all others."""
    count = len(periods_of(study))
    periods, place = placed(study, later)
    _, first, row = np.unique(place, return_index=True, return_inverse=True)
    old_rows, new_rows = row[:count], row[count:]
    if len(new_rows) > 1 and new_rows[0] in old_rows and _starts_midway(later):
        # A window of so many days cuts through its first week, which the study has whole.
        kept = np.arange(len(new_rows)) > 0
        later = replace(_renumbered(later, np.cumsum(kept) - 1), periods=timed(periods_of(later)[kept]))
        new_rows = new_rows[kept]
    _refuse_fragments(study, later, old_rows, new_rows)
    rest = _renumbered(study, np.where(np.isin(old_rows, new_rows), -1, old_rows))
    joined = join(rest, later, timed(periods.iloc[first]), new_rows)
    if _overlaps(joined) and not _overlaps(study):
        raise InputError(
            f"The table's periods, {listed(periods_of(later)['label'])}, cut across those of the saved "
            f"series, which ends with {periods_of(study)['label'].iloc[-1]}. Give them as before."
        )
    return replace(joined, about=_about(joined, study.about, later))


def refuse_emptying(study: Study, later: Study) -> None:
    """For a table that `covers` the study. Two stray rows can span a list's periods, and leave them empty."""
    if study.periods is not None and _takes_absence_as_zero(later):
        before, now = (np.count_nonzero(each.cells["cases"]) for each in (study, later))
        if 2 * now < before:
            raise InputError(
                "The table spans all the saved periods, but lacks most of their cases. Give all the rows of "
                "each period, or forget the saved ones with --afresh."
            )


def _takes_absence_as_zero(study: Study) -> bool:
    return study.about.cases_only or ("population" in study.about.inputs and "cases" in study.cells)


def _starts_midway(later: Study) -> bool:
    return any(
        each.kind == PART_COVERED and each.figures["which"].value == "first" for each in later.about.notices
    )


def _overlaps(study: Study) -> bool:
    return any(each.kind == "periods-overlap" for each in checks.check_periods(study))


def _renumbered(study: Study, rows: np.ndarray) -> Study:
    """The cells of period `p` go to `rows[p]`, or are dropped if that is -1. Statuses follow the cells."""
    period = rows[study.cells["period"].to_numpy()]
    kept, status = period >= 0, study.areas["status"].to_numpy(object)
    is_lost = (status == "suppressed_in_source") & (study.by_area(study.hidden) == 0)
    status = np.select(
        [is_lost | (study.by_area(kept & study.hidden) > 0), study.by_area(kept & (study.n > 0)) > 0],
        ["suppressed_in_source", "ok"],
        "no_data",
    )
    return replace(
        study,
        areas=study.areas.assign(status=pd.array(status, "str")),
        cells=study.cells.assign(period=period)[kept].reset_index(drop=True),
        strata=study.strata[kept].reset_index(drop=True),
    )


def _refuse_fragments(study: Study, later: Study, old_rows: np.ndarray, new_rows: np.ndarray) -> None:
    """A table of only the rows that changed would wipe out the other areas' counts."""
    if _takes_absence_as_zero(later):
        had, has = _reported(study, old_rows), _reported(later, new_rows)
        is_lost = (2 * has < had.reindex(new_rows)).any(axis=1).to_numpy()
        if is_lost.any():
            raise InputError(
                f"The table lacks most of the saved cases, or areas with cases, in "
                f"{listed(periods_of(later)['label'][is_lost])}. A period is replaced whole, so give all its "
                "rows or none. If its counts really fell, give the whole series once."
            )
    if study.about.cases_only:
        return
    size = "expected" if study.kind == "poisson" else "total"
    before, now = (
        each.cells[size].groupby(rows[each.cells["period"]]).sum()
        for each, rows in ((study, old_rows), (later, new_rows))
    )
    if (is_short := (now < checks.FAR_FEWER * before.reindex(now.index)).reindex(new_rows).eq(True)).any():
        raise InputError(
            f"The table has far fewer people in {listed(periods_of(later)['label'][is_short.to_numpy()])} "
            "than the saved series has. A period is replaced whole, so give all its rows or none."
        )


def _reported(study: Study, rows: np.ndarray) -> pd.DataFrame:
    """Each period's cases, and its areas that have any, under its number in `rows`."""
    cells = study.cells[study.cells["cases"] != 0]
    found = cells.groupby(rows[cells["period"]]).agg({"cases": "sum", "area": "nunique"})
    return found.reindex(rows, fill_value=0)


def _about(joined: Study, old: About, later: Study) -> About:
    """The latest notice of each kind, so that the account does not grow from week to week.

    The books are left empty: those of overlapping tables would count rows twice.
    """
    labels = periods_of(later)["label"]
    said = note(
        "periods-kept",
        "The latest table gave {span}. The other periods are as earlier runs read them.",
        span=" to ".join(labels.iloc[[0, -1]].unique()),
    )
    ends = [each for each in later.about.notices if each.kind == PART_COVERED]
    passing = (*checks.KINDS, PART_COVERED, "period-added")
    lasting = [each for each in (*joined.about.notices, *later.about.notices) if each.kind not in passing]
    current = [each for each in ends if each.figures["label"].value == periods_of(joined)["label"].iloc[-1]]
    latest = {(each.kind, each.figures.get("column")): each for each in (*lasting, *current, said)}
    inputs = old.inputs | {role: file for role, file in later.about.inputs.items() if role != "areas"}
    about = joined.about.changed(inputs=inputs, books={}, denominators={}, bmi={}, notes=(), warnings=())
    return about.telling(*latest.values(), *checks.check_periods(joined))
