"""A release's layers as rows: one for each area, and one for each area and period."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surveillance.disclosure.release import Release
from surveillance.disclosure.table import PublicTable
from surveillance.layers import ADDED, LAYERS, NEED
from surveillance.result import AREA_VALUES, PERIOD_VALUES, as_column
from surveillance.study import Study


def with_rows(release: Release, study: Study, mark: dict[str, Any]) -> Release:
    """`mark` is the column that tells a reader how to take each row. Columns added since follow it."""
    shown = release.shown
    areas = {"area_id": shown.ids, "status": shown.status}
    first = dict.fromkeys(("cases", "total", "crude", *AREA_VALUES, *shown.layers))
    areas |= {name: _column(name, shown.layer(name), study) for name in first if name not in ADDED | NEED}
    areas["unreliable"] = pd.Series(release.unreliable, dtype="boolean").mask(np.isnan(shown.layer("crude")))
    areas |= {"name": study.areas["name"].to_numpy(), **mark}
    areas |= {name: _column(name, shown.layer(name), study) for name in ADDED if name in shown.layers}
    if shown.regions is not None:
        areas["region"] = shown.regions
    if "estimate" in shown.layers:
        has_value = np.isfinite(shown.layer("estimate")) | np.isfinite(shown.layer("trend"))
        areas["predicted"] = has_value & np.isin(shown.status, ("no_data", "excluded"))
    areas |= {name: _column(name, shown.layer(name), study) for name in NEED if name in shown.layers}
    if "apportioned" in study.cells:
        areas["apportioned"] = np.asarray(study.apportioned.any(axis=1))
    tables = {"areas": pd.DataFrame(areas)} | {
        name: _whole_counts(each) for name, each in shown.tables.items()
    }
    if release.periods:
        tables["periods"] = _periods(release, study)
    return replace(release, shown=replace(shown, tables=tables))


def pools(study: Study, table: PublicTable) -> pd.DataFrame:
    """The published sums. A pool of means has no cases, and gives its mean as `crude`."""
    found = table.groups[table.groups["pool"] > 0].reset_index(drop=True)
    rows = found[["pool", "areas"]].assign(cases=found["low"], total=found["total"])
    if study.kind == "gaussian":
        rows = rows.assign(cases=np.nan, crude=found["y"] / found["n"])
    if study.about.cases_only:
        rows["total"] = np.nan
    if study.periods is not None:
        rows["period"] = study.periods["label"].to_numpy()[found["period"]]
    return _as_whole_numbers(rows)


def with_pool_column(release: Release, table: PublicTable) -> Release:
    """Each withheld row's `pool`. Pools belong to one period, so an area over several periods has none."""
    tables, entries = dict(release.tables), table.entries
    pool = np.full(
        (len(release.status), max(len(release.terms.periods), entries["period"].max() + 1)), np.nan
    )
    pool[entries["area"], entries["period"]] = np.where(table.pool > 0, table.pool, np.nan)
    of_area = pool[:, 0] if pool.shape[1] == 1 else np.full(len(pool), np.nan)
    tables["areas"] = tables["areas"].assign(pool=pd.array(of_area, "Int64"))
    if "periods" in tables:
        tables["periods"] = tables["periods"].assign(pool=pd.array(pool.ravel(), "Int64"))
    return replace(release, shown=replace(release.shown, tables=tables))


def _periods(release: Release, study: Study) -> pd.DataFrame:
    status = release.periods["status"]
    table = {
        "area_id": np.repeat(np.asarray(release.shown.ids), len(status)),
        "period": np.tile(np.array(release.terms.periods, object), status.shape[1]),
        "status": status.T.ravel(),
    }
    for name in PERIOD_VALUES:
        table[name] = _column(name, release.periods.get(name, np.full(status.shape, np.nan)).T.ravel(), study)
    if "apportioned" in study.cells:
        table["apportioned"] = study.apportioned.ravel()
    return pd.DataFrame(table)


def _column(name: str, values: np.ndarray, study: Study) -> Any:
    if name not in LAYERS:
        return values
    if LAYERS[name].scale == "count" and (np.nan_to_num(values) % 1 == 0).all():
        return pd.array(values, dtype="Int64")
    return as_column(name, values, study)


def _whole_counts(table: pd.DataFrame) -> pd.DataFrame:
    """A table of regions, periods or groups writes its counts as the table of areas does."""
    return _as_whole_numbers(table) if {"cases", "total"} <= {*table} and "cluster" not in table else table


def _as_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        **{
            name: table[name].astype("Int64")
            for name in ("cases", "total")
            if (table[name].dropna() % 1 == 0).all()
        }
    )
