"""The headline: the overall rate, the range and its places, then outliers, clusters and changes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surveillance.inference.regions import has_actual_rates
from surveillance.inference.thresholds import ACTUAL
from surveillance.wording.alerts import alert_headline
from surveillance.wording.clusters import around, cluster_findings, largest_first, ratio_of
from surveillance.wording.inequality import on_deprivation, on_groups
from surveillance.wording.numbers import MOST_TIMES, are, counted, listed, people_text, ratio_text
from surveillance.wording.order import FEWEST_CASES, OBSERVED, can_lead, has_few_cases
from surveillance.wording.shown import Shown, number_in

MOST_NAMED = 3
MOST_WITHHELD = 0.2
SURE = 0.95
_TOO_MANY_WITHHELD = "Too many areas are withheld to name the highest and the lowest."
_GAPS = {
    "withheld": "withheld",
    "no_data": "without data",
    "suppressed_in_source": "suppressed in the source",
    "excluded": "excluded",
}


def headline(shown: Shown, region: str | None = None) -> list[str]:
    """The findings for the whole map or for one region. The first leads, and the last counts the areas."""
    findings, small_print = headline_parts(shown, region)
    return [*findings, *small_print]


def headline_parts(shown: Shown, region: str | None = None) -> tuple[list[str], list[str]]:
    """The findings, and then what they rest on."""
    story, compared = _Story(shown, region, shown.leading), _Story(shown, region, shown.compared)
    if "alerts" in shown.tables:
        return alert_headline(shown, story.inside)
    rates = [story.level(), story.extremes(), f"{story.affected()} {story.above()}".strip()]
    rates.append(story.comparison() if shown.leading == shown.compared else compared.once_adjusted())
    # Without a denominator there are no rates to compare.
    places = (*rates * (not shown.terms.cases_only), compared.outliers(), story.clusters())
    changes = (story.course(), story.rise(), story.drift(), story.history())
    gaps = (on_deprivation(shown, region), on_groups(shown, region))
    small_print = (story.power(), story.basis(), story.coverage())
    return list(filter(None, (*places, *gaps, *changes))), list(filter(None, small_print))


def brief(shown: Shown, region: str | None = None, layer: str = "estimate") -> str:
    """The overall rate and the range, for the subtitle of a layer's map: adjusted if the layer is."""
    is_actual = shown.terms.is_standardised and not shown.terms.adjustment.names(layer)
    quoted = shown.compared
    if is_actual:
        quoted = "fitted" if has_actual_rates(shown.layers) else "crude"
    return "" if shown.terms.cases_only else _Story(shown, region, quoted, is_brief=True).level()


