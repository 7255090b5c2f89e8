"""Gathers what the digest says of each indicator: its release, its news, and whether its data are overdue."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Protocol

import pandas as pd

from surveillance.disclosure.release import Release
from surveillance.intake.periods.reading import days_in
from surveillance.project.loading import Member
from surveillance.project.news import Known, new_alerts, revised_alerts
from surveillance.project.plan import Plan
from surveillance.publish.project import Chapter
from surveillance.publish.project.digest import DIGEST, Digest, Item, digest_of
from surveillance.signals import Signals
from surveillance.study import Study

STALE_PERIODS = 2  # the next one has ended, and so has the time to report it
FEWEST_STALE_DAYS = 4  # a long weekend
ABSENT = "It is saved, but this run had no data for it. If it has ended, delete it in Studies."


class History(Protocol):
    """What earlier runs left, by an indicator's title."""

    def before(self, title: str) -> Known | None: ...

    def signals(self, title: str) -> Signals | None: ...

    def absent(self) -> list[str]: ...


@dataclass
class DigestWriter:
    plan: Plan
    is_internal: bool
    history: History | None = None
    digest: Digest = field(default_factory=Digest)

    def files(self, members: Sequence[Member], chapters: Sequence[Chapter]) -> dict[str, bytes]:
        releases = {each.indicator.title: each.outputs.release for each in chapters}
        items = [self._item(each, releases.get(each.indicator.title)) for each in members]
        if self.history and self.is_internal:
            items += [Item(title, None, ABSENT) for title in self.history.absent()]
        self.digest = digest_of(items)
        return {DIGEST: self.digest.page(self.plan.title, self.is_internal, date.today())}

    def _item(self, member: Member, release: Release | None) -> Item:
        title = member.indicator.title
        if not (release and member.result and member.study):
            return Item(title, None, str(member.error) * self.is_internal)  # a cause may quote a row
        is_compared = self.is_internal and "alerts" not in release.tables  # signals are not safe to publish
        signals = self.history.signals(title) if self.history and is_compared else None
        source = next((each for each in self.plan.sources if each.indicator.title == title), None)
        today = pd.Timestamp.now().normalize()
        # Other methods are often run on past years, of which no more are due.
        is_due = source and ("alerts" in release.tables or source.stale_after is not None)
        before = self.history.before(title) if self.history else None
        withdrawn, renumbered = revised_alerts(member.result, before)
        return Item(
            title,
            release,
            new=new_alerts(member.result, before),
            withdrawn=withdrawn,
            renumbered=renumbered,
            overdue=overdue(member.study, source.stale_after, today) if source and is_due else "",
            changes=signals.sentences() if signals else (),
        )


def overdue(study: Study, stale_after: int | None, today: pd.Timestamp) -> str:
    """The last period's label, if it ended too many days ago. Periods with no dates are never overdue."""
    if study.periods is None or study.periods["end"].isna().any():
        return ""
    if stale_after is None:
        stale_after = max(STALE_PERIODS * int(days_in(study.periods)[-1]), FEWEST_STALE_DAYS)
    last = study.periods.iloc[-1]
    return str(last["label"]) if (today - last["end"]).days > stale_after else ""
