"""What could mislead about a study's periods: missing, uneven, overlapping and unfinished ones."""

import numpy as np
import pandas as pd

from surveillance.intake.periods.reading import days_in
from surveillance.intake.report import listed
from surveillance.notices import Notice, warning
from surveillance.study import Study

UNEVEN = 1.2  # the longest period over the shortest; months differ by less
FAR_FEWER = 0.7  # of the people in the periods before
FAR_FEWER_CASES = 0.5
COMPARED = 3  # periods before the last
KINDS = ("periods-missing", "periods-uneven", "periods-overlap", "period-unfinished", "period-few-cases")


def check_periods(study: Study, is_list: bool = False) -> list[Notice]:
    """is_list: it has cases alone, though its record does not yet say so."""
    if study.periods is None or len(study.periods) < 2:
        return []
    last = _of_last_period(study, study.periods["label"].iloc[-1], is_list or study.about.cases_only)
    return [*_of_calendar(study.periods), *last]


def _of_calendar(periods: pd.DataFrame) -> list[Notice]:
    labels, found = periods["label"].to_numpy(), []
    lengths = days_in(periods)
    between = (periods["start"].to_numpy()[1:] - periods["end"].to_numpy()[:-1]) / np.timedelta64(1, "D")
    if (gaps := (np.diff(periods["time"]) > 1.5) & ~(between <= 1)).any():
        found.append(
            warning(
                "periods-missing",
                "Periods are missing after {labels}. Change is measured over the time that really passed.",
                labels=listed(labels[:-1][gaps]),
            )
        )
    if lengths.max() > UNEVEN * lengths.min():
        found.append(
            warning(
                "periods-uneven",
                "The periods last from {shortest:,.0f} days ({short}) to {longest:,.0f} ({long}). "
                "Rates compare only if each period's denominator allows for its length.",
                shortest=lengths.min(),
                longest=lengths.max(),
                short=labels[lengths.argmin()],
                long=labels[lengths.argmax()],
            )
        )
    if (overlaps := np.flatnonzero(between <= 0)).size:
        found.append(
            warning(
                "periods-overlap",
                "Periods overlap, as {first} and {second} do, so pooled counts hold some people twice and "
                "changes look steadier than they are. "
                "[advice] Filter the rows to periods that do not overlap.",
                first=labels[overlaps[0]],
                second=labels[overlaps[0] + 1],
            )
        )
    return found


def _of_last_period(study: Study, label: str, is_list: bool) -> list[Notice]:
    cells, period = study.cells, study.cells["period"].to_numpy()
    size = np.bincount(period, cells["expected" if study.kind == "poisson" else "total"])
    if is_list:  # its expected cases are its own counts, which fall as any wave ends
        size = np.ones_like(size)
    if size[-1] < FAR_FEWER * size[-1 - COMPARED : -1].min():
        return [
            warning(
                "period-unfinished",
                "The last period, {label}, has far fewer {what} than those before it, so it is probably "
                "incomplete. [advice] Filter it out unless you expect that.",
                label=label,
                what={"binomial": "people", "poisson": "expected cases", "gaussian": "rows"}[study.kind],
            )
        ]
    if study.kind == "gaussian":
        return []
    cases = cells["cases"].fillna(cells.get("cases_high", 0))
    counted = np.bincount(period, cases)
    expected = (counted / np.maximum(size, 1e-300))[-1 - COMPARED : -1].min() * size[-1]
    if counted[-1] < min(FAR_FEWER_CASES * expected, expected - 3 * np.sqrt(expected)):
        return [
            warning(
                "period-few-cases",
                "The rate in the last period, {label}, is less than half of those before it. "
                "[advice] Check that its cases have all been reported.",
                label=label,
            )
        ]
    return []
