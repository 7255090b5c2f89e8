"""What must hold of any release: its figures are possible, and its sentences say what its tables say.

The checks read what an analyst reads: the headline, the report's tables and the tables that are exported.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from benchmarks.sweep_alerts import alert_claims
from surveillance import wording
from surveillance.disclosure.release import Release
from surveillance.layers import LAYERS
from surveillance.publish.report.tables import places
from surveillance.wording.inequality import figures
from surveillance.wording.priorities import Priorities

# A pattern with # for each figure, and what the tables give for them.
Claim = tuple[str, Iterable[float]]
NUMBER = r"-?\d[\d,]*(?:\.\d+)?"
# An estimate this many times beyond every observed rate, or a positive one this far below the whole map's.
ABSURD_ABOVE, ABSURD_BELOW = 10, 1e-6
# What a sentence on a range calls each column.
SUBJECTS = {
    "estimates for areas": "estimate",
    "directly standardised": "direct",
    "standardised": "estimate",
    "actual": "fitted",
    "baseline": "trend",
    "crude": "crude",
}


def faults(release: Release) -> list[str]:
    reading = Reading(release)
    return [*reading.impossible(), *reading.range_faults(), *reading.order_faults(), *reading.misquoted()]


def agrees(text: str, value: float) -> bool:
    """Whether `text` is the value, to the digits that it has."""
    text = text.replace("none", "0").replace("No", "0").replace(",", "")
    return bool(abs(float(text) - value) <= 0.50001 * 10.0 ** -len(text.partition(".")[2]))


@dataclass(frozen=True, eq=False)
class Reading:
    release: Release

    @cached_property
    def areas(self) -> pd.DataFrame:
        return self.release.tables["areas"].assign(place=self.release.shown.places)

    @cached_property
    def text(self) -> str:
        return " ".join(self.release.findings)

    @property
    def factor(self) -> float:
        return self.release.terms.unit().factor

    def column(self, name: str) -> pd.Series:
        return self.areas[name].astype(float)

    def count(self, name: str, word: str) -> int:
        return int(((self.areas[name] == word) & (self.areas["status"] != "no_data")).sum())

    @cached_property
    def ranges(self) -> list[tuple[re.Match[str], str, pd.Series]]:
        """Each sentence on a range, with the column that it names and that column's values, highest first."""
        found, named = [], "|".join(SUBJECTS)
        pattern = rf"({named})([^.]*?) range from ({NUMBER})%? to ({NUMBER})[^.(]*(?:\(({NUMBER})-fold\))?"
        for match in re.finditer(pattern, self.text, re.IGNORECASE):
            name = SUBJECTS[match[1].lower()]
            name = "fitted" if name not in self.areas else name
            values = self.column(name)[~self.areas["status"].isin(["no_data", "excluded"])].dropna()
            if fewest := re.search(r"(\d+) or more cases", match[2]):
                values = values[~(self.column("cases")[values.index] < int(fewest[1]))]
            found.append((match, name, self.factor * values.sort_values(ascending=False, kind="stable")))
        return found

    def impossible(self) -> Iterator[str]:
        """Rates that no data could have, and limits that do not hold their own estimate."""
        crude, kind = self.column("crude"), self.release.terms.kind
        observed = np.append(crude, self.release.periods.get("crude", ()))
        whole = self.release.details.get("overall") or {}
        most = np.nanmax(np.abs(observed), initial=whole.get("rate") or 0)  # every count may be suppressed
        for title, table in self.release.tables.items():
            if title == "coefficients":  # its estimates are no rates
                continue
            for name in (name for name in table if name in LAYERS and LAYERS[name].scale == "rate"):
                values, where = table[name].astype(float), f"{name} in {title}.csv"
                if np.isinf(values).any() or (kind == "binomial" and values.max() > 1 + 1e-9):
                    yield f"{where} reaches {values.max():.3g}"
                if values.min() < -1e-9 * most and not crude.min() < 0:
                    yield f"{where} falls to {values.min():.3g}"
                if name in ("estimate", "trend") and self.release.audience == "internal":
                    if values.max() > ABSURD_ABOVE * most:
                        yield f"{where} reaches {values.max():.3g}, and no crude rate is above {most:.3g}"
                    if 0 < values.min() < ABSURD_BELOW * whole.get("rate", 0):
                        yield f"{where} falls to {values.min():.3g}, against {whole['rate']:.3g} overall"
                if f"{name}_lower" in table:
                    lower, upper = (table[f"{name}_{end}"].astype(float) for end in ("lower", "upper"))
                    if outside := ((lower > values + 1e-9 * most) | (upper < values - 1e-9 * most)).sum():
                        yield f"{where} is outside its own limits in {outside} rows"
        if long := re.search(r"\d[\d,]{15,}|\bnan\b|\binf\b", self.text):
            yield f"the headline has '{long[0][:20]}'"

    def range_faults(self) -> Iterator[str]:
        """The first range is of the overall rate's quantity, and the map must reach that rate's interval."""
        whole = re.search(rf"The overall .*? is ({NUMBER})", self.text)
        if not whole or "published" in self.text.lower():
            return
        level, mapped = float(whole[1].replace(",", "")), self.release.provenance.main_layer
        for match, _, _ in self.ranges[:1]:
            low, high = (float(each.replace(",", "")) for each in match.group(3, 4))
            if not low <= level <= high:
                yield f"the range {match[3]} to {match[4]} does not hold the overall {whole[1]}"
        if LAYERS[mapped].scale == "rate" and (overall := self.release.details.get("overall")):
            low, high = self.column(mapped).min(), self.column(mapped).max()
            if high < overall["lower"] or overall["upper"] < low:
                yield f"the map of {mapped} runs from {low:.3g} to {high:.3g}, beside {overall['rate']:.3g}"

    def order_faults(self) -> Iterator[str]:
        """The place that the headline calls highest leads the report's table of areas."""
        highest = re.search(r"Highest: (.*?)\. Lowest", self.text)
        tables = [table for heading, table in places(self.release).items() if "area" in heading]
        if not highest or not tables or "such as" in highest[1]:
            return
        values = self.ranges[0][2]
        leaders = self.areas["place"][values.index[values == values.iloc[0]]]
        words = re.findall(r"\w+", tables[0].rows[0][0])  # an ID and marks may follow the name
        if not any(set(re.findall(r"\w+", place)) <= set(words) for place in leaders):
            yield f"{tables[0].rows[0][0]} leads the table, and {leaders.iloc[0]} the headline"

    def misquoted(self) -> Iterator[str]:
        """Every number in the sentences must be matched to a table, so a new sentence needs a new claim."""
        clusters = [f"{each.title}. {each.figures}" for each in self.release.clusters]
        listed = wording.priorities(self.release.shown)
        text = unread = " ".join([self.text, listed.summary if listed else "", *clusters])
        for pattern, values in self._claims(listed):
            for match in list(re.finditer(pattern.replace("#", f"({NUMBER}|none|No)"), text))[:1]:
                unread = unread.replace(match[0], " ", 1)
                for said, value in zip(match.groups(), values, strict=False):
                    if said is not None and not agrees(said, value):
                        yield f"'{match[0]}' has {said} where the tables give {value:.6g}"
        for name in sorted(self._names(), key=len, reverse=True):
            unread = unread.replace(name, "")
        if left := re.search(r"[^.]*\d[^.]*", re.sub(r"95% interval|per [\d,]+", "", unread)):
            yield f"no table gives the figure in '{left[0].strip()[:100]}'"

    def _names(self) -> set[str]:
        """Words that may hold digits."""
        terms, shown = self.release.terms, self.release.shown
        names = {*shown.places, *shown.names, *self.release.regions, *terms.periods, terms.span, terms.mix}
        for table in map(shown.table, ("groups", "inequality")):
            names |= {terms.by, *table.get("level", ()), *table.get("period", ())}
        return {name for name in names if re.search(r"\d", name)}

    def _claims(self, listed: Priorities | None) -> Iterator[Claim]:
        if "alerts" in self.release.tables:
            yield from alert_claims(self.release)
            return
        yield from self._on_rates()
        yield from self._on_places()
        yield from self._on_clusters()
        yield from self._on_need(listed)
        yield from self._on_inequality()

    def _on_inequality(self) -> Iterator[Claim]:
        shown, interval = self.release.shown, r"#[^.(]*(?:\(95% interval # to #\))?"
        if len(groups := shown.table("inequality")):
            row = shown.table("inequality_indices").iloc[-1]
            ends = self.factor * groups["rate"].iloc[[0, -1]]
            yield r"at #[^.]*? in the most deprived \w+ and #%? in the least", ends
            yield f"index of inequality is {interval}", self.factor * np.array(figures(row, "sii"))
            yield r"an estimated # cases \(#%\)", [row["avoidable"], 100 * row["avoidable_share"]]
        if (groups := shown.table("groups")).empty:
            return
        for row in groups[groups["period"] == groups["period"].iloc[-1]].to_dict("records"):
            level = f"for (?:{re.escape(shown.terms.by)} )?{re.escape(row['level'])}"
            rate = rf"(?:is|against) #(?:%| per [\d,]+)? {level}(?=[,:]| against)"
            yield rate, [self.factor * row["estimate"]]
            if re.search(f"{level} against ", self.text):
                yield f"a ratio of {interval}", figures(row, "ratio")
                yield f"a difference of {interval}", self.factor * np.array(figures(row, "difference"))

    def _on_rates(self) -> Iterator[Claim]:
        whole, course = self.release.details.get("overall") or {}, self.release.shown.table("course")
        level = [whole.get(name, np.nan) for name in ("rate", "lower", "upper")]
        if len(course):
            level = list(course.iloc[-1][["estimate", "estimate_lower", "estimate_upper"]])
        elif self.release.terms.has_standard and "overall standardised" not in self.text:
            level = [whole.get("crude", np.nan)]
        elif self._is_plain_sum:
            level[0] = self.column("cases").sum() / self.column("total").sum()
        yield r"The overall .*? is #[^.(]*(?:\(95% interval # to #\))?", self.factor * np.array(level, float)
        for _, row in course.iloc[[0, -2] if len(course) > 1 else []].iterrows():
            yield rf"from #%? in {re.escape(str(row['period']))}", [self.factor * row["estimate"]]
        for match, _, values in self.ranges:
            low, high = values.iloc[-1], values.iloc[0]
            ending = r"%? to #[^.(]*(?:\(#-fold\))?"
            yield (
                f"{re.escape(match[1] + match[2])} range from #{ending}",
                [low, high, high / (low or np.nan)],
            )
        for word, values in (("Highest", self._ranked), ("Lowest", self._ranked[::-1])):
            if len(values):
                tied = np.isclose(values, values.iloc[0], rtol=1e-9, atol=0).sum()
                yield rf"{word}(?:, leaving aside[^:]*)?: # areas at #", [tied, values.iloc[0]]
            for row, value in values.head(3).items():
                yield rf"{re.escape(self.areas['place'][row])} \(#%?\)", [value]
        size = self.release.details.get("detectable") or {}
        yield "needs about # times", [size.get("ratio") or np.nan]
        yield "to differ by about #", [size.get("effect") or np.nan]

    @property
    def _ranked(self) -> pd.Series:
        values = self.ranges[0][2] if self.ranges else pd.Series(dtype=float)
        return values[~self._has_no_verdict[values.index]]

    @property
    def _has_no_verdict(self) -> pd.Series:
        """The withheld areas that cannot be compared, and so are never named."""
        return (self.areas["status"] == "withheld") & np.isnan(self.release.shown.layer("versus"))

    @property
    def _is_plain_sum(self) -> bool:
        terms, status = self.release.terms, self.areas["status"]
        is_whole = status.isin(["ok", "no_data"]).all() and self.release.audience == "internal"
        return is_whole and terms.kind != "gaussian" and not (terms.is_weighted or terms.has_standard)

    def _on_places(self) -> Iterator[Claim]:
        status = self.areas["status"]
        yield "# withheld areas? cannot be compared", [self._has_no_verdict.sum()]
        yield "All # areas were analysed", [(status == "ok").sum()]
        yield "# of # areas (?:were analysed|are shown)", [(status == "ok").sum(), len(status)]
        gaps = {
            "withheld": "withheld(?! area)",
            "no_data": "(?:without data|with no case listed)",
            "suppressed_in_source": "suppressed in the source",
            "excluded": "excluded",
        }
        for name, words in gaps.items():
            yield f"# {words}", [(status == name).sum()]
        if "versus" in self.areas:
            counts = [self.count("versus", word) for word in ("higher", "lower")]
            yield r"# areas? \w+ clearly higher than the whole map, and # lower", counts
            yield r"no area is clearly higher than the whole map, and # lower", counts[1:]
        high, low = self.count("flag", "high"), self.count("flag", "low")
        yield r"# outliers? \w+ higher than", [high]
        yield r"# outliers? \w+ lower than", [low]
        yield r"and # lower \(", [low]
        if "history" in self.areas:
            for word, opening in (("new", "New outliers"), ("persistent", "Persistent"), ("ended", "Ended")):
                yield f"{opening}: #", [self.count("history", word)]
        if "rise" in self.areas:
            yield "and above the whole map: #", [(self.areas["rise"] != "").sum()]
        if "drift" in self.areas:
            for word, way in (("up", "Rising"), ("down", "Falling")):
                yield f"{way} against the whole map: #", [self.count("drift", word)]

    def _on_clusters(self) -> Iterator[Claim]:
        table, members = self.release.tables["clusters"], self.release.shown.table("cluster_areas")
        table = table[table["significant"].astype(bool)] if "significant" in table else table
        if table.empty:
            return
        covered = members["area_id"][members["cluster"].isin(table["cluster"])].nunique()
        yield r"# clusters? \w+ found, covering #", [len(table), covered]
        for rank, row in enumerate(table.to_dict("records")):
            observed, expected = (float(np.nan_to_num(row[name] or 0)) for name in ("observed", "expected"))
            ratio, opening = (
                observed / (expected or np.nan),
                rf"Cluster {row['cluster']}: \w+ in # areas?[^.]*\. ",
            )
            risk = row.get("relative_risk", np.nan)
            risk = float(f"{risk:.2g}") if row.get("rounded") else risk
            if not rank:
                yield "with # times the cases expected", [ratio]
            inside = self.areas["area_id"].isin(members["area_id"][members["cluster"] == row["cluster"]])
            counts = r"# cases?(?: among # people)?, where (?:about )?# were expected\."
            size = r"(?: The relative risk, against [a-z ]+, is (?:about )?#| That is # times)?"
            figures = [
                observed,
                self.column("total")[inside].sum(),
                expected,
                risk,
                ratio,
            ]
            yield opening + counts + size, [row["areas"], *figures]
            yield opening + "A mean of #, where #", [row["areas"], observed, expected]
            yield opening + r"Its counts are withheld\.(?: By the [^.]* about #)?", [row["areas"], risk]

    def _on_need(self, listed: Priorities | None) -> Iterator[Claim]:
        if "affected" in self.areas:
            affected, whole = self.column("affected"), self.release.details.get("population") or {}
            figures = [affected.sum(), whole.get("affected_lower"), whole.get("affected_upper")]
            yield r"An estimated # residents[^.(]*(?:\(95% interval # to #\))?", figures
            yield "in the # areas with", [affected.count()]
        if listed is None or not len(listed.rows):
            return
        top = (
            self.column("fitted")[self.column("rank_lower").notna() & ~self._has_no_verdict]
            .sort_values(ascending=False, kind="stable")
            .index[: len(listed.rows)]
        )
        yield "The # areas with", [len(top)]
        passed = self._has_no_verdict & (self.column("fitted") > self.column("fitted")[top[-1]])
        yield "leaves aside # withheld", [passed.sum()]
        if "affected" in self.areas:
            people = affected / self.column("fitted")
            shares = [100 * each[top].sum() / each.sum() for each in (affected, people)]
            yield "holds? #% of the # people affected", [shares[0], affected.sum()]
            yield "and #% of all", [shares[1]]
