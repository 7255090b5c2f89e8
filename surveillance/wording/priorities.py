"""Priority places: the areas with the highest actual rates, or the most people affected."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surveillance.inference.thresholds import ACTUAL
from surveillance.wording.numbers import (
    chance_text,
    counted,
    people_interval,
    people_text,
    rank_text,
    share_text,
)
from surveillance.wording.shown import Shown

PRIORITY_COUNT, MOST_PRIORITIES = 10, 300
ORDERS = {"rate": "fitted", "affected": "affected"}


@dataclass(frozen=True, eq=False)
class Priorities:
    """rows: the areas, from the first down. There are none where all tie.

    columns: the list's figures as text, under their headings.
    summary: what the list is, and how much of the need it holds.
    unit: what the rates are per, and that they are not adjusted. note: how to read the other columns.
    """

    rows: np.ndarray
    columns: dict[str, list[str]]
    summary: str
    unit: str = ""
    note: str = ""


def priorities(
    shown: Shown, by: str = "rate", count: int = PRIORITY_COUNT, region: str | None = None
) -> Priorities | None:
    """Of the whole map or one region. None where the fit has no joint draws, or shows none of them."""
    terms, affected = shown.terms, shown.layer("affected")
    inside = (
        np.ones(len(affected), bool) if region is None or shown.regions is None else shown.regions == region
    )
    has_people = round(np.nansum(affected[inside])) > 0
    layer = ORDERS[by] if has_people else "fitted"
    values = shown.layer(layer)
    known = inside & np.isfinite(values) & np.isfinite(shown.layer("rank_lower"))
    guesses, known = known & shown.is_guess, known & ~shown.is_guess
    if terms.cases_only or not known.any():
        return None
    rows = np.flatnonzero(known)
    rows = rows[np.argsort(-values[rows], kind="stable")]
    write = people_text if layer == "affected" else terms.unit().text
    if len(rows) > 1 and write(values[rows[0]]) == write(values[rows[-1]]):
        what = "number of people affected" if layer == "affected" else terms.title(layer).lower()
        return Priorities(rows[:0], {}, f"No area comes first: all have the same {what}.")
    rows, worst = rows[:count], shown.layer("rank_upper")
    places = counted(len(rows), "area") if len(rows) > 1 else "area"
    most = (
        "the most people affected" if layer == "affected" else f"the highest {terms.title('fitted').lower()}"
    )
    summary = f"The {places} with {most}" + "".join(f" in {latest}" for latest in terms.periods[-1:])
    summary += _holding(shown, rows, inside, region) if has_people else "."
    if passed := int((values[guesses] > values[rows[-1]]).sum()):
        if passed > len(rows):
            return Priorities(
                rows[:0], {}, "Too many of the highest areas are withheld to list priority places."
            )
        summary += f" The list leaves aside {counted(passed, 'withheld area')} that may belong in it."
    if layer == "fitted" and region is None and (worst[rows] > np.nanmax(worst) / 2).all():
        summary += " The order is very unsure: any of them could be in the lower half of the map."
    suffix = terms.unit().suffix
    unit = f"Rates are{suffix}. " * (suffix not in ("", "%")) + terms.adjustment.sentence("fitted")
    return Priorities(rows, _columns(shown, rows, has_people), summary, unit, _note(shown, has_people))


def _holding(shown: Shown, rows: np.ndarray, inside: np.ndarray, region: str | None) -> str:
    """Their share of the people affected means little without their share of all people."""
    affected, rate = shown.layer("affected"), shown.layer("fitted")
    people = np.divide(affected, rate, out=np.zeros(len(rate)), where=rate > 0)
    shares = [share_text(np.nansum(each[rows]) / np.nansum(each[inside])) for each in (affected, people)]
    where = f" in {region}" if region else ""
    if (inside & np.isnan(affected)).any():
        where = f" in the {counted(np.isfinite(affected[inside]).sum(), 'area')}{where} with a figure"
    whom = "expected cases" if shown.terms.kind == "poisson" else "people"
    return (
        f" hold{'s' * (len(rows) == 1)} {shares[0]} of the {people_text(np.nansum(affected[inside]))} people "
        f"affected{where}, and {shares[1]} of all {whom}."
    )


def _columns(shown: Shown, rows: np.ndarray, has_people: bool) -> dict[str, list[str]]:
    terms, unit = shown.terms, shown.terms.unit()

    def written(write: Callable[..., str], *layers: str) -> list[str]:
        return list(map(write, *(shown.layer(name)[rows] for name in layers)))

    def rate(value: float, lower: float, upper: float) -> str:
        return f"{unit.short(value)} ({unit.limits(lower, upper)})"

    columns = {terms.title("fitted"): written(rate, *ACTUAL)}
    if has_people:
        columns[terms.title("affected")] = written(
            people_interval, "affected", "affected_lower", "affected_upper"
        )
    columns[terms.title("chance_above")] = written(chance_text, "chance_above")
    columns["Rank"] = written(rank_text, "rank_lower", "rank_upper")
    return columns


def _note(shown: Shown, has_people: bool) -> str:
    terms = shown.terms
    whom = "each area's residents" if terms.of_population else "those counted in the data"
    sentences = [
        f"People affected are of {whom}." * (has_people and terms.kind == "binomial"),
        "People affected are the cases that the model estimates." * (has_people and terms.kind == "poisson"),
        terms.span,
        f"Ranges are 95% intervals. Rank 1 is the map's highest {terms.noun}.",
    ]
    return " ".join(filter(None, sentences))
