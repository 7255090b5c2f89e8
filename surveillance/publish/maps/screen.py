"""A Frame as the JSON that a browser paints, on the page and in the atlas."""

from typing import Any

import numpy as np

from surveillance.publish.maps.classes import LOOKS, MARKS, Look, Scheme
from surveillance.publish.maps.frames import ZONE, Frame

SHAPES = {1: "up", -1: "down"}
OVERLAYS = [name for name, look in LOOKS.items() if look.colour is None]  # hatches over a class's colour
GAPS = [name for name in LOOKS if name not in OVERLAYS]
INK = "#1b2733"
Json = dict[str, Any]


def pane(drawn: Frame, scheme: Scheme, layer: str) -> Json:
    """Each area's place in `fills(scheme)`, the marks, and the groups to outline."""
    index, count = drawn.classes.copy(), len(scheme.colours)
    for name, chosen in drawn.looks.items():
        if name in OVERLAYS:
            index[chosen] += count * (1 + OVERLAYS.index(name))
        else:
            index[chosen] = count * (1 + len(OVERLAYS)) + GAPS.index(name)
    marks = _marks(drawn.flags)
    if layer == "history":  # in their class's colour, since a mark hides a small area
        marks = [
            mark | {"color": colour, "edge": INK, "key": "#ffffff"}
            for place, colour in enumerate(scheme.colours)
            for mark in _marks(drawn.flags * (drawn.classes == place))
        ]
    return {
        "fills": index.tolist(),
        "marks": marks,
        "groups": drawn.groups.tolist() if drawn.group_label else None,
        "closed": drawn.group_label != ZONE,
    }


def fills(scheme: Scheme) -> list[Json]:
    """The class colours, the same again under each overlay, then the looks of areas without a value."""
    plain: list[Json] = [{"color": colour} for colour in scheme.colours]
    hatched = [
        {"color": colour, "hatch": LOOKS[name].hatch, "ink": _ink_on(colour, LOOKS[name])}
        for name in OVERLAYS
        for colour in scheme.colours
    ]
    return [*plain, *hatched, *(_fill(LOOKS[name]) for name in GAPS)]


def keys(scheme: Scheme, maps: list[Frame], panes: list[Json]) -> list[list[Json]]:
    """The legend's two rows: the classes, then the marks and looks that are on the map."""
    classes = zip(scheme.colours, scheme.labels, strict=False)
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
    outlined = dict.fromkeys(each.group_label for each in maps if each.groups.any())
    others += [{"shape": "outline", "label": label} for label in outlined]
    others += [_fill(LOOKS[name]) for name in (*OVERLAYS, *GAPS) if any(name in each.looks for each in maps)]
    return [[{"color": colour, "label": label} for colour, label in classes], others]


def _ink_on(colour: str, look: Look) -> str:
    """Lines are faint, since most of a map may have them and its colours must still read."""
    brightness = np.dot(list(bytes.fromhex(colour[1:])), [0.3, 0.59, 0.11])
    return (look.ink if brightness > 125 else "#ffffff") + ("" if look.hatch == "." else "80")


def _fill(look: Look) -> Json:
    return {"color": look.colour or "#cfe3ee", "hatch": look.hatch, "ink": look.ink, "label": look.label}


def _marks(flag: np.ndarray) -> list[Json]:
    return [
        {"rows": rows.tolist(), "shape": SHAPES[sign], "color": mark.fill, "edge": mark.edge}
        | {"label": f"{mark.label} outlier"}
        for sign, mark in MARKS.items()
        if len(rows := np.flatnonzero(flag == sign))
    ]
