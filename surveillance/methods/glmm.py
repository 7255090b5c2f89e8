"""A generalised linear mixed model with an independent effect for each area."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from surveillance.inference.likelihood import Z95, Likelihood
from surveillance.method import Method, Piece, always, never
from surveillance.model_data import ModelData
from surveillance.notices import warning
from surveillance.result import Result, Step
from surveillance.settings import Settings
from surveillance.solvers.regression.random_intercept import fit_random_intercept

LARGEST_SIGMA = 4.0  # in log-odds or log-ratios


class GLMMSettings(Settings):
    threshold: float = Field(
        2.5,
        gt=0,
        le=100,
        title="Flag threshold",
        description="Flag an area whose effect exceeds this many standard deviations of the area effects.",
    )


def combine(data: ModelData, settings: GLMMSettings, pieces: Sequence[Piece]) -> Result:
    likelihood = Likelihood(data)
    likelihood.refuse_uniform("glmm")
    model = likelihood.model
    fit = fit_random_intercept(model)
    coefficients, effect = fit.coefficients, fit.effect
    layers = {
        "baseline": model.family.mean(coefficients[-1] + effect),
        "adjusted": model.area_mean(coefficients, np.zeros(data.size)),
        "fitted": model.area_mean(coefficients, effect),
        "flag": (np.sign(effect) * (np.abs(effect) > settings.threshold * fit.sigma)).astype(np.int8),
        "effect": effect,
        "lower": model.area_mean(coefficients, effect - Z95 * fit.level_sd),
        "upper": model.area_mean(coefficients, effect + Z95 * fit.level_sd),
    }
    warnings = likelihood.warnings()
    if fit.sigma:
        layers["exceedance"] = ndtr(effect / fit.effect_sd)
    else:
        text = "The areas vary no more than chance explains, so every area effect is zero."
        warnings.append(warning("no-variation", text))
    if fit.sigma > LARGEST_SIGMA and not model.is_linear:
        text = (
            "The area effects have an implausible standard deviation of {sigma:.1f}, so this fit is "
            "unreliable. That happens when most areas have no cases, or only cases. "
            "[advice] Use larger areas."
        )
        warnings.append(warning("implausible-variation", text, sigma=fit.sigma))
    log_likelihood, df = likelihood.constant - fit.loss, len(coefficients) + 1
    scores = {
        "log_likelihood": log_likelihood,
        "df": df,
        "aic": 2 * (df - log_likelihood),
        "bic": float(np.log(len(data.y))) * df - 2 * log_likelihood,
        "effective_df": fit.dimension,
    }
    step = Step({}, scores, layers, coefficients=likelihood.coefficient_table(coefficients, fit.covariance))
    return Result(
        data.study,
        data.rows,
        (step,),
        reference=data.design.reference,
        details={"sigma": fit.sigma} | likelihood.details,
        warnings=tuple(warnings),
    )


def _describe(settings: GLMMSettings, result: Result) -> str:
    return (
        f"An area was flagged when its predicted effect exceeded {settings.threshold:g} times the standard "
        "deviation of the area effects. This is a rule of thumb, not a test."
    )


METHOD = Method(
    name="glmm",
    title="Mixed model (GLMM)",
    question="How much do areas differ after the covariates, and which differ most, ignoring where they lie?",
    description=(
        "A generalised linear mixed model with a normal random intercept for each area was fitted by maximum "
        "likelihood with the Laplace approximation."
    ),
    description_adds=_describe,
    uses_neighbours=never,
    citations=(
        "Bates D, Mächler M, Bolker B, Walker S (2015). Fitting linear mixed-effects models using lme4. "
        "Journal of Statistical Software 67(1).",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=GLMMSettings,
    combine=combine,
    uses_bounds=always,
)
