"""The figures that answer an inquiry. They are unsuppressed: `disclosure/inquiries.py` makes them public."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.inference.estimates.place_rates import place_rates
from surveillance.inference.inquiry.cases import Cases
from surveillance.inference.inquiry.excess import Trend, excess_between, trend_between
from surveillance.inference.inquiry.peers import Peers, peers
from surveillance.inference.inquiry.places import name_key, rings_of, span_of
from surveillance.inquiry import Inquiry
from surveillance.names import area_names, told_apart
from surveillance.result import Result

ALL = "all"
COLUMNS = (
    *(
        "place",
        "period",
        "observed",
        "expected",
        "ratio",
        "ratio_lower",
        "ratio_upper",
        "p_value",
        "detectable",
    ),
    *("fitted", "fitted_lower", "fitted_upper", "status", "observed_low", "observed_high"),
)
MOST_NAMED = 4  # areas in a place's own name


@dataclass(frozen=True, eq=False)
class InquiryResult:
    """table: inquiry.csv. The whole place and then each ring have a row for each period, and then for all.
    ring: per area of the study, its ring counted from 1, or 0 outside the place. A list is one ring.
    span, periods: the rows of the study's periods that were asked about, and their labels if it has any.
    members: the names of the place's areas.
    reference: where the expected cases are not the whole map's, that map's own ratio to them.
    against_map: then also, the row `whole` with the whole map's expected cases.
    is_settled: whether every count that the whole place could have gives the same verdict.
    left_out: the names of the place's areas that have neither a count nor bounds in some period.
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
    is_settled: bool
    left_out: tuple[str, ...]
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
    result: Result,
    inquiry: Inquiry,
    step: int | None = None,
    given: np.ndarray | None = None,
    others: np.ndarray | None = None,
) -> InquiryResult:
    """The last two are for a public fit, whose own counts are partly stand-ins.

    given: 2 x the table's rows, the bounds of the cases that the source gave.
    others: periods x areas, the cases by which other places are compared.
    """
    study = result.study.unmasked
    cases, ring, span = Cases.of(study), rings_of(study, inquiry), span_of(study, inquiry)
    inside, then, places = ring > 0, slice(span.start, span.stop), places_of(ring, inquiry)
    if not cases.known[then, inside].any():
        raise InputError(
            "The place has no count to compare: it has no data, or the source suppressed them and gave no "
            "bounds. Choose a wider place or other periods."
        )
    if inquiry.expected_from == "reference" and cases.by_reference is None:
        raise InputError("This study has no expected cases of its own. Read it with --reference-rates.")
    by_reference = None if inquiry.expected_from == "map" else cases.by_reference
    by_area = cases.by_map if by_reference is None else by_reference

    def summed(values: np.ndarray) -> np.ndarray:
        """One sum for each row of the table."""
        sums = np.array([values[then, place].sum(axis=1) for place in places], float)
        return (sums if study.periods is None else np.column_stack([sums, sums.sum(axis=1)])).ravel()

    given = np.tile(summed(cases.observed), (2, 1)) if given is None else given
    bounds, expected = (given + list(map(summed, cases.more))).round(9), summed(by_area)
    people = None if cases.people is None else summed(cases.people)
    status = np.select(
        [summed(cases.known) == 0, given[0] < given[1], bounds[0] < bounds[1]],
        ["no_data", "withheld", "suppressed_in_source"],
        "ok",
    )
    labels = () if study.periods is None else tuple(study.periods["label"].iloc[then])
    names, ids = area_names(study.areas), study.areas["area_id"].to_numpy(object)
    name = inquiry.place_name or _name(inquiry, told_apart(names, ids)[inside])
    table = _table([name, *_ring_names(inquiry)], labels, status, bounds, expected, people)
    rates = place_rates(result, step, places, span).mask(
        table["status"].isin(["no_data", "withheld"]), axis=0
    )

    whole, rings = len(labels), slice(2 * len(labels) + 1, None, len(labels) + 1)
    rest, is_outside = ~inside & (by_area[then].sum(axis=0) > 0), by_reference is not None
    counts = (cases.observed if others is None else others) + cases.more.mean(axis=0)
    points, size = study.areas[["x_km", "y_km"]].to_numpy(float)[rest], expected[whole]
    sums = counts[then, rest].sum(axis=0), by_area[then, rest].sum(axis=0)
    against_map = _table([name] * len(places), labels, status, bounds, summed(cases.by_map), people)
    return InquiryResult(
        inquiry=inquiry,
        name=name,
        table=table.join(rates)[list(COLUMNS)],
        ring=ring,
        span=span,
        periods=labels,
        members=tuple(names[inside]),
        peers=peers(points, *sums, size, bounds[:, whole] / size) if size > 0 and rest.any() else None,
        trend=trend_between(bounds[:, rings], expected[rings], None if people is None else people[rings]),
        reference=float(cases.by_map[then].sum() / by_area[then].sum()) if is_outside else None,
        against_map=against_map.iloc[whole] if is_outside else None,
        is_settled=bool(table["is_settled"][whole]),
        left_out=tuple(names[inside & ~cases.known[then].all(axis=0)]),
        is_apportioned=bool(study.apportioned[inside, then].any()),
        reference_rates=study.about.reference_rates,
    )


def _table(
    places: Sequence[str],
    labels: Sequence[str],
    status: np.ndarray,
    bounds: np.ndarray,
    expected: np.ndarray,
    people: np.ndarray | None,
) -> pd.DataFrame:
    is_exact, has_data = status == "ok", status != "no_data"
    low, high = np.where(has_data & ~is_exact, bounds, np.nan)
    table = {
        "place": np.repeat(places, len(labels) + 1),
        "period": [*labels, ALL] * len(places),
        "observed": np.where(is_exact, bounds[0], np.nan),
        "expected": np.where(has_data, expected, np.nan),
        "status": status,
        "observed_low": low,
        "observed_high": high,
    }
    return pd.DataFrame(table).join(excess_between(bounds, expected, people))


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
    asked = list(dict.fromkeys(each.removeprefix("and ") for each in inquiry.place))
    order = {name_key(name): number for number, name in enumerate(asked)}
    names = sorted(members, key=lambda name: order.get(name_key(name), len(order)))
    if len(asked) < len(members):  # regions, or a list with its own "and"
        names = [name.removeprefix("region ") for name in asked]
    if len(names) > MOST_NAMED:
        names = [*names[:2], f"{len(names) - 2:,} more areas"]
    return (", " if " and " in names[-1] else " and ").join(filter(None, [", ".join(names[:-1]), names[-1]]))
