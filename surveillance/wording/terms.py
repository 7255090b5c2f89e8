"""The one name and unit of each quantity in a study, and whom and when it describes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from surveillance.inference.benchmark import are_events
from surveillance.inference.estimates.whole_map import averaging
from surveillance.inference.thresholds import divides
from surveillance.layers import LAYERS
from surveillance.notices import Notice
from surveillance.result import Result
from surveillance.study import Kind, Study
from surveillance.wording.adjustment import Adjustment
from surveillance.wording.fits import reference_note, uses_neighbours
from surveillance.wording.numbers import Unit

STATUS_LABELS = {
    "ok": "Analysed",
    "no_data": "No data",
    "suppressed_in_source": "Suppressed in source",
    "excluded": "Excluded",
    "withheld": "Withheld",
}
VORONOI = "Each shape is the ground nearest to one point, not a real boundary."
MERGED = "Small areas were merged by their counts, so which are higher or lower is only a guide."
# Without covariates that describe people, these layers are the same numbers, so they go by the same name.
STANDARDISED_AS = {
    "baseline": "trend",
    "fitted": "estimate",
    "lower": "estimate_lower",
    "upper": "estimate_upper",
    "fitted_lower": "estimate_lower",
    "fitted_upper": "estimate_upper",
}

_CASES_FOR_A_UNIT = 100
_ROUNDING = 1e-12
_NOUNS = {"binomial": "rate", "poisson": "relative risk", "gaussian": "value"}
_ADJECTIVES = {
    "crude": "Crude",
    "trend": "Baseline",
    "estimate": "Estimated",
    "fitted": "Actual",
    "adjusted": "Expected",
    "direct": "Directly standardised",
}
_DAYS = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (90, 92), "year": (364, 371)}


@dataclass(frozen=True)
class Terms:
    """It holds no count, so any audience may see it.

    rate: the unit of rates or values.
    spread: for values, roughly how widely areas differ.
    mix, reference: sentences on whom the standardised layers and the `baseline` describe.
    periods: the labels of the periods that the fit follows, and `every`, what one of them is called.
    span: a sentence on the periods behind a fit that does not follow them.
    caveats: what every map must say.
    merging: the one of them that a headline must say too.
    averaging: how areas count in a mean, where that is not by their people.
    above: the analyst's threshold on the data's own scale, or None for the whole map's rate.
    of_population: whether actual rates and people affected are of each area's population, not its sample.
    """

    kind: Kind
    rate: Unit
    spread: float = 0
    has_covariates: bool = False
    has_standard: bool = False  # an outside one, so that the overall rate is not the crude one
    cases_only: bool = False
    finds_clusters: bool = False
    mix: str = ""
    reference: str = ""
    periods: tuple[str, ...] = ()
    every: str = "period"
    step: str = ""  # from one period to the next, where that is longer than a period
    span: str = ""
    caveats: tuple[str, ...] = ()
    is_weighted: bool = False
    merging: str = ""
    averaging: str = ""
    adjustment: Adjustment = field(default_factory=Adjustment)
    above: float | None = None
    of_population: bool = False
    of_events: bool = False  # the counts are rare events in a population, whose odds are their rate
    denominator: str = ""  # its name, where it is no sample
    has_series: bool = False  # every area has an estimate for every period
    covered: str = ""  # the period or periods behind the fit
    is_spatial: bool = True  # whether the method looks at an area's neighbours
    as_of: str = ""  # the latest complete period, for a fit that gives alerts
    deprivation: str = ""  # the name of the areas' score
    by: str = ""  # the column whose levels are compared

    @classmethod
    def of_study(cls, study: Study, per: int | None = None) -> Terms:
        rate, spread = Unit(), 0.0
        merging = MERGED * any(Notice.of(each).kind == "merged-on-counts" for each in study.about.warnings)
        if study.kind == "binomial":
            rate = Unit.for_proportion(_lowest_overall_rate(study), per)
        elif study.kind == "gaussian" and (deviation := _deviation(study)) > 0:
            rate = Unit(decimals=max(0, 2 - int(np.floor(np.log10(deviation)))))
            spread = float(f"{deviation:.1g}")
        return cls(
            study.kind,
            rate,
            spread,
            has_covariates=bool(study.covariates),
            has_standard=bool(study.standard),
            cases_only=study.about.cases_only,
            is_weighted=study.is_weighted,
            every=_period_noun(study),
            step=_step(study),
            caveats=tuple(filter(None, [VORONOI * study.about.voronoi, merging])),
            merging=merging,
            averaging=averaging(study),
            of_events=are_events(study),
            denominator=_denominator(study),
            deprivation=study.deprivation or "",
            by=study.by or "",
        )

    @classmethod
    def of(cls, result: Result, per: int | None = None, above: float | None = None) -> Terms:
        """above: in the unit of the legend."""
        study, terms = result.study, cls.of_study(result.study, per)
        labels = () if study.periods is None else tuple(study.periods["label"])
        follows = bool(result.step().periods)
        mix = result.details.get("standard") if study.covariates else None
        return replace(
            terms,
            mix=f"Standardised to {mix}." if mix else "",
            finds_clusters="cluster" in result.step().layers,
            reference=reference_note(result),
            periods=labels if follows else (),
            span="" if "estimate" in result.step().periods else _span(result, labels, terms.every),
            caveats=tuple(filter(None, [result.details.get("caveat"), *terms.caveats])),
            adjustment=Adjustment.of(result),
            of_population="population" in result.details,
            has_series="estimate" in result.step().periods,
            covered=result.settings.get("period") or " to ".join(dict.fromkeys(labels[:1] + labels[-1:])),
            is_spatial=uses_neighbours(result),
            as_of=result.details.get("as_of", ""),
        ).with_threshold(above)

    def with_threshold(self, above: float | None) -> Terms:
        """above: in the unit of the legend, or None for the whole map's rate."""
        return replace(self, above=None if above is None else above / self.rate.factor)

    @property
    def is_standardised(self) -> bool:
        """Whether `estimate` describes other people than `fitted` does."""
        return bool(self.adjustment.people)

    @property
    def threshold(self) -> str:
        """Such as "20%", with all the digits that the analyst gave."""
        if self.above is None:
            return f"the overall {self.noun}"
        return f"{self.above * self.rate.factor:,.10g}{self.rate.suffix}"

    @property
    def is_possible(self) -> bool:
        """Whether a rate could lie on either side of the threshold."""
        return self.above is None or divides(self.kind, self.above)

    @property
    def yardstick(self) -> str:
        """What outliers are measured against, after "its" or "their"."""
        return "surroundings" if self.is_spatial else "expected level"

    @property
    def noun(self) -> str:
        return _NOUNS[self.kind]

    def unit(self, layer: str = "crude") -> Unit:
        scale = LAYERS[layer].scale
        if scale in ("count", "group", "flag", "class", "period"):
            return Unit(decimals=int(layer == "total" and self.kind == "poisson"))
        if scale == "probability":
            return Unit(decimals=3) if layer.endswith("_value") else Unit(100, "%", 0)
        if layer.startswith("change"):
            finer = replace(self.rate, decimals=self.rate.decimals + 1)
            return finer if self.kind == "gaussian" else Unit(100, "%", 1, logged=True)
        return self.rate if scale == "rate" or (scale, self.kind) == ("signed", "gaussian") else Unit()

    def title(self, layer: str) -> str:
        """Such as "Baseline rate", "Crude relative risk" or "Estimated value"."""
        layer = self.alias(layer)
        if layer == "estimate" and self.is_standardised:
            return f"Standardised {self.noun}"
        if layer == "chance_above":
            return f"Chance above {self.threshold}"
        if layer in _ADJECTIVES:
            return f"{_ADJECTIVES[layer]} {self.noun}"
        if layer == "flag":
            return "Clusters, high or low" if self.finds_clusters else "Outliers"
        if layer == "change":
            what = {
                "binomial": " in the rate" if self.of_events else " in the odds",
                "poisson": " in risk",
                "gaussian": "",
            }[self.kind]
            return f"Change{what} each {self.step or self.every}"
        return (layer == "total" and self.denominator) or LAYERS[layer].label

    def adjustments(self, layers: Iterable[str]) -> str:
        """Sentences on what each of a table's or a headline's layers is adjusted for."""
        plurals = {
            "flag": "clusters" if self.finds_clusters else "outliers",
            "ratio": "ratios to the cases expected",
            "change": "changes",
            "versus": "comparisons with the whole map",
        }
        return self.adjustment.sentences(
            {
                layer: plurals.get(layer) or f"{self.title(layer).lower()}s"
                for layer in map(self.alias, layers)
            }
        )

    def note(self, layer: str) -> str:
        """For a legend: what the layer means, whom it describes and what it is adjusted for."""
        return f"{self.meaning(layer)} {self.adjustment.sentence(layer)}".strip()

    def meaning(self, layer: str) -> str:
        layer = self.alias(layer)
        if layer == "affected":
            whom = "the area's population" if self.of_population else "those counted in the area"
            return f"How many of {whom} have the outcome, by its {self.title('fitted').lower()}."
        if layer == "chance_above":
            return f"The probability that the area's own {self.noun} is above {self.threshold}."
        if layer == "change":
            return "Smoothed over neighbours and over time."
        if layer == "flag":
            what = "Groups of areas" if self.finds_clusters else "Single areas"
            return f"{what} that stand out by more than chance explains."
        if layer == "baseline" and self.reference:
            return self.reference
        standardised = layer.partition("_")[0] in ("trend", "estimate", "direct") or layer == "versus"
        meaning = LAYERS[layer].meaning
        if layer == "trend":
            spatial = f"The smoothed {self.noun} of each area's surroundings."
            meaning = (
                spatial if self.is_spatial else f"Each area's {self.noun}, drawn towards the whole map's."
            )
        if layer == "total" and self.denominator:
            meaning = f"The denominator of the crude {self.noun}."
        return f"{meaning} {self.mix * standardised}".strip()

    def notable(self, level: float) -> float:
        """The smallest range about a level that deserves strong colours, or a ranking."""
        if self.kind == "gaussian":
            return self.spread / 2
        return 0.2 * (min(level, 1 - level) if self.kind == "binomial" else level)

    def alias(self, layer: str) -> str:
        """Where nothing is standardised, a layer and its standardised twin are one quantity."""
        is_apart = self.has_covariates if layer == "baseline" else self.is_standardised
        return layer if is_apart else STANDARDISED_AS.get(layer, layer)


