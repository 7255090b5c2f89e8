"""Adds rows up into cells. Neither the cells' order nor one bit of their sums depends on the rows' order."""

import numpy as np
import pandas as pd

from surveillance.intake.records.rows import Rows, examples, number_cells


def cell_of(rows: Rows) -> np.ndarray:
    """Each row's cell. A hidden count is a cell of its own, after the rest of its stratum."""
    cell = number_cells(rows.place, rows.strata.values())
    if not (hidden := rows.is_bounded).any():
        return cell
    order = np.lexsort([np.nan_to_num(values[hidden]) for values in rows.measures.values()])
    rank = np.zeros(len(rows), np.int64)
    rank[np.flatnonzero(hidden)[order]] = np.arange(len(order)) + 1
    return number_cells(cell, [rank])


def make_cells(rows: Rows) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `cells` and `strata` of a Study, from rows whose numbers are all known or bounded."""
    cell, hidden = cell_of(rows), rows.is_bounded
    example = examples(cell)
    if hidden.any():
        bounds = [bound[example] for bound in rows.bounds]
        rows = rows.with_measures(cases=np.nan_to_num(rows.measures["cases"]))
    measures = rows.measures
    if "value" in measures:
        sums = _values(cell, measures["value"], measures.get("precision"), measures.get("weight"))
    elif "expected" in measures:
        sums = {name: exact_sums(cell, measures[name]) for name in ("cases", "expected")}
    else:
        sums = {name: exact_sums(cell, measures[name]) for name in ("cases", "total", "unmeasured")}
        sums |= _weighted(cell, rows, sums)
    if rows.period is not None:
        sums["period"] = rows.period[example].astype(np.int64)
    if hidden.any():
        sums["cases_low"], sums["cases_high"] = np.where(hidden[example], bounds, sums["cases"])
        sums |= {
            name: np.where(hidden[example], np.nan, sums[name]) for name in sums if name.endswith("cases")
        }
    strata = pd.DataFrame(
        {name: stratum[example] for name, stratum in rows.strata.items()}, range(len(example))
    )
    for name in strata.select_dtypes("category"):
        strata[name] = strata[name].cat.remove_unused_categories()
    return pd.DataFrame({"area": rows.area[example].astype(np.int64)} | sums), strata


def exact_sums(cell: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum by cell, 25 bits at a time from the top. Such slices add without rounding, so in any order."""
    sums, rest = np.zeros(cell.max() + 1), values.astype(float)
    while largest := max(rest.max(), -rest.min()):
        unit = 2.0 ** max(int(np.frexp(largest)[1]) - 25, -1074)
        part = np.round(rest / unit) * unit
        sums += np.bincount(cell, part)
        rest -= part
    return sums


def _weighted(cell: np.ndarray, rows: Rows, sums: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if "weight" not in rows.measures:
        return {
            "weighted_cases": sums["cases"],
            "weighted_total": sums["total"],
            "squared_weights": sums["total"],
        }
    cases, total = rows.measures["cases"], rows.measures["total"]
    weight = np.where(total > 0, rows.measures["weight"], 0)
    weight /= weight.max()
    weight *= sums["total"].sum() / exact_sums(cell, weight * total).sum()
    parts = {
        "weighted_cases": weight * cases,
        "weighted_total": weight * total,
        "squared_weights": weight**2 * total,
    }
    weighted = {name: exact_sums(cell, values) for name, values in parts.items()}
    weighted["weighted_cases"] = np.where(  # 100% must stay exactly 100%
        sums["cases"] == sums["total"], weighted["weighted_total"], weighted["weighted_cases"]
    )
    return weighted


def _values(
    cell: np.ndarray, value: np.ndarray, precision: np.ndarray | None, weight: np.ndarray | None
) -> dict[str, np.ndarray]:
    if precision is None:
        precision = np.ones(len(cell)) if weight is None else weight / weight.max()
        precision = precision * (len(cell) / exact_sums(cell, precision).sum())
    total, pooled = np.bincount(cell).astype(float), exact_sums(cell, precision)
    mean = exact_sums(cell, value * (precision / pooled[cell]))
    spread = exact_sums(cell, precision * (value - mean[cell]) ** 2)
    return {"value": mean, "precision": pooled, "total": total, "spread": spread}
