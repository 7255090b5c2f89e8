"""The rate of all areas together, and what a method loses where counts were suppressed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surveillance.inference.benchmark import mean_limits, poisson_limits
from surveillance.inference.estimates.best import completed
from surveillance.inference.likelihood import Likelihood
from surveillance.inference.standardisation import Mix, proportion_limits
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, people, things, warning
from surveillance.solvers.regression.glm import solve_scaled
from surveillance.study import Study


def everyone(data: ModelData) -> ModelData:
    """The data with every area that says anything, whatever the method and its settings leave out."""
    if not data.settings.exclusions and (data.uses_bounds or not data.study.hidden.any()):
        return data
    return replace(data, settings=data.settings.model_copy(update={"exclusions": False}), uses_bounds=True)


def overall(data: ModelData) -> dict[str, float]:
    """The whole map's `rate` for the standard mix with its 95% limits, and its `crude` rate."""
    filled = completed(data)
    mix = Mix.of(filled)
    rate, size = mix.whole_map, data.n.sum() if data.is_uniform else _worth(data, mix)
    if data.study.kind == "gaussian":
        lower, upper = mean_limits(data.study, np.asarray(rate), np.asarray(size**-0.5))
    elif data.study.kind == "poisson":
        lower, upper = poisson_limits(np.asarray(rate), np.asarray(size))
    else:
        lower, upper = proportion_limits(np.asarray(min(rate, 1)), np.asarray(size))
    found = {"rate": rate, "lower": min(float(lower), rate), "upper": max(float(upper), rate)}
    return {name: float(value) for name, value in (found | {"crude": filled.y.sum() / data.n.sum()}).items()}


def averaging(study: Study) -> str:
    """A sentence on how areas count in a mean, unless that is by their people or the analyst's weights."""
    if study.kind != "gaussian" or study.about.patient_rows:
        return ""
    if study.known_scale:
        return "Means over areas are weighted by the values' precision, not by people."
    is_weighted = not np.allclose(study.n, study.cells["total"])
    return "" if is_weighted else "Means over areas are not weighted by people: every area counts alike."


def averaging_notices(study: Study) -> tuple[Notice, ...]:
    if not (text := averaging(study)):
        return ()
    text += " So the overall mean, with which areas are compared, may not be the population's."
    if study.known_scale:
        return (note("mean-by-precision", text),)
    return (
        warning("mean-unweighted", text + " [advice] Name the column of each area's people with --weight."),
    )


def suppression_notices(data: ModelData, whole: ModelData) -> tuple[Notice, ...]:
    """`whole` is `everyone(data)`."""
    if data.censoring is not None:
        text = (
            "The source suppressed counts in {areas}. Their estimates use the bounds of those counts, and "
            "the counts themselves stay empty."
        )
        return note("bounds-used", text, areas=things(data.has_hidden.sum(), "area")), *_unbounded(data)
    if data.uses_bounds or whole.censoring is None:
        return ()
    lost, filled = whole.has_hidden, completed(whole)
    # Against what the covariates predict, so that areas of young people do not pass for healthy ones.
    residual = whole.by_area(filled.y - whole.n * whole.family.mean(_plain_predictor(filled)))
    text = (
        "This method cannot use the bounds of suppressed counts, so it left out {areas} with {people}. Their "
        "rates are {theirs} than the rest, so the map is biased {way}. "
        "[advice] The default method uses the bounds."
    )
    are_lower = residual[lost].sum() < 0
    noun = "people" if data.study.kind == "binomial" else "expected cases"
    figures = {"areas": things(lost.sum(), "area"), "people": people(whole.totals[1][lost].sum(), noun)}
    words = {"theirs": "lower" if are_lower else "higher", "way": "upwards" if are_lower else "downwards"}
    return (warning("bounds-unused", text, **figures, **words),)


def _unbounded(data: ModelData) -> Iterator[Notice]:
    """Levels of a covariate whose counts have upper bounds alone, so that their likeliest rate is zero."""
    text = (
        "No count for {column} = {level} is known to be above zero, so that group's rate is taken to be very "
        "low and the estimates may be too low. [advice] Merge it with another group."
    )
    for name, column in data.strata.select_dtypes("category").items():
        for level in sorted(set(column.unique()) - set(column[data.least_cases > 0].unique())):
            yield warning("no-lower-bound", text, column=name, level=str(level))


def _plain_predictor(data: ModelData) -> np.ndarray:
    model = Likelihood(data).unchecked_model
    return model.predictor(model.fit(), np.zeros(data.size))


def _worth(data: ModelData, mix: Mix) -> float:
    """The size of a simple sample that would fix the rate as well, after weights, bounds and the standard."""
    likelihood = Likelihood(data, getattr(data.settings, "noise", None))
    model = likelihood.unchecked_model if likelihood.precision is None else likelihood.joint_model
    design, coefficients = model.design, model.fit()
    typical = np.append(np.average(design.area_level, axis=0, weights=data.totals[1]), 1)
    rows = np.hstack([mix.patterns, np.tile(typical, (len(mix.patterns), 1))])
    rates = data.family.mean(rows @ coefficients)
    slope = (mix.shares * data.family.variance(rates)) @ rows
    variance = slope @ solve_scaled(model.expand(coefficients, np.zeros(data.size)).hessian, slope)
    return float(data.family.variance(mix.shares @ rates) / variance)
