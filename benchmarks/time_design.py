"""Synthetic maps over several periods: a known course, a drifting district, and old and new outliers."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.studies import Layout, make_study, scattered_layout
from benchmarks.uneven_design import trend
from surveillance.study import Study


@dataclass(frozen=True)
class Years:
    shape: Literal["zones", "smooth", "flat"] = "zones"
    areas: int = 1000
    periods: int = 8
    log_odds: float = -1.9
    median_size: float = 80
    noise: float = 0.15  # SD of lasting area effects that are not outliers
    unequal: float = 0.0  # added to that SD in the eastern half
    share: float = 0.03  # of areas shifted by 1 in log-odds throughout, and again in the last three periods
    drift: float = 0.5  # of one district, from the first period to the last
    district: float = 0.1  # its share of the areas
    returning: float = 0.0  # the share of children who come back each period, as likely a case as before


@dataclass(frozen=True)
class Truth:
    study: Study
    level: np.ndarray  # periods x areas, in log-odds
    persistent: np.ndarray
    new: np.ndarray
    drifting: np.ndarray


def simulate(years: Years, rng: np.random.Generator, layout: Layout | Study | None = None) -> Truth:
    layout = layout or scattered_layout(years.areas, rng)
    xy = layout.areas[["x_km", "y_km"]].to_numpy()
    size, period = len(xy), np.arange(years.periods)[:, None]
    place = rng.permutation(size) / size
    persistent, new = place < years.share, place >= 1 - years.share
    distance = np.linalg.norm(xy - xy[rng.integers(size)], axis=1)
    drifting = (distance <= np.quantile(distance, years.district)) & (years.drift != 0)
    passed = period / (years.periods - 1)
    noise = years.noise + years.unequal * (xy[:, 0] > np.median(xy[:, 0]))
    level = years.log_odds + trend(years.shape, xy, rng) + rng.normal(0, noise) + 0.2 * passed
    level += years.drift * drifting * passed
    level += rng.choice([-1, 1], size) * (persistent | (new & (period >= years.periods - 3)))
    total = np.clip(np.round(rng.lognormal(np.log(years.median_size), 0.9, size)), 3, 900).astype(int)
    if years.returning:
        cases = _with_returning(expit(level), total, years.returning, rng)
    else:
        cases = rng.binomial(total, expit(level))
    study = study_over_time(layout, cases=cases, total=np.broadcast_to(total, cases.shape))
    return Truth(study, level, persistent, new, drifting)


def study_over_time(layout: Layout | Study, **tables: np.ndarray) -> Study:
    """The keywords of `make_study`, each as a table of periods by areas. The periods are years from 2015."""
    periods, areas = next(iter(tables.values())).shape
    columns = {name: table.T.ravel() for name, table in tables.items()}
    study = make_study(layout, area=np.repeat(np.arange(areas), periods), **columns)
    return with_years(study, np.tile(np.arange(periods), areas))


def with_years(study: Study, period: np.ndarray) -> Study:
    """Give each cell its period."""
    time = np.arange(period.max() + 1)
    years = np.datetime64("2015") + time
    days = {"start": years, "end": (years + 1).astype("datetime64[D]") - 1}
    periods = {"label": years.astype(str)} | {
        name: each.astype("datetime64[s]") for name, each in days.items()
    }
    return replace(
        study, cells=study.cells.assign(period=period), periods=pd.DataFrame(periods | {"time": 1.0 * time})
    )


def _with_returning(
    rate: np.ndarray, total: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray:
    """A child who returns keeps their place in the distribution of weight: the worst case for a test."""
    area = np.repeat(np.arange(len(total)), total)
    rank, cases = rng.random(len(area)), []
    for now in rate:
        cases.append(np.bincount(area, rank < now[area]))
        rank = np.where(rng.random(len(area)) < share, rank, rng.random(len(area)))
    return np.array(cases)