@dataclass(frozen=True, eq=False)
class _Story:
    """Each method gives a sentence or two, or nothing if there is nothing to say.

    quoted: the layer whose range and extremes are told.
    is_brief: it follows a map's subtitle, which has said what is adjusted for.
    """

    shown: Shown
    region: str | None
    quoted: str
    is_brief: bool = False

    @cached_property
    def inside(self) -> np.ndarray:
        if self.region is None or self.shown.regions is None:
            return np.ones(len(self.shown.names), bool)
        return self.shown.regions == self.region

    @cached_property
    def region_row(self) -> Mapping[Any, Any]:
        rows = self.shown.table("regions").to_dict("records")
        return next((row for row in rows if row["region"] == self.region), {})

    @cached_property
    def is_actual(self) -> bool:
        """Whether it tells of the areas' own people, in a study that has standardised rates too."""
        return self.shown.terms.is_standardised and self.quoted in ("fitted", "crude")

    def is_too_withheld(self, layer: str) -> bool:
        """What is left of a rare outcome's layer is mostly the areas with no case, which would mislead."""
        analysed = self.inside & np.isin(self.shown.status, ("ok", "withheld"))
        lost = analysed & np.isnan(self.shown.layer(layer))
        return bool("withheld" in self.shown.status and lost.sum() > MOST_WITHHELD * analysed.sum())

    @cached_property
    def ranked(self) -> tuple[str, np.ndarray, np.ndarray]:
        """What the areas are ranked by, then their rows and values from the highest down."""
        shown, layer = self.shown, self.quoted
        if self.is_too_withheld(layer):
            if "trend" not in shown.layers or self.is_too_withheld("trend"):
                return "", np.empty(0, int), np.empty(0)
            layer = "trend"
        values, cases = shown.layer(layer), shown.layer("cases")
        known = self.inside & can_lead(layer, values, cases, shown.status)
        subject = f"baseline {shown.terms.noun}s" if layer == "trend" else "estimates for areas"
        if layer != "trend" and shown.terms.is_standardised:
            subject = f"{shown.terms.title(layer).lower()}s"
        if layer in OBSERVED:
            few = self.inside & np.isfinite(values) & has_few_cases(layer, cases)
            subject = f"{shown.terms.title(layer).lower()}s"
            subject += f" of areas with {FEWEST_CASES} or more cases" * bool(few.any())
        if (self.inside & (shown.status == "withheld") & np.isnan(values)).any():
            subject = f"published {subject}"
        if not self.is_brief and (phrase := shown.terms.adjustment.phrase(layer)):
            subject += f", {phrase},"
        rows = np.flatnonzero(known)
        rows = rows[np.argsort(-values[rows], kind="stable")]
        return subject, rows, values[rows]

    @cached_property
    def is_flat(self) -> bool:
        """Whether naming a highest place would be naming noise."""
        values, unit = self.ranked[2], self.shown.terms.unit()
        if len(values) < 2 or unit.text(values[0]) == unit.text(values[-1]):
            return True
        alike = "versus" in self.shown.layers and not self.rows("versus", 1, -1) + self.rows("flag", 1, -1)
        is_slight = values[0] - values[-1] < self.shown.terms.notable(float(np.median(values)))
        if self.is_actual:  # areas differ in their people, whether or not they differ beyond that
            return alike and is_slight
        return alike and (is_slight or self.shown.details.get("areas_differ") is False)

    def rows(self, layer: str, *codes: int) -> list[int]:
        """The areas with one of the codes, the clearest first. A prediction is no finding."""
        shown = self.shown
        rows = np.flatnonzero(self.inside & np.isin(shown.layer(layer), codes) & (shown.status != "no_data"))
        return rows[np.lexsort([-np.abs(shown.layer("effect")[rows]), shown.layer("q_value")[rows]])].tolist()

    def level(self) -> str:
        if self.region and not self.region_row and self.shown.terms.has_series:  # in an earlier period
            spread = self.spread(has_unit=True)
            spread = spread and f" In {self.region}, {spread[0].lower()}{spread[1:]}"
            return f"{replace(self, region=None)._level()}.{spread}"
        level = self._level()
        return " ".join(filter(None, [level and f"{level}.", self.spread(has_unit=bool(level))]))

    def spread(self, has_unit: bool) -> str:
        """has_unit: whether the sentence before it has said what rates are per."""
        terms, unit = self.shown.terms, self.shown.terms.unit()
        subject, _, values = self.ranked
        if len(values) < 2 or unit.text(values[0]) == unit.text(values[-1]):
            return ""
        high, low = values[[0, -1]]
        spread = f"{subject} range from {unit.short(low)} to {(unit.short if has_unit else unit.text)(high)}"
        if terms.kind != "gaussian" and low > 0 and not unit.is_zero(low) and high >= 1.5 * low:
            spread += f" ({ratio_text(high / low, int(high < 10 * low))}-fold)"
        return f"{spread[0].upper()}{spread[1:]}."

    def once_adjusted(self) -> str:
        """The standardised rates, after a headline that led with the actual ones."""
        if self.is_flat and len(self.ranked[1]) > 1:
            return f"Once {self.shown.terms.adjustment.phrase(self.quoted)}, the areas do not clearly differ."
        comparison = self.comparison()
        comparison = comparison and f"So adjusted, {comparison[0].lower()}{comparison[1:]}"
        return f"{self.spread(has_unit=True)} {comparison}".strip()

    def affected(self) -> str:
        """Of a sample, the people affected would only repeat its cases."""
        shown, affected = self.shown, self.shown.layer("affected")[self.inside]
        if not shown.terms.of_population or np.isnan(affected).all():
            return ""
        whole = shown.details.get("population", {}) if self.region is None else self.region_row
        lower, upper = (number_in(whole, f"affected_{end}") for end in ("lower", "upper"))
        text = f"An estimated {people_text(np.nansum(affected))} residents are affected"
        if np.isnan(affected).any():
            text += f" in the {counted(np.isfinite(affected).sum(), 'area')} with data and a population"
        if np.isfinite(lower + upper):
            text += f" (95% interval {people_text(lower)} to {people_text(upper)})"
        return f"{text}."

    def above(self) -> str:
        """The expected number of areas is the sum of their chances."""
        chances, terms = self.shown.layer("chance_above")[self.inside], self.shown.terms
        if terms.above is None or np.isnan(chances).all():
            return ""
        number, sure = round(np.nansum(chances)), int(np.sum(chances >= SURE))
        what = f"{'an actual' if terms.is_standardised else 'a'} {terms.noun} above {terms.threshold}"
        if not number:  # so no chance is over a half
            return f"No {self._area()} is likely to have {what}."
        verb = "has" if number == 1 else "have"
        text = f"About {counted(number, 'area')} {verb} {what}."
        return f"{text} For {counted(sure, 'area') if sure else 'none'}, the chance is {SURE:.0%} or more."

    def extremes(self) -> str:
        _, rows, values = self.ranked
        if self.is_too_withheld(self.quoted):
            return _TOO_MANY_WITHHELD
        if self.is_flat:
            source = "published counts" if "withheld" in self.shown.status else "data"
            guesses = self.shown.is_guess[rows]
            which = "the areas that can be compared" if guesses.any() and not guesses.all() else "areas"
            return f"The {source} show no clear difference between {which}." if len(rows) > 1 else ""
        is_named = ~self.shown.is_guess[rows]
        if not (most := min(MOST_NAMED, int(is_named.sum()) // 2)):
            return _TOO_MANY_WITHHELD
        if np.flatnonzero(is_named)[0] > MOST_NAMED:  # the true highest are all among the withheld
            return _TOO_MANY_WITHHELD
        ends = []
        for end, order in (("Highest", slice(None)), ("Lowest", slice(None, None, -1))):
            kept = is_named[order]
            but = "" if kept[:most].all() else ", leaving aside withheld areas that cannot be compared"
            ends.append(f"{end}{but}: {self._top(rows[order][kept], values[order][kept], most)}.")
        return " ".join(ends)

    def comparison(self) -> str:
        if "versus" not in self.shown.layers or self.is_flat:
            return ""
        unknown = int((self.inside & self.shown.is_guess).sum())
        if self.is_too_withheld("versus") and not self.rows("versus", 1, -1):
            return ""
        rest = f" {counted(unknown, 'withheld area')} cannot be compared." * bool(unknown)
        higher, lower = len(self.rows("versus", 1)), len(self.rows("versus", -1))
        if not higher + lower:
            return f"No {self._area()} is clearly higher or lower than the whole map.{rest}"
        above = counted(higher, "area") if higher else "No area"
        text = f"{above} {are(higher or 1)} clearly higher than the whole map, and {_or_none(lower)} lower."
        return text + rest

    def outliers(self) -> str:
        if "flag" not in self.shown.layers or "cluster" in self.shown.layers:
            return ""
        high, low = self.rows("flag", 1), self.rows("flag", -1)
        if not high + low:
            caution = (
                "" if self.is_flat and len(self.ranked[1]) > 1 else ", which does not mean that all are alike"
            )
            return f"No single {self._area()} stands out from its own {self.shown.terms.yardstick}{caution}."
        sides = [(side, rows) for side, rows in (("higher", high), ("lower", low)) if rows]
        (side, rows), whose = sides[0], "its" if len(sides[0][1]) == 1 else "their"
        against = f"{whose} {self.shown.terms.yardstick}"
        text = f"{counted(len(rows), 'outlier')} {are(len(rows))} {side} than {against}"
        others = "".join(f", and {len(rows):,} {side} ({self._named(rows)})" for side, rows in sides[1:])
        return f"{text} ({self._named(rows)}){others}."

    def power(self) -> str:
        """Stand-ins have no noise, so with them the fit would claim more power than the data give."""
        size = ("withheld" not in self.shown.status and self.shown.details.get("detectable")) or {}
        if ratio := size.get("ratio"):
            about = "about " * (ratio <= MOST_TIMES)
            need = f"{about}{ratio_text(ratio, int(ratio < 10))} times the rate around it"
        elif self.shown.terms.kind == "gaussian" and size.get("effect"):
            need = f"to differ by about {self.shown.terms.unit().text(size['effect'])}"
        else:
            return ""
        return f"To be found half the time, an outlier of typical population needs {need}."

    def clusters(self) -> str:
        if "cluster" not in self.shown.layers:
            return ""
        found = [each for each in cluster_findings(self.shown) if self.inside[each.rows].any()]
        if not found and self.shown.details.get("prospective"):
            return "No cluster is going on now: no group of areas stands out by more than chance explains."
        if not found:
            return "No cluster was found: no group of areas stands out by more than chance explains."
        first, table = found[0], self.shown.table("clusters")
        covered = int(self.inside[np.unique(np.concatenate([each.rows for each in found]))].sum())
        ratio = ratio_of(table[table["cluster"] == first.number].to_dict("records")[0])
        has_ratio = np.isfinite(ratio) and self.shown.terms.kind != "gaussian"
        size = f", with {ratio_text(ratio)} times the cases expected" if has_ratio else ""
        verb, which = ("was", "It") if len(found) == 1 else ("were", "The strongest")
        return (
            f"{counted(len(found), 'cluster')} {verb} found, covering {counted(covered, 'area')}. "
            f"{which} is {first.direction}, {first.around}{size}."
        )

    def course(self) -> str:
        """Against the first period and the one before the latest. Overlapping intervals are no change."""
        course, terms = self.shown.table("course"), self.shown.terms
        if terms.cases_only or len(course) < 2 or course["estimate"].iloc[[0, -1]].isna().any():
            return ""
        now, parts = course.iloc[-1], []
        for _, then in course.iloc[sorted({0, len(course) - 2})].dropna(subset="estimate").iterrows():
            up, down = (
                now["estimate_lower"] > then["estimate_upper"],
                now["estimate_upper"] < then["estimate_lower"],
            )
            moved = "up" if up else "down" if down else "not clearly changed"
            parts.append(f"{moved} from {terms.unit().short(then['estimate'])} in {then['period']}")
        return f"The whole map's {terms.noun} is {', and '.join(parts)}."

    def rise(self) -> str:
        if not (rows := self.rows("rise", 1)):
            return ""
        rows.sort(key=lambda row: -self.shown.layer("estimate")[row])
        areas = f"{counted(len(rows), 'area')} ({self._named(rows)})"
        return f"Clearly up since {self.shown.terms.periods[-2]}, and above the whole map: {areas}."

    def drift(self) -> str:
        if "drift" not in self.shown.layers:
            return ""
        moving = {"Rising": self.rows("drift", 1), "Falling": self.rows("drift", -1)}
        parts = [
            f"{way} against the whole map: {counted(len(rows), 'area')} "
            f"{around(self.shown, largest_first(self.shown, rows))}."
            for way, rows in moving.items()
            if rows
        ]
        if not parts:
            return f"No part of {self.region or 'the map'} is clearly moving away from the common course."
        return " ".join(parts)

    def history(self) -> str:
        if "history" not in self.shown.layers:
            return ""
        persistent, new, ended = (self.rows("history", code) for code in (1, 2, 3))
        if not persistent + new + ended:
            return ""
        opening = f"New outliers: {len(new):,} ({self._named(new)})." if new else "No outlier is new."
        return f"{opening} Persistent: {_or_none(len(persistent))}. Ended: {_or_none(len(ended))}."

    def basis(self) -> str:
        terms = self.shown.terms
        told = dict.fromkeys([self.shown.compared, self.quoted, "trend", "flag", "change"])
        adjustments = terms.adjustments(name for name in told if name in self.shown.layers)
        mix = terms.mix * ("estimate" in self.shown.layers)
        parts = [terms.merging, terms.span, adjustments * (not terms.cases_only), mix, terms.averaging]
        return " ".join(filter(None, parts))

    def coverage(self) -> str:
        status = self.shown.status[self.inside]
        if (analysed := int((status == "ok").sum())) == len(status):
            return (
                f"All {len(status):,} areas were analysed." if analysed > 1 else "Its one area was analysed."
            )
        numbers = {name: int((status == name).sum()) for name in _GAPS}
        reasons = _GAPS | ({"no_data": "with no case listed"} if self.shown.terms.cases_only else {})
        gaps = ", ".join(f"{number:,} {reasons[name]}" for name, number in numbers.items() if number)
        estimated = np.isfinite(
            self.shown.layer("estimate")[self.inside][status == "suppressed_in_source"]
        ).any()
        verb = "are shown with their counts" if numbers["withheld"] or estimated else "were analysed"
        terms = self.shown.terms
        if numbers["withheld"] and "history" in self.shown.layers:  # the status is that of the whole series
            verb += f" in every {terms.every}"
        return f"{analysed:,} of {len(status):,} areas {verb} ({gaps})."

    def _level(self) -> str:
        """The rate of the whole map or the region, without a full stop."""
        shown, terms, unit = self.shown, self.shown.terms, self.shown.terms.unit()
        if len(course := shown.table("course")):
            whole = _with_limits(course.iloc[-1], "estimate", "estimate_lower", "estimate_upper")
        else:
            whole = _with_limits(shown.details.get("overall") or {}, "rate", "lower", "upper")
        actual = number_in(shown.details.get("overall") or {}, "crude")
        is_actual = self.is_actual and (np.isfinite(actual) or not terms.has_standard)
        if is_actual and terms.has_standard:  # the limits are the standardised rate's
            whole = (actual, np.nan, np.nan)
        noun = "standardised " * (terms.has_standard and not is_actual) + (
            "mean" if terms.kind == "gaussian" else terms.noun
        )
        verb = f"in {terms.periods[-1]} is" if len(course) and terms.periods else "is"
        if self.region is None:
            text = f"The overall {noun} {verb} {unit.interval(*whole, '95% interval')}"
            text += ": the whole map against the reference rates" * terms.adjustment.outside
            return text if np.isfinite(whole[0]) else ""
        row = self.region_row
        own = _with_limits(row, "estimate", "estimate_lower", "estimate_upper")
        versus = str(row.get("versus"))
        if is_actual:
            own, noun = _with_limits(row, *ACTUAL), f"actual {noun}"
            versus = "higher" if own[1] > whole[0] else "lower" if own[2] < whole[0] else "similar"
            versus *= bool(np.isfinite(own[1]))
        elif terms.is_standardised and not terms.has_standard:
            noun = f"standardised {noun}"
        if np.isnan(own[0]):
            own, noun, verb = _with_limits(row, "crude", "", ""), terms.title("crude").lower(), "is"
        if np.isnan(own[0]):
            return ""
        text = f"In {self.region}, the {noun} {verb} {unit.interval(*own, '95% interval')}"
        relation = {"higher": "higher than", "lower": "lower than", "similar": "similar to"}.get(
            versus, "against"
        )
        return f"{text}, {relation} the whole map's {unit.short(whole[0])}" if np.isfinite(whole[0]) else text

    def _top(self, rows: np.ndarray, values: np.ndarray, most: int) -> str:
        unit, places = self.shown.terms.unit(), self.shown.places
        if (tied := int(np.isclose(values, values[0], rtol=1e-9, atol=0).sum())) > most:
            return f"{counted(tied, 'area')} at {unit.short(values[0])}, such as {places[rows[0]]}"
        return listed(
            f"{places[row]} ({unit.short(value)})" for row, value in zip(rows[:most], values, strict=False)
        )

    def _named(self, rows: list[int]) -> str:
        return ("led by " if len(rows) > 2 else "") + listed(
            self.shown.places[rows[: 1 if len(rows) > 2 else 2]]
        )

    def _area(self) -> str:
        """A withheld area's verdict may be withheld too."""
        return "area that is shown" if (self.shown.status[self.inside] == "withheld").any() else "area"


def _with_limits(row: Mapping[Any, Any], value: str, lower: str, upper: str) -> tuple[float, float, float]:
    return number_in(row, value), number_in(row, lower), number_in(row, upper)


def _or_none(number: int) -> str:
    return f"{number:,}" if number else "none"
