"""Disclosure control for the tables that sum over areas: clusters, subgroups, coefficients and the path."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.disclosure import rounding
from surveillance.disclosure.areas.blurring import blurred, information
from surveillance.disclosure.areas.fits import LABELS, Protected
from surveillance.disclosure.areas.observed import OBSERVED
from surveillance.disclosure.counts import Counts, filled
from surveillance.disclosure.reliability import counts_people, is_small
from surveillance.disclosure.sums.periods import Cells
from surveillance.result import CLUSTER_COLUMNS, COEFFICIENT_COLUMNS, Result
from surveillance.study import Study

SUBGROUPS = "cluster_subgroups"
SUBGROUP_COLUMNS = ["cluster", "covariate", "level", "cases", "total", "rate"]
FURTHER_CLUSTER_COLUMNS = (
    "significant",
    "relative_risk",
    "p_value_independent",
    "start",
    "end",
    "recurrence",
)
LIKELIHOOD_STEP = 10


def clusters(
    result: Result, step: int | None, counts: Counts, areas: Protected, cells: Cells | None
) -> pd.DataFrame:
    """A cluster keeps its row, its areas and its verdict, and loses any sum that gives a count away."""
    table = result.clusters(step)
    table = table[[name for name in table if name in (*CLUSTER_COLUMNS, *FURTHER_CLUSTER_COLUMNS)]]
    hidden = areas.withheld & np.isin(np.arange(len(areas.withheld)), result.rows)
    if table.empty or not (hidden.any() or (cells and cells.hidden.any())):
        return table
    if cells and "start" in table:
        blank = _unsafe_in_time(result, step, areas, cells)
    else:
        number = np.nan_to_num(result.layer("cluster", step)).astype(int)
        unsafe = counts.exposed(hidden, number)
        if "zone" in areas.layers:  # the totals of its exactly published zones can be taken away too
            unsafe |= counts.exposed(hidden & (areas.pool == 0), number)
        # A cluster that is not on the map may overlap others, so it cannot be checked.
        mapped = table["cluster"].map(dict(enumerate(np.bincount(number)))) == table["areas"]
        blank = ~mapped | table["cluster"].isin(np.flatnonzero(unsafe))
    vague = blank | areas.total_is_secret
    table = table.assign(observed=table["observed"].mask(blank))
    for name in {"expected", "statistic", "relative_risk"} & set(table):
        table[name] = table[name].mask(vague)
    for name in {"p_value", "p_value_independent"} & set(table):
        table[name] = table[name].mask(vague, rounding.to_level(table[name].to_numpy(float)))
    if "recurrence" in table:
        table["recurrence"] = table["recurrence"].mask(
            vague & table["recurrence"].notna(), 1 / table["p_value"]
        )
    return table


def _unsafe_in_time(result: Result, step: int | None, areas: Protected, cells: Cells) -> pd.Series:
    """A cluster in time sums over some periods of its areas. One that shares any with a stronger one goes."""
    study, table, members = result.study, result.clusters(step), result.step(step).tables["cluster_areas"]
    assert study.periods is not None
    place = {label: row for row, label in enumerate(study.periods["label"])}
    group, overlaps = np.zeros(cells.hidden.shape, int), []
    for number, cluster in enumerate(table.itertuples(), 1):
        inside = study.areas["area_id"].isin(members["area_id"][members["cluster"] == cluster.cluster])
        window = slice(place[cluster.start], place[cluster.end] + 1), inside.to_numpy()
        overlaps.append(group[window].any())
        if not overlaps[-1]:
            group[window] = number
    unsafe = np.flatnonzero(cells.exposes(group, areas))
    return pd.Series(np.isin(np.arange(1, len(table) + 1), unsafe) | overlaps, table.index)


def levels_in_time(study: Study, areas: Protected, shown: pd.DataFrame, threshold: int) -> Protected:
    """The level of a cluster in time is its count, and that of the rest of the map is what remains."""
    blank = shown["cluster"][shown["observed"].isna()]
    inside = np.isin(areas.layers["cluster"], blank)
    if not inside.any():
        return areas
    rest = 4 * threshold / information(study, np.isfinite(areas.layers["cluster"])).sum()
    coarse = {
        name: blurred(study, name, values, np.where(inside, np.inf, rest))
        for name, values in areas.layers.items()
        if name not in (*OBSERVED, *LABELS, "adjusted")
    }
    return replace(areas, layers=areas.layers | coarse, rounded=np.isfinite(areas.layers["cluster"]))


def subgroups(
    study: Study, table: pd.DataFrame, shown: pd.DataFrame, areas: Protected, threshold: int
) -> pd.DataFrame:
    """Counts by cluster and covariate level, where cluster 0 is the whole map. `shown` is `clusters`."""
    table = table[SUBGROUP_COLUMNS].reset_index(drop=True)
    counts = table[["cases"]].assign(others=table["total"] - table["cases"] if counts_people(study) else 0)
    summable = [*shown.loc[shown["observed"].notna(), "cluster"], *([] if areas.total_is_secret else [0])]
    blank = ~table["cluster"].isin(summable)
    if areas.withheld.any():  # the levels of an area-level covariate are just more groups of areas
        blank |= table["covariate"].isin(
            [name for name in study.strata if _area_codes(study, name) is not None]
        )
    small = _any_small(counts, threshold)
    for whole_map in (False, True):
        if whole_map:  # less the clusters that are shown, it leaves the rest of the map
            sign = np.where(table["cluster"] == 0, 1, -1 * ~blank)
            rest = counts.mul(sign, axis=0).groupby([table["covariate"], table["level"]]).transform("sum")
            small |= _any_small(rest, threshold)
        for _, block in table[(table["cluster"] == 0) == whole_map].groupby(["cluster", "covariate"]):
            if small[block.index].any():  # the levels sum to a known total, so a large one must go too
                large = block[~small[block.index] & (block["cases"] > 0) & (block["cases"] != block["total"])]
                blank[block.index if large.empty else block.index[small[block.index]]] = True
                blank[large["total"].nsmallest(1).index] = True
    return table.assign(**{name: table[name].mask(blank) for name in ("cases", "total", "rate")})


def coefficients(result: Result, step: int | None, counts: Counts, areas: Protected) -> pd.DataFrame:
    """A level's standard error is about one over the root of its cases, so a small level gives them away."""
    study, table = filled(result.study), result.coefficients(step)[list(COEFFICIENT_COLUMNS)]
    if table.empty:
        return table
    numbers, analysed = list(COEFFICIENT_COLUMNS[1:]), np.isin(study.cells["area"], result.rows)
    people = _people(study)[analysed]
    blank = np.zeros(len(table), bool)
    for name in study.covariates if study.kind != "gaussian" or counts_people(study) else ():
        column = study.strata[name]
        if column.dtype != "category" and column.nunique() > 2:
            continue
        small = _any_small(people.groupby(column[analysed], observed=True).sum(), counts.threshold)
        own = (table["term"] == name) | table["term"].str.startswith(f"{name}=")
        blank |= table["term"].isin([f"{name}={level}" for level in small.index[small]]).to_numpy()
        by_area = _area_codes(study, name)
        if small.iloc[0] or (by_area is not None and counts.exposed(counts.small, by_area).any()):
            blank |= (own | table["term"].str.contains("intercept", case=False)).to_numpy()
        elif column.dtype != "category" and small.any():
            blank |= own.to_numpy()
    values = table[numbers].to_numpy(float)
    values = rounding.to_digits(values, 3) if areas.withheld.any() else values
    return table.assign(**dict(zip(numbers, np.where(blank[:, None], np.nan, values).T, strict=True)))


