"""The figures that answer an inquiry. They are unsuppressed: `disclosure/inquiries.py` makes them public."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.inference.estimates.place_rates import place_rates
from surveillance.inference.inquiry.cases import Cases
from surveillance.inference.inquiry.excess import Trend, excess, trend
from surveillance.inference.inquiry.peers import Peers, peers
from surveillance.inference.inquiry.places import name_key, rings_of, span_of
from surveillance.inquiry import Inquiry
from surveillance.names import area_names, told_apart
from surveillance.result import Result

ALL = "all"
MOST_NAMED = 4  # areas in a place's own name


@dataclass(frozen=True, eq=False)
class InquiryResult:
    """table: inquiry.csv. The whole place and then each ring have a row for each period, and then for all.
    ring: per area of the study, its ring counted from 1, or 0 outside the place. A list is one ring.
    span, periods: the rows of the study's periods that were asked about, and their labels if it has any.
    members: the names of the place's areas.
    reference: where the expected cases are not the whole map's, that map's own ratio to them.
    against_map: then also, the row `whole` with the whole map's expected cases.
    no_data, suppressed: how many of the place's areas are left out in some period, for each reason.
    threshold: the largest count that is withheld; None unless the answer is public.
    wider: in place of a withheld answer, a wider place or span whose count can be published.
    is_recorded: whether a public answer could add to what the map's files tell.
    """

    inquiry: Inquiry
    name: str
    table: pd.DataFrame
    ring: np.ndarray
    span: range
    periods: tuple[str, ...]
    members: tuple[str, ...]
    peers: Peers | None
    trend: Trend | None
    reference: float | None
    against_map: pd.Series | None
    no_data: int
    suppressed: int
    is_apportioned: bool
    reference_rates: str
    threshold: int | None = None
    wider: Inquiry | None = None
    is_recorded: bool = True

    @property
    def whole(self) -> pd.Series:
        """The row of the whole place over the whole span."""
        return self.table.iloc[len(self.periods)]

    @property
    def by_period(self) -> pd.DataFrame:
        return self.table.iloc[: len(self.periods)]

    @property
    def by_ring(self) -> pd.DataFrame:
        each = len(self.periods) + 1
        return self.table.iloc[2 * each - 1 :: each]

    @property
    def is_withheld(self) -> bool:
        return self.whole["status"] == "withheld"


def inquire(result: Result, step: int | None = None, **options: Any) -> InquiryResult:
    """Observed and expected cases in a place, such as `place=["Pike", "Floyd"]`; `.table` has the figures.

    The options are the fields of `Inquiry`. Nothing is suppressed: publish through `export`.
    """
    return answer(result, Inquiry.of(options), step)


def answer(
    result: Result, inquiry: Inquiry, step: int | None = None, cases: Cases | None = None
) -> InquiryResult:
    """cases: to be used in place of the study's own."""
    study = result.study.unmasked
    cases = cases or Cases.of(study)
    ring, span = rings_of(study, inquiry), span_of(study, inquiry)
    inside, then = ring > 0, slice(span.start, span.stop)
    if not cases.known[then, inside].any():
        why = "The source suppressed its counts" if cases.suppressed[then, inside].any() else "It has no data"
        raise InputError(f"The place has no count to compare. {why}. Choose a wider place or other periods.")
    if inquiry.expected_from == "reference" and cases.by_reference is None:
        raise InputError("This study has no expected cases of its own. Read it with --reference-rates.")
    by_reference = None if inquiry.expected_from == "map" else cases.by_reference
    expected = cases.by_map if by_reference is None else by_reference
    places = places_of(ring, inquiry)

    def summed(values: np.ndarray) -> np.ndarray:
        """One sum for each row of the table."""
        sums = np.array([values[then, place].sum(axis=1) for place in places], float)
        return (sums if study.periods is None else np.column_stack([sums, sums.sum(axis=1)])).ravel()

    labels = () if study.periods is None else tuple(study.periods["label"].iloc[then])
    names = area_names(study.areas)
    name = inquiry.place_name or _name(
        inquiry, told_apart(names, study.areas["area_id"].to_numpy(object))[inside]
    )
    has_data = summed(cases.known) > 0
    table = pd.DataFrame(
        {
            "place": np.repeat([name, *_ring_names(inquiry)], len(labels) + 1),
            "period": [*labels, ALL] * len(places),
            "observed": np.where(has_data, summed(cases.observed).round(9), np.nan),
            "expected": np.where(has_data, summed(expected), np.nan),
        }
    )
    observed, people = table["observed"].to_numpy(), None if cases.people is None else summed(cases.people)
    table = table.join(excess(observed, table["expected"].to_numpy(), people))
    table = table.join(place_rates(result, step, places, span).where(pd.Series(has_data), axis=0))
    table["status"] = np.where(has_data, "ok", "no_data")
    table["observed_low"] = table["observed_high"] = np.nan  # for a count that is withheld

    whole, rings = len(labels), slice(2 * len(labels) + 1, None, len(labels) + 1)
    others = ~inside & (expected[then].sum(axis=0) > 0)
    points = study.areas[["x_km", "y_km"]].to_numpy(float)[others]
    rest = (values[then, others].sum(axis=0) for values in (cases.observed, expected))
    size, ratio = table["expected"][whole], table["ratio"][whole]
    is_outside = by_reference is not None
    against_map = excess(observed, summed(cases.by_map)).assign(expected=summed(cases.by_map))
    return InquiryResult(
        inquiry=inquiry,
        name=name,
        table=table,
        ring=ring,
        span=span,
        periods=labels,
        members=tuple(names[inside]),
        peers=peers(points, next(rest), next(rest), size, ratio) if size > 0 and others.any() else None,
        trend=trend(
            np.nan_to_num(observed[rings]), summed(expected)[rings], None if people is None else people[rings]
        ),
        reference=float(cases.by_map[then].sum() / expected[then].sum()) if is_outside else None,
        against_map=against_map.iloc[whole] if is_outside else None,
        no_data=int((~cases.known & ~cases.suppressed)[then, inside].any(axis=0).sum()),
        suppressed=int(cases.suppressed[then, inside].any(axis=0).sum()),
        is_apportioned=_is_apportioned(study.cells, inside, span),
        reference_rates=study.about.reference_rates,
    )


