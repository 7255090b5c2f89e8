"""Outbreak alerts: how often they come on real and on quiet series, and how many outbreaks they find.

An injected outbreak covers 1, 3 or 5 neighbours. It adds 6 cases plus 1.5 times their forecast, and twice
that in the next week. It is found if a local alert holds one of its areas in either week.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks import outbreak_series
from benchmarks.outbreak_series import quiet_cases, series_study, with_cases
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance import Study, fit
from surveillance.layers import WATCHED
from surveillance.methods.outbreaks.series import Series
from surveillance.methods.outbreaks.settings import USUAL_RECURRENCE
from surveillance.solvers.clusters.circles import Windows
from surveillance.solvers.clusters.count_scan import CountScan
from surveillance.solvers.outbreaks.farrington import WARM_UP
from surveillance.solvers.outbreaks.shares import forecast_shares

YEAR, MOST_AREAS = 52, 10
REAL = {
    "Influenza": outbreak_series.influenza,
    "COVID-19": outbreak_series.covid,
}
# name -> periods, days in each, mean count, scatter, and people (None for a list of cases)
QUIET = {
    "Weekly, Poisson, 5 an area": (260, 7, 5, 0, 100_000),
    "Weekly, overdispersed, 30 an area": (260, 7, 30, 0.1, 100_000),
    "Weekly list, 0.2 an area": (260, 7, 0.2, 0.5, None),
    "Daily list, 0.5 an area": (1100, 1, 0.5, 0.1, None),
}


class Outbreak(NamedTuple):
    week: int
    areas: np.ndarray
    cases: np.ndarray  # two weeks x its areas


def outbreaks_of(series: Series, order: np.ndarray, rng: np.random.Generator) -> Iterator[Outbreak]:
    """One for each week after the first year."""
    mean = forecast_shares(series.cases, series.size, None, series.year, 1 / USUAL_RECURRENCE)[0].mean
    for week in range(YEAR, len(mean) - 1):
        reported = series.size[week : week + 2].all(axis=0)
        areas = order[rng.choice(np.flatnonzero(reported)), : rng.choice([1, 3, 5])]
        areas = areas[reported[areas]]
        people = series.size[week, areas]
        totals = np.rint([1, 2] * (6 + 1.5 * mean[week : week + 2, areas].sum(axis=1))).astype(int)
        yield Outbreak(week, areas, rng.multinomial(totals, people / people.sum()))


def added_by(outbreaks: list[Outbreak], shape: tuple[int, ...]) -> np.ndarray:
    added = np.zeros(shape)
    for week, areas, cases in outbreaks:
        added[week : week + 2, areas] += cases
    return added


def alerted(study: Study) -> np.ndarray:
    """Weeks x areas: whether each is in a local alert."""
    result = fit(study, "outbreaks")
    found = np.zeros((len(result.step().periods["alert"]), len(study.areas)), bool)
    found[:, result.rows] = result.step().periods["alert"] > WATCHED
    return found


def classical(cases: np.ndarray, order: np.ndarray, week: int) -> tuple[float, np.ndarray]:
    """The prospective permutation scan of the year to `week`, over the same windows: its ratio and areas."""
    year = cases[max(week + 1 - YEAR, 0) : week + 1]
    expected = np.outer(year.sum(axis=1), year.sum(axis=0)) / max(year.sum(), 1)
    runs = np.column_stack([len(year) - np.arange(1, 4), np.full(3, len(year))])
    scan = CountScan.of(year - expected, expected, np.zeros(year.shape), runs, (1,))
    best = scan.best(Windows(order, np.full(len(order), MOST_AREAS)))
    return best.score, order[best.row, : best.size]


def on_real_series(study: Study, quick: bool) -> list[str]:
    series, xy = Series.of(study, 0), study.areas[["x_km", "y_km"]].to_numpy()
    order = KDTree(xy).query(xy, MOST_AREAS)[1].astype(np.int32)
    outbreaks = list(outbreaks_of(series, order, np.random.default_rng(1)))
    share = alerted(study)[WARM_UP:].any(axis=1).mean()

    def found_among(together: list[Outbreak]) -> list[bool]:
        alerts = alerted(with_cases(study, added_by(together, series.cases.shape)))
        return [alerts[week : week + 2, areas].any() for week, areas, _ in together]

    found = {
        gap: [
            hit
            for first in range(0, gap, step)[: 1 if quick else None]
            for hit in found_among(outbreaks[first::gap])
        ]
        for gap, step in ((YEAR, 2), (10, 2))
    }
    # The classical scan's threshold is set with hindsight, to alarm in the same share of weeks.
    scores = [classical(series.cases, order, week)[0] for week in range(WARM_UP, len(series.cases))]
    threshold, theirs = np.quantile(scores, 1 - share), []
    for outbreak in outbreaks[:: YEAR if quick else 2]:
        cases = series.cases + added_by([outbreak], series.cases.shape)
        windows = (classical(cases, order, outbreak.week + later) for later in (0, 1))
        theirs.append(
            any(score > threshold and np.isin(areas, outbreak.areas).any() for score, areas in windows)
        )
    return [f"{np.mean(each):.1%}" for each in (share, found[YEAR], theirs, found[10])]


def on_quiet_series(
    periods: int, days: int, mean: float, scatter: float, people: int | None, season: float, count: int
) -> list[str]:
    """Periods with an alert over those stated: local, then the whole map before and after two years."""
    rates = []
    for seed in range(count):
        cases = quiet_cases(np.random.default_rng([2, seed]), periods, 64, mean, scatter, days, season)
        result = fit(series_study(cases, 8, days, people), "outbreaks")
        alerts, curve = result.step().tables["alerts"], result.step().tables["curves"].query("alert == 0")
        local, whole = (
            curve["period"].isin(alerts["period"][alerts["scope"] == scope]) for scope in ("local", "map")
        )
        shares = [
            local[WARM_UP:].mean(),
            *(whole[curve["basis"] == basis].mean() for basis in ("recent", "season")),
        ]
        rates.append(result.details["recurrence"] * np.array(shares))
    return [f"{each:.2f}" for each in np.mean(rates, axis=0)]


def main(quick: bool = False) -> None:
    print("Targets: local alerts in at most 8% of weeks; 80% found for influenza, and 65% for COVID-19.")
    print_header(
        "Series", "Weeks with a local alert", "Found, one a year", "Classical", "Found, one in 10 weeks"
    )
    for name, study in REAL.items():
        print_row([name, *on_real_series(study(), quick)])

    reference = pd.read_csv(SHARED_DATA / "campylobacter_germany" / "reference" / "farrington.csv")
    curve = fit(outbreak_series.campylobacter(), "outbreaks", recurrence=100).step().tables["curves"]
    ratio = curve.set_index("period")["band_upper"][reference["week"]].to_numpy() / reference["threshold"]
    print(
        f"\nThresholds within 5% of farringtonFlexible's: {np.mean(abs(ratio - 1) < 0.05):.1%} (target 95%)."
    )

    print("\nFalse alerts over those stated, on 64 synthetic areas. Target: 0.67 to 1.5.")
    print_header("Series", "Season's amplitude", "Local", "Whole map, short history", "Whole map, by season")
    for (name, design), season in product(QUIET.items(), (0, 0.3)):
        print_row([name, season, *on_quiet_series(*design, season, count=1 if quick else 6)])
