"""Synthetic maps with areas of very different sizes, a known trend and planted outliers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.studies import Layout, make_study, scattered_layout
from surveillance.graph import Graph
from surveillance.study import Study

TREND_SD = 0.35
PATIENT_EFFECT, AREA_EFFECT = 0.5, 0.15  # about those of Medicaid and hardship in the paper's Table 2


@dataclass(frozen=True)
class Scenario:
    shape: Literal["zones", "smooth", "flat"] = "zones"
    log_odds: float = -1.9
    share: float = 0.05  # of areas that are outliers
    effect: float = 1.0  # their shift in log-odds, up or down
    paired: float = 0.0  # the share of outliers placed beside another of the same sign
    noise: float = 0.0  # SD of independent area effects that are not outliers
    median_size: float = 80
    areas: int = 1000
    town_noise: float = 0.0  # SD of further area effects in the towns
    towns: int = 1  # how many; with 0, the areas with most patients are the town
    town_share: float = 0.25


@dataclass(frozen=True)
class Truth:
    study: Study
    beta: np.ndarray
    gamma: np.ndarray
    departure: np.ndarray  # `gamma` and the noise


def simulate(scenario: Scenario, rng: np.random.Generator, layout: Layout | None = None) -> Truth:
    """One map. Each area has two cells, for a binary patient covariate, and a normal area covariate."""
    layout = layout or scattered_layout(scenario.areas, rng)
    size = len(layout.areas)
    beta = scenario.log_odds + trend(scenario.shape, layout.xy, rng)
    gamma = _outliers(scenario, layout, rng)
    patients = np.clip(np.round(rng.lognormal(np.log(scenario.median_size), 0.9, size)), 3, 900).astype(int)
    exposed, hardship = rng.binomial(patients, 0.5), rng.normal(size=size)
    hardship -= np.average(hardship, weights=patients)  # the baseline describes the average patient's area
    departure = gamma + rng.normal(0, scenario.noise, size)
    if scenario.town_noise:
        departure += _in_town(scenario, layout.xy, patients, rng) * rng.normal(0, scenario.town_noise, size)
    level = beta + departure + AREA_EFFECT * hardship
    area, z = np.repeat(np.arange(size), 2), np.tile([0.0, 1.0], size)
    total = np.column_stack([patients - exposed, exposed]).ravel()
    cases = rng.binomial(total, expit(level[area] + PATIENT_EFFECT * z))
    strata = pd.DataFrame({"z": z, "x": hardship[area]})
    study = make_study(layout, cases=cases, total=total, area=area, strata=strata)
    return Truth(study, beta, gamma, departure)


def trend(shape: str, xy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Eight zones around random areas, or a wave; both with a standard deviation of 0.35."""
    if shape == "flat":
        return np.zeros(len(xy))
    if shape == "zones":
        centres = xy[rng.choice(len(xy), 8, replace=False)]
        return rng.normal(0, TREND_SD, 8)[np.linalg.norm(xy[:, None] - centres, axis=2).argmin(axis=1)]
    x, y = (2 * np.pi * ((xy - xy.min(axis=0)) / np.ptp(xy, axis=0) + rng.random(2))).T
    return TREND_SD * (np.sin(x) + np.cos(y))


def _in_town(
    scenario: Scenario, xy: np.ndarray, patients: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    centres = xy[rng.choice(len(xy), scenario.towns, replace=False)]
    distance = np.linalg.norm(xy[:, None] - centres, axis=2).min(axis=1) if scenario.towns else -patients
    return distance <= np.quantile(distance, scenario.town_share)


def _outliers(scenario: Scenario, layout: Layout, rng: np.random.Generator) -> np.ndarray:
    size = len(layout.areas)
    count = round(scenario.share * size)
    followers = round(count * scenario.paired / 2)
    leaders = rng.choice(size, count - followers, replace=False)
    gamma = np.zeros(size)
    gamma[leaders] = scenario.effect * rng.choice([-1, 1], len(leaders))
    adjacency = Graph.from_pairs(size, layout.edges["u"], layout.edges["v"]).adjacency
    for leader in leaders[:followers]:
        beside = adjacency.indices[adjacency.indptr[leader] : adjacency.indptr[leader + 1]]
        if len(open_ones := beside[gamma[beside] == 0]):
            gamma[rng.choice(open_ones)] = gamma[leader]
    return gamma
