"""Wrenfield County, which does not exist: a seeded map of block groups, and the children who live there."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import expit, ndtr, ndtri

from surveillance.intake.records import bmi

SEED = 2012
BLOCK_GROUPS = 400
CENTRE, KM_A_DEGREE = (-87.2, 47.6), (75.2, 111.2)  # open water, so that it covers no real place
LAKE = (3.5, 4.0)
TOWNS = {  # x and y in km, radius, share of the people
    "Port Ansley": (-3.5, -1.5, 3.6, 0.40),
    "Harrowmere": (13.5, 8.5, 2.2, 0.12),
    "Tollen Mills": (-16.0, 9.0, 1.9, 0.08),
    "Quillby": (12.0, -10.5, 1.9, 0.08),
    "Elderfen": (-15.0, -11.0, 1.5, 0.05),
}
RURAL_NAMES = ("Sedge Hollow", "Varden Prairie", "Oxlip Ridge", "Marl Creek")

# Each level's effect on the log odds of obesity, and of having a BMI on record.
EFFECTS = {
    "age_group": {"2-4": (0, 0), "5-9": (0.35, 0.1), "10-14": (0.55, -0.1), "15-19": (0.5, -0.55)},
    "sex": {"female": (0, 0), "male": (0.15, -0.1)},
    "race_ethnicity": {
        "White": (0, 0),
        "Black": (0.4, -0.35),
        "Hispanic": (0.5, -0.3),
        "Other": (-0.1, -0.1),
    },
    "payer": {"commercial": (0, 0), "Medicaid": (0.4, -0.6)},
}
HILLS = {(13, -10): 0.45, (17, 11): 0.45, LAKE: -0.3, (-19, 11): -0.3}  # in the trend
HARDSHIP_EFFECT = 0.012  # a point of the index
OUTLIERS = (-1.1,) * 4 + (1.0,) * 7  # in log odds
RACE_SHARES = (0.55, 0.14, 0.21, 0.10)  # in the population; the patients' differ


@dataclass(frozen=True, eq=False)
class County:
    areas: gpd.GeoDataFrame
    patients: pd.DataFrame  # `obese` is missing for those with no BMI
    planted: np.ndarray  # each area's departure from the trend
    level: np.ndarray  # and the trend's log odds there, at the reference levels
    xy_km: np.ndarray

    def counts(self) -> pd.DataFrame:
        groups = self.patients.groupby(["GEOID", *EFFECTS], observed=True)["obese"]
        measured = groups.count()
        return pd.DataFrame(
            {"obese": groups.sum().astype(int), "measured": measured, "unmeasured": groups.size() - measured}
        ).reset_index()

    def extract(self) -> pd.DataFrame:
        """The patients, each measured one with a BMI on the right side of the 95th percentile."""
        rng, patients = np.random.default_rng(SEED), self.patients
        lms = bmi.chart(patients["age_months"].to_numpy() + 0.5, patients["sex"].cat.codes.rsub(2).to_numpy())
        p95 = bmi.bmi_at(bmi.Z_95, *lms)
        below = bmi.bmi_at(0.1 + ndtri(rng.uniform(0.005, ndtr(bmi.Z_95 - 0.1), len(patients))), *lms)
        above = p95 * (1 + np.minimum(rng.exponential(p95 / 170), p95 / 50))
        value = np.where(patients["obese"] == 1, np.ceil(above * 10), np.floor(below * 10)) / 10
        table = patients.assign(bmi=np.where(patients["obese"].isna(), np.nan, value))
        table["obese"] = table.pop("obese").astype("Int8")
        table = table.iloc[rng.permutation(len(table))]
        table.insert(0, "patient_id", [f"SYN{number:06d}" for number in range(1, len(table) + 1)])
        return table


def make_county() -> County:
    rng = np.random.default_rng(SEED)
    shapes, (x, y) = _draw_map(rng)
    towns = np.array(list(TOWNS.values()))
    distance = np.hypot(x[:, None] - towns[:, 0], y[:, None] - towns[:, 1]) / towns[:, 2]
    urban = np.exp(-(distance**2) / 4).max(axis=1)
    rural_name = np.array(RURAL_NAMES)[(x > 0) * 2 + (y > 0)]
    place = pd.Series(np.where(urban > 0.25, np.array(list(TOWNS))[distance.argmin(axis=1)], rural_name))
    hardship = np.clip(26 + 16 * urban + rng.normal(0, 10, len(x)), 2, 98).round(1)
    ids = [f"99001{(number // 4 + 1) * 100:06d}{number % 4 + 1}" for number in range(len(x))]
    names = place + " " + (place.groupby(place).cumcount() + 1).astype(str)
    shapes = shapely.transform(shapes, lambda km: (CENTRE + km / KM_A_DEGREE).round(6))
    areas = gpd.GeoDataFrame({"GEOID": ids, "name": names, "hardship": hardship}, geometry=shapes, crs=4326)

    size = np.clip(rng.lognormal(np.log(270), 0.5, len(x)), 30, 1000).astype(int)
    trend = -2.3 + 0.25 * np.tanh((-0.7 * x - y - 4) / 5)
    for (east, north), rise in HILLS.items():
        trend += rise * np.exp(-((x - east) ** 2 + (y - north) ** 2) / 55)
    planted = np.zeros(len(x))
    level = trend + HARDSHIP_EFFECT * (hardship - hardship.mean())
    # Where most cases are expected, so that even the low outliers have enough to be published.
    planted[far_apart(x, y, np.argsort(-size * np.exp(level)))[: len(OUTLIERS)]] = OUTLIERS
    area = np.repeat(np.arange(len(x)), size)
    patients = _draw_patients((level + planted)[area], hardship[area], urban[area], rng)
    patients.insert(0, "GEOID", pd.Categorical.from_codes(area, ids))
    return County(areas, patients, planted, level, np.column_stack([x, y]))


def make_population() -> pd.DataFrame:
    """The county's children by age, sex and race or ethnicity, patients or not."""
    names = ["age_group", "sex", "race_ethnicity"]
    table = pd.MultiIndex.from_product([list(EFFECTS[name]) for name in names], names=names).to_frame(
        index=False
    )
    shares = np.einsum("a,s,r->asr", np.array([3, 5, 5, 5]) / 18, [0.49, 0.51], RACE_SHARES)
    return table.assign(population=(190_000 * shares.ravel()).round().astype(int))


