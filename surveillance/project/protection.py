"""The indicators of a project, protected together and against what it has released."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from surveillance.disclosure.group_sums import from_public_levels
from surveillance.disclosure.nesting import Counts, protected_after
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.result import Result
from surveillance.study import Study


@dataclass(frozen=True, eq=False)
class Protection:
    """tables: what each indicator would publish, by title. refused: why one cannot be published.

    related: those that were protected against other counts, and whether all were their own releases.
    groups: the public table of each indicator whose population groups are indicators too.
    """

    tables: dict[str, Counts]
    related: dict[str, bool]
    refused: dict[str, InputError]
    groups: dict[str, pd.DataFrame]

    @classmethod
    def of(
        cls, studies: Sequence[tuple[Indicator, Study]], released: Sequence[Counts], threshold: int
    ) -> "Protection":
        """Each is protected given those before it, so the first loses least: wholes go before their parts."""
        tables, related, refused = dict[str, Counts](), {}, {}
        levels: dict[str | None, dict[str, Study]] = defaultdict(dict)
        for indicator, study in sorted(studies, key=lambda pair: _turn(pair[1])):
            try:
                bound, counts = protected_after([*released, *tables.values()], indicator, study, threshold)
            except InputError as error:
                refused[indicator.title] = error
                continue
            tables |= {indicator.title: counts} if counts else {}
            if bound.related:
                related[indicator.title] = all(each["is_revised"].all() for each in bound.related)
            if indicator.level is not None:
                levels[indicator.part_of][indicator.level] = bound
        groups = {
            indicator.title: from_public_levels(study, levels[indicator.title], threshold)
            for indicator, study in studies
            if study.by and levels[indicator.title] and indicator.title in tables
        }
        return cls(tables, related | dict.fromkeys(groups, False), refused, groups)

    @property
    def can_add_sums(self) -> bool:
        """An inquiry is audited within one indicator, so it adds nothing where two could be subtracted."""
        return all(self.related.values())

    def applied(self, title: str, result: Result) -> Result:
        """Any fit of that indicator, also of one period, made to disclose the table that was found here."""
        if title in self.refused:
            raise self.refused[title]
        if title not in self.related:
            return result
        if result not in self._applied:
            table = self.tables[title].table.assign(is_revised=self.related[title])
            study = replace(result.study, related=(table,), public_groups=self.groups.get(title))
            self._applied[result] = replace(result, study=study)
        return self._applied[result]

    @cached_property
    def _applied(self) -> WeakKeyDictionary[Result, Result]:
        return WeakKeyDictionary()


def _turn(study: Study) -> tuple[bool, float, float]:
    """More people first, then more cases. One that was published alone before it joined keeps its table."""
    sums = study.cells.sum() / (1 if study.periods is None else len(study.periods))
    people = sums["total"] if study.kind == "binomial" else np.inf
    return study.pools is None, -people, -sums["total" if study.kind == "gaussian" else "cases"]
