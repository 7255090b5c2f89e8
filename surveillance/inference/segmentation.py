"""What the adaptive ridge and the fused lasso share: settings, the penalty grid and the path as a Result."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from surveillance.errors import InputError
from surveillance.inference.estimates.best import best_estimate, working
from surveillance.inference.estimates.selection import are_sparse, restraint_notes, supported
from surveillance.inference.likelihood import Likelihood
from surveillance.memory import Size
from surveillance.model_data import ModelData
from surveillance.notices import Notice, warning
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.settings import Settings
from surveillance.solvers.fusion.zoned import ZonedFit
from surveillance.solvers.regression.glm import Regression

CRITERIA = ("aic", "bic", "gcv")
LEAN = {"steps": 10}
BYTES_PER_MAP = 64  # for each area: a step's layers, its standardised ones, and their stored copies
_NEIGHBOURS = Settings.model_fields["neighbours"]


def _penalty(title: str, description: str, alias: str | None = None) -> float | None:
    return Field(None, alias=alias, ge=1e-30, le=1e30, title=title, description=description)


class SegmentationSettings(Settings):
    neighbours: Literal["queen", "rook", "knn"] = Field(
        "rook", title=_NEIGHBOURS.title, description=_NEIGHBOURS.description
    )
    penalty: float | None = _penalty(
        "Smoothing (lambda)", "Larger values give fewer zones. If empty, the criterion chooses.", "lambda"
    )
    criterion: Literal["aic", "bic", "gcv"] | None = Field(
        None,
        title="Criterion",
        description="What chooses lambda: BIC gives fewer zones, and GCV many more. If empty, AIC, except "
        "that the adaptive ridge takes BIC for counts, among the maps that the data support.",
    )
    steps: int = Field(50, ge=2, le=200, title="Penalties tried", description="Evenly spaced on a log scale.")
    lambda_min: float | None = _penalty("Smallest lambda tried", "If empty, one that hardly smooths.")
    lambda_max: float | None = _penalty(
        "Largest lambda tried", "If empty, one that leaves the map about flat."
    )
    noise: float | None = Field(
        None,
        ge=1e-15,
        le=1e15,
        title="Noise",
        description="For continuous values without standard errors: the standard deviation of a value of "
        "weight 1. If empty, it is estimated.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lambda_min and self.lambda_max and self.lambda_min >= self.lambda_max:
            raise ValueError("lambda_min must be below lambda_max")
        return self

    def keeps_units(self) -> bool:
        return any((self.penalty, self.lambda_min, self.lambda_max, self.noise))

    def grid(self, low: float, high: float) -> np.ndarray:
        """Ascending penalties, between the given ends unless the analyst set others."""
        high = self.lambda_max or max(high, 10 * (self.lambda_min or 0))
        return np.geomspace(self.lambda_min or min(low, high / 10), high, self.steps)


def path_memory(size: Size, settings: SegmentationSettings) -> float:
    return BYTES_PER_MAP * size.areas * (settings.steps if settings.penalty is None else 1)


def likelihood_for(data: ModelData, settings: SegmentationSettings, margin: float = 1.0) -> Likelihood:
    if settings.noise is not None and (data.study.kind != "gaussian" or data.study.known_scale):
        raise InputError(
            "The setting noise is for continuous values without standard errors or a precision matrix. "
            "Leave it empty."
        )
    return Likelihood(working(data), settings.noise, margin)


def without_collapse(
    data: ModelData, settings: SegmentationSettings, fit: Callable[[ModelData], Result]
) -> Result:
    """Fit, and if the correlations between errors lose most of a map's variation, fit without them.

    The precision of a smooth model's estimates makes every step between zones costly, however real.
    """
    result = fit(data)
    if data.study.precision is None or settings.penalty is not None:
        return result
    best = best_estimate(data)
    estimate = best.mean(best.model.area_mean)
    flat = best.model.area_mean(best.flat.coefficients, np.zeros(data.size))
    missed = np.sum((estimate - result.step().layers["adjusted"]) ** 2)
    if best.is_flat or missed < np.sum((estimate - flat) ** 2) / 2:
        return result
    found = (
        "The areas differ more than their errors explain, but with the precision matrix's correlations the "
        "zones collapse to a nearly flat map, as happens when the values come from a smooth model. "
    )
    if settings.criterion:
        notice = warning(
            "correlations-flatten", found + "[advice] Leave the criterion empty to fit without them."
        )
    else:
        cells = data.study.cells.copy()
        cells.loc[cells.index[data.cell_rows], "precision"] = best.model.n
        result = fit(replace(data, study=replace(data.study, cells=cells, precision=None)))
        remedy = "So the zones use only the variances. [advice] Name a criterion to keep the correlations."
        notice = warning("correlations-set-aside", found + remedy)
    return replace(result, study=data.study, warnings=(notice, *result.warnings))


def path_result(
    data: ModelData,
    likelihood: Likelihood,
    settings: SegmentationSettings,
    penalties: np.ndarray,
    fits: Iterable[ZonedFit],
    default_criterion: str = "aic",
    *,
    trusts_bic: bool = False,
) -> Result:
    """The fits at `penalties`, in either order, as a path of ascending penalties.

    trusts_bic: where counts are not sparse, a map that BIC too prefers to the smoothest needs no other
    support. That spares the hierarchical model for a method that has no other use for it.
    """
    criterion, steps = settings.criterion or default_criterion, []
    people = Regression(data.family, data.y, data.n, data.design)  # the likelihood's may be stand-ins
    for penalty, fit in zip(penalties, fits, strict=True):
        steps.append(_step(likelihood, people, float(penalty), fit))
        tick(len(steps) / len(penalties))
    steps.sort(key=lambda step: step.penalties["lambda"])
    scores = np.nan_to_num([step.scores[criterion] for step in steps], nan=np.inf)
    selected = unrestrained = _first_best(scores)
    is_clear = trusts_bic and not are_sparse(data) and steps[selected].scores["bic"] < steps[-1].scores["bic"]
    if settings.criterion is None and len(steps) > 1 and not is_clear:
        allowed = supported(data, [step.scores["zones"] for step in steps])
        selected = _first_best(np.where(allowed, scores, np.inf))
    return Result(
        data.study,
        data.rows,
        tuple(steps),
        selected,
        axes={"lambda": "Smoothing"},
        criteria=tuple(sorted(CRITERIA, key=lambda name: name != criterion)),
        reference=data.design.reference,
        details=likelihood.details,
        warnings=(
            *data.graph_warnings,
            *likelihood.warnings(uses_correlations=True),
            *_warnings(data, criterion.upper(), steps, selected),
            *restraint_notes(data, criterion, selected != unrestrained),
        ),
    )


def _first_best(scores: np.ndarray) -> int:
    """Of the fits that tie up to rounding, the first. The flat end of a path is one long tie."""
    return int(np.argmax(scores <= scores.min() + 1e-9 * abs(scores.min())))


def _step(likelihood: Likelihood, people: Regression, penalty: float, fit: ZonedFit) -> Step:
    model, df, cells = likelihood.model, float(fit.dimension), len(likelihood.model.y)
    log_likelihood, deviance = likelihood.constant - fit.loss, max(2 * (fit.loss - likelihood.least_loss), 0)
    scores = {
        "log_likelihood": log_likelihood,
        "df": df,
        "aic": 2 * (df - log_likelihood),
        "bic": float(np.log(model.size)) * df - 2 * log_likelihood,
        "gcv": cells * deviance / (cells - df) ** 2 if df < cells - 1e-6 else np.nan,
        "zones": int(fit.zone.max()) + 1,
    }
    baseline, coefficients = model.family.mean(fit.effect), None
    fitted = baseline
    if len(fit.slopes):
        fitted = people.area_mean(np.append(fit.slopes, 0), fit.effect)
        coefficients = likelihood.coefficient_table(fit.slopes, fit.covariance)
    layers = {
        "baseline": baseline,
        "adjusted": fitted,
        "fitted": fitted,
        "zone": fit.zone.astype(np.int32) + 1,
    }
    return Step({"lambda": penalty}, scores, layers, coefficients=coefficients)


def _warnings(data: ModelData, name: str, steps: list[Step], selected: int) -> list[Notice]:
    warnings, zones = [], steps[selected].scores["zones"]
    if len(steps) > 1 and zones > data.graph.components.max() + 1:
        if selected == 0:
            text = (
                "[advice] {criterion} chose the smallest lambda tried. "
                "Lower lambda_min, or use another criterion."
            )
            warnings.append(warning("smallest-penalty", text, criterion=name))
        elif selected == len(steps) - 1:
            text = "[advice] {criterion} chose the largest lambda tried. Raise lambda_max to see beyond it."
            warnings.append(warning("largest-penalty", text, criterion=name))
    fewer = min(steps, key=lambda step: step.scores["bic"]).scores["zones"]
    if zones > 2 * fewer + 2:
        text = (
            "[advice] {criterion} chose {zones:,} zones and BIC {fewer:,}. {criterion} follows detail "
            "closely and also splits zones by chance, so prefer BIC if the zones' outlines are what you "
            "will report."
        )
        warnings.append(warning("criteria-disagree", text, criterion=name, zones=zones, fewer=fewer))
    if data.design.terms:
        text = (
            "The coefficients' intervals take the zones as known, so they are too narrow, above all for "
            "area-level covariates. For intervals to report, use bym."
        )
        warnings.append(warning("zones-taken-as-known", text))
    return warnings
