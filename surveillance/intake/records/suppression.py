"""Suppressed counts: kept as ranges where their bounds are known, and otherwise lost, at a stated cost."""

from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report
from surveillance.notices import note, people, things, warning
from surveillance.notices import rows as row_count

_LARGEST_THRESHOLD = 50
_NOT_RANDOM = "Suppression is not random: it mostly hides small counts."


def without_unbounded(rows: Rows, recipe: Recipe, report: Report) -> Rows:
    """An area loses all its rows of a period with a count that could be anything.

    Suppression picks out counts by their size, so the rest would give a biased rate.
    """
    hidden = rows.measures.get("suppressed", np.zeros(len(rows), bool))
    if not hidden.any():
        return rows
    place = rows.place
    has_shown = np.isin(place, place[~hidden & rows.is_measured])
    # A row that is hidden for having few people was not picked by its outcome.
    is_tiny = rows.measures.get("few_people", np.zeros(len(rows), bool)) & has_shown
    left_out = (hidden & has_shown) if recipe.keep_partial else is_tiny
    lost = np.isin(place, place[hidden & ~left_out & ~rows.is_bounded])
    left_out = left_out & ~lost
    if (ranged := rows.is_bounded & ~lost & ~left_out).any():
        template = (
            "The source hides {counts} in {areas}, within known bounds. They are kept as ranges, so those "
            "areas have no count or crude rate of their own."
        )
        areas = things(len(np.unique(rows.area[ranged])), "area")
        report.add(note("suppressed-bounded", template, counts=things(ranged.sum(), "count"), areas=areas))
    bias = _bias(rows, lost | left_out) if (lost | left_out).any() else ""
    if lost.any():
        _report_lost(rows, lost, len(np.unique(place[lost & has_shown])), bias, recipe, report)
    if left_out.any():
        figures = {
            "areas": things(len(np.unique(rows.area[left_out])), "area"),
            "rows": row_count(left_out.sum()),
        }
        template = "In {areas}, suppressed rows were left out and the others kept. "
        if recipe.keep_partial:
            template += f"{_NOT_RANDOM} These areas' rates are biased. {{bias}}"
        else:
            template += "Those rows had too few people to publish."
        report.add(warning("suppressed-partly", template, **figures, bias=bias))
    return replace(rows.without(lost | left_out, "suppressed"), suppressed=np.unique(rows.area[lost]))


def _report_lost(
    rows: Rows, lost: np.ndarray, partial: int, bias: str, recipe: Recipe, report: Report
) -> None:
    size = np.nansum(rows.size[lost]) if "total" in rows.measures else 0
    template = "Data suppressed in the source left {areas} out of the analysis"
    template += " for some periods" * (rows.period is not None) + ", with {people}" * bool(size)
    template += f"; they are not counted as zero. {_NOT_RANDOM} {{bias}}"
    if "cases" in rows.measures and not recipe.suppressed and not np.isnan(rows.size[lost]).all():
        template += " [advice] To keep them, give the bounds of the hidden counts as {option}, such as 1-10."
    areas = things(len(np.unique(rows.area[lost])), "area")
    report.add(
        warning(
            "suppressed-lost",
            template,
            areas=areas,
            people=people(size),
            bias=bias,
            option=option("suppressed"),
        )
    )
    if partial:
        template = (
            "In {count:,} of the suppressed {places} only some rows are suppressed, "
            "but the rest would give a "
            "biased rate. [advice] Use area totals if you have them, or turn on {option}."
        )
        places = "areas" if rows.period is None else "areas and periods"
        report.add(
            warning(
                "suppressed-strata", template, count=partial, places=places, option=option("keep_partial")
            )
        )


def _bias(rows: Rows, lost: np.ndarray) -> str:
    """Which way the loss moves the map, by what the lost rows would hold at the rate of the others.

    Hiding 0 to 10 takes away low rates. Hiding 1 to 10 and showing the zeros may take away high ones.
    """
    unknown = (
        "The remaining areas tend to have larger populations, and their rates may be too high or too low."
    )
    kept = ~lost & rows.is_measured & ~rows.is_bounded
    if "cases" not in rows.measures or not kept.any() or not (lost := lost & (rows.size > 0)).any():
        return unknown
    shown, size = rows.measures["cases"][~np.isnan(rows.measures["cases"])], rows.size[lost]
    low, high = (bound[lost] for bound in rows.bounds)
    if (is_open := np.isinf(high)).any():
        least = np.min(shown[shown > 0], initial=np.inf)
        if not 1 < least <= _LARGEST_THRESHOLD:  # small counts are shown, so the rule is some other one
            return unknown
        low[is_open], high[is_open] = (shown == 0).any(), least - 1
    mean = size * max(rows.measures["cases"][kept].sum(), 0.5) / rows.size[kept].sum()

    def chance(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return np.nan_to_num(pdtr(last, mean)) - np.nan_to_num(pdtr(first - 1, mean))

    within = chance(low, high)
    likely = np.where(within > 1e-12, mean * chance(low - 1, high - 1) / np.maximum(within, 1e-12), mean)
    way = "low" if np.clip(likely, low, high).sum() > mean.sum() else "high"
    return f"Here the rates that remain are probably too {way}."
