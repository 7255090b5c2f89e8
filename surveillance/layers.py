"""The vocabulary of per-area values. The page, the exports and disclosure control read it."""

from dataclasses import dataclass
from typing import Literal

# rate: on the data's own scale. ratio: centred on 1. signed: centred on 0. group: a label, 0 for none.
Scale = Literal["rate", "ratio", "signed", "probability", "count", "group", "flag"]


@dataclass(frozen=True)
class Layer:
    label: str
    meaning: str
    scale: Scale


LAYERS = {
    "cases": Layer("Cases", "Cases observed, unweighted.", "count"),
    "total": Layer("Sample size", "People measured, or expected cases where those were given.", "count"),
    "crude": Layer("Crude", "The observed rate or mean, weighted if the study has weights.", "rate"),
    "baseline": Layer(
        "Baseline", "The smoothed trend, for people at the reference covariate levels.", "rate"
    ),
    "adjusted": Layer(
        "Adjusted", "What the trend and the covariates predict for the area's own people.", "rate"
    ),
    "fitted": Layer("Fitted", "The model's estimate for the area, including any effect of its own.", "rate"),
    "zone": Layer("Zones", "Connected areas that share one baseline.", "group"),
    "flag": Layer("Flags", "High or low: the method singles the area out.", "flag"),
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
    "lower": Layer("Lower limit", "The lower end of the 95% interval for the fitted value.", "rate"),
    "upper": Layer("Upper limit", "The upper end of the 95% interval for the fitted value.", "rate"),
    "exceedance": Layer(
        "Chance of excess", "The probability that the area is above expectation.", "probability"
    ),
    "flag_frequency": Layer(
        "How often flagged", "The share of bootstrap samples that flag the area.", "probability"
    ),
}
