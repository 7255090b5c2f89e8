"""The files of an export, by name. `export` writes them all; the page asks for one at a time."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.analysis import fit
from surveillance.disclosure.release import INTERNAL, Release, disclose
from surveillance.errors import InputError
from surveillance.publish.bundle import write_bundle
from surveillance.publish.folder import SUMMARY, files_to_replace, fingerprints, write_folder
from surveillance.publish.maps.classes import layers_of
from surveillance.publish.maps.sheets import Sheet, compose, source_line
from surveillance.publish.options import MOST_MAPS, ExportOptions
from surveillance.publish.tables import geodata, spreadsheets
from surveillance.result import Result
from surveillance.settings import Settings
from surveillance.version import VERSION

if TYPE_CHECKING:
    from surveillance.publish.maps.canvas import Canvas

Fit = tuple[Result, int | None]

ALWAYS = ("areas.csv", "clusters.csv", "coefficients.csv", "path.csv", "map.png", SUMMARY)


def export(result: Result, folder: str | PathLike[str], **options: Any) -> list[Path]:
    """Write a result's tables, summary and map into a folder, and return the files' paths.

    The options are the fields of `ExportOptions`, such as `audience="internal"` or `formats=["pdf"]`.
    Files are public unless asked otherwise. They replace an earlier export in the folder, and nothing else.
    """
    outputs = Outputs(result, ExportOptions.of(options))
    files = outputs.all_files()
    write_folder(Path(folder), files, outputs.options.audience == "public")
    return [Path(folder) / name for name in files]


def check_export(
    folder: str | PathLike[str], inputs: Iterable[str | PathLike[str]] = (), /, **options: Any
) -> None:
    """Refuse bad options, or a folder that cannot take the outputs, before a long fit and not after it.

    inputs: the files that the run reads, which must not be among those that it clears away.
    """
    ExportOptions.of(options)
    leaving = {
        (Path(folder) / name).resolve() for name in files_to_replace(Path(folder), ALWAYS, public=False)
    }
    for path in inputs:
        if Path(path).resolve() in leaving:
            raise InputError(
                f"'{path}' belongs to the export in '{folder}', which this run would replace. "
                "Choose another folder for the outputs."
            )


@dataclass(frozen=True, eq=False)
class Outputs:
    """The page adds to the options what only it has.

    beside: further fits of the same study, for the panel.
    pinned: a result that the map shares its scale with, as it does on the screen.
    outlines: shapes with a `label`, to draw on top.
    """

    result: Result
    options: ExportOptions
    beside: Sequence[Fit] = ()
    pinned: Result | None = None
    outlines: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        step, last = self.options.step, len(self.result.steps) - 1
        if step is not None and step > last:
            raise InputError(f"There is no step {step}: the rows of path.csv run from 0 to {last}.")
        layers = [name for name in layers_of(self.result) if name in self.release.layers]
        if self.layer not in layers:
            raise InputError(f"This fit has no layer '{self.layer}'. Choose one of: {', '.join(layers)}.")
        if self.options.panel and not has_penalties(self.result):
            raise InputError(
                "A panel of penalties needs a fit that tried several. Ask for a panel of methods."
            )

    @cached_property
    def release(self) -> Release:
        return self._disclose(self.result, self.options.step)

    @property
    def layer(self) -> str:
        return self.options.map_layer or self.result.main_layer

    def file(self, name: str) -> bytes:
        """One file, whether or not the options' formats ask for it."""
        if name not in self._writers:
            raise InputError(f"This export has no file '{name}'. It has: {', '.join(self._writers)}.")
        return self._writers[name][1]()

    def names(self) -> list[str]:
        """Every file that could be made."""
        return list(self._writers)

    def all_files(self) -> dict[str, bytes]:
        """The files that the options ask for. The summary comes last, because it lists the others."""
        wanted = [name for name, (kind, _) in self._writers.items() if not kind or self.options.wants(kind)]
        files = {name: self.file(name) for name in wanted if name != SUMMARY}
        return files | {SUMMARY: self._summary_file(fingerprints(files))}

    def main_sheet(self) -> Sheet:
        """The panel if one was asked for, or else the map."""
        asked = self.beside or self.options.panel or self.options.panel_methods
        return self.panel if asked else self.sheet(self.layer)

    def sheet(self, layer: str) -> Sheet:
        shared = [
            each for each in dict.fromkeys([self.result, self.pinned]) if each and layer in layers_of(each)
        ]
        return compose([(self.result, self.release)], layer, self.options, shared, self.outlines)

    def draw(self, sheet: Sheet, kind: str, dpi: int = 300) -> bytes:
        from surveillance.publish.maps.drawing import draw

        return draw(sheet, self._canvas, kind, dpi)

    @property
    def has_panel(self) -> bool:
        options = self.options
        return bool(self.beside or options.panel or options.panel_methods or self.result.beside is not None)

    @cached_property
    def _writers(self) -> dict[str, tuple[str, Callable[[], bytes]]]:
        """Each file's format (empty if it is always written) and what makes it."""
        release, axes = self.release, self.result.axes
        tables = release.tables | {"dictionary": spreadsheets.dictionary(release, axes)}
        writers: dict[str, tuple[str, Callable[[], bytes]]] = {
            f"{name}.csv": ("", partial(spreadsheets.as_csv, table)) for name, table in tables.items()
        }
        writers[SUMMARY] = ("", partial(self._summary_file, {}))
        for stem in ("map", "panel") if self.has_panel else ("map",):
            for kind in ("png", "svg", "pdf"):
                writers[f"{stem}.{kind}"] = (
                    kind * (kind != "png"),
                    partial(self._picture, kind, stem == "panel"),
                )
        writers["tables.xlsx"] = ("xlsx", lambda: spreadsheets.as_workbook(release, self._about(), axes))
        writers["areas.gpkg"] = ("gpkg", partial(geodata.as_geopackage, release))
        writers["areas.geojson"] = (
            "geojson",
            lambda: geodata.as_geojson(geodata.areas(release), release.notice),
        )
        if geodata.group_layer(release):
            writers["zones.geojson"] = (
                "geojson",
                lambda: geodata.as_geojson(geodata.zones(release), release.notice),
            )
        writers["report.html"] = ("html", self._report)
        if release.audience == "internal":
            writers["bundle.zip"] = ("bundle", partial(write_bundle, self.result, self.options))
            writers["INTERNAL.txt"] = (
                "",
                f"{INTERNAL}\nThis applies to every file that {SUMMARY} lists.\n".encode,
            )
        return writers

    @cached_property
    def _canvas(self) -> Canvas:
        from surveillance.publish.maps.canvas import Canvas

        return Canvas.of(self.release.shapes)

    @cached_property
    def panel(self) -> Sheet:
        result, options = self.result, self.options
        steps = _along_first_penalty(result, self.release.step, options.panel) if options.panel else None
        shared = {name: value for name, value in result.settings.items() if name in Settings.model_fields}
        fits: list[Fit] = [(result, step) for step in steps or [self.release.step]]
        fits += [*self.beside, *((fit(result.study, name, **shared), None) for name in options.panel_methods)]
        if len(fits) == 1:
            fits.append((result, result.beside if result.beside != self.release.step else result.selected))
        if len(fits) > MOST_MAPS:
            raise InputError(f"A panel holds up to {MOST_MAPS} maps, and this one would have {len(fits)}.")
        results = list(dict.fromkeys(each for each, _ in fits))
        choices = (self.layer, "fitted", "baseline", "relative_risk", "flag", "crude")
        layer = next(name for name in choices if all(name in layers_of(each) for each in results))
        releases = [(each, self._disclose(each, step)) for each, step in fits]
        return compose(releases, layer, options, results, self.outlines)

    def _disclose(self, result: Result, step: int | None) -> Release:
        return disclose(result, step, self.options.audience, self.options.threshold)

    def _picture(self, kind: str, panel: bool) -> bytes:
        return self.draw(self.panel if panel else self.sheet(self.layer), kind)

    def _report(self) -> bytes:
        from surveillance.publish.report.document import write_report

        return write_report(self)

    def _about(self) -> list[str]:
        """The workbook's first sheet."""
        result, release, about = self.result, self.release, self.result.study.about
        lines = [
            self.options.map_title or about.title,
            release.notice,
            *release.findings,
            f"Method: {wording.method_note(result, release.step)}",
            wording.reference_note(result),
            source_line(about, self.options),
            *release.withheld,
            *(f"Warning: {text}" for text in release.warnings),
            f"Made with Prevalens {VERSION}. The sheet 'dictionary' explains every column.",
        ]
        return [line for line in lines if line]

    def _summary_file(self, files: dict[str, str]) -> bytes:
        result, release, about = self.result, self.release, self.result.study.about
        summary = {
            "audience": release.audience,
            "notice": release.notice,
            "title": about.title,
            "outcome": about.outcome,
            "synthetic": about.synthetic,
            "credit": about.credit,
            "kind": result.study.kind,
            "method": result.method,
            "settings": result.settings,
            "seed": result.settings.get("seed"),
            "penalties": release.penalties,
            "criterion": result.criteria[0] if result.criteria else None,
            "step": release.step,
            "selected_step": result.selected,
            "reference": result.reference,
            "findings": release.findings,
            "areas": {name: int((release.status == name).sum()) for name in wording.STATUS_LABELS},
            "warnings": release.warnings,
            "threshold": release.threshold if release.audience == "public" else None,
            "withheld": release.withheld,
            "details": release.details,
            "fit_seconds": result.fit_seconds,
            "version": VERSION,
            "inputs": about.inputs,
            "intake": release.intake,
            "files": files,
        }
        # JSON has no NaN or infinity, so they are read back as null.
        plain = json.loads(
            json.dumps(summary, default=lambda value: value.tolist()), parse_constant=lambda _: None
        )
        return f"{json.dumps(plain, indent=2)}\n".encode()


def has_penalties(result: Result) -> bool:
    return bool(result.axes) and len(result.steps) > 1


def _along_first_penalty(result: Result, step: int, count: int) -> list[int]:
    """Up to `count` steps along the first penalty that varies, the others held as near `step`'s as can be."""
    table = pd.DataFrame([each.penalties for each in result.steps])[list(result.axes)]
    ranks = table.rank(method="dense")
    first = next((name for name in table if table[name].nunique() > 1), table.columns[0])
    distance = (ranks - ranks.iloc[step]).drop(columns=first).abs().sum(axis=1)
    line = distance.groupby(table[first]).idxmin().to_numpy(copy=True)
    here = int(ranks[first][step]) - 1
    line[here] = step
    places = np.unique(np.linspace(0, len(line) - 1, count + 2 * (len(line) > 2 * count)).round().astype(int))
    places = places[1:-1] if len(places) > count else places  # the ends of a long grid show little
    places[np.abs(places - here).argmin()] = here
    return line[places].tolist()
