"""A release's layers as rows: one for each area, and one for each area and period."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surveillance.disclosure.release import Release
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
    tables = {"areas": pd.DataFrame(areas)} | {
        name: _whole_counts(each) for name, each in shown.tables.items()
    }
    if release.periods:
        tables["periods"] = _periods(release, study)
    return replace(release, shown=replace(shown, tables=tables))


def _periods(release: Release, study: Study) -> pd.DataFrame:
    status = release.periods["status"]
    table = {
        "area_id": np.repeat(np.asarray(release.shown.ids), len(status)),
        "period": np.tile(np.array(release.terms.periods, object), status.shape[1]),
        "status": status.T.ravel(),
    }
    for name in PERIOD_VALUES:
        table[name] = _column(name, release.periods.get(name, np.full(status.shape, np.nan)).T.ravel(), study)
    return pd.DataFrame(table)


def _column(name: str, values: np.ndarray, study: Study) -> Any:
    if name not in LAYERS:
        return values
    if LAYERS[name].scale == "count" and (np.nan_to_num(values) % 1 == 0).all():
        return pd.array(values, dtype="Int64")
    return as_column(name, values, study)


def _whole_counts(table: pd.DataFrame) -> pd.DataFrame:
    """A table of regions or periods writes its counts as the table of areas does."""
    if "crude" not in table:
        return table
    return table.assign(
        **{
            name: table[name].astype("Int64")
            for name in ("cases", "total")
            if (table[name].dropna() % 1 == 0).all()
        }
    )
