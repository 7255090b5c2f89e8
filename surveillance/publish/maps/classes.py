"""Classes, colours and symbols. The screen and the exports both draw from here, so they agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from plotly.colors import sample_colorscale

from surveillance.layers import LAYERS, Scale
from surveillance.publish.maps.breaks import BREAKS, check_breaks, diverging_cuts, sequential_cuts
from surveillance.wording import STATUS_LABELS, Terms, Unit


@dataclass(frozen=True)
class Palette:
    label: str
    sequential: str  # names of Plotly colour scales; all are colour-blind safe
    diverging: str


@dataclass(frozen=True)
class Look:
    """An area with no value to show. `hatch` is `/`, `\\`, `x`, `-`, `.` or empty, drawn in `ink`."""

    label: str
    colour: str | None  # None keeps the class colour under the hatching
    hatch: str
    ink: str = "#70757c"


@dataclass(frozen=True)
class Mark:
    """An outlier's symbol, which differs by shape as well as colour.

    colour: on white paper. fill, edge: on a map, where one of the two stands out from any class.
    """

    label: str
    symbol: str
    colour: str
    fill: str
    edge: str


PALETTES = {
    "blue": Palette("Yellow to blue", "YlGnBu", "RdBu_r"),
    "orange": Palette("Yellow to brown", "YlOrBr", "PuOr_r"),
    "purple": Palette("Pink to purple", "RdPu", "PRGn_r"),
    "viridis": Palette("Viridis", "Viridis_r", "BrBG_r"),
}
DEFAULT_PALETTE, DEFAULT_BREAKS, DEFAULT_CLASSES = "blue", "auto", 5

LOOKS = {
    "no_data": Look(STATUS_LABELS["no_data"], "#d4d6d9", ""),
    "suppressed_in_source": Look(STATUS_LABELS["suppressed_in_source"], "#ffffff", "/"),
    "excluded": Look(STATUS_LABELS["excluded"], "#ffffff", "x"),
    "withheld": Look(STATUS_LABELS["withheld"], "#8d9299", ""),
    "no_value": Look("No value", "#ffffff", "-"),
    "predicted": Look("No data: predicted from neighbours", None, "\\", "#30343a"),
    "censored": Look("Suppressed in source: estimated", None, "/", "#30343a"),
    "unreliable": Look("Unreliable rate", None, ".", "#30343a"),
}
MARKS = {  # by the value of `flag`
    1: Mark("High", "▲", "#d7301f", "#e8391f", "#ffffff"),
    -1: Mark("Low", "▼", "#2c1a6b", "#ffffff", "#2c1a6b"),
}

_NEUTRAL = "#f6f3ea"
# Okabe and Ito's colours, with the blues last: on a cluster they would read as "low".
_GROUPS = ("#d55e00", "#e69f00", "#cc79a7", "#f0e442", "#009e73", "#56b4e9", "#0072b2")
_LOW, _HIGH = "#5b9bd0", "#e2664b"
_VERSUS = {"Lower": _LOW, "Similar": _NEUTRAL, "Higher": _HIGH}
# The lowest code of each layer of codes, then a label and a colour for it and for each one after it.
_CODED = {
    "versus": (-1, _VERSUS),
    "versus_crude": (-1, _VERSUS),
    "rise": (0, {"No sudden rise": _NEUTRAL, "Sudden rise": _HIGH}),
    "alert": (0, {"No alert": _NEUTRAL, "Watch list": "#f3dd8f", "Ongoing": "#e69f00", "New": "#c9301c"}),
    "drift": (-1, {"Falling": _LOW, "With the whole map": _NEUTRAL, "Rising": _HIGH}),
    "history": (
        0,
        {"Never an outlier": _NEUTRAL, "Persistent": "#7b6bb3", "New": "#e69f00", "Ended": "#7cc7b0"},
    ),
}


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


def legend(
    layer: str,
    values: np.ndarray,
    terms: Terms,
    palette: str = DEFAULT_PALETTE,
    breaks: str = DEFAULT_BREAKS,
    classes: int = DEFAULT_CLASSES,
) -> Scheme:
    """A layer's legend, with breaks made from `values`."""
    scale, title, unit = LAYERS[layer].scale, terms.title(layer), terms.unit(layer)
    values = values[np.isfinite(values)]
    if layer == "flag":
        rest = "In no cluster" if terms.finds_clusters else "Not an outlier"
        return _coded(title, -1, {MARKS[-1].label: "#8f86c9", rest: _NEUTRAL, MARKS[1].label: "#f0967d"})
    if layer in _CODED:
        return _coded(title, *_CODED[layer])
    if layer == "cluster":
        names = [f"Cluster {number}" for number in range(1, int(values.max(initial=0)) + 1)]
        names = names if len(names) <= len(_GROUPS) else [*names[: len(_GROUPS) - 1], "Other clusters"]
        return _coded(title, 0, {"In no cluster": _NEUTRAL} | dict(zip(names, _GROUPS, strict=False)))
    if scale in ("group", "period"):
        return Scheme(title, (), _GROUPS, (), cyclic=True)
    if scale == "probability" and breaks in BREAKS:
        is_test = layer.endswith("_value")
        fixed = (0.001, 0.01, 0.05, 0.1) if is_test else (0.05, 0.2, 0.5, 0.8, 0.95)
        fixed = (0.5, 0.6, 0.7, 0.8, 0.9) if layer == "measured_share" else fixed
        colours = _sample(PALETTES[palette].sequential, np.linspace(0.1, 0.85, len(fixed) + 1))
        return Scheme(title, fixed, colours[::-1] if is_test else colours, _labels(fixed, unit))
    scale = "ratio" if (scale, terms.kind) == ("rate", "poisson") else scale
    least = 0.0
    if scale == "rate" and len(values):
        least = terms.notable(float(np.median(values)))
    elif scale in ("ratio", "signed"):
        least = terms.spread / 2 if (scale, terms.kind) == ("signed", "gaussian") else 0.25
        least /= max(len(terms.periods) - 1, 1) if layer.startswith("change") else 1
    return classify(values, title, unit, scale, palette, breaks, classes, least)


