"""The public table of population groups. It is a finding: the public study knows no level's own counts.

Each period is protected from its own counts alone, and no row sums periods, so none can be taken from
another. Within a period:

1. Only areas whose counts are published, singly or in pools, are counted. The levels then add up to a sum
   that the reader has already, and no hidden area's count is the difference.
2. The published levels, and the rest taken together, must be *linked*: more cases than the threshold could
   pass from one to the other and back within areas. So no level's cases or non-cases are few, and even a
   reader who knows who lives where cannot use a level's sum as the sum of some areas.
3. The rest is no level, or two or more. Levels join it, the least populous first, until 2 holds.
4. A standardised or weighted rate is a known weighted sum of small counts, so it is rounded.

A study with `related` counts publishes no level, since a related study's levels could be taken from them.
"""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from surveillance.disclosure import rounding
from surveillance.disclosure.pools import FEWEST_VALUES
from surveillance.disclosure.table import PublicTable
from surveillance.inference.inequality.groups import as_table, level_rates, level_slots
from surveillance.inference.inequality.rates import Rates, standardised_by, varies
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import Study

MOST_LEFT_OUT = 0.2  # of a period's people: beyond that, the areas that are left do not stand for the map

_shown: WeakKeyDictionary[PublicTable, np.ndarray] = WeakKeyDictionary()


def describes_people(study: Study) -> bool:
    """Whether the study has groups within areas. Groups of whole areas follow from the public study."""
    return study.by is not None and varies(study, study.by)


def public_groups(study: Study, table: PublicTable) -> pd.DataFrame:
    """`group_table` as it may be published, with the number of areas `left_out` of each period."""
    if (table_of_all := study.public_groups) is not None:  # see `group_sums`
        labels = [""] if study.periods is None else study.periods["label"]
        return table_of_all[table_of_all["period"].isin(labels)].reset_index(drop=True)
    rates, shown = level_rates(study, _covered(study, table)), _published(study, table)
    figures = (rates.cases, rates.total, rates.people, rates.crude, rates.rate, rates.size, rates.grain)
    rates = Rates(study, *np.where(shown.ravel(), figures, np.nan))
    is_rounded = study.kind != "gaussian" and (study.is_weighted or _is_standardised(study))
    left_out = np.bincount(table.entries["period"], table.pool < 0, len(shown)).astype(int)
    return as_table(_rounded(rates) if is_rounded else rates).assign(
        left_out=np.repeat(left_out, shown.shape[1]), rounded=is_rounded
    )


def published_mix(study: Study, table: PublicTable, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """As `strata.case_mix`, for the groups' column as a covariate: from the published rates alone.

    The true mix, over all periods and the areas shown, could be taken from the published counts. That would
    leave a withheld period's cases, or a level's cases in the pools.
    """
    (slot, shape), counted, shown = level_slots(study), _counted(table), _published(study, table)
    sizes = study.cells["total" if study.kind == "binomial" else "expected"]
    cases, people = (
        np.bincount(slot[counted], each[counted], shown.size).reshape(shape)
        for each in (study.cells["cases"], sizes)
    )
    rest = (cases * ~shown).sum(axis=1) / np.maximum((people * ~shown).sum(axis=1), 1e-300)
    rate = np.where(shown, cases / np.maximum(people, 1e-300), rest[:, None])
    expected = study.n[cells] * (rate.ravel()[slot[cells]] if rate.ravel()[slot[cells]].any() else 1)
    return expected @ x / expected.sum()


def _is_standardised(study: Study) -> bool:
    basis = standardised_by(study, study.by)
    return bool(basis.covariates or basis.standard)


def _counted(table: PublicTable) -> np.ndarray:
    """Per cell: whether the source gave its count, and its area's is published, singly or in a pool."""
    return np.append(table.pool >= 0, False)[table.entry]


def _covered(study: Study, table: PublicTable) -> np.ndarray:
    """Those cells, and the ones that the source suppressed, unless the rest of their area is left out."""
    places = study.cells.filter(["area", "period"])
    left_out = pd.MultiIndex.from_frame(table.entries.loc[table.pool < 0, list(places)])
    return ~pd.MultiIndex.from_frame(places).isin(left_out) & (study.hidden | (table.entry >= 0))


def _published(study: Study, table: PublicTable) -> np.ndarray:
    """Periods by levels."""
    if table in _shown:
        return _shown[table]
    (slot, (periods, levels)), counted, entries = level_slots(study), _counted(table), table.entries

    def by_level(values: pd.Series) -> np.ndarray:
        place = table.entry[counted] * levels + slot[counted] % levels
        return np.bincount(place, values[counted], len(entries) * levels).reshape(-1, levels)

    people = by_level(study.cells["expected" if study.kind == "poisson" else "total"])
    count = people if study.kind == "gaussian" else by_level(study.cells["cases"])
    room = people - count if study.kind == "binomial" else np.where(people > 0, np.inf, 0)
    shown = np.zeros((periods, levels), bool)
    for period, rows in entries.groupby("period").indices.items():
        left_out = entries["total"].iloc[rows][table.pool[rows] < 0].sum()
        if not study.related and left_out <= MOST_LEFT_OUT * entries["total"].iloc[rows].sum():
            shown[period] = _levels_shown(count[rows], room[rows], people[rows].sum(axis=0), table.threshold)
    _shown[table] = shown
    return shown


def _levels_shown(count: np.ndarray, room: np.ndarray, people: np.ndarray, threshold: int) -> np.ndarray:
    """count, room: areas by levels, of cases and of how many more there could be. people: per level.

    A level with nobody hides nothing, so it is no part of the rest.
    """
    shown = _links(count, room, threshold).sum(axis=1) > 0
    while shown.any():
        rest = ~shown & (people > 0)
        cases, spare = (
            np.column_stack([each[:, shown], *[each[:, rest].sum(axis=1)] * bool(rest.any())])
            for each in (count, room)
        )
        if rest.sum() != 1 and connected_components(_links(cases, spare, threshold))[0] == 1:
            break
        shown[np.where(shown, people, np.inf).argmin()] = False
    return shown


def _links(count: np.ndarray, room: np.ndarray, threshold: int) -> np.ndarray:
    """Levels by levels: whether over `threshold` cases could pass each way with no area's sum changed."""
    passing = np.array([np.minimum(own[:, None], room).sum(axis=0) for own in count.T])
    is_ample = (passing >= threshold + 1 - 1e-9) & ~np.eye(len(passing), dtype=bool)
    return is_ample & is_ample.T


def _rounded(rates: Rates) -> Rates:
    """To a step that three cases of any stratum could move a rate by, and its error up to half a step."""
    step = rounding.round_step(FEWEST_VALUES * rates.grain)
    rate = rounding.to_step(rates.rate, step)
    is_told = (step <= rounding.WIDEST_STEP * rate) & ((rate < 1) | (rates.study.kind != "binomial"))
    rate, error = np.where(is_told, rate, np.nan), rounding.outwards(np.sqrt(rates.variance), step / 2)
    size = FAMILIES[rates.study.kind].variance(rate) / error**2
    return replace(rates, rate=rate, size=np.where(is_told, size, np.nan))
