"""Class breaks, colours and symbols. The screen and the exports both draw from here, so they agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from plotly.colors import sample_colorscale

from surveillance.disclosure.reliability import THRESHOLD, small_areas
from surveillance.layers import LAYERS, Scale
from surveillance.result import Result
from surveillance.wording import STATUS_LABELS, Unit, layer_title, unit_of


@dataclass(frozen=True)
class Palette:
    label: str
    sequential: str  # names of Plotly colour scales; all are colour-blind safe
    diverging: str


@dataclass(frozen=True)
class Look:
    """An area with no value to show. `hatch` is `/`, `\\`, `x`, `.` or empty, drawn in `ink`."""

    label: str
    colour: str | None  # None keeps the class colour under the hatching
    hatch: str
    ink: str = "#70757c"


@dataclass(frozen=True)
class Mark:
    """An outlier's symbol, which differs by shape as well as colour."""

    label: str
    symbol: str
    colour: str


PALETTES = {
    "blue": Palette("Yellow to blue", "YlGnBu", "RdBu_r"),
    "orange": Palette("Yellow to brown", "YlOrBr", "PuOr_r"),
    "purple": Palette("Pink to purple", "RdPu", "PRGn_r"),
    "viridis": Palette("Viridis", "Viridis_r", "BrBG_r"),
}
BREAKS = {"quantile": "Equal numbers of areas", "equal": "Equal steps", "natural": "Natural breaks"}
DEFAULT_PALETTE, DEFAULT_BREAKS, DEFAULT_CLASSES = "blue", "quantile", 5
FEWEST_CLASSES, MOST_CLASSES = 3, 9

LOOKS = {
    "no_data": Look(STATUS_LABELS["no_data"], "#d4d6d9", ""),
    "suppressed_in_source": Look(STATUS_LABELS["suppressed_in_source"], "#ffffff", "/"),
    "excluded": Look(STATUS_LABELS["excluded"], "#ffffff", "x"),
    "withheld": Look(STATUS_LABELS["withheld"], "#8d9299", ""),
    "unreliable": Look("Unreliable rate", None, ".", "#30343a"),
}
MARKS = {1: Mark("High", "▲", "#d7301f"), -1: Mark("Low", "▼", "#2c1a6b")}  # by the value of `flag`

_NEUTRAL = "#f6f3ea"
# Okabe and Ito's colours, with the blues last: on a cluster they would read as "low".
_GROUPS = ("#d55e00", "#e69f00", "#cc79a7", "#f0e442", "#009e73", "#56b4e9", "#0072b2")
_CROWD = 20  # among this many small areas, a rounded break cannot be traced to one of them


@dataclass(frozen=True)
class Scheme:
    """A legend. Class `i` holds `breaks[i-1] <= value < breaks[i]`; both ends are open."""

    title: str
    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    labels: tuple[str, ...]  # empty where colours only tell groups apart
    cyclic: bool = False  # group numbers take the colours in turn

    def index(self, values: np.ndarray) -> np.ndarray:
        """Each value's place in `colours`, or -1 for NaN."""
        known = np.nan_to_num(values)
        found = known % len(self.colours) if self.cyclic else np.searchsorted(self.breaks, known, "right")
        return np.where(np.isnan(values), -1, found).astype(int)


def layers_of(result: Result) -> list[str]:
    """The layers of a result that can be mapped, in the vocabulary's order."""
    return [name for name in LAYERS if name in ("total", "crude") or name in result.step().layers]


