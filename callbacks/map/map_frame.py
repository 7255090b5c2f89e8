"""A frame: all that the browser needs to recolour the maps for one view. Each slider step fetches one."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from callbacks.charts.common import INK
from callbacks.map import map_layers
from callbacks.map.map_layers import shown_layer, shows_difference
from callbacks.shell.scene import POOLED, Fit, Scene
from callbacks.shell.view import View
from surveillance import wording
from surveillance.disclosure.reliability import unreliable, unreliable_on
from surveillance.inference.regions import region_numbers
from surveillance.layers import LAYERS
from surveillance.publish.maps import classes
from surveillance.publish.maps.breaks import BREAKS
from surveillance.publish.maps.classes import LOOKS, MARKS, Look, Scheme
from surveillance.publish.scales import scale_values
from surveillance.result import Result

SHAPES = {1: "up", -1: "down"}
NOT_ESTIMATED = Look("No value", "#ffffff", "-")
GAPS = {name: LOOKS[name] for name in ("no_data", "suppressed_in_source", "excluded", "withheld")} | {
    "ok": NOT_ESTIMATED
}
OVERLAYS = [LOOKS[name] for name in ("unreliable", "predicted", "censored")]  # hatches over a class's colour
MOST_NUMBERED = 30
Json = dict[str, Any]

_schemes: WeakKeyDictionary[Result, WeakKeyDictionary[Result, dict[tuple, Scheme]]] = WeakKeyDictionary()


def frame(view: View) -> Json:
    """`fills` is the list that each pane's areas index; `controls` are properties for the toolbar."""
    fits = view.fits()
    layer = shown_layer(view, fits)
    scenes = view.scenes(fits, layer)
    terms = scenes[0].terms
    if shows_difference(view, fits):
        values = scenes[0].layer(layer) - scenes[1].layer(layer)
        scheme = classes.difference_legend(layer, values, terms, view.palette, view.breaks, view.classes)
        notes = ["B minus A.", terms.adjustment.sentence(layer)]
        caption = f"A · {caption_of(fits[1])}\nB · {caption_of(fits[0])}"
        panes = [_pane(scenes[0], scheme.index(values), scheme, caption)]
    else:
        scheme, drawn = _scheme(scenes, layer, view), [_values(scene, layer) for scene in scenes]
        is_filled = layer != "flag" and not np.array_equal(drawn[0], scenes[0].layer(layer), equal_nan=True)
        notes = [
            terms.note(layer),
            "Outliers show their own estimate." * is_filled,
            terms.span * (len(fits) == 1),
        ]
        panes = [
            _layer_pane(scene, layer, values, scheme, caption)
            for scene, values, caption in zip(scenes, drawn, _captions(view, fits), strict=True)
        ]
    names = list(region_numbers(fits[0].result.study)[1]) if view.region else []
    return {
        "panes": panes,
        "fills": _fills(scheme),
        "layer": layer,
        "title": ", ".join(filter(None, [scheme.title, _when(scenes[0], layer)])),
        "note": " ".join(filter(None, notes)),
        "caveats": list(dict.fromkeys(caveat for scene in scenes for caveat in scene.terms.caveats)),
        "keys": _keys(scheme, panes),
        "region": names.index(view.region) if view.region in names else None,
        "switches": _switches(fits, layer),
        "time": _time(scenes[0], layer),
        "controls": _controls(view, fits, layer, terms),
    }


def caption_of(fit: Fit) -> str:
    parts = [wording.method_title(fit.result), fit.result.settings.get("period"), wording.step_caption(*fit)]
    return ": ".join(filter(None, parts))


def _values(scene: Scene, layer: str) -> np.ndarray:
    names = [name for name in ("flag", "cluster", "estimate", "adjusted", "fitted") if scene.has(name)]
    return wording.mapped({name: scene.layer(name) for name in (layer, *names)}, layer, scene.status)


def _when(scene: Scene, layer: str) -> str:
    periods = scene.terms.periods
    if scene.period is not None or not periods:
        return scene.when
    over_all = layer in (*POOLED, "change", "drift", "history")
    return f"{periods[0]} to {periods[-1]}" if over_all or not scene.fit.has_series else periods[-1]


