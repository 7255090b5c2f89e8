"""What a finished map shows: each area's class, look and symbol, and the words around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.disclosure.release import INTERNAL, Release
from surveillance.disclosure.reliability import rests_alone
from surveillance.layers import LAYERS
from surveillance.names import area_names
from surveillance.publish.maps.classes import LOOKS, Scheme, difference_legend
from surveillance.publish.options import ExportOptions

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
    frame = _frame(release, layer, scheme, "")
    sheet = _sheet([release], [frame], layer, scheme, options)
    subtitle, brief = _subject(release, layer), ""
    if release.period in (None, len(release.terms.periods) - 1) and LAYERS[layer].scale == "rate":
        brief = wording.brief((release.whole or release).shown, release.region, layer)
    elif layer in ("cluster", "relative_risk", "flag") and "cluster" in release.layers:
        found = len(release.clusters)
        subtitle += f" {wording.counted(found, 'cluster')} found." if found else " No cluster was found."
    meaning = sheet.meaning
    if not np.array_equal(wording.mapped(release.layers, layer), release.layers[layer], equal_nan=True):
        meaning += " Outliers show their own estimate."
    return replace(sheet, subtitle=subtitle, brief=brief, meaning=meaning)


def panel(
    releases: Sequence[Release], layer: str, scheme: Scheme, options: ExportOptions, lettered: bool
) -> Sheet:
    """Several fits on one scale. Penalties that they all share are not in the captions."""
    captions = _captions(releases)
    if lettered:
        captions = [f"{letter} · {caption}" for letter, caption in zip("AB", captions, strict=True)]
    frames = [_frame(each, layer, scheme, caption) for each, caption in zip(releases, captions, strict=True)]
    return _sheet(releases, frames, layer, scheme, options)


def series(releases: Sequence[Release], layer: str, scheme: Scheme, options: ExportOptions) -> Sheet:
    """One fit in several periods."""
    terms = releases[0].terms
    frames = [_frame(each, layer, scheme, terms.periods[each.period or 0]) for each in releases]
    some = f", for {len(releases)} of the {len(terms.periods):,}" * (len(releases) < len(terms.periods))
    sheet = _sheet(releases, frames, layer, scheme, options)
    subject = f"{terms.title(layer)} by {terms.every}{some}."
    return replace(sheet, subtitle=_sentences(subject, terms.adjustment.sentence(layer)))


def difference(first: Release, second: Release, layer: str, options: ExportOptions) -> Sheet:
    """The second less the first, wherever both may be shown."""
    values = second.layers[layer] - first.layers[layer]
    scheme = difference_legend(layer, values, second.terms, options.palette, options.breaks, options.classes)
    nothing, (a, b) = np.zeros(len(values)), _captions([first, second])
    frame = Frame("", scheme.index(values), _gaps(second, np.isnan(values)), nothing, nothing, "")
    sheet = _sheet([first, second], [frame], layer, scheme, options)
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
    terms, when = release.terms, ""
    if terms.periods and (release.period is not None or not terms.span):
        is_pooled = layer.partition("_")[0] in (
            "change",
            "drift",
            "rise",
            "history",
            "direct",
            "ratio",
            "cluster",
        )
        if release.period is not None and layer in release.periods:
            when = f" in {terms.periods[release.period]}"
        elif is_pooled or layer in ("crude", "total", "versus_crude") or "cluster" in release.layers:
            when = f", {terms.periods[0]} to {terms.periods[-1]}"
        else:
            when = f" in {terms.periods[-1]}"
    return _sentences(f"{terms.title(layer)}{when}.", terms.adjustment.sentence(layer), terms.span)


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _captions(releases: Sequence[Release]) -> list[str]:
    fits = [each.provenance for each in releases]
    one_method = len({made.title for made in fits}) == 1
    common = [
        k for k, value in fits[0].penalties.items() if all(made.penalties.get(k) == value for made in fits)
    ]
    captions = []
    for release, made in zip(releases, fits, strict=True):
        # Between methods, the public needs only their names.
        caption = made.caption(common * one_method) if one_method or release.audience == "internal" else ""
        if caption and made.criterion and made.steps > 1 and release.step == made.selected:
            caption += " (best fit)"
        captions.append(". ".join(filter(None, [made.title * (not one_method or not caption), caption])))
    return captions


def _frame(release: Release, layer: str, scheme: Scheme, caption: str) -> Frame:
    status, layers, nothing = release.status, release.layers, np.zeros(len(release.status))
    values = wording.mapped(layers, layer, status)
    classes = scheme.index(values)
    looks = _gaps(release, classes < 0)
    if LAYERS[layer].scale in ("rate", "ratio") or layer == "versus":
        looks["predicted"] = (classes >= 0) & np.isin(status, ("no_data", "excluded"))
        looks["censored"] = (classes >= 0) & (status == "suppressed_in_source")
    looks["unreliable"] = release.unreliable & rests_alone(layers, layer) & (classes >= 0)
    flags, zones, clusters = (
        np.nan_to_num(layers.get(name, nothing)) for name in ("flag", "zone", "cluster")
    )
    only_zones = "zone" in layers and "flag" not in layers
    by_zone = layer == "zone" or (only_zones and layer in ("baseline", "trend", "adjusted", "fitted"))
    return Frame(
        caption=caption,
        classes=classes,
        looks={name: chosen for name, chosen in looks.items() if chosen.any()},
        flags=nothing if "cluster" in layers or layer.startswith(("change", "drift")) else flags,
        groups=(zones if by_zone else clusters).astype(int),
        group_label="Zone" if by_zone else "Cluster",
    )


def _gaps(release: Release, blank: np.ndarray) -> dict[str, np.ndarray]:
    """Why each area without a colour has none."""
    coarsened = release.tables["areas"].get("rounded", False)
    reason = np.where(release.status != "ok", release.status, np.where(coarsened, "withheld", "no_data"))
    return {name: chosen for name in LOOKS if (chosen := blank & (reason == name)).any()}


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