def _denominator(study: Study) -> str:
    if study.kind == "poisson":
        return "Expected cases"
    if study.kind == "gaussian" or not are_events(study):
        return ""
    is_summed = any(notice.kind == "person-years" for notice in study.about.notices)
    return "Person-years" if is_summed or _period_noun(study) == "year" else "Population at risk"


def _lowest_overall_rate(study: Study) -> float:
    """The unit must suit an epidemic's quiet weeks too. Periods of few cases have no digits to lose."""
    known = ~study.hidden
    period = study.cells["period"].to_numpy() if "period" in study.cells else np.zeros(len(known), int)
    cases, people = (np.bincount(period[known], each[known]) for each in (study.y, study.n))
    telling = cases >= _CASES_FOR_A_UNIT
    return float(np.min(cases[telling] / people[telling], initial=cases.sum() / (people.sum() or 1)))


def _deviation(study: Study) -> float:
    """Of the areas' values; 0 where they differ only by the rounding of their sums."""
    values = study.observed["crude"]
    return float(values.std()) * (values.std() > _ROUNDING * values.abs().max())


def _period_noun(study: Study) -> str:
    if study.periods is None or study.periods["start"].isna().any():
        return "period"
    days = ((study.periods["end"] - study.periods["start"]).dt.days + 1).median()
    return next((noun for noun, (fewest, most) in _DAYS.items() if fewest <= days <= most), "period")


def _step(study: Study) -> str:
    """Such as "5 years", for a survey of one year in five."""
    periods, noun = study.periods, _period_noun(study)
    if periods is None or noun not in _DAYS or not (steps := np.ptp(periods["time"])):
        return ""
    count = round((periods["start"].iloc[-1] - periods["start"].iloc[0]).days / steps / np.mean(_DAYS[noun]))
    return f"{count} {noun}s" * (count > 1)


def _span(result: Result, labels: tuple[str, ...], every: str) -> str:
    if chosen := result.settings.get("period"):
        return f"This analysis is of {chosen} alone."
    if len(labels) < 2 or "as_of" in result.details:
        return ""
    if result.settings.get("time") == "prospective":
        return f"This search is prospective: it looks only for clusters that last to {labels[-1]}."
    verb = "searches" if "start" in result.clusters() else "pools"
    return f"This analysis {verb} all {len(labels):,} {every}s, {labels[0]} to {labels[-1]}."
