"""A Chapter: one indicator of a project, with its export."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from surveillance.indicator import Indicator
from surveillance.publish.figures import Figures
from surveillance.publish.maps.sheets import method_line, source_line
from surveillance.publish.project.measure import Measure
from surveillance.wording import Shown, headline_parts


@dataclass(frozen=True, eq=False)
class Chapter:
    """All chapters of a project have the same areas, in the same order, and the same audience."""

    indicator: Indicator
    outputs: Figures

    @cached_property
    def measure(self) -> Measure:
        return Measure(self.indicator, self.outputs.release)

    @property
    def shown(self) -> Shown:
        """The whole map's figures, to be worded in the indicator's unit."""
        shown = self.measure.whole.release.shown
        return replace(shown, terms=replace(shown.terms, rate=self.measure.unit))

    @property
    def headline(self) -> tuple[list[str], list[str]]:
        """The findings, and then what they rest on."""
        return headline_parts(self.shown, self.outputs.release.region)

    @property
    def source(self) -> str:
        """The indicator's own source, or else the export's."""
        options = self.outputs.options
        if self.indicator.source:
            options = options.model_copy(update={"source": f"Source: {self.indicator.source}"})
        return source_line(self.outputs.release, options)

    @property
    def method(self) -> str:
        note = self.outputs.options.note
        return method_line(self.outputs.release) if note is None else note

    @property
    def cautions(self) -> list[str]:
        """What must stay beside its figures wherever they go."""
        return list(self.outputs.release.terms.caveats)


def small_print(chapters: Sequence[Chapter]) -> list[str]:
    """For the foot of a profile. Each thing is said once, with its indicators unless it is true of all."""
    titles: dict[str, list[str]] = defaultdict(list)
    for chapter in chapters:
        terms = chapter.outputs.release.terms
        adjusted = terms.adjustment.sentence(chapter.measure.layer) * (
            terms.is_standardised or terms.kind == "poisson"
        )
        for text in dict.fromkeys(
            [chapter.source, chapter.method, adjusted, terms.averaging, *chapter.cautions]
        ):
            titles[text].append(chapter.indicator.title)
    titles.pop("", None)
    shared = [text for text, some in titles.items() if len(some) == len(chapters)]
    apart = [
        f"{text.rstrip('.')} ({'; '.join(some)})." for text, some in titles.items() if text not in shared
    ]
    return [" ".join(apart), *shared, chapters[0].outputs.release.notice][not apart :]
