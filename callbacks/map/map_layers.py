"""Which layers a view offers: a few on the switch, and the rest in a menu."""

import numpy as np

from callbacks.shell.scene import OBSERVED, Fit, Scene
from callbacks.shell.view import View
from surveillance.inference.benchmark import unit_variance
from surveillance.layers import LAYERS

# Each place on the switch takes the first of its layers that the fit has.
SWITCH = {
    "Alerts": ("alert",),
    "Baseline": ("trend", "baseline"),
    "Actual": ("fitted",),
    "Estimate": ("estimate", "fitted"),
    "Clusters": ("cluster",),
    "Crude": ("crude",),
    "Higher or lower": ("versus", "versus_crude"),
    "Change": ("change",),
    "Outlier history": ("history",),
}
COMPARISONS = {"versus": "By the estimate", "versus_crude": "By the crude rate"}
UNMAPPED = ("cases", "lower", "upper", "since")


def shared_layers(fits: list[Fit]) -> list[str]:
    """The layers that every fit has, and that describe the same people in each."""
    names = [name for name in LAYERS if name in OBSERVED or all(fit.has(name) for fit in fits)]
    study = fits[0].result.study
    unlike = set()
    if len({fit.result.reference for fit in fits}) > 1:
        unlike.add("baseline")
    if len({fit.result.details.get("standard") or "" for fit in fits}) > 1:
        unlike |= {"trend", "estimate", "estimate_lower", "estimate_upper"}
    # The crude comparison needs a denominator, and for values their errors.
    has_errors = study.kind != "gaussian" or np.isfinite(unit_variance(study))
    if study.about.cases_only or not has_errors:
        unlike.add("versus_crude")
    return [name for name in names if name not in unlike]


def shown_layer(view: View, fits: list[Fit]) -> str:
    """The chosen layer, or else the most telling one that both maps have."""
    own = [fit.result.main_layer for fit in fits]
    preferred = (view.layer, *own, "trend", "estimate", "fitted", "flag", "crude")
    shared = shared_layers(fits)
    return next(name for name in preferred if name and name in shared)


def can_subtract(fits: list[Fit], layer: str) -> bool:
    is_number = LAYERS[layer].scale in ("rate", "ratio", "signed", "probability", "count")
    return len(fits) == 2 and is_number and not layer.startswith("change")


def shows_difference(view: View, fits: list[Fit]) -> bool:
    return view.difference and can_subtract(fits, shown_layer(view, fits))


def switch(fits: list[Fit]) -> dict[str, str]:
    """Each place's label and layer."""
    shared = shared_layers(fits)
    places = {label: [name for name in names if name in shared] for label, names in SWITCH.items()}
    if places["Clusters"]:
        own = fits[0].result.main_layer
        places["Clusters"] = [
            own if own in ("flag", "relative_risk", "effect") and own in shared else "cluster"
        ]
        places["Estimate"] = [name for name in places["Estimate"] if name != "fitted"]
    terms = Scene(fits[0]).terms
    if not (terms.adjustment.is_beyond_age_and_sex and "estimate" in shared):
        del places["Actual"]
    labels = {"Estimate": "Standardised"} if terms.is_standardised and "estimate" in shared else {}
    return {labels.get(label, label): names[0] for label, names in places.items() if names}


def menu(fits: list[Fit]) -> list[str]:
    """The other layers, less those that repeat one on the switch."""
    shared = shared_layers(fits)
    left_out = {*switch(fits).values(), *COMPARISONS, *UNMAPPED}
    terms = Scene(fits[0]).terms
    left_out |= {name for name in shared if terms.alias(name) != name and terms.alias(name) in shared}
    if not terms.has_covariates:
        left_out |= {"adjusted", "direct"}
    return [name for name in shared if name not in left_out and not name.endswith(("_lower", "_upper"))]