def scheme_for(
    results: Result | Sequence[Result],
    layer: str,
    palette: str = DEFAULT_PALETTE,
    breaks: str = DEFAULT_BREAKS,
    classes: int = DEFAULT_CLASSES,
    threshold: int = THRESHOLD,
) -> Scheme:
    """One legend for a layer at every step, so that a slider changes the map and not the scale.

    Several results of one study share a scale.
    """
    results = [results] if isinstance(results, Result) else results
    study, scale = results[0].study, LAYERS[layer].scale
    title = layer_title(study, layer)
    if scale == "flag":
        labels = (MARKS[-1].label, "Not flagged", MARKS[1].label)
        return Scheme(title, (-0.5, 0.5), ("#8f86c9", _NEUTRAL, "#f0967d"), labels)
    if layer == "cluster":
        most = int(max(step.layers[layer].max(initial=0) for result in results for step in result.steps))
        names = [f"Cluster {number}" for number in range(1, min(most, len(_GROUPS)) + 1)]
        if most > len(_GROUPS):
            names[-1] = "Other clusters"
        edges = tuple(number + 0.5 for number in range(len(names)))
        return Scheme(title, edges, (_NEUTRAL, *_GROUPS[: len(names)]), ("In no cluster", *names))
    if scale == "group":
        return Scheme(title, (), _GROUPS, (), cyclic=True)
    unit = unit_of(study, layer)
    if scale == "probability":
        is_test = layer.endswith("_value")
        fixed = (0.001, 0.01, 0.05, 0.1) if is_test else (0.05, 0.2, 0.5, 0.8, 0.95)
        colours = _sample(PALETTES[palette].sequential, np.linspace(0.1, 0.85, len(fixed) + 1))
        return Scheme(title, fixed, colours[::-1] if is_test else colours, _labels(fixed, unit))
    values = np.concatenate([_basis(result, layer, classes, threshold) for result in results])
    scale = "ratio" if (scale, study.kind) == ("rate", "poisson") else scale
    return classify(values, title, unit, scale, palette, breaks, classes)


def classify(
    values: np.ndarray,
    title: str,
    unit: Unit,
    scale: Scale = "rate",
    palette: str = DEFAULT_PALETTE,
    breaks: str = DEFAULT_BREAKS,
    classes: int = DEFAULT_CLASSES,
) -> Scheme:
    """A legend for any numbers. `signed` ones, such as differences, diverge from 0; ratios from 1."""
    values = values[np.isfinite(values)]
    if scale in ("signed", "ratio"):
        distance = np.abs(np.log(values[values > 0]) if scale == "ratio" else values)
        side = classes // 2
        # The middle class straddles the centre, so it takes half a share from each side.
        distance = distance[distance > 1e-9]
        distance = distance if len(distance) else np.array([0.3 if scale == "ratio" else 3 / unit.factor])
        steps = _cuts(distance, breaks, 2 * side + 1)[::2]
        # Where most areas are near the centre, quantiles would paint trivial departures as extremes.
        even = np.quantile(distance, 0.98) * np.arange(1, 2 * side, 2) / (2 * side + 1)
        steps = (
            np.maximum(steps, 0.6 * even)
            if len(np.unique(distance)) > 2 * side + 1 == 2 * len(steps) + 1
            else even
        )
        upper = _rounded(np.expm1(steps) if scale == "ratio" else steps, from_zero=True)
        if scale == "ratio":
            lower = 1 - _rounded(upper / (1 + upper), from_zero=True)
            cuts = np.concatenate([lower[::-1], 1 + upper])
        else:
            lower, cuts = upper, np.concatenate([-upper[::-1], upper])
        places = np.append(np.linspace(0.1, 0.5, len(lower) + 1), np.linspace(0.5, 0.9, len(upper) + 1)[1:])
        colours = _sample(PALETTES[palette].diverging, places)
    else:
        cuts = _cuts(values, breaks, classes)
        cuts = (
            np.unique(np.ceil(_rounded(cuts))) if scale == "count" and unit.decimals == 0 else _rounded(cuts)
        )
        colours = _sample(PALETTES[palette].sequential, np.linspace(0.1, 0.85, len(cuts) + 1))
    edges = tuple(float(f"{cut:.12g}") for cut in cuts)
    return Scheme(title, edges, colours, _labels(edges, unit))


def natural_tops(ordered: np.ndarray, classes: int) -> np.ndarray:
    """Fisher-Jenks: the top of each class but the last. mapclassify agrees, but takes seconds to load."""
    centred = ordered - ordered.mean()
    sums, squares = (np.append(0, np.cumsum(centred**power)) for power in (1, 2))
    size = np.arange(len(sums)) - np.arange(len(sums))[:, None]  # [i, j] describes ordered[i:j]
    spread = squares - squares[:, None] - (sums - sums[:, None]) ** 2 / size.clip(1)
    spread[size <= 0] = np.inf
    best, starts = spread[0], []
    for _ in range(classes - 1):
        total = best[:, None] + spread
        best = total.min(axis=0)
        starts.append(total.argmin(axis=0))
    ends = [len(ordered)]
    for start in reversed(starts):
        ends.append(start[ends[-1]])
    return ordered[np.array(ends[:0:-1]) - 1]


