"""A view's maps as JSON: all that the browser needs to recolour them. Each slider step fetches one."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from callbacks.map import map_layers
from callbacks.map.map_layers import shown_layer, shows_difference
from callbacks.project import picker
from callbacks.project.indicators import BOTH, mapped_pair
from callbacks.shell.scene import Fit, Scene
from callbacks.shell.view import View
from surveillance import wording
from surveillance.inference.regions import region_numbers
from surveillance.publish.maps import frames, screen
from surveillance.publish.maps.breaks import BREAKS
from surveillance.publish.maps.classes import Scheme
from surveillance.publish.maps.frames import Frame, Style
from surveillance.publish.project.pair import Pair
from surveillance.publish.scales import scheme_of
from surveillance.result import Result

MOST_NUMBERED = 30
Json = dict[str, Any]

_schemes: WeakKeyDictionary[Result, WeakKeyDictionary[Result, dict[tuple, Scheme]]] = WeakKeyDictionary()


def frame(view: View) -> Json:
    """`fills` is the list that each pane's areas index; `controls` are properties for the toolbar."""
    fits = view.fits()
    layer = shown_layer(view, fits)
    drawn = _frame(view, fits, layer)
    if view.against and not view.pinned:
        drawn["switches"]["map-switch"].append(("Both", BOTH))
    return drawn | _both(view, fits, pair) if (pair := mapped_pair(view)) else drawn


def _both(view: View, fits: list[Fit], pair: Pair) -> Json:
    """What the bivariate map changes."""
    panes = [screen.pane(pair.frame, pair.scheme, BOTH) | {"caption": "", "numbers": []}]
    return {
        "panes": panes,
        "fills": screen.fills(pair.scheme),
        "layer": BOTH,
        "title": pair.scheme.title,
        "note": pair.key,
        "caveats": pair.cautions,
        "keys": screen.keys(pair.scheme, [pair.frame], panes),
        "time": _time(view, view.scenes(fits, pair.first.layer)[0], pair.first.layer),
    }


def _frame(view: View, fits: list[Fit], layer: str) -> Json:
    scenes = view.scenes(fits, layer)
    terms, style = scenes[0].terms, view.style(layer, scenes[0].terms)
    if shows_difference(view, fits):
        scheme = frames.difference_scheme(scenes[1], scenes[0], layer, style)
        drawn = frames.difference_of(scenes[1], scenes[0], layer, scheme)
        maps, captions = [drawn], [f"A · {caption_of(scenes[1], layer)}\nB · {caption_of(scenes[0], layer)}"]
        notes = ["B minus A.", terms.adjustment.sentence(layer)]
    else:
        scheme, captions = _scheme(scenes, layer, style), _captions(view, scenes, layer)
        maps = [frames.frame_of(scene, layer, scheme) for scene in scenes]
        notes = [terms.note(layer), max(each.remark for each in maps), terms.span * (len(fits) == 1)]
    panes = [_pane(*each, scheme, layer) for each in zip(maps, scenes, captions, strict=False)]
    names = list(region_numbers(fits[0].result.study)[1]) if view.region else []
    is_one_time = len({frames.covered(scene, layer) for scene in scenes}) == 1
    return {
        "panes": panes,
        "fills": screen.fills(scheme),
        "layer": layer,
        "title": ", ".join(filter(None, [scheme.title, frames.when(scenes[0], layer) * is_one_time])),
        "note": " ".join(filter(None, notes)),
        "caveats": list(dict.fromkeys(caveat for scene in scenes for caveat in scene.terms.caveats)),
        "keys": screen.keys(scheme, maps, panes),
        "region": names.index(view.region) if view.region in names else None,
        "switches": _switches(scenes, layer),
        "time": _time(view, scenes[0], layer),
        "controls": _controls(view, scenes, layer, style),
    }


def caption_of(scene: Scene, layer: str) -> str:
    parts = [
        wording.method_title(scene.fit.result),
        frames.covered(scene, layer),
        wording.step_caption(*scene.fit),
    ]
    return ": ".join(filter(None, parts))


def _scheme(scenes: list[Scene], layer: str, style: Style) -> Scheme:
    """It is the same at every step, so a dragged slider need not wait for it."""
    fits, terms = [(scene.fit.result, scene.period) for scene in scenes], scenes[0].terms
    known = _schemes.setdefault(fits[0][0], WeakKeyDictionary()).setdefault(fits[-1][0], {})
    periods = [period is None if style.one_scale else period for _, period in fits]
    if (key := (layer, terms.rate, terms.title(layer), style, *periods)) not in known:
        known[key] = scheme_of(layer, fits, terms, style)
    return known[key]


