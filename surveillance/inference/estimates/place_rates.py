"""The actual rate of any set of areas, from the joint draws that a result keeps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from surveillance.inference.benchmark import limits
from surveillance.inference.estimates.need import LIMITS, STEPS_IN_A_WIDTH, quantiles
from surveillance.inference.regions import ESTIMATE
from surveillance.inference.thresholds import ACTUAL
from surveillance.result import AREA_DRAWS, Result
from surveillance.solvers.regression.families import FAMILIES


def place_rates(result: Result, step: int | None, places: Sequence[np.ndarray], span: range) -> pd.DataFrame:
    """`fitted` and its limits, for each place in each period of `span` and then in all of them.

    In draw j a place's rate is `sum of share[t, a] * (fitted[t, a] + width[t, a] * deviation[a, j])` over its
    periods t and areas a, for their shares of its people and the widths of their 95% intervals. All periods
    use the same deviations, as if the model erred alike in each. That is too cautious for a long span, so no
    span's interval is wider than that of its own counts.

    places: each marks areas of the study. The figures are NaN wherever the fit does not describe the row.
    """
    study, fit = result.study.unmasked, result.step(step)
    count = 1 if study.periods is None else len(span) + 1
    found = np.full((len(places), count, len(ACTUAL)), np.nan)
    follows, periods = "estimate" in fit.periods, 1 if study.periods is None else len(study.periods)
    if AREA_DRAWS in fit.tables and (follows or len(span) == periods):
        deviations = fit.tables[AREA_DRAWS]["deviation"].to_numpy().reshape(len(result.rows), -1)
        for number, place in enumerate(places):
            own = np.flatnonzero(place[result.rows])
            sample = _sample(result, own)[span.start : span.stop]
            rates = _in_periods(result, step, own, span) if follows else _as_fitted(result, step, own)
            sample = sample if follows else sample.sum(axis=0, keepdims=True)
            people = sample
            if "population" in result.details:
                people = np.nan_to_num(fit.layers["affected"][own] / fit.layers["fitted"][own]) + 0 * sample
            figures = _summed(rates, people, deviations[own])
            if follows and len(span) > 1 and sample.any():
                middle, width = figures[-1, 0], figures[-1, 2] - figures[-1, 1]
                widest = np.ptp(limits(study, np.asarray(middle), np.asarray(sample.sum())))
                figures[-1] = middle + (figures[-1] - middle) * (widest / width if width > widest else 1)
            shown = count if follows else 1
            found[number, -shown:] = figures[-shown:].clip(0, 1 if study.kind == "binomial" else None)
    return pd.DataFrame(found.reshape(-1, len(ACTUAL)), columns=list(ACTUAL))


def _summed(rates: np.ndarray, people: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Periods + 1 x (rate, lower, upper). rates: 3 x periods x areas. people: periods x areas."""
    sums, widths = people * rates[0], people * (rates[2] - rates[1]) / STEPS_IN_A_WIDTH
    sums, widths, people = (np.vstack([each, each.sum(axis=0)]) for each in (sums, widths, people))
    size = np.where(people.any(axis=1), people.sum(axis=1), np.nan)
    errors = quantiles(widths.astype(np.float32) @ deviations.astype(np.float32), LIMITS)
    return (np.vstack([0 * size, errors]) + sums.sum(axis=1)).T / size[:, None]


def _as_fitted(result: Result, step: int | None, own: np.ndarray) -> np.ndarray:
    layers = result.step(step).layers
    return np.array([layers[name][own] for name in ACTUAL], float)[:, None]


def _in_periods(result: Result, step: int | None, own: np.ndarray, span: range) -> np.ndarray:
    """The standardised rates, shifted on the link scale by what the area's own people add in the latest."""
    family, periods = FAMILIES[result.study.kind], result.step(step).periods
    levels = family.link(np.array([periods[name][:, own] for name in ESTIMATE], float))
    shift = family.link(_as_fitted(result, step, own)[0, 0]) - levels[0, -1]
    return family.mean(levels[:, span.start : span.stop] + shift)


def _sample(result: Result, own: np.ndarray) -> np.ndarray:
    """Periods x the chosen analysed areas: the weighted people, or the expected cases."""
    study = result.study.unmasked
    column = np.full(len(study.areas), -1)
    column[result.rows[own]] = np.arange(len(own))
    column = column[study.cells["area"].to_numpy()]
    period = study.cells["period"].to_numpy() if "period" in study.cells else 0 * column
    sample = np.zeros((1 if study.periods is None else len(study.periods), len(own)))
    np.add.at(sample, (period[column >= 0], column[column >= 0]), study.n[column >= 0])
    return sample
