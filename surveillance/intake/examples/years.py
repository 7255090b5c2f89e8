"""How Wrenfield County came to be as it is, and the year after.

Obesity rose slowly everywhere, and quickly in and around Quillby. Four of the outliers are recent, two
others have returned to the trend, and next year one more appears and one ends.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from surveillance.about import Book
from surveillance.intake.examples.county import EFFECTS, SEED, TOWNS, County, far_apart
from surveillance.intake.periods.reading import column_of, read_periods
from surveillance.intake.report import Report
from surveillance.study import Study

YEARS, NEXT = range(2020, 2025), 2025  # the county's patients are those of the last of `YEARS`
COURSE, DRIFT = 0.025, 0.14  # log odds a year: everywhere, and further in the district
DISTRICT_KM = 7.0
ONSETS = {3: 2023, 4: 2022, 6: 2023, 9: 2024}  # by place among the county's outliers
LAST_YEARS = (2021, 2022)  # of two that have ended


def district(county: County) -> np.ndarray:
    return np.linalg.norm(county.xy_km - TOWNS["Quillby"][:2], axis=1) < DISTRICT_KM


def departures(county: County, year: int) -> np.ndarray:
    """Each area's own shift from the trend in a year."""
    shift, planted = county.planted.copy(), np.flatnonzero(county.planted)
    planted = planted[np.argsort(county.planted[planted], kind="stable")]
    for place, onset in ONSETS.items():
        shift[planted[place]] *= year >= onset
    shift[planted[-1]] *= year < NEXT
    size = np.bincount(county.patients["GEOID"].cat.codes)
    x, y = county.xy_km.T
    others = far_apart(x, y, np.append(planted, np.argsort(-size, kind="stable")))[len(planted) :]
    shift[others[:3]] = [*(year <= last for last in LAST_YEARS), year >= NEXT]
    return shift


def cases_in(county: County, now: pd.DataFrame, years: Sequence[int]) -> np.ndarray:
    """Years x the rows of `now`, which is `county.counts()`. Every year measures as many children."""
    area, drifting, cases = now["GEOID"].cat.codes.to_numpy(), district(county), []
    risk = sum(np.array([*EFFECTS[name].values()])[now[name].cat.codes, 0] for name in EFFECTS)
    for year in years:
        rng, passed = np.random.default_rng([SEED, year]), year - YEARS[-1]
        level = county.level + departures(county, year) + passed * (COURSE + DRIFT * drifting)
        cases.append(rng.binomial(now["measured"], expit(level[area] + risk)) if passed else now["obese"])
    return np.array(cases)


def counts_in(county: County, years: Sequence[int]) -> pd.DataFrame:
    now = county.counts()
    table = pd.concat([now.assign(obese=cases) for cases in cases_in(county, now, years)], ignore_index=True)
    table.insert(1, "year", np.repeat(years, len(now)))
    return table


def with_all_years(study: Study, county: County, now: pd.DataFrame) -> Study:
    """From the study of the last year, `now`, that of them all. Reading them would take thrice as long."""
    codes = (now[name].cat.set_categories(study.strata[name].cat.categories).cat.codes for name in EFFECTS)
    row_of_cell = np.lexsort([now["GEOID"].cat.codes, *codes][::-1])
    period, cell = np.indices((len(YEARS), len(now))).reshape(2, -1)
    order = np.argsort(study.cells["area"].to_numpy()[cell], kind="stable")
    cases = cases_in(county, now, YEARS)[:, row_of_cell].ravel()[order].astype(float)
    cells, strata = (each.iloc[cell[order]].reset_index(drop=True) for each in (study.cells, study.strata))
    weighted = cases / cells["total"].clip(lower=1) * cells["weighted_total"]
    cells = cells.assign(cases=cases, weighted_cases=weighted, period=period[order])
    periods, _ = read_periods(column_of(YEARS, "year"), None, None, Report())
    weights, sums = study.about.weights, cells.sum().to_dict()
    assert weights is not None
    sizes = ("measured", "unmeasured", "effective_size", "median_area_size", "median_area_effective_size")
    weights = weights.changed(
        **{name: len(YEARS) * getattr(weights, name) for name in sizes},
        rate_before=sums["cases"] / sums["total"],
        rate_after=sums["weighted_cases"] / sums["weighted_total"],
    )
    amounts = {"rows": len(cells), "cases": sums["cases"], "people": sums["total"] + sums["unmeasured"]}
    books = {unit: Book(read=int(amount), used=int(amount), set_aside={}) for unit, amount in amounts.items()}
    about = study.about.changed(books=books, weights=weights)
    return replace(study, cells=cells, strata=strata, about=about, periods=periods)
