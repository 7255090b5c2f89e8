"""digest.html: what one run found across all indicators, on one page."""

import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from surveillance.disclosure.release import INTERNAL, Release
from surveillance.files import drafting, move
from surveillance.publish.templates import page_file, render
from surveillance.version import VERSION
from surveillance.wording import counted, listed
from surveillance.wording.alerts import Alert, alert_headline, current_alerts, curve_of, in_period

DIGEST = "digest.html"
CAVEATS = ("short-history", "no-seasons")  # kinds of note that qualify an alert
MOST_REVISED = 10
_FAILURE = re.compile(rb'(?<=<div id="later-failure">).*?(?=</div>)')


@dataclass(frozen=True)
class Item:
    """One indicator. Without a release it failed, and `problem` is what the audience may be told of that.

    new: the numbers of the alerts to announce. withdrawn, renumbered: see `news.revised_alerts`.
    overdue: its last period, if a later one should have come. changes: in signals, for internal use.
    """

    title: str
    release: Release | None
    problem: str = ""
    new: Collection[int] = ()
    withdrawn: Mapping[int, str] = field(default_factory=dict)
    renumbered: Mapping[int, int] = field(default_factory=dict)
    overdue: str = ""
    changes: Sequence[str] = ()


@dataclass(frozen=True)
class Line:
    title: str
    lead: str
    details: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Digest:
    """Each list is a section of the page. All figures come from the items' releases."""

    new: list[Line] = field(default_factory=list)
    ongoing: list[Line] = field(default_factory=list)
    failed: list[Line] = field(default_factory=list)
    stale: list[Line] = field(default_factory=list)
    revised: list[Line] = field(default_factory=list)
    quiet: list[Line] = field(default_factory=list)
    others: list[Line] = field(default_factory=list)
    notices: dict[str, None] = field(default_factory=dict)

    @property
    def headline(self) -> str:
        is_watched = self.new or self.ongoing or self.quiet
        alerts = [counted(len(self.new), "new alert") if self.new else "No new alert"]
        alerts += [f"{len(self.ongoing):,} ongoing"] * bool(self.ongoing)
        sentences = [listed(alerts)] if is_watched else []
        sentences += [f"{counted(len(self.failed), 'indicator')} not checked"] * bool(self.failed)
        sentences += [f"{counted(len(self.stale), 'indicator')} with stale data"] * bool(self.stale)
        return ". ".join(sentences or [f"{counted(len(self.others), 'indicator')} analysed"]) + "."

    def page(self, title: str, is_internal: bool, today: date) -> bytes:
        sections = [
            ("New alerts", "new", self.new),
            ("Not checked", "trouble", self.failed),
            ("Stale data", "trouble", self.stale),
            ("Changes to earlier alerts", "trouble", self.revised),
            ("Ongoing alerts", "ongoing", self.ongoing),
            ("Quiet", "", self.quiet),
            ("Indicators without outbreak alerts", "", self.others),
        ]
        return render(
            "digest.html",
            title=title,
            today=today.isoformat(),
            headline=self.headline,
            banner=INTERNAL * is_internal,
            sections=[each for each in sections if each[2]],
            notes=[each for each in self.notices if each != INTERNAL],
            style=page_file("document.css") + page_file("digest.css"),
            version=VERSION,
        ).encode(errors="replace")


def mark_as_old(folder: Path, today: date) -> None:
    """After a run that failed, so that nobody takes the last digest for today's. No other file is touched."""
    said = f'<h1 class="internal">The run of {today} failed. What follows is out of date.</h1>'
    with suppress(OSError):  # the failure itself is what must be reported
        page, found = _FAILURE.subn(said.encode(), (folder / DIGEST).read_bytes(), 1)
        if found:
            with drafting(folder) as draft:
                draft.write_bytes(page)
                shutil.copymode(folder / DIGEST, draft)
                move(draft, folder / DIGEST)


def digest_of(items: Sequence[Item]) -> Digest:
    digest = Digest()
    for item in items:
        if not (release := item.release):
            digest.failed.append(Line(item.title, item.problem or "It could not be analysed in this run."))
            continue
        digest.notices.update({release.notice: None})
        if release.about.synthetic:
            digest.notices.update({f"The data of {item.title} are synthetic.": None})
        if item.overdue:
            digest.stale.append(Line(item.title, f"Its data end with {item.overdue}, and more are overdue."))
        if "alerts" in release.tables:
            _add_alerts(digest, item, release)
        else:
            digest.others.append(Line(item.title, " ".join(release.findings[:2]), list(item.changes)))
    return digest


def _add_alerts(digest: Digest, item: Item, release: Release) -> None:
    """Of the whole map, even where the export is of one region."""
    shown = (release.whole or release).shown
    if curve_of(shown)["expected"].isna().all():
        digest.failed.append(Line(item.title, release.findings[0]))
        return
    caveats = (str(each) for each in release.about.notices if each.kind in CAVEATS)
    cautions = [*release.notices("warning"), *caveats]
    if changes := _revisions(item):
        digest.revised.append(Line(item.title, "The counts or settings were revised.", changes))
    table, current = shown.table("alerts"), current_alerts(shown)
    spans = table[table["alert"].isin(item.new)].groupby("alert")["period"].agg(["first", "last"])
    ended = [
        alert
        for period in reversed(spans["last"][spans["last"] != shown.terms.as_of].unique().tolist())
        for alert in current_alerts(shown, period)
        if alert.number in item.new and spans["last"][alert.number] == period
    ]
    for alert in [*current, *ended]:
        if alert.number not in item.new:
            said = [alert.figures, alert.evidence] if alert.has_gained else ["It has gained no case."]
            digest.ongoing.append(_line(item, alert, said))
            continue
        first, said = spans["first"][alert.number], [alert.figures, alert.evidence]
        said += [f"It arose {in_period(shown, first)}."] * (first != alert.period)
        said += ["It has since ended."] * (alert in ended)
        digest.new.append(_line(item, alert, said))
    is_untested = curve_of(shown)["expected"].isna().iloc[-1]
    if not current and (is_untested or not ended):
        findings = alert_headline(shown, shown.status != "")[0]
        (digest.failed if is_untested else digest.quiet).append(Line(item.title, " ".join(findings)))
    digest.notices.update(dict.fromkeys(f"{item.title}: {each}" for each in cautions))


def _revisions(item: Item) -> list[str]:
    """The latest first, since a change of settings can touch years of alerts."""
    gone = [f"{number} ({period})" for number, period in reversed(list(item.withdrawn.items()))]
    moved = [f"{old} is now {new}" for old, new in reversed(list(item.renumbered.items()))]
    kinds = (("Withdrawn, by the numbers that they had", gone), ("Renumbered", moved))
    return [f"{kind}: {listed(alerts, MOST_REVISED)}." for kind, alerts in kinds if alerts]


def _line(item: Item, alert: Alert, said: list[str]) -> Line:
    return Line(
        item.title,
        f"Alert {alert.number}: {alert.where}.",
        list(filter(None, [" ".join(said), alert.places])),
    )