def difference_legend(
    layer: str,
    values: np.ndarray,
    terms: Terms,
    palette: str = DEFAULT_PALETTE,
    breaks: str = DEFAULT_BREAKS,
    classes: int = DEFAULT_CLASSES,
) -> Scheme:
    """For one map less another. Breaks given by hand were meant for the layer, so they do not apply."""
    title, unit = terms.title(layer), difference_unit(layer, terms)
    least = 5 * 0.1**unit.decimals / unit.factor  # the middle class holds what rounds to nothing
    breaks = breaks if breaks in BREAKS else DEFAULT_BREAKS
    title = f"Difference in {title[0].lower()}{title[1:]}"
    return classify(values, title, unit, "signed", palette, breaks, classes, least)


def difference_unit(layer: str, terms: Terms) -> Unit:
    unit = terms.unit(layer)
    return replace(unit, suffix=" points") if unit.suffix == "%" else unit


def classify(
    values: np.ndarray,
    title: str,
    unit: Unit,
    scale: Scale = "rate",
    palette: str = DEFAULT_PALETTE,
    breaks: str = DEFAULT_BREAKS,
    classes: int = DEFAULT_CLASSES,
    least: float = 0,
) -> Scheme:
    """A legend for any numbers. `signed` ones, such as differences, diverge from 0; ratios from 1.

    least: the smallest range, or distance from the centre, to which automatic breaks give strong colours.
    """
    values = values[np.isfinite(values)]
    values = np.expm1(values) if unit.logged else values
    diverges, centre = scale in ("signed", "ratio"), int(scale == "ratio")
    if breaks not in BREAKS:
        cuts = np.array(check_breaks(breaks).split(","), float) / unit.factor
    elif diverges:
        cuts = np.concatenate(diverging_cuts(values, breaks, classes, least, scale == "ratio"))
    else:
        cuts = sequential_cuts(values, breaks, classes, least)
        cuts = np.unique(np.ceil(cuts)) if scale == "count" and unit.decimals == 0 else cuts
    if diverges:
        below, above = (int(np.sum(side)) for side in (cuts <= centre, cuts >= centre))
        middle = [0.5] * (len(cuts) + 1 - below - above)  # no class holds the centre if a cut is on it
        places = [*np.linspace(0.1, 0.5, below + 1)[:-1], *middle, *np.linspace(0.5, 0.9, above + 1)[1:]]
        colours = _sample(PALETTES[palette].diverging, np.array(places))
    else:
        colours = _sample(PALETTES[palette].sequential, np.linspace(0.1, 0.85, len(cuts) + 1))
    edges = tuple(float(f"{cut:.12g}") for cut in cuts)
    labels = _labels(edges, unit)
    if unit.logged:
        edges = tuple(np.log1p(np.maximum(edges, 1e-9 - 1)).tolist())
    return Scheme(title, edges, colours, labels)


def _coded(title: str, lowest: int, colours: dict[str, str]) -> Scheme:
    edges = tuple(lowest + place + 0.5 for place in range(len(colours) - 1))
    return Scheme(title, edges, tuple(colours.values()), tuple(colours))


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
