"""What to say about a fit: its method, its penalties and its warnings."""

from collections.abc import Collection

from surveillance.methods.registry import NAMES, get_method
from surveillance.result import Result


def method_title(result: Result) -> str:
    return get_method(result.method).title if result.method in NAMES else result.method


def uses_neighbours(result: Result) -> bool:
    if result.method not in NAMES:
        return True
    method = get_method(result.method)
    return method.uses_neighbours(method.settings.model_construct(**result.settings))


def step_caption(result: Result, step: int | None = None, without: Collection[str] = ()) -> str:
    """The step's own label, or its penalties, such as "Smoothing (lambda1) 2.4"."""
    chosen = result.step(step)
    penalties = [
        f"{result.axes.get(name, name)} {value:.3g}"
        for name, value in chosen.penalties.items()
        if name not in without
    ]
    return chosen.label or ", ".join(penalties)


def method_note(result: Result, step: int | None = None) -> str:
    """One line on the method, its penalties and how they were chosen."""
    note = ". ".join(filter(None, [method_title(result), step_caption(result, step)]))
    if len(result.steps) > 1 and result.criteria:
        note += f" ({how_chosen(result, step in (None, result.selected))})"
    return f"{note}."


def how_chosen(result: Result, is_best: bool) -> str:
    """For a result with criteria, such as "best fit by AIC"."""
    criterion = result.criteria[0]
    criterion = criterion.upper() if len(criterion) <= 4 else criterion.replace("_", " ")
    if not is_best:
        return f"chosen by hand, not the best by {criterion}"
    simplified = any(notice.kind in ("flat-map", "fewer-zones") for notice in result.notices)
    return f"best fit by {criterion}" + " that chance could not give" * simplified


def reference_note(result: Result) -> str:
    """Whom the baseline describes; empty without covariates."""
    return f"The baseline describes people with {'; '.join(result.reference)}." if result.reference else ""


def warnings(result: Result) -> list[str]:
    """The warnings of intake and the method, and the method's notes, each once."""
    return list(dict.fromkeys([*result.study.about.warnings, *result.warnings]))
