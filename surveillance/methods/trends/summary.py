"""From the pieces' arrays to a Result, with a step for each setting of the sliders."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surveillance.inference.estimates.best import NOT_CONVERGED, SURE, wide_variation
from surveillance.inference.estimates.need import with_need
from surveillance.inference.likelihood import Likelihood
from surveillance.method import Piece
from surveillance.methods.trends.history import ENDED
from surveillance.methods.trends.rates import SIDES, Rates
from surveillance.methods.trends.settings import FLAT, TrendSettings
from surveillance.notices import Notice, note, things
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.solvers.hierarchical.over_time.posterior import slope_of
from surveillance.solvers.hierarchical.surprise import FDR_STEPS

AXES = {"space": "Smoothing in space", "time": "Smoothing in time", "fdr": "False discovery rate"}
SHAPES_KEPT = (1, 2, 3, 5, 8, 14, 28, 60)
DEPENDENT = 0.25  # the correlation between periods that is worth a note

Layers = dict[str, np.ndarray]


def summarise(rates: Rates, settings: TrendSettings, paths: Sequence[Piece]) -> Result:
    data, found = rates.data, rates.found
    verdicts = {fdr: _verdicts(found, fdr) for fdr in sorted({*FDR_STEPS, settings.fdr})}
    times, latest = _times(found, settings), _latest(rates)
    coefficients = _coefficients(rates)
    steps = [
        replace(
            base,
            penalties=base.penalties | {"fdr": fdr},
            layers=base.layers | layers | latest,
            periods=base.periods | rates.estimates | {"flag": flags},
            coefficients=coefficients,
            tables={"course": rates.course},
        )
        for base in _baselines(rates, paths, times)
        for fdr, (flags, layers) in verdicts.items()
    ]
    result = Result(
        data.study,
        data.rows,
        tuple(steps),
        _chosen(steps, settings, bool(found["chance_varied"] < SURE)),
        AXES,
        ("aic", "bic"),
        "trend",
        reference=data.design.reference,
        details=_details(rates, list(verdicts)),
        warnings=(*data.graph_warnings, *_notices(rates)),
    )
    return with_need(data, result, rates.draws, latest=True)


def _times(found: Piece, settings: TrendSettings) -> dict[float, int]:
    """Each smoothing in time, from the greatest, and the number of shapes that it keeps."""
    periods, most = found["shapes"].shape
    if settings.time:
        return {settings.time: int(np.clip(round(periods / settings.time), 1, most))}
    return {float(f"{periods / kept:.3g}"): kept for kept in sorted({min(k, most) for k in SHAPES_KEPT})}


def _baselines(rates: Rates, paths: Sequence[Piece], times: dict[float, int]) -> Iterator[Step]:
    """What the smoothing moves, from the most of it to the least."""
    found = rates.found
    fits = [
        {name: part[j] for name, part in path.items()} for path in paths for j in range(len(path["space"]))
    ]
    for done, fit in enumerate(fits):
        tick(done / len(fits))
        for time, kept in times.items():
            baseline = found["course"] + fit["sizes"][:kept].T @ found["shapes"][:, :kept].T
            trend, layers = rates.of_baseline(baseline)
            squares = float(fit["squares"][:kept].sum() + found["squares"][kept:].sum())
            # The course holds each shape's mean.
            df = float(np.sum(fit["zones"][:kept] - 1) + len(found["course"]) + len(found["slopes"]))
            criteria = {"aic": squares + 2 * df, "bic": squares + float(np.log(baseline.size)) * df}
            yield Step(
                {"space": float(fit["space"]), "time": time},
                {"log_likelihood": -squares / 2, "df": df} | criteria,
                layers | {"zone": fit["zone"][kept - 1]},
                predicted=rates.predicted | ({"trend": rates.gaps.fill(trend[-1])} if rates.gaps else {}),
                periods={"trend": trend},
            )


def _chosen(steps: Sequence[Step], settings: TrendSettings, is_flat: bool) -> int:
    """The least AIC. Unless the model is sure that areas differ, the map is flat."""
    least_space = FLAT if is_flat and not settings.space else 0
    allowed = (
        index
        for index, step in enumerate(steps)
        if step.penalties["fdr"] == settings.fdr and step.penalties["space"] >= least_space
    )
    return min(allowed, key=lambda index: round(steps[index].scores["aic"], 5))


def _latest(rates: Rates) -> Layers:
    """The layers that no slider moves."""
    found, whole = rates.found, rates.course["estimate"].iloc[-1]
    layers = {name: found[name] for name in ("effect", "p_value", "q_value")}
    layers |= {name: values[-1] for name, values in rates.estimates.items()}
    versus = (layers["estimate_lower"] > whole).astype(np.int8) - (layers["estimate_upper"] < whole)
    change = rates.level @ slope_of(rates.periods["time"].to_numpy())
    layers |= {f"change{side}": change + z * np.sqrt(found["change_variance"]) for side, z in SIDES.items()}
    # Neighbours that rise together are no outliers, and one period makes no drift.
    rise = (versus > 0) & (layers["estimate_lower"] > rates.estimates["estimate_upper"][-2])
    return layers | {"versus": versus, "rise": rise.astype(np.int8)} | rates.actual


def _verdicts(found: Piece, fdr: float) -> tuple[np.ndarray, Layers]:
    """The flags in every period, and the layers that the false discovery rate moves."""
    is_outlier, period = found["q_value"] <= fdr, np.arange(len(found["course"]))[:, None]
    during = is_outlier & (found["first"] <= period) & (period < found["after"])
    flags = (during * np.sign(found["effect"])).astype(np.int8)
    since = np.where(found["history"] == ENDED, found["after"], found["first"]) + 1
    _, direction, q_value = found["drift"]
    return flags, {
        "flag": flags[-1],
        "drift": (direction * (q_value <= fdr)).astype(np.int8),
        "history": (found["history"] * is_outlier).astype(np.int8),
        "since": (since * is_outlier).astype(np.int16),
    }


def _coefficients(rates: Rates) -> pd.DataFrame | None:
    slopes, variance = rates.found["slopes"], rates.found["slope_variance"]
    return Likelihood(rates.data).coefficient_table(slopes, np.diag(variance)) if len(slopes) else None


def _details(rates: Rates, fdrs: Sequence[float]) -> dict[str, Any]:
    found, family, course = rates.found, rates.data.family, rates.course["estimate"].to_numpy()
    change = float(family.link(course) @ slope_of(rates.periods["time"].to_numpy()))
    error = float(np.sqrt(found["course_change_variance"]))
    effect, ratio = (None if np.isnan(each) else float(each) for each in found["detectable"])
    overall = {side[1:] or "rate": float(rates.course[f"estimate{side}"].iloc[-1]) for side in SIDES}
    district, _, q_value = found["drift"]
    return {
        "overall": overall | {"crude": float(found["crude"])},
        "standard": "" if found["local_terms"].all() else rates.mix.label,
        "change": {side[1:] or "estimate": change + z * error for side, z in SIDES.items()},
        "districts": {str(fdr): len(np.unique(district[q_value <= fdr])) for fdr in fdrs},
        "dependence": float(found["dependence"]),
        "leftover_sd": float(found["leftover_sd"]),
        "detectable": {"effect": effect, "ratio": ratio},
    }


def _notices(rates: Rates) -> Iterator[Notice]:
    found = rates.found
    if not found["converged"]:
        yield NOT_CONVERGED
    if found["dependence"] >= DEPENDENT:
        yield note(
            "periods-dependent",
            "Chance variation carries over between periods (correlation {correlation:.2f}), as when the same "
            "people are measured again. The tests and intervals allow for that.",
            correlation=found["dependence"],
        )
    yield from wide_variation(rates.data, float(found["leftover_sd"]))
    if absent := rates.data.size - len(
        np.unique(rates.data.area[rates.data.period == len(rates.periods) - 1])
    ):
        yield note(
            "latest-predicted",
            "There are no data for {areas} in {label}. Their estimates for it come from their earlier "
            "periods and their neighbours, and they are not tested as outliers.",
            areas=things(absent, "analysed area"),
            label=rates.periods["label"].iloc[-1],
        )
    if rates.gaps:
        yield note(
            "predicted-areas",
            "Areas with no data in any period ({areas}) have predictions from the areas around.",
            areas=things(np.isfinite(rates.gaps.distance).sum(), "area"),
        )
