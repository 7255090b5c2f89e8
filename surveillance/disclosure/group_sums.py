"""The public table of population groups, where each group is mapped too.

A group's exact sum, less its published counts and pools, could leave one hidden count. So here the table is
computed from the groups' own public tables, like any other public figure.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.disclosure.completion import public_study
from surveillance.disclosure.groups import MOST_LEFT_OUT
from surveillance.disclosure.table import public_table
from surveillance.inference.inequality.groups import as_table, level_rates, level_slots, levels_of
from surveillance.study import Study


def from_public_levels(whole: Study, levels: Mapping[str, Study], threshold: int) -> pd.DataFrame:
    """As `group_table`. A row is left out where the bounds leave too many of its cases in doubt."""
    cells, strata = [], []
    for level, study in levels.items():
        table = public_table(study, threshold)
        public, cases = public_study(study, table), table.cases.sum(axis=1)
        doubt = (table.groups["high"] - table.groups["low"]).groupby(table.groups["period"]).sum() / 2
        is_told = (doubt.reindex(cases.index, fill_value=0) <= MOST_LEFT_OUT * cases).to_dict()
        period = pd.Series(np.asarray(public.cells.get("period", 0)), public.cells.index)
        cells.append(public.cells.assign(is_told=period.map(is_told).eq(True)))
        strata.append(public.strata.assign(**{str(whole.by): level}))
    joined, described = (pd.concat(each, ignore_index=True) for each in (cells, strata))
    order = joined.sort_values(list(joined.filter(["area", "period"])), kind="stable").index
    joined, described = (each.loc[order].reset_index(drop=True) for each in (joined, described))
    is_told, is_guess = joined.pop("is_told").to_numpy(), joined.pop("pool").to_numpy() < 0
    for name in ("cases_low", "cases_high") if "cases_low" in joined else ():
        joined[name] = joined[name].fillna(joined["cases"])
    study = replace(whole, cells=joined, strata=described.astype(whole.strata.dtypes.to_dict()), related=())
    table = as_table(level_rates(study, is_told))
    slot = level_slots(study)[0]
    is_exact = np.bincount(slot, is_guess | ~is_told, len(table)) == 0
    is_exact &= table["level"].isin(set(levels) & set(levels_of(whole)))
    return table.assign(
        cases=table["cases"].round(6).where(is_exact),
        total=table["total"].where(is_exact),
        left_out=0,
        rounded=~is_exact,
    )
