"""A frame: all that the browser needs to recolour the maps for one view. Each slider step fetches one."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from callbacks.controls.penalty_grid import flags
from callbacks.shell.view import Fit, View
from surveillance import wording
from surveillance.disclosure.reliability import unreliable_on
from surveillance.layers import LAYERS
from surveillance.publish.maps.classes import LOOKS, MARKS, Look, Scheme, classify, layers_of, scheme_for
from surveillance.result import Result

SHAPES = {1: "up", -1: "down"}
NOT_ESTIMATED = Look("Not estimated at these penalties", "#ffffff", "-")
GAPS = {name: LOOKS[name] for name in ("no_data", "suppressed_in_source", "excluded")} | {"ok": NOT_ESTIMATED}
STIPPLE = LOOKS["unreliable"]
Json = dict[str, Any]

_schemes: WeakKeyDictionary[Result, WeakKeyDictionary[Result, dict[tuple, Scheme]]] = WeakKeyDictionary()


def frame(view: View) -> Json:
    """`fills` is the list that each pane's areas index; `controls` are properties for the toolbar."""
    fits = view.fits()
    layer, study = shown_layer(view, fits), fits[0].result.study
    if shows_difference(view, fits):
        values = fits[0].layer(layer) - fits[1].layer(layer)
        title = f"Difference in {wording.layer_title(study, layer).lower()}"
        scheme = classify(
            values, title, difference_unit(fits[0], layer), "signed", view.palette, view.breaks, view.classes
        )
        note = "B minus A."
        caption = f"B · {caption_of(fits[0])}\nA · {caption_of(fits[1])}"
        panes = [_pane(fits[0], scheme.index(values), scheme, caption)]
    else:
        scheme = _scheme(fits, layer, view)
        note = LAYERS[layer].meaning
        if layer == "baseline":
            note = wording.reference_note(fits[0].result) or "The smoothed trend."
        panes = [
            _layer_pane(fit, layer, scheme, caption)
            for fit, caption in zip(fits, _captions(view, fits), strict=True)
        ]
    return {
        "panes": panes,
        "fills": _fills(scheme),
        "title": scheme.title,
        "note": note,
        "keys": _keys(scheme, panes),
        "controls": _controls(view, fits, layer),
    }


def shared_layers(fits: list[Fit]) -> list[str]:
    theirs = layers_of(fits[-1].result)
    return [name for name in layers_of(fits[0].result) if name in theirs]


def shown_layer(view: View, fits: list[Fit]) -> str:
    """The chosen layer, or else the most telling one that both maps have."""
    preferred = (view.layer, fits[0].result.main_layer, fits[-1].result.main_layer, "fitted", "flag", "crude")
    shared = shared_layers(fits)
    return next(name for name in preferred if name and name in shared)


def shows_difference(view: View, fits: list[Fit]) -> bool:
    return view.difference and _can_subtract(view, fits)


def difference_unit(fit: Fit, layer: str) -> wording.Unit:
    unit = wording.unit_of(fit.result.study, layer)
    return wording.Unit(unit.factor, " points", unit.decimals) if unit.suffix == "%" else unit


def caption_of(fit: Fit) -> str:
    return ": ".join(filter(None, [wording.method_title(fit.result), wording.step_caption(*fit)]))


def _scheme(fits: list[Fit], layer: str, view: View) -> Scheme:
    """It is the same at every step, so a dragged slider need not wait for it."""
    results = list(dict.fromkeys(fit.result for fit in fits))
    known = _schemes.setdefault(results[0], WeakKeyDictionary()).setdefault(results[-1], {})
    if (key := (layer, view.palette, view.breaks, view.classes)) not in known:
        known[key] = scheme_for(results, *key)
    return known[key]


def _can_subtract(view: View, fits: list[Fit]) -> bool:
    return len(fits) == 2 and LAYERS[shown_layer(view, fits)].scale not in ("flag", "group")