def _basis(result: Result, layer: str, classes: int, threshold: int) -> np.ndarray:
    """The values that breaks are made from. A few small areas are left out, lest a break betray one."""
    values = result.layer(layer)[None]
    if len(np.unique(values[np.isfinite(values)])) < classes:  # too flat to make a scale: add other steps
        steps = np.unique(np.linspace(0, len(result.steps) - 1, 8).astype(int))
        values = np.array([values[0], *(result.layer(layer, step) for step in steps)])
    small = small_areas(result.study, threshold)
    if small.sum() >= _CROWD:
        return values.ravel()
    if np.isfinite(values[0, ~small]).sum() >= 2:
        return values[:, ~small].ravel()
    return np.exp2(np.round(np.log2(np.abs(values[values != 0])))) * np.sign(values[values != 0])


def _cuts(values: np.ndarray, breaks: str, classes: int) -> np.ndarray:
    """Up to `classes - 1` ascending cuts. One value alone gets a class around it."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return np.unique(np.outer(distinct, [0.9, 1.1]))
    if len(distinct) <= classes and breaks != "equal":
        return (distinct[1:] + distinct[:-1]) / 2
    shares = np.arange(1, classes) / classes
    if breaks == "equal":
        low, high = np.quantile(values, [0.02, 0.98])  # one extreme area should not empty the classes
        low, high = (low, high) if low < high else distinct[[0, -1]]
        digit = 10 ** np.floor(np.log10((high - low) / classes / 2))
        first, width = np.round(np.array([low + (high - low) / classes, (high - low) / classes]) / digit)
        return (first + width * np.arange(classes - 1)) * digit
    if breaks == "natural":
        sample = np.quantile(values, np.linspace(0, 1, min(len(values), 500)), method="nearest")
        sample = sample if len(np.unique(sample)) > classes else distinct[:: len(distinct) // 500 + 1]
        tops = natural_tops(sample, classes)
    else:
        tops = np.quantile(values, shares, method="lower")
        if len(np.unique(tops[tops < distinct[-1]])) < len(shares):  # one large zone holds several quantiles
            tops = np.quantile(distinct, shares, method="lower")
    above = np.unique(np.searchsorted(distinct, tops, "right").clip(1, len(distinct) - 1))
    return (distinct[above - 1] + distinct[above]) / 2


def _rounded(cuts: np.ndarray, from_zero: bool = False) -> np.ndarray:
    """Round each cut to the coarsest digit that moves it by at most a quarter of the way to the next."""
    if not len(cuts):
        return cuts
    gaps = np.diff(cuts, prepend=0 if from_zero else -np.inf, append=np.inf)
    room = np.minimum(gaps[:-1], gaps[1:])
    room = np.where(np.isfinite(room), room, np.abs(cuts) / 10)
    digit = 10 ** np.floor(np.log10(np.maximum(room / 2, 1e-9 * np.abs(cuts) + 1e-300)))
    return np.unique(np.round(cuts / digit) * digit)


def _labels(breaks: Sequence[float], unit: Unit) -> tuple[str, ...]:
    if not breaks:
        return ("All areas",)
    shown = np.array(breaks) * unit.factor
    decimals = next((d for d in range(12) if np.allclose(shown.round(d), shown, rtol=1e-9, atol=0)), 12)
    texts = [f"{value:,.{decimals}f}".replace("-", "−") for value in shown]
    return (
        f"Under {texts[0]}{unit.suffix}",
        *(f"{low} to {high}{unit.suffix}" for low, high in pairwise(texts)),
        f"{texts[-1]}{unit.suffix} and over",
    )


def _sample(scale: str, places: np.ndarray) -> tuple[str, ...]:
    triples = sample_colorscale(scale, places.tolist(), colortype="tuple")
    return tuple("#" + "".join(f"{round(255 * part):02x}" for part in triple) for triple in triples)
