"""The answer to an inquiry, in words that a resident can follow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveillance.inference.benchmark import TAIL
from surveillance.inference.inquiry.answer import ALL, InquiryResult
from surveillance.inference.inquiry.excess import POWER
from surveillance.wording.numbers import Unit, are, counted, figure, listed, p_text, ratio_text
from surveillance.wording.terms import Terms

RATIO = Unit()
RAREST = 1000  # a smaller chance than 1 in this is beyond what the model can vouch for
MOST_IDS = 40  # that an offer of a wider place spells out for the reader
CANNOT_SHOW = (
    "It cannot show a cause. Smoking, work, income and testing all differ from place to place.",
    "Cases are counted where people lived when they were recorded, which may not be where they became ill.",
    "It cannot say why any one person became ill.",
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
        whole, subject = self.answer.whole, ", ".join(filter(None, [self.answer.name, self.when]))
        expected = f"{expected_text(whole['expected'])} would be expected"
        if self.answer.is_withheld:
            told = f"It is from {_range(whole['observed_low'], whole['observed_high'])}, where {expected}."
            return f"{subject}: the exact number of cases cannot be published. {told}"
        return f"{subject}: {_cases(whole['observed'])}, where {expected}. {self.verdict}"

    @property
    def verdict(self) -> str:
        whole = self.answer.whole
        if self.answer.is_withheld:
            return (
                f"Counts of 1 to {self.answer.threshold} are withheld to protect people's privacy. So is any "
                "count from which one could be worked out, using figures that are already public."
            )
        if np.isnan(whole["ratio"]):
            return "With no case expected, there is nothing to compare."
        ratio = f"{ratio_text(whole['ratio'])} times the expected number ({_interval(whole)})"
        if whole["ratio_lower"] > 1 or whole["ratio_upper"] < 1:
            side = "more" if whole["ratio"] > 1 else "fewer"
            return f"That is {ratio}: {side} than chance alone would usually give."
        return f"That is {ratio}, which chance alone could explain."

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
        if reference is None or row is None or np.isnan(row["ratio"]) or f"{reference:.2f}" == "1.00":
            return ""
        return (
            f"The whole map has {ratio_text(reference)} times its own expected number. Against the "
            f"whole map's rates instead, this place's ratio is {ratio_text(row['ratio'])} ({_interval(row)})."
        )

    @property
    def peers(self) -> str:
        if (peers := self.answer.peers) is None or not peers.places:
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
        rows, every = self.answer.by_period.dropna(subset="ratio"), self.terms.every
        if len(self.answer.periods) < 2 or (self.answer.by_period["status"] == "withheld").any():
            return ""
        if not len(high := rows["period"][rows["ratio_lower"] > 1]):
            return f"No single {every} has more cases than chance would usually give."
        which = "all" if len(high) == len(rows) else listed(high, 5)
        return (
            f"Taken one by one, {len(high):,} of the {len(rows):,} {every}s had more cases than chance would "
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
            f"A true risk of {ratio_text(ratio)} times the expected, or about {_cases(cases)}, would be "
            f"found {POWER * 10:.0f} times in 10. A smaller excess could well be missed."
        )

    @property
    def expected(self) -> str:
        """Where the expected cases come from."""
        answer, names = self.answer, listed(self.terms.adjustment.people)
        if answer.reference is not None:
            return (
                "The expected cases come from outside reference rates, applied to the people who live here."
                if answer.reference_rates
                else "The expected cases were supplied with the data."
            )
        alike = f", allowing for {names}" * bool(names)
        alike += ", allowing for the expected cases in the data" * (self.terms.kind == "poisson")
        when = f" in each {self.terms.every}" * (len(answer.periods) > 1)
        return (
            f"The expected cases are those that the place would have at the whole map's rates{when}{alike}."
        )

    @property
    def notes(self) -> list[str]:
        """For the figures, modelled ones included."""
        model = (
            f"The {self.terms.title('fitted').lower()} also draws on other areas, so chance sways it less."
        )
        return [self.expected, *self.caveats, *[model] * bool(np.isfinite(self.answer.whole["fitted"]))]

    @property
    def caveats(self) -> list[str]:
        answer, some = self.answer, " in some periods" * (len(self.answer.periods) > 1)
        is_hidden = (answer.table["status"] == "withheld").any() and not answer.is_withheld
        notes = [
            f"{counted(answer.suppressed, 'area')} {are(answer.suppressed)} left out{some}, as the source "
            "suppressed the count. Such counts are mostly small, so the ratio may be too high."
            * bool(answer.suppressed),
            f"{counted(answer.no_data, 'area')} {are(answer.no_data)} left out{some} for lack of data."
            * bool(answer.no_data),
            "Some counts were moved from other boundaries, so they are estimates, and less sure than the "
            "intervals say." * answer.is_apportioned,
            "Cases are counted as they were recorded, without the study's weights." * self.terms.is_weighted,
            f"Only a range is given where the exact number could reveal a count of 1 to {answer.threshold}."
            * bool(is_hidden),
        ]
        return list(filter(None, notes))

    @property
    def offer(self) -> str:
        """For a withheld answer: what can be published instead."""
        if not self.answer.is_withheld:
            return ""
        if (wider := self.answer.wider) is None:
            return "No wider place short of the whole map was found whose count can be published."
        if wider.place == self.answer.inquiry.place:
            return "The count can be published for the same place over all periods."
        return f"The count can be published for a wider place of {counted(len(wider.place), 'area')}."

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
                f'Give --place "{ids}".' if len(wider.place) <= MOST_IDS else "summary.json lists its areas."
            )
        if not answer.is_recorded:
            parts.append("With no record of earlier answers, only sums that the map's files tell are given.")
        return " ".join([*parts, "--audience internal gives every figure, for your own use."])

    def _formatted(self, table: pd.DataFrame) -> pd.DataFrame:
        def column(write: Callable[..., str], *names: str) -> list[str]:
            return [write(*row) for row in table[list(names)].to_numpy(float)]

        is_withheld = (table["status"] == "withheld").to_numpy()
        return pd.DataFrame(
            {
                "Place": table["place"].to_numpy(),
                "Period": table["period"].replace(ALL, self.when or "All").to_numpy(),
                "Observed cases": np.where(
                    is_withheld,
                    column(_range, "observed_low", "observed_high"),
                    column(count_text, "observed"),
                ),
                "Expected cases": column(expected_text, "expected"),
                "Ratio (95% interval)": column(RATIO.interval, "ratio", "ratio_lower", "ratio_upper"),
                f"{self.terms.title('fitted')} (95% interval)": column(
                    self.terms.rate.interval, "fitted", "fitted_lower", "fitted_upper"
                ),
            }
        )


def count_text(count: float) -> str:
    """Apportioned counts are not whole."""
    return figure(count, int(abs(count - np.rint(count)) >= 0.05))


def expected_text(expected: float) -> str:
    return figure(expected, 2 if expected < 10 else int(expected < 1000))


def _range(least: float, most: float) -> str:
    return f"{figure(np.floor(least), 0)} to {figure(np.ceil(most), 0)}"


def _cases(count: float) -> str:
    return f"{count_text(count)} case{'s' * (count_text(count) != '1')}"


def _interval(row: pd.Series) -> str:
    return f"95% interval {RATIO.limits(row['ratio_lower'], row['ratio_upper'])}"
