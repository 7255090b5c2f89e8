"""The files of a project, by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from surveillance.disclosure.release import INTERNAL
from surveillance.errors import InputError
from surveillance.names import file_stem
from surveillance.publish.figures import NO_REGIONS
from surveillance.publish.project.atlas import write_atlas
from surveillance.publish.project.chapter import Chapter, small_print
from surveillance.publish.project.profiles import profile_page
from surveillance.publish.project.spine import Spine
from surveillance.publish.project.tables import indicators_csv, project_workbook

PROFILES = "profiles"  # the folder


def project_files(title: str, chapters: Sequence[Chapter]) -> dict[str, bytes]:
    """The files that the first chapter's options ask for. A profile's name starts with its folder."""
    return ProjectFiles(title, chapters).all_files()


@dataclass(frozen=True, eq=False)
class ProjectFiles:
    title: str
    chapters: Sequence[Chapter]

    def __post_init__(self) -> None:
        if not self.chapters:
            raise InputError("A project needs at least one fitted indicator before it can be published.")
        first = self.chapters[0].outputs.release
        for chapter in self.chapters:
            release, name = chapter.outputs.release, chapter.indicator.title
            if release.notice != first.notice:
                raise InputError(f"'{name}' has another audience or threshold. A project has one of each.")
            if (
                not release.shapes["area_id"].equals(first.shapes["area_id"])
                or release.regions != first.regions
            ):
                raise InputError(f"'{name}' has other areas or regions. All indicators need the same ones.")

    def names(self) -> list[str]:
        """Every file that could be made, but for the regions' profiles."""
        return list(self._writers)

    def file(self, name: str) -> bytes:
        """One file, whether or not the options' formats ask for it."""
        if name in self._profiled:
            return self._profile(self._profiled[name])
        if name not in self._writers:
            raise InputError(f"This project has no file '{name}'. It has: {', '.join(self._writers)}.")
        return self._writers[name][1]()

    def all_files(self) -> dict[str, bytes]:
        options = self.chapters[0].outputs.options
        files = {
            name: write() for name, (kind, write) in self._writers.items() if not kind or options.wants(kind)
        }
        return files | (self.region_profiles() if options.region_reports else {})

    def region_profiles(self) -> dict[str, bytes]:
        if not self._profiled:
            raise InputError(NO_REGIONS)
        return {name: self._profile(region) for name, region in self._profiled.items()}

    @cached_property
    def _writers(self) -> dict[str, tuple[str, Callable[[], bytes]]]:
        """Each file's format (empty if it is always written) and what makes it."""
        title = " – ".join(filter(None, [self.chapters[0].outputs.region, self.title]))
        return {
            "indicators.csv": ("", partial(indicators_csv, self.chapters)),
            "atlas.html": ("atlas", partial(write_atlas, title, self.chapters)),
            "indicators.xlsx": ("xlsx", partial(project_workbook, title, self.chapters)),
        }

    @cached_property
    def _profiled(self) -> dict[str, str]:
        """Each region, by the name of its file."""
        regions: dict[str, str] = {}
        for number, region in enumerate(self.chapters[0].outputs.release.regions, 1):
            stem = file_stem(f"profile {region.lower()}")[:60]
            if stem == "profile" or f"{PROFILES}/{stem}.html" in regions:
                stem += f"--{number}"
            regions[f"{PROFILES}/{stem}.html"] = region
        return regions

    @cached_property
    def _spines(self) -> list[Spine]:
        return [Spine(chapter.measure, of_regions=True) for chapter in self.chapters]

    @cached_property
    def _notes(self) -> list[str]:
        return small_print(self.chapters)

    def _profile(self, region: str) -> bytes:
        banner = INTERNAL * (self.chapters[0].outputs.release.audience == "internal")
        rows = [spine.row_of(region) for spine in self._spines]
        return profile_page(self.title, region, rows, "regions", self._notes, banner)
