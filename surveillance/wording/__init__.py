"""Numbers and sentences as analysts read them, shared by the screen and the exports."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from surveillance.layers import LAYERS
from surveillance.methods.registry import NAMES, get_method
from surveillance.result import Result
from surveillance.study import Study

STATUS_LABELS = {
    "ok": "Analysed",
    "no_data": "No data",
    "suppressed_in_source": "Suppressed in source",
    "excluded": "Excluded",
    "withheld": "Withheld",
}
_GAPS = {
    "withheld": "withheld",
    "no_data": "without data",
    "suppressed_in_source": "suppressed in the source",
    "excluded": "excluded",
}


@dataclass(frozen=True)
class Unit:
    """How values are written: multiplied by `factor`, then followed by `suffix`."""

    factor: float = 1
    suffix: str = ""
    decimals: int = 2

    def text(self, value: float) -> str:
        """Such as "18.2%" or "2.1 per 1,000"; a dash where there is no value."""
        return f"{value * self.factor:,.{self.decimals}f}{self.suffix}" if np.isfinite(value) else "–"


def unit_of(study: Study, layer: str = "crude") -> Unit:
    """The unit of a layer. Rare outcomes are written per 1,000 or per 100,000."""
    scale = LAYERS[layer].scale
    if scale in ("count", "group", "flag"):
        return Unit(decimals=int(layer == "total" and study.kind == "poisson"))
    if scale == "probability":
        return Unit(decimals=3) if layer.endswith("_value") else Unit(100, "%", 0)
    if study.kind == "gaussian" and scale != "ratio":
        spread = study.observed["crude"].std()
        return Unit(decimals=max(0, 2 - int(np.floor(np.log10(spread)))) if spread > 0 else 2)
    if study.kind == "poisson" or scale != "rate":
        return Unit()
    overall = study.y.sum() / study.n.sum()
    if overall >= 0.01:
        return Unit(100, "%", 1)
    return Unit(1e3, " per 1,000", 1) if overall >= 1e-3 else Unit(1e5, " per 100,000", 1)


def layer_title(study: Study, layer: str) -> str:
    """Such as "Baseline rate", "Crude relative risk" or "Fitted value"."""
    if layer in ("crude", "baseline", "adjusted", "fitted"):
        noun = {"binomial": "rate", "poisson": "relative risk", "gaussian": "value"}[study.kind]
        return f"{LAYERS[layer].label} {noun}"
    return "Expected cases" if (layer, study.kind) == ("total", "poisson") else LAYERS[layer].label


def p_text(p: float) -> str:
    return "–" if not np.isfinite(p) else "< 0.001" if p < 0.001 else f"{p:.3f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def method_title(result: Result) -> str:
    return get_method(result.method).title if result.method in NAMES else result.method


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
        criterion = result.criteria[0]
        criterion = criterion.upper() if len(criterion) <= 4 else criterion.replace("_", " ")
        best = step in (None, result.selected)
        note += f" (best fit by {criterion})" if best else f" (chosen by hand, not the best by {criterion})"
    return f"{note}."


def reference_note(result: Result) -> str:
    """Whom the baseline describes; empty without covariates."""
    return f"The baseline describes people with {'; '.join(result.reference)}." if result.reference else ""


def summary(result: Result, step: int | None = None) -> list[str]:
    """The written summary: the finding first, then what was analysed. It counts areas, never people."""
    return summarise(result.step(step).layers, result.status())


def summarise(layers: Mapping[str, np.ndarray], status: np.ndarray) -> list[str]:
    """The summary of any layers, such as those that disclosure control has left."""
    sentences = []
    if "cluster" in layers:
        members = layers["cluster"][layers["cluster"] > 0]
        found = len(np.unique(members))
        verb = "was" if found == 1 else "were"
        finding = f"{counted(found, 'cluster')} {verb} found, covering {counted(len(members), 'area')}."
        sentences.append(finding if found else "No cluster was found.")
    elif "flag" in layers:
        high, low = int((layers["flag"] > 0).sum()), int((layers["flag"] < 0).sum())
        above = f"{counted(high, 'area')} {'is' if high == 1 else 'are'}"
        finding = f"{above} above the trend and {f'{low:,}' if low else 'none'} below it."
        if not high:
            finding = f"No area is above the trend, and {low:,} {'is' if low == 1 else 'are'} below it."
        sentences.append(finding if high + low else "No area is above or below the trend.")
    if "zone" in layers and (zones := len(np.unique(layers["zone"][layers["zone"] > 0]))):
        sentences.append(f"The map falls into {counted(zones, 'zone')}.")
    number = {name: int((status == name).sum()) for name in STATUS_LABELS}
    if number["ok"] == len(status):
        return [*sentences, f"All {len(status):,} areas were analysed."]
    gaps = ", ".join(f"{number[name]:,} {words}" for name, words in _GAPS.items() if number[name])
    verb = "are shown with their counts" if number["withheld"] else "were analysed"
    return [*sentences, f"{number['ok']:,} of {len(status):,} areas {verb} ({gaps})."]


def warnings(result: Result) -> list[str]:
    """What intake and the method warn of, each once."""
    return list(dict.fromkeys([*result.study.about.warnings, *result.warnings]))
