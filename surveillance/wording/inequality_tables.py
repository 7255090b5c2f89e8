"""The tables on inequality as text, and the series of their charts, for the page and the report alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveillance.inference.inequality.deprivation import ALL_PERIODS
from surveillance.wording.inequality import Row, figures, gap_unit, group_names, part_name
from surveillance.wording.numbers import Unit
from surveillance.wording.shown import Shown

# Okabe and Ito's colours, which colour-blind readers can tell apart. Further groups are in the table alone.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
Columns = dict[str, list[str]]


@dataclass(frozen=True, eq=False)
class Chart:
    """Figures with their intervals, over `labels`.

    series: by name, rows of the values and their limits, to be scaled by `unit`.
    is_course: the labels are periods. level: where there would be no gap. line: a fitted line's values.
    """

    title: str
    labels: list[str]
    series: dict[str, np.ndarray]
    unit: Unit
    is_course: bool = False
    level: float | None = None
    line: np.ndarray | None = None


def deprivation_charts(shown: Shown) -> list[Chart]:
    """The groups' rates with the fitted line, and then the course of the slope index."""
    groups, indices, terms = shown.table("inequality"), shown.table("inequality_indices"), shown.terms
    share, rate = groups["share"].to_numpy(), groups["rate"].to_numpy()
    line = np.nansum(share * rate) - indices["sii"].iloc[-1] * (share.cumsum() - share / 2 - 0.5)
    title = f"{_noun(shown)} by {part_name(shown)} of deprivation{_when(groups)}"
    series = {"": _rows(groups, "rate")}
    charts = [
        Chart(title, group_names(shown), series, terms.unit(), line=line if np.isfinite(rate).all() else None)
    ]
    if len(course := indices[indices["period"] != ALL_PERIODS]) > 1:
        title, series = "Slope index of inequality", {"": _rows(course, "sii")}
        charts.append(Chart(title, course["period"].tolist(), series, gap_unit(terms), True, 0))
    return charts


def group_charts(shown: Shown) -> list[Chart]:
    """The levels' rates, and with periods, the course of their gaps from the reference level."""
    table, terms = shown.table("groups"), shown.terms
    title, periods = f"{_noun(shown)} by {terms.by}", table["period"].unique().tolist()
    if len(periods) == 1:
        return [Chart(title, table["level"].tolist(), {"": _rows(table, "estimate")}, terms.unit())]
    reference, sizes = table["level"].iloc[0], table.groupby("level", sort=False)["total"].sum()
    drawn = [reference, *sizes.drop(reference).nlargest(len(COLOURS) - 1).sort_index().index]
    rates, gaps = (
        {level: _rows(table[table["level"] == level], name) for level in drawn}
        for name in ("estimate", "difference")
    )
    return [
        Chart(title, periods, rates, terms.unit(), True),
        Chart(f"Difference from {reference}", periods, gaps, gap_unit(terms), True, 0),
    ]


def deprivation_columns(shown: Shown) -> Columns:
    rows, unit = shown.table("inequality").to_dict("records"), shown.terms.unit()
    columns = {
        part_name(shown).capitalize(): group_names(shown),
        _noun(shown): [unit.interval(*figures(row, "rate")) for row in rows],
        **_counts(shown, rows),
        "Avoidable cases": [_whole(figures(row, "avoidable")[0]) for row in rows],
    }
    return _filled(columns)


def index_columns(shown: Shown, rows: list[Row], key: str) -> Columns:
    """rows: of a table of indices, which `key` tells apart."""
    columns = {
        key.capitalize(): [str(row[key]) or "–" for row in rows],
        "Slope index": [gap_unit(shown.terms).interval(*figures(row, "sii")) for row in rows],
        "Relative index": [_ratio(*figures(row, "rii")) for row in rows],
        "Avoidable cases": [Unit(decimals=0).interval(*figures(row, "avoidable")) for row in rows],
    }
    return _filled(columns)


def group_columns(shown: Shown, period: str | None = None) -> Columns:
    """Of one period: by default the latest."""
    table, terms = shown.table("groups"), shown.terms
    rows = table[table["period"] == (period or table["period"].iloc[-1])].to_dict("records")
    columns = {
        terms.by: [row["level"] for row in rows],
        _noun(shown) + _when(pd.DataFrame(rows)): [
            terms.unit().interval(*figures(row, "estimate")) for row in rows
        ],
        "Difference": [
            "Reference",
            *(gap_unit(terms).interval(*figures(row, "difference")) for row in rows[1:]),
        ],
        "Ratio": ["–", *(_ratio(*figures(row, "ratio")) for row in rows[1:])],
    }
    return _filled(columns | _counts(shown, rows))


def _counts(shown: Shown, rows: list[Row]) -> Columns:
    terms = shown.terms
    return {
        "Cases": [_whole(figures(row, "cases")[0]) for row in rows],
        terms.title("total"): [terms.unit("total").text(figures(row, "total")[0]) for row in rows],
    }


def _ratio(ratio: float, lower: float, upper: float) -> str:
    """With no upper limit, its denominator could be zero, and only the lower limit means anything."""
    if np.isfinite(lower) and np.isnan(upper):
        return f"{Unit().text(lower)} or more"
    return Unit().interval(ratio, lower, upper)


def _whole(number: float) -> str:
    return Unit(decimals=0).text(number)


def _filled(columns: Columns) -> Columns:
    return {heading: cells for heading, cells in columns.items() if set(cells) != {"–"}}


def _noun(shown: Shown) -> str:
    return "Mean" if shown.terms.kind == "gaussian" else shown.terms.noun.capitalize()


def _when(table: pd.DataFrame) -> str:
    when = table["period"].iloc[0] if "period" in table else ""
    return ", all periods" if when == ALL_PERIODS else f", {when}" * bool(when)


def _rows(table: pd.DataFrame, name: str) -> np.ndarray:
    return table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float).T
