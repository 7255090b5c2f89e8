"""The Besag-York-Mollié model: a smooth spatial trend plus an independent effect for each area."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from surveillance.inference.likelihood import Likelihood
from surveillance.method import Method, Piece, always
from surveillance.model_data import ModelData
from surveillance.result import Result, Step
from surveillance.settings import Settings
from surveillance.solvers.regression.bym import Posterior, fit_bym
from surveillance.solvers.regression.glm import Regression

# Gauss-Hermite points as probabilities, to average a rate over the skewed posterior of its predictor.
NODES, WEIGHTS = ndtr(np.array([-1, 0, 1]) * np.sqrt(3)), (1, 4, 1)


class BYMSettings(Settings):
    threshold: float = Field(
        2.5,
        gt=0,
        le=100,
        title="Flag threshold",
        description="Flag an area whose effect differs from its neighbours' by this many standard deviations "
        "of such differences.",
    )
    sigma_limit: float | None = Field(
        None,
        ge=1e-12,
        le=1e15,
        title="Prior limit on sigma",
        description="A standard deviation of area effects that has a 1% prior chance of being exceeded. If "
        "empty: 1 for counts (log scale), and three times the spread of continuous values.",
    )

    def keeps_units(self) -> bool:
        return self.sigma_limit is not None


def combine(data: ModelData, settings: BYMSettings, pieces: Sequence[Piece]) -> Result:
    likelihood = Likelihood(data)
    likelihood.refuse_uniform("bym")
    model = likelihood.model
    limit = settings.sigma_limit or _default_limit(model)
    posterior = fit_bym(model, data.graph, limit)
    coefficients = posterior.coefficients
    table = likelihood.coefficient_table(coefficients, posterior.covariance)
    log_likelihood = likelihood.constant - model.expand(coefficients, posterior.effect.mean).loss
    scores = {
        "log_likelihood": log_likelihood,
        "df": posterior.dimension,
        "dic": 2 * (posterior.dimension - log_likelihood),
    }
    details = {"sigma": posterior.sigma, "spatial_share": posterior.phi, "sigma_limit": limit}
    return Result(
        data.study,
        data.rows,
        (Step({}, scores, _layers(model, posterior, settings.threshold), coefficients=table),),
        main_layer="fitted",
        reference=data.design.reference,
        details=details | likelihood.details,
        warnings=(*data.graph_warnings, *likelihood.warnings()),
    )


def _default_limit(model: Regression) -> float:
    if not model.is_linear:
        return 1.0
    size = model.by_area(model.n)
    return 3 * float(max(np.std(model.by_area(model.y) / size), 1 / np.sqrt(np.median(size))))


def _layers(model: Regression, posterior: Posterior, threshold: float) -> dict[str, np.ndarray]:
    coefficients, effect, own, level = (
        posterior.coefficients,
        posterior.effect.mean,
        posterior.own,
        posterior.level,
    )

    def rate(shift: np.ndarray) -> np.ndarray:
        return model.area_mean(coefficients, effect + shift)

    def quantile(probability: float) -> np.ndarray:
        return rate(level.quantile(probability) - level.mean)

    return {
        "baseline": model.family.mean(coefficients[-1] + effect - own),
        "adjusted": rate(-own),
        "fitted": np.average([quantile(node) for node in NODES], axis=0, weights=WEIGHTS),
        "flag": (np.sign(posterior.contrast) * (np.abs(posterior.contrast) > threshold)).astype(np.int8),
        "effect": effect,
        "lower": quantile(0.025),
        "upper": quantile(0.975),
        "exceedance": 1 - posterior.effect.below(0.0),
    }


def _describe(settings: BYMSettings, result: Result) -> str:
    limit = settings.sigma_limit
    prior = f"The standard deviation had a 1% prior chance of exceeding {limit:g}. " if limit else ""
    return (
        f"{prior}An area was flagged when its effect differed from its neighbours' by {settings.threshold:g} "
        "times the standard deviation of such differences. This is a rule of thumb, not a test."
    )


METHOD = Method(
    name="bym",
    title="Bayesian smoothing (BYM)",
    question="What is each area's rate once it borrows from its neighbours, and how sure is it that the "
    "area is above the map's average?",
    description=(
        "The Besag-York-Mollié model gave each area a scaled intrinsic autoregressive effect and an "
        "independent one, with an exponential prior on their joint standard deviation and a uniform prior on "
        "the spatial share. The posterior came from nested Laplace approximations. Fitted values are "
        "posterior means with 95% credible intervals, and the exceedance probability is the chance that the "
        "area's effect is positive."
    ),
    description_adds=_describe,
    citations=(
        "Besag J, York J, Mollié A (1991). Bayesian image restoration, with two applications in spatial "
        "statistics. Annals of the Institute of Statistical Mathematics 43, 1-20.",
        "Riebler A, Sørbye SH, Simpson D, Rue H (2016). An intuitive Bayesian spatial model for disease "
        "mapping that accounts for scaling. Statistical Methods in Medical Research 25, 1145-1165.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=BYMSettings,
    combine=combine,
    uses_bounds=always,
)