def path(result: Result) -> pd.DataFrame:
    """Two steps can differ by one withheld area, and their log-likelihoods then by that area's deviance."""
    table = result.path()
    for name in table.columns.drop("selected"):
        values = table[name].to_numpy(float)
        if name in result.step().penalties:
            table[name] = rounding.to_digits(values, 3)
        elif name in ("df", "effective_df", "zones"):
            table[name] = values.round()
        elif name == "gcv":
            table[name] = rounding.to_digits(values, 2)
        else:
            digit = LIKELIHOOD_STEP * (1 if name == "log_likelihood" else 2)
            table[name] = rounded = rounding.to_step(values, digit)
            if name in result.criteria[:1]:  # rounding must not make another step look as good as the best
                tied = (rounded == rounded[result.selected]) & (values > values[result.selected])
                table[name] += digit * tied
    return table


def _people(study: Study) -> pd.DataFrame:
    """Each cell's counts that could be small."""
    counts = study.cells[["total" if study.kind == "gaussian" else "cases"]]
    if study.kind == "binomial":
        return counts.assign(others=study.cells["total"] - study.cells["cases"])
    return counts


def _any_small(counts: pd.DataFrame, threshold: int) -> pd.Series:
    return pd.Series(is_small(counts.to_numpy(float), threshold).any(axis=1), counts.index)


def _area_codes(study: Study, name: str) -> np.ndarray | None:
    """Each area's level of a covariate, if no area has two."""
    codes, area = pd.factorize(study.strata[name])[0] + 1, study.cells["area"].to_numpy()
    by_area = np.zeros(len(study.areas), int)
    by_area[area] = codes
    return by_area if (by_area[area] == codes).all() else None
