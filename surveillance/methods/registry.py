"""The methods by name. Each module exports `METHOD` and is imported on first use."""

from importlib import import_module

from surveillance.errors import InputError
from surveillance.method import Method
from surveillance.study import Study

NAMES = (
    "fused-outliers",
    "trends",
    "outbreaks",
    "poisson-clusters",
    "adaptive-ridge",
    "fused-lasso",
    "cumulative-residuals",
    "glmm",
    "bym",
    "scan",
    "besag-newell",
    "empirical-bayes",
)
DEFAULTS = {"binomial": "fused-outliers", "poisson": "poisson-clusters", "gaussian": "adaptive-ridge"}


def default_method(study: Study) -> str:
    if study.periods is not None and len(study.periods) > 1:
        if len(study.areas) == 1:
            return "outbreaks"
        return "scan" if study.about.cases_only else "trends"
    return DEFAULTS[study.kind]


def get_method(name: str) -> Method:
    if name not in NAMES:
        raise InputError(f"There is no method '{name}'. Choose one of: {', '.join(NAMES)}.")
    return import_module(f"surveillance.methods.{name.replace('-', '_')}").METHOD