def _draw_patients(
    level: np.ndarray, hardship: np.ndarray, urban: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Whether BMI is on record depends on the strata alone, so it is missing at random."""
    count = len(level)
    months = (24 + 216 * rng.random(count) ** 1.15).astype(int)  # younger children visit more
    minority = rng.random(count) < 0.18 + 0.34 * urban
    codes = {
        "age_group": np.searchsorted([60, 120, 180], months, side="right"),
        "sex": rng.integers(0, 2, count),
        "race_ethnicity": minority * rng.choice([1, 2, 3], count, p=[0.33, 0.43, 0.24]),
        "payer": (rng.random(count) < expit(-2 + 0.03 * hardship + 0.7 * minority)).astype(int),
    }
    risk, recorded = np.sum(
        [np.array(list(EFFECTS[name].values()))[codes[name]] for name in EFFECTS], axis=0
    ).T
    obese = rng.random(count) < expit(level + risk)
    measured = rng.random(count) < expit(1.13 + recorded)
    strata = {name: pd.Categorical.from_codes(codes[name], list(EFFECTS[name])) for name in EFFECTS}
    return pd.DataFrame({"age_months": months} | strata | {"obese": np.where(measured, obese, np.nan)})


def _draw_map(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Block groups in km, and their centres: a street grid of equal populations, then bent."""
    land = _blob((0, 0), (27, 21), 0.07, rng).intersection(shapely.box(-24, -17.5, 40, 18.5))
    land = land.difference(_blob(LAKE, (4.6, 2.9), 0.16, rng))
    homes = [rng.normal((x, y), radius, (int(30_000 * share), 2)) for x, y, radius, share in TOWNS.values()]
    people = np.vstack([*homes, rng.uniform((-30, -24), (30, 24), (13_000, 2))])
    people = people[shapely.contains_xy(land, *people.T)]
    plots = shapely.box(*np.array(_divide(people, np.array([-40.0, -40, 40, 40]), BLOCK_GROUPS, rng)).T)

    # Borders are drawn once and only then made into polygons, so neighbours share every corner.
    streets = shapely.union_all(shapely.boundary(plots))
    lines = shapely.segmentize(shapely.union_all([streets, land.boundary]), 0.45)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    faces = faces[shapely.contains(land, shapely.point_on_surface(faces))]
    plot, face = shapely.STRtree(shapely.point_on_surface(faces)).query(plots, "contains")
    shapes = np.array([shapely.union_all(faces[face[plot == number]]) for number in range(len(plots))])

    waves = [
        (rng.normal(0, 2 * np.pi / length, (2, 6)), rng.uniform(0, 7, 6), rng.normal(0, length / 130, (6, 2)))
        for length in (45, 14, 5)
    ]
    shapes = shapely.transform(
        shapes, lambda km: km + sum(np.sin(km @ k + phase) @ shift for k, phase, shift in waves)
    )
    return shapes, shapely.get_coordinates(shapely.centroid(shapes)).T


def _blob(
    centre: tuple[float, float], radii: tuple[float, float], roughness: float, rng: np.random.Generator
) -> shapely.Polygon:
    angle, order = np.linspace(0, 2 * np.pi, 240, endpoint=False), np.arange(2, 26)
    radius = 1 + np.sin(np.outer(angle, order) + rng.uniform(0, 7, len(order))) @ (2 * roughness / order**1.3)
    return shapely.Polygon(centre + radius[:, None] * radii * np.column_stack([np.cos(angle), np.sin(angle)]))


def _divide(people: np.ndarray, box: np.ndarray, parts: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Cut a box across its people's longer side, again and again, into `parts` of about equal population."""
    if parts == 1:
        return [box]
    axis = int(np.argmax(np.ptp(people, axis=0) * rng.uniform(0.8, 1.25, 2)))
    first = int(np.clip(round(parts * rng.uniform(0.3, 0.7)), 1, parts - 1))
    people = people[np.argsort(people[:, axis])]
    split = int(len(people) * first / parts)
    low, high = box.copy(), box.copy()
    low[axis + 2] = high[axis] = people[split, axis]
    return _divide(people[:split], low, first, rng) + _divide(people[split:], high, parts - first, rng)


def far_apart(x: np.ndarray, y: np.ndarray, candidates: np.ndarray) -> list[int]:
    chosen: list[int] = []
    for area in candidates:
        if (np.hypot(x[chosen] - x[area], y[chosen] - y[area]) > 6).all():
            chosen.append(area)
    return chosen
