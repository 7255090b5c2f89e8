"""What the atlas's scripts read. Numbers are written and judged here, so the browser only places them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.disclosure.release import Release
from surveillance.intake.geography.display import display_geometry
from surveillance.publish.maps import packing, screen
from surveillance.publish.maps.classes import MARKS, Scheme, legend
from surveillance.publish.maps.frames import CLUSTER, frame_of
from surveillance.publish.maps.screen import Json
from surveillance.publish.project.chapter import Chapter
from surveillance.publish.project.measure import REMARKS, SIDES, Measure, Readings
from surveillance.publish.project.profiles import COLOURS
from surveillance.publish.project.spine import Spine
from surveillance.publish.tables.spreadsheets import inert

FIGURES = ("value", "lower", "upper")
COMPARED = {
    "better": "That is clearly {side} than the whole map, and {side} is better.",
    "worse": "That is clearly {side} than the whole map, and {side} is worse.",
    "higher": "That is clearly higher than the whole map.",
    "lower": "That is clearly lower than the whole map.",
    "similar": "That is not clearly different from the whole map.",
}


def atlas_data(chapters: Sequence[Chapter]) -> Json:
    release = chapters[0].outputs.release
    return {
        **_places(release),
        "indicators": [_indicator(chapter) for chapter in chapters],
        "remarks": REMARKS,
        "isInternal": release.audience == "internal",
        "oneScale": chapters[0].outputs.options.one_scale,
    }


def _places(release: Release) -> Json:
    shown, names = release.shown, release.regions
    shapes, longitudes = display_geometry(release.shapes), release.shapes["lon"]
    region = pd.Index(names).get_indexer(shown.regions) if names else np.full(len(shapes), -1)
    texts = {"ids": np.asarray(shown.ids).tolist(), "names": shown.names.tolist()}
    return {
        "geometry": packing.pack(shapes, longitudes),
        "areas": texts | {"region": region.tolist()},
        "regions": packing.labelled(packing.dissolve(shapes, region + 1), names, longitudes),
        "inert": _inert([*texts["ids"], *texts["names"], *names]),
    }


def _indicator(chapter: Chapter) -> Json:
    measure, title = chapter.measure, chapter.indicator.title
    one_scale = chapter.outputs.series_scheme(measure.layer) if measure.release.terms.has_series else None
    periods = [_period(chapter, period, one_scale) for period in measure.periods]
    suffix, verdicts = measure.unit.suffix, SIDES[chapter.indicator.better]
    return {
        "title": title,
        "quantity": measure.quantity,
        "suffix": suffix,
        "shortSuffix": suffix * (suffix == "%"),
        "compared": {
            verdict: COMPARED[verdict].format(side=side)
            for verdict, side in zip(verdicts, ("lower", "", "higher"), strict=True)
        },
        "periods": periods,
        "regions": _readings(measure, measure.regions),
        "spines": {"area": _positions(Spine(measure, False)), "region": _positions(Spine(measure, True))},
        "inert": _inert([title, measure.quantity, *(each["label"] for each in periods)]),
    }


def _period(chapter: Chapter, period: int | None, one_scale: Scheme | None) -> Json:
    measure, outputs = chapter.measure, chapter.outputs
    release, found = measure.then(period), measure.areas(period)
    # Alerts, and the clusters in a list of cases, are the finding. Rates would be beside the point.
    layer = outputs.layer if release.terms.cases_only or release.terms.as_of else measure.layer
    scheme = outputs.scheme_in(layer, period)
    maps = {"figure": _figure_map(measure, release, layer, scheme)}
    if one_scale:
        maps["oneScale"] = _figure_map(measure, release, layer, one_scale)
    if np.isfinite(found.side).any():
        maps["comparison"] = _comparison_map(measure, release, found)
    observed = release.shown.layer("crude") * (
        np.nan if measure.layer == "crude" or release.terms.cases_only else 1
    )
    return _readings(measure, found) | {
        "observed": _joined(measure.digits(observed)),
        "finding": _joined(_findings(release, layer, scheme)),
        "maps": maps,
    }


def _findings(release: Release, layer: str, scheme: Scheme) -> list[str]:
    """What the map's marks and outlines say of each area, for those who cannot see them."""
    drawn, words = frame_of(release, layer, scheme), np.full(len(release.status), "", object)
    for sign, mark in MARKS.items():
        words[drawn.flags == sign] = f"{mark.label} outlier"
    if drawn.group_label == CLUSTER:
        words[drawn.groups > 0] = [f"In cluster {number}" for number in drawn.groups[drawn.groups > 0]]
    if layer == "alert":
        for place, label in enumerate(scheme.labels[1:], 1):
            words[drawn.classes == place] = f"{scheme.title}: {label.lower()}"
    return words.tolist()


def _readings(measure: Measure, found: Readings) -> Json:
    return {name: _joined(measure.digits(getattr(found, name))) for name in FIGURES} | {
        "label": found.period,
        "benchmark": measure.digits(np.array([found.benchmark]))[0],
        "verdict": _joined(measure.verdicts(found.side).tolist()),
        "remark": _joined(found.remarks.tolist()),
    }


def _positions(spine: Spine) -> Json:
    return {name: _joined(spine.axis.positions(getattr(spine.readings, name))) for name in FIGURES}


def _figure_map(measure: Measure, release: Release, layer: str, scheme: Scheme) -> Json:
    title = measure.quantity if layer == measure.layer else scheme.title
    return _map(release, layer, replace(scheme, title=title), release.terms.note(layer))


def _comparison_map(measure: Measure, release: Release, found: Readings) -> Json:
    """The map of `versus`, with the profile's verdicts and colours."""
    verdicts = SIDES[measure.indicator.better]
    scheme = legend("versus", found.side, release.terms)
    labels = (
        side if side.lower() == verdict else f"{side} ({verdict})"
        for side, verdict in zip(scheme.labels, verdicts, strict=True)
    )
    scheme = replace(scheme, colours=tuple(COLOURS[each] for each in verdicts), labels=tuple(labels))
    judged = replace(release, shown=replace(release.shown, layers={**release.layers, "versus": found.side}))
    return _map(judged, "versus", scheme, "By the 95% interval of each area's figure.")


def _map(release: Release, layer: str, scheme: Scheme, note: str) -> Json:
    drawn = frame_of(release, layer, scheme)
    pane = screen.pane(drawn, scheme, layer)
    return pane | {
        "fills": "".join(chr(ord("A") + fill) for fill in pane["fills"]),
        "styles": screen.fills(scheme),
        "keys": screen.keys(scheme, [drawn], [pane]),
        "title": scheme.title,
        "note": note,
    }


def _joined(texts: Iterable[str]) -> str:
    """A column as one string, which the browser need not split until it is shown."""
    return "|".join(texts)


def _inert(texts: Iterable[str]) -> list[tuple[str, object]]:
    """The texts that a spreadsheet would run as formulas, each with what a CSV file has in its place."""
    return [(text, safe) for text in texts if (safe := inert(text)) != text]
