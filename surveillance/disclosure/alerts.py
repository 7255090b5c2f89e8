"""Alerts are findings: the public learns when there was one, and where the current ones are.

No figure of a local alert is published but a coarse recurrence. Its cases in two periods, or those of two
overlapping sets of areas, could be subtracted to give a small count.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.disclosure.findings import Findings
from surveillance.layers import WATCHED
from surveillance.result import Step

RECURRENCE_LEVELS = (100.0, 1000.0)


def with_alerts(step: Step, findings: Findings, rows: np.ndarray) -> Step:
    """`step` is the public fit's, on the areas `rows`. Of its own tables, the whole map's curve stays."""
    secret, study = findings.secret, findings.study
    assert study.periods is not None
    tables, labels = secret.step().tables, pd.Index(study.periods["label"])
    latest = labels.get_loc(secret.details["as_of"])

    curve = step.tables["curves"].query("alert == 0")
    is_exact = study.has_exact_sum(study.cells["period"].to_numpy(), len(labels))
    observed = curve["observed"].round(6).where(is_exact[labels.get_indexer(pd.Index(curve["period"]))])
    curve = curve.assign(observed=observed)

    # The watch list and the areas of past alerts are not findings.
    members = tables["alert_areas"][tables["alert_areas"]["period"] == secret.details["as_of"]]
    codes, periods = secret.layer("alert")[rows], np.full(step.periods["alert"].shape, np.nan, np.float32)
    periods[latest] = np.where(codes > WATCHED, codes, 0 * step.layers["alert"])
    return replace(
        step,
        layers=step.layers | {"alert": periods[latest]},
        predicted={},
        periods={"alert": periods},
        tables={
            "alerts": _coarse(tables["alerts"], curve, secret.details["recurrence"]),
            "current_areas": members.reset_index(drop=True),
            "curves": curve,
        },
    )


def _coarse(alerts: pd.DataFrame, curve: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """The whole map's cases are sums of the public curve. A recurrence is rounded down to a level."""
    levels = np.array([threshold, *(level for level in RECURRENCE_LEVELS if level > threshold)])
    counts = curve.set_index("period")[["observed", "expected"]]
    sums = np.full((len(alerts), 2), np.nan)
    for row in np.flatnonzero(alerts["scope"] == "map"):
        start, last = counts.index.get_indexer(pd.Index(alerts[["start", "period"]].iloc[row]))
        sums[row] = counts.iloc[start : last + 1].sum(skipna=False)
    recurrence = levels[np.searchsorted(levels, alerts["recurrence"], "right") - 1]
    return alerts.assign(
        observed=sums[:, 0], expected=sums[:, 1], recurrence=recurrence, gained=np.nan, rounded=True
    )
