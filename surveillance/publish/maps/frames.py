"""The one builder of maps. The page and the exports draw what it gives, so they cannot differ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surveillance import wording
from surveillance.disclosure.reliability import rests_alone
from surveillance.layers import LAYERS
from surveillance.publish.maps import classes
from surveillance.publish.maps.classes import Scheme

CLUSTER, ZONE, DRIFT = "Cluster", "Zone border", "Moving away from the whole map"
COMPARISONS = ("versus", "versus_crude")
OF_ALL_PERIODS = ("direct", "ratio", "measured_share", "change", "drift", "history", "cluster")


class Source(Protocol):
    """One step of a fit, as an audience may see it: a `Release`, or the page's `Scene`.

    period: the one that the layers describe. It is None for a layer that does not change with the period.
    """

    @property
    def layers(self) -> Mapping[str, np.ndarray]: ...
    @property
    def status(self) -> np.ndarray: ...
    @property
    def unreliable(self) -> np.ndarray: ...
    @property
    def terms(self) -> wording.Terms: ...
    @property
    def period(self) -> int | None: ...


@dataclass(frozen=True)
class Style:
    """one_scale: the classes suit all periods together, and not the one that is shown."""

    palette: str = classes.DEFAULT_PALETTE
    breaks: str = classes.DEFAULT_BREAKS
    classes: int = classes.DEFAULT_CLASSES
    one_scale: bool = False


@dataclass(frozen=True, eq=False)
class Frame:
    """One map. Arrays have one value per area."""

    caption: str
    classes: np.ndarray  # a place in the scheme's colours, or -1
    looks: dict[str, np.ndarray]  # masks that do not overlap, under names from LOOKS
    flags: np.ndarray
    groups: np.ndarray  # the clusters, zones or districts to outline, 0 for none
    group_label: str
    remark: str = ""


def frame_of(source: Source, layer: str, scheme: Scheme, caption: str = "") -> Frame:
    layers, status = source.layers, source.status
    values = wording.mapped(layers, layer, status)
    index = scheme.index(values)
    looks, shown = _gaps(status, index < 0), index >= 0
    if LAYERS[layer].scale in ("rate", "ratio") or layer == "versus":
        looks["predicted"] = shown & np.isin(status, ("no_data", "excluded"))
        looks["censored"] = shown & (status == "suppressed_in_source")
    looks["unreliable"] = shown & (status == "ok") & source.unreliable & rests_alone(layers, layer)
    is_filled = layer != "flag" and not np.array_equal(values, layers[layer], equal_nan=True)
    return Frame(
        caption,
        index,
        {name: chosen for name, chosen in looks.items() if chosen.any()},
        _marks(layers, layer),
        *_outlines(layers, layer),
        "Outliers show their own estimate." * is_filled,
    )


def difference(first: Source, second: Source, layer: str) -> np.ndarray:
    """Between the values that colour the two maps, where an outlier has its own estimate."""
    a, b = (wording.mapped(each.layers, layer, each.status) for each in (first, second))
    return b - a


def difference_scheme(first: Source, second: Source, layer: str, style: Style) -> Scheme:
    values = difference(first, second, layer)
    return classes.difference_legend(layer, values, second.terms, style.palette, style.breaks, style.classes)


def difference_of(first: Source, second: Source, layer: str, scheme: Scheme) -> Frame:
    """The second less the first, wherever both have a value."""
    values, nothing = difference(first, second, layer), np.zeros(len(second.status), int)
    looks = {name: chosen for name, chosen in _gaps(second.status, np.isnan(values)).items() if chosen.any()}
    return Frame("", scheme.index(values), looks, nothing, nothing, "")


def shown_period(terms: wording.Terms, chosen: int | None) -> int | None:
    """Unless one is chosen: the latest that has estimates or alerts, and otherwise all together (None)."""
    if chosen is not None and chosen < len(terms.periods):
        return chosen
    if terms.as_of:
        return terms.periods.index(terms.as_of)
    return len(terms.periods) - 1 if terms.has_series else None


def when(source: Source, layer: str) -> str:
    """The period or periods that the layer describes, for a fit that follows time."""
    periods = source.terms.periods
    if source.period is not None:
        return periods[source.period]
    if not periods:
        return ""
    is_pooled = layer.removesuffix("_lower").removesuffix("_upper") in OF_ALL_PERIODS
    return f"{periods[0]} to {periods[-1]}" if is_pooled or "cluster" in source.layers else periods[-1]


def covered(source: Source, layer: str) -> str:
    """The same for any fit, to tell two maps apart."""
    return when(source, layer) or source.terms.covered


def _gaps(status: np.ndarray, blank: np.ndarray) -> dict[str, np.ndarray]:
    """Why each area without a colour has none."""
    reasons = {name: name for name in ("no_data", "suppressed_in_source", "excluded", "withheld")}
    return {look: blank & (status == name) for name, look in (reasons | {"ok": "no_value"}).items()}


def _marks(layers: Mapping[str, np.ndarray], layer: str) -> np.ndarray:
    """A cluster is one finding, so it gets one outline and not a mark on each of its areas."""
    if "flag" not in layers or "cluster" in layers or layer.startswith(("change", "drift", *COMPARISONS)):
        return np.zeros(len(layers[layer]), int)
    # An outlier that has ended has no flag, but belongs on the map of histories.
    side = np.sign(layers["effect"]) * (layers[layer] > 0) if layer == "history" else layers["flag"]
    return np.nan_to_num(side).astype(int)


def _outlines(layers: Mapping[str, np.ndarray], layer: str) -> tuple[np.ndarray, str]:
    has_only_zones = "zone" in layers and "flag" not in layers
    if layer == "zone" or (has_only_zones and layer in ("baseline", "trend", "adjusted")):
        name, label = "zone", ZONE
    elif "cluster" in layers:
        name, label = "cluster", CLUSTER
    elif layer == "change":
        name, label = "drift", DRIFT
    else:
        return np.zeros(len(layers[layer]), int), ""
    return np.nan_to_num(layers[name]).astype(int), label
