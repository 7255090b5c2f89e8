"""A public answer to an inquiry.

Its expected cases and its modelled rates come from the public fit. Its observed cases are exact sums, each
given only if the public table already tells it or the audit of all published sums allows it.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy.spatial import KDTree

from surveillance.disclosure.further_sums import are_safe, follows_from
from surveillance.disclosure.pools import FEWEST_VALUES
from surveillance.disclosure.public import public_result
from surveillance.disclosure.table import PublicTable, confidential_counts, public_table
from surveillance.inference.inquiry.answer import InquiryResult, answer, places_of
from surveillance.inference.inquiry.cases import Cases
from surveillance.inference.inquiry.peers import Peers
from surveillance.inference.inquiry.places import rings_of, span_of
from surveillance.inquiry import Inquiry
from surveillance.result import Result
from surveillance.study import Study

GROWTH = 1.5  # of the number of areas, from one wider place that is tried to the next
MOST_IN_A_BATCH = 30  # of sums; to audit years of weeks would take minutes


class PublishedSum(BaseModel, frozen=True):
    """It holds nothing secret. A later study is taken to count the same cases if its title or its sum agrees.

    study: a hash of the title. periods: their labels, or one empty one.
    """

    study: str
    areas: tuple[str, ...]
    periods: tuple[str, ...]
    observed: float


def disclosed_answer(
    result: Result,
    inquiry: Inquiry,
    threshold: int,
    published: Sequence[PublishedSum] | None,
    step: int | None = None,
) -> tuple[InquiryResult, list[PublishedSum]]:
    """The answer, and the sums that it adds to those `published`. Without that record, it adds none.

    step: one of the public fit.
    """
    public, study = public_result(result, threshold), result.study
    secret, span = Cases.of(study), span_of(study, inquiry)
    # Sums over related or apportioned counts could be subtracted from counts that are not audited here.
    is_alone = all(each["is_revised"].all() for each in study.related) and "apportioned" not in study.cells
    audit = _Audit(study, threshold, published if is_alone else None)

    places = places_of(rings_of(study, inquiry), inquiry)
    spans = [range(period, period + 1) for period in span if study.periods is not None] + [span]
    sums = [(place, each) for place in places for each in spans]
    entries = [audit.entries(*each) for each in sums]
    is_told, added = _told(audit, entries, len(spans))
    bounds = np.vstack([audit.bounds(place, span)[-len(spans) :] for place in places]).T
    given = np.where(is_told, list(map(audit.sum, entries)), bounds)

    found = answer(public, inquiry, step, given, secret.observed)
    found = replace(found, peers=_banded(found.peers), threshold=threshold, is_recorded=published is not None)
    wider = audit.wider(found) if found.is_withheld else None
    return replace(found, wider=wider), [audit.record(*sums[each]) for each in added]


def _told(audit: _Audit, sums: list[np.ndarray], each: int) -> tuple[np.ndarray, list[int]]:
    """Which rows' counts are given, and those of them that are news. Each place has `each` rows.

    The whole place's count matters most, then the rings', then its periods', and last the rings' periods'.
    In each batch, the sums that would be safe alone are given if they are also safe together.
    """
    is_told, added = np.array([follows_from(audit.table, entries) for entries in sums]), list[int]()
    is_whole, is_all = np.arange(len(sums)) < each, np.arange(len(sums)) % each == each - 1
    for batch in (is_whole & is_all, ~is_whole & is_all, is_whole & ~is_all, ~is_whole & ~is_all):
        new = np.flatnonzero(batch & ~is_told).tolist()
        if len(new) > 1:
            new = [
                row for row in new if len(new) <= MOST_IN_A_BATCH and audit.allows([sums[row]], alone=True)
            ]
        if new and audit.allows([sums[row] for row in (*added, *new)]):
            is_told[new], added = True, added + new
        if not is_told[each - 1]:
            break
    return is_told, added


def _banded(peers: Peers | None) -> Peers | None:
    """The number rests on hidden counts, so only its band of three is told. The last band takes the rest."""
    if peers is None or (bands := (peers.places + 1) // FEWEST_VALUES) < 2:
        return None
    first, last = (min(each // FEWEST_VALUES, bands - 1) for each in (peers.fewest, peers.most))
    most = peers.places if last == bands - 1 else (last + 1) * FEWEST_VALUES - 1
    return Peers(peers.places, first * FEWEST_VALUES, most)


@dataclass(frozen=True, eq=False)
class _Audit:
    """Of a confidential study. Places mark its areas, and spans are rows of its periods."""

    study: Study
    threshold: int
    published: Sequence[PublishedSum] | None

    @cached_property
    def table(self) -> PublicTable:
        return public_table(self.study, self.threshold)

    def entries(self, place: np.ndarray, span: Sequence[int]) -> np.ndarray:
        """The rows of the public table's entries that the place's sum is over."""
        found = self._entry[np.ix_(np.asarray(span, int), np.flatnonzero(place))].ravel()
        return found[found >= 0]

    def bounds(self, place: np.ndarray, span: range) -> np.ndarray:
        """The least and the most that the public table allows in each period, and then in all of them."""
        part, entries = np.zeros(len(self.table.entries), int), self.entries(place, span)
        part[entries] = 1 + self.table.entries["period"].to_numpy()[entries] - span.start
        bounds = np.column_stack(self.table.bounds(part, len(span) + 1))[1:]
        return np.vstack([bounds, bounds.sum(axis=0)])  # no group has two periods

    def allows(self, sums: Sequence[np.ndarray], alone: bool = False) -> bool:
        """alone: without the sums published before."""
        if all(follows_from(self.table, each) for each in sums):
            return True
        earlier = () if alone else self._earlier
        return self.published is not None and are_safe(self.table, self._secret, sums, earlier)

    def record(self, place: np.ndarray, span: range) -> PublishedSum:
        return PublishedSum(
            study=self._title,
            areas=tuple(self.study.areas["area_id"][place]),
            periods=tuple(self._labels[span.start : span.stop]),
            observed=self.sum(self.entries(place, span)),
        )

    def wider(self, found: InquiryResult) -> Inquiry | None:
        """The place over all periods, or else the smallest of some wider ones, if its count is safe."""
        place, inquiry, every = found.ring > 0, found.inquiry, range(len(self._labels))
        if found.span != every and self.allows([self.entries(place, every)]):
            return inquiry.model_copy(update={"from_period": None, "to_period": None})
        for wider in self._nearest(place):
            if self.allows([self.entries(wider, found.span)]):
                name = f"{found.name[:95]}, with nearby areas"
                ids = tuple(self.study.areas["area_id"][wider])
                return inquiry.model_copy(
                    update={"place": ids, "near": None, "rings": (), "place_name": name}
                )
        return None

    def _nearest(self, place: np.ndarray) -> Iterator[np.ndarray]:
        """By distance alone. Whole pools would be safe, but lack the areas with no cases, so look high."""
        points = self.study.areas[["x_km", "y_km"]].fillna(0).to_numpy(float)
        distance = np.where(place, -1, KDTree(points[place]).query(points)[0])
        rank, size = np.argsort(np.argsort(distance, kind="stable")), int(place.sum())
        while (size := ceil(size * GROWTH)) < len(place):
            yield rank < size

    def sum(self, entries: np.ndarray) -> float:
        return round(float(self._secret["count"].to_numpy()[entries].sum()), 9)

    @cached_property
    def _earlier(self) -> list[np.ndarray]:
        ids, found = pd.Index(self.study.areas["area_id"]), []
        for each in self.published or ():
            entries = self.entries(
                ids.isin(each.areas), np.flatnonzero(self._labels.isin(each.periods)).tolist()
            )
            if len(entries) and (each.study == self._title or self.sum(entries) == each.observed):
                found.append(entries)
        return found

    @cached_property
    def _entry(self) -> np.ndarray:
        """Periods x areas: the row of the entries, or -1 where an inquiry leaves the count out."""
        known, entries = Cases.of(self.study).known, self.table.entries
        entry = np.full(known.shape, -1)
        entry[entries["period"], entries["area"]] = np.arange(len(entries))
        return np.where(known, entry, -1)

    @cached_property
    def _secret(self) -> pd.DataFrame:
        counts = confidential_counts(self.study)
        is_told = self.table.entries["total"].notna().to_numpy()  # or a reader could not find the non-cases
        return counts.assign(count=counts["given"], people=counts["people"].where(is_told))

    @cached_property
    def _labels(self) -> pd.Index:
        return pd.Index([""] if self.study.periods is None else self.study.periods["label"])

    @cached_property
    def _title(self) -> str:
        return hashlib.sha256(self.study.about.title.encode(errors="replace")).hexdigest()[:16]
