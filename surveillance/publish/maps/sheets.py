"""What a finished map shows: each area's class, look and symbol, and the words around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.disclosure.release import INTERNAL, Release
from surveillance.layers import LAYERS
from surveillance.names import area_names
from surveillance.publish.maps.classes import Scheme
from surveillance.publish.maps.frames import Frame, covered, difference_of, frame_of, when
from surveillance.publish.options import ExportOptions

SYNTHETIC = "Synthetic data: no real people or places."


@dataclass(frozen=True, eq=False)
class Sheet:
    """meaning: what the colours stand for. cautions: what must stay with the picture wherever it goes.

    places: the areas' shapes, each with a `name` and a `region` that may be empty, and a `rank` for naming.
    extent: west, south, east and north, or None for all of it. tallest: the most height for a map, in inches.
    brief: the overall rate and the range, which follow the subtitle.
    """

    banner: str
    title: str
    subtitle: str
    legend_title: str
    scheme: Scheme
    ranked: bool  # whether the legend reads down in the scheme's own order
    frames: list[Frame]
    meaning: str
    cautions: list[str]
    notes: list[str]
    places: pd.DataFrame
    scale_bar: bool
    labels: bool
    inset: bool
    extent: tuple[float, ...] | None
    outlines: pd.DataFrame | None = None
    tallest: float = 7.5
    brief: str = ""


def mappable(release: Release) -> list[str]:
    """In the vocabulary's order."""
    return [name for name in LAYERS if name in release.layers and name != "cases"]


def single(release: Release, layer: str, scheme: Scheme, options: ExportOptions) -> Sheet:
    frame = frame_of(release, layer, scheme, "")
    sheet = _sheet([release], [frame], layer, scheme, options)
    subtitle, brief = _subject(release, layer), ""
    if release.period in (None, len(release.terms.periods) - 1) and LAYERS[layer].scale == "rate":
        brief = wording.brief((release.whole or release).shown, release.region, layer)
    elif layer in ("cluster", "relative_risk", "flag") and "cluster" in release.layers:
        found = len(release.clusters)
        subtitle += f" {wording.counted(found, 'cluster')} found." if found else " No cluster was found."
    return replace(sheet, subtitle=subtitle, brief=brief, meaning=_sentences(sheet.meaning, frame.remark))


def panel(
    releases: Sequence[Release], layer: str, scheme: Scheme, options: ExportOptions, lettered: bool
) -> Sheet:
    """Several fits on one scale. Penalties that they all share are not in the captions."""
    captions = _captions(releases, layer)
    if lettered:
        captions = [f"{letter} · {caption}" for letter, caption in zip("AB", captions, strict=True)]
    frames = [
        frame_of(each, layer, scheme, caption) for each, caption in zip(releases, captions, strict=True)
    ]
    sheet, terms = _sheet(releases, frames, layer, scheme, options), releases[0].terms
    if len({covered(each, layer) for each in releases}) == 1:
        return sheet
    return replace(sheet, subtitle=_sentences(f"{terms.title(layer)}.", terms.adjustment.sentence(layer)))


def series(releases: Sequence[Release], layer: str, scheme: Scheme, options: ExportOptions) -> Sheet:
    """One fit in several periods."""
    terms = releases[0].terms
    frames = [frame_of(each, layer, scheme, terms.periods[each.period or 0]) for each in releases]
    some = f", for {len(releases)} of the {len(terms.periods):,}" * (len(releases) < len(terms.periods))
    sheet = _sheet(releases, frames, layer, scheme, options)
    subject = f"{terms.title(layer)} by {terms.every}{some}."
    return replace(sheet, subtitle=_sentences(subject, terms.adjustment.sentence(layer)))


def difference(first: Release, second: Release, layer: str, scheme: Scheme, options: ExportOptions) -> Sheet:
    """The second less the first, wherever both may be shown."""
    frame = difference_of(first, second, layer, scheme)
    sheet, (a, b) = (
        _sheet([first, second], [frame], layer, scheme, options),
        _captions([first, second], layer),
    )
    subject = f"{scheme.title}: B minus A. A · {a}. B · {b}."
    return replace(sheet, subtitle=_sentences(subject, second.terms.adjustment.sentence(layer)), ranked=False)


