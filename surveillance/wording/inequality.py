"""Sentences on inequality: by deprivation, and between population groups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveillance.inference.inequality.deprivation import ALL_PERIODS
from surveillance.intake.strata.covariates import MISSING_LEVEL
from surveillance.wording.numbers import Unit, counted, listed, people_text, ratio_text, share_text
from surveillance.wording.order import FEWEST_CASES
from surveillance.wording.shown import Shown, number_in
from surveillance.wording.terms import Terms

MOST_WITHHELD = 0.5  # of the cases: beyond that, a public gradient is mostly that of the stand-ins
_PARTS = {5: "fifth", 10: "tenth"}

Row = Mapping[Any, Any]


def part_name(shown: Shown) -> str:
    """A fifth or a tenth, unless ties or a few large areas leave some group under half of that."""
    share = shown.table("inequality")["share"]
    return _PARTS.get(len(share), "group") if share.min() * len(share) >= 0.5 else "group"


def group_names(shown: Shown) -> list[str]:
    names = [str(number) for number in shown.table("inequality")["group"]]
    return [f"{names[0]} (most deprived)", *names[1:-1], f"{names[-1]} (least deprived)"][: len(names)]


def gap_unit(terms: Terms) -> Unit:
    """A difference of percentages is in points."""
    unit = terms.unit()
    return Unit(100, " points", unit.decimals) if unit.suffix == "%" else unit


def figures(row: Row, name: str) -> tuple[float, float, float]:
    return number_in(row, name), number_in(row, f"{name}_lower"), number_in(row, f"{name}_upper")


def side(row: Row, name: str) -> int:
    """1 or -1 if the whole interval of a difference lies above or below zero, and otherwise 0."""
    _, lower, upper = figures(row, name)
    return (lower > 0) - (upper < 0)


def on_deprivation(shown: Shown, region: str | None = None) -> str:
    """The headline's sentence. For a region, it is of the region's own areas."""
    if (groups := shown.table("inequality")).empty:
        return ""
    terms, row = shown.terms, shown.table("inequality_indices").to_dict("records")[-1]
    if region is not None:
        row = next(r for r in shown.table("inequality_regions").to_dict("records") if r["region"] == region)
    if number_in(row, "withheld_share") > MOST_WITHHELD:
        return "Too many counts are withheld to compare areas by deprivation."
    if np.isnan(row["sii"]):
        return "Too few areas have both data and a score to compare them by deprivation."
    index = f"slope index of inequality is {gap_unit(terms).interval(*figures(row, 'sii'), '95% interval')}"
    subject = _subject(
        terms, terms.adjustment.deprivation, groups["period"].iloc[0] if "period" in groups else ""
    )
    ends = groups["rate"].iloc[[0, -1]].tolist()
    course = {
        1: "rises with deprivation",
        -1: "falls with deprivation",
        0: "has no clear slope by deprivation",
    }
    text = f"The {subject} {course[side(row, 'sii')]}"
    if region is not None:
        text += f" within {region}"
    elif np.isfinite(ends).all():
        most, least = terms.unit().text(ends[0]), terms.unit().short(ends[1])
        text += f", at {most} in the most deprived {part_name(shown)} and {least} in the least"
    if side(row, "sii") > 0 and side(row, "avoidable") > 0:
        cases = f"{people_text(row['avoidable'])} cases ({share_text(row['avoidable_share'])})"
        return f"{text}: the {index}, and an estimated {cases} would be avoided at the least deprived rate."
    return f"{text}: the {index}."


def deprivation_notes(shown: Shown) -> list[str]:
    """What a reader of the groups' rates and the indices needs to know."""
    terms, row = shown.terms, shown.table("inequality_indices").to_dict("records")[-1]
    whom = {"binomial": "people", "poisson": "expected cases", "gaussian": "observations"}[terms.kind]
    notes = [
        f"Areas are ranked by {terms.deprivation}, in groups with as nearly equal shares of the {whom} as "
        "whole areas allow. The slope index is the gap between the two ends of a line fitted to the groups, "
        "and the relative index is their ratio. They describe places, and do not show a cause.",
        _basis(terms, terms.adjustment.deprivation),
        f"Left out for want of a score: {counted(row['unscored'], 'area')}." * bool(row["unscored"]),
        _suppressed(shown),
    ]
    if (share := number_in(row, "withheld_share")) > 0:
        what = "data" if terms.kind == "gaussian" else "cases"
        notes.append(
            f"Withheld areas hold {share_text(share)} of the {what}, and count by stand-ins from the "
            "published sums. That can understate the gap, and the intervals are wider for it."
        )
    return list(filter(None, notes))