def _scheme(scenes: list[Scene], layer: str, view: View) -> Scheme:
    """It is the same at every step and period, so a dragged slider need not wait for it."""
    results = list(dict.fromkeys(scene.fit.result for scene in scenes))
    known = _schemes.setdefault(results[0], WeakKeyDictionary()).setdefault(results[-1], {})
    style, by_period = (view.palette, view.breaks, view.classes), scenes[0].period is not None
    if (key := (layer, view.per, scenes[0].terms.title(layer), by_period, *style)) not in known:
        values = np.concatenate([scale_values(result, layer, by_period=by_period) for result in results])
        known[key] = classes.legend(layer, values, scenes[0].terms, *style)
    return known[key]


def _captions(view: View, fits: list[Fit]) -> list[str]:
    if len(fits) == 1:
        return [""]
    if view.pinned:
        return [f"B · {caption_of(fits[0])}", f"A, pinned · {caption_of(fits[1])}"]
    return [f"{letter} · {wording.step_caption(*fit)}" for letter, fit in zip("BA", fits, strict=True)]


def _fills(scheme: Scheme) -> list[Json]:
    """The class colours, the same again under each overlay, then the looks of areas without a value."""
    plain: list[Json] = [{"color": colour} for colour in scheme.colours]
    hatched = [
        {"color": colour, "hatch": look.hatch, "ink": _ink_on(colour, look)}
        for look in OVERLAYS
        for colour in scheme.colours
    ]
    return [*plain, *hatched, *map(_fill, GAPS.values())]


def _ink_on(colour: str, look: Look) -> str:
    """Lines are faint, since most of a map may have them and its colours must still read."""
    brightness = np.dot(list(bytes.fromhex(colour[1:])), [0.3, 0.59, 0.11])
    return (look.ink if brightness > 125 else "#ffffff") + ("" if look.hatch == "." else "80")


def _fill(look: Look) -> Json:
    return {"color": look.colour or "#cfe3ee", "hatch": look.hatch, "ink": look.ink, "label": look.label}


def _pane(scene: Scene, index: np.ndarray, scheme: Scheme, caption: str) -> Json:
    for place, name in enumerate(GAPS, (1 + len(OVERLAYS)) * len(scheme.colours)):
        index[(index < 0) & (scene.status == name)] = place
    blank: Json = {"marks": [], "numbers": [], "groups": None, "closed": False}
    return blank | {"caption": caption, "fills": index.tolist()}


def _layer_pane(scene: Scene, layer: str, values: np.ndarray, scheme: Scheme, caption: str) -> Json:
    index = scheme.index(values)
    index += (index >= 0) * _overlay(scene, layer) * len(scheme.colours)
    pane = _pane(scene, index, scheme, caption)
    # A cluster is one finding, so it gets one outline and not a mark on each of its areas.
    clustered = scene.has("cluster")
    if scene.has("flag") and not clustered and layer not in ("change", "drift", *map_layers.COMPARISONS):
        pane["marks"] = _history_marks(scene, values, scheme) if layer == "history" else _marks(scene.flags)
    zoned = layer == "zone" or (scene.has("zone") and not scene.has("flag") and not scene.follows(layer))
    zoned &= layer not in ("crude", "total", "estimate", *map_layers.COMPARISONS)
    if outlined := "zone" if zoned else "cluster" if clustered else "drift" if layer == "change" else None:
        groups = np.nan_to_num(scene.layer(outlined)).astype(int)
        pane |= {"groups": groups.tolist(), "closed": not zoned, "outlined": outlined}
        pane["numbers"] = _numbers(scene, groups) if outlined == "cluster" else []
    return pane


def _marks(flag: np.ndarray, **look: str) -> list[Json]:
    return [
        {"rows": rows.tolist(), "shape": SHAPES[sign], "color": mark.fill, "edge": mark.edge}
        | {"label": f"{mark.label} outlier"}
        | look
        for sign, mark in MARKS.items()
        if len(rows := np.flatnonzero(flag == sign))
    ]


def _history_marks(scene: Scene, history: np.ndarray, scheme: Scheme) -> list[Json]:
    """In their class's colour, since a mark hides a small area. An outlier that has ended has no flag."""
    side = np.sign(scene.layer("effect"))
    return [
        mark | {"key": "#ffffff"}
        for code, colour in enumerate(scheme.colours)
        for mark in _marks(side * (history == code) * (code > 0), color=colour, edge=INK)
    ]


def _overlay(scene: Scene, layer: str) -> np.ndarray:
    """Per area: a place in `OVERLAYS` counted from 1, or 0 for none."""
    if layer == "crude":
        return unreliable(scene.study).astype(int)
    if LAYERS[layer].scale not in ("rate", "ratio") and layer != "versus":
        return np.zeros(len(scene.status), int)
    shaky = unreliable_on(scene.fit.result, layer, scene.fit.step) if scene.period is None else False
    is_predicted = np.isin(scene.status, ("no_data", "excluded"))
    return np.select([scene.status == "suppressed_in_source", is_predicted, shaky], [3, 2, 1], 0)


