"""The report: one HTML file that needs nothing else, runs nothing and prints well."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.figure import Figure

from surveillance.disclosure.release import Release
from surveillance.disclosure.reliability import STANDARDS
from surveillance.inference.diagnostics import Diagnostics
from surveillance.publish.maps.drawing import draw
from surveillance.publish.maps.sheets import SYNTHETIC, Sheet, method_line, source_line, title_of
from surveillance.publish.maps.style import house_style
from surveillance.publish.options import ExportOptions
from surveillance.publish.report import alerts, inequality, plots, tables
from surveillance.version import VERSION

DPI = 180
# In inches. The first map shares a page with the headline, and a later one must not leave much of one empty.
FIRST_MAP, LATER_MAP, PANEL_MAP = 4.9, 2.8, 2.1


@dataclass(frozen=True)
class Maps:
    main: Sheet
    further: list[Sheet]
    over_time: list[Sheet]


def write_report(
    release: Release, options: ExportOptions, maps: Maps, diagnostics: Diagnostics | None
) -> bytes:
    made, about, internal = release.provenance, release.about, release.audience == "internal"
    has_course = len(release.shown.table("course")) > 1
    page = _template().render(
        title=title_of(release, options),
        internal=internal,
        notice=release.notice,
        source=source_line(release, options),
        method=method_line(release) if options.note is None else options.note,
        findings=release.findings,
        cautions=release.cautions,
        warnings=[each for each in release.for_readers("warning") if each not in release.cautions],
        map=_map(release, maps.main, FIRST_MAP),
        clusters=release.clusters,
        curves="curves" in release.tables and _chart(lambda: alerts.curves_plot(release)),
        alerts=alerts.alert_tables(release),
        priorities=tables.priority_places(release, options),
        places=tables.places(release),
        inequality=[
            (each, _chart(partial(inequality.plot, each.charts))) for each in inequality.sections(release)
        ],
        course=has_course and _chart(lambda: plots.course_plot(release)),
        course_table=tables.course(release),
        over_time=[_map(release, sheet, LATER_MAP) for sheet in maps.over_time],
        maps=[_map(release, sheet, LATER_MAP) for sheet in maps.further],
        models=tables.models(release),
        quality=tables.quality(release),
        is_part=release.region is not None,
        intake_notes=[*release.account, *release.for_readers("note")],
        withheld=release.withheld,
        diagnostics=diagnostics and _diagnostics(release, diagnostics),
        description=made.description,
        citations=made.citations,
        reliability=STANDARDS[release.terms.kind],
        version=VERSION,
        settings=", ".join(f"{k}={value}" for k, value in made.settings.items() if value is not None)
        * internal,
        inputs=about.inputs,
    )
    return page.encode(errors="replace")


@cache
def _template() -> jinja2.Template:
    text = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(text, autoescape=True, undefined=jinja2.StrictUndefined)


def _map(release: Release, sheet: Sheet, tallest: float) -> dict[str, str]:
    """The page has the title and the notes. A picture copied out of it keeps its warnings."""
    bare = replace(
        sheet,
        title="",
        subtitle="",
        brief="",
        meaning="",
        notes=[SYNTHETIC] * release.about.synthetic,
        tallest=tallest if len(sheet.frames) <= 3 else PANEL_MAP,
        inset=sheet.inset and tallest == FIRST_MAP,
        labels=sheet.labels and tallest == FIRST_MAP,
        scale_bar=sheet.scale_bar and tallest == FIRST_MAP,
    )
    return {"image": _embedded(draw(bare, "png", DPI)), "name": sheet.subtitle, "caption": sheet.meaning}


def _diagnostics(release: Release, diagnostics: Diagnostics) -> dict[str, Any]:
    summary, sentences = diagnostics.summary, []
    if spread := _before_and_after(summary["dispersion_before"], summary["dispersion"]):
        sentences.append(f"Dispersion is {spread}. Chance alone would give about 1.")
    pattern = [(summary[key] or {}).get("I") for key in ("moran_before", "moran_after")]
    if moran := _before_and_after(*pattern):
        sentences.append(f"Moran's I of the residuals is {moran}. Above 0, neighbours are alike.")
    caption = (
        "Few residuals should lie beyond ±2, or above the band of the half-normal plot. Smoothing leaves "
        "those of high estimates positive. By chance alone, 95% and 99.8% of areas would fall within the "
        "funnel's dashed and solid limits."
    )
    if (release.status == "withheld").any():
        caption += " Withheld areas are not plotted, so the plots lack the smallest counts."
    image = _chart(lambda: plots.diagnostic_plots(release, diagnostics))
    return {"image": image, "caption": caption, "sentences": sentences}


def _before_and_after(before: float | None, after: float | None) -> str:
    parts = (
        (before, "without the spatial term"),
        (after, "with it" if before is not None else "after the fit"),
    )
    return " and ".join(f"{value:z.2f} {words}" for value, words in parts if value is not None)


def _chart(plot: Callable[[], Figure]) -> str:
    content = io.BytesIO()
    with house_style():
        plot().savefig(content, format="png", dpi=DPI)
    return _embedded(content.getvalue())


def _embedded(png: bytes) -> str:
    """Pictures are rasters: a vector plot would carry every point's exact value."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
