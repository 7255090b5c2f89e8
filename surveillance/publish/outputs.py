"""The files of an export, by name. `export` writes them all; the page asks for one at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

from surveillance.disclosure.explanation import share_withheld
from surveillance.disclosure.release import INTERNAL, Release
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.inference.diagnostics import diagnose
from surveillance.inference.inquiry.answer import answer
from surveillance.intake.resolving import as_toml
from surveillance.names import file_stem
from surveillance.publish.bundle import write_bundle
from surveillance.publish.figures import NO_REGIONS, Figures
from surveillance.publish.folder import SUMMARY, files_to_replace, fingerprints, write_folder
from surveillance.publish.inquiry.record import public_answer
from surveillance.publish.maps.sheets import Sheet, title_of
from surveillance.publish.options import ExportOptions
from surveillance.publish.project.atlas import write_atlas
from surveillance.publish.project.chapter import Chapter
from surveillance.publish.tables import geodata
from surveillance.publish.tables.dictionary import dictionary
from surveillance.publish.tables.inquiry import inquiry_table
from surveillance.publish.tables.region_codes import with_region_codes
from surveillance.publish.tables.spreadsheets import as_csv
from surveillance.publish.tables.summary import as_summary
from surveillance.publish.tables.workbook import as_workbook
from surveillance.result import Result
from surveillance.wording.inquiry import Reply

ALWAYS = ("areas.csv", "clusters.csv", "coefficients.csv", "path.csv", "map.png", SUMMARY)
MOST_REPORTS = 500


def export(
    result: Result, folder: str | PathLike[str], *, record: str | PathLike[str] | None = None, **options: Any
) -> list[Path]:
    """Write a result's tables, summary and map into a folder, and return the files' paths.

    The options are the fields of `ExportOptions`, such as `audience="internal"` or `formats=["pdf"]`.
    Files are public unless asked otherwise. They replace an earlier export in the folder, and nothing else.

    record: a folder that remembers public answers to inquiries, so that later ones are checked against them.
        Without it, an answer gives only counts that follow from the other public files.
    """
    outputs = Outputs(result, ExportOptions.of(options), record=None if record is None else Path(record))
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
class Outputs(Figures):
    """record: the folder of public answers to inquiries. Making a file of one adds it there."""

    record: Path | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.check()

    def file(self, name: str) -> bytes:
        """One file, whether or not the options' formats ask for it."""
        if name not in self._writers:
            raise InputError(f"This export has no file '{name}'. It has: {', '.join(self._writers)}.")
        return self._writers[name][1]()

    def names(self) -> list[str]:
        """Every file that could be made, but for the regions' reports."""
        return list(self._writers)

    def all_files(self) -> dict[str, bytes]:
        """The files that the options ask for. The summary comes last, because it lists the others."""
        wanted = [name for name, (kind, _) in self._writers.items() if not kind or self.options.wants(kind)]
        files = {name: self.file(name) for name in wanted if name != SUMMARY}
        files |= self.region_reports() if self.options.region_reports else {}
        return files | {SUMMARY: self._summary(fingerprints(files))}

    @cached_property
    def reply(self) -> Reply:
        options, inquiry = self.options, self.options.inquiry
        if options.audience == "internal":
            return Reply(answer(self.result, inquiry, options.step), self.whole.terms)
        found = public_answer(self.result, inquiry, options.threshold, self.record, options.step, keep=True)
        return Reply(found, self.whole.terms)

    def region_reports(self) -> dict[str, bytes]:
        """All come from one release of the whole map, so none can be subtracted from another."""
        if not (regions := self.whole.regions):
            raise InputError(NO_REGIONS)
        if len(regions) > MOST_REPORTS:
            raise InputError(
                f"{len(regions):,} regions are too many for a report each; the limit is {MOST_REPORTS}. "
                "Choose larger regions, or export them one at a time with --region."
            )
        files: dict[str, bytes] = {}
        for number, region in enumerate(regions, 1):
            stem = file_stem(f"report {region.lower()}")[:60]
            if stem == "report" or f"{stem}.html" in files:
                stem += f"--{number}"
            files[f"{stem}.html"] = self._report(self.whole.within(region), every=True)
        return files

    def draw(self, sheet: Sheet, kind: str, dpi: int = 300) -> bytes:
        from surveillance.publish.maps.drawing import draw

        return draw(sheet, kind, dpi)

    @cached_property
    def _writers(self) -> dict[str, tuple[str, Callable[[], bytes]]]:
        """Each file's format (empty if it is always written) and what makes it."""
        release, options = with_region_codes(self.release), self.options
        tables = {**release.tables, "dictionary": dictionary(release, options.has_place)}
        writers: dict[str, tuple[str, Callable[[], bytes]]] = {
            f"{name}.csv": ("", partial(as_csv, table)) for name, table in tables.items()
        }
        writers[SUMMARY] = ("", partial(self._summary, {}))
        for stem, sheet in self._pictures.items():
            for kind in ("png", "svg", "pdf"):
                writers[f"{stem}.{kind}"] = (kind * (kind != "png"), partial(self._picture, sheet, kind))
        writers["tables.xlsx"] = ("xlsx", partial(as_workbook, release, options))
        writers["areas.gpkg"] = ("gpkg", partial(geodata.as_geopackage, release))
        writers["areas.geojson"] = ("geojson", partial(geodata.as_geojson, release, geodata.areas))
        if geodata.group_layer(release):
            writers["zones.geojson"] = ("geojson", partial(geodata.as_geojson, release, geodata.zones))
        writers["report.html"] = ("html", partial(self._report, self.release))
        writers["atlas.html"] = ("atlas", self._atlas)
        if options.has_place:
            writers["inquiry.csv"] = ("", lambda: as_csv(inquiry_table(self.reply.answer)))
            writers["inquiry.html"] = ("", self._letter)
        if release.audience == "internal":
            label = f"{INTERNAL}\nThis applies to every file that {SUMMARY} lists.\n"
            writers["bundle.zip"] = ("bundle", partial(write_bundle, self.result, options))
            if resolved := self.result.study.about.resolved:
                writers["recipe.toml"] = ("", partial(as_toml, resolved))
            writers["INTERNAL.txt"] = ("", label.encode)
        return writers

    @property
    def _pictures(self) -> dict[str, Callable[[], Sheet]]:
        pictures = {"map": lambda: self.main}
        if self.has_panel:
            pictures["panel"] = lambda: self.panel
        # The public have no map of past alerts.
        if self.release.periods and (self.release.audience == "internal" or self.layer != "alert"):
            pictures["periods"] = partial(self.over_time, self.release)
        if "change" in self.release.layers:
            pictures["change"] = partial(self.sheet, "change")
        return pictures

    def _picture(self, sheet: Callable[[], Sheet], kind: str) -> bytes:
        return self.draw(sheet(), kind)

    def _summary(self, files: dict[str, str]) -> bytes:
        return as_summary(self.release, self.options, files, self.reply if self.options.has_place else None)

    def _letter(self) -> bytes:
        from surveillance.publish.inquiry.letter import write_letter

        return write_letter(self.reply, self.whole, self.options)

    def _atlas(self) -> bytes:
        title = title_of(self.release, self.options)
        return write_atlas(title, [Chapter(Indicator(title=title), self)])

    def _report(self, release: Release, every: bool = False) -> bytes:
        """`every`: it is one of all the regions' reports, which ignore the screen's zoom and comparison."""
        from surveillance.publish.report.document import Maps, write_report

        main = replace(self.sheet(self.layer, release), extent=None) if every else self.main
        maps = Maps(main, [], [])
        # Where most counts are withheld, the areas that are left would make misleading maps and plots.
        has_alerts = "alert" in release.layers
        in_full = release.region is None and share_withheld(release.status) < 0.5 and not has_alerts
        if in_full:
            names = (self.result.main_layer, release.shown.leading, "estimate", "crude")
            alias = release.terms.alias
            layers = {alias(name): name for name in names if name in release.layers}
            layers.pop(alias(self.layer), None)
            maps.further.extend(map(self.sheet, layers.values()))
        if self.has_panel and not every:
            maps.further.append(self.panel)
        if release.periods and (release.clusters or "cluster" not in release.layers) and not has_alerts:
            maps.over_time.append(self.over_time(release))
        if "change" in release.layers and self.layer != "change":
            maps.over_time.append(self.sheet("change", release))
        diagnostics = (
            diagnose(self.seen, release.step) if in_full and (release.status == "ok").sum() > 1 else None
        )
        options = self._titled_for(release.region) if every and release.region else self.options
        if (
            release.terms.has_series
            and self.period is not None
            and self.period < len(release.terms.periods) - 1
        ):
            release, diagnostics = release.until(self.period), None
        return write_report(release, options, maps, diagnostics)

    def _titled_for(self, region: str) -> ExportOptions:
        """A title typed for one region serves another, whose name replaces the first's or goes in front."""
        title = self.options.map_title
        if title and self.region:
            own = re.compile(rf"(?<!\w){re.escape(self.region)}(?!\w)", re.IGNORECASE)
            if own.search(title):
                return self.options.model_copy(update={"map_title": own.sub(lambda _: region, title)})
        return self.options.model_copy(update={"region": None})
