"""Joins neighbouring areas until no count is small, so that a rare outcome can be mapped in public."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from surveillance.about import Merging
from surveillance.errors import InputError
from surveillance.intake.merging.dissolving import dissolve
from surveillance.intake.merging.grouping import Needs, find_groups
from surveillance.notices import FEWEST_SHOWN, Notice, note, things, warning
from surveillance.study import Study

__all__ = ["merge_small"]

FEWEST_EXPECTED = 16  # on a flat map, under one area in twelve then has a small count
FEWEST_AREAS_BY_PERIOD = 10


def merge_small(study: Study, on: Literal["cases", "expected"] = "cases") -> Study:
    """The study with its small areas joined, within regions where it has them. See `Study.merged`.

    on: the counts that decide. Merging on expected cases spares the tests, but may leave some counts small.
    """
    _refuse_unsuited(study)
    # Where cases alone are counted, an area with no row has a count too: none.
    statuses = ["ok", "no_data"] if study.about.cases_only else ["ok"]
    free = study.areas["status"].isin(statuses).to_numpy()
    needs, notices = _needs(study, on, by_period=False), []
    group = find_groups(study, free, needs)
    if study.periods is not None and len(study.periods) > 1:
        each = _needs(study, on, by_period=True)
        coarser = find_groups(study, free, each)
        if len(set(coarser[free])) >= min(FEWEST_AREAS_BY_PERIOD, len(set(group[free]))):
            group, needs = coarser, each
        else:
            template = (
                "Areas were merged on the counts of all periods together, since merging on each period's "
                "would leave fewer than {fewest}. Small counts of single periods will still be withheld."
            )
            notices.append(
                warning("merged-on-pooled", template, fewest=things(FEWEST_AREAS_BY_PERIOD, "area"))
            )

    before, after = int(free.sum()), len(set(group[free]))
    if after < 2 <= before:
        raise InputError(
            "Merging would leave a single area, as the whole map has too few cases. Add years or widen the "
            "outcome, or leave out --merge-small.",
            options=["merge_small"],
        )
    if after == before:
        notices.append(note("nothing-merged", "No area could be or needed to be merged."))
    else:
        notices[:0] = _merged(before, after, on)
    notices += _left(study, free, group, needs, on)
    about = study.about.changed(merging=Merging(on=on, before=before, after=after)).telling(*notices)
    return replace(dissolve(study, group), about=about)


def _refuse_unsuited(study: Study) -> None:
    if study.merged is not None:
        raise InputError("This study's areas were merged already. Merge the original study.")
    if study.kind == "gaussian" and (study.precision is not None or not study.observed["total"].max() > 1):
        raise InputError(
            "Merging needs counts of cases or of patients, but this table has one value for each area. Leave "
            "out --merge-small.",
            options=["merge_small"],
        )


def _needs(study: Study, on: str, by_period: bool) -> Needs:
    """Cases and non-cases, or the people behind a mean, with what is expected of each."""
    cells = study.cells[~study.hidden]
    period = cells["period"].to_numpy(np.int64) if by_period else np.zeros(len(cells), np.int64)
    shape = (len(study.areas), period.max(initial=0) + 1)

    def table(*columns: pd.Series) -> np.ndarray:
        place = cells["area"].to_numpy() * shape[1] + period
        return np.hstack([np.bincount(place, each, shape[0] * shape[1]).reshape(shape) for each in columns])

    if study.kind == "gaussian":
        return Needs(table(cells["total"]), table(cells["total"]), FEWEST_SHOWN)
    size = cells["total" if study.kind == "binomial" else "expected"]
    levels = study.strata.loc[cells.index, list(study.covariates)].select_dtypes("category")
    alike = [period, *(levels[name] for name in levels)]
    sums = (
        pd.DataFrame({"cases": cells["cases"], "size": size}).groupby(alike, observed=True).transform("sum")
    )
    mean = (size * sums["cases"] / sums["size"]).fillna(0)
    counts, expected = (
        table(cases, size - cases) if study.kind == "binomial" else table(cases)
        for cases in (cells["cases"], mean)
    )
    return (
        Needs(counts, expected, FEWEST_SHOWN) if on == "cases" else Needs(expected, expected, FEWEST_EXPECTED)
    )


def _merged(before: int, after: int, on: str) -> list[Notice]:
    figures = {"before": things(before, "area"), "after": things(after, "area")}
    if on == "expected":
        template = "Merged {before} into {after}, each with at least {fewest} cases expected."
        return [note("merged-on-expected", template, **figures, fewest=FEWEST_EXPECTED)]
    template = (
        "Merged {before} into {after}, so that no count is small. The counts drew the new borders, so "
        "p-values, flags and clusters are only a guide. [advice] For tests, merge on expected cases "
        "(--merge-on expected)."
    )
    return [warning("merged-on-counts", template, **figures)]


def _left(study: Study, free: np.ndarray, group: np.ndarray, needs: Needs, on: str) -> list[Notice]:
    notices = []
    sums = pd.DataFrame(needs.counts[free]).groupby(group[free]).sum().to_numpy()
    if small := needs.is_small(sums).any(axis=1).sum():
        template = (
            "In {areas} a count is still too small, as there is nothing more to join within the region or "
            "period. " + ("Public exports withhold it." if on == "cases" else "It may be withheld.")
        )
        notices.append(warning("still-small", template, areas=things(small, "area")))
    if suppressed := study.areas["status"].eq("suppressed_in_source").sum():
        template = "Left {areas} with suppressed counts unmerged, since a sum with them would not be known."
        notices.append(note("suppressed-not-merged", template, areas=things(suppressed, "area")))
    return notices
