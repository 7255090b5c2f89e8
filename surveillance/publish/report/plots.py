"""The report's charts."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from surveillance.disclosure.release import Release
from surveillance.inference.diagnostics import Diagnostics
from surveillance.publish.maps.classes import MARKS
from surveillance.publish.maps.style import QUIET, symbol
from surveillance.publish.options import printable

BLUE = "#2a6f97"


def course_plot(release: Release) -> Figure:
    """The whole map's rate through time, with its 95% band."""
    course, terms, unit = release.tables["course"], release.terms, release.terms.unit()
    figure = Figure(figsize=(8, 2.2), layout="constrained")
    axes, across = figure.subplots(), np.arange(len(course))
    rate, lower, upper = (
        unit.scaled(course[f"estimate{end}"].astype(float)) for end in ("", "_lower", "_upper")
    )
    axes.fill_between(across, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(across, rate, "o-", color=BLUE, markersize=4 * (len(course) <= 30))
    if terms.kind != "gaussian":
        axes.set_ylim(0, 1.1 * np.nanmax(upper, initial=1e-9))
    ticks = [
        int(at) for at in MaxNLocator(7, integer=True).tick_values(0, across[-1]) if 0 <= at <= across[-1]
    ]
    axes.set_xticks(ticks, [printable(course["period"].iloc[at]) for at in ticks])
    axes.set_ylabel(f"{terms.title('estimate')} ({unit.suffix.strip()})".removesuffix(" ()"), size=8.5)
    axes.tick_params(labelsize=8, color=QUIET)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def diagnostic_plots(release: Release, diagnostics: Diagnostics) -> Figure:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplot_mosaic([["residuals", "normal"], ["funnel", "funnel"]])
    areas, normal, limits = diagnostics.areas, diagnostics.half_normal, diagnostics.funnel
    terms, unit = release.terms, release.terms.unit()
    flags = np.nan_to_num(release.shown.layer("flag")) * ("cluster" not in release.layers)

    def points(name: str, across: ArrayLike, up: ArrayLike, rows: ArrayLike) -> None:
        x, y, flag, many = np.asarray(across), np.asarray(up), flags[np.asarray(rows, int)], len(areas) > 1500
        axes[name].plot(x[flag == 0], y[flag == 0], "o", color=BLUE, ms=1.5 if many else 3, mew=0, alpha=0.55)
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
        major_formatter=FuncFormatter(lambda size, _: f"{size:,.10g}"), minor_formatter=NullFormatter()
    )

    size = {"binomial": "Effective sample size", "poisson": "Expected cases", "gaussian": "Precision"}[
        terms.kind
    ]
    suffix = f" ({unit.suffix.strip()})" if unit.suffix else ""
    labels: Mapping[str, tuple[str, str, str]] = {
        "residuals": ("Residuals", terms.title("fitted") + suffix, "Deviance residual"),
        "normal": ("Half-normal plot", "Expected by chance", "Absolute residual"),
        "funnel": ("Funnel plot", size, terms.title("crude") + suffix),
    }
    for name, (title, across, up) in labels.items():
        axes[name].set_title(title, loc="left", size=10, weight="bold")
        axes[name].set_xlabel(across, size=8.5)
        axes[name].set_ylabel(up, size=8.5)
        axes[name].tick_params(which="both", labelsize=8, color=QUIET)
        axes[name].spines[["top", "right"]].set_visible(False)
    return figure
