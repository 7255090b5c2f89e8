"""The figures in a headline on alerts, each with what the exported tables give for it."""

from collections.abc import Iterable, Iterator

from surveillance.disclosure.release import Release
from surveillance.wording.numbers import MOST_TIMES


def alert_claims(release: Release) -> Iterator[tuple[str, Iterable[float]]]:
    """Patterns have # for each figure, as in `sweep_checks`."""
    alerts, curve = release.tables["alerts"], release.tables["curves"].query("alert == 0")
    current = alerts[alerts["period"] == curve["period"].iloc[-1]]
    for status in ("new", "ongoing"):
        yield f"# {status}(?= alert| and)", [(current["status"] == status).sum()]
    for row in current.to_dict("records"):
        wait = MOST_TIMES if row["recurrence"] > MOST_TIMES else float(f"{row['recurrence']:.2g}")
        is_run = row["scope"] == "map" and row["start"] != row["period"]
        last = curve[["observed", "expected"]].iloc[-1].tolist() if is_run else [row["gained"]]
        more = r"The last \w+ alone had #, against (?:under 0\.1|#)" if is_run else "Of these, # came"
        yield (
            rf"Alert {row['alert']}, {row['status']}: (?:# areas)?.*?\. (?:Its cases [^.]*\."
            rf"|# cases? [^,]*, against (?:under 0\.1|#) expected\.)(?: {more} [^.]*\.)? "
            r"Chance would give (?:as much|so high a \w+) once in (?:about |over )?#",
            [row["areas"], row["observed"], row["expected"], *last, wait],
        )
    yield r"The whole map had # cases?, against (?:under 0\.1|#)", curve[["observed", "expected"]].iloc[-1]
    yield "On the watch list: #", [len(release.shown.table("watch_list"))]
    yield r"Of # \w+ tested", [curve["expected"].count()]
    for scope, words in (("local", "local"), ("map", "whole-map")):
        yield f"# had a {words} alert", [alerts["period"][alerts["scope"] == scope].nunique()]
    yield r"gives (?:each kind|one) once in #", [release.details["recurrence"]]
