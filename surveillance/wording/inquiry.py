"""The answer to an inquiry, in words that a resident can follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from surveillance.inference.benchmark import TAIL
from surveillance.inference.inquiry.answer import ALL, InquiryResult
from surveillance.inference.inquiry.excess import POWER
from surveillance.wording.numbers import Unit, counted, figure, listed, p_text, ratio_text
from surveillance.wording.terms import Terms

Row: TypeAlias = pd.Series | dict
RATIO = Unit()
RAREST = 1000  # a smaller chance than 1 in this is beyond what the model can vouch for
MOST_IDS = 40  # that an offer of a wider place spells out for the reader
CANNOT_SHOW = (
    "It cannot show a cause. Age, smoking, work, income and testing all differ from place to place.",
    "People are counted where they lived at the time. They may have spent most of their lives elsewhere.",
    "It cannot explain what happened to any one person.",
    "A place is often asked about because it already looks high. Among many places, some are high by chance.",
    "Finding no clear excess does not prove that there is none.",
)


@dataclass(frozen=True, eq=False)
class Reply:
    answer: InquiryResult
    terms: Terms

    @property
    def when(self) -> str:
        """Such as "2011 to 2015"; empty without periods."""
        periods = self.answer.periods
        return " to ".join(dict.fromkeys(periods[:1] + periods[-1:]))

    @property
    def headline(self) -> str:
        answer, whole = self.answer, self.answer.whole
        subject = ", ".join(filter(None, [answer.name, self.when]))
        found = f"{_observed(whole)} case{'s' * (_observed(whole) != '1')}"
        told = (
            f"{subject}: {found}, where {expected_text(whole['expected'])} would be expected. {self.verdict}"
        )
        if not answer.left_out:
            return told
        names, some = (
            listed(dict.fromkeys(answer.left_out), 3),
            " for some periods" * (len(answer.periods) > 1),
        )
        return f"{told} These figures leave out {names}{some}, for lack of a count."

    @property
    def verdict(self) -> str:
        whole = self.answer.whole
        if np.isnan(whole["ratio_lower"]):
            return "With no case expected, there is nothing to compare."
        ratio = f"That is {_ratio(whole)} times the expected number ({_interval(whole)})"
        if not self.answer.is_settled:
            return f"{ratio}. Without the exact number, it is not clear whether chance could explain that."
        if whole["ratio_lower"] > 1 or whole["ratio_upper"] < 1:
            side = "more" if whole["ratio_lower"] > 1 else "fewer"
            return f"{ratio}: {side} than chance alone would usually give."
        return f"{ratio}, which chance alone could explain."

    @property
    def privacy(self) -> str:
        """Why some figures are ranges, in a public answer."""
        if not (self.answer.table["status"] == "withheld").any():
            return ""
        return (
            f"An exact number cannot be published if it is from 1 to {self.answer.threshold}, or if such a "
            "count could be worked out from it and other public figures. To protect people's privacy, a "
            "range is given instead."
        )

    @property
    def figures(self) -> list[tuple[str, str]]:
        """Labels and figures for the whole place and span."""
        row = self._formatted(self.answer.table.iloc[[len(self.answer.periods)]]).iloc[0]
        return [(str(label), text) for label, text in row.iloc[2:].items() if text != "–"]

    @property
    def table(self) -> pd.DataFrame:
        """The answer's table as text, row for row."""
        return self._formatted(self.answer.table)

    @property
    def sentences(self) -> list[str]:
        """What follows the headline."""
        parts = (self.chance, self.against_map, self.peers, self.over_time, self.trend, self.power)
        return list(filter(None, parts))

    @property
    def chance(self) -> str:
        if not (p := self.answer.whole["p_value"]) >= 0:
            return ""
        often = (
            f"less than 1 time in {RAREST:,}"
            if p < 1 / RAREST
            else f"about 1 time in {1 / p:,.0f}"
            if p < 0.5
            else "more often than not"
        )
        return f"If the risk here were just as expected, chance would give so large a difference {often}."

    @property
    def against_map(self) -> str:
        """Outside rates may not suit the whole map, and the place would then share in its difference."""
        reference, row = self.answer.reference, self.answer.against_map
        if reference is None or row is None or np.isnan(row["ratio_lower"]) or f"{reference:.2f}" == "1.00":
            return ""
        return (
            f"All the areas that were studied, taken together, have {ratio_text(reference)} times their own "
            f"expected number. Compared with them instead, this place has {_ratio(row)} times the expected "
            f"number ({_interval(row)})."
        )

    @property
    def peers(self) -> str:
        if (peers := self.answer.peers) is None or peers.most - peers.fewest == peers.places:
            return ""
        number = " to ".join(dict.fromkeys(f"{each:,}" for each in (peers.fewest, peers.most)))
        number = "None" if not peers.most else f"At most {peers.most}" if not peers.fewest else number
        verb = "is" if peers.most <= 1 else "are"
        return (
            f"The rest of the map holds {counted(peers.places, 'separate place')} of about this size. "
            f"{number} of them {verb} as high as this one, or higher."
        )

    @property
    def over_time(self) -> str:
        rows, every = self.answer.by_period.dropna(subset="ratio_lower"), self.terms.every
        if len(rows) < 2:
            return ""
        if not len(high := rows["period"][rows["ratio_lower"] > 1]):
            sentence = f"No single {every} has more cases than chance would usually give."
            return sentence if rows["ratio"].notna().all() and len(rows) == len(self.answer.periods) else ""
        number = "at least " * int(rows["ratio"].isna().any()) + f"{len(high):,}"
        which = "all" if len(high) == len(rows) else listed(high, 5)
        return (
            f"Taken one by one, {number} of the {len(rows):,} {every}s had more cases than chance would "
            f"usually give ({which}). Up to 1 in {1 / TAIL:.0f} would do so by chance alone."
        )

    @property
    def trend(self) -> str:
        if (trend := self.answer.trend) is None:
            return ""
        test = f"test of trend: p {'' if trend.p_value < 0.001 else '= '}{p_text(trend.p_value)}"
        if trend.p_value >= 2 * TAIL:
            return f"The ratio shows no clear trend with distance from the point ({test})."
        return f"The ratio is {'higher' if trend.z > 0 else 'lower'} nearer to the point ({test})."

    @property
    def power(self) -> str:
        whole = self.answer.whole
        if np.isnan(whole["detectable"]):
            return "The place is too small for any excess to be found."
        ratio, cases = (
            np.ceil(whole["detectable"] * 100) / 100,
            np.ceil(whole["detectable"] * whole["expected"]),
        )
        return (
            f"A true risk of {ratio_text(ratio)} times the expected, or about {cases:,.0f} cases, would be "
            f"found {POWER * 10:.0f} times in 10. A smaller excess could well be missed."
        )

    @property
    def expected(self) -> str:
        """Where the expected cases come from."""
        answer, names = self.answer, listed(self.terms.adjustment.people)
        if answer.reference is not None:
            return (
                "The expected cases are those that the people who live here would have at the reference "
                f"rates in {answer.reference_rates}."
                if answer.reference_rates
                else "The expected cases were supplied with the data."
            )
        alike = f", allowing for {names}" * bool(names)
        alike += ", allowing for the expected cases in the data" * (self.terms.kind == "poisson")
        when = f" in each {self.terms.every}" * (len(answer.periods) > 1)
        usual = f"The expected cases are those that the place would have at the rates of all the areas{when}"
        return f"{usual}{alike}." + " No allowance was made for age or any other difference." * (not alike)

    @property
    def notes(self) -> list[str]:
        """For the figures, modelled ones included."""
        model = (
            f"The {self.terms.title('fitted').lower()} also draws on other areas, so chance sways it less."
        )
        return [self.expected, *self.caveats, *[model] * bool(np.isfinite(self.answer.whole["fitted"]))]

    @property
    def caveats(self) -> list[str]:
        notes = [
            self.privacy,
            "The source of the data suppressed some counts, so their sums are known only as ranges."
            * bool((self.answer.table["status"] == "suppressed_in_source").any()),
            "Some counts were moved from other boundaries, so they are estimates, and less sure than the "
            "intervals say." * self.answer.is_apportioned,
            "Cases are counted as they were recorded, without the study's weights." * self.terms.is_weighted,
        ]
        return list(filter(None, notes))

    @property
    def offer(self) -> str:
        """For a withheld answer: what can be published instead."""
        if not self.answer.is_withheld:
            return ""
        if (wider := self.answer.wider) is None:
            return "No wider place was found whose exact number can be given."
        if wider.place == self.answer.inquiry.place:
            return "An exact number can be given for the same place over all periods."
        return f"An exact number can be given for a wider place of {counted(len(wider.place), 'area')}."

    @property
    def advice(self) -> str:
        """For the analyst at the command line or in Python: how to take the offer."""
        answer, wider, parts = self.answer, self.answer.wider, [self.offer]
        if not answer.is_withheld:
            return ""
        if wider and wider.place == answer.inquiry.place:
            parts.append("Leave out --from-period and --to-period.")
        elif wider:
            ids = (";" if any("," in each for each in wider.place) else ",").join(wider.place)
            parts.append(
                f'Give --place "{ids}" --place-name "{wider.place_name}".'
                if len(wider.place) <= MOST_IDS
                else "summary.json lists its areas."
            )
        if not answer.is_recorded:
            parts.append("With no record of earlier answers, only sums that the map's files tell are given.")
        return " ".join([*parts, "--audience internal gives every figure, for your own use."])

    def _formatted(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = table.to_dict("records")
        return pd.DataFrame(
            {
                "Place": table["place"].to_numpy(),
                "Period": table["period"].replace(ALL, self.when or "All").to_numpy(),
                "Observed cases": list(map(_observed, rows)),
                "Expected cases": [expected_text(row["expected"]) for row in rows],
                "Ratio (95% interval)": [
                    f"{_ratio(row)} ({_limits(row)})".removesuffix(" ()") for row in rows
                ],
                f"{self.terms.title('fitted')} (95% interval)": [
                    self.terms.rate.interval(row["fitted"], row["fitted_lower"], row["fitted_upper"])
                    for row in rows
                ],
            }
        )


def count_text(count: float) -> str:
    """Apportioned counts are not whole."""
    return figure(count, int(abs(count - np.rint(count)) >= 0.05))


def expected_text(expected: float) -> str:
    return figure(expected, 2 if expected < 10 else int(expected < 1000))


def _observed(row: Row) -> str:
    if np.isnan(row["observed_low"]):
        return count_text(row["observed"])
    return f"{figure(np.floor(row['observed_low']), 0)} to {figure(np.ceil(row['observed_high']), 0)}"


def _ratio(row: Row) -> str:
    """One figure where both ends of a range round to it."""
    if np.isnan(row["observed_low"] + row["ratio_lower"]):
        return ratio_text(row["ratio"])
    return " to ".join(
        dict.fromkeys(ratio_text(row[end] / row["expected"]) for end in ("observed_low", "observed_high"))
    )


def _limits(row: Row) -> str:
    return RATIO.limits(row["ratio_lower"], row["ratio_upper"])


def _interval(row: Row) -> str:
    return f"95% interval {_limits(row)}"