def _numbers(scene: Scene, clusters: np.ndarray) -> list[Json]:
    """Each cluster's number, on the member nearest to its middle."""
    xy, numbers = scene.fit.result.study.areas[["x_km", "y_km"]].to_numpy(), []
    for number in np.unique(clusters[clusters > 0])[:MOST_NUMBERED]:
        rows = np.flatnonzero(clusters == number)
        middle = rows[np.square(xy[rows] - xy[rows].mean(axis=0)).sum(axis=1).argmin()]
        numbers.append({"row": int(middle), "text": str(number)})
    return numbers


def _keys(scheme: Scheme, panes: list[Json]) -> list[list[Json]]:
    """The legend's two rows: the classes, then the marks and looks that are on the map."""
    count = len(scheme.colours)
    used = {fill for pane in panes for fill in pane["fills"]}
    colours = [
        {"color": colour, "label": label}
        for colour, label in zip(scheme.colours, scheme.labels, strict=False)
    ]
    marks = {mark["shape"]: mark for pane in panes for mark in pane["marks"]}
    others = [
        {
            "shape": shape,
            "color": mark.get("key", mark["color"]),
            "edge": mark["edge"],
            "label": mark["label"],
        }
        for shape, mark in marks.items()
    ]
    borders = {"zone": "Zone border", "cluster": "Cluster", "drift": "Moving away from the whole map"}
    outlined = {pane["outlined"] for pane in panes if any(pane["groups"] or ())}
    others += [{"shape": "outline", "label": borders[name]} for name in sorted(outlined)]
    overlaid = {fill // count for fill in used}
    others += [_fill(look) for place, look in enumerate(OVERLAYS, 1) if place in overlaid]
    others += [
        _fill(look) for place, look in enumerate(GAPS.values(), (1 + len(OVERLAYS)) * count) if place in used
    ]
    return [colours, others]


def _switches(fits: list[Fit], layer: str) -> Json:
    """The choices of the main switch, and of the small one that says how areas are compared."""
    main, ways = map_layers.switch(fits), map_layers.COMPARISONS
    if layer not in ways:
        return {"map-switch": list(main.items()), "map-comparison": []}
    offered = [(ways[name], name) for name in map_layers.shared_layers(fits) if name in ways]
    return {
        "map-switch": [(label, layer if name in ways else name) for label, name in main.items()],
        "map-comparison": offered if len(offered) > 1 else [],
    }


def _time(scene: Scene, layer: str) -> Json | None:
    """The period slider's stops. The last is the default: the latest period, or else all of them."""
    if not (periods := scene.terms.periods):
        return None
    stops = [*periods, *["All periods"] * (not scene.fit.has_series)]
    at = len(stops) - 1 if scene.period is None else scene.period
    return {"stops": stops, "at": at, "text": _when(scene, layer), "disabled": not scene.follows(layer)}


def _controls(view: View, fits: list[Fit], layer: str, terms: wording.Terms) -> Json:
    on_switch = layer in (*map_layers.switch(fits).values(), *map_layers.COMPARISONS)
    names = dict.fromkeys([*map_layers.menu(fits), *[layer] * (not on_switch)])
    by_hand = view.breaks not in BREAKS
    return {
        "map-layer": {
            "data": [{"value": name, "label": terms.title(name)} for name in names],
            "value": None if on_switch else layer,
        },
        "map-palette": {"value": view.palette},
        "map-breaks": {"value": None if by_hand else view.breaks},
        "map-own-breaks": {"value": view.breaks.replace(",", ", ") if by_hand else ""},
        "map-classes": {"value": str(view.classes), "disabled": by_hand},
        "map-per": {
            "value": str(view.per or "auto"),
            "display": "block" if terms.kind == "binomial" else "none",
        },
        "priority-by": {"value": view.priority_by},
        "priority-count": {"value": str(view.priority_count)},
        "priority-above": {"value": "" if view.above is None else view.above},
        "map-region": {"value": view.region},
        "map-pin": {"children": "Unpin" if view.pinned else "Pin to compare", "disabled": not view.job},
        "map-difference": {"checked": view.difference, "disabled": not map_layers.can_subtract(fits, layer)},
        "map-difference-box": {"hidden": len(fits) == 1},
    }
