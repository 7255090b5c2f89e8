"""The public study: the confidential one's map and denominators, with counts from the public table alone.

Each hidden count is replaced by its expectation, given its bounds and its pool's sum. That is the average
over all ways of dealing the pool's cases, so no figure carries the noise of one random deal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.disclosure import strata
from surveillance.disclosure.groups import published_mix
from surveillance.disclosure.table import PublicTable
from surveillance.errors import InputError
from surveillance.inference.expected import is_categorical
from surveillance.solvers.regression.censoring import Censoring
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import HANDFUL, SOURCE_COLUMNS, Study


def public_study(study: Study, table: PublicTable) -> Study:
    """Its hidden areas are `withheld`, so it shows no stand-in as a count. Methods fit `Study.unmasked`."""
    if study.about.cases_only:
        public, entry = _list_of_cases(study, table)
    elif study.kind == "gaussian":
        public, entry = _means(study, table)
    else:
        public, entry = _counts(study, table)
    is_handful = table.entries["total"].isna() & (table.pool < 0)
    pool = np.append(np.where(is_handful, HANDFUL, table.pool), 0)[entry]
    status = public.areas["status"]
    status = status.mask((public.by_area(pool != 0) > 0) & (status == "ok"), "withheld")
    cells = public.cells.drop(columns=list(SOURCE_COLUMNS), errors="ignore").assign(pool=pool)
    if "apportioned" in study.cells:
        cells["apportioned"] = study.apportioned[cells["area"], cells.get("period", 0)]
    return replace(public, areas=public.areas.assign(status=status), cells=cells)


def expected_counts(study: Study, table: PublicTable, risk: np.ndarray | float = 1.0) -> np.ndarray:
    """Per entry: its count, or E[count | low <= count <= high] at link(rate) = link(usual * risk) + t.

    `usual` is the period's rate. Each group has its own t, which gives it its sum. Where that is not
    published, t is 0 unless the sum would then leave its bounds.
    """
    entries, groups, family = table.entries, table.groups, FAMILIES[study.kind]
    count, period = entries["count"].to_numpy(copy=True), entries["period"].to_numpy()
    size = _sizes(table)
    hidden = np.flatnonzero(entries["hidden"])
    group, low, high = (entries[name].to_numpy()[hidden] for name in ("group", "low", "high"))
    known = np.bincount(period, np.nan_to_num(count))
    known += np.bincount(groups["period"], (groups["low"] + groups["high"]) / 2, len(known))
    usual = (known[period] * risk / np.bincount(period, size * risk)[period])[hidden]
    # With no sum to go by, a usual rate beyond the bounds would pile the count up at the threshold.
    is_alone, people = groups["pool"].to_numpy()[group] == 0, size[hidden]
    is_most = (study.kind == "binomial") & (low > people - high)
    usual = np.where(
        is_alone, np.where(is_most, np.fmax(usual, low / people), np.fmin(usual, high / people)), usual
    )
    start = family.link(np.clip(usual, 1e-300, 1 - 1e-9 if study.kind == "binomial" else None))
    bounds = Censoring(family, np.arange(len(hidden)), np.floor(low), np.ceil(high), size[hidden])

    within, tilt = bounds.interval(start), np.zeros(len(groups))
    margin = np.minimum(groups["high"] - groups["low"], 1) / 2 * (groups["areas"] > 1)
    target = np.bincount(group, within.mean).clip(groups["low"] + margin, groups["high"] - margin)
    for _ in range(strata.MOST_STEPS):
        gap = np.asarray(target) - np.bincount(group, within.mean)
        if np.abs(gap).max(initial=0) < 1e-9:
            break
        tilt += np.clip(gap / np.maximum(np.bincount(group, within.variance), 1e-12), -1, 1)
        within = bounds.interval(start + tilt[group])
    count[hidden] = within.mean
    return entries["guess"].fillna(pd.Series(count)).to_numpy()


def _counts(study: Study, table: PublicTable) -> tuple[Study, np.ndarray]:
    entries, names = table.entries, strata.varying(study, table.entry)
    frame, entry = _without_handfuls(study, table, names)
    given = entry >= 0
    cells, at = frame.cells.copy(), entry[given]
    if study.kind == "binomial":
        is_secret = given & entries["total"].isna().to_numpy()[entry]
        for name in ("total", "weighted_total", "squared_weights"):
            cells.loc[is_secret, name] = _sizes(table)[entry[is_secret]]
        cells.loc[is_secret, "unmeasured"] = 0
    total = cells["total" if study.kind == "binomial" else "expected"].to_numpy()[given]
    n = cells["weighted_total"].to_numpy()[given] if study.kind == "binomial" else total
    size = np.bincount(at, n)

    def weighted(count: np.ndarray) -> np.ndarray:
        return np.where(entries["hidden"], count * (size / np.bincount(at, total)), entries["y"])

    count, offset = expected_counts(study, table), np.zeros(len(at))
    if names:
        offset = _offsets(study, table, names, replace(frame, cells=cells), entry, weighted(count))
        usual = FAMILIES[study.kind].link(np.clip(count.sum() / total.sum(), 1e-9, 1 - 1e-9))
        risk = FAMILIES[study.kind].mean(usual + offset - np.average(offset, weights=n))
        count = expected_counts(study, table, np.bincount(at, n * risk) / size)

    cases = strata.dealt(study, offset, total, at, count)
    filled = dict.fromkeys(("cases", "cases_low", "cases_high"), cases)
    filled["weighted_cases"] = strata.dealt(study, offset, n, at, weighted(count))
    for name in filled.keys() & set(cells):
        values = np.where(frame.hidden, cells[name], 0.0)
        values[given] = filled[name]
        cells[name] = values
    return replace(frame, cells=cells), entry


def _offsets(
    study: Study, table: PublicTable, names: list[str], frame: Study, entry: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The covariates' effect in each of the frame's cells that has an entry.

    The effects come from the areas that are shown. Only if those hold too few cases to tell, they come
    coarsely from all areas, which is one of the listed findings.
    """
    entries, given = table.entries, entry >= 0
    columns = [strata.columns_of(frame.strata, name)[given] for name in names]
    x, at = np.hstack(columns), entry[given]
    is_secret = bool(entries["count"].sum() < (table.threshold + 1) * x.shape[1])
    used = (entries["total"].notna() if is_secret else ~entries["hidden"]).to_numpy()
    cells, own = np.append(used, False)[table.entry], used[at]
    if not study.y[cells].any():
        return np.zeros(len(at))
    mix = [
        published_mix(study, table, each[own], cells)
        if name == study.by
        else strata.case_mix(study, name, each[own], cells, table.threshold, is_secret=is_secret)
        for name, each in zip(names, columns, strict=True)
    ]
    return x @ strata.effects(study, x[own], frame.n[given][own], at[own], y * used, np.concatenate(mix))


