"""Which cells are apportioned, and how far their counts rest on a source area's small count."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.intake.records.rows import Rows
from surveillance.notices import FEWEST_SHOWN
from surveillance.study import SOURCE_COLUMNS, Study


def marks_of(rows: Rows, row: np.ndarray, target: np.ndarray, weight: np.ndarray) -> pd.DataFrame:
    """For each piece, which is a `weight` of a `row` in a `target`: its period, and what a Study keeps."""
    source = np.unique(rows.place, return_inverse=True)[1]
    given = np.isfinite(rows.measures["cases"])
    cases, total = (
        np.bincount(source, np.where(given, np.nan_to_num(rows.measures.get(name, 0.0)), 0))
        for name in ("cases", "total")
    )
    few, most = ((count > 1e-9) & (count < FEWEST_SHOWN) for count in (cases, total - cases))
    middle = FEWEST_SHOWN / 2
    offset = np.select([few, most], [cases - middle, cases - total + middle], 0)
    share = weight / np.bincount(source)[source[row]]  # a source's rows share its offset
    marks = pd.DataFrame(
        {
            "area": target,
            "period": 0 if rows.period is None else rows.period[row],
            "apportioned": weight < 1,
            "source_offset": share * offset[source[row]],
            "source_margin": share * middle * (few | most)[source[row]],
        }
    )
    marks = marks.groupby(["area", "period"], as_index=False).sum()
    if rows.periods is None:
        return marks
    return marks.assign(**{name: rows.periods[name].array[marks["period"]] for name in ("label", "start")})


def marked(study: Study, marks: pd.DataFrame) -> Study:
    """The study with those marks in its cells. Its periods may since have been joined, or left out."""
    period = np.zeros(len(marks), int)
    if (periods := study.periods) is not None:
        period = pd.Index(periods["label"]).get_indexer(marks["label"])
        if periods["start"].notna().all():
            period = periods["start"].searchsorted(marks["start"], side="right") - 1
            period[marks["start"].to_numpy() > periods["end"].to_numpy()[period]] = -1
    sums = marks.assign(period=period).groupby(["area", "period"])[["apportioned", *SOURCE_COLUMNS]].sum()
    keys = study.cells.reindex(columns=["area", "period"], fill_value=0)
    found = keys.join(sums, ["area", "period"]).fillna(0)
    counted = pd.Series(~study.hidden & (study.n > 0))
    share = (counted / counted.groupby([keys["area"], keys["period"]]).transform("sum")).fillna(0)
    columns = {name: found[name] * share for name in SOURCE_COLUMNS}
    return replace(study, cells=study.cells.assign(apportioned=found["apportioned"] > 0, **columns))
