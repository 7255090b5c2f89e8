"""Rates by fifth or tenth of deprivation, and the indices of inequality that sum them up.

They follow from a study alone. Those of a public study are therefore safe to publish.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from surveillance.inference.benchmark import is_positive
from surveillance.inference.inequality.indices import slope_indices, with_limits
from surveillance.inference.inequality.rates import Rates, group_rates
from surveillance.inference.likelihood import Z95
from surveillance.inference.regions import region_numbers
from surveillance.study import Study

ALL_PERIODS = "all"

_tables: WeakKeyDictionary[Study, dict[bool, dict[str, pd.DataFrame]]] = WeakKeyDictionary()


def deprivation_tables(study: Study, is_latest: bool = False) -> dict[str, pd.DataFrame]:
    """The tables by name; none if the study has no score.

    inequality: a row for each group. It is of the latest period if `is_latest`, and otherwise of all.
    inequality_indices: a row for each period. The last row sums up `inequality`.
    inequality_regions: a row for each region, whose own areas are put into groups anew.
    """
    if study.deprivation is None:
        return {}
    known = _tables.setdefault(study, {})
    if is_latest not in known:
        known[is_latest] = _made(study, is_latest)
    return known[is_latest]


def area_groups(study: Study, within: np.ndarray | None = None) -> np.ndarray:
    """Each area's group, from 0 for the most deprived; -1 if it has no score or no data.

    Groups hold equal shares of the people over all periods, as nearly as whole areas allow. Areas with one
    score stay together, in the group that holds their middle person. If there are no more scores than
    groups, as when the score is already a fifth, each score is a group.

    within: for each area, a number. Areas with different numbers are ranked apart.
    """
    areas = pd.DataFrame(
        {
            "part": 0 if within is None else within,
            "score": -study.areas["deprivation"].to_numpy(float),
            "people": study.by_area(_people(study)),
        }
    )
    ranked = areas[areas["score"].notna() & (areas["people"] > 0)]
    ties = ranked.groupby(["part", "score"])["people"].sum()
    parts, count = ties.groupby("part"), study.deprivation_groups
    middle = (parts.cumsum() - ties / 2) / parts.transform("sum")
    group = np.floor(middle * count).where(parts.transform("size") > count, parts.cumcount())
    group = group.groupby("part").rank(method="dense") - 1  # a large tie can leave a group empty
    found = ranked.join(group.rename("group"), ["part", "score"])["group"]
    return found.reindex(areas.index, fill_value=-1).to_numpy(int)


def _people(study: Study) -> np.ndarray:
    """Per cell. Values with standard errors have no people, so their areas count alike."""
    if study.kind == "gaussian" and study.known_scale:
        return study.cells["total"].to_numpy(float)
    return study.n


def _made(study: Study, is_latest: bool) -> dict[str, pd.DataFrame]:
    area, everywhere = study.cells["area"].to_numpy(), area_groups(study)
    labels = [] if study.periods is None else study.periods["label"].tolist()
    period = study.cells["period"].to_numpy() if labels else np.zeros(len(area), int)
    is_latest = is_latest or len(labels) == 1
    when = labels[-1] if is_latest and labels else ALL_PERIODS * bool(labels)
    now = np.where((period == len(labels) - 1) | (not is_latest), 0, -1)

    groups, indices = _compared(study, everywhere[area], now, 1)
    indices.insert(0, "period", when)
    if len(labels) > 1:
        course = _compared(study, everywhere[area], period, len(labels))[1]
        course.insert(0, "period", labels)
        indices = course if is_latest else pd.concat([course, indices], ignore_index=True)
    groups = groups[: everywhere.max() + 1].assign(**{"period": when} if labels else {})
    tables = {"inequality": groups, "inequality_indices": indices}
    region, names = region_numbers(study)
    if len(names):
        part = np.where(now == 0, region[area] - 1, -1)
        tables["inequality_regions"] = _compared(study, area_groups(study, region)[area], part, len(names))[1]
        tables["inequality_regions"].insert(0, "region", names)
    return tables


def _compared(study: Study, group: np.ndarray, part: np.ndarray, parts: int) -> tuple[pd.DataFrame, ...]:
    """A row for each group of each part of the cells, and a row of indices for each part.

    group, part: per cell, or -1 to leave it out.
    """
    width, cells = study.deprivation_groups, study.cells
    has_data = (part >= 0) & (study.n > 0)
    slot = np.where(has_data & (group >= 0), part * width + group, -1)
    rates, pool = group_rates(study, slot, parts * width), np.asarray(cells.get("pool", 0 * slot))

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(slot + 1, values, parts * width + 1)[1:].reshape(parts, width)

    def areas(chosen: np.ndarray, number: np.ndarray, count: int) -> np.ndarray:
        pairs = np.unique(number[chosen] * len(study.areas) + cells["area"].to_numpy()[chosen])
        return np.bincount(pairs // len(study.areas), minlength=count)

    people = summed(_people(study))
    indices = slope_indices(people, rates.rate.reshape(parts, width), rates.variance.reshape(parts, width))
    avoidable, overall = _avoidable(rates, people)
    if study.kind == "gaussian" and not is_positive(study):
        indices |= with_limits("rii", *np.full((3, parts), np.nan))
    with np.errstate(invalid="ignore"):
        share = people / people.sum(axis=1, keepdims=True)
        amount = study.n if study.kind == "gaussian" else np.nan_to_num(study.y)
        withheld = np.nan_to_num(summed(amount * (pool != 0)).sum(axis=1) / summed(amount).sum(axis=1))
    groups = {
        "group": np.tile(np.arange(width) + 1, parts),
        "total": rates.total,
        "cases": rates.cases,
        **with_limits("rate", *rates.interval),
        "areas": areas(slot >= 0, slot, parts * width),
        "share": share.ravel(),
        "avoidable": avoidable.ravel(),
    }
    coverage = {"groups": (people > 0).sum(axis=1), "unscored": areas(has_data & (group < 0), part, parts)}
    coverage |= {"withheld_share": withheld} if "pool" in cells else {}
    return pd.DataFrame(groups), pd.DataFrame(indices | overall | coverage)


def _avoidable(rates: Rates, people: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each group's cases beyond those at the least deprived group's rate, and their sum with its limits.

    That is cases x (1 - least deprived rate / own rate), so a group with a lower rate counts against the sum.
    """
    total, crude, rate, variance = (
        np.where(people > 0, each.reshape(people.shape), 0)
        for each in (rates.people, rates.crude, rates.rate, rates.variance)
    )
    last = people.shape[1] - 1 - (people[:, ::-1] > 0).argmax(axis=1)
    is_least = np.arange(people.shape[1]) == last[:, None]
    has_cases = (rates.study.kind != "gaussian") & ((people > 0).sum(axis=1, keepdims=True) > 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        exposed = np.where(has_cases, total * np.where(rate > 0, crude / rate, 1), np.nan)
        each = exposed * (rate - rate[is_least][:, None])
        weight = exposed - is_least * exposed.sum(axis=1, keepdims=True)
        cases, margin = each.sum(axis=1), Z95 * np.sqrt((weight**2 * variance).sum(axis=1))
        share = cases / (total * crude).sum(axis=1)
    overall = with_limits("avoidable", cases, cases - margin, cases + margin)
    return each, overall | {"avoidable_share": np.where(np.isfinite(share), share, np.nan)}