def _captions(view: View, fits: list[Fit]) -> list[str]:
    if len(fits) == 1:
        return [""]
    if view.pinned:
        return [f"B · {caption_of(fits[0])}", f"A, pinned · {caption_of(fits[1])}"]
    return [f"{letter} · {wording.step_caption(*fit)}" for letter, fit in zip("BA", fits, strict=True)]


def _fills(scheme: Scheme) -> list[Json]:
    """The class colours, the same again with stipple, then the looks of areas without a value."""
    plain: list[Json] = [{"color": colour} for colour in scheme.colours]
    stippled = [fill | {"hatch": STIPPLE.hatch, "ink": _ink_on(fill["color"])} for fill in plain]
    return [*plain, *stippled, *map(_fill, GAPS.values())]


def _ink_on(colour: str) -> str:
    brightness = np.dot(list(bytes.fromhex(colour[1:])), [0.3, 0.59, 0.11])
    return STIPPLE.ink if brightness > 125 else "#ffffff"


def _fill(look: Look) -> Json:
    return {"color": look.colour or "#ffffff", "hatch": look.hatch, "ink": look.ink, "label": look.label}


def _pane(fit: Fit, index: np.ndarray, scheme: Scheme, caption: str) -> Json:
    status = fit.result.status()
    for place, name in enumerate(GAPS, 2 * len(scheme.colours)):
        index[(index < 0) & (status == name)] = place
    return {"caption": caption, "fills": index.tolist(), "marks": [], "groups": None, "closed": False}


def _layer_pane(fit: Fit, layer: str, scheme: Scheme, caption: str) -> Json:
    index = scheme.index(fit.layer(layer))
    index[(index >= 0) & unreliable_on(fit.result, layer, fit.step)] += len(scheme.colours)
    pane = _pane(fit, index, scheme, caption)
    # A cluster is one finding, so it gets one outline and not a mark on each of its areas.
    clustered = fit.has("cluster")
    if fit.has("flag") and (layer == "flag" or not clustered):
        flag = flags(*fit)
        pane["marks"] = [
            {"rows": np.flatnonzero(flag == sign).tolist(), "shape": SHAPES[sign]}
            | {"color": mark.colour, "label": mark.label}
            for sign, mark in MARKS.items()
        ]
    zoned = layer == "zone" or (fit.has("zone") and not fit.has("flag") and layer not in ("crude", "total"))
    if zoned or clustered:
        pane["groups"] = np.nan_to_num(fit.layer("zone" if zoned else "cluster")).astype(int).tolist()
        pane["closed"] = not zoned
    return pane


def _keys(scheme: Scheme, panes: list[Json]) -> list[list[Json]]:
    """The legend's two rows: the classes, then the marks and looks that are on the map."""
    count = len(scheme.colours)
    used = {fill for pane in panes for fill in pane["fills"]}
    classes = [
        {"color": colour, "label": label}
        for colour, label in zip(scheme.colours, scheme.labels, strict=False)
    ]
    marks = max((pane["marks"] for pane in panes), key=len)
    others = [{key: mark[key] for key in ("shape", "color", "label")} for mark in marks]
    outlined = {pane["closed"] for pane in panes if any(pane["groups"] or ())}
    others += [
        {"shape": "outline", "label": "Cluster border" if closed else "Zone border"}
        for closed in sorted(outlined)
    ]
    others += [_fill(STIPPLE)] if used & set(range(count, 2 * count)) else []
    others += [_fill(look) for place, look in enumerate(GAPS.values(), 2 * count) if place in used]
    return [classes, others]


def _controls(view: View, fits: list[Fit], layer: str) -> Json:
    study = fits[0].result.study
    layers = [{"value": name, "label": wording.layer_title(study, name)} for name in shared_layers(fits)]
    return {
        "map-layer": {"data": layers, "value": layer},
        "map-palette": {"value": view.palette},
        "map-breaks": {"value": view.breaks},
        "map-classes": {"value": str(view.classes)},
        "map-pin": {"children": "Unpin" if view.pinned else "Pin to compare", "disabled": not view.job},
        "map-difference": {"checked": view.difference, "disabled": not _can_subtract(view, fits)},
        "map-difference-box": {"hidden": len(fits) == 1},
    }
