"""The vocabulary of per-area values. The page, the exports and disclosure control read it."""

from dataclasses import dataclass, field
from typing import Literal

# rate: on the data's own scale. ratio: centred on 1. signed: centred on 0. group: a label, 0 for none.
# flag, class: codes that `words` spells out. period: a row of the study's periods from 1, and 0 for none.
Scale = Literal["rate", "ratio", "signed", "probability", "count", "group", "flag", "class", "period"]
WATCHED, ONGOING_ALERT, NEW_ALERT = 1, 2, 3  # the codes of the layer `alert`


@dataclass(frozen=True)
class Layer:
    label: str
    meaning: str
    scale: Scale
    words: dict[int, str] = field(default_factory=dict)


LAYERS = {
    "cases": Layer("Cases", "Cases observed, unweighted.", "count"),
    "total": Layer("Sample size", "People measured, or expected cases where those were given.", "count"),
    "crude": Layer("Crude", "The observed rate or mean, weighted if the study has weights.", "rate"),
    "baseline": Layer(
        "Reference baseline", "The smoothed trend, for people at the reference covariate levels.", "rate"
    ),
    "adjusted": Layer(
        "Expected", "What the baseline predicts for the area's own people. It is not age-adjusted.", "rate"
    ),
    "fitted": Layer(
        "Actual rate", "The best estimate among the area's own people, not standardised.", "rate"
    ),
    "zone": Layer("Zones", "Connected areas that share one baseline.", "group"),
    "flag": Layer("Flags", "High or low: the method singles the area out.", "flag", {1: "high", -1: "low"}),
    "effect": Layer(
        "Effect", "Departure from what was expected: log odds ratio, log ratio or difference.", "signed"
    ),
    "p_value": Layer("p-value", "The chance of so large a departure if nothing were unusual.", "probability"),
    "q_value": Layer(
        "q-value", "The lowest false discovery rate at which the area is flagged.", "probability"
    ),
    "cluster": Layer("Clusters", "The cluster that the area belongs to; 1 is the strongest.", "group"),
    "relative_risk": Layer(
        "Relative risk", "Fitted risk over the risk expected from the whole map.", "ratio"
    ),
    "lower": Layer(
        "Actual rate, method's lower limit", "From the method's own 95% interval, or its bootstrap.", "rate"
    ),
    "upper": Layer(
        "Actual rate, method's upper limit", "From the method's own 95% interval, or its bootstrap.", "rate"
    ),
    "exceedance": Layer(
        "Chance of excess", "The probability that the area is above expectation.", "probability"
    ),
    "flag_frequency": Layer(
        "How often flagged", "The share of bootstrap samples that flag the area.", "probability"
    ),
}

# Tables put these after every column that format 1 had, in this order.
ADDED = {
    "trend": Layer("Baseline", "The smoothed rate that the method expects of each area.", "rate"),
    "estimate": Layer(
        "Estimate", "The best estimate for each area, by which to compare it with others.", "rate"
    ),
    "estimate_lower": Layer("Estimate, lower limit", "The lower end of the estimate's 95% interval.", "rate"),
    "estimate_upper": Layer("Estimate, upper limit", "The upper end of the estimate's 95% interval.", "rate"),
    "versus": Layer(
        "Against the whole map",
        "Higher, similar or lower than the whole map, by the estimate's 95% interval.",
        "class",
        {1: "higher", 0: "similar", -1: "lower"},
    ),
    "direct": Layer(
        "Directly standardised", "The observed rates applied to the standard mix; no model.", "rate"
    ),
    "direct_lower": Layer("Direct, lower limit", "The lower end of the direct rate's 95% interval.", "rate"),
    "direct_upper": Layer("Direct, upper limit", "The upper end of the direct rate's 95% interval.", "rate"),
    "ratio": Layer("Observed over expected", "Cases over those expected at the whole map's rates.", "ratio"),
    "ratio_lower": Layer("Ratio, lower limit", "The lower end of the ratio's 95% interval.", "ratio"),
    "ratio_upper": Layer("Ratio, upper limit", "The upper end of the ratio's 95% interval.", "ratio"),
    "measured_share": Layer("Share measured", "The share of patients who have a measure.", "probability"),
    "change": Layer("Change", "The smoothed change per period, on the scale of the effect.", "signed"),
    "change_lower": Layer("Change, lower limit", "The lower end of the change's 95% interval.", "signed"),
    "change_upper": Layer("Change, upper limit", "The upper end of the change's 95% interval.", "signed"),
    "drift": Layer(
        "Drift",
        "Up or down: the area's surroundings are moving away from the whole map's course.",
        "class",
        {1: "up", -1: "down"},
    ),
    "history": Layer(
        "Outlier history",
        "Whether an outlier has always been one, is new, or has ended.",
        "class",
        {1: "persistent", 2: "new", 3: "ended"},
    ),
    "since": Layer("Since", "The period in which the outlier's present state began.", "period"),
    "versus_crude": Layer(
        "Against the whole map, by crude rate",
        "Higher, similar or lower than the whole map, by the crude rate's 95% interval.",
        "class",
        {1: "higher", 0: "similar", -1: "lower"},
    ),
    "rise": Layer(
        "Sudden rise",
        "Up: the area is clearly higher than it was in the period before, and than the whole map.",
        "class",
        {1: "up"},
    ),
    "alert": Layer(
        "Alerts",
        "Places with more cases than their own past and the rest of the map explain.",
        "class",
        {WATCHED: "watch", ONGOING_ALERT: "ongoing", NEW_ALERT: "new"},
    ),
}

# What a programme needs to know of the actual rate. Tables put these last of all, in this order.
NEED = {
    "fitted_lower": Layer(
        "Actual rate, lower limit", "The lower end of the actual rate's 95% interval.", "rate"
    ),
    "fitted_upper": Layer(
        "Actual rate, upper limit", "The upper end of the actual rate's 95% interval.", "rate"
    ),
    "affected": Layer(
        "People affected",
        "How many have the outcome: of the area's population where that is given, otherwise of its total.",
        "count",
    ),
    "affected_lower": Layer(
        "People affected, lower limit", "The lower end of the 95% interval for the people affected.", "count"
    ),
    "affected_upper": Layer(
        "People affected, upper limit", "The upper end of the 95% interval for the people affected.", "count"
    ),
    "chance_above": Layer(
        "Chance above the threshold",
        "The probability that the actual rate is above the threshold.",
        "probability",
    ),
    "rank_lower": Layer(
        "Rank, from", "The start of the 95% interval for the rank by actual rate; 1 is the highest.", "count"
    ),
    "rank_upper": Layer("Rank, to", "The end of the 95% interval for the rank by actual rate.", "count"),
}
LAYERS |= ADDED | NEED