def _means(study: Study, table: PublicTable) -> tuple[Study, np.ndarray]:
    """A hidden area takes its pool's mean and an equal share of its people, or else its period's mean."""
    entries, groups = table.entries, table.groups
    frame, entry = _without_handfuls(study, table, strata.varying(study, table.entry))
    known = pd.concat([each[["period", "total", "y", "n"]] for each in (entries, groups)]).dropna()
    if known.empty:
        raise InputError("There are too few people for any mean to be published. Use the internal audience.")
    whole, by_period = known.sum(), known.groupby("period").sum()
    usual = groups["period"].map(by_period["y"] / by_period["n"]).fillna(whole["y"] / whole["n"])
    people = (groups["total"] / groups["areas"]).fillna(_handful(table))
    group = np.append(entries["group"], -1)[entry]
    cells, hidden = frame.cells.copy(), group >= 0
    repeats = (cells["total"][~hidden] - 1).clip(lower=0).sum()
    stand_ins = {
        "value": (groups["y"] / groups["n"]).fillna(usual),
        "precision": (groups["n"] / groups["areas"]).fillna(people * whole["n"] / whole["total"]),
        "total": people if repeats else people * 0 + 1,
        "spread": (people - 1) * (cells["spread"][~hidden].sum() / repeats if repeats else 0),
    }
    for name, values in stand_ins.items():
        cells.loc[hidden, name] = values.to_numpy()[group[hidden]]
    return replace(frame, cells=cells), entry


def _list_of_cases(study: Study, table: PublicTable) -> tuple[Study, np.ndarray]:
    """A list has cells only where it has cases, and expects what its own totals give. Both are made anew."""
    cells = table.entries[["area", "period"]].assign(cases=expected_counts(study, table))
    if study.hidden.any():
        given = study.cells[study.hidden].assign(period=lambda each: each.get("period", 0))
        bounds = given.groupby(["area", "period"])[["cases_low", "cases_high"]].sum()
        bounds = cells.join(bounds, ["area", "period"])[bounds.columns]
        cells = cells.join(bounds.fillna(0).add(cells["cases"], axis=0))
        cells["cases"] = cells["cases"].mask(bounds["cases_low"].notna())
    cases = cells["cases"].fillna(cells.filter(like="cases_").mean(axis=1))
    by_area, by_period = (cases.groupby(cells[name]).transform("sum") for name in ("area", "period"))
    cells["expected"] = by_area * by_period / max(cases.sum(), 1e-300)
    status = study.areas["status"].replace("no_data", "ok")
    public = replace(
        study,
        areas=study.areas.assign(status=status),
        cells=cells if study.periods is not None else cells.drop(columns="period"),
        strata=pd.DataFrame(index=cells.index),
        covariates=(),
    )
    return public, np.arange(len(cells))


def _without_handfuls(study: Study, table: PublicTable, names: list[str]) -> tuple[Study, np.ndarray]:
    """Where the people are too few to be counted, their cells would count them. One typical cell is left."""
    is_few = np.append(table.entries["total"].isna(), False)[table.entry]
    kept = ~is_few | ~pd.Series(table.entry).duplicated().to_numpy()
    described = study.strata.copy()
    for name in names if is_few.any() else ():
        others = described[name][~is_few | is_few.all()]
        described.loc[is_few, name] = others.mode().iloc[0] if is_categorical(others) else others.median()
    cells, described = (each[kept].reset_index(drop=True) for each in (study.cells, described))
    return replace(study, cells=cells, strata=described), table.entry[kept]


def _sizes(table: PublicTable) -> np.ndarray:
    """Each entry's total. The middle of its bounds stands in for one that is secret."""
    entries = table.entries
    return entries["total"].fillna((entries["people_low"] + entries["people_high"] + 1) // 2).to_numpy()


def _handful(table: PublicTable) -> float:
    """What stands in for a number of people that is itself a small count."""
    return float(table.threshold // 2 + 1)
