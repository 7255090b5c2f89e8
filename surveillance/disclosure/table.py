"""The public table: all that a reader may learn about a study's counts.

It depends on the threshold and the study alone, which in a project has `related` counts. Each period is
protected from its own counts, so a study with a period added repeats the earlier table, and two releases of a
series cannot be subtracted. The pools are also stored with the study, so that this holds if the way of
finding them changes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from surveillance.disclosure import differences
from surveillance.disclosure.apportioned import with_sources_protected
from surveillance.disclosure.audit import audit
from surveillance.disclosure.pools import find_pools
from surveillance.disclosure.reliability import counts_people, is_small
from surveillance.inference.regions import region_numbers
from surveillance.study import POOL_KEYS, Study

# Where more areas than this have no case, nine in ten of the others have exactly one (Poisson).
MOST_ZEROS = 0.8

_PUBLISHED = [
    *("area", "period", "count", "total", "y", "n"),
    *("hidden", "low", "high", "people_low", "people_high", "group", "guess"),
]

_tables: WeakKeyDictionary[Study, dict[int, PublicTable]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class PublicTable:
    """The protected `count` is the cases, or the people behind a mean.

    entries: one row per `area` and `period`, in that order. `count`, and `y` and `n` as in a Study, are NaN
        where they are secret. So is `total`, the people or expected cases, where it is itself a small count.
        A `hidden` count lies from `low` to `high`, and belongs to a `group`; otherwise that is -1.
        The people whose non-cases are a count too lie from `people_low` to `people_high`.
        `guess` is a stand-in that a related table suggests, if any.
    groups: the `period`, number of `areas` and `total` of each. Its sum lies from `low` to `high`. A pool
        is a group whose sum is published: `pool` numbers those from 1. A pool of means has its `y` and `n`.
    entry: for each of the study's cells, its row of `entries`; -1 if it is empty or the source hid it.
    hides_zeros: whether some period has so many zeros that they are hidden too.
    hides_differences: whether a count that is not small is hidden because of a related one.
    """

    threshold: int
    entries: pd.DataFrame
    groups: pd.DataFrame
    entry: np.ndarray
    hides_zeros: bool
    hides_differences: bool = False

    @property
    def hides_any(self) -> bool:
        return bool(len(self.groups))

    @property
    def cases(self) -> pd.DataFrame:
        """Per period: the cases that are `shown`, those `pooled`, and the `rest` at their bounds' middle."""
        entries, groups = self.entries, self.groups
        middle, is_pool = (groups["low"] + groups["high"]) / 2, groups["pool"] > 0
        hidden = pd.DataFrame({"pooled": middle * is_pool, "rest": middle * ~is_pool}).groupby(
            groups["period"]
        )
        return entries.groupby("period")["count"].sum().to_frame("shown").join(hidden.sum()).fillna(0)

    @property
    def blind_periods(self) -> int:
        """How many periods have more cases that are guessed from their bounds than are published."""
        return int(self.cases.eval("rest > shown + pooled").sum())

    @property
    def pool(self) -> np.ndarray:
        """Per entry: 0 if it is shown, or else its pool, or -1 if it has none."""
        return np.append(self.groups["pool"].replace(0, -1), 0)[self.entries["group"]].astype(int)

    def bounds(self, part: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that a reader can take each of `count` sums to be.

        part: for each entry, the sum that it is in.
        """
        hidden = self.entries.assign(part=part).query("hidden")
        inside = hidden.groupby(["part", "group"])[["low", "high"]].sum()
        part_of, group = (inside.index.get_level_values(name).to_numpy(int) for name in ("part", "group"))
        low, high = inside.to_numpy().T
        all_low, all_high = hidden.groupby("group")[["low", "high"]].sum().loc[group].to_numpy().T
        least = np.maximum(low, self.groups["low"].to_numpy()[group] - (all_high - high))
        most = np.minimum(high, self.groups["high"].to_numpy()[group] - (all_low - low))
        shown = np.bincount(part, self.entries["count"].fillna(0), count)
        return shown + np.bincount(part_of, least, count), shown + np.bincount(part_of, most, count)


def public_table(study: Study, threshold: int) -> PublicTable:
    """Made and audited once for each study and threshold."""
    known = _tables.setdefault(study, {})
    if threshold not in known:
        known[threshold] = _protected(study, threshold)
    return known[threshold]


def with_pools(study: Study, threshold: int) -> Study:
    """The study to store: it also has its pools at this threshold."""
    hidden = public_table(study, threshold).entries.query("hidden")
    pools = pd.concat([_keys(study, hidden, threshold).assign(group=hidden["group"]), study.pools])
    return replace(study, pools=pools.drop_duplicates(POOL_KEYS, ignore_index=True))


def confidential_counts(study: Study) -> pd.DataFrame:
    """Each entry's `count` and `people`, which are NaN if the source hid a part, and the cases `given`."""
    entries = _entries(study)[0]
    counts = entries[["count", "people"]].mask(entries["is_partial"], axis=0)
    return counts.assign(given=entries["count"]).set_axis(_index(study, entries))


def _index(study: Study, entries: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(_keys(study, entries, 0)[["area_id", "period"]])


def _keys(study: Study, entries: pd.DataFrame, threshold: int) -> pd.DataFrame:
    labels = pd.Series([""]) if study.periods is None else study.periods["label"]
    keys = threshold, labels.array[entries["period"]], study.areas["area_id"].array[entries["area"]]
    return pd.DataFrame(dict(zip(POOL_KEYS, keys, strict=True)), entries.index)


def _published(study: Study, entries: pd.DataFrame, threshold: int) -> np.ndarray | int:
    if study.pools is None:
        return -1
    return _keys(study, entries, threshold).merge(study.pools, "left")["group"].fillna(-1).to_numpy()


def _protected(study: Study, threshold: int) -> PublicTable:
    entries, entry = _entries(study)
    entries = entries.assign(**_bounds(study, entries, threshold))
    if "apportioned" in study.cells:
        entries = with_sources_protected(study, entries, entry, threshold)
    entries["follow"], is_small_itself = _published(study, entries, threshold), entries["hidden"]
    anchors: list[differences.Anchor] = []
    if related := [each.reindex(_index(study, entries)).reset_index(drop=True) for each in study.related]:
        entries, anchors = differences.with_differences(entries, related, threshold)
        entries = differences.repeating(entries, related, threshold)
    hidden, area = entries["hidden"].to_numpy(), entries["area"].to_numpy()
    # No sum is published over people who are too few to count, or over a count that the source cut short.
    alone = (entries["is_tiny"] | entries["is_partial"]).to_numpy()
    # A sum with an apportioned count would give its other members away, as its siblings tell that count.
    alone = alone | study.apportioned[area, entries["period"]]
    region = np.where(bool(related) & (entries["follow"] >= 0), 0, region_numbers(study)[0][area])
    places = entries.assign(
        region=np.where(alone, -1 - area, region),
        east=study.areas["x_km"].to_numpy()[area],
        north=study.areas["y_km"].to_numpy()[area],
        people=entries["people"].fillna(np.inf),
    )
    group = np.full(len(entries), -1)
    group[hidden], groups = find_pools(places[hidden], threshold)
    entries["group"] = group
    for name in ("total", "y", "n") if study.kind == "gaussian" else ("total",):
        groups[name] = np.where(groups["pool"], entries[hidden].groupby("group")[name].sum(), np.nan)

    differences.audit_differences(entries, groups, anchors)
    secret = ["count", "y", *(("total", "n") if study.kind == "gaussian" else ())]
    entries.loc[hidden, secret] = np.nan
    entries.loc[entries["is_tiny"], ["total", "n"]] = np.nan
    audit(entries[hidden], groups)
    hides = bool(entries["is_sparse"].any()), bool((hidden & ~is_small_itself).any())
    return PublicTable(threshold, entries[_PUBLISHED], groups, entry, *hides)


def _entries(study: Study) -> tuple[pd.DataFrame, np.ndarray]:
    """The confidential sums. Of an area that the source suppressed in part, they cover the part it gave."""
    cells, status = study.cells, study.areas["status"].to_numpy(object)
    periods, area = 1 if study.periods is None else len(study.periods), cells["area"].to_numpy()
    slot = area * periods + (cells["period"].to_numpy() if "period" in cells else 0)
    given = ~study.hidden & (study.n > 0) & (status[area] != "no_data")
    is_list = study.about.cases_only
    # In a list of cases, having no row says that there was no case, so every area must be an entry.
    slots = np.arange(len(status) * periods) if is_list else np.unique(slot[given])
    entry = np.where(given, np.searchsorted(slots, slot), -1)

    def summed(values: pd.Series | np.ndarray) -> np.ndarray:
        return np.bincount(entry[given], np.asarray(values, float)[given], len(slots))

    table = {
        "area": slots // periods,
        "period": slots % periods,
        "count": summed(cells["total" if study.kind == "gaussian" else "cases"]),
        "total": summed(cells["expected" if study.kind == "poisson" else "total"]),
        "people": summed(cells["total"]) if study.kind == "binomial" else np.nan,
        "y": summed(study.y),
        "n": summed(study.n),
        "is_partial": np.isin(slots, slot[study.hidden]),
    }
    # A list's expected cases are made from its counts, so they are as secret.
    return pd.DataFrame(table | ({"total": 1.0, "n": 1.0} if is_list else {})), entry


def _bounds(study: Study, entries: pd.DataFrame, threshold: int) -> dict[str, np.ndarray]:
    """Which counts are hidden, and what a reader knows of each just because it is."""
    count, total, period = (entries[name].to_numpy() for name in ("count", "total", "period"))
    nobody = np.zeros(len(count), bool)
    few, most, tiny = is_small(count, threshold), nobody, nobody

    def in_period(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(period, chosen)[period]

    if study.kind == "gaussian":
        few &= counts_people(study)  # a given value says nothing of the people behind it
    elif study.kind == "binomial":
        most = is_small(total - count, threshold)
        tiny = is_small(total, threshold) & ~entries["is_partial"].to_numpy()
    # Apportioned counts can be anything above 0 and below `threshold + 1`.
    least = 1.0 * (in_period((np.abs(count - np.rint(count)) > 1e-9) & ~tiny) == 0)
    zero = (count <= 1e-9) & ~tiny
    is_sparse = in_period(zero) > MOST_ZEROS * in_period(~tiny)
    # Otherwise the periods left unprotected would be just those with no case.
    is_sparse &= study.periods is not None or (few & ~tiny).any()
    few |= zero & is_sparse
    # Where few cases and few non-cases overlap, telling which it is would narrow the count.
    either = (study.kind == "binomial") & (total < 2 * (threshold + 1))
    low = np.where(few | either, least * ~is_sparse, total - threshold - 1 + least)
    high = np.where(few & ~either, threshold + 1 - least, total - least)
    hidden = few | most
    if study.kind == "binomial":  # with few people, none and all are hidden too
        handful = is_small(total, threshold)
        low, high = np.where(handful, 0, low), np.where(tiny, threshold, np.where(handful, total, high))
    low, high = (np.where(hidden, bound, np.nan) for bound in (low, high))
    return {
        "hidden": hidden,
        "low": low,
        "high": high,
        "people_low": np.where(tiny, 1, entries["people"]),
        "people_high": np.where(tiny, threshold, entries["people"]),
        "least": least,
        "guess": np.full(len(count), np.nan),
        "is_tiny": tiny,
        "is_sparse": is_sparse,
    }