def places_of(ring: np.ndarray, inquiry: Inquiry) -> list[np.ndarray]:
    """The areas of the whole place, and then those of each ring if there are several."""
    return [ring > 0, *(ring == number for number, _ in enumerate(_ring_names(inquiry), 1))]


def _ring_names(inquiry: Inquiry) -> list[str]:
    edges = pairwise((0, *inquiry.rings)) if len(inquiry.rings) > 1 else ()
    return [f"{inner:g} to {outer:g} km" for inner, outer in edges]


def _name(inquiry: Inquiry, members: np.ndarray) -> str:
    """The areas' own names, in the order in which they were asked about; else the names that were asked."""
    if inquiry.near:
        lon, lat = inquiry.near
        point = f"{abs(lat):.3f}°{'NS'[lat < 0]}, {abs(lon):.3f}°{'EW'[lon < 0]}"
        return f"Within {inquiry.rings[-1]:g} km of {point}"
    asked = list(dict.fromkeys(inquiry.place))
    order = {name_key(name): number for number, name in enumerate(asked)}
    names = sorted(members, key=lambda name: order.get(name_key(name), len(order)))
    if len(asked) < len(members):  # regions
        names = [name.removeprefix("region ") for name in asked]
    if len(names) > MOST_NAMED:
        names = [*names[:2], f"{len(names) - 2:,} more areas"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _is_apportioned(cells: pd.DataFrame, inside: np.ndarray, span: range) -> bool:
    if "apportioned" not in cells:
        return False
    chosen = inside[cells["area"]] & np.isin(cells.get("period", 0), span)
    return bool(cells["apportioned"].to_numpy(bool)[chosen].any())
