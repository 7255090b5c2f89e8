"""Disclosure control for what follows from an area's data with no model: direct rates, ratios and shares."""

import numpy as np
import pandas as pd

from surveillance.disclosure import rounding
from surveillance.disclosure.areas.blurring import Layers
from surveillance.disclosure.reliability import is_small
from surveillance.inference.standardisation import direct_groups
from surveillance.study import Study

DIRECT = ("direct", "direct_lower", "direct_upper")
RATIO = ("ratio", "ratio_lower", "ratio_upper")
OBSERVED = ("cases", "total", "crude", *DIRECT, *RATIO, "measured_share", "versus_crude")
WIDEST_STEP = 0.5  # of the rate itself


def protect_observed(
    study: Study, exact: Layers, withheld: np.ndarray, threshold: int, added: float
) -> Layers:
    """`added` is the cases by which the whole map's total is moved, where the true one is secret."""
    layers = {name: np.where(withheld, np.nan, exact[name]) for name in OBSERVED if name in exact}
    if "direct" in layers and study.kind == "binomial" and study.covariates:
        layers |= _direct(study, layers, threshold)
    if "ratio" in layers and study.kind == "binomial":
        # Every ratio holds the whole map's rate, and with covariates, the rate of each of its strata.
        layers |= {name: layers[name] / (1 + added / study.y.sum()) for name in RATIO if name in layers}
        if study.covariates and (added or _strata(study, threshold, by_area=False)["small"].any()):
            layers |= {name: rounding.to_digits(layers[name], 3) for name in RATIO if name in layers}
    if "measured_share" in layers:
        unmeasured = study.by_area(study.cells["unmeasured"].to_numpy())
        layers["measured_share"][is_small(unmeasured, threshold)] = np.nan
    return layers


def _direct(study: Study, layers: Layers, threshold: int) -> Layers:
    """A direct rate is a known weighted sum of an area's strata, so with its total it can give them away.

    It is rounded so that cases could move between a small stratum and the one most like it, unseen.
    """
    strata = _strata(study, threshold, by_area=True).sort_values(["area", "weight"])
    by_area = strata.groupby("area")["weight"]
    down, up = by_area.diff(), by_area.diff(-1)
    strata["move"] = down.where((down <= -up) | up.isna(), up)
    strata = strata[strata["small"] & strata["move"].notna()]
    worst = strata.loc[strata["move"].abs().groupby(strata["area"]).idxmax()]
    rows, cases, total, move = (worst[name].to_numpy() for name in ("area", "cases", "total", "move"))
    rate = layers["direct"][rows]
    first = rate + move * (np.where(cases <= threshold, 1, total - threshold) - cases)
    step = np.fmax(
        rounding.hiding_step(first, first + move * (threshold - 1)), rounding.round_step(rate / 1000)
    )
    shown = np.where(step > WIDEST_STEP * rate, np.nan, rounding.to_step(rate, step))
    safe = {name: layers[name].copy() for name in DIRECT}
    for name in DIRECT:
        gap = rounding.outwards(layers[name][rows] - rate, step)
        safe[name][rows] = rounding.to_digits(shown + gap, 12).clip(0, 1)
    return safe


def _strata(study: Study, threshold: int, by_area: bool) -> pd.DataFrame:
    """The counts of each stratum, and the `weight` of one of its cases in the direct rate."""
    group, shares = direct_groups(study)
    cells = study.cells[["cases", "total"]].assign(area=study.cells["area"] * by_area, group=group)
    strata = cells[cells["total"] > 0].groupby(["area", "group"], as_index=False).sum()
    cases, total = strata["cases"].to_numpy(), strata["total"].to_numpy()
    small = is_small(cases, threshold) | is_small(total - cases, threshold)
    return strata.assign(weight=shares[strata["group"]] / total, small=small)
