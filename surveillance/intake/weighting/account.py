"""What the weights did, and what they could not do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from surveillance.about import Spread, Weights
from surveillance.errors import InputError
from surveillance.intake.report import Report
from surveillance.intake.weighting.factors import margin_rows, share_ratios
from surveillance.intake.weighting.population import Margin, label_cells, name_some
from surveillance.notices import Notice, note, private, warning

HEAVY = 10  # times the mean weight

Plan = dict[str, Any]  # a study's `weighting`: by, margins and trim


def describe(cells: pd.DataFrame, strata: pd.DataFrame, plan: Plan, source: str, report: Report) -> Weights:
    """The weights' summary. Their notices go to the report. `source` names the population."""
    sums = cells[["total", "unmeasured", "weighted_total", "squared_weights"]].sum()
    effective = sums["weighted_total"] ** 2 / sums["squared_weights"]
    spread = spread_of((cells["weighted_total"] / cells["total"]).to_numpy(), cells["total"].to_numpy())
    summary = Weights(
        measured=sums["total"],
        unmeasured=sums["unmeasured"],
        effective_size=effective,
        design_effect=sums["total"] / effective,
        spread=spread,
        empty_strata=tuple(_shortfalls(cells, strata, plan, source, report)),
    )
    report.add(_method(plan, spread, effective / sums["total"]))
    if spread.largest > HEAVY and not plan["trim"]:
        report.add(
            warning(
                "heavy-weights",
                "Some weights are over {times} times the mean, so a few patients can move an area's rate. "
                "[advice] Consider trimming them (--trim 5).",
                times=HEAVY,
            )
        )
    return summary


def spread_of(weight: np.ndarray, people: np.ndarray) -> Spread:
    """Quantiles of the weights, as multiples of their mean, where `people` carry each."""
    weight, people = weight[people > 0], people[people > 0]
    shares = {"smallest": 0, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "largest": 1}
    values = np.quantile(weight, list(shares.values()), weights=people, method="inverted_cdf")
    return Spread(**dict(zip(shares, (values / np.average(weight, weights=people)).tolist(), strict=True)))


def periods_of(cells: pd.DataFrame) -> list[np.ndarray]:
    """The rows of each period in which somebody was measured."""
    period = cells["period"].to_numpy() if "period" in cells else np.zeros(len(cells))
    return [np.flatnonzero(period == each) for each in np.unique(period[cells["total"].to_numpy() > 0])]


def _shortfalls(
    cells: pd.DataFrame, strata: pd.DataFrame, plan: Plan, source: str, report: Report
) -> list[str]:
    """The strata with nobody measured, in some period. Warns of whatever the weights could not do."""
    total, weighted, empty = cells["total"].to_numpy(), cells["weighted_total"].to_numpy(), []
    periods = periods_of(cells)
    for name in strata[plan["by"]].select_dtypes("category"):
        for rows in periods:
            measured = pd.Series(total[rows]).groupby(strata[name].array[rows], observed=True).sum()
            empty += [f"{name} = {level}" for level in measured.index[measured == 0]]
    for margin in plan["margins"]:
        group, counts = margin_rows(strata, margin), np.array(margin["counts"])
        if (is_lost := (group < 0) & (total > 0)).any():
            labels = [
                label_cells(strata[name][is_lost], margin["breaks"].get(name)) for name in margin["columns"]
            ]
            names = name_some(sorted({_stratum(margin, levels) for levels in zip(*labels, strict=True)}))
            if total[is_lost].sum() > total.sum() / 2:
                raise InputError(
                    f"{source} has no count for most patients: {names}. Spell its levels as the data does."
                )
            said = "{file} has no count for these strata, which keep an average weight: {strata}."
            report.add(warning("no-population", said, file=source, strata=private(names, "some strata")))
        worst = 0.0
        for rows in periods:
            sizes = np.bincount(group[rows] + 1, total[rows], len(counts) + 1)[1:]
            empty += [_stratum(margin, margin["levels"][row]) for row in np.flatnonzero(sizes == 0)]
            worst = max(worst, np.abs(share_ratios(weighted[rows], group[rows], counts) - 1).max())
        if worst > 0.01 and not plan["trim"]:
            said = "Raking could not match the margin of {columns}. [advice] Merge sparse levels."
            report.add(warning("unmatched-margin", said, columns=", ".join(margin["columns"])))
    if empty := list(dict.fromkeys(empty)):
        report.add(
            warning(
                "empty-strata",
                "Nobody was measured in these strata"
                + " in at least one period" * (len(periods) > 1)
                + ", so the weights cannot represent them: {strata}. [advice] Merge each with a similar one.",
                strata=name_some(empty),
            )
        )
    return empty


def _stratum(margin: Margin, levels: Sequence[Any]) -> str:
    named = zip(margin["columns"], levels, strict=True)
    return ", ".join(f"{name} = {level if isinstance(level, str) else 'other'}" for name, level in named)


def _method(plan: Plan, spread: Spread, effective: float) -> Notice:
    steps = ["weighted by the inverse chance of being measured, given {by}"] * bool(plan["by"])
    if margins := plan["margins"]:
        steps.append(("raked" if len(margins) > 1 else "post-stratified") + " to the population's {margins}")
    return note(
        "weights",
        f"Patients were {', and '.join(steps or ['given your own weights'])}."
        + " Weights were capped at {trim:g} times their mean." * bool(plan["trim"])
        + " Averaged by area and stratum, weights run from {smallest:.2g} to {largest:.3g} times their mean. "
        "They leave an effective sample of {effective:.0%} of those measured.",
        by=", ".join(plan["by"]),
        margins=", ".join(" by ".join(margin["columns"]) for margin in margins),
        trim=plan["trim"] or 0,
        smallest=float(f"{spread.smallest:.2g}"),
        largest=float(f"{spread.largest:.3g}"),
        effective=round(effective, 2),
    )
