"""Population groups: each one's rate and its gap from the reference group, and a study of each alone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.inference.benchmark import is_positive
from surveillance.inference.inequality.indices import gaps, with_limits
from surveillance.inference.inequality.rates import Rates, group_rates, standard_without, varies
from surveillance.study import Study

# What intake recorded of the whole table. A level's study could not be read again from the same recipe.
_OF_ALL_LEVELS: dict[str, Any] = {"books": {}, "denominators": {}, "bmi": {}, "weights": None, "resolved": {}}

_tables: WeakKeyDictionary[Study, pd.DataFrame] = WeakKeyDictionary()


def group_table(study: Study) -> pd.DataFrame:
    """One unsuppressed row for each period and level of `study.by`. The first level is the reference."""
    if study not in _tables:
        _tables[study] = as_table(level_rates(study, np.ones(len(study.cells), bool)))
    return _tables[study]


def levels_of(study: Study) -> list[str]:
    return [str(level) for level in study.strata[study.by].cat.categories]


def level_slots(study: Study) -> tuple[np.ndarray, tuple[int, int]]:
    """Each cell's place in an array of periods by levels, and the shape of that array."""
    shape = 1 if study.periods is None else len(study.periods), len(levels_of(study))
    level = study.strata[study.by].cat.codes.to_numpy(np.int64)
    return np.asarray(study.cells.get("period", 0)) * shape[1] + level, shape


def level_rates(study: Study, cells: np.ndarray) -> Rates:
    """Of the chosen cells, for each period and then each level."""
    slot, (periods, levels) = level_slots(study)
    return group_rates(study, np.where(cells, slot, -1), periods * levels, study.by)


def as_table(rates: Rates) -> pd.DataFrame:
    study, interval = rates.study, rates.interval
    levels, periods = levels_of(study), [""] if study.periods is None else study.periods["label"].tolist()
    found = gaps(interval, np.repeat(interval[:, :: len(levels)], len(levels), axis=1))
    for name, values in found.items():
        if name.startswith("ratio") and study.kind == "gaussian" and not is_positive(study):
            values[:] = np.nan
        elif name.endswith(("_lower", "_upper")):  # the reference level's gap from itself is no estimate
            values[:: len(levels)] = np.nan
    names = {"level": levels * len(periods), "period": np.repeat(periods, len(levels))}
    counts = {"cases": rates.cases, "total": rates.total}
    return pd.DataFrame(names | counts | with_limits("estimate", *interval) | found)


def level_studies(study: Study) -> dict[str, Study]:
    """A study of each level of `study.by`, the reference first, on the same areas and periods.

    All are standardised to one mix of people, so that their maps can be compared. Expected counts are the
    level's own part of the study's, and people keep their relative weights. Each level's counts are part of
    the study's, so the studies must be protected together before any is published.
    """
    if study.by is None:
        raise InputError(
            f"'{study.about.title}' has no population groups. Choose their column with By (--by).",
            options=["by"],
        )
    standard = standard_without(study.standard, study.by) or _own_mix(study)
    codes = study.strata[study.by].cat.codes.to_numpy()
    return {
        level: _alone(study, codes == code, level, standard)
        for code, level in enumerate(levels_of(study))
        if (study.n[codes == code] > 0).any()
    }


def _own_mix(study: Study) -> dict[str, Any] | None:
    """The whole study's people as a standard, over the categories that describe people."""
    names = [name for name in study.covariates if name != study.by and study.strata[name].dtype == "category"]
    if study.kind == "poisson" or not (names := [name for name in names if varies(study, name)]):
        return None
    people = pd.Series(study.n).groupby([study.strata[name].astype(str) for name in names]).sum()
    groups = [
        {"levels": [levels], "share": float(share)}
        for levels, share in zip(
            people.index.to_frame().to_numpy().tolist(), people / people.sum(), strict=True
        )
    ]
    return {"label": "the mix of people in all groups", "columns": names, "breaks": None, "groups": groups}


def _alone(study: Study, kept: np.ndarray, level: str, standard: dict[str, Any] | None) -> Study:
    cells = study.cells[kept].drop(columns="weight_factor", errors="ignore").reset_index(drop=True)
    if study.kind == "binomial":  # weights have a mean of 1
        scale = cells["total"].sum() / cells["weighted_total"].sum()
        cells[["weighted_cases", "weighted_total"]] *= scale
        cells["squared_weights"] *= scale**2
    if not study.hidden[kept].any():
        cells = cells.drop(columns=["cases_low", "cases_high"], errors="ignore")
    strata = study.strata[kept].drop(columns=str(study.by)).reset_index(drop=True)
    for name in strata.select_dtypes("category"):
        strata[name] = strata[name].cat.remove_unused_categories()
    used = strata[study.n[kept] > 0]
    covariates = tuple(name for name in study.covariates if name in used and used[name].nunique() > 1)

    has_people, has_hidden = (study.by_area(kept & each) > 0 for each in (study.n > 0, study.hidden))
    # An area that lost rows to suppression without bounds lost those of every level.
    lost = study.areas["status"].eq("suppressed_in_source").to_numpy() & (study.by_area(study.hidden) == 0)
    status = np.select([has_hidden | lost, has_people], ["suppressed_in_source", "ok"], "no_data")
    return replace(
        study,
        areas=study.areas.assign(status=pd.array(status, "str")),
        cells=cells,
        strata=strata,
        covariates=covariates,
        weighting=None,  # its margins describe all the levels together
        about=study.about.changed(title=f"{study.about.title}: {level}", **_OF_ALL_LEVELS),
        standard=standard,
        pools=None,
        by=None,
    )
