"""Empirical Bayes rates by the method of moments, shrunk towards the whole map or the neighbours."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from surveillance.errors import InputError
from surveillance.inference.likelihood import Likelihood
from surveillance.method import KIND_NAMES, Method, Piece
from surveillance.model_data import ModelData
from surveillance.notices import warning
from surveillance.result import Result, Step
from surveillance.settings import Settings

Pool = Callable[[np.ndarray], np.ndarray]


class EmpiricalBayesSettings(Settings):
    scope: Literal["global", "local"] = Field(
        "global",
        title="Shrink towards",
        description="The rate of the whole map (global), or of the area and its neighbours (local).",
    )
    model: Literal["binomial", "poisson"] | None = Field(
        None,
        title="Sampling model",
        description="If empty, it follows the data. Poisson, the usual choice of other programs, suits only "
        "rare outcomes.",
    )


def combine(data: ModelData, settings: EmpiricalBayesSettings, pieces: Sequence[Piece]) -> Result:
    kind, likelihood = data.study.kind, Likelihood(data)
    if settings.model not in (None, kind) and kind != "binomial":
        raise InputError(
            f"The setting model={settings.model} does not suit {KIND_NAMES[kind]}. Leave the model empty."
        )
    model, pool = likelihood.model, _pool(data, settings.scope)
    size = model.by_area(model.n)
    crude = model.by_area(model.y) / size
    overall = model.y.sum() / model.n.sum()
    expected = model.area_mean(model.fit(), np.zeros(data.size))
    if kind == "gaussian":
        prior, effect, trust = _shrink(crude - expected, size, pool, lambda mean, spread: np.ones_like(mean))
        layers = {"baseline": overall + effect, "adjusted": expected + prior, "fitted": expected + effect}
        layers["effect"] = effect
    else:
        # Work with ratios to what the covariates predict. For the binomial, the spread of the true rates
        # lowers the average sampling variance (Martuzzi and Elliott).
        share = expected if (settings.model or kind) == "binomial" else 0.0
        prior, risk, trust = _shrink(
            crude / expected, size * expected, pool, lambda mean, spread: mean - (mean**2 + spread) * share
        )
        rates = {"baseline": overall * risk, "adjusted": expected * prior, "fitted": expected * risk}
        layers = {name: np.minimum(rate, 1) if kind == "binomial" else rate for name, rate in rates.items()}
        layers |= {
            "effect": np.log(risk, out=np.full(data.size, np.nan), where=risk > 0),
            "relative_risk": risk,
        }

    warnings = [*(data.graph_warnings if settings.scope == "local" else ()), *likelihood.warnings()]
    if settings.scope == "global" and not trust.any():
        text = "The areas vary no more than chance explains, so each was given the expected value."
        warnings.append(warning("no-variation", text))
    weight = size if kind == "gaussian" else size * expected
    dimension = float(np.sum(trust + (1 - trust) * weight / pool(weight)))
    covariates = data.study.covariates
    return Result(
        data.study,
        data.rows,
        (Step({}, {"df": dimension}, layers),),
        reference=(f"the whole map's mix of {', '.join(covariates)}",) if covariates else (),
        details=likelihood.details,
        warnings=tuple(warnings),
    )


def _pool(data: ModelData, scope: str) -> Pool:
    """A function that sums values over the areas from which each area borrows, itself included."""
    if scope == "global":
        return lambda values: np.full(data.size, values.sum())
    neighbours = data.graph.adjacency.sign()
    return lambda values: values + neighbours @ values


def _shrink(
    value: np.ndarray, weight: np.ndarray, pool: Pool, noise: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Marshall's estimator: the prior mean, the shrunk value and the weight on the area's own data.

    `noise` gives the sampling variance at weight 1, from the mean and the spread about it.
    """
    total = pool(weight)
    mean = pool(weight * value) / total
    spread = pool(weight * (value - mean) ** 2) / total
    signal = np.maximum(
        spread - np.maximum(noise(mean, 0 * spread), 0) * pool(np.ones(len(value))) / total, 0
    )
    variance = signal + np.maximum(noise(mean, spread), 0) / weight
    trust = np.divide(signal, variance, out=np.zeros(len(value)), where=signal > 0)
    return mean, mean + trust * (value - mean), trust


def _describe(settings: EmpiricalBayesSettings, result: Result) -> str:
    study, whose = (
        result.study,
        "the whole map" if settings.scope == "global" else "the area and its neighbours",
    )
    model = {"binomial": "binomial", "poisson": "Poisson", "gaussian": "normal"}[settings.model or study.kind]
    regression = " A regression without area effects set each area's expectation." * bool(study.covariates)
    return f"The prior's mean was that of {whose}, and sampling was taken to be {model}.{regression}"


METHOD = Method(
    name="empirical-bayes",
    title="Empirical Bayes",
    question="What is each area's rate once small samples are pulled towards the map's rate, or the "
    "neighbours'?",
    description=(
        "Each area's value was shrunk by the empirical Bayes estimator, with moment estimates of the prior."
    ),
    description_adds=_describe,
    uses_neighbours=lambda settings: settings.scope == "local",
    citations=(
        "Marshall RJ (1991). Mapping disease and mortality rates using empirical Bayes estimators. Applied "
        "Statistics 40, 283-294.",
        "Martuzzi M, Elliott P (1996). Empirical Bayes estimation of small area prevalence of non-rare "
        "conditions. Statistics in Medicine 15, 1867-1873.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=EmpiricalBayesSettings,
    combine=combine,
)
