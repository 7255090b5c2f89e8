"""Series of cases for outbreak alerts: the shared real ones, and synthetic ones with no outbreak."""

from dataclasses import replace
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
from shapely import box

from benchmarks.studies import SHARED_DATA, grid_layout
from surveillance import Study, load_study

CHOICES = {"id": "area_id", "period": "date", "cases": "cases"}


@cache
def influenza() -> Study:
    folder = SHARED_DATA / "flu_germany"
    return load_study(
        folder / "districts.geojson", folder / "weekly.csv", cases="cases", total="population", period="week"
    )


@cache
def covid() -> Study:
    """The source leaves counts under 5 blank."""
    folder = SHARED_DATA / "nyc_covid_weekly"
    table = pd.read_csv(folder / "weekly.csv").drop(columns="rate_per_100k")
    table = table.merge(pd.read_csv(folder / "areas.csv")[["modzcta", "population"]])
    return load_study(
        folder / "modzcta.geojson",
        table,
        id="modzcta",
        cases="cases",
        total="population",
        period="week_ending",
    )


@cache
def campylobacter() -> Study:
    """One series for all Germany, on a box that stands for the country."""
    table = pd.read_csv(SHARED_DATA / "campylobacter_germany" / "weekly.csv").assign(area_id="DE")
    country = gpd.GeoDataFrame({"area_id": ["DE"]}, geometry=[box(6, 47, 15, 55)], crs=4326)
    return load_study(country, table, **CHOICES | {"period": "week"})


def quiet_cases(
    rng: np.random.Generator,
    periods: int,
    areas: int,
    mean: float,
    scatter: float = 0,
    days: int = 7,
    season: float = 0.3,
) -> np.ndarray:
    """Periods x areas of uneven size, with a season and quiet weekends. Var = mean + scatter mean^2."""
    day = days * np.arange(periods)[:, None]
    level = mean * rng.lognormal(-0.125, 0.5, areas) * np.exp(season * np.sin(2 * np.pi * day / 365.25))
    level = level * np.where(day % 7 > 4, 0.5, 1)
    return rng.poisson(level * (rng.gamma(1 / scatter, scatter, level.shape) if scatter else 1))


def series_study(cases: np.ndarray, columns: int, days: int = 7, people: int | None = 100_000) -> Study:
    """Synthetic periods x areas on a grid. Without `people`, a list of cases."""
    areas = grid_layout(cases.shape[1] // columns, columns).areas[["area_id", "geometry"]]
    dates = pd.date_range("2018-01-01", periods=len(cases), freq=f"{days}D").strftime("%Y-%m-%d")
    table = pd.DataFrame(
        {
            "area_id": np.tile(areas["area_id"], len(cases)),
            "date": dates.repeat(len(areas)),
            "cases": cases.ravel(),
        }
    )
    every = {"every": "day"} if days == 1 else {}
    if people is None:
        return load_study(areas, table[table["cases"] > 0], **CHOICES, **every)
    return load_study(areas, table.assign(people=people), **CHOICES, total="people", **every)


def with_cases(study: Study, added: np.ndarray) -> Study:
    """A study with a population and one cell for each count, plus periods x areas of cases."""
    cells = study.cells
    cases = cells["cases"] + added[cells["period"], cells["area"]]
    return replace(study, cells=cells.assign(cases=cases, weighted_cases=cases))


def between(study: Study, first: int, stop: int) -> Study:
    """A study with a population, cut to the periods from `first` up to `stop`."""
    assert study.periods is not None
    kept, periods = study.cells["period"].between(first, stop - 1), study.periods.iloc[first:stop]
    return replace(
        study,
        cells=study.cells[kept].assign(period=lambda cells: cells["period"] - first).reset_index(drop=True),
        strata=study.strata[kept].reset_index(drop=True),
        periods=periods.assign(time=periods["time"] - periods["time"].iloc[0]).reset_index(drop=True),
    )
