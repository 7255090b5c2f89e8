"""The methods paragraph: what was done to this study with these settings, and nothing that was not."""

from collections.abc import Iterator
from typing import Any

from surveillance.inference import positive
from surveillance.inference.estimates.best import DESCRIPTION
from surveillance.inference.estimates.whole_map import averaging
from surveillance.inference.expected import describe_expected
from surveillance.intake.recipe import Recipe
from surveillance.method import Method
from surveillance.methods.registry import NAMES, get_method
from surveillance.model_data import DEFAULT_NEAREST, FEWEST_MEASURED, LARGEST_RELATIVE_ERROR
from surveillance.result import Result
from surveillance.study import Study
from surveillance.wording.adjustment import Adjustment
from surveillance.wording.fits import how_chosen
from surveillance.wording.numbers import listed


def method_description(result: Result, step: int | None = None) -> str:
    """The data, then the method, then the figures that followed from it. It holds no count."""
    if result.method not in NAMES:
        return ""
    method = get_method(result.method)
    settings = method.settings.model_construct(**result.settings)  # not validated, as they may be old
    sentences = [
        *_scope(result, settings),
        *(_weights(result.study) if method.adjusts else ()),
        *_errors(result, method, settings),
        describe_expected(result.study, is_searched=method.uses_expected(settings)) * method.adjusts,
        _suppression(result, method),
        method.description,
        method.description_adds(settings, result),
        *_neighbours(result, settings) * method.uses_neighbours(settings),
        *_penalties(result, step),
        DESCRIPTION * method.gives_best_estimate(settings),
        *(_adjustment(result) if method.adjusts else ()),
    ]
    return " ".join(filter(None, sentences))


def _kinds(result: Result) -> set[str]:
    return {notice.kind for notice in result.notices}


def _scope(result: Result, settings: Any) -> Iterator[str]:
    """Which areas and periods were analysed."""
    if result.study.apportioned.any():
        yield "Counts were apportioned from other areas by a crosswalk, so some are estimates."
    if result.study.merged is not None:
        yield "Small areas were merged with their neighbours before the analysis."
    if result.study.areas["status"].eq("withheld").any():
        yield "The fit is to the published table, with stand-ins for the counts that are withheld."
    if settings.period:
        yield f"The period {settings.period} was analysed alone."
    elif "periods-pooled" in _kinds(result):
        yield "All periods were pooled."
    if settings.exclusions:
        few = f"under {FEWEST_MEASURED} people measured or " * (result.study.kind == "binomial")
        yield f"Areas with {few}a relative standard error above {LARGEST_RELATIVE_ERROR} were excluded."


def _weights(study: Study) -> Iterator[str]:
    own = Recipe.of(**study.about.recipe).weight
    steps = [f"weighted by {own}"] * bool(own)
    figures = next((each.figures for each in study.about.notices if each.kind == "weights"), {})
    by, margins, trim = (name in figures and figures[name].value for name in ("by", "margins", "trim"))
    steps += [f"weighted by the inverse chance of being measured, given {by}"] * bool(by)
    steps += [f"weighted to match the population's {margins}"] * bool(margins)
    if not steps and not study.is_weighted:
        return
    yield f"Observations were {', and '.join(steps) or 'weighted'}."
    if trim:
        yield f"Weights were capped at {trim:g} times their mean."
    if study.kind == "binomial":
        yield "Each area counted for its effective sample size."


def _errors(result: Result, method: Method, settings: Any) -> Iterator[str]:
    """For continuous values: how sure each was taken to be, and on which scale."""
    study, kinds = result.study, _kinds(result)
    if study.kind != "gaussian":
        return
    if study.precision is not None:
        is_used = method.needs_likelihood and not kinds & {"correlations-ignored", "correlations-set-aside"}
        which = "with its" if is_used else "without its"
        yield f"The values' errors came from the given matrix, and the map was fitted {which} correlations."
    elif study.known_scale:
        yield "Each value was weighted by the inverse square of its standard error."
    elif noise := getattr(settings, "noise", None):
        yield f"The standard deviation of the values' noise was set to {noise:g}."
    elif "noise_sd" in result.details:
        source = "between neighbours" if "noise-from-neighbours" in kinds else "within areas"
        yield f"The values' noise was estimated from the differences {source}."
    yield averaging(study)
    if settings.scale == "log":
        yield positive.DESCRIPTION if method.needs_likelihood else positive.DESCRIPTION_OF_MEANS


def _suppression(result: Result, method: Method) -> str:
    study = result.study
    if study.by_area(study.hidden)[result.rows].any():
        if method.fills_hidden:
            return "In the search, each suppressed count stood at its expectation within its bounds."
        return "Suppressed counts entered the likelihood as intervals."
    if study.areas["status"].eq("suppressed_in_source").any():
        return "Areas with suppressed counts were left out."
    keeps_partial = Recipe.of(**study.about.recipe).keep_partial
    return "Any suppressed rows were left out, and their areas' other rows kept." * bool(keeps_partial)


def _neighbours(result: Result, settings: Any) -> list[str]:
    nearest = "few" if "nearest" in result.axes else settings.nearest or DEFAULT_NEAREST
    which = {
        "queen": "areas that touch",
        "rook": "areas that share a border",
        "knn": f"the nearest {nearest} areas",
    }[settings.neighbours]
    linked = ", and islands were linked to their nearest area" * ("islands-linked" in _kinds(result))
    return [f"Neighbours were {which}{linked}."]


def _penalties(result: Result, step: int | None) -> Iterator[str]:
    """Those that a setting names, at the step's values, and how the others were chosen."""
    penalties, free = result.step(step).penalties, {}
    for name, label in result.axes.items():
        if result.settings.get(name) is None:
            free[name] = label[0].lower() + label[1:]
        else:
            yield f"The {label[0].lower()}{label[1:]} was set to {penalties[name]:g}."
    if free and result.criteria:
        is_best = all(penalties[name] == result.step().penalties[name] for name in free)
        verb = ("was" if len(free) == 1 else "were") + " taken from the" * is_best
        yield f"The {listed(free.values())} {verb} {how_chosen(result, is_best)}."


def _adjustment(result: Result) -> Iterator[str]:
    study, layers = result.study, result.step().layers
    if study.covariates:
        yield f"The analysis was adjusted for {listed(study.covariates)}."
    if Adjustment.of(result).people and (mix := result.details.get("standard")):
        if "estimate" in layers:
            yield f"Estimates were standardised, as the model's predictions for {mix}."
        elif "direct" in layers:
            yield f"The observed figures were directly standardised to {mix}."
    if "rank_lower" in layers:
        yield "Ranks, sums over areas and chances of exceeding a threshold came from joint posterior draws."
    if "population" in result.details:
        yield "Actual rates and people affected sum the predictions over each area's own population."