def title_of(release: Release, options: ExportOptions) -> str:
    if options.map_title is None:
        return release.title
    # A title typed for one region is used as it is. One for the whole map is shared by every region's report.
    is_shared = release.region is not None and options.region is None
    return f"{release.region} – " * is_shared + options.map_title


def method_line(release: Release) -> str:
    """Penalties and criteria are for analysts. The public is told only if the fit was not the best."""
    made = release.provenance
    if release.audience == "internal":
        return f"Method: {made.note}"
    by_hand = made.criterion is not None and release.step != made.selected
    return f"Method: {made.title}{', with settings chosen by hand' * by_hand}."


def source_line(release: Release, options: ExportOptions) -> str:
    """Synthetic data say so, whatever the source line is changed to."""
    about = release.about
    line = (about.credit and f"Source: {about.credit}") if options.source is None else options.source
    return f"{line} {SYNTHETIC}".strip() if about.synthetic and "synthetic" not in line.lower() else line


def _sheet(
    releases: Sequence[Release], frames: list[Frame], layer: str, scheme: Scheme, options: ExportOptions
) -> Sheet:
    release = releases[-1]
    method = method_line(release)
    if len({(each.provenance.method, each.step) for each in releases}) > 1:
        method = f"Method: {'; '.join(dict.fromkeys(each.provenance.title for each in releases))}."
    hides = any((each.status == "withheld").any() for each in releases)
    hides |= any("withheld" in frame.looks for frame in frames)
    notes = [
        method if options.note is None else options.note,
        source_line(release, options),
        release.notice * hides,
    ]
    return Sheet(
        banner=INTERNAL if release.audience == "internal" else "",
        title=title_of(release, options),
        subtitle=_subject(release, layer),
        legend_title=scheme.title if options.legend_title is None else options.legend_title,
        scheme=scheme,
        ranked=LAYERS[layer].scale == "group" or layer == "history",
        frames=frames,
        meaning=release.terms.meaning(layer),
        cautions=list(dict.fromkeys(text for each in releases for text in each.terms.caveats)),
        notes=[text for text in notes if text],
        places=_places(release),
        scale_bar=options.scale_bar,
        labels=options.labels,
        inset=options.inset,
        extent=options.extent,
    )


def _subject(release: Release, layer: str) -> str:
    terms, period = release.terms, when(release, layer)
    period = period and (f" in {period}" if period in terms.periods else f", {period}")
    span = terms.span * (release.period is None)
    return _sentences(f"{terms.title(layer)}{period * (not span)}.", terms.adjustment.sentence(layer), span)


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _captions(releases: Sequence[Release], layer: str) -> list[str]:
    fits, times = [each.provenance for each in releases], [covered(each, layer) for each in releases]
    one_method = len({made.title for made in fits}) == 1
    common = [
        k for k, value in fits[0].penalties.items() if all(made.penalties.get(k) == value for made in fits)
    ]
    captions = []
    for release, made, time in zip(releases, fits, times, strict=True):
        # Between methods, the public needs only their names.
        caption = made.caption(common * one_method) if one_method or release.audience == "internal" else ""
        if caption and made.criterion and made.steps > 1 and release.step == made.selected:
            caption += " (best fit)"
        parts = [time * (len(set(times)) > 1), made.title * (not one_method or not caption), caption]
        captions.append(". ".join(filter(None, parts)))
    return captions


def _places(release: Release) -> pd.DataFrame:
    """Outliers are named first, by their strength, and then the areas with the most people."""
    shapes, layer, ids = release.shapes, release.shown.layer, release.shapes["area_id"]
    names = pd.Series(area_names(shapes), shapes.index)
    is_code = (names.str.lower() == ids.str.lower()) & ids.str.contains(r"\d") | names.str.contains(r"\d{5}")
    is_outlier = (np.nan_to_num(layer("flag")) != 0) & ("cluster" not in release.layers)
    keys = (-np.nan_to_num(layer("total")), -np.nan_to_num(np.abs(layer("effect"))) * is_outlier, ~is_outlier)
    return pd.DataFrame(shapes[["lon", "lat", "geometry"]]).assign(
        name=names.mask(is_code, ""),
        region="" if release.shown.regions is None else release.shown.regions,
        rank=np.lexsort(keys).argsort(),
    )