def on_groups(shown: Shown, region: str | None = None) -> str:
    """The headline's sentence: the widest clear gap from the reference level, in the latest period."""
    if (table := shown.table("groups")).empty:
        return ""
    terms, when = shown.terms, table["period"].iloc[-1]
    # A code alone would read as one more figure.
    level = table["level"].mask(table["level"].str.isdecimal(), f"{terms.by} " + table["level"])
    reference, *others = table.assign(level=level)[table["period"] == when].to_dict("records")
    opening = f"By {terms.by}{', over the whole map' * (region is not None)},"
    others = [
        row
        for row in others
        if np.isfinite(row["difference"]) and row["level"] != MISSING_LEVEL and not _has_few_cases(row)
    ]
    if not others:
        then = f" in {when}" * bool(when)
        why = "too many counts are withheld" if "left_out" in table else "there are too few cases"
        return f"{opening} {why}{then} to compare any group with {reference['level']}."
    unit, subject = terms.unit(), _subject(terms, terms.adjustment.groups, when)
    clear = [row for row in others if side(row, "difference")]
    if not clear and len(others) > 1:
        rate = unit.text(reference["estimate"])
        return f"{opening} the {subject} is {rate} for {reference['level']}, and no group clearly differs."
    row = max(clear or others, key=lambda each: abs(each["difference"]))
    text = (
        f"{opening} the {subject} is {unit.text(row['estimate'])} for {row['level']} against "
        f"{unit.short(reference['estimate'])} for {reference['level']}"
    )
    text += ", the widest clear gap" * (len(others) > 1) if clear else ", which is no clear gap"
    ratio, lower, upper = figures(row, "ratio")
    if terms.kind == "gaussian" or not np.isfinite(ratio + lower + upper):
        difference = gap_unit(terms).interval(*figures(row, "difference"), "95% interval")
        return f"{text}: a difference of {difference}."
    return (
        f"{text}: a ratio of {ratio_text(ratio)} (95% interval {ratio_text(lower)} to {ratio_text(upper)})."
    )


def group_notes(shown: Shown) -> list[str]:
    terms, table = shown.terms, shown.table("groups")
    notes = [
        f"Gaps are from {table['level'].iloc[0]}, over the whole map.",
        _basis(terms, terms.adjustment.groups),
        _suppressed(shown),
    ]
    if left_out := int(table.get("left_out", pd.Series([0])).max()):
        most = "up to " * (table["left_out"].nunique() > 1)
        notes.append(f"Left out, as withheld and in no published pool: {most}{counted(left_out, 'area')}.")
    if table.get("rounded", pd.Series([False])).any():
        notes.append(f"The {terms.noun}s are rounded to protect small counts.")
    return list(filter(None, notes))


def _has_few_cases(row: Row) -> bool:
    return number_in(row, "cases") < FEWEST_CASES


def _subject(terms: Terms, basis: tuple[str, ...], when: str) -> str:
    noun = "standardised " * bool(basis) + ("mean" if terms.kind == "gaussian" else terms.noun)
    return f"{noun} over all {terms.every}s" if when == ALL_PERIODS else noun + f" in {when}" * bool(when)


def _basis(terms: Terms, basis: tuple[str, ...]) -> str:
    if terms.kind == "poisson":
        return "Ratios are to the expected counts, with any adjustment that they carry."
    adjusted = (
        f"Directly standardised by {listed(basis)}, and nothing else." if basis else "Not standardised."
    )
    return f"{adjusted} {terms.averaging}".strip()


def _suppressed(shown: Shown) -> str:
    areas = int(np.sum(shown.status == "suppressed_in_source"))
    return (
        f"The source suppressed counts in {counted(areas, 'area')}. Those with bounds stand at their "
        "expectation. Any others are left out, which raises the rates of the groups that they belong to."
    ) * bool(areas)
