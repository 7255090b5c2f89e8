"""Rows that restate a figure, of which only the latest counts."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from surveillance.errors import Answer, Question
from surveillance.intake.findings import ColumnRole
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import TIME, Rows, number_cells
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import Dimension, cells_of
from surveillance.intake.structure.layout import Layout, places
from surveillance.intake.tables.columns import fold

EARLIER = "replaced by a later version"
_STAGES = (  # from oldest to newest
    r"(prov(is\w+)?|prelim\w*|prélim\w+|interim|draft|vorläufig\w*|voorlopig\w*)\b.*",
    r"(revised|updated|corrected)\b.*",
    r"(final(i[sz]ed|e)?|d[eé]finiti\w+|endgültig\w*)\b.*",
)
_TOO_MANY_FOR_CHANCE = 10  # expected events, of which next to none happened


def order_by_labels(dimension: Dimension) -> list[str]:
    """The levels from oldest to newest, if each names a stage of publication."""
    says = np.array([dimension.says(stage) for stage in _STAGES])
    if not says.any(axis=0).all() or says.any(axis=1).sum() < 2:
        return []
    return [dimension.labels[j] for j in np.argsort(says.argmax(axis=0), kind="stable")]


def order_by_counts(dimension: Dimension, context: np.ndarray, cases: np.ndarray) -> list[str]:
    """Two levels from smaller to larger, if the smaller is too seldom ahead for them to be different cases.

    Different cases fall into the smaller level as a binomial of each context's sum, and so it is sometimes
    ahead by chance. An earlier version is a part of the later one, and is not.
    """
    if len(dimension.labels) != 2:
        return []
    # An absent row is a zero. To leave its context out would make the two levels look closer than they are.
    counts = np.bincount(2 * context + dimension.level, np.round(cases), 2 * context.max() + 2).reshape(-1, 2)
    counts = counts[((counts >= 0) & (counts < 2**30)).all(axis=1)].astype(np.int64)
    order = np.argsort(counts.sum(axis=0), kind="stable")
    smaller, both = counts[:, order[0]], counts.sum(axis=1)
    expected = bdtrc(both // 2, both, smaller.sum() / max(both.sum(), 1)).sum()
    is_part = expected >= _TOO_MANY_FOR_CHANCE * (1 + np.sum(2 * smaller > both))
    return [dimension.labels[j] for j in order] if is_part else []


def superseded(layout: Layout, version: ColumnRole, report: Report) -> np.ndarray:
    """The rows that have a later one, alike in every other label."""
    report.assign(version)
    dimension = next(each for each in layout.key if each.name == version.column)
    return _before_last(_order(dimension, version, layout.file), cells_of(layout.unit, layout.key, dimension))


def without_earlier_dates(rows: Rows, layout: Layout | None, recipe: Recipe, report: Report) -> Rows:
    """Where the column of dates is itself a version, as for a rolling sum, a period is its last date."""
    if TIME not in rows.columns or rows.period is None:
        return rows
    version = recipe.role_of(rows.columns[TIME].name, rows.table)
    if not version or version.role != "version":
        return rows
    report.assign(version)
    series = cells_of(number_cells(places(rows, recipe), [rows.period]), layout.key if layout else [])
    dates = replace(Dimension.of(rows.columns[TIME]), date_order=recipe.date_order)
    order = _order(dates, version, rows.columns[TIME].file)
    return rows.without(_before_last(order, series), EARLIER)


def _before_last(order: np.ndarray, group: np.ndarray) -> np.ndarray:
    return order < pd.Series(order).groupby(group).transform("max").to_numpy()


def _order(dimension: Dimension, version: ColumnRole, file: str) -> np.ndarray:
    """Each row's place from oldest to newest: as listed, by date, or by number as in v2 and v10."""
    labels, named = dimension.labels, [*map(fold, version.named)]
    if named and set(map(fold, labels)) <= set(named):
        return np.array([named.index(fold(label)) for label in labels])[dimension.level]
    if not named and dimension.spans is not None:
        return np.nan_to_num(dimension.spans[dimension.level, 0], nan=-np.inf)
    numbers = [tuple(map(int, re.findall(r"\d{1,18}", label))) for label in labels]
    is_numbered = len({re.sub(r"[\d.]", "", fold(label)) for label in labels}) == 1 and not dimension.is_dated
    if len(labels) == 1 or (not named and is_numbered and len(set(numbers)) == len(labels)):
        return np.argsort(sorted(range(len(labels)), key=numbers.__getitem__))[dimension.level]
    name = dimension.name
    raise Question(
        f"{file}, column '{name}': nothing says which of {listed(labels, 8)} is the latest. List them from "
        f'oldest to newest in {option("roles")}, as in "{name}=version:{"|".join(labels[:8])}".',
        answers=[
            Answer(f"{listed([last])} is the latest", {"roles": [f"{name}=version:{first}|{last}"]})
            for first, last in ([labels, labels[::-1]] if len(labels) == 2 else [])
        ]
        or [Answer(f"Only {listed([label])}", {"where": [f"{name}={label}"]}) for label in labels[:20]],
    )
