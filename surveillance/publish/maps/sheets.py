"""What a finished map shows: each area's class, look and symbol, and the words around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.disclosure.release import INTERNAL, Release
from surveillance.disclosure.reliability import unreliable_on
from surveillance.layers import LAYERS
from surveillance.publish.maps.classes import LOOKS, Scheme, scheme_for
from surveillance.publish.options import ExportOptions
from surveillance.result import Result
from surveillance.study import About

SYNTHETIC = "Synthetic data: no real people or places."


@dataclass(frozen=True, eq=False)
class Frame:
    """One map. Arrays have one value per area."""

    caption: str
    classes: np.ndarray  # a place in the scheme's colours, or -1
    looks: dict[str, np.ndarray]  # masks, under names from LOOKS
    flags: np.ndarray
    groups: np.ndarray  # the clusters or zones to outline, 0 for none
    group_label: str


@dataclass(frozen=True, eq=False)
class Sheet:
    banner: str
    title: str
    subtitle: str
    legend_title: str
    scheme: Scheme
    ranked: bool  # whether the legend reads down in the scheme's own order
    frames: list[Frame]
    notes: list[str]
    scale_bar: bool
    outlines: pd.DataFrame | None = None


def compose(
    fits: Sequence[tuple[Result, Release]],
    layer: str,
    options: ExportOptions,
    scale_from: Sequence[Result],
    outlines: pd.DataFrame | None = None,
) -> Sheet:
    """A sheet with a map for each fit. Values come from the releases alone; results supply the words."""
    (result, release), several = fits[0], len(fits) > 1
    scheme = scheme_for(
        scale_from, layer, options.palette, options.breaks, options.classes, options.threshold
    )
    methods = list(dict.fromkeys(wording.method_title(each) for each, _ in fits))
    common = {  # penalties that a panel of one method holds fixed are stated once, in the note
        name: value
        for name, value in release.penalties.items()
        if len(methods) == 1 and all(shown.penalties.get(name) == value for _, shown in fits)
    }
    frames = [
        _frame(each, shown, layer, scheme, _caption(each, shown, len(methods) > 1, common) if several else "")
        for each, shown in fits
    ]
    fixed = wording.step_caption(result, release.step, without=set(release.penalties) - set(common))
    note = "; ".join(methods) + (f". {fixed}." if common else ".")
    note = note if several else wording.method_note(result, release.step)
    notes = [
        wording.reference_note(result) if layer == "baseline" else "",
        f"Method: {note}" if options.note is None else options.note,
        source_line(result.study.about, options),
        release.notice if any((shown.status == "withheld").any() for _, shown in fits) else "",
    ]
    return Sheet(
        banner=INTERNAL if release.audience == "internal" else "",
        title=result.study.about.title if options.map_title is None else options.map_title,
        subtitle=" ".join([_subject(result, layer), *([] if several else release.findings[:-1][:1])]),
        legend_title=scheme.title if options.legend_title is None else options.legend_title,
        scheme=scheme,
        ranked=LAYERS[layer].scale == "group",
        frames=frames,
        notes=[text for text in notes if text],
        scale_bar=options.scale_bar,
        outlines=outlines,
    )


def source_line(about: About, options: ExportOptions) -> str:
    """Synthetic data say so, whatever the source line is changed to."""
    line = (about.credit and f"Source: {about.credit}") if options.source is None else options.source
    return f"{line} {SYNTHETIC}".strip() if about.synthetic and "synthetic" not in line.lower() else line


def _subject(result: Result, layer: str) -> str:
    title, outcome = wording.layer_title(result.study, layer), result.study.about.outcome
    return f"{title}." if outcome == About().outcome else f"{title}: {outcome}."


def _caption(result: Result, release: Release, name_method: bool, common: dict[str, float]) -> str:
    caption = wording.step_caption(result, release.step, without=common)
    if result.criteria and len(result.steps) > 1 and release.step == result.selected:
        caption += " (best fit)"
    title = wording.method_title(result) if name_method or not caption else ""
    return ". ".join(filter(None, [title, caption]))


def _frame(result: Result, release: Release, layer: str, scheme: Scheme, caption: str) -> Frame:
    status, nothing = release.status, np.zeros(len(release.status))
    values = release.layers.get(layer, nothing * np.nan)
    if layer == "flag" and "cluster" not in release.layers:
        # A withheld area's flag may be withheld too, so "not flagged" could be untrue.
        values = np.where((status == "withheld") & (values == 0), np.nan, values)
    coarsened = release.tables["areas"].get("rounded", False)
    reason = np.where(status != "ok", status, np.where(coarsened, "withheld", "no_data"))
    looks = {name: np.isnan(values) & (reason == name) for name in LOOKS}
    looks["unreliable"] = (
        unreliable_on(result, layer, release.step) & np.isfinite(values) & (status != "withheld")
    )
    flags, zones, clusters = (
        np.nan_to_num(release.layers.get(name, nothing)) for name in ("flag", "zone", "cluster")
    )
    only_zones = "zone" in release.layers and "flag" not in release.layers
    by_zone = layer == "zone" or (only_zones and layer not in ("crude", "total"))
    return Frame(
        caption=caption,
        classes=scheme.index(values),
        looks={name: chosen for name, chosen in looks.items() if chosen.any()},
        flags=nothing if "cluster" in release.layers else flags,
        groups=(zones if by_zone else clusters).astype(int),
        group_label="Zone" if by_zone else "Cluster",
    )
