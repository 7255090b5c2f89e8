"""The methods by name. Each module exports `METHOD` and is imported on first use."""

from importlib import import_module

from surveillance.errors import InputError
from surveillance.method import Method
from surveillance.solvers.outbreaks.farrington import WARM_UP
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


def suits_alerts(study: Study) -> bool:
    """Whether it has weekly or daily counts, and enough of them to test one."""
    periods = study.periods
    if periods is None or len(periods) <= WARM_UP or study.kind == "gaussian":
        return False
    return bool((periods["end"] - periods["start"]).dt.days.isin((0, 6)).all())


def first_offered(study: Study) -> str:
    """What the page starts with."""
    return "outbreaks" if suits_alerts(study) else default_method(study)


def get_method(name: str) -> Method:
    if name not in NAMES:
        raise InputError(f"There is no method '{name}'. Choose one of: {', '.join(NAMES)}.")
    return import_module(f"surveillance.methods.{name.replace('-', '_')}").METHOD
