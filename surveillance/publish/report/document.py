"""The report: one HTML file that needs nothing else, runs nothing and prints well."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from surveillance import wording
from surveillance.disclosure.release import Release, diagnostics_for
from surveillance.disclosure.reliability import STANDARDS
from surveillance.inference.diagnostics import Diagnostics
from surveillance.layers import LAYERS
from surveillance.methods.registry import NAMES, get_method
from surveillance.publish.maps.classes import MARKS, layers_of
from surveillance.publish.maps.drawing import QUIET, house_style, symbol
from surveillance.publish.maps.sheets import SYNTHETIC, Sheet, source_line
from surveillance.publish.report import report_tables
from surveillance.study import Study
from surveillance.version import VERSION

if TYPE_CHECKING:
    from surveillance.publish.outputs import Outputs

DPI = 180


def write_report(outputs: Outputs) -> bytes:
    result, release, study = outputs.result, outputs.release, outputs.result.study
    method = get_method(result.method) if result.method in NAMES else None
    diagnostics = diagnostics_for(result, release)
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=outputs.options.map_title or study.about.title,
        internal=release.audience == "internal",
        notice=release.notice,
        source=source_line(study.about, outputs.options),
        method_note=wording.method_note(result, release.step),
        findings=release.findings,
        warnings=release.warnings,
        maps=_maps(outputs),
        tables=report_tables.findings(study, release),
        quality=report_tables.quality(release),
        intake_notes=release.intake.get("notes", []),
        withheld=release.withheld,
        diagnostics=diagnostics and _diagnostics(study, release, diagnostics),
        description=method.description if method else "",
        citations=method.citations if method else (),
        reference=wording.reference_note(result),
        reliability=STANDARDS[study.kind],
        version=VERSION,
        settings=", ".join(f"{key}={value}" for key, value in result.settings.items() if value is not None),
        inputs=study.about.inputs,
    )
    return page.encode(errors="replace")


def _maps(outputs: Outputs) -> list[dict[str, str]]:
    """The chosen layer, the method's main one, the crude rates that they smooth, and the panel."""

    def figure(sheet: Sheet, name: str, caption: str) -> dict[str, str]:
        # The page has the title and the notes. A picture copied out of it keeps its warnings.
        bare = replace(sheet, title="", subtitle="", notes=[SYNTHETIC] * outputs.result.study.about.synthetic)
        return {"image": _embedded(outputs.draw(bare, "png", DPI)), "name": name, "caption": caption}

    result, figures = outputs.result, []
    for layer in dict.fromkeys([outputs.layer, result.main_layer, "crude"]):
        if layer in layers_of(result):
            sheet = outputs.sheet(layer)
            if layer != outputs.layer:
                sheet = replace(sheet, legend_title=sheet.scheme.title)
            whom = wording.reference_note(result) * (layer == "baseline")
            figures.append(figure(sheet, sheet.scheme.title, f"{LAYERS[layer].meaning} {whom}"))
    if outputs.has_panel:
        figures.append(figure(outputs.panel, "Fits compared", "All of these maps share one colour scale."))
    return figures


def _diagnostics(study: Study, release: Release, diagnostics: Diagnostics) -> dict[str, Any]:
    summary, sentences = diagnostics.summary, []
    if spread := _before_and_after(summary["dispersion_before"], summary["dispersion"]):
        sentences.append(f"Dispersion is {spread}. Chance alone would give about 1.")
    pattern = [(summary[key] or {}).get("I") for key in ("moran_before", "moran_after")]
    if moran := _before_and_after(*pattern):
        sentences.append(f"Moran's I of the residuals is {moran}. Above 0, neighbours are alike.")
    caption = (
        "Residuals should form an even band and follow the line of the half-normal plot. By chance alone, "
        "95% and 99.8% of areas would fall within the funnel's dashed and solid limits."
    )
    if (release.status == "withheld").any():
        caption += " Withheld areas are not plotted, so the plots lack the smallest counts."
    with house_style():
        content = io.BytesIO()
        _plots(study, release, diagnostics).savefig(content, format="png", dpi=DPI)
    return {"image": _embedded(content.getvalue()), "caption": caption, "sentences": sentences}


def _before_and_after(before: float | None, after: float | None) -> str:
    parts = (
        (before, "without the spatial term"),
        (after, "with it" if before is not None else "after the fit"),
    )
    return " and ".join(f"{value:.2f} {words}" for value, words in parts if value is not None)


def _plots(study: Study, release: Release, diagnostics: Diagnostics) -> Figure:
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    axes = figure.subplot_mosaic([["residuals", "normal"], ["funnel", "funnel"]])
    areas, normal, limits = diagnostics.areas, diagnostics.half_normal, diagnostics.funnel
    unit = wording.unit_of(study)
    flags = (
        np.zeros(len(study.areas))
        if "cluster" in release.layers
        else release.layers.get("flag", np.zeros(len(study.areas)))
    )

    def points(name: str, across: ArrayLike, up: ArrayLike, rows: ArrayLike) -> None:
        x, y, flag, many = np.asarray(across), np.asarray(up), flags[np.asarray(rows, int)], len(areas) > 1500
        axes[name].plot(
            x[flag == 0], y[flag == 0], "o", color="#2a6f97", ms=1.5 if many else 3, mew=0, alpha=0.55
        )
        for sign, mark in MARKS.items():
            axes[name].plot(x[flag == sign], y[flag == sign], **symbol(mark, 3.5 if many else 5.5))

    points("residuals", areas["fitted"] * unit.factor, areas["residual"], areas["row"])
    axes["residuals"].axhline(0, color=QUIET, linewidth=0.7)
    points("normal", normal["quantile"], normal["residual"], normal["row"])
    axes["normal"].fill_between(
        normal["quantile"], normal["lower"], normal["upper"], color="#dfe4ea", linewidth=0
    )
    axes["normal"].plot(normal["quantile"], normal["quantile"], color=QUIET, linewidth=0.7)
    points("funnel", areas["size"], areas["observed"] * unit.factor, areas["row"])
    if len(areas):
        axes["funnel"].set_xscale("log")
        axes["funnel"].xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if areas["size"].max() < 1000 * areas["size"].min() else (1,))
        )
    for name in limits.columns.drop("size"):
        style = "--" if name.endswith("95") else "-"
        axes["funnel"].plot(limits["size"], limits[name] * unit.factor, style, color=QUIET, linewidth=0.7)
    axes["funnel"].xaxis.set(
        major_formatter=FuncFormatter(lambda size, _: f"{size:,g}"), minor_formatter=NullFormatter()
    )

    size = {"binomial": "Effective sample size", "poisson": "Expected cases", "gaussian": "Precision"}[
        study.kind
    ]
    suffix = f" ({unit.suffix.strip()})" if unit.suffix else ""
    labels: Mapping[str, tuple[str, str, str]] = {
        "residuals": ("Residuals", wording.layer_title(study, "fitted") + suffix, "Deviance residual"),
        "normal": ("Half-normal plot", "Expected by chance", "Absolute residual"),
        "funnel": ("Funnel plot", size, wording.layer_title(study, "crude") + suffix),
    }
    for name, (title, across, up) in labels.items():
        axes[name].set_title(title, loc="left", size=10, weight="bold")
        axes[name].set_xlabel(across, size=8.5)
        axes[name].set_ylabel(up, size=8.5)
        axes[name].tick_params(which="both", labelsize=8, color=QUIET)
        axes[name].spines[["top", "right"]].set_visible(False)
    return figure


def _embedded(png: bytes) -> str:
    """Pictures are rasters: a vector plot would carry every point's exact value."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