def _captions(view: View, scenes: list[Scene], layer: str) -> list[str]:
    if len(scenes) == 1:
        return [""]
    if view.pinned:
        return [f"B · {caption_of(scenes[0], layer)}", f"A, pinned · {caption_of(scenes[1], layer)}"]
    return [
        f"{letter} · {wording.step_caption(*each.fit)}" for letter, each in zip("BA", scenes, strict=True)
    ]


def _pane(drawn: Frame, scene: Scene, caption: str, scheme: Scheme, layer: str) -> Json:
    return screen.pane(drawn, scheme, layer) | {
        "caption": caption,
        "numbers": _numbers(scene, drawn.groups) if drawn.group_label == frames.CLUSTER else [],
    }


def _numbers(scene: Scene, clusters: np.ndarray) -> list[Json]:
    """Each cluster's number, on the member nearest to its middle."""
    xy, numbers = scene.fit.result.study.areas[["x_km", "y_km"]].to_numpy(), []
    for number in np.unique(clusters[clusters > 0])[:MOST_NUMBERED]:
        rows = np.flatnonzero(clusters == number)
        middle = rows[np.square(xy[rows] - xy[rows].mean(axis=0)).sum(axis=1).argmin()]
        numbers.append({"row": int(middle), "text": str(number)})
    return numbers


def _switches(scenes: list[Scene], layer: str) -> Json:
    """The choices of the main switch, and of the small one that says how areas are compared."""
    fits = [scene.fit for scene in scenes]
    main, ways = map_layers.switch(fits), map_layers.COMPARISONS
    if layer not in ways:
        return {"map-switch": list(main.items()), "map-comparison": []}
    offered = [(ways[name], name) for name in map_layers.shared_layers(fits) if name in ways]
    return {
        "map-switch": [(label, layer if name in ways else name) for label, name in main.items()],
        "map-comparison": offered if len(offered) > 1 else [],
    }


def _time(view: View, scene: Scene, layer: str) -> Json | None:
    """The period slider's stops. The last is the default: the latest period, or else all of them."""
    if not (periods := scene.terms.periods):
        return None
    stops, period = [*periods, *["All periods"] * (not scene.terms.has_series)], view.period_of(scene.fit)
    if scene.terms.as_of:  # later periods are incomplete
        stops = list(periods[: periods.index(scene.terms.as_of) + 1])
    return {
        "stops": stops,
        "at": len(stops) - 1 if period is None else min(period, len(stops) - 1),
        "text": frames.when(scene, layer),
        "disabled": not scene.follows(layer),
        "oneScale": view.one_scale,
    }


def _controls(view: View, scenes: list[Scene], layer: str, style: Style) -> Json:
    fits, terms = [scene.fit for scene in scenes], scenes[0].terms
    on_switch = layer in (*map_layers.switch(fits).values(), *map_layers.COMPARISONS)
    names = dict.fromkeys([*map_layers.menu(fits), *[layer] * (not on_switch)])
    by_hand = style.breaks not in BREAKS
    return {
        "map-layer": {
            "data": [{"value": name, "label": terms.title(name)} for name in names],
            "value": None if on_switch else layer,
        },
        "map-palette": {"value": view.palette},
        "map-breaks": {"value": view.breaks if view.breaks in BREAKS else None},
        "map-own-breaks": {"value": style.breaks.replace(",", ", ") if by_hand else ""},
        "map-classes": {"value": str(view.classes), "disabled": by_hand},
        "map-per": {
            "value": str(view.per or "auto"),
            "display": "block" if terms.kind == "binomial" else "none",
        },
        "priority-by": {"value": view.priority_by},
        "priority-count": {"value": str(view.priority_count)},
        "priority-above": {"value": "" if view.above is None else view.above},
        **picker.controls(view),
        "map-region": {"value": view.region},
        "map-pin": {"children": "Unpin" if view.pinned else "Pin to compare", "disabled": not view.job},
        "map-difference": {"checked": view.difference, "disabled": not map_layers.can_subtract(fits, layer)},
        "map-difference-box": {"hidden": len(fits) == 1},
    }
